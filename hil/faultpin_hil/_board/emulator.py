"""Runs a firmware image in rp2040js, beside a modelled AD7606. hil/firmware/emulator is the other end."""

import json
import shutil
import subprocess
from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._link.batch import Batch, LinkCounters
from faultpin._link.frames import FrameDecoder
from faultpin._phases import Array
from faultpin_hil._board.image import FIRMWARE

EMULATOR = FIRMWARE / "emulator"


class ImageError(FaultpinError):
    """The image would not work on a board."""


@dataclass(frozen=True)
class Trouble:
    """The converter has no power, hangs until it is reset, or has a line stuck; or the processor or the UART stops."""

    kind: Literal["unpowered", "hung", "busy_high", "data_low", "data_high", "halted", "uart_held"]
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False)
class BoardRun:
    """Times are the emulated board's, from its first conversion."""

    sent: bytes
    byte_times_s: Array
    """When each had left the UART."""
    conversion_times_s: Array
    baud: int
    busy_share: float
    """Of the time, that which one core did not sleep."""
    is_lit: bool

    @property
    def batches(self) -> list[Batch]:
        return FrameDecoder(LinkCounters()).feed(self.sent)


class Emulator:
    def __init__(self) -> None:
        if not (node := shutil.which("node")) or not (EMULATOR / "node_modules" / "rp2040js").is_dir():
            raise FaultpinError("the emulated board needs Node.js and rp2040js: run `make emulator` in a checkout")
        # In a session of its own, so that Ctrl-C reaches only us. It ends when its input does.
        self._node = subprocess.Popen(
            [node, EMULATOR / "run.js"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )

    def __enter__(self) -> "Emulator":
        return self

    def __exit__(self, *_: object) -> None:
        self._node.kill()
        with suppress(BrokenPipeError):
            self._node.__exit__(None, None, None)

    def run(
        self, image: bytes, codes: Array, rate_hz: float, troubles: Sequence[Trouble] = (), seed: int = 0
    ) -> BoardRun:
        """From power-on until the codes end. They have a row for every 1 / `rate_hz`, and a column for V1 to V8."""
        request = {
            "image": b64encode(image).decode(),
            "codes": b64encode(codes.astype(np.int16).tobytes()).decode(),
            "rate_hz": rate_hz,
            "troubles": [asdict(trouble) for trouble in troubles],
            "seed": seed,
        }
        assert self._node.stdin and self._node.stdout
        with suppress(BrokenPipeError):
            self._node.stdin.write(json.dumps(request).encode() + b"\n")
            self._node.stdin.flush()
        if not (line := self._node.stdout.readline()):
            raise FaultpinError("the emulator stopped")
        answer = json.loads(line)
        if "error" in answer:
            raise ImageError(f"the image does not run, because {answer['error']}")
        times_s = (np.frombuffer(b64decode(answer[key])) for key in ("byte_times_s", "conversion_times_s"))
        return BoardRun(
            b64decode(answer["bytes"]),
            next(times_s),
            next(times_s),
            answer["baud"],
            answer["busy_share"],
            answer["is_lit"],
        )
