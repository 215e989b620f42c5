"""Decides which channels of a record make VA VB VC IA IB IC, and the residuals VN and IN."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from faultpin._errors import RecordError
from faultpin._phases import Array
from faultpin._records.naming import (
    PhaseSet,
    has_plain_name,
    is_residual,
    is_zero_sequence_voltage,
    phase_sets,
    quantity,
)
from faultpin._records.numbering import check_numbers
from faultpin._records.record import Record
from faultpin._samples.waveforms import CHANNELS, RESIDUALS
from faultpin._site.model import Meter

Weights = dict[int, float]
"""A sum of channels: the weight of each, by its index in the record."""

HOW_TO_CHOOSE = (
    "give --channels, or `channels` in the site file's meter, as names or numbers in the order VA,VB,VC,IA,IB,IC"
)
_HOW_TO_SCALE = "give --vt-ratio and --ct-ratio, or `vt_ratio` and `ct_ratio` in the site file's meter"
_KINDS = {"V": "voltages", "A": "currents"}
_MOST_LISTED = 24
_MOST_SIGNS = 32


@dataclass(frozen=True)
class ChannelMap:
    columns: tuple[Weights, ...]
    flags: tuple[str, ...]
    residuals: tuple[Weights, Weights] = ({}, {})
    """VN and IN. Empty where the record has none."""
    doubts: tuple[str, ...] = ()
    """Flags on whether these are the right channels. `flags` are on what the wiring loses."""

    @property
    def by_role(self) -> dict[str, Weights]:
        residuals = {role: weights for role, weights in zip(RESIDUALS, self.residuals, strict=True) if weights}
        return dict(zip(CHANNELS, self.columns, strict=False)) | residuals


def map_channels(record: Record, meter: Meter | None = None, channels: Sequence[str | int] | None = None) -> ChannelMap:
    """By `channels`, else by the meter's own, else by name. Raises `RecordError`, which says how to choose."""
    chosen = channels or (meter and meter.channels)
    wants_currents = None if meter is None else meter.line is not None
    entries, residual_entries = _split(record, chosen, wants_currents) if chosen else ([], [])
    columns, pairs = _chosen(record, entries, wants_currents) if chosen else _found(record, wants_currents)
    doubts = check_numbers(record, entries[: len(columns)])
    channel_map = _completed(record, columns, pairs, residual_entries, is_chosen=bool(chosen))
    return replace(channel_map, doubts=doubts)


def map_of_sets(record: Record, voltages: PhaseSet, currents: PhaseSet) -> ChannelMap:
    return _completed(record, *_columns(voltages, currents), [], is_chosen=False)


def chosen_quantities(record: Record, chosen: Sequence[str | int]) -> dict[int, str]:
    """V or A, by the index of each chosen phase channel."""
    found: dict[int, str] = {}
    for unit, entry in zip("VVVAAA", chosen.split(",") if isinstance(chosen, str) else chosen, strict=False):
        with suppress(ValueError):  # `map_channels` says what is wrong
            found |= dict.fromkeys(_parse_sum(record, str(entry).strip()), unit)
    return found


def _completed(
    record: Record, columns: list[Weights], pairs: dict[str, Weights], residual_entries: list[str], is_chosen: bool
) -> ChannelMap:
    flags = []
    if pairs:
        columns[:3] = _star_voltages(pairs)
        flags.append("line_to_line_voltages")
    if residual_entries:
        voltage, current = _chosen_residuals(record, residual_entries, columns)
    else:
        voltage, current = _found_residual(record, "V", columns[:3]), _found_residual(record, "A", columns[3:])
    if len(columns) == 6 and not _sum(*((1, column) for column in columns[3:])):
        # Nothing can check this residual, so one that was left out of a choice stays out.
        if current := current if residual_entries or not is_chosen else {}:
            third = max(range(3, 6), key=lambda column: len(columns[column]))
            columns[third] = _sum((1, columns[third]), (1, current))
        else:
            flags.append("two_cts")
    return ChannelMap(tuple(columns), tuple(flags), (voltage, current))


def describe_sum(record: Record, weights: Weights) -> str:
    """Such as "IAW + IAX" or "VAB/3 - VCA/3"."""
    terms = []
    for index, weight in weights.items():
        name = record.channels[index].name or str(index + 1)
        if abs(weight) != 1:
            name = f"{abs(weight):g} {name}" if weight == round(weight) else f"{abs(3 * weight):.0f}/3 {name}"
        terms.append(f"{'-' if weight < 0 else '+'} {name}")
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms))


def _sum(*terms: tuple[float, Weights]) -> Weights:
    total: Weights = {}
    for factor, weights in terms:
        for index, weight in weights.items():
            total[index] = total.get(index, 0.0) + factor * weight
    return {index: weight for index, weight in total.items() if abs(weight) > 1e-9}


def _star_voltages(pairs: dict[str, Weights]) -> list[Weights]:
    """Voltages to the centre of the triangle: those to earth, less their zero sequence."""
    sides = {name: pairs.get(name) or _sum((-1, pairs.get(name[::-1], {}))) for name in ("AB", "BC", "CA")}
    closing = _sum(*((-1, side) for side in sides.values()))
    ab, bc, ca = (side or closing for side in sides.values())
    return [_sum((1 / 3, leaving), (-1 / 3, arriving)) for leaving, arriving in ((ab, ca), (bc, ab), (ca, bc))]


def _found(record: Record, wants_currents: bool | None) -> tuple[list[Weights], dict[str, Weights]]:
    voltages = [phases for phases in likely_sets(record, "V") if phases.is_whole]
    currents = [] if wants_currents is False else likely_sets(record, "A")
    problems = [_several(record, unit, sets) for unit, sets in (("V", voltages), ("A", currents)) if len(sets) > 1]
    if not voltages:
        problems.append("has no three phase voltages that can be told by name, phase and unit")
    has_amperes = any(quantity(channel) == "A" for channel in record.channels)
    if not currents and (wants_currents or (wants_currents is None and has_amperes)):
        problems.append("has no phase currents that can be told by name, phase and unit")
    if problems:
        odd = [c for c in record.channels if not quantity(c) and quantity(replace(c, unit=""))]
        hint = f" {odd[0].name} is in {odd[0].unit}: {_HOW_TO_SCALE}" if odd and not (voltages and currents) else ""
        raise RecordError(record.path, f"{'; '.join(problems)}. To choose, {HOW_TO_CHOOSE}.{hint}")
    return _columns(voltages[0], currents[0] if currents else None)


def _columns(voltages: PhaseSet, currents: PhaseSet | None) -> tuple[list[Weights], dict[str, Weights]]:
    by_phase = {phase: {index: 1.0} for phase, index in voltages.members.items()}
    columns = [by_phase.get(phase, {}) for phase in "ABC"] + (_currents(currents) if currents else [])
    return columns, by_phase if voltages.is_line_to_line else {}


def likely_sets(record: Record, unit: str, prefers_plain: bool = True) -> list[PhaseSet]:
    sets = phase_sets(record.channels, unit)

    def alternates(phases: PhaseSet) -> bool:
        """Relays record RMS values under much the same names as the waves."""
        waves = [record.channels[index].values for index in phases.members.values()]
        return any((wave < 0).any() for wave in waves)

    def is_plain(phases: PhaseSet) -> bool:
        return prefers_plain and all(has_plain_name(record.channels[index]) for index in phases.members.values())

    for is_better in (alternates, lambda phases: not phases.is_line_to_line, is_plain):
        sets = list(filter(is_better, sets)) or sets
    return sets


def _several(record: Record, unit: str, sets: list[PhaseSet]) -> str:
    listed = [
        ",".join(str(index + 1) for index in phases.members.values())
        + f" ({', '.join(record.channels[index].name for index in phases.members.values())})"
        for phases in sets[:_MOST_LISTED]
    ]
    return f"has {len(sets)} sets of {_KINDS[unit]}: {' or '.join(listed)}"


def _currents(phases: PhaseSet) -> list[Weights]:
    """With two CTs, the third current is minus their sum, until a residual is added."""
    third = dict.fromkeys(phases.members.values(), -1.0)
    return [{phases.members[phase]: 1.0} if phase in phases.members else third for phase in "ABC"]


def _found_residual(record: Record, unit: str, phases: list[Weights]) -> Weights:
    """Of the channels named as a residual, the one most like the sum of `phases`. Without a sum, the only one."""
    total, used = _sum(*((1, phase) for phase in phases)), {index for phase in phases for index in phase}
    named = [
        index
        for index, channel in enumerate(record.channels)
        if index not in used and is_residual(channel, unit) and (channel.values < 0).any()
    ]
    # No one channel is the residual of two breakers' CTs.
    if not phases or not named or len(total) > 3 or (len(named) > 1 and not total):
        return {}

    def wave(weights: Weights) -> Array:
        values = np.nan_to_num(sum(weight * record.channels[index].values for index, weight in weights.items()))
        return np.asarray((values - values.mean()) / (values.std() + 1e-30))

    if len(named) > 1:
        summed = wave(total)
        named.sort(key=lambda index: -abs(summed @ wave({index: 1.0})))
    # Where all the phases were turned round by choice, their residual turns with them.
    sign = max((weight for phase in phases if len(phase) == 1 for weight in phase.values()), default=1.0)
    return {named[0]: sign * (3 if unit == "V" and is_zero_sequence_voltage(record.channels[named[0]]) else 1)}


def _split(record: Record, chosen: Sequence[str | int], wants_currents: bool | None) -> tuple[list[str], list[str]]:
    """The entries for the phases, and those for the residuals."""
    entries = [str(entry).strip() for entry in (chosen.split(",") if isinstance(chosen, str) else chosen)]
    if len(entries) not in ((6, 7, 8) if wants_currents else (3, 4, 6, 7, 8)):
        raise RecordError(record.path, f"{len(entries)} channels were chosen: {HOW_TO_CHOOSE}")
    count = 6 if len(entries) >= 6 else 3
    return entries[:count], entries[count:]


def _chosen_residuals(record: Record, entries: list[str], phases: list[Weights]) -> tuple[Weights, Weights]:
    """VN and then IN. One alone is told by its unit, and "none" leaves one out."""
    found: dict[str, Weights] = {}
    for place, entry in enumerate(entries):
        if entry.lower() == "none":
            continue
        role = RESIDUALS[place if len(entries) == 2 else int(len(phases) == 6)]
        try:
            weights = _parse_sum(record, entry)
            first = record.channels[next(iter(weights))]
            if len(entries) == 1 and quantity(first):
                role = RESIDUALS[quantity(first) == "A"]
            if weights in phases:
                raise ValueError(f"{entry!r} is chosen as a phase too")
            scale = 3 if role == "VN" and is_zero_sequence_voltage(first) else 1
            found[role] = _sum((scale, _checked_units(record, role, weights)))
        except ValueError as cause:
            raise RecordError(record.path, f"{role}: {cause}") from None
    return found.get("VN", {}), found.get("IN", {}) if len(phases) == 6 else {}


def _chosen(
    record: Record, entries: list[str], wants_currents: bool | None
) -> tuple[list[Weights], dict[str, Weights]]:
    columns: list[Weights] = []
    problems = []
    for role, entry in zip(CHANNELS, entries[:3] if wants_currents is False else entries, strict=False):
        try:
            columns.append(_checked_units(record, role, _parse_sum(record, entry)))
        except ValueError as cause:
            problems.append(f"{role}: {cause}")
    uses = Counter(index for column in columns if len(column) == 1 for index in column)
    problems += [f"channel {index + 1} is chosen {count} times" for index, count in uses.items() if count > 1]
    if problems:
        raise RecordError(record.path, problems)
    return columns, _chosen_pairs(record, columns[:3])


def _chosen_pairs(record: Record, voltages: list[Weights]) -> dict[str, Weights]:
    """If the chosen voltages are line to line by their names, they stand for AB, BC and CA in that order."""
    used = sorted({index for column in voltages for index in column})
    sets = phase_sets([record.channels[index] for index in used], "V")
    if not sets or not sets[0].is_line_to_line:
        return {}
    return dict(zip(("AB", "BC", "CA"), voltages, strict=True))


def _parse_sum(record: Record, entry: str) -> Weights:
    """Names may hold signs themselves, as "F1-IA" does, so the longest run of parts that names a channel wins."""
    if (index := _index(record, entry)) is not None:
        return {index: 1.0}
    parts = re.split(r"([+-])", entry if entry.startswith(("+", "-")) else f"+{entry}", maxsplit=_MOST_SIGNS)[1:]
    terms = []
    while parts:
        for end in range(len(parts), 1, -2):
            if (index := _index(record, "".join(parts[1:end]))) is not None:
                terms.append((-1.0 if parts[0] == "-" else 1.0, {index: 1.0}))
                parts = parts[end:]
                break
        else:
            count = len(record.channels)
            raise ValueError(f"{entry!r} is not among the {count} analog channels, which `faultpin inspect` lists")
    if not _sum(*terms):
        raise ValueError(f"{entry!r} adds up to nothing")
    return _sum(*terms)


def _index(record: Record, word: str) -> int | None:
    word = " ".join(word.split())
    if word.isdecimal() and len(word) < 8:
        return int(word) - 1 if 1 <= int(word) <= len(record.channels) else None
    names = [" ".join(channel.name.split()) for channel in record.channels]
    matches = [index for index, name in enumerate(names) if name == word]
    matches = matches or [index for index, name in enumerate(names) if name.casefold() == word.casefold()]
    if word and len(matches) > 1:
        raise ValueError(f"{word!r} names channels {', '.join(str(k + 1) for k in matches)}: give its number")
    return matches[0] if word and matches else None


def _checked_units(record: Record, role: str, weights: Weights) -> Weights:
    allowed = {"", "none", "-", "v" if role.startswith("V") else "a"}
    if not any(channel.unit == "A" for channel in record.channels) and record.frequency_hz is None:
        allowed.add("v")  # a scope calls every input volts
    for index in weights:
        channel = record.channels[index]
        if channel.unit.lower() not in allowed:
            wanted = "volts" if role.startswith("V") else "amperes"
            hint = "" if channel.unit in ("V", "A") else f". If it is the right one, {_HOW_TO_SCALE}"
            raise ValueError(
                f"channel {index + 1} ({channel.name}) is in {channel.unit}, not in primary {wanted}{hint}"
            )
    return weights
