"""One thing to play, and the alarms that it must raise."""

from dataclasses import dataclass, replace

import numpy as np

from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Meter, Site
from faultpin_hil._rig.player import SOUND_LINK, LinkFaults
from faultpin_hil._simulator.conditions import Supply
from faultpin_hil._simulator.incidents import Incident
from faultpin_hil._simulator.instruments import FULL_SCALE_COUNTS, noisy, quantised, through_saturating_cts
from faultpin_hil._simulator.recording import full_scales, rough_adc
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import rough_supply, roughen

BEFORE_S = 0.2
"""Steady signal, on which the box's trigger settles after the restart that begins each case."""
AFTER_S = 0.3


@dataclass(frozen=True)
class Truth:
    """One alarm that is owed. What is None is not known, and is not judged."""

    fault_type: str
    shot: int = 1
    inception_s: float | None = None
    line: str | None = None
    offset_km: float | None = None
    distance_km: float | None = None
    """From the meter under test."""
    resistance_ohm: float | None = None


@dataclass(frozen=True)
class Conditions:
    """What stands between the network as stated and the samples."""

    rough: bool = False
    noise_counts: float = 0.0
    ct_knee_a: float | None = None
    ct_remanence_pu: float = 0.0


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

    def waveforms(self) -> Waveforms:
        rng, conditions = np.random.default_rng(self.seed), self.conditions
        site = roughen(self.site, rng) if conditions.rough else self.site
        supply = rough_supply(self.site, rng) if conditions.rough else Supply()
        turned_deg = 360 * (site.frequency_hz + supply.frequency_offset_hz) * self.incident.inception_s
        supply = replace(supply, angle_deg=(self.angle_deg - turned_deg) % 360)
        waveforms = simulate(site, self.incident, duration_s=self.duration_s, supply=supply)[self.meter.name]
        if conditions.ct_knee_a:
            waveforms = through_saturating_cts(waveforms, conditions.ct_knee_a, conditions.ct_remanence_pu)
        scales = full_scales(self.site)[self.meter.name]
        waveforms = noisy(waveforms, conditions.noise_counts * scales / FULL_SCALE_COUNTS, rng)
        return rough_adc(waveforms, scales, rng) if conditions.rough else quantised(waveforms, scales)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    source: Simulated | Waveforms
    truths: tuple[Truth, ...] = ()
    link: LinkFaults = SOUND_LINK

    @property
    def quiet_s(self) -> float:
        """How long it is known that nothing happens."""
        if isinstance(self.source, Simulated):
            return self.source.incident.inception_s
        return (self.truths[0].inception_s or 0.0) if self.truths else 0.0

    def waveforms(self) -> Waveforms:
        return self.source.waveforms() if isinstance(self.source, Simulated) else self.source
