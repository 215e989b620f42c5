"""Says which of a record's circuits faulted, from an analysis of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from faultpin._analysis.batch import analyse_records
from faultpin._errors import RecordError
from faultpin._event.model import Event
from faultpin._event.revise import flagged
from faultpin._phases import Array
from faultpin._records.choice import Choice
from faultpin._records.inputs import Recording

_SAME_FAULT_S = 0.04
_SECOND_FAULT_SHARE = 0.2
"""Of the heaviest fault. Less, on another circuit, is its aftermath, as when a tripped line rings with its reactor."""
_SAME_CURRENT = 0.85
"""A radial feeder and the incomer behind it carry one fault current, but for their CTs' errors and the load lost."""


@dataclass(frozen=True, eq=False)
class _Seen:
    """An event of one circuit. Powers compare circuits of different voltages."""

    circuit: str
    event: Event
    added_va: float
    load_va: float


class Survey:
    """Every circuit is analysed without the site, whose line data belong to one of them only."""

    def __init__(self, recording: Recording) -> None:
        choice = recording.choice
        self._circuits: list[str] = []
        self._seen: list[_Seen] = []
        if choice and (others := choice.others):
            for circuit in (choice.circuit, *others):
                self._circuits.append(circuit.name)
                self._seen += _analysed(choice.turned_to(circuit), recording.waveforms.frequency_hz)
        faults = [seen for seen in self._seen if seen.event.kind == "fault"]
        faults = [seen for seen in faults if seen is _faulted([o for o in faults if _together(o, seen.event)])]
        most = max(faults, key=lambda seen: seen.added_va, default=None)
        self._faults = [
            seen
            for seen in faults
            if most and (seen.circuit == most.circuit or seen.added_va >= _SECOND_FAULT_SHARE * most.added_va)
        ]

    @property
    def faulted(self) -> str | None:
        """The circuit of the heaviest fault."""
        return max(self._faults, key=lambda seen: seen.added_va).circuit if self._faults else None

    def named(self, events: list[Event], recording: Recording, has_site: bool) -> list[Event]:
        """The recording's events with what each circuit saw, and any other circuit's faults, which have no place."""
        if not (self._circuits and recording.choice):
            return events
        own, is_chosen = recording.choice.circuit.name, not recording.choice.rivals
        found = []
        elsewhere = [seen for seen in self._faults if seen.circuit != own]
        for event in events:
            other = next((seen for seen in elsewhere if _together(seen, event)), None)
            if other is None or is_chosen:
                event = flagged(event, "fault_on_other_circuit") if other else event
                found.append(self._listed(event, own))
        for seen in elsewhere:
            event = seen.event
            if is_chosen:
                event = replace(flagged(event, "fault_on_other_circuit"), kind="external", reason=None)
            elif has_site:
                event = replace(event, reason="The site's line data were applied to another circuit.")
            if not is_chosen or not any(_together(seen, known) for known in events):
                found.append(self._listed(event, seen.circuit))
        return sorted(found, key=lambda event: event.inception_s or 0)

    def _listed(self, event: Event, circuit: str) -> Event:
        rows: list[dict[str, Any]] = []
        for other in self._circuits:
            near = [seen for seen in self._seen if seen.circuit == other and _together(seen, event)]
            view = near[0].event if near else None
            rows.append(
                {
                    "name": other,
                    "faulted": any(seen in self._faults for seen in near),
                    "kind": view and view.kind,
                    "fault_type": view and view.fault_type,
                    "current_a": view.current_a if view and "not_primary" not in view.flags else None,
                }
            )
        return replace(event, circuit=circuit, circuits=tuple(rows))


def _analysed(choice: Choice, frequency_hz: float) -> list[_Seen]:
    try:
        waveforms = choice.waveforms(frequency_hz)
    except RecordError:  # as for the other side of a frequency converter
        return []
    waveforms = replace(waveforms, flags=tuple(flag for flag in waveforms.flags if flag != "circuit_assumed"))
    found = []
    for event in analyse_records(None, {"": waveforms}):
        volts = np.abs([_phasors(event, "v_pre"), _phasors(event, "v_fault")]).max()
        pre, fault = _phasors(event, "i_pre"), _phasors(event, "i_fault")
        found.append(_Seen(choice.circuit.name, event, volts * np.abs(fault - pre).max(), volts * np.abs(pre).max()))
    return found


def _phasors(event: Event, key: str) -> Array:
    """Zero where there are none."""
    own = next(iter(event.phasors.values()), {})
    rms, degrees = np.nan_to_num(np.array(own.get(key) or np.zeros((3, 2)), dtype=float)).T
    return np.asarray(rms * np.exp(1j * np.radians(degrees)))


def _together(seen: _Seen, event: Event) -> bool:
    return abs((seen.event.inception_s or 0) - (event.inception_s or 0)) < _SAME_FAULT_S


def _faulted(forward: list[_Seen]) -> _Seen:
    """It carries what all the others feed in. Of two in series, the one nearer the fault had less load."""
    most_va = max(seen.added_va for seen in forward)
    return min((seen for seen in forward if seen.added_va >= _SAME_CURRENT * most_va), key=lambda seen: seen.load_va)
