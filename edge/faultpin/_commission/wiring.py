"""Judges one meter's steady state: dead channels, frequency, phase order, polarity and ratios."""

import math
from dataclasses import dataclass, field

import numpy as np

from faultpin._commission.advice import Advice
from faultpin._commission.arrangement import Arrangement, balancing, best_pair, simplest
from faultpin._commission.findings import CheckResult
from faultpin._commission.steady import Reading
from faultpin._phases import MIRRORED, TO_SEQUENCES, Array, phase_indices
from faultpin._samples.waveforms import CHANNELS
from faultpin._site.earthing import earthing_of
from faultpin._site.model import Meter, Site
from faultpin._site.topology import voltage_ratios

DISPLACED = (
    "The neutral is displaced, so the wiring was not checked. An earth fault that stands does this. "
    "If there is none, check that the VTs' star point is earthed."
)
_DISPLACED_SHARE = 0.05
"""Of the phase voltage. With more, one phase can read as a wrong ratio does."""
_ALONE_MULTIPLE = 4.0
_FREQUENCY_TOLERANCE = 0.03
_DEAD_SHARE = 0.04
_VOLTAGE_RANGE = (0.85, 1.15)
_DEMAND_RANGE = (0.1, 2.5)
_LEAST_PRIMARY_V = 150.0
_ODD_ONE_OUT = {"V": (1.03, 1.08), "I": (1.15, 1.45)}
"""Two phases agree within the first factor, and the third differs by more than the second."""
_FAMILIAR_FACTORS = {
    math.sqrt(3): "√3: line-to-line against line-to-earth",
    math.sqrt(2): "√2: peak against RMS",
    1000.0: "1000: kV against V",
}


@dataclass
class WiringCheck:
    """`modelled` is what the meter would read in the site's load flow, if it has one."""

    site: Site
    meter: Meter
    modelled: Array | None
    advice: Advice
    checked: CheckResult = field(default_factory=CheckResult)

    def judge(self, reading: Reading | None) -> CheckResult:
        if reading is None:
            self.checked.add(
                "no_steady_state",
                "No voltage shows a steady wave.",
                "Check that the line is live and the VTs are connected."
                + " A record needs two cycles before its fault." * bool(self.advice.channel_map),
            )
            return self.checked
        self._check_frequency(reading.frequency_hz)
        inputs = MIRRORED if self.meter.rotation == "ACB" else [0, 1, 2, 3, 4, 5]
        inputs = inputs[: len(reading.phasors)]
        if self._stands_on_earth_fault(reading.phasors[:3]):
            self.checked.notes.append(DISPLACED)
            return self.checked
        whole = [self._check_alive(reading, first) for first in range(0, len(inputs), 3)]
        ways = self._check_order(reading.phasors[inputs], inputs, whole)
        for first, way in zip((0, 3), ways, strict=False):
            sources = [inputs[first + source] for source in way.order]
            sizes = np.abs(reading.phasors[sources])
            if whole[first // 3]:
                self._check_odd_one_out(sizes, sources, first)
            if reading.alive[sources].any():
                self._check_level(float(np.median(sizes) if whole[first // 3] else sizes.max()), first)
        return self.checked

    def _stands_on_earth_fault(self, volts: Array) -> bool:
        """That moves the neutral alone. A slip on one input gives as much negative sequence as zero sequence."""
        zero, *rotating = np.abs(TO_SEQUENCES @ volts)
        earthing = earthing_of(self.site)
        is_loose = earthing is not None and earthing.method != "solid"
        return is_loose and bool(zero > max(_DISPLACED_SHARE * max(rotating), _ALONE_MULTIPLE * min(rotating)))

    def _modelled(self, first: int) -> Array | None:
        return None if self.modelled is None else self.modelled[first : first + 3]

    def _load_current(self) -> Array | None:
        """The modelled currents, where loads set them. Between two sources, any flow is possible."""
        currents = self._modelled(3)
        is_fed_one_way = len(self.site.closed_sources) == 1 and any(not load.fixed for load in self.site.loads)
        return currents if currents is not None and is_fed_one_way and np.abs(currents).max() > 1 else None

    def _check_frequency(self, measured_hz: float) -> None:
        nominal_hz = self.site.frequency_hz
        if abs(measured_hz / nominal_hz - 1) <= _FREQUENCY_TOLERANCE:
            return
        other_hz = 110 - nominal_hz
        change = self.advice.sample_rate(nominal_hz / measured_hz)
        if abs(measured_hz / other_hz - 1) <= _FREQUENCY_TOLERANCE:
            change = f"Set frequency_hz = {other_hz:g} in the site file. If {nominal_hz:g} is right: {change}"
        self.checked.add(
            "wrong_frequency",
            f"The voltages are at {measured_hz:.2f} Hz, and the site is at {nominal_hz:g} Hz.",
            change,
        )

    def _check_alive(self, reading: Reading, first: int) -> bool:
        """Whether all three channels from `first` carry a wave."""
        sizes = np.abs(reading.phasors[first : first + 3])
        alive = reading.alive[first : first + 3] & (sizes > _DEAD_SHARE * sizes.max())
        expected = self._phases_present()
        # Lost in noise is not dead, unless its neighbours are well clear of that noise or a load should be there.
        is_faint = sizes.min() > 0.3 * sizes.max() or not alive.any()
        if first and not alive.all() and is_faint and self._load_current() is None:
            self.checked.notes.append("Too little current flows to check the CTs.")
            return False
        if dead := [CHANNELS[first + phase] for phase in expected if not alive[phase]]:
            self.checked.add(
                "dead_channel",
                f"No wave on {' and '.join(dead)}.",
                "Check the breaker, the CT's shorting links and the wiring to that input."
                if first
                else "Check the VT's fuse or breaker, the test switch and the wiring to that input.",
            )
        if len(expected) < 3:
            self.checked.notes.append(
                f"Order and polarity of the {'CTs' if first else 'VTs'} need three phases to check."
            )
        return bool(alive.all()) and len(expected) == 3

    def _phases_present(self) -> list[int]:
        if self.meter.line:
            return sorted(phase_indices(self.site.line_named[self.meter.line].phases))
        at_bus = [line.phases for line in self.site.lines if self.meter.bus in (line.from_bus, line.to_bus)]
        return sorted(set(phase_indices("".join(at_bus) or "ABC")))

    def _check_order(self, phasors: Array, inputs: list[int], whole: list[bool]) -> list[Arrangement]:
        options = [balancing(phasors[3 * k : 3 * k + 3]) if is_whole else [] for k, is_whole in enumerate(whole)]
        ways = [simplest(found) for found in options]
        if len(options) == 2 and all(options):
            ways = list(best_pair(phasors[:3], phasors[3:], self._expected_angle()))
        for k, found in enumerate(options):
            if whole[k] and not found:
                self.advice.unbalanced(self.checked, is_current=bool(k))
        both_judged = len(options) == 2 and all(options)
        is_guess = both_judged and self._expected_angle() is None and ways[0].order != ways[1].order
        self.advice.rewire(self.checked, ways, inputs, both_judged=both_judged, is_guess=is_guess)
        if is_guess:
            self.checked.notes.append(_other_swaps(phasors, ways, inputs))
        return ways

    def _expected_angle(self) -> float | None:
        voltages, currents = self._modelled(0), self._load_current()
        return None if voltages is None or currents is None else float(np.angle(np.vdot(voltages, currents)))

    def _check_odd_one_out(self, sizes: Array, sources: list[int], first: int) -> None:
        modelled = self._load_current() if first else None
        if modelled is not None and np.abs(modelled).min() > 1:  # the site may state an unbalanced load
            sizes = sizes / np.abs(modelled)
        agree, differ = _ODD_ONE_OUT[CHANNELS[first][0]]
        for phase in range(3):
            others = np.delete(sizes, phase)
            factor = float(sizes[phase] / others.mean())
            if others.max() < agree * others.min() and not 1 / differ <= factor <= differ:
                self.checked.add(
                    "wrong_ratio",
                    f"{CHANNELS[sources[phase]]} reads {factor:.3g} times what the other two phases suggest.",
                    f"Unless the line was faulted or that unbalanced, check the {'CT' if first else 'VT'}'s tap. "
                    + self.advice.rescale(first, sources[phase], 1 / factor),
                )

    def _check_level(self, size: float, first: int) -> None:
        if not first:
            self._check_voltage_level(size)
        elif (modelled := self._load_current()) is not None:
            expected_a = float(np.abs(modelled).max())
            if not _DEMAND_RANGE[0] <= size / expected_a <= _DEMAND_RANGE[1]:
                self.checked.add(
                    "wrong_ratio",
                    f"The currents read {size:.4g} A, and the site's loads would draw {expected_a:.4g} A.",
                    "Compare with another meter. Then correct the site's loads, or the CT ratio. "
                    + self.advice.rescale(first, None, None),
                )

    def _check_voltage_level(self, to_earth_v: float) -> None:
        measured_kv = to_earth_v * math.sqrt(3) / 1e3
        if self.site.nominal_kv is None:
            if to_earth_v < _LEAST_PRIMARY_V:
                message = f"The voltages read {to_earth_v:.3g} V to earth, which looks like secondary values."
                self.checked.add("wrong_ratio", message, self.advice.rescale(0, None, None))
            else:
                self.checked.notes.append("The site has no nominal_kv, so the VT ratio could not be checked.")
            return
        nominal_kv = self.site.nominal_kv * voltage_ratios(self.site)[self.meter.bus]
        modelled = self._modelled(0)
        modelled_kv = nominal_kv if modelled is None else float(np.abs(modelled).max()) * math.sqrt(3) / 1e3
        low_kv, high_kv = sorted((nominal_kv, modelled_kv))
        if _VOLTAGE_RANGE[0] * low_kv <= measured_kv <= _VOLTAGE_RANGE[1] * high_kv:
            return
        factor = nominal_kv / measured_kv
        hints = [text for usual, text in _FAMILIAR_FACTORS.items() if abs(max(factor, 1 / factor) / usual - 1) < 0.09]
        self.checked.add(
            "wrong_ratio",
            f"The voltages read {measured_kv:.4g} kV between phases, and the site has {nominal_kv:.4g} kV here."
            + "".join(f" That is about {hint}." for hint in hints),
            "Correct nominal_kv in the site file, or the VT ratio. " + self.advice.rescale(0, None, factor),
        )


def _other_swaps(phasors: Array, ways: list[Arrangement], inputs: list[int]) -> str:
    """Any of the three swaps restores the rotation. Only the power that flows tells them apart."""
    first = 0 if ways[0].moved else 3
    flows = []
    for order in ((1, 0, 2), (0, 2, 1), (2, 1, 0)):
        signs = tuple(-1 if source in ways[first // 3].reversed_inputs else 1 for source in order)
        swap = Arrangement(order, signs)
        voltage, current = (ways[0], swap) if first else (swap, ways[1])
        power_kva = np.vdot(current.apply(phasors[3:]), voltage.apply(phasors[:3])) / 1e3
        pair = " and ".join(sorted(CHANNELS[inputs[first + phase]] for phase in swap.moved))
        flows.append(f"{pair} if {power_kva.real:z.0f} kW and {power_kva.imag:z.0f} kvar")
    return f"The true flow into the line tells which pair it is: {'; '.join(flows)}."
