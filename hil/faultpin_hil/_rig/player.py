"""Plays waveforms into a serial port, on time, over a link that can be made to misbehave."""

import math
import random
import time
from dataclasses import dataclass

from faultpin._link.port import Port
from faultpin._samples.waveforms import Waveforms
from faultpin_hil._rig.adc import Adc, rows_per_frame

_SHORTEST_SLEEP_S = 0.002
_LONGEST_CATCH_UP_S = 0.05
_MOST_GARBAGE_BYTES = 64


@dataclass(frozen=True)
class LinkFaults:
    """The chance, for each frame, that it is lost, has a bit flipped, or is followed by random bytes."""

    drop: float = 0.0
    corrupt: float = 0.0
    garbage: float = 0.0

    def apply(self, frames: list[bytes], chance: random.Random) -> list[bytes]:
        """What arrives in place of each frame."""
        if not (self.drop or self.corrupt or self.garbage):
            return frames
        return [self._spoil(frame, chance) for frame in frames]

    def _spoil(self, frame: bytes, chance: random.Random) -> bytes:
        if chance.random() < self.drop:
            return b""
        if chance.random() < self.corrupt:
            spoiled = bytearray(frame)
            spoiled[chance.randrange(len(frame))] ^= 1 << chance.randrange(8)
            frame = bytes(spoiled)
        if chance.random() < self.garbage:
            frame += chance.randbytes(chance.randint(1, _MOST_GARBAGE_BYTES))
        return frame


SOUND_LINK = LinkFaults()


class Player:
    """Stands in for the ADC. A frame is written when its last sample is due, counted from the start: no drift adds up.

    `speed` is a multiple of real time; `math.inf` plays as fast as the port takes it.
    """

    def __init__(self, port: Port, speed: float = 1.0, seed: int = 0) -> None:
        self._port = port
        self.speed = speed
        self._chance = random.Random(seed)
        # Never seeded: two players in turn must not look like one ADC.
        self._adc = Adc(boot=random.SystemRandom().randrange(2**16))
        self._due_s = -math.inf

    def play(self, waveforms: Waveforms, faults: LinkFaults = SOUND_LINK) -> float:
        """Plays one record between an ADC's restart and its stop. Returns the `time.monotonic()` of its first row."""
        self.restart()
        # A record never catches up on the one before: that would date it before alarms which belong to the other.
        self._due_s = max(self._due_s, time.monotonic())
        start_s = self.extend(waveforms, faults)
        self.stop()
        return start_s

    def restart(self) -> None:
        self._adc.restart()

    def extend(self, waveforms: Waveforms, faults: LinkFaults = SOUND_LINK) -> float:
        """Plays samples that follow on from those before. Returns the `time.monotonic()` of their first row."""
        frames = faults.apply(self._adc.frames(waveforms), self._chance)
        now_s = time.monotonic()
        start_s = self._due_s if now_s - self._due_s < _LONGEST_CATCH_UP_S else now_s
        self._due_s = start_s + waveforms.duration_s / self.speed
        frame_s = rows_per_frame(waveforms.rate_hz) / waveforms.rate_hz / self.speed
        frames_a_write = math.ceil(_SHORTEST_SLEEP_S / frame_s) if frame_s else len(frames) + 1
        for first in range(0, len(frames), frames_a_write):
            after = first + frames_a_write
            time.sleep(max(min(start_s + after * frame_s, self._due_s) - time.monotonic(), 0))
            self._port.write(b"".join(frames[first:after]))
        return start_s

    def stop(self) -> None:
        self._port.write(self._adc.stop_frame())
