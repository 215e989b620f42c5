"""Puts on each fault what the relay recorded of it: its trip, the breaker's times, and its own distance."""

import math
from dataclasses import replace
from typing import Any

from faultpin._analysis.batch import analyse_records
from faultpin._event.model import Event
from faultpin._records.choice import Choice
from faultpin._records.circuits import words_of
from faultpin._records.inputs import Recording
from faultpin._records.operations import Operation, operations
from faultpin._records.record import Record
from faultpin._site.lengths import KM_PER_UNIT

_EARLIEST_S = -0.02
"""An event report's samples lag its digital channels, by its filter."""
_CONTACT_S = 0.05
"""An auxiliary contact may bounce for this long, or lag the current."""
_KINDS = ("trip", "breaker_open", "breaker_close")


def with_relay_account(events: list[Event], recording: Recording, *, is_alone: bool) -> list[Event]:
    """`is_alone` says that the events' times count from this record's start."""
    if recording.choice is None:
        return events
    record = recording.choice.record
    faults = [event for event in events if event.kind == "fault" and _is_of(event, recording.choice, is_alone)]
    done = _of_circuit(operations(record), recording.choice) if faults else []
    starts_s = [event.inception_s for event in faults]
    if done and not is_alone:
        own = [event.inception_s for event in analyse_records(None, {"": recording.waveforms}) if event.kind == "fault"]
        starts_s = own if len(own) == len(faults) else [*own[:1], *[None] * len(faults)][: len(faults)]
    accounts = {}
    for place, (event, start_s) in enumerate(zip(faults, starts_s, strict=True)):
        end_s = min((other for other in starts_s[place + 1 :] if other is not None), default=math.inf)
        account = _times(done, start_s, end_s) | _distance(record, is_first=place == 0)
        if any(value is not None for value in account.values()):
            accounts[event.id] = {"meter": recording.meter or None} | account
    return [_with(event, accounts[event.id]) if event.id in accounts else event for event in events]


def _with(event: Event, account: dict[str, Any]) -> Event:
    """A fast breaker's fault can look as though it went out by itself."""
    trip_s = account["trip_s"]
    was_tripped = trip_s is not None and trip_s < (event.duration_s or 0) and account["breaker_open_s"] is not None
    flags = tuple(flag for flag in event.flags if not (was_tripped and flag == "self_clearing"))
    return replace(event, relays=(*event.relays, account), flags=flags)


def _is_of(event: Event, choice: Choice, is_alone: bool) -> bool:
    return not is_alone or event.circuit in (None, choice.circuit.name)


def _of_circuit(done: list[Operation], choice: Choice) -> list[Operation]:
    """In a station's recorder, the channels that bear the circuit's name, if any do."""
    names = [set(words_of(choice.record.channels[index].name)) for index in choice.circuit.current_channels]
    words = set.intersection(*names) if names else set()
    return [operation for operation in done if words and words <= set(words_of(operation.channel))] or done


def _times(done: list[Operation], start_s: float | None, end_s: float) -> dict[str, Any]:
    """The first of each kind. A close counts only on the contact that opened."""
    account: dict[str, Any] = {f"{kind}_{key}": None for kind in _KINDS for key in ("s", "channel")}
    if start_s is None:
        return account
    during = [one for one in done if start_s + _EARLIEST_S < one.at_s < end_s + _EARLIEST_S]
    firsts = [next((one for one in during if one.kind == kind), None) for kind in ("trip", "breaker_open")]
    if opened := firsts[1]:
        closes = (one for one in done if (one.kind, one.channel) == ("breaker_close", opened.channel))
        firsts.append(next((one for one in closes if opened.at_s + _CONTACT_S < one.at_s < end_s + _CONTACT_S), None))
    for first in filter(None, firsts):
        account |= {f"{first.kind}_s": first.at_s - start_s, f"{first.kind}_channel": first.channel}
    return account


def _distance(record: Record, is_first: bool) -> dict[str, Any]:
    stated = record.relay_distance if is_first else None
    factor = KM_PER_UNIT.get(stated.unit or "") if stated else None
    return {
        "distance": stated and stated.value,
        "distance_unit": stated and stated.unit,
        "distance_km": stated.value * factor if stated and factor else None,
    }
