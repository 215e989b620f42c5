"""The UF2 file, read by other people's tools."""

import struct
import subprocess
import sys

import numpy as np
import pytest
from crccheck.crc import Crc32Mpeg2
from uf2utils.file import UF2File

from faultpin._errors import FaultpinError
from faultpin_hil._board.emulator import ImageError
from faultpin_hil._board.image import BuildSettings

SETTINGS = {"VA": 5e4, "VB": 5e4, "VC": 5e4, "IA": 2e4, "IB": -2e4, "IC": 2e4, "VN": 0, "IN": 1500}
SETTINGS |= {"CONVERSION_HZ": 15000, "BAUD": 921600}


def make(path, **changes):
    flags = [f"--{name}={value}" for name, value in (SETTINGS | changes).items()]
    return subprocess.run(
        [sys.executable, "-m", "faultpin_hil._board.image", path, *flags], capture_output=True, text=True
    )


def test_the_boot_rom_would_take_it(image, tmp_path):
    (tmp_path / "a.uf2").write_bytes(image)
    uf2 = UF2File(str(tmp_path / "a.uf2"))
    count = len(image) // 512
    assert uf2.header.family.name == "RP2040"
    assert [(b.header.address, b.header.block_number, b.header.total_blocks, len(b.payload)) for b in uf2] == [
        (0x10000000 + 256 * number, number, count, 256) for number in range(count)
    ]
    loader, vectors = uf2[0].payload, uf2[1].payload
    assert Crc32Mpeg2.calc(loader[:252]) == int.from_bytes(loader[252:], "little")
    stack, *handlers = np.array(struct.unpack_from("<21I", vectors))[[0, 1, 2, 3, 20]]
    assert 0x20000000 < stack <= 0x20042000
    assert all(0x20000000 < at < 0x20000000 + 256 * count and at % 2 for at in handlers)


def test_the_settings_reach_the_frames(emulator, tmp_path):
    done = make(tmp_path / "new" / "a.uf2")
    assert done.returncode == 0, done.stderr
    run = emulator.run((tmp_path / "new" / "a.uf2").read_bytes(), np.tile(1000 * np.arange(1, 9), (60, 1)), 1500)
    (batch,) = run.batches
    assert (batch.rate_hz, batch.inputs) == (1500, (0, 1, 2, 3, 4, 5, 7))
    assert np.array(batch.scales) * 2**15 == pytest.approx([5e4, 5e4, 5e4, 2e4, -2e4, 2e4, 1500])
    assert batch.counts[-1] / batch.counts[-1, 0] == pytest.approx([1, 2, 3, 4, 5, 6, 8], rel=1e-3)
    assert np.diff(run.conversion_times_s) == pytest.approx(1 / 15000)
    assert run.baud == pytest.approx(921600, rel=0.005)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"BAUD": 230400}, "7 channels need from 271579 to 3000000 baud, not 230400"),
        ({"VA": "51,050"}, "VA must be a plain number, without commas or units, not '51,050'"),
    ],
)
def test_bad_settings_leave_no_old_image_to_flash(tmp_path, changes, cause):
    (tmp_path / "a.uf2").write_bytes(b"old")
    done = make(tmp_path / "a.uf2", **changes)
    assert (done.returncode, done.stderr) == (2, f"make firmware: {cause}\n")
    assert not (tmp_path / "a.uf2").exists()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"ranges": (1, 0, 1, 0, 0, 0, 0, 0)}, "the range of VB"),
        ({"ranges": (1, 1, 1, 1, 1, np.nan, 0, 0)}, "the range of IC"),
        ({"ranges": (1, 1, 1, 1, 1, 0, 0, 0)}, "no currents, all three, or IN"),
        ({"ranges": (1,) * 8, "conversion_hz": 13500}, "one of 12000, 15000, 24000 Hz"),
    ],
)
def test_impossible_settings_are_refused(settings, cause):
    with pytest.raises(FaultpinError, match=cause):
        BuildSettings(**settings)


def flipped(image, at):
    return image[:at] + bytes([image[at] ^ 1]) + image[at + 1 :]


def with_another_read_command(image):
    loader = image[32:284].replace(struct.pack("<I", 0x03000218), struct.pack("<I", 0x0B000218))
    return image[:32] + loader + Crc32Mpeg2.calc(loader).to_bytes(4, "little") + image[288:]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda image: flipped(image, 40), "CRC is wrong"),
        (lambda image: flipped(image, 28), "not for an RP2040"),
        (lambda image: image[:-512], "blocks are missing"),
        (lambda image: b"", "not a UF2"),
        (with_another_read_command, "before its interface was set up"),
    ],
)
def test_the_emulator_refuses_what_a_pico_would(emulator, image, spoil, cause):
    with pytest.raises(ImageError, match=cause):
        emulator.run(spoil(image), np.ones((15, 8)), 1500)
