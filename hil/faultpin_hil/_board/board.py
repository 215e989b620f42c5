"""The whole emulated board: signals in primary volts and amperes go in, and the firmware's frames come out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction

import numpy as np

from faultpin._link.batch import INPUTS
from faultpin._phases import Array
from faultpin._samples import board_filter
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Waveforms
from faultpin_hil._board.emulator import BoardRun, Emulator, ImageError, Trouble
from faultpin_hil._board.image import COUNTS_IN_RANGE, BuildSettings, build_image
from faultpin_hil._simulator.instruments import FULL_SCALE_COUNTS

_PROBE_ROWS = 45
_NOISE_COUNTS = 0.7
"""The converter's own, at a signal-to-noise ratio of 90 dB."""
_RECORD_HEADROOM = 1.3
_LEAST_RANGE = 1e-3


@dataclass(frozen=True, eq=False)
class Board:
    """An image in the emulator, with its settings as its own frames and its timer show them."""

    emulator: Emulator
    image: bytes
    conversion_hz: int
    per_code: Array
    """For each of INPUTS, the primary volts or amperes at the ladder's output for one code. 0 where it is not sent."""

    @classmethod
    def flashed(cls, emulator: Emulator, image: bytes) -> "Board":
        probe = emulator.run(image, np.ones((_PROBE_ROWS, len(INPUTS))), DEFAULT_RATE_HZ)
        if not (batches := probe.batches):
            raise ImageError("the image sends no frames")
        per_count = np.zeros(len(INPUTS))
        per_count[list(batches[0].inputs)] = batches[0].scales
        conversion_hz = round(1 / np.median(np.diff(probe.conversion_times_s)))
        # The simulator's filters pass direct current whole, but the converter's input loads the ladder.
        return cls(emulator, image, conversion_hz, per_count * board_filter.ladder_denominator()[0])

    @classmethod
    def built(cls, emulator: Emulator, ranges: Sequence[float]) -> "Board":
        return cls.flashed(emulator, build_image(BuildSettings(tuple(ranges))))

    @property
    def clipping_levels(self) -> Array:
        return np.abs(self.per_code) * FULL_SCALE_COUNTS

    def run(self, behind_ladder: Waveforms, seed: int = 0) -> BoardRun:
        """Of waveforms at `conversion_hz`. Where one has a missing sample, the converter does not answer."""
        signals, rng = _every_input(behind_ladder), np.random.default_rng(seed)
        codes = np.divide(signals, self.per_code, out=np.zeros(signals.shape), where=self.per_code != 0)
        gaps = np.flatnonzero(np.diff(np.isnan(codes).any(axis=1), prepend=False, append=False)).reshape(-1, 2)
        troubles = [Trouble("unpowered", *((gap - 0.5) / self.conversion_hz)) for gap in gaps]
        is_in_range = np.abs(codes) < FULL_SCALE_COUNTS - 0.5
        codes = np.rint(np.nan_to_num(codes) + is_in_range * rng.normal(0, _NOISE_COUNTS, codes.shape))
        codes = np.clip(codes, -COUNTS_IN_RANGE, COUNTS_IN_RANGE - 1)
        return self.emulator.run(self.image, codes, self.conversion_hz, troubles, seed)

    def recorded(self, behind_ladder: Waveforms, seed: int = 0) -> Waveforms:
        """What a box would store of them, with the rows that were not sent as missing."""
        batches = self.run(behind_ladder, seed).batches
        columns = np.full((batches[-1].counter + len(batches[-1].counts), len(INPUTS)), np.nan)
        for batch in batches:
            columns[batch.counter : batch.counter + len(batch.counts), batch.inputs] = batch.counts * batch.scales
        phases = behind_ladder.values.shape[1]
        return replace(
            behind_ladder,
            values=columns[:, :phases].copy(),
            residuals=columns[:, 6:] if self.per_code[6:].any() else None,
            rate_hz=DEFAULT_RATE_HZ,
            start=behind_ladder.start - timedelta(seconds=board_filter.ONSET_S),
        )


def ranges_for(record: Waveforms) -> tuple[float, ...]:
    """Those that hold it, with room for the crests between its samples."""
    peaks = {name: np.abs(wave).max(initial=0, where=np.isfinite(wave)) for name, wave in record.by_name.items()}
    for kind in ("V", "I"):
        phases = [name for name in peaks if name.startswith(kind) and name[1] != "N"]
        peaks |= dict.fromkeys(phases, max((peaks[name] for name in phases), default=0))
    return tuple(max(_RECORD_HEADROOM * peaks[name], _LEAST_RANGE) if name in peaks else 0.0 for name in INPUTS)


def through_ladder(record: Waveforms, conversion_hz: int) -> Waveforms:
    """A record as the converter would see it, were it played into the board from a test set."""
    from scipy import signal  # slow to import, and every command's module is imported for --help

    ratio = Fraction(conversion_hz / record.rate_hz).limit_denominator(1000)
    is_missing = ~np.isfinite(record.columns)
    known = np.where(is_missing, 0, record.columns)
    fast = signal.resample_poly(known, ratio.numerator, ratio.denominator, padtype="edge")
    denominator = board_filter.ladder_denominator()
    fast = signal.lfilter(*signal.bilinear(denominator[:1], denominator[::-1], conversion_hz), fast, axis=0)
    # The interpolation rings for a few rows around a gap.
    is_spoiled = signal.convolve(is_missing, np.ones((9, 1)), "same", "direct") > 0
    fast[is_spoiled[np.arange(len(fast)) * ratio.denominator // ratio.numerator]] = np.nan
    return replace(record.with_columns(fast), rate_hz=conversion_hz)


def _every_input(waveforms: Waveforms) -> Array:
    """A residual that was not measured by itself is the sum of its phases, and an absent current is 0."""
    named, zero = waveforms.by_name, np.zeros(len(waveforms.values))
    phases = np.column_stack([named.get(name, zero) for name in INPUTS[:6]])
    sums = {"VN": phases[:, :3].sum(axis=1), "IN": phases[:, 3:].sum(axis=1)}
    return np.column_stack([phases, *(named.get(name, summed) for name, summed in sums.items())])
