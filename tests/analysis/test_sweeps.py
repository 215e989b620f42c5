"""Draws of benchmarks/decision.py in which the dead time after a trip is hard to read."""

import pytest

from support.feeder import benchmark

DRAWS = {
    "a VT's tail looks like a blown fuse": ("fault and trip", 10),
    "a VT's tail looks like secondary values": ("fault and trip", 156),
    "one open pole moves the neutral": ("reclose that holds", 177),
    "load from the far end passes a close fault": ("reclose that fails", 134),
}


@pytest.mark.parametrize(("kind", "number"), DRAWS.values(), ids=DRAWS)
def test_each_shot_is_one_alarm(kind, number):
    (row,) = benchmark("decision", kind, "--first", number, "--count", 1)
    assert row["right"] == 1
