"""From the port's bytes to blocks of primary volts and amperes, with every break in them marked."""

from dataclasses import dataclass

import numpy as np

from faultpin._link.batch import INPUTS, Batch, LinkCounters
from faultpin._link.frames import COUNTER_MODULUS, FrameDecoder
from faultpin._link.lines import LONGEST_LINE_BYTES, LineDecoder, find_lines
from faultpin._phases import Array
from faultpin._samples.waveforms import without_currents
from faultpin._settings import SerialSettings

_LONGEST_BRIDGED_GAP_S = 0.02
"""About a cycle. The trigger keeps its footing over that many missing rows."""


@dataclass(frozen=True, eq=False)
class Block:
    values: Array
    """As `Waveforms.columns`. No rows: the ADC has stopped."""
    rate_hz: float
    continues: bool
    """Whether the first row directly follows the last row of the block before."""


class StreamDecoder:
    """Decodes frames or text lines, whichever arrive. A short gap is filled with NaN; any other break is marked."""

    def __init__(self, settings: SerialSettings) -> None:
        self.counters = LinkCounters()
        self._settings = settings
        self._scales = (
            *(settings.volts_per_count or (None,) * 3),
            *(settings.amps_per_count or (None,) * 3),
            settings.vn_volts_per_count,
            settings.in_amps_per_count,
        )
        self._decoder: FrameDecoder | LineDecoder = FrameDecoder(self.counters)
        self._undecoded = b"\n"
        self._last: Batch | None = None
        self._interrupted = False

    def feed(self, data: bytes) -> list[Block]:
        batches = self._decoder.feed(data)
        if batches:
            self._undecoded = b""
        else:
            batches = self._try_other_encoding(data)
        return [self._block(batch) for batch in batches]

    def finish(self) -> list[Block]:
        """Call when the port falls silent or fails. Gives what was held back, and an empty block to mark the end."""
        blocks = [self._block(batch) for batch in self._decoder.feed(b"", final=True)]
        self._decoder = FrameDecoder(self.counters)
        self._undecoded = b"\n"
        self._interrupted = True
        if self._last is not None:
            blocks.append(Block(self._last.counts[:0], self._rate_hz(self._last), continues=False))
        return blocks

    def _try_other_encoding(self, data: bytes) -> list[Batch]:
        seen = self._undecoded + data
        self._undecoded = seen[-8 * LONGEST_LINE_BYTES :]
        decoder: FrameDecoder | LineDecoder
        if found := find_lines(seen):
            start, width = found
            decoder, seen = LineDecoder(self.counters, width), seen[start:]
        elif isinstance(self._decoder, LineDecoder) and FrameDecoder(LinkCounters()).feed(seen):
            decoder = FrameDecoder(self.counters)
        else:
            return []
        self._decoder, self._undecoded, self._interrupted = decoder, b"", True
        return decoder.feed(seen)

    def _rate_hz(self, batch: Batch) -> float:
        return self._settings.rate_hz or batch.rate_hz

    def _block(self, batch: Batch) -> Block:
        rate_hz = self._rate_hz(batch)
        scales = [self._scales[k] or stated for k, stated in zip(batch.inputs, batch.scales, strict=True)]
        values = _laid_out(batch.counts * scales, batch.inputs)
        missing = self._rows_missing_before(batch)
        continues = missing is not None and missing <= _LONGEST_BRIDGED_GAP_S * rate_hz and not self._interrupted
        if missing and continues:
            values = np.vstack([np.full((missing, values.shape[1]), np.nan), values])
        self._last, self._interrupted = batch, not len(batch.counts)
        if not len(batch.counts):
            return Block(values[:0], rate_hz, continues=False)
        return Block(values, rate_hz, continues)

    def _rows_missing_before(self, batch: Batch) -> int | None:
        """Counts the gap or restart, if there is one. None where the batch begins a new run."""
        last = self._last
        if last is None:
            return None
        missing = (batch.counter - last.counter - len(last.counts)) % COUNTER_MODULUS
        same_adc = (batch.boot, batch.rate_hz, batch.inputs) == (last.boot, last.rate_hz, last.inputs)
        if not same_adc or missing >= COUNTER_MODULUS // 2:
            self.counters.restarts += 1
            return None
        if missing:
            self.counters.gaps += 1
            self.counters.lost_samples += missing
        return missing


def _laid_out(values: Array, inputs: tuple[int, ...]) -> Array:
    """As `Waveforms.columns`. With two CTs, the third current is IN less the others."""
    if len(inputs) == inputs[-1] + 1 and len(inputs) in (3, 6, 8):
        return values
    columns = np.full((len(values), len(INPUTS)), np.nan)
    columns[:, inputs] = values
    absent = [k for k in (3, 4, 5) if k not in inputs]
    if len(absent) == 1:
        columns[:, absent[0]] = columns[:, -1] - columns[:, [k for k in (3, 4, 5) if k in inputs]].sum(axis=1)
    return without_currents(columns) if len(absent) == 3 else columns
