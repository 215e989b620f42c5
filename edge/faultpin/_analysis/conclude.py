"""From what one or more meters saw to the event."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from faultpin._analysis import kind
from faultpin._analysis.answer import estimates_for
from faultpin._analysis.idle_line import in_service, was_idle
from faultpin._analysis.rotation import mirrored_phasors, mirrored_site, mirrored_type
from faultpin._analysis.sighting import Sighting
from faultpin._classify.fault_type import combined, likeliest, misses_earth_current, type_by_phasors
from faultpin._classify.verdict import Finding
from faultpin._event.model import Estimate, Event
from faultpin._features.observation import Observation
from faultpin._inference.best_type import type_by_fit
from faultpin._inference.case import Case
from faultpin._neural.networks import NeuralNets
from faultpin._site.model import Site
from faultpin._site.topology import voltage_ratios

_MOST_SECONDARY_KV = 0.25
_OFF_NOMINAL_SHARE = 0.3


def conclude(site: Site | None, sightings: dict[str, Sighting], method: str, networks: NeuralNets) -> Event:
    """The event belongs to the first of `sightings`, which are keyed by meter name."""
    if site and was_idle(site, sightings, networks):
        sightings = {name: in_service(seen) for name, seen in sightings.items()}
    untyped = _skeleton(site, sightings)
    if dismissed := kind.without_suspicion(list(sightings.values())):
        return replace(untyped, kind=dismissed[0], reason=dismissed[1])

    suspects = {meter: seen for meter, seen in sightings.items() if seen.verdict.may_be_fault}
    # A current tells the type far better than a remote voltage's small change does.
    suspects = {meter: seen for meter, seen in suspects.items() if seen.observation.phasors.has_currents} or suspects
    lead = max(suspects, key=lambda meter: suspects[meter].verdict.sag)
    event = _typed(untyped, suspects, lead, networks)
    mirrored = "acb_rotation" in event.flags
    if site is None:
        found, reason = kind.without_site(suspects[lead])
        event = replace(event, kind=found, reason=reason, shot=suspects[lead].shot)
    else:
        event = _placed(event, mirrored_site(site) if mirrored else site, sightings, lead, method, networks)
    if event.kind == "disturbance":
        flags = tuple(flag for flag in untyped.flags if flag != "energised_onto_fault")
        return replace(untyped, reason=event.reason, flags=flags)
    return _mirrored_back(event) if mirrored else event


def _typed(event: Event, suspects: dict[str, Sighting], lead: str, networks: NeuralNets) -> Event:
    # Meters behind a delta winding see another type, so only those that agree on the phases are pooled.
    phases = set(suspects[lead].verdict.fault_type) - {"G"}
    agreeing = (seen.observation for seen in suspects.values() if set(seen.verdict.fault_type) - {"G"} == phases)
    by_phasors = type_by_phasors(agreeing)
    heard = next((meter for meter in suspects if networks.locates(meter)), lead)
    observation = suspects[heard].observation
    untrained_for = observation.energised or misses_earth_current(observation)
    by_classifier = None if untrained_for else networks.classify(observation, heard)
    fault_type, confidence = likeliest(combined(by_phasors, by_classifier))
    event = replace(event, fault_type=fault_type, type_confidence=confidence)
    if by_classifier is None:
        return event
    classified, sureness = likeliest(by_classifier)
    return replace(
        event,
        estimates=(Estimate("neural", fault_type=classified, type_confidence=sureness, reason="Type only."),),
        flags=event.flags + ("type_disagrees",) * (classified != likeliest(by_phasors)[0]),
    )


def _placed(
    event: Event, site: Site, sightings: dict[str, Sighting], lead: str, method: str, networks: NeuralNets
) -> Event:
    energised = sightings[lead].observation.energised
    # Without a load flow the meters' clocks cannot be aligned, so one meter must do.
    names = [lead] if energised else [name for name in site.meter_named if name in sightings]
    first = next(name for name in site.meter_named if name in sightings)
    case = Case(site, {name: sightings[name].observation for name in names}, event.fault_type or "", first)
    if energised and case.phasors[lead].has_currents and (by_fit := type_by_fit(case)):
        fault_type, confidence = likeliest(by_fit)
        case, event = (
            replace(case, fault_type=fault_type),
            replace(event, fault_type=fault_type, type_confidence=confidence),
        )

    estimates = estimates_for(case, method, networks)
    answer = estimates[0]
    # A textbook method or a trained network cannot tell a load from a fault, so the model is asked that.
    judged = method in ("auto", "scan") or kind.is_certain(sightings)
    found, reason = kind.on_site(case, sightings, answer if judged else estimates_for(case, "auto", networks)[0])
    if method == "auto" and not any(estimate.method == "neural" for estimate in estimates):
        estimates += event.estimates
    flags = event.flags + ("unexpected_voltage",) * _is_misscaled(case)
    event = replace(event, kind=found, reason=reason, estimates=estimates, flags=flags)
    if found != "fault":
        return event
    if method != "auto" and answer.fault_type:
        event = replace(event, fault_type=answer.fault_type, type_confidence=answer.type_confidence)
    shot = next(iter(sightings.values())).shot
    return _with_answer(replace(event, shot=shot, distance_from=case.origin.name), answer)


def _is_misscaled(case: Case) -> bool:
    """Secondary values, or kV taken for volts, scale the distance, and from one end the fit cannot see that."""
    ratios = voltage_ratios(case.site)
    for name, seen in case.observations.items():
        if seen.energised or {"no_prefault", "stuck_channel"} & set(seen.flags):
            continue
        measured_kv = math.sqrt(3) * np.abs(seen.phasors.pre[:3]).max() / 1e3
        if case.site.nominal_kv is None:
            if measured_kv < _MOST_SECONDARY_KV:
                return True
        elif (
            abs(measured_kv / (case.site.nominal_kv * ratios[case.site.meter_named[name].bus]) - 1) > _OFF_NOMINAL_SHARE
        ):
            return True
    return False


def _with_answer(event: Event, answer: Estimate) -> Event:
    best = answer.candidates[0] if answer.candidates else None
    return replace(
        event,
        line=best.line if best else None,
        offset_km=best.offset_km if best else None,
        distance_km=answer.distance_km,
        resistance_ohm=best.resistance_ohm if best else None,
        interval_km=answer.interval_km,
        candidates=answer.candidates,
        method=answer.method,
        reason=answer.reason,
        flags=tuple(dict.fromkeys((*event.flags, *answer.flags))),
    )


def preferring_first_shot(event: Event, first: Event) -> Event:
    """A reclose has no load flow before it and often a half-open line, so the first shot's answer stands."""
    if (
        event.kind != "fault"
        or not first.candidates
        or not set(event.fault_type or "") & set(first.fault_type or "") - {"G"}
    ):
        return event
    answer = Estimate(
        first.method or "auto",
        first.candidates,
        first.interval_km,
        flags=(*first.estimates[0].flags, "first_shot_used"),
    )
    flags = tuple(flag for flag in event.flags if flag not in event.estimates[0].flags)
    event = replace(event, fault_type=first.fault_type, type_confidence=first.type_confidence, flags=flags)
    return replace(_with_answer(event, answer), distance_from=first.distance_from)


def _skeleton(site: Site | None, sightings: dict[str, Sighting]) -> Event:
    name, own = next(iter(sightings.items()))
    time = own.time.isoformat(timespec="microseconds") if own.time else None
    identity = "\n".join([site.name if site else "", name, time or "", own.key])
    phasors, window_s = own.observation.phasors, own.observation.window_s
    flags = dict.fromkeys(flag for seen in sightings.values() for flag in seen.observation.flags)
    faulted = any(seen.verdict.may_be_fault or seen.verdict.finding is Finding.BEHIND for seen in sightings.values())
    return Event(
        id=hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:24],
        time=time,
        site=site.name if site else None,
        meter=name if site else None,
        kind="disturbance",
        inception_s=own.inception_s,
        window_s=window_s and (own.offset_s + window_s[0], own.offset_s + window_s[1]),
        duration_s=own.duration_s or None,
        current_a=float(np.abs(phasors.fault[3:]).max()) if phasors.has_currents else None,
        flags=tuple(flag for flag in flags if faulted or flag != "energised_onto_fault"),
        phasors={meter: _as_measured(seen.observation) for meter, seen in sightings.items()},
    )


def _as_measured(observation: Observation) -> dict[str, object]:
    phasors = observation.phasors
    return (mirrored_phasors(phasors) if "acb_rotation" in observation.flags else phasors).to_json()


def _mirrored_back(event: Event) -> Event:
    estimates = tuple(replace(e, fault_type=e.fault_type and mirrored_type(e.fault_type)) for e in event.estimates)
    return replace(event, fault_type=event.fault_type and mirrored_type(event.fault_type), estimates=estimates)
