"""Which circuit of a record is the meter's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from faultpin._errors import RecordError
from faultpin._records.channel_map import describe_sum, map_channels
from faultpin._records.circuits import Circuit, find_circuits, words_of
from faultpin._records.ratios import Ratios, in_primary, unscaled
from faultpin._records.record import Record
from faultpin._records.select import mapped_waveforms
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import Meter

_SAYS_NOTHING = {("line",), ("near",), ("far",), ("local",), ("remote",), ("head",), ("feeder",), ("bus",)}


@dataclass(frozen=True, eq=False)
class Choice:
    record: Record
    """With any ratios applied."""
    circuit: Circuit
    rivals: tuple[Circuit, ...] = ()
    """The record's other circuits, where nothing says which is the meter's."""
    flags: tuple[str, ...] = ()

    def waveforms(self, frequency_hz: float | None) -> Waveforms:
        waveforms = mapped_waveforms(self.record, self.circuit.channel_map, frequency_hz)
        return replace(waveforms, flags=waveforms.flags + self.flags)

    @property
    def others(self) -> Sequence[Circuit]:
        """Every other circuit of the record."""
        own = self.circuit.current_channels
        return self.rivals or [
            other for other in find_circuits(self.record) if own and not other.current_channels & own
        ]

    def turned_to(self, circuit: Circuit) -> "Choice":
        rivals = (other for other in (self.circuit, *self.rivals) if other is not circuit)
        return replace(self, circuit=circuit, rivals=tuple(rivals))


def choose(
    record: Record, meter: Meter | None, channels: Sequence[str | int] | None = None, ratios: Ratios | None = None
) -> Choice:
    """The chosen channels, else the only circuit, else the one named as the meter or its line, else the likeliest.

    Raises `RecordError`.
    """
    record = in_primary(record, meter, channels, ratios)
    is_settled = bool(channels or (meter and (meter.channels or not meter.line)))
    circuits = [] if is_settled else find_circuits(record)
    if not circuits and meter is None and not channels and (circuits := find_circuits(plain := unscaled(record))):
        return Choice(plain, circuits[0], tuple(circuits[1:]), ("not_primary",))
    if not circuits:
        channel_map = map_channels(record, meter, channels)
        return Choice(record, Circuit(", ".join(describe_sum(record, c) for c in channel_map.columns[3:]), channel_map))
    if meter and len(circuits) > 1 and (own := _own(record, meter, circuits)):
        return Choice(record, own)
    flags = ("circuit_assumed",) if meter and len(circuits) > 1 else ()
    return Choice(record, circuits[0], tuple(circuits[1:]), flags)


def _own(record: Record, meter: Meter, circuits: list[Circuit]) -> Circuit | None:
    """The one whose name holds the line's or the meter's, or else a plain IA, IB and IC."""
    for name in (meter.line or "", meter.name):
        words = words_of(name)
        if words in _SAYS_NOTHING or not any(word.isalpha() for word in words):
            continue
        named = [c for c in circuits if f" {' '.join(words)} " in f" {' '.join(words_of(c.name))} "]
        if len(named) == 1:
            return named[0]
    try:
        currents = Circuit("", map_channels(record, meter)).current_channels
    except RecordError:
        return None
    return next((circuit for circuit in circuits if circuit.current_channels == currents), None)
