"""Every element's answer for one meter and one event."""

import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._elements import directional, earth_fault, supervision
from faultpin._elements.phase_selection import likeliest, lone_phase, type_by_phasors
from faultpin._features.observation import Observation, Phasors

LOW_VOLTAGE_V = 1e3
_HEAVY_EARTH_A = 100.0
"""More than a feeder's own charging current."""
_QUICKEST_BREAKER_CYCLES = 2.6
"""With its relay."""
_SECONDARY_V = 100.0
"""To earth. No network runs below it, and no VT gives more."""
_VOLTAGE_ONLY_PICKUP = 0.004
"""Per unit: what 100 ohms at the end of a feeder does to a meter part of the way along."""


@dataclass(frozen=True, eq=False)
class Relay:
    observation: Observation
    in_amperes: bool
    """False without currents, and for what may be secondary values. Only ratios count then."""
    pickup: float
    """The change, as a multiple of the least that can be a fault."""
    sag: float
    poles: supervision.Poles
    fault_type: str
    forward: bool
    """Also where the direction cannot be known, since a lost alarm is the worse mistake."""
    displacement: earth_fault.Displacement | None = None

    @property
    def phasors(self) -> Phasors:
        return self.observation.phasors

    @property
    def load_a(self) -> float:
        return float(np.abs(self.phasors.pre[3:]).max(initial=0))

    @property
    def change_a(self) -> float:
        return float(np.abs(self.phasors.change[3:]).max(initial=0))

    @property
    def change_va(self) -> float:
        return self.change_a * self.phasors.healthy_v

    @property
    def flags(self) -> set[str]:
        return set(self.observation.flags)

    @property
    def is_brief(self) -> bool:
        """Whether the change went out by itself, sooner than any breaker could, and left the load as it was."""
        seen = self.observation
        if seen.final is None or seen.energised or not seen.duration_s or not self.phasors.frequency_hz:
            return False
        left_a = np.abs(seen.final - self.phasors.pre)[3:].max(initial=0)
        quick = seen.duration_s * self.phasors.frequency_hz < _QUICKEST_BREAKER_CYCLES
        # Beside a heavy fault a light load is next to nothing, and only its loss shows a two-cycle breaker.
        tripped = (self.poles.open_after & (np.abs(self.phasors.pre[-3:]) > supervision.LEAST_PICKUP_A)).any()
        return bool(quick and not tripped and seen.has_ended and left_a < max(self.load_a, self.change_a) / 30)

    @property
    def secondary_rise(self) -> float:
        """In what are surely secondary values, the change over the load and the smallest CT rating, 1 A. Else 0."""
        return self.change_a / (self.load_a + 1) * (self.phasors.healthy_v < _SECONDARY_V)

    def sees_as(self, other: "Relay") -> bool:
        """Behind a delta winding a fault has another type, and a voltage alone tells little beside a current."""
        same_level = abs(math.log(self.phasors.healthy_v / other.phasors.healthy_v)) < 0.3
        return same_level and self.phasors.has_currents == other.phasors.has_currents


def is_second_earth_fault(observation: Observation) -> bool:
    """With one phase at earth already, a second is a short circuit, however much it moves the neutral."""
    return earth_fault.was_displaced(observation) and _is_heavy(observation)


def _is_heavy(observation: Observation) -> bool:
    return supervision.new_current_a(observation) > _HEAVY_EARTH_A and "short_window" not in observation.flags


def relay_of(
    observation: Observation,
    stated_pickup_a: float | None,
    nominal_v: float | None,
    line_ohm: float,
    lone_feeder_s: float = 0.0,
) -> Relay:
    """`nominal_v` is to earth. `line_ohm` is the positive-sequence impedance of the zone, or infinite if unknown."""
    phasors, poles = observation.phasors, supervision.pole_state(observation)
    observation = observation.with_flag("energised_onto_fault") if poles.open_before.any() else observation
    was_dead = bool((poles.open_before & ~phasors.live_before).any())
    fault_type, sag = (
        lone_phase(observation) or likeliest(type_by_phasors([observation]))[0],
        supervision.sag(phasors, was_dead, nominal_v),
    )
    relay = Relay(observation, False, sag / _VOLTAGE_ONLY_PICKUP, sag, poles, fault_type, forward=True)
    # A voltage alone has no direction, and a heavy current shows its own even through two CTs.
    # An open pole moves the neutral too, and load that returned through the earth past it shows solid earthing.
    is_solid = poles.open_before.sum() == 1 and abs(phasors.pre[3:].sum()) > np.abs(phasors.pre[3:]).max() / 2
    can_tell = phasors.has_currents and not poles.open_during.any() and not is_solid
    moved = earth_fault.displacement(observation, lone_feeder_s) if can_tell else None
    if moved and not is_second_earth_fault(observation):
        if moved.forward is None and _is_heavy(observation):
            moved = replace(moved, forward=directional.is_forward(phasors, fault_type, line_ohm))
        return Relay(
            observation,
            phasors.healthy_v > LOW_VOLTAGE_V,
            math.inf,
            sag,
            poles,
            f"{moved.phase}G",
            bool(moved.forward),
            moved,
        )
    if not phasors.has_currents:
        return relay
    # The current of a phase whose CT has failed is unseen, so its voltage must do.
    failed, new_a = observation.failed_channels, supervision.new_current_a(observation)
    unseen = float(np.abs(phasors.change[:3] * failed[3:]).max() / phasors.healthy_v / supervision.NOTICEABLE_SAG)
    if unseen > 1 and not poles.open_during.all():
        return replace(relay, pickup=unseen)
    blind = was_dead or failed[np.abs(phasors.change[3:]).argmax()]
    # A closing moves the voltage whichever way the power then flows.
    exporting = poles.open_before.all() and directional.is_exporting(phasors)
    relay = replace(
        relay, forward=not exporting and bool(blind or directional.is_forward(phasors, fault_type, line_ohm))
    )
    # Under 1 kV the values are secondary ones, unless the site file says that the network is at that voltage.
    if observation.has_voltage and phasors.healthy_v < min(LOW_VOLTAGE_V, (nominal_v or math.inf) / 2):
        return replace(relay, pickup=bool(new_a) * max(sag / supervision.NOTICEABLE_SAG, relay.secondary_rise))
    return replace(relay, in_amperes=True, pickup=new_a / (stated_pickup_a or supervision.pickup_a(observation)))
