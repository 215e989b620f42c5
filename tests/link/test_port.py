import time

import pytest

from faultpin._link.port import Port, PortError
from faultpin_hil._rig.cable import Cable
from faultpin_hil._rig.player import LinkFaults, Player
from support.serial_link import breaks, decode, joined, steady

BAUD = 460800


@pytest.fixture
def cable(tmp_path):
    with Cable(tmp_path) as cable:
        yield cable


def read_until(port, end):
    data = b""
    while not data.endswith(end):
        chunk = port.read(30)
        assert chunk
        data += chunk
    return data


def test_every_byte_passes_unchanged_even_if_sent_before_the_port_was_opened(cable):
    with Port(cable.adc_end, BAUD) as adc:
        adc.write(bytes(range(256)))
    time.sleep(0.05)
    with Port(cable.box_end, BAUD) as box:
        assert read_until(box, b"\xff") == bytes(range(256))
        assert box.read(0.01) == b""


def test_a_port_that_cannot_be_used_says_why(cable, tmp_path):
    with pytest.raises(PortError, match="does not exist"):
        Port(str(tmp_path / "absent"), BAUD)
    (tmp_path / "file").touch()
    with pytest.raises(PortError, match="not a serial port"):
        Port(str(tmp_path / "file"), BAUD)
    with pytest.raises(PortError, match="baud"):
        Port(cable.box_end, -1)
    with Port(cable.box_end, BAUD) as box:
        with pytest.raises(PortError, match="held by another process"):
            Port(cable.box_end, BAUD)
        cable.close()
        with pytest.raises(PortError, match="unplugged"):
            box.read(30)


def test_the_player_is_never_early_and_marks_each_record_as_a_restart(cable):
    with Port(cable.adc_end, BAUD) as adc, Port(cable.box_end, BAUD) as box:
        player = Player(adc, speed=2)
        start_s = player.play(steady())
        player.play(steady(), LinkFaults(garbage=1))
        assert time.monotonic() - start_s >= 0.199
        adc.write(b"the end")
        blocks, counters = decode(read_until(box, b"the end"))
    assert (len(joined(blocks)), breaks(blocks), counters.restarts) == (600, 1, 1)
    assert counters.garbage_bytes > 100
