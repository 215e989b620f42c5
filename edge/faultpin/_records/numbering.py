"""Catches channel numbers that were meant for another export, whose channels stand in another order."""

import re

import numpy as np

from faultpin._errors import RecordError
from faultpin._records.naming import PhaseSet, is_residual, phase_sets
from faultpin._records.record import Record
from faultpin._records.three_phase import Levels

_NUMBER = re.compile(r"[+-]?(\d{1,7})")
_MOST_LISTED = 8
_IDLE_SHARE = 0.01


def check_numbers(record: Record, entries: list[str]) -> tuple[str, ...]:
    """Of entries that `map_channels` has found. Raises `RecordError`, or gives flags. Names are taken at their word."""
    flags: tuple[str, ...] = ()
    for unit, three in (("V", entries[:3]), ("A", entries[3:])):
        numbers = zip("ABC", map(_NUMBER.fullmatch, three), strict=False)
        chosen = {phase: int(match[1]) - 1 for phase, match in numbers if match}
        sets = phase_sets(record.channels, unit) if chosen else []
        if not sets:
            continue
        if cause := _misfit(record, unit, chosen, sets):
            raise RecordError(record.path, _advice(record, unit, chosen, sets, cause))
        named = {index: phase for phases in sets for phase, index in phases.members.items() if len(phase) == 1}
        if any(named.get(index, phase) != phase for phase, index in chosen.items()):
            flags = ("phases_renumbered",)
    return flags


def _misfit(record: Record, unit: str, chosen: dict[str, int], sets: list[PhaseSet]) -> str | None:
    indices = set(chosen.values())
    touched = [phases for phases in sets if indices & set(phases.members.values())]
    is_one_set = len(touched) == 1 and indices <= set(touched[0].members.values())
    if not is_one_set:
        misplaced = (
            index in phases.members.values() and phases.members.get(phase) != index
            for phases in touched
            for phase, index in chosen.items()
        )
        if len(touched) > 1 or any(misplaced) or any(is_residual(record.channels[index], unit) for index in indices):
            return "are not the three phases of one set"
    if unit == "A" or len(indices) < 3 or (is_one_set and len(sets) == 1):
        return None
    levels = Levels.of(record, indices)
    others = [] if levels.is_three_phase else [Levels.of(record, phases.members.values()) for phases in sets]
    live = min((other.rms.max() for other in others if other.is_three_phase), default=None)
    # A reversed VT or a blown fuse unbalances a true set, so that is refused only where it carries nothing.
    if live is not None and (not is_one_set or np.median(levels.rms.max(axis=0)) < _IDLE_SHARE * live):
        return "do not carry three-phase voltages"
    return None


def _advice(record: Record, unit: str, chosen: dict[str, int], sets: list[PhaseSet], cause: str) -> str:
    def listed(indices: list[int]) -> str:
        names = ", ".join(record.channels[index].name for index in indices)
        return f"{','.join(str(index + 1) for index in indices)} ({names})"

    own = " or ".join(listed(list(phases.members.values())) for phases in sets[:_MOST_LISTED])
    return (
        f"channels {listed(list(chosen.values()))} {cause}. Were these numbers meant for another export? "
        f"This one's {'voltages' if unit == 'V' else 'currents'} are {own}. "
        "Give those with --channels, or choose by name"
    )
