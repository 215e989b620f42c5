"""Plays the bench's cases through the emulated ADC board, in place of the bench's own frames."""

import random
import time
from pathlib import Path

import tomlkit

from faultpin._link.frames import CRC_BYTES, HEADER, STATED_2
from faultpin._link.port import Port
from faultpin._samples.waveforms import Waveforms
from faultpin._site.model import BOARD_FILTER
from faultpin._toml import read_toml
from faultpin_hil._bench.cases import Simulated
from faultpin_hil._bench.scenario import Scenario
from faultpin_hil._board.board import Board, ranges_for, through_ladder
from faultpin_hil._board.emulator import Emulator
from faultpin_hil._rig.adc import Adc
from faultpin_hil._rig.player import LinkFaults
from faultpin_hil._simulator.conditions import BOARD_LADDER


class BoardPlayer:
    """Each case is a run of the firmware from power-on.

    The emulator may be slower than the chip. So a case is run whole, and then each frame goes to the port at the time
    when its last byte left the emulated UART.
    """

    def __init__(self, emulator: Emulator, image: bytes | None, seed: int) -> None:
        """Without an image, one is built for each set of ranges that the cases need."""
        self._emulator = emulator
        self._given = None if image is None else Board.flashed(emulator, image)
        self._built: dict[tuple[float, ...], Board] = {}
        self._chance = random.Random(seed)

    def prepare(self, source: Simulated | Waveforms) -> Board:
        if self._given:
            return self._given
        ranges = source.ranges if isinstance(source, Simulated) else ranges_for(source)
        if ranges not in self._built:
            self._built[ranges] = Board.built(self._emulator, ranges)
        return self._built[ranges]

    def play(self, port: Port, source: Simulated | Waveforms, faults: LinkFaults) -> float:
        """Returns the `time.monotonic()` of the first conversion."""
        board = self.prepare(source)
        if isinstance(source, Simulated):
            seen = source.waveforms(board.conversion_hz, BOARD_LADDER, board.clipping_levels)
        else:
            seen = through_ladder(source, board.conversion_hz)
        run = board.run(seen, self._chance.getrandbits(31))
        ends = _frame_ends(run.sent)
        frames = faults.apply([run.sent[start:end] for start, end in zip([0, *ends], ends, strict=False)], self._chance)
        start_s = time.monotonic()
        for frame, end in zip(frames, ends, strict=True):
            time.sleep(max(start_s + run.byte_times_s[end - 1] - time.monotonic(), 0))
            port.write(frame)
        # A real board never stops. This spares the box a second's wait for the silence to show.
        port.write(Adc().stop_frame())
        return start_s


def write_site_with_board(scenario: Scenario, folder: Path) -> Path:
    """A copy of its site file, in which the meter states the board's filter."""
    site, path = read_toml(scenario.site_path), folder / scenario.site_path.name
    site["meters"][scenario.site.meters.index(scenario.meter)]["anti_alias"] = {"family": BOARD_FILTER.family}
    path.write_text(tomlkit.dumps(site), encoding="utf-8")
    return path


def _frame_ends(sent: bytes) -> list[int]:
    """Of those that were sent whole."""
    ends, at = [], 0
    while at + HEADER.size + STATED_2.size <= len(sent):
        rows, channels = HEADER.unpack_from(sent, at)[2], STATED_2.unpack_from(sent, at + HEADER.size)[1].bit_count()
        at += HEADER.size + STATED_2.size + channels * (4 + 2 * rows) + CRC_BYTES
        ends.append(at)
    return [end for end in ends if end <= len(sent)]
