"""Draws of benchmarks/decision.py that are hard to read."""

import pytest

from support.feeder import benchmark

DRAWS = {
    "a VT's tail looks like a blown fuse": ("fault and trip", 10),
    "a VT's tail looks like secondary values": ("fault and trip", 156),
    "one open pole moves the neutral": ("reclose that holds", 177),
    "load from the far end passes a close fault": ("reclose that fails", 134),
    "inverters turn the ratio of two phases": ("inverters, from", 13),
    "inverters turn the ratio of one phase": ("inverters, from", 21),
    "ringing on a parallel line is no differential": ("compensated parallel line, both", 138),
    "a swell is fitted by a fault that draws nothing": ("switching, example", 81),
    "a fault spreads from the parallel line while that still rings": ("spreading", 12),
}


@pytest.mark.parametrize(("kind", "number"), DRAWS.values(), ids=DRAWS)
def test_each_shot_is_one_alarm_of_the_right_type(kind, number):
    (row,) = benchmark("decision", kind, "--first", number, "--count", 1)
    assert row["right"] == 1
