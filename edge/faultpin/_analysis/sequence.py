"""The state machine that files and the live stream both go through: one fault is one event, from start to reclose."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from faultpin._analysis.decision import Decider, Decision
from faultpin._analysis.earthed import Earthed, due_for_judging, ended, glance, is_only_neutral
from faultpin._analysis.moment import Moment
from faultpin._analysis.reclose import as_next_shot
from faultpin._detect.detector import REVIEWED_S
from faultpin._elements.arc import HEAVY_A
from faultpin._elements.relay import is_second_earth_fault
from faultpin._event.model import RECLAIM_S, Event
from faultpin._event.revise import as_revision_of, flagged
from faultpin._features.neutral import neutral_share
from faultpin._hypotheses.scene import History, Mode
from faultpin._inference.case import Case
from faultpin._phases import Array
from faultpin._samples.waveforms import Capture

_CLEARING_S = 0.04
"""The three poles of a breaker, and the two ends of a line, open within this of each other."""
MOST_STRIKES = 6
"""More add little to the place, since the site file's errors are the same in each."""
_CLEARED_SHARE = 0.3
"""Of a fault's current. The load that it has cut off, or that restarts after it, is less."""
_TAIL_SHARE = 0.001
"""Of the fault's current. With less, a voltage that rings on a dead line is no closing."""
_NEW_MULTIPLE = 2.0
"""A fault does not grow by this much unless it flashes over, or another joins it."""


@dataclass(frozen=True, eq=False)
class Shot:
    moment: Moment
    event: Event
    first: Event
    """The shot whose place stands: this one, or the first of the same fault."""
    load_a: float
    """Before the first shot."""

    @property
    def ends_s(self) -> float:
        return (self.event.inception_s or 0.0) + (self.event.duration_s or math.inf)


@dataclass(frozen=True, eq=False)
class State:
    mode: Mode = Mode.STARTING
    latest: Moment | None = None
    """Unless all is healthy: the last trigger, measured from the healthy state before the first."""
    shot: Shot | None = None
    earthed: Earthed | None = None
    placing: tuple[str, Case] | None = None
    """The latest fault's id, and all that its waveforms could be fitted to."""
    lost_vts: dict[str, Array] = field(default_factory=dict)
    """By meter, for each of its inputs."""


Step = tuple[State, Event | None]


def step(state: State, captures: dict[str, Capture], decider: Decider) -> tuple[State, list[Event]]:
    """An event with an id that was given before is a revision."""
    earlier, capture = state.earthed, next(iter(captures.values()))
    if earlier is None:
        state, event = _step(state, captures, decider)
        return state, [event] if event else []
    event, revised, judge = None, earlier.event, True
    if capture.is_review or is_only_neutral(capture):
        earthed, revised, struck = glance(earlier, capture)
        due = earthed and due_for_judging(earthed, capture)
        state, judge = replace(state, earthed=due or earthed), capture.is_review or bool(due)
        state = _with_strike(state, captures, decider) if struck and revised.kind == "fault" else state
        state = replace(state, mode=Mode.STARTING) if due and capture.is_review else state
    if judge:
        state, event = _step(state, captures, decider)
    if state.shot and state.shot.event.id == earlier.event.id:
        revised = state.shot.event
    return state, [one for one in (event, revised) if one and one != earlier.event]


def _with_strike(state: State, captures: dict[str, Capture], decider: Decider) -> State:
    if not (state.placing and state.earthed and state.placing[0] == state.earthed.event.id):
        return state
    event_id, case = state.placing
    if len(case.strikes) >= MOST_STRIKES or not (
        moment := Moment.of_captures(decider.site, captures, {}, poles_closed=False)
    ):
        return state
    strike = moment.observations.get(next(iter(case.observations)))
    return replace(state, placing=(event_id, replace(case, strikes=(*case.strikes, strike)))) if strike else state


def _step(state: State, captures: dict[str, Capture], decider: Decider) -> Step:
    is_review, starting = next(iter(captures.values())).is_review, state.mode is Mode.STARTING
    if is_review and (state.mode is Mode.DEAD or (state.mode is Mode.HEALTHY and state.earthed)):
        return state, None
    lost_vts, poles_closed = None if starting else state.lost_vts, starting or state.mode is Mode.HEALTHY
    if (moment := Moment.of_captures(decider.site, captures, lost_vts, poles_closed=poles_closed)) is None:
        return state, None
    state = _aged(state, moment.time_s)
    if state.mode is Mode.FAULTED and (followed := _follow(state, moment, decider, is_review)):
        return followed
    if not is_review:
        return _trigger(state, moment, decider)
    return (
        _enter(state, decider.decide(moment.standing()), quietly=True) if starting else _review(state, moment, decider)
    )


def _aged(state: State, now_s: float) -> State:
    since_s = now_s - state.shot.ends_s if state.shot else math.inf
    mode = Mode.DEAD if state.mode is Mode.FAULTED and since_s > _CLEARING_S else state.mode
    if mode is Mode.FAULTED or (state.latest and now_s < state.latest.time_s + REVIEWED_S):
        return replace(state, mode=mode)
    return replace(state, latest=None, mode=Mode.DEAD if mode is Mode.DEAD and since_s < RECLAIM_S else Mode.HEALTHY)


def _trigger(state: State, moment: Moment, decider: Decider) -> Step:
    total, history = (
        moment,
        History(earlier_load_a=state.shot.load_a if state.shot and state.mode is Mode.DEAD else None),
    )
    if state.shot and state.mode is Mode.DEAD and moment.size < _TAIL_SHARE * state.shot.moment.size:
        return state, None
    if state.latest:
        total = moment.since(state.latest)
        if state.mode is Mode.EXTERNAL and total.size < _CLEARED_SHARE * moment.size:
            return replace(state, latest=total), None
        if state.mode is Mode.GROWING:
            moment = total.with_flag("growing") if moment.size < 0.9 * total.size else total
        else:
            history = replace(history, aftermath_a=moment.unrest_a(total))
    decision = decider.decide(moment, history)
    if state.earthed and state.earthed.event.kind == "fault" and decision.scene.lead.poles.open_during.all():
        event, lead = ended(state.earthed.event, moment.time_s), decision.scene.lead
        return replace(state, mode=Mode.DEAD, earthed=None, shot=Shot(moment, event, event, lead.load_a)), None
    if state.mode in (Mode.HEALTHY, Mode.GROWING) and decision.scene.lead.poles.open_during.any():
        # The breaker may have opened on a fault that never made a step.
        interrupted = decider.decide(moment.standing())
        if interrupted.explanation.sequel is Mode.FAULTED:
            state, alarm = _enter(state, interrupted)
            return replace(state, mode=Mode.DEAD), alarm
    still_dead = state.mode is Mode.DEAD and not decision.scene.feeding
    return _enter(state, decision, quietly=state.mode is Mode.EXTERNAL or still_dead)


def _review(state: State, moment: Moment, decider: Decider) -> Step:
    """What a blocking hid shows once it has passed. The event dates from the trigger."""
    if state.mode is Mode.DEAD:
        return state, None
    if state.latest is None:
        # Nothing is known to have changed, but an arc may have built up without a step.
        decision = decider.decide(moment.at_trigger())
        return _enter(state, decision) if decision.explanation.phasors else (state, None)
    total = replace(moment.since(state.latest), time=state.latest.time, inception_s=state.latest.inception_s)
    external = state.mode is Mode.EXTERNAL
    if external and total.size < _NEW_MULTIPLE * state.latest.size:
        return state, None
    decision = decider.decide(total, History(moment.unrest_a(moment) * external, moment.time_s - total.time_s))
    return _enter(state, decision) if decision.event.kind == "fault" else (state, None)


def _enter(state: State, decision: Decision, *, quietly: bool = False) -> Step:
    """`quietly` gives no event but a fault."""
    moment, event, lead, mode = decision.moment, decision.event, decision.scene.lead, decision.explanation.sequel
    state = replace(state, lost_vts=_lost_vts(state, decision))
    if state.earthed and _is_more_of(state.earthed, decision):
        return state, None
    if event.kind == "fault" and mode is not Mode.HEALTHY:
        shot, case = Shot(moment, event, event, lead.load_a), decision.explanation.case
        # A light load hides an open pole from the elements, but not from the load that there was.
        last, least_a = state.shot, np.abs(lead.phasors.pre[3:]).min(initial=np.inf)
        if last and state.mode is Mode.DEAD and (lead.poles.open_before.any() or least_a < last.load_a / 10):
            event = as_next_shot(replace(event, shot=(last.event.shot or 1) + 1), last.first)
            shot = Shot(moment, event, last.first if "first_shot_used" in event.flags else event, last.load_a)
        state = replace(state, placing=(event.id, case) if case and "first_shot_used" not in event.flags else None)
        if mode is Mode.FAULTED or lead.poles.open_after.any():
            return replace(state, mode=Mode.FAULTED, latest=moment, shot=shot), event
    # After a trip, the rest of the network's neutral swings back.
    if mode is Mode.EARTHED and lead.displacement and (event.kind == "fault" or state.mode is not Mode.DEAD):
        earthed = Earthed(event, neutral_share(lead.phasors.pre), lead.displacement.size, moment.time_s)
        return replace(state, mode=Mode.HEALTHY, latest=None, earthed=earthed), event
    if state.mode is Mode.EXTERNAL and mode is not Mode.BLOCKED:
        mode = Mode.EXTERNAL
    if state.mode not in (Mode.DEAD, Mode.FAULTED) and "no_prefault" not in event.flags:
        latest = moment.since(state.latest) if state.latest else moment
        state = replace(state, mode=mode, latest=None if mode is Mode.HEALTHY else latest)
    return state, event if event.kind == "fault" or (decision.explanation.kind and not quietly) else None


def _is_more_of(earthed: Earthed, decision: Decision) -> bool:
    if earthed.event.kind == "fault" and not is_second_earth_fault(decision.scene.lead.observation):
        return decision.explanation.sequel is Mode.EARTHED or decision.event.fault_type == earthed.event.fault_type
    return decision.event.kind == "external"


def _follow(state: State, moment: Moment, decider: Decider, is_review: bool) -> Step | None:
    """More of the fault that is on: its end, its flashover or its next stage. None if it is something new."""
    assert state.shot and state.latest
    shot, event, placing, total = state.shot, state.shot.event, state.placing, moment.since(state.latest)
    relays, before = decider.scene_of(total).relays.values(), decider.scene_of(shot.moment).lead
    own, lasted_s = next(iter(total.observations.values())), moment.time_s - (event.inception_s or 0.0)
    ended = total.size < _CLEARED_SHARE * shot.moment.size or any(relay.poles.open_during.any() for relay in relays)
    if ended:
        own = replace(own, duration_s=0.0)
    elif is_review:
        return state, None
    elif moment.time_s > state.latest.time_s + REVIEWED_S:
        return None
    elif "short_window" in own.flags or ("arcing" in event.flags and total.size < HEAVY_A):
        pass
    elif total.size > _NEW_MULTIPLE * shot.moment.size and before.sag < 0.1:
        # A flashover says far more about the place than the trickle before it did.
        if (later := decider.decide(total.with_flag("growing"))).event.kind == "fault":
            event, shot = replace(as_revision_of(later.event, event), duration_s=None), replace(shot, moment=total)
            placing = (event.id, later.explanation.case) if later.explanation.case else None
    elif before.fault_type not in (relay.fault_type for relay in relays):
        event = flagged(event, "evolving")
    ends = ended or own.has_ended or any(relay.poles.open_after.any() for relay in relays)
    if ends and event.duration_s is None and moment.time_s + (own.duration_s or 0.0) > (event.window_s or (0, 0))[0]:
        event = replace(event, duration_s=lasted_s + (own.duration_s or 0.0))
    shot = replace(shot, event=event, first=event if event.id == shot.first.id else shot.first)
    return replace(state, latest=total, shot=shot, placing=placing), event if event != state.shot.event else None


def _lost_vts(state: State, decision: Decision) -> dict[str, Array]:
    """An input is lost from the event that shows it until it reads in full again."""
    shown = decision.event.kind == "disturbance" and "loss_of_potential" in decision.event.flags
    # The voltage of a line that has been opened dies away through its VTs.
    shown &= state.mode not in (Mode.DEAD, Mode.FAULTED)
    return {
        name: seen.low_inputs & (state.lost_vts.get(name, False) | shown)
        for name, seen in decision.moment.observations.items()
    }
