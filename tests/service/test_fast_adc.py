"""ADCs that send fast or keep bad time, through a pseudo-terminal that holds no more than a USB adapter does."""

import fcntl
import os
import struct
import termios
import time
import tty
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._detect.detector import captures_in
from faultpin._link.clock import SampleClock
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin._service import acquisition
from faultpin._service.clock_correction import SUSPECT, ClockCorrection
from faultpin._service.measure import measure
from faultpin._service.triggering import Triggering
from faultpin._settings import SerialSettings
from faultpin_hil._rig.adc import Adc
from faultpin_hil._simulator.incidents import Fault, Steady
from faultpin_hil._simulator.simulate import simulate
from support.common import ROOT, example_site
from support.serial_link import steady

ADAPTER_BYTES = 4095
STEP_S = 0.003
"""What each read and its decoding take, on a slow board."""


class Adapter:
    """Stands in for `time`, so that a busy machine changes nothing. What it has no room for is lost."""

    def __init__(self, stack, data, seconds):
        self._near, self._far = os.openpty()
        stack.callback(os.close, self._near)
        stack.callback(os.close, self._far)
        tty.setraw(self._far)
        self.path = os.ttyname(self._far)
        self._data, self._bytes_per_s = data, len(data) / seconds
        self.now_s, self.lost_bytes = 0.0, 0

    def time(self):
        return 1.8e9 + self.now_s

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        first, end = (int(at_s * self._bytes_per_s) for at_s in (self.now_s, self.now_s + seconds))
        self.now_s += seconds
        held, arriving = self._held_bytes(), self._data[first:end]
        taken = os.write(self._near, arriving[: ADAPTER_BYTES - held])
        self.lost_bytes += len(arriving) - taken
        while self._held_bytes() < held + taken:
            time.sleep(1e-4)

    def _held_bytes(self):
        return struct.unpack("i", fcntl.ioctl(self._far, termios.FIONREAD, bytes(4)))[0]


def as_frames(waveforms):
    return b"".join(Adc().frames(waveforms))


def as_lines(waveforms):
    return "".join(
        f"{k}," + ",".join(np.char.mod("%.3f", row)) + "\n" for k, row in enumerate(waveforms.values)
    ).encode()


@pytest.mark.parametrize(
    ("encode", "rate_hz", "most_reads"),
    [
        (as_frames, 1500, 20),
        (as_frames, 7680, 70),
        (as_frames, 15360, 140),
        (as_frames, 30720, 280),
        (as_lines, 1500, 80),
    ],
)
def test_no_byte_is_lost_and_a_slow_adc_still_wakes_the_box_seldom(monkeypatch, encode, rate_hz, most_reads):
    with ExitStack() as stack:
        adapter = Adapter(stack, encode(steady(1.0, rate_hz=rate_hz)), 1.0)
        monkeypatch.setattr(acquisition, "time", adapter)
        reader = acquisition.Acquisition(SerialSettings(adapter.path), Triggering(60, 6), lambda *_: None)
        stack.callback(reader.finish)
        reads = 0
        while adapter.now_s < 0.99:
            adapter.sleep(STEP_S)
            reader.step()
            reads += 1
        assert (adapter.lost_bytes, reader.health()["gaps"], reader.health()["state"]) == (0, 0, "ok")
        assert reads <= most_reads


SITE = example_site("radial27")
FAULT = Fault("BC", SITE.lines[2].name, 1.0, 1.0)


def heard(monkeypatch, drift, lead_s, *, pace=None):
    """The fault, after some load, from an ADC that says 1500 Hz and is `drift` faster. `pace` replays a true one."""
    rate_hz = 1500 * (1 + drift)
    load, fault = (simulate(SITE, one, duration_s=1.0, rate_hz=rate_hz)["head"] for one in (Steady(), FAULT))
    values = np.vstack([load.values] * lead_s + [fault.values[:450]])
    seconds, captures = len(values) / rate_hz / (pace or 1), []
    with ExitStack() as stack:
        adapter = Adapter(stack, as_frames(replace(load, values=values, rate_hz=1500.0)), seconds)
        monkeypatch.setattr(acquisition, "time", adapter)
        reader = acquisition.Acquisition(
            SerialSettings(adapter.path), Triggering(60, 6), lambda _, c: captures.append(c)
        )
        stack.callback(reader.finish)
        while adapter.now_s < seconds - 0.02:
            adapter.sleep(0.01)
            reader.step()
        frequency_hz = measure(reader.recent_blocks(), 60)["frequency_hz"]
    analyser = Analyser(SITE, "head")
    event = next(filter(None, map(analyser.analyse, captures)))
    late_s = (
        datetime.fromisoformat(event.time).timestamp() - adapter.time() + adapter.now_s - lead_s - FAULT.inception_s
    )
    return event, frequency_hz, late_s


@pytest.mark.parametrize("drift", [-0.01, 0.01, 0.03])
def test_a_steady_drift_is_taken_out_of_the_distance_the_frequency_and_the_time(monkeypatch, drift):
    (true, _, _), (event, frequency_hz, late_s) = heard(monkeypatch, 0, 1), heard(monkeypatch, drift, 47)
    assert event.distance_km == pytest.approx(true.distance_km, rel=2e-3)
    assert SUSPECT not in true.flags + event.flags
    assert (frequency_hz, late_s) == (pytest.approx(60, abs=0.1), pytest.approx(0, abs=0.02))


@pytest.mark.parametrize(("drift", "lead_s"), [(0.01, 1), (-0.01, 1), (0.004, 18)])
def test_a_drift_that_is_not_yet_sure_is_flagged(monkeypatch, drift, lead_s):
    assert SUSPECT in heard(monkeypatch, drift, lead_s)[0].flags


def test_a_drift_that_the_system_frequency_denies_is_flagged_and_not_applied(monkeypatch):
    (true, _, _), (event, _, _) = heard(monkeypatch, 0, 1), heard(monkeypatch, 0, 40, pace=1.03)
    assert (event.distance_km, SUSPECT in event.flags) == (pytest.approx(true.distance_km, rel=1e-3), True)


@pytest.mark.parametrize("name", ["tails-reactor-ringing/maraba", "reclose-fails/head"])
def test_a_network_that_rings_or_recloses_casts_no_doubt_on_the_clock(name):
    waveforms = to_waveforms(read_record(ROOT / f"tests/cases/{name}.cfg"))
    correction, captures = ClockCorrection(SampleClock(), waveforms.frequency_hz), captures_in(waveforms)
    assert len(captures) > 1
    assert not any(SUSPECT in correction.applied_to(0, capture).waveforms.flags for capture in captures)
