"""One thing to play, and the alarms that it must raise."""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._phases import Array
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin._site.model import AntiAlias, Meter, Site
from faultpin_hil._bench.conditions import Conditions
from faultpin_hil._rig.player import SOUND_LINK, LinkFaults
from faultpin_hil._simulator.conditions import Supply
from faultpin_hil._simulator.incidents import Fault, Incident, Succession, parts_of
from faultpin_hil._simulator.instruments import FULL_SCALE_COUNTS, noisy, quantised
from faultpin_hil._simulator.recording import core_balance, full_scales, rough_adc
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import rough_supply, roughen

AFTER_S = 0.3


@dataclass(frozen=True)
class Truth:
    """One alarm that is owed. What is None is not known, and is not judged."""

    fault_type: str | None
    """None for a conductor that has parted and touches nothing."""
    shot: int = 1
    inception_s: float | None = None
    line: str | None = None
    offset_km: float | None = None
    distance_km: float | None = None
    """From the meter under test."""
    resistance_ohm: float | None = None
    open_phases: str | None = None
    flag: str | None = None

    @property
    def true_type(self) -> str:
        return type_words(self.fault_type, self.open_phases)


def type_words(fault_type: str | None, open_phases: str | None) -> str:
    """Such as "AG" or "B open": the same for a truth and for an alarm that has it right."""
    return " and ".join(filter(None, (fault_type, open_phases and f"{''.join(sorted(open_phases))} open")))


@dataclass(frozen=True, eq=False)
class Simulated:
    """Waveforms that are worked out only when their turn comes, so that a long scenario needs little memory."""

    site: Site
    meter: Meter
    incident: Incident
    duration_s: float
    conditions: Conditions
    seed: int
    angle_deg: float = 0.0
    """Of phase A's EMF at the inception, from its rising zero."""

    @property
    def ranges(self) -> tuple[float, ...]:
        """The ADC's, for VA VB VC IA IB IC VN IN. 0 for an input that it lacks."""
        phases = full_scales(self.site)[self.meter.name].tolist()
        return (*phases, *[0.0] * (7 - len(phases)), self.conditions.core_balance_a or 0.0)

    def waveforms(
        self, rate_hz: float = DEFAULT_RATE_HZ, anti_alias: AntiAlias | None = None, ranges: Array | None = None
    ) -> Waveforms:
        """`ranges` take the place of the case's own, where they are not 0."""
        ranges = np.array(self.ranges) if ranges is None else np.where(ranges, ranges, self.ranges)
        rng, conditions = np.random.default_rng(self.seed), self.conditions
        site = roughen(self.site, rng) if conditions.rough else self.site
        supply = rough_supply(self.site, rng) if conditions.rough else Supply()
        turned_deg = 360 * (site.frequency_hz + supply.frequency_offset_hz) * self.incident.inception_s
        supply = replace(supply, angle_deg=(self.angle_deg - turned_deg) % 360)
        parts = parts_of(self.incident)
        incident = Succession((conditions.swing, *parts)) if conditions.swing else self.incident
        found = simulate(
            site,
            incident,
            duration_s=self.duration_s,
            rate_hz=rate_hz,
            supply=supply,
            anti_alias=anti_alias,
            inverters=conditions.inverters,
        )
        earthed = "".join(part.earthed_phases for part in parts[:1] if isinstance(part, Fault))

        def converted(waveforms: Waveforms, scales: Array) -> Waveforms:
            waveforms = noisy(waveforms, conditions.noise_counts * scales / FULL_SCALE_COUNTS, rng)
            return rough_adc(waveforms, scales, rng) if conditions.rough else quantised(waveforms, scales)

        exact = found[self.meter.name]
        sampled = converted(conditions.through_instruments(exact, earthed), ranges[: exact.values.shape[1]])
        if not (ranges[-1] and exact.has_currents):
            return sampled
        return replace(sampled, residuals=core_balance(exact, ranges[-1], converted))


@dataclass(frozen=True, eq=False)
class BenchCase:
    name: str
    source: Simulated | Waveforms
    truths: tuple[Truth, ...] = ()
    link: LinkFaults = SOUND_LINK

    @property
    def quiet_s(self) -> float:
        """How long it is known that nothing happens."""
        if isinstance(self.source, Simulated):
            return self.source.incident.inception_s - self.source.conditions.lead_s
        return (self.truths[0].inception_s or 0.0) if self.truths else 0.0

    def waveforms(self) -> Waveforms:
        return waveforms_of(self.source)


def waveforms_of(source: Simulated | Waveforms) -> Waveforms:
    return source.waveforms() if isinstance(source, Simulated) else source
