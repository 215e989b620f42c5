"""Ranks placements by the faults that the real locator finds with them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from faultpin._site.model import Meter
from faultpin_models._placement.survey import in_order
from faultpin_models._placement.trials import SampledFault, misses_km

# The locator is slow beside the rest, so it is spent on the leaders: how many stay in, and on what share of the trials.
_ROUNDS = ((8, 0.25), (4, 0.5), (2, 1.0))
_AT_ONCE = 10
_SIGMAS_FOR_90 = 1.645


@dataclass(eq=False)
class Contender:
    meters: tuple[Meter, ...]
    within_km: float
    """A fault is found when the locator names its line and a place this near to it."""
    misses_km: list[float] = field(default_factory=list)

    @property
    def buses(self) -> list[str]:
        return in_order(meter.bus for meter in self.meters)

    @property
    def found(self) -> int:
        return sum(miss_km <= self.within_km for miss_km in self.misses_km)

    @property
    def likely_shares(self) -> tuple[float, float]:
        """Wilson's 90% interval for the share of all faults that it would find."""
        trials, z = len(self.misses_km), _SIGMAS_FOR_90
        middle = (self.found + z**2 / 2) / (trials + z**2)
        reach = z * math.sqrt(self.found * (trials - self.found) / trials + z**2 / 4) / (trials + z**2)
        return middle - reach, middle + reach

    def clearly_beats(self, other: "Contender") -> bool:
        """By two standard errors, on the same trials. Only faults that just one of the two found carry any news."""
        own, theirs = (np.array(side.misses_km) <= self.within_km for side in (self, other))
        return bool(self.found - other.found > 2 * np.sqrt((own != theirs).sum()))

    def face(self, trials: Sequence[SampledFault], advance: Callable[[int], None]) -> None:
        """Runs those of the trials that it has not run yet."""
        while batch := trials[len(self.misses_km) :][:_AT_ONCE]:
            self.misses_km += misses_km(self.meters, batch).tolist()
            advance(len(batch))


def locator_calls(contenders: int, trials: int) -> int:
    totals = [0, *(_share(trials, share) for _, share in _ROUNDS)]
    return sum(min(staying, contenders) * (totals[n + 1] - totals[n]) for n, (staying, _) in enumerate(_ROUNDS))


def ranked(
    contenders: list[Contender], trials: Sequence[SampledFault], advance: Callable[[int], None]
) -> list[Contender]:
    """Best first, by successive halving. Only the first few contenders are tried, so give the likeliest first."""
    order = contenders[: _ROUNDS[0][0]]
    for staying, share in _ROUNDS:
        for contender in order[:staying]:
            contender.face(trials[: _share(len(trials), share)], advance)
        order[:staying] = sorted(order[:staying], key=_standing)
    return order


def _share(trials: int, share: float) -> int:
    return max(round(trials * share), 1)


def _standing(contender: Contender) -> tuple[int, float]:
    """Between equal counts the smaller misses decide, with a wrong line counted as a wide miss."""
    return -contender.found, float(np.minimum(contender.misses_km, 2 * contender.within_km).sum())
