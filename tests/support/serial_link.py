from datetime import UTC, datetime

import numpy as np

from faultpin._link.stream import StreamDecoder
from faultpin._samples.waveforms import Waveforms
from faultpin._settings import SerialSettings

START = datetime(2026, 3, 1, 12, tzinfo=UTC)


def steady(seconds=0.2, *, volts=8000.0, amps=400.0, rate_hz=1500.0, frequency_hz=60.0, actual_hz=None):
    """Balanced RMS volts and amperes. With `amps=None`, a voltage-only meter."""
    angles = 2 * np.pi * (actual_hz or frequency_hz) * np.arange(round(seconds * rate_hz))[:, None] / rate_hz
    waves = np.sqrt(2) * np.sin(angles - 2 * np.pi / 3 * np.arange(3))
    values = volts * waves if amps is None else np.hstack([volts * waves, amps * waves])
    return Waveforms(values, rate_hz, frequency_hz, START)


def decode(*chunks, **settings):
    """The blocks that hold samples, and the counters."""
    decoder = StreamDecoder(SerialSettings(**settings))
    blocks = [block for chunk in chunks for block in decoder.feed(chunk)] + decoder.finish()
    return [block for block in blocks if len(block.values)], decoder.counters


def joined(blocks):
    return np.vstack([block.values for block in blocks])


def breaks(blocks):
    return sum(not block.continues for block in blocks[1:])
