"""Reads the ADC and hands on captures. It waits for nothing but the port."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from faultpin._link.clock import SampleClock
from faultpin._link.frames import FRAME_FORMAT
from faultpin._link.port import Port, PortError
from faultpin._link.stream import Block, StreamDecoder
from faultpin._samples.waveforms import DEFAULT_RATE_HZ, Capture
from faultpin._service.clock_correction import ClockCorrection
from faultpin._service.triggering import Triggering
from faultpin._settings import SerialSettings

_log = logging.getLogger(__name__)

_BATCH_S = 0.06
"""A pause after each read, since waking up is most of the cost. It delays no alarm: a capture takes longer than this
to fill, and there is no pause while it does."""
_BATCH_BYTES = 1280
"""The pause is cut to what brings this many. A USB adapter holds 4 kB, and the rest is for waking up late."""
_BYTES_A_VALUE = 2
_FIRST_PAUSE_S = 0.005
"""Until samples have shown their rate."""
_POLL_S = 0.25
_SILENCE_S = 1.0
"""Generous, because a stall that is taken for a break blinds the trigger for three cycles."""
_LONGEST_FRAME_BYTES = 1076
_REOPEN_S = 0.25
_RECENT_S = 0.2


class Acquisition:
    def __init__(
        self, settings: SerialSettings, triggering: Triggering, on_capture: Callable[[int, Capture], None]
    ) -> None:
        self.clock = SampleClock()
        self._path, self._baud = settings.port or "", settings.baud
        self._triggering = triggering
        self._correction = ClockCorrection(self.clock, triggering.frequency_hz)
        self._on_capture = on_capture
        self._decoder = StreamDecoder(settings)
        self._woken = threading.Event()
        self._state: tuple[str, str | None] = ("silent", None)
        self._waiting_since_s = self._read_s = self._sampled_s = time.monotonic()
        self._undecoded_bytes = self._newer_frames = 0
        self._recent: deque[Block] = deque()
        self._recent_rows = 0
        self._port: Port | None = None
        # Opened at once, so that the kernel keeps what arrives while the analysis is being warmed up.
        self._open()

    def warm_up(self) -> None:
        """Compiles or loads the trigger."""
        start = datetime.now(UTC)
        self._triggering.feed(Block(np.zeros((1, 6)), DEFAULT_RATE_HZ, continues=False), start)

    def health(self) -> dict[str, Any]:
        state, detail = self._state
        recent = self._recent.copy()
        rate_hz = recent[-1].rate_hz if recent else None
        return {"state": state, "detail": detail, "rate_hz": rate_hz} | asdict(self._decoder.counters)

    def recent_blocks(self) -> list[Block]:
        """The last few cycles, without a break in them and at their true rate. Empty while no samples come."""
        return [replace(block, rate_hz=self._correction.true_rate_hz(block.rate_hz)) for block in self._recent.copy()]

    def wake(self) -> None:
        self._woken.set()

    def step(self) -> None:
        port = self._port or self._open()
        if port is None:
            self._woken.wait(_REOPEN_S)
            return
        try:
            data = port.read(_POLL_S)
        except PortError as error:
            self._close()
            self._set_state("unavailable", str(error))
            self._woken.wait(_REOPEN_S)
            return
        earlier_s, self._read_s = self._read_s, time.monotonic()
        self._take(data, self._read_s)
        if data and not self._triggering.is_capturing:
            next_read_s = self._read_s + self._pause_s(len(data), self._read_s - earlier_s)
            time.sleep(max(next_read_s - time.monotonic(), 0))

    def finish(self) -> None:
        self._close()

    def _pause_s(self, read_bytes: int, elapsed_s: float) -> float:
        """By the rate at which bytes have just come, or by what the samples need, which is known even after a lull."""
        if read_bytes > 2 * _BATCH_BYTES:
            return 0.0
        filling_s = elapsed_s * _BATCH_BYTES / read_bytes
        if not self._recent:
            return min(filling_s, _BATCH_S if self._state[0] == "unreadable" else _FIRST_PAUSE_S)
        block = self._recent[-1]
        return min(_BATCH_S, filling_s, _BATCH_BYTES / (_BYTES_A_VALUE * block.values.shape[1] * block.rate_hz))

    def _open(self) -> Port | None:
        try:
            self._port = Port(self._path, self._baud)
        except PortError as error:
            self._set_state("unavailable", str(error))
        return self._port

    def _close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None
        self._pass_on(self._decoder.finish(), time.monotonic())

    def _take(self, data: bytes, now_s: float) -> None:
        if data and (blocks := self._decoder.feed(data)):
            self._pass_on(blocks, now_s)
            # A board whose converter has failed goes on sending, with every sample marked missing.
            if not all(len(block.values) and np.isnan(block.values).all() for block in blocks):
                self._sampled_s = now_s
                self._set_state("ok", None)
            elif now_s - self._sampled_s >= _SILENCE_S:
                self._set_state("silent", f"{self._path}: every sample is marked missing: check the board's converter")
            self._waiting_since_s, self._undecoded_bytes = now_s, 0
            return
        self._undecoded_bytes += len(data)
        if now_s - self._waiting_since_s < _SILENCE_S:
            return
        if self._state[0] == "ok":
            self._pass_on(self._decoder.finish(), self._waiting_since_s)
        if self._undecoded_bytes > _LONGEST_FRAME_BYTES:
            self._set_state("unreadable", f"{self._path}: {self._why_unreadable()}")
        else:
            self._set_state("silent", f"{self._path}: no samples arrive")
        self._waiting_since_s, self._undecoded_bytes = now_s, 0
        self._newer_frames = self._decoder.counters.newer_frames

    def _why_unreadable(self) -> str:
        # Random bytes look like the start of a frame once in 65,536.
        if (
            self._decoder.counters.newer_frames - self._newer_frames
        ) * 4 * _LONGEST_FRAME_BYTES > self._undecoded_bytes:
            return f"the frames have a newer format than {FRAME_FORMAT}, the newest that this release reads"
        return f"bytes arrive, but no frames or lines of samples: is the ADC set to {self._baud} baud?"

    def _pass_on(self, blocks: list[Block], arrival_s: float) -> None:
        wall_offset_s = time.time() - time.monotonic()
        durations_s = [len(block.values) / block.rate_hz for block in blocks]
        end_s = arrival_s - sum(durations_s)
        for block, duration_s in zip(blocks, durations_s, strict=True):
            # Blocks that are read together cannot all have ended just now.
            end_s += duration_s
            start_s = self.clock.stamp(duration_s, end_s, continues=block.continues) if duration_s else end_s
            for run, capture in self._triggering.feed(block, datetime.fromtimestamp(start_s + wall_offset_s, UTC)):
                self._on_capture(run, self._correction.applied_to(run, capture))
            self._remember(block)
        self._correction.follow(self._recent)

    def _remember(self, block: Block) -> None:
        if not block.continues:
            self._recent.clear()
            self._recent_rows = 0
        if len(block.values):
            self._recent.append(block)
            self._recent_rows += len(block.values)
            while self._recent_rows - len(self._recent[0].values) >= _RECENT_S * block.rate_hz:
                self._recent_rows -= len(self._recent.popleft().values)

    def _set_state(self, state: str, detail: str | None) -> None:
        if (state, detail) != self._state:
            _log.log(logging.WARNING if detail else logging.INFO, "%s", detail or f"{self._path}: samples arrive")
            self._state = (state, detail)
