"""Decides which channels of a record make VA VB VC IA IB IC."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from faultpin._errors import RecordError
from faultpin._records.naming import PhaseSet, has_plain_name, is_residual, phase_sets, quantity
from faultpin._records.record import Record
from faultpin._samples.waveforms import CHANNELS
from faultpin._site.model import Meter

Weights = dict[int, float]
"""A sum of channels: the weight of each, by its index in the record."""

HOW_TO_CHOOSE = (
    "give --channels, or `channels` in the site file's meter, as names or numbers in the order VA,VB,VC,IA,IB,IC"
)
_KINDS = {"V": "voltages", "A": "currents"}
_MOST_LISTED = 24
_MOST_SIGNS = 32


@dataclass(frozen=True)
class ChannelMap:
    columns: tuple[Weights, ...]
    flags: tuple[str, ...]


def map_channels(record: Record, meter: Meter | None = None, channels: Sequence[str | int] | None = None) -> ChannelMap:
    """By `channels`, else by the meter's own, else by name. Raises `RecordError`, which says how to choose."""
    chosen = channels or (meter and meter.channels)
    wants_currents = None if meter is None else meter.line is not None
    columns, pairs = _chosen(record, chosen, wants_currents) if chosen else _found(record, wants_currents)
    flags = []
    if pairs:
        columns[:3] = _star_voltages(pairs)
        flags.append("line_to_line_voltages")
    if len(columns) == 6 and not _sum(*((1, column) for column in columns[3:])):
        flags.append("two_cts")
    return ChannelMap(tuple(columns), tuple(flags))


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
    voltages = [phases for phases in _likely_sets(record, "V") if phases.is_whole]
    currents = [] if wants_currents is False else _likely_sets(record, "A")
    problems = [_several(record, unit, sets) for unit, sets in (("V", voltages), ("A", currents)) if len(sets) > 1]
    if not voltages:
        problems.append("has no three phase voltages that can be told by name, phase and unit")
    has_amperes = any(quantity(channel) == "A" for channel in record.channels)
    if not currents and (wants_currents or (wants_currents is None and has_amperes)):
        problems.append("has no phase currents that can be told by name, phase and unit")
    if problems:
        raise RecordError(record.path, f"{'; '.join(problems)}. To choose, {HOW_TO_CHOOSE}")
    by_phase = {phase: {index: 1.0} for phase, index in voltages[0].members.items()}
    columns = [by_phase.get(phase, {}) for phase in "ABC"] + (_currents(record, currents[0]) if currents else [])
    return columns, by_phase if voltages[0].is_line_to_line else {}


def _likely_sets(record: Record, unit: str) -> list[PhaseSet]:
    sets = phase_sets(record.channels, unit)

    def alternates(phases: PhaseSet) -> bool:
        """Relays record RMS values under much the same names as the waves."""
        waves = [record.channels[index].values for index in phases.members.values()]
        return any((wave < 0).any() for wave in waves)

    def is_plain(phases: PhaseSet) -> bool:
        return all(has_plain_name(record.channels[index]) for index in phases.members.values())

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


def _currents(record: Record, phases: PhaseSet) -> list[Weights]:
    """With two CTs, the third current is the residual less the other two, or minus their sum."""
    residuals = [index for index, channel in enumerate(record.channels) if is_residual(channel)]
    third = {residuals[0]: 1.0} if len(residuals) == 1 else {}
    third |= dict.fromkeys(phases.members.values(), -1.0)
    return [{phases.members[phase]: 1.0} if phase in phases.members else third for phase in "ABC"]


def _chosen(
    record: Record, chosen: Sequence[str | int], wants_currents: bool | None
) -> tuple[list[Weights], dict[str, Weights]]:
    entries = chosen.split(",") if isinstance(chosen, str) else list(chosen)
    if len(entries) not in ((6,) if wants_currents else (3, 6)):
        raise RecordError(record.path, f"{len(entries)} channels were chosen: {HOW_TO_CHOOSE}")
    columns: list[Weights] = []
    problems = []
    for role, entry in zip(CHANNELS, entries[:3] if wants_currents is False else entries, strict=False):
        try:
            columns.append(_checked_units(record, role, _parse_sum(record, str(entry).strip())))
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
            raise ValueError(f"channel {index + 1} ({channel.name}) is in {channel.unit}, not in primary {wanted}")
    return weights
