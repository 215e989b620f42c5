"""Builds the firmware in hil/firmware into a UF2 image. `make firmware` runs this module."""

import argparse
import shutil
import struct
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

import numpy as np

from faultpin._errors import FaultpinError
from faultpin._link.batch import INPUTS
from faultpin._samples import board_filter
from faultpin._samples.waveforms import DEFAULT_RATE_HZ
from faultpin._settings import DEFAULT_BAUD

FIRMWARE = Path(__file__).resolve().parents[2] / "firmware"
CONVERSION_RATES_HZ = (12_000, 15_000, 24_000)
"""The multiples of 1500 Hz that divide the Pico's clock, from the least that the ladder protects."""
COUNTS_IN_RANGE = 2**15
FRAME_ROWS = 15

_ENCODER = FIRMWARE.parent / "encoder"
_COMPILER = "arm-none-eabi-gcc"
_FLAGS = "-mcpu=cortex-m0plus -mthumb -std=c11 -O2 -ffreestanding -nostdlib -ffunction-sections -Wall -Wextra -Werror"
_LINKER_FLAGS = "-Wl,--gc-sections,--no-warn-rwx-segments -lgcc"
_TAP_BITS = 15
_RANGES = (1e-3, 1e8)
_FASTEST_BAUD = 3_000_000
_MOST_OF_THE_LINE = 0.95
_FLASH_ADDRESS = 0x10000000
_PAGE_BYTES = 256
_UF2_STARTS = (0x0A324655, 0x9E5D5157)
_UF2_END = 0x0AB16F30
_UF2_HAS_FAMILY = 0x2000
_UF2_RP2040 = 0xE48BFF56
_Number = TypeVar("_Number", int, float)


@dataclass(frozen=True)
class BuildSettings:
    ranges: tuple[float, ...]
    """For each of INPUTS, the primary peak that reaches the end of the converter's range. 0 leaves it out."""
    conversion_hz: int = board_filter.CONVERSION_HZ
    baud: int = DEFAULT_BAUD

    def __post_init__(self) -> None:
        for name, peak in zip(INPUTS, self.ranges, strict=True):
            if (peak or name in INPUTS[:3]) and not _RANGES[0] <= abs(peak) <= _RANGES[1]:
                raise FaultpinError(
                    f"the range of {name} must be from {_RANGES[0]:g} to {_RANGES[1]:,.0f}, not {peak:g}"
                )
        currents = sum(bool(peak) for name, peak in zip(INPUTS, self.ranges, strict=True) if name.startswith("I"))
        if currents in (1, 2):
            raise FaultpinError("the board must send no currents, all three, or IN with two or three")
        if self.conversion_hz not in CONVERSION_RATES_HZ:
            rates = ", ".join(map(str, CONVERSION_RATES_HZ))
            raise FaultpinError(f"the conversion rate must be one of {rates} Hz, not {self.conversion_hz}")
        channels = np.count_nonzero(self.ranges)
        least = 10 * (20 + channels * (4 + 2 * FRAME_ROWS)) * DEFAULT_RATE_HZ / FRAME_ROWS / _MOST_OF_THE_LINE
        if not least <= self.baud <= _FASTEST_BAUD:
            raise FaultpinError(f"{channels} channels need from {least:.0f} to {_FASTEST_BAUD} baud, not {self.baud}")


def build_image(settings: BuildSettings) -> bytes:
    if not FIRMWARE.is_dir():
        raise FaultpinError(
            "the firmware is not part of an installed faultpin: use a checkout, with `pip install -e .`"
        )
    if not shutil.which(_COMPILER):
        raise FaultpinError(f"the firmware needs {_COMPILER}: install Debian's package gcc-arm-none-eabi")
    sources = [FIRMWARE / "loader.S", *sorted(FIRMWARE.glob("*.c")), _ENCODER / "faultpin_frame.c"]
    with TemporaryDirectory(prefix="faultpin-") as folder:
        Path(folder, "settings.h").write_text(_header(settings))
        compiler = [_COMPILER, *_FLAGS.split(), "-I.", f"-I{_ENCODER}", f"-T{FIRMWARE / 'image.ld'}", "-oimage.elf"]
        for command in (
            [*compiler, *map(str, sources), *_LINKER_FLAGS.split()],
            ["arm-none-eabi-objcopy", "-Obinary", "image.elf", "image.bin"],
        ):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                raise FaultpinError(f"the firmware does not build:\n{done.stderr}")
        return _uf2(_with_loader_crc(Path(folder, "image.bin").read_bytes()))


def _header(settings: BuildSettings) -> str:
    taps = np.rint(board_filter.taps(settings.conversion_hz) * 2**_TAP_BITS).astype(int)
    assert np.abs(taps).sum() * COUNTS_IN_RANGE + 2**_TAP_BITS < 2**31, "the filter's sum must fit 32 bits"
    defined = {
        "CONVERSION_HZ": f"{settings.conversion_hz}u",
        "ROW_HZ": f"{DEFAULT_RATE_HZ:.0f}u",
        "BAUD": f"{settings.baud}u",
        "FRAME_ROWS": FRAME_ROWS,
        "PER_COUNT": "{" + ", ".join(f"{peak / COUNTS_IN_RANGE:.9e}f" for peak in settings.ranges) + "}",
        "TAP_BITS": _TAP_BITS,
        "TAP_COUNT": len(taps),
        "TAPS_OLDEST_FIRST": "{" + ", ".join(map(str, taps[::-1])) + "}",
        "DELAY_CONVERSIONS": round(board_filter.taps_delay_s(settings.conversion_hz) * settings.conversion_hz),
    }
    return "".join(f"#define {name} {value}\n" for name, value in defined.items())


def _with_loader_crc(flash: bytes) -> bytes:
    """The boot ROM's CRC-32 is MPEG-2's: not reflected, and not inverted at the end."""
    loader, crc = flash[: _PAGE_BYTES - 4], 0xFFFFFFFF
    for byte in loader:
        crc ^= byte << 24
        for _ in range(8):
            crc = crc << 1 ^ (0x104C11DB7 if crc >> 31 else 0)
    return loader + crc.to_bytes(4, "little") + flash[_PAGE_BYTES:]


def _uf2(flash: bytes) -> bytes:
    starts = range(0, len(flash), _PAGE_BYTES)
    return b"".join(
        struct.pack(
            "<8I476sI",
            *(*_UF2_STARTS, _UF2_HAS_FAMILY, _FLASH_ADDRESS + at, _PAGE_BYTES, number, len(starts), _UF2_RP2040),
            flash[at : at + _PAGE_BYTES],
            _UF2_END,
        )
        for number, at in enumerate(starts)
    )


def _number(args: argparse.Namespace, name: str, kind: type[_Number]) -> _Number:
    try:
        return kind(getattr(args, name))
    except ValueError:
        raise FaultpinError(
            f"{name} must be a plain number, without commas or units, not {getattr(args, name)!r}"
        ) from None


def main() -> int:
    parser = argparse.ArgumentParser(prog="make firmware", description="See docs/building-a-box.md.")
    parser.add_argument("out", type=Path)
    for name in (*INPUTS, "CONVERSION_HZ", "BAUD"):
        parser.add_argument(f"--{name}", required=True)
    args = parser.parse_args()
    try:
        # An image from earlier settings must not be flashed by mistake.
        args.out.unlink(missing_ok=True)
        ranges = tuple(_number(args, name, float) for name in INPUTS)
        settings = BuildSettings(ranges, _number(args, "CONVERSION_HZ", int), _number(args, "BAUD", int))
        image = build_image(settings)
        args.out.parent.mkdir(parents=True, exist_ok=True)
        args.out.write_bytes(image)
    except (FaultpinError, OSError) as error:
        print(f"make firmware: {error}", file=sys.stderr)
        return 2
    sent = ", ".join(f"{name} {peak:g}" for name, peak in zip(INPUTS, settings.ranges, strict=True) if peak)
    print(f"Wrote {args.out}: {settings.conversion_hz} conversions a second, {settings.baud} baud. Ranges: {sent}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
