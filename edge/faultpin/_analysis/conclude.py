"""From what one or more meters saw to the event."""

import cmath
import hashlib
import math
from dataclasses import replace

import numpy as np

from faultpin._analysis.answer import estimates_for
from faultpin._analysis.rotation import mirrored_phasors, mirrored_site, mirrored_type
from faultpin._analysis.tracker import Sighting
from faultpin._classify.fault_type import combined, likeliest, type_by_phasors
from faultpin._classify.verdict import DEEP_SAG, STRONG_A, Finding, loop_impedance_ohm
from faultpin._event.model import Estimate, Event
from faultpin._features.observation import Observation
from faultpin._locate.case import Case
from faultpin._locate.fit.best_type import type_by_fit
from faultpin._locate.fit.boundary import boundary_of
from faultpin._neural.networks import Networks
from faultpin._site.model import Site

_RESISTIVE_DEG = 12.0
_MOST_MESHED_OHM = 150.0
_MOST_BARE_OHM = 25.0
_MOST_ENERGISED_OHM = 10.0
_PAST_THE_END = "The change is beyond the lines, or is no resistance: a load or a motor, most likely."


def conclude(site: Site | None, sightings: dict[str, Sighting], method: str, networks: Networks) -> Event:
    """The event belongs to the first of `sightings`, which are keyed by meter name."""
    name, own = next(iter(sightings.items()))
    event = _skeleton(site, name, own, sightings)
    suspects = {meter: seen for meter, seen in sightings.items() if seen.verdict.may_be_fault}
    opened = any(seen.verdict.finding is Finding.OPENING for seen in sightings.values())
    if opened and all(seen.verdict.sag < DEEP_SAG for seen in suspects.values()):
        return replace(event, reason=Finding.OPENING.value)
    if not suspects:
        behind = own.verdict.finding is Finding.BEHIND
        return replace(event, kind="external" if behind else "disturbance", reason=own.verdict.finding.value)

    # A current tells the type far better than a remote voltage's small change does.
    suspects = {meter: seen for meter, seen in suspects.items() if seen.observation.phasors.has_currents} or suspects
    lead = max(suspects, key=lambda meter: suspects[meter].verdict.sag)
    by_phasors = type_by_phasors(sightings[meter].observation for meter in _typing_meters(suspects, lead))
    heard = next((meter for meter in suspects if networks.locates(meter)), lead)
    energised = "energised_onto_fault" in sightings[lead].observation.flags
    by_classifier = None if energised else networks.classify(sightings[heard].observation, heard)
    fault_type, confidence = likeliest(combined(by_phasors, by_classifier))
    certain = any(seen.verdict.finding is Finding.FAULT for seen in suspects.values())
    flags = list(event.flags)
    estimates: tuple[Estimate, ...] = ()
    reason: str | None
    if site is None:
        kind, reason = _without_site(suspects[lead], certain)
    else:
        model_site = mirrored_site(site) if "acb_rotation" in flags else site
        observations = {meter: sightings[meter].observation for meter in site.meter_named if meter in sightings}
        if energised:
            # Without a load flow the meters' clocks cannot be aligned.
            observations = {lead: observations[lead]}
        case = Case(model_site, observations, fault_type)
        if energised and observations[lead].phasors.has_currents:
            fault_type, confidence = likeliest(type_by_fit(case) or {fault_type: confidence})
            case = replace(case, fault_type=fault_type)
        estimates = estimates_for(case, method, networks)
        # A textbook method or a trained network cannot tell a load from a fault, so the model is asked that.
        judged = method in ("auto", "scan")
        referee = estimates[0] if judged or certain else estimates_for(case, "auto", networks)[0]
        kind, reason = _kind(case, sightings, referee, certain)
    if kind == "disturbance":
        return replace(event, kind=kind, reason=reason)

    if by_classifier:
        classified, sureness = likeliest(by_classifier)
        flags += ["type_disagrees"] * (classified != likeliest(by_phasors)[0])
        if method == "auto" and not any(estimate.method == "neural" for estimate in estimates):
            estimates += (Estimate("neural", fault_type=classified, type_confidence=sureness, reason="Type only."),)
    event = replace(event, kind=kind, reason=reason, fault_type=fault_type, type_confidence=confidence)
    event = replace(event, flags=tuple(flags), estimates=estimates)
    if site and kind == "fault":
        event = with_answer(replace(event, shot=own.shot, distance_from=case.origin.name), estimates[0])
        if method != "auto" and estimates[0].fault_type:
            event = replace(event, fault_type=estimates[0].fault_type, type_confidence=estimates[0].type_confidence)
    return _mirrored_back(event) if "acb_rotation" in flags else event


def with_answer(event: Event, answer: Estimate) -> Event:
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
    answer = Estimate(first.method or "auto", first.candidates, first.interval_km, flags=("first_shot_used",))
    event = replace(event, fault_type=first.fault_type, type_confidence=first.type_confidence)
    return replace(with_answer(event, answer), distance_from=first.distance_from)


def _skeleton(site: Site | None, name: str, own: Sighting, sightings: dict[str, Sighting]) -> Event:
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


def _typing_meters(suspects: dict[str, Sighting], lead: str) -> list[str]:
    """Meters behind a delta winding see another type, so only those that agree on the phases are pooled."""
    phases = set(suspects[lead].verdict.fault_type) - {"G"}
    return [meter for meter, seen in suspects.items() if set(seen.verdict.fault_type) - {"G"} == phases]


def _without_site(lead: Sighting, certain: bool) -> tuple[str, str]:
    phasors = lead.observation.phasors
    if not certain and phasors.has_currents:
        angle_deg = math.degrees(cmath.phase(loop_impedance_ohm(phasors, lead.verdict.fault_type)))
        heavy = lead.verdict.fault_type != "ABC" and lead.verdict.size > np.abs(phasors.pre[3:]).max()
        if abs(angle_deg) > _RESISTIVE_DEG and not heavy:
            return "disturbance", Finding.SWITCHING.value
    return "fault", "Without a site file there is a type but no place."


def _kind(case: Case, sightings: dict[str, Sighting], referee: Estimate, certain: bool) -> tuple[str, str | None]:
    terminals = boundary_of(case.site, tuple(case.observations)).terminals
    for meter in terminals:
        behind = sightings[meter.name].verdict.finding is Finding.BEHIND and meter.name not in referee.set_aside
        # A weak end can look backwards, but then the fit finds current lost on the lines.
        if behind and (not referee.candidates or referee.method not in ("auto", "scan")):
            return "external", f"The fault lies behind meter {meter.name}."
    if certain:
        reclosed = any(seen.shot > 1 for seen in sightings.values())
        return ("external" if referee.outside and not reclosed else "fault"), referee.reason
    strong = any(seen.verdict.size > STRONG_A and seen.observation.phasors.has_currents for seen in sightings.values())
    if referee.outside or (not strong and (referee.unexplained or not referee.candidates)):
        return "disturbance", _PAST_THE_END
    if case.fault_type == "ABC" and len(terminals) == 1:
        # Cold load passes for a three-phase resistance, and so does a change of flow on a line fed from both ends.
        resistance_ohm = min((c.resistance_ohm or 0.0 for c in referee.candidates), default=math.inf)
        if any("energised_onto_fault" in seen.flags for seen in case.observations.values()):
            most_ohm = _MOST_ENERGISED_OHM
        else:
            most_ohm = {0: _MOST_BARE_OHM, 1: math.inf}.get(len(case.site.closed_sources), _MOST_MESHED_OHM)
        if resistance_ohm > most_ohm:
            return "disturbance", Finding.SWITCHING.value
    return "fault", None


def _mirrored_back(event: Event) -> Event:
    estimates = tuple(replace(e, fault_type=e.fault_type and mirrored_type(e.fault_type)) for e in event.estimates)
    return replace(event, fault_type=event.fault_type and mirrored_type(event.fault_type), estimates=estimates)
