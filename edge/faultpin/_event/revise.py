"""Changed copies of an event. They are not its methods, since those are public."""

from dataclasses import replace

from faultpin._event.model import Estimate, Event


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
        stretches=answer.stretches,
        method=answer.method,
        reason=answer.reason,
        flags=tuple(dict.fromkeys((*event.flags, *answer.flags))),
    )


def flagged(event: Event, name: str) -> Event:
    return replace(event, flags=tuple(dict.fromkeys((*event.flags, name))))


def as_revision_of(event: Event, earlier: Event) -> Event:
    """This answer, for the event that began then."""
    kept = {key: getattr(earlier, key) for key in ("id", "time", "inception_s", "duration_s")}
    return replace(event, **kept, shot=event.shot and (earlier.shot or 1))
