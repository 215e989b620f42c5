"""Finds the three-phase sets among a record's channels, from their names, phase fields and units."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from faultpin._records.record import Channel

_LATIN = str.maketrans("АВБС", "ABBC")  # typed in Cyrillic, they look the same
_NOT_A_WAVE = re.compile(r"RMS|(?<![A-Z])(?:MAG|ANG|DIFF|BIAS|THD)|MEM|(?<![A-Z])[VUI]?DC(?![A-Z])")
_VOLTAGE_NAME = re.compile(
    r"VOLT|(?<!IN)TENS|SPANNUNG|НАПР|电压|(?<![A-Z])[VU](?:[ _]?L?[ABCRSTY123]){1,2}[NGEWXYZ]?(?![A-Z])"
)
_CURRENT_NAME = re.compile(
    r"CURR|CORR|COURANT|INTENSI|STROM|ТОК|电流|(?<![A-Z])I[ _]?L?[ABCRSTY123NGE0][WXYZ]?(?![A-Z])"
)
_RESIDUAL = {
    "A": re.compile(r"(?<![A-Z])I[ _]?(?:N|G|EE?|RES|RSD|SEF|[0O](?!\d))[WXYZ]?(?![A-Z])|3I[0O]|RESIDUAL|NEUTR"),
    "V": re.compile(r"(?<![A-Z])[VU][ _]?(?:N[EG]?|EN?|RES|RSD|[0O](?!\d))(?![A-Z])|RESIDUAL|NEUTR|OPEN.DELTA"),
}
_ZERO_SEQUENCE_VOLTAGE = re.compile(r"(?<![A-Z3])(?<!3[ _*X])[VU][ _]?[0O](?![A-Z\d])")
_PLAIN_NAME = re.compile(r"[VUI][ _]?L?[ABC123]N?(?:\(\w+\))?")
_ALPHABETS = ("ABC", "123", "RST", "RYB", "RWB", "UVW", "ABV")
_RARE_ALPHABETS = ("RWB", "UVW", "ABV")
"""Two of their letters are too easily met with by chance."""
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_FIRST_LETTER = re.compile(r"(?:([VU])|I)(?:(?![A-Z]{3})|.*[ABC]$)")
_FIELD_PREFIX = re.compile(r"^(?:PHASE|PH|[VUI])?[ _]?L?|(?<=.)[-_ ]?[NGE]$|[-_ L]")
_Reader = Callable[[Channel, int], Iterator[tuple[int, str, str]]]


@dataclass(frozen=True)
class PhaseSet:
    """Channel indices by phase: A, B and C, or pairs such as AB for line-to-line voltages."""

    members: dict[str, int]

    @property
    def is_line_to_line(self) -> bool:
        return any(len(phase) == 2 for phase in self.members)

    @property
    def is_whole(self) -> bool:
        """Two line-to-line voltages give the third."""
        return len(self.members) == 3 or self.is_line_to_line


def quantity(channel: Channel) -> str | None:
    """V or A, by the unit, or by the name where there is no unit."""
    if channel.unit.lower() not in ("", "none", "-"):
        return channel.unit if channel.unit in ("V", "A") else None
    name = _folded(channel.name)
    by_phase = "V" if _VOLTAGE_NAME.search(name) else "A" if _CURRENT_NAME.search(name) else None
    units = [unit for unit, pattern in _RESIDUAL.items() if pattern.search(name)]
    letter = _FIRST_LETTER.match(name)  # V_bus_a, Is_a
    return by_phase or (units[0] if len(units) == 1 else None) or (letter and ("V" if letter[1] else "A"))


def has_plain_name(channel: Channel) -> bool:
    """IA, but not IAW or IAX: a relay that records all three protects with the first."""
    return bool(_PLAIN_NAME.fullmatch(_folded(channel.name)))


def is_residual(channel: Channel, unit: str) -> bool:
    name = _folded(channel.name)
    is_named = bool(_RESIDUAL[unit].search(name)) or channel.phase.upper() in ("N", "G")
    return is_named and quantity(channel) == unit and not _NOT_A_WAVE.search(name)


def is_phase_wave(channel: Channel, unit: str) -> bool:
    """Whether nothing says that it is not."""
    is_other = is_residual(channel, unit) or _NOT_A_WAVE.search(_folded(channel.name))
    return quantity(channel) == unit and not is_other


def is_zero_sequence_voltage(channel: Channel) -> bool:
    """U0, but not 3U0. The same does not hold for currents: most relays that record an I0 mean the whole residual."""
    return bool(_ZERO_SEQUENCE_VOLTAGE.search(_folded(channel.name)))


def phase_sets(channels: Sequence[Channel], unit: str) -> list[PhaseSet]:
    """Every set of three phases, in the record's order. If there is none, every set of two."""
    free = {
        index: channel
        for index, channel in enumerate(channels)
        if quantity(channel) == unit and not _NOT_A_WAVE.search(_folded(channel.name))
    }
    for size, readings in ((3, _readings), (2, _readings), (3, _loose_readings)):
        found: list[PhaseSet] = []
        taken: set[int] = set()
        for members in _groups(free, unit, size, readings):
            if len(members) == size and not taken & set(members.values()):
                taken |= set(members.values())
                found.append(PhaseSet(dict(sorted(members.items()))))
        if found:
            return sorted(found, key=lambda phases: min(phases.members.values()))
    return []


def _folded(text: str) -> str:
    """In capitals, with the words of "IaLine" parted."""
    return _NEW_WORD.sub(" ", text).upper().translate(_LATIN).strip()


def _groups(channels: dict[int, Channel], unit: str, size: int, readings: _Reader) -> Iterator[dict[str, int]]:
    """Channels whose names differ only in the phase, by the surest convention first; then by phase field alone."""
    groups: dict[tuple[int, str], list[dict[str, int]]] = defaultdict(list)
    for index, channel in channels.items():
        for rank, label, phase in readings(channel, size):
            if len(phase) == 2 and (unit == "A" or phase[0] == phase[1]):
                continue
            same = groups[rank, f"{len(phase)}{label}"]
            # Where names repeat, each repeat of a phase begins another set.
            if not same or phase in same[-1] or phase[::-1] in same[-1]:
                same.append({})
            same[-1][phase] = index
    for key in sorted(groups, key=lambda key: key[0]):
        yield from groups[key]


def _readings(channel: Channel, size: int) -> Iterator[tuple[int, str, str]]:
    """Each way to read a phase from a channel: how doubtful it is, the rest of the name, and the phase."""
    name, stated = _folded(channel.name), _stated_phase(channel)
    for rank, (alphabet, pattern) in enumerate(_PATTERNS):
        for match in pattern.finditer(name):
            phase = "".join("ABC"[alphabet.index(mark)] for mark in match.groups() if mark)
            # I1 and I2 without an I3 are sequence currents.
            is_sequence = size == 2 and alphabet == "123" and len(phase) == 1 and "L" not in match[0]
            contradicts = channel.phase.upper() in ("A", "B", "C") and stated not in phase
            if not is_sequence and not contradicts and (size == 3 or alphabet not in _RARE_ALPHABETS):
                yield rank, f"{name[: match.start()]}*{name[match.end() :]}", phase
                if rank == 0 and size == 3 and not stated:  # F1-IA, F2-IB, F3-IC
                    yield len(_PATTERNS), "", phase
    if stated and not (size == 2 and channel.phase.isdigit()):
        yield len(_PATTERNS), "", stated


def _loose_readings(channel: Channel, size: int) -> Iterator[tuple[int, str, str]]:
    """Any letter may be the phase, as in BUSA. ATP names a branch by both its nodes: BUSA-LINEA."""
    name = _folded(channel.name)
    for match in re.finditer("[ABC]", name):
        yield 0, f"{name[: match.start()]}*{name[match.end() :]}", match[0]
    for phase in set(re.findall(r"[ABC]\b", name)):
        yield 1, re.sub(rf"{phase}\b", "*", name), phase


def _stated_phase(channel: Channel) -> str:
    marks = _FIELD_PREFIX.sub("", _folded(channel.phase))
    alphabet = next((letters for letters in _ALPHABETS if set(marks) <= set(letters)), None)
    return "".join("ABC"[alphabet.index(mark)] for mark in marks) if alphabet and len(marks) <= 2 else ""


def _patterns() -> Iterator[tuple[str, re.Pattern[str]]]:
    for alphabet in _ALPHABETS:
        phases = rf"L?([{alphabet}])(?:[-_]?L?([{alphabet}]))?"
        end = r"(?!\d)" if alphabet == "123" else ""
        yield alphabet, re.compile(rf"(?<![A-Z])[VUI][ _]?{phases}{end}(?=[A-Z]?(?![A-Z]))")  # VA, UL1, IAW, VAB
        if alphabet == "123":
            yield alphabet, re.compile(rf"(?<![A-Z])(?:(?=L)|(?:PHASE|VOLTAGE|CURRENT) ?){phases}(?![A-Z\d])")
        else:
            yield alphabet, re.compile(rf"(?:(?<![A-Z])|PHASE|PH|VOLTAGE|CURRENT){phases}N?(?![A-Z])")  # Phase A volts


_PATTERNS = tuple(_patterns())
