"""Whole records and snapshots in, events out: the same sequence, with every meter's data at hand from the start."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from faultpin._analysis.by_waveform import placed_by_waveform
from faultpin._analysis.decision import Decider
from faultpin._analysis.moment import Moment
from faultpin._analysis.reclose import as_next_shot
from faultpin._analysis.sequence import State, step
from faultpin._detect.detector import capture_like, captures_in
from faultpin._event.model import Event
from faultpin._features.observation import Phasors
from faultpin._inference.case import Case
from faultpin._neural.networks import NeuralNets, find_networks
from faultpin._samples.resample import at_analysis_rate
from faultpin._samples.waveforms import Capture, Waveforms
from faultpin._site.model import Site

_SAME_TRIGGER_S = 0.025


def analyse_records(
    site: Site | None, records: dict[str, Waveforms], method: str = "auto", networks: NeuralNets | None = None
) -> list[Event]:
    """`records` holds one record for each meter. Their clocks need not agree."""
    decider, state = Decider(site, method, networks or find_networks(site)), State()
    events: dict[str, Event] = {}
    cases: dict[str, Case] = {}
    first_shots: dict[str, str] = {}
    for captures in _side_by_side({name: at_analysis_rate(records[name]) for name in _in_order(site, records)}):
        state, found = step(state, captures, decider)
        events |= {event.id: event for event in found}
        cases |= [state.placing] if state.placing else []
        first_shots |= {state.shot.event.id: state.shot.first.id} if state.shot else {}
    for key, event in events.items():
        if key in cases:
            events[key] = placed_by_waveform(event, cases[key], method, decider.nets)
        elif "first_shot_used" in event.flags:
            events[key] = as_next_shot(event, events[first_shots[key]])
    return list(events.values())


def first_step(site: Site, records: dict[str, Waveforms], networks: NeuralNets) -> Event | None:
    """The first trigger, measured from the cycles before it, however unhealthy those looked."""
    for captures in _side_by_side({name: at_analysis_rate(records[name]) for name in _in_order(site, records)}):
        if not next(iter(captures.values())).is_review:
            moment = Moment.of_captures(site, captures, None, poles_closed=True)
            return Decider(site, "auto", networks).decide(moment).event if moment else None
    return None


def analyse_snapshot(
    site: Site | None, meters: dict[str, Phasors], time: datetime | None, key: str, method: str, networks: NeuralNets
) -> Event:
    meters = {name: meters[name] for name in _in_order(site, meters)}
    key += str([phasors.fault.tolist() for phasors in meters.values()])
    return Decider(site, method, networks).decide(Moment.of_phasors(site, meters, time, key)).event


def _in_order(site: Site | None, meters: dict[str, Waveforms] | dict[str, Phasors]) -> list[str]:
    return [name for name in (site.meter_named if site else meters) if name in meters]


def _side_by_side(records: dict[str, Waveforms]) -> list[dict[str, Capture]]:
    """Every meter's samples for each time at which any triggered. A meter that never did cannot be aligned."""
    captures = {name: captures_in(waveforms, reviews=True) for name, waveforms in records.items()}
    triggers = {name: {_trigger_s(c): c for c in found if not c.is_review} for name, found in captures.items()}
    names = [name for name in records if triggers[name]] or list(records)
    shifts_s = {
        name: _shift_s(triggers[names[0]], triggers[name], _by_clocks_s(records[names[0]], records[name]))
        for name in names
    }
    moments = [(_trigger_s(capture), names[0], capture) for capture in captures[names[0]]]
    for name in names[1:]:
        known_s = np.array([at_s for at_s, _, capture in moments if not capture.is_review])
        unmatched = (at_s for at_s in triggers[name] if np.abs(known_s + shifts_s[name] - at_s).min() > _SAME_TRIGGER_S)
        moments += [(at_s - shifts_s[name], name, triggers[name][at_s]) for at_s in unmatched]
    found = []
    for at_s, owner, model in sorted(moments, key=lambda moment: moment[0]):
        views: dict[str, Capture | None] = {}
        for name in names:
            near = [
                c for own_s, c in triggers[name].items() if abs(own_s - shifts_s[name] - at_s) <= _SAME_TRIGGER_S / 4
            ]
            if name == owner or (near and not model.is_review):
                views[name] = model if name == owner else near[0]
            else:
                views[name] = capture_like(model, records[name], shifts_s[name] - shifts_s[owner])
        found.append(
            {name: replace(view, offset_s=view.offset_s - shifts_s[name]) for name, view in views.items() if view}
        )
    return found


def _trigger_s(capture: Capture) -> float:
    return capture.offset_s + capture.trigger_index / capture.waveforms.rate_hz


def _by_clocks_s(ours: Waveforms, theirs: Waveforms) -> float:
    return (ours.start.replace(tzinfo=None) - theirs.start.replace(tzinfo=None)).total_seconds()


def _shift_s(ours: dict[float, Capture], theirs: dict[float, Capture], by_clocks_s: float) -> float:
    """How much later their triggers are than ours: the shift that lays the largest steps of both on each other.

    Where the clocks would do that too, they are believed.
    """
    if ours is theirs or not ours:
        return 0.0
    steps = [np.array([_step(capture) for capture in found.values()]) for found in (ours, theirs)]
    shifts_s, weights = (np.array(list(theirs)) - np.array(list(ours))[:, None]).ravel(), np.outer(*steps).ravel()
    weights *= np.where(np.abs(shifts_s - by_clocks_s) < _SAME_TRIGGER_S, 100, 1)
    likely = weights.argsort()[::-1][:20]
    support = (np.abs(shifts_s[likely, None] - shifts_s) < _SAME_TRIGGER_S / 2) @ weights
    return float(shifts_s[likely[support.argmax()]])


def _step(capture: Capture) -> float:
    """How much the last three channels rose, which sets a fault's start above its end."""
    values, trigger = np.nan_to_num(capture.waveforms.values[:, -3:]), capture.trigger_index
    cycle = round(capture.waveforms.samples_per_cycle)
    before, after = (
        part.std(axis=0) for part in (values[max(trigger - cycle, 0) : trigger], values[trigger : trigger + 2 * cycle])
    )
    rise = (after - before) * (1 if capture.waveforms.has_currents else -1)
    return float(max(rise.max(), np.abs(rise).max() / 3))
