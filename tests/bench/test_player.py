import math
import os
import time

from faultpin._link.port import Port
from faultpin_hil._rig.player import Player
from support.analysis import steady


def test_a_record_is_never_dated_before_it_was_asked_for():
    far, near = os.openpty()
    port = Port(os.ttyname(near), 460800)
    player = Player(port, speed=math.inf)
    player.play(steady(0.01))
    asked_s = time.monotonic()
    assert player.play(steady(0.01)) >= asked_s
    port.close()
    os.close(near)
    os.close(far)
