"""The first draws of benchmarks/decision.py, for the kinds of event in which every one must be right."""

import pytest

from support.feeder import benchmark


@pytest.mark.parametrize("kind", ["fault and trip, with tails", "reclose that holds"])
def test_a_dead_line_raises_no_further_alarm(kind):
    (row,) = benchmark("decision", kind, "--count", 12)
    assert (row["events"], row["right"]) == (12, 12)
