"""The circuits of a record: each set of currents, paired with its voltages."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile

from faultpin._records.channel_map import ChannelMap, likely_sets, map_of_sets
from faultpin._records.naming import PhaseSet, has_plain_name, is_phase_wave
from faultpin._records.record import Record
from faultpin._records.three_phase import Levels

MOST_CIRCUITS = 64
_FROM_ELSEWHERE = re.compile(r"(?<![A-Z])REM(?:OTE|\d|\b|_)|对侧|同步", re.IGNORECASE)
"""A differential relay also records what the far end sent it."""
_QUANTITY_WORDS = re.compile(r"(?:[VUI]L?|L|N|K?V|VOLTAGE|CURRENT|PHASE|PH|电压|电流|相)", re.IGNORECASE)
_ALIKE_SAG = 0.8


@dataclass(frozen=True, eq=False)
class Circuit:
    name: str
    channel_map: ChannelMap

    @property
    def current_channels(self) -> set[int]:
        return {index for column in self.channel_map.columns[3:] for index in column}


def find_circuits(record: Record) -> list[Circuit]:
    """The one whose currents rise most comes first. Empty if the record lacks voltages or currents."""
    voltages, voltages_by_order = _sets(record, "V")
    currents, currents_by_order = _sets(record, "A")
    if not voltages or not currents or max(len(voltages), len(currents)) > MOST_CIRCUITS:
        return []
    doubts = ("phases_by_order",) * (voltages_by_order or currents_by_order)
    buses = [(phases, Levels.of(record, phases.members.values())) for phases in voltages]
    buses = [bus for bus in buses if bus[1].is_three_phase] or buses
    found = []
    for phases, name in zip(currents, _names(record, currents), strict=True):
        levels = Levels.of(record, phases.members.values())
        bus, bus_levels = _voltages_of(record, phases, levels, buses)
        channel_map = map_of_sets(record, bus, phases)
        circuit = Circuit(name, replace(channel_map, doubts=doubts))
        found.append((levels.rise * bus_levels.rms.max(), circuit))
    return [circuit for _, circuit in sorted(found, key=lambda pair: -pair[0])]


def words_of(text: str) -> tuple[str, ...]:
    """Without those that only say voltage, current or phase."""
    words = re.findall(r"\d+|[^\W\d_]+", text.casefold())
    return tuple(word for word in words if not _QUANTITY_WORDS.fullmatch(word))


def _sets(record: Record, unit: str) -> tuple[list[PhaseSet], bool]:
    """And whether only their order in the file tells the phases."""
    sets = [phases for phases in likely_sets(record, unit, prefers_plain=False) if unit == "A" or phases.is_whole]
    if not sets:
        return _by_order(record, unit), True

    def names(phases: PhaseSet) -> list[str]:
        return [record.channels[index].name for index in phases.members.values()]

    sets = [phases for phases in sets if not _FROM_ELSEWHERE.search(names(phases)[0])] or sets
    plain = [p for p in sets if all(has_plain_name(record.channels[index]) for index in p.members.values())]
    # Beside a plain IA, a relay's IAW or IAR is one of its parts or its like. "IA feeder 2" is another circuit.
    return [p for p in sets if not plain or p in plain or not re.fullmatch("[A-Za-z]+", names(p)[0])], False


def _by_order(record: Record, unit: str) -> list[PhaseSet]:
    """Three channels in a row that make a three-phase set."""
    free = [index for index, channel in enumerate(record.channels) if is_phase_wave(channel, unit)]
    sets = []
    while len(free) >= 3:
        if free[2] - free[0] == 2 and Levels.of(record, free[:3]).is_three_phase:
            sets.append(PhaseSet(dict(zip("ABC", free, strict=False))))
            free = free[3:]
        else:
            free = free[1:]
    return sets


def _label(record: Record, phases: PhaseSet) -> str:
    """What the channels' names share, less the quantity."""
    names = [record.channels[index].name for index in phases.members.values()]
    start = _shared_start(names)
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
    start = re.sub(r"(?i)(?:(?<![a-z])[VUI][ _]?L?|(?:current|voltage)? ?(?:phase)? ?)$", "", start)
    return " ".join(filter(None, (part.strip(" _-:.") for part in (start, end))))


def _shared_start(names: list[str]) -> str:
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in columns)


def _stated(record: Record, phases: PhaseSet) -> str:
    return record.channels[min(phases.members.values())].circuit


def _names(record: Record, currents: list[PhaseSet]) -> list[str]:
    """By the first of these that tells it from the others: its label, the recorder's word, its channels."""
    choices = []
    for phases in currents:
        indices = list(phases.members.values())
        channels = ", ".join(record.channels[index].name for index in indices)
        numbers = f"channels {', '.join(str(index + 1) for index in indices)}"
        choices.append(list(dict.fromkeys([_label(record, phases), _stated(record, phases), channels, numbers])))
    uses = Counter(name for names in choices for name in names)
    return [next(name for name in names if len(name) > 1 and uses[name] == 1) for names in choices]


def _voltages_of(
    record: Record, currents: PhaseSet, levels: Levels, buses: list[tuple[PhaseSet, Levels]]
) -> tuple[PhaseSet, Levels]:
    """Those of the same name. Else those that sag most while the currents are highest, as a fault's own bus does."""
    for name_of in (_label, _stated):
        words = words_of(name_of(record, currents))
        buses = [bus for bus in buses if words and words_of(name_of(record, bus[0])) == words] or buses
    sags = [bus_levels.change_at(levels.heaviest_cycle) for _, bus_levels in buses]
    buses = [bus for bus, sag in zip(buses, sags, strict=True) if sag >= _ALIKE_SAG * max(sags)]
    own = set(words_of(_label(record, currents)))
    return max(buses, key=lambda bus: len(own.intersection(words_of(_label(record, bus[0])))))
