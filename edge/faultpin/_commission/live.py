"""Listens to the ADC for long enough to check it."""

import time
from datetime import UTC, datetime

import numpy as np

from faultpin._commission.findings import CheckResult
from faultpin._link.batch import LinkCounters
from faultpin._link.port import Port, PortError
from faultpin._link.stream import Block, StreamDecoder
from faultpin._samples.waveforms import Waveforms
from faultpin._settings import SerialSettings

_WANTED_S = 1.0
_LEAST_S = 0.1
PATIENCE_S = 5.0


def listen(port_path: str, settings: SerialSettings, frequency_hz: float) -> tuple[Waveforms, LinkCounters]:
    """The longest unbroken run of samples, of about a second. Raises `PortError` if none comes."""
    decoder = StreamDecoder(settings)
    runs: list[list[Block]] = []
    received_bytes = 0
    deadline = time.monotonic() + PATIENCE_S
    with Port(port_path, settings.baud) as port:
        while sum(map(_duration_s, runs)) < _WANTED_S and (left_s := deadline - time.monotonic()) > 0:
            data = port.read(left_s)
            received_bytes += len(data)
            for block in decoder.feed(data):
                if not (runs and block.continues):
                    runs.append([])
                runs[-1].append(block)
    longest = max(runs, key=_duration_s, default=[])
    if _duration_s(longest) < _LEAST_S:
        raise PortError(port_path, _why_nothing(received_bytes, decoder.counters, settings.baud))
    values = np.vstack([block.values for block in longest])
    return Waveforms.of_columns(values, longest[0].rate_hz, frequency_hz, datetime.now(UTC)), decoder.counters


def check_link(counters: LinkCounters, checked: CheckResult) -> None:
    # One break is usual: what the port held from before it was opened does not join what follows.
    if counters.gaps + counters.restarts > 1:
        checked.add(
            "bad_link",
            f"In {counters.frames} frames there were {counters.gaps} gaps and {counters.restarts} restarts of the ADC.",
            "Check the cable and the ADC's supply, and that the baud rate can carry the samples.",
        )


def _duration_s(run: list[Block]) -> float:
    return sum(len(block.values) / block.rate_hz for block in run)


def _why_nothing(received_bytes: int, counters: LinkCounters, baud: int) -> str:
    if not received_bytes:
        return f"sent nothing in {PATIENCE_S:g} s: is the ADC running?"
    if not counters.frames:
        return f"sent {received_bytes} bytes, but no samples that this release can decode: is the ADC at {baud} baud?"
    return (
        f"sent no {_LEAST_S:g} s of unbroken samples: {counters.bad_frames} frames were bad, with {counters.gaps} gaps"
    )
