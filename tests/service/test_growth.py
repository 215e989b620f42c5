"""The soak's judge of memory."""

import subprocess
import sys

import numpy as np
import pytest

from faultpin_hil._soak.growth import WANDER_BYTES, MemoryGauge, steady_growth
from faultpin_hil._soak.ordeal import SoakResult

FAULTS = np.arange(0, 350, 8)


def heap_bytes(seed):
    """The latest 32 events, which differ in size, and now and then a fit under way."""
    rng = np.random.default_rng(seed)
    held = np.convolve(rng.normal(60e3, 3e3, 400), np.ones(32), "valid")[FAULTS]
    return held + rng.normal(0, 20e3, len(FAULTS)) + 3e6 * (rng.random(len(FAULTS)) < 0.05)


def test_noise_is_no_growth_and_a_small_leak_is():
    for seed in range(30):
        assert steady_growth(FAULTS, heap_bytes(seed), WANDER_BYTES) == 0
        assert steady_growth(FAULTS, heap_bytes(seed) + 1000 * FAULTS, WANDER_BYTES) == pytest.approx(1000, rel=0.4)


LEAKING = """
import signal, sys
from pathlib import Path
from faultpin_hil._soak import gauged
gauged._MOST_WAITS, kept = 0, []
def play_eight_faults(*_):
    kept.extend({leak} for _ in range(8))
    gauged._report(Path(sys.argv[1]))
signal.signal(signal.SIGUSR1, play_eight_faults)
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("leak", "passes"), [("None", True), ("bytearray(600)", False), ("[object(), object()]", False)]
)
def test_a_process_that_keeps_a_little_of_each_fault_fails(tmp_path, leak, passes):
    gauge = MemoryGauge(tmp_path / "readings", 0, 480)
    command = [sys.executable, "-c", LEAKING.format(leak=leak), tmp_path / "readings"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        for number in range(480):
            gauge.read_if_due(number, process)
    outcome = SoakResult(24, 1000)
    outcome.steady_growth_bytes, outcome.steady_growth_objects = gauge.growth()
    assert outcome.passed is passes
