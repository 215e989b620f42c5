"""The one decision: the likeliest explanation of a moment, as an event."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np

from faultpin._analysis.moment import Moment
from faultpin._analysis.on_site import kept_in_zone, on_its_site, withheld
from faultpin._elements.relay import Relay, relay_of
from faultpin._event.model import Estimate, Event
from faultpin._event.revise import flagged, with_answer
from faultpin._event.stretches import widened
from faultpin._features.correction import scaled_phasors
from faultpin._features.observation import Observation, Phasors
from faultpin._features.rotation import mirrored_name, mirrored_phasors
from faultpin._hypotheses import (
    arcing,
    earth_fault,
    instrument,
    load_change,
    open_conductor,
    outside_zone,
    rectifier,
    shunt_fault,
    switching,
)
from faultpin._hypotheses.scene import Explanation, History, Scene
from faultpin._inference.case import Case
from faultpin._kernel_cache import guard_imported_kernels
from faultpin._locate import waveform
from faultpin._locate.estimates import estimates_for
from faultpin._neural.networks import NeuralNets
from faultpin._phases import sequence_values
from faultpin._site.earthing import lone_feeder_s
from faultpin._site.mirror import mirrored_site
from faultpin._site.model import Site
from faultpin._site.topology import voltage_ratios
from faultpin._site.zone import protected_zone, zone_impedance_ohm

guard_imported_kernels()

_HYPOTHESES = (
    earth_fault,
    instrument,
    switching,
    outside_zone,
    arcing,
    rectifier,
    load_change,
    open_conductor,
    shunt_fault,
)
"""Of two with the same evidence, the earlier wins."""
_NO_HISTORY = History()
_RIVAL_LOG_ODDS = math.log(0.15)
"""A rival with these odds holds more than the tenth that an interval may leave out."""
_OFF_NOMINAL_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Decision:
    moment: Moment
    scene: Scene
    explanation: Explanation
    event: Event
    """A disturbance, where the explanation is not worth an event."""


@dataclass(frozen=True, eq=False)
class Decider:
    site: Site | None
    method: str
    nets: NeuralNets

    def scene_of(self, moment: Moment, history: History = _NO_HISTORY) -> Scene:
        """The elements alone, which cost almost nothing. A hypothesis asks for the fit when it needs it."""
        site = self.site
        if site and any("acb_rotation" in seen.flags for seen in moment.observations.values()):
            site = mirrored_site(site)
        names = [name for name in (site.meter_named if site else moment.observations) if name in moment.observations]
        return Scene(site, {name: _relay(site, name, moment.observations[name]) for name in names}, self.nets, history)

    def decide(self, moment: Moment, history: History = _NO_HISTORY) -> Decision:
        scene = self.scene_of(moment, history)
        with np.errstate(all="ignore"):
            weighed = [explanation for hypothesis in _HYPOTHESES for explanation in hypothesis.weigh(scene)]
        best = kept_in_zone(max(weighed, key=lambda explanation: explanation.log_evidence), scene)
        moment = moment.with_phasors(best.phasors) if best.phasors else moment
        event = _described(moment, scene, best)
        if best.kind == "fault" and best.fault_type and arcing.shows_arc(scene):
            event = flagged(event, "arcing")
        if best.kind == "fault" and scene.site:
            rival = max((other.log_evidence for other in weighed if other.kind == "external"), default=-math.inf)
            event = self._placed(event, scene.site, scene, best, rival - best.log_evidence > _RIVAL_LOG_ODDS)
        return Decision(moment, scene, best, _by_record_labels(event) if "acb_rotation" in event.flags else event)

    def _placed(self, event: Event, site: Site, scene: Scene, best: Explanation, may_be_external: bool) -> Event:
        estimates = best.estimates
        if best.case:
            estimates = estimates_for(best.case, self.method, self.nets)
            said = {estimate.method for estimate in estimates}
            estimates += best.estimates * (self.method == "auto" and "neural" not in said)
        elif not best.open_phases:
            estimates = (Estimate(self.method, reason=best.reason), *estimates * (self.method == "auto"))
        answer = estimates[0]
        if answer.method != "waveform" and best.case and _lacks_phasors(event, best.case, answer):
            answer = Estimate(self.method, reason="The fault never flowed steadily enough for phasors to place it.")
        if self.method != "auto" and answer.fault_type:
            event = replace(event, fault_type=answer.fault_type, type_confidence=answer.type_confidence)
        if instead := withheld(answer, site, tuple(scene.relays)):
            answer, estimates = instead, (instead,)
        elif may_be_external:
            end_km = protected_zone(site, tuple(scene.relays)).reach_km
            if answer.interval_km:
                origin_bus = site.meter_named[next(iter(scene.relays))].bus
                answer = widened(answer, site, origin_bus, (answer.interval_km[0], max(answer.interval_km[1], end_km)))
            answer = replace(answer, flags=(*answer.flags, "may_be_external"))
        flags = event.flags + ("unexpected_voltage",) * any(_is_misscaled(site, *pair) for pair in scene.relays.items())
        event = replace(event, estimates=(answer, *estimates[1:]), flags=flags, distance_from=next(iter(scene.relays)))
        return on_its_site(with_answer(event, answer), site)


def _lacks_phasors(event: Event, case: Case, answer: Estimate) -> bool:
    """Those of a brief arc are a last resort, for where the waveform cannot be fitted."""
    is_brief = "self_clearing" in event.flags
    return "restriking" in event.flags or (
        is_brief and answer.method == "auto" and waveform.could_improve(case, answer)
    )


def _relay(site: Site | None, name: str, observation: Observation) -> Relay:
    if site is None:
        return relay_of(observation, None, None, math.inf)
    line_ohm = abs(sequence_values(zone_impedance_ohm(site, name))[0])
    pickup_a = site.meter_named[name].pickup_a
    return relay_of(observation, pickup_a, _nominal_v(site, name), line_ohm, lone_feeder_s(site, name))


def _nominal_v(site: Site, name: str) -> float | None:
    return site.nominal_kv and 1e3 * site.nominal_kv / math.sqrt(3) * voltage_ratios(site)[site.meter_named[name].bus]


def _is_misscaled(site: Site, name: str, relay: Relay) -> bool:
    """Secondary values, or kV taken for volts, scale the distance, and from one end the fit cannot see that."""
    if not relay.phasors.live_before.all() or {"no_prefault", "stuck_channel"} & set(relay.observation.flags):
        return False
    nominal_v, measured_v = _nominal_v(site, name), relay.phasors.healthy_v
    return abs(measured_v / nominal_v - 1) > _OFF_NOMINAL_SHARE if nominal_v else relay.secondary_rise > 0


def _described(moment: Moment, scene: Scene, best: Explanation) -> Event:
    (name, own), site = next(iter(moment.observations.items())), scene.site
    time = moment.time.isoformat(timespec="microseconds") if moment.time else None
    identity = "\n".join([site.name if site else "", name, time or "", moment.key])
    flags = [flag for seen in moment.observations.values() for flag in seen.flags]
    # A displaced neutral rings by itself, whatever the VTs are.
    flags = [flag for flag in flags if flag != "vt_transient" or not scene.lead.displacement]
    return Event(
        id=hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:24],
        time=time,
        site=site.name if site else None,
        meter=name if site else None,
        kind=best.kind or "disturbance",
        fault_type=best.fault_type,
        type_confidence=best.type_confidence,
        inception_s=moment.inception_s,
        window_s=own.window_s and (moment.offset_s + own.window_s[0], moment.offset_s + own.window_s[1]),
        duration_s=own.duration_s or None,
        shot=1 if best.kind == "fault" else None,
        current_a=float(np.abs(own.phasors.fault[3:]).max()) if own.phasors.has_currents else None,
        earth_current_a=float(abs(own.phasors.fault[3:].sum()))
        if own.phasors.has_currents and "two_cts" not in flags
        else None,
        reason=best.reason,
        estimates=best.estimates,
        flags=tuple(
            dict.fromkeys([*flags, *best.flags, *["self_clearing"] * (best.kind == "fault" and scene.lead.is_brief)])
        ),
        phasors={meter: _as_recorded(site, meter, seen).to_json() for meter, seen in moment.observations.items()},
        open_phases=best.open_phases,
        display_unit=site.display_unit if site else "km",
    )


def _as_recorded(site: Site | None, name: str, seen: Observation) -> Phasors:
    """Without the site file's corrections, so that a peer or a later calibration can apply its own."""
    phasors = mirrored_phasors(seen.phasors) if "acb_rotation" in seen.flags else seen.phasors
    factors = site and site.meter_named[name].corrections
    return scaled_phasors(phasors, 1 / np.array(factors)) if factors else phasors


def _by_record_labels(event: Event) -> Event:
    estimates = tuple(replace(one, fault_type=mirrored_name(one.fault_type)) for one in event.estimates)
    fault_type, open_phases = mirrored_name(event.fault_type), mirrored_name(event.open_phases)
    return replace(event, fault_type=fault_type, open_phases=open_phases, estimates=estimates)
