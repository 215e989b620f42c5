import time
from contextlib import closing

import comtrade
import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._event.model import Event
from faultpin._link.stream import Block, StreamDecoder
from faultpin._samples.waveforms import Capture
from faultpin._service import wall_clock
from faultpin._service.analysis import Analysis
from faultpin._service.measure import measure
from faultpin._service.triggering import Triggering
from faultpin._settings import SerialSettings
from faultpin._store.store import Store
from faultpin_hil._rig.adc import Adc
from faultpin_hil._rig.example import COIL_EARTHED_SITE, EXAMPLE_SITE, known_faults
from support.common import ROOT, example_site
from support.serial_link import START, steady


@pytest.mark.parametrize(("nominal_hz", "actual_hz", "rate_hz"), [(60, 59.81, 1500), (50, 50.4, 1500), (60, 57, 2000)])
def test_rms_and_frequency(nominal_hz, actual_hz, rate_hz):
    values = steady(frequency_hz=nominal_hz, actual_hz=actual_hz, rate_hz=rate_hz).values
    found = measure([Block(values, rate_hz, True)], nominal_hz)
    assert found["frequency_hz"] == pytest.approx(actual_hz, abs=0.002)
    assert list(found["rms"].values()) == pytest.approx([8000] * 3 + [400] * 3, rel=0.01)


@pytest.mark.parametrize("values", [np.zeros((300, 6)), np.full((300, 6), np.nan)])
def test_a_dead_line_has_no_frequency(values):
    found = measure([Block(values, 1500, True)], 60)
    assert (found["frequency_hz"], found["rms"]["VA"]) == (None, 0)


def captures_from(frames):
    decoder, triggering = StreamDecoder(SerialSettings()), Triggering(60, 6)
    blocks = decoder.feed(b"".join(frames)) + decoder.finish()
    return [capture for block in blocks for _, capture in triggering.feed(block, START)]


@pytest.mark.parametrize("lost", [1, 2, 3, 40])
def test_no_gap_or_restart_trips_the_trigger(lost):
    frames = Adc().frames(steady(1.0, actual_hz=60.15))
    for at in range(0, 30):
        assert all(capture.is_review for capture in captures_from(frames[:at] + frames[at + lost :]))
    assert all(c.is_review for c in captures_from(frames[:lost] + Adc(boot=1).frames(steady(amps=2000))))


def test_no_single_lost_frame_hides_a_fault():

    site = example_site("radial27")
    analyser = Analyser(site, "head")
    for known in known_faults(site, 4, seed=3):
        frames = Adc().frames(known.waveforms)
        for at in range(len(frames)):
            analyser.restart()
            events = [analyser.analyse(capture) for capture in captures_from(frames[:at] + frames[at + 1 :])]
            found = [(event.kind, event.fault_type) for event in events if event and not event.revision]
            assert found == [("fault", known.fault.fault_type)], (known.fault, at)


class Scripted:
    """An analyser that calls a capture a fault if its trigger index is 1."""

    has_follow_up = False
    standing_fault = None

    def follow_up(self):
        return None

    def analyse(self, capture):
        kind = "fault" if capture.trigger_index else "disturbance"
        return Event(str(capture.offset_s), START.isoformat(), "site", "head", kind)


def test_a_storm_of_disturbances_is_thinned_and_faults_are_not(tmp_path):
    events = []
    with closing(Store(tmp_path, 1e8)) as store:
        analysis = Analysis(Scripted(), ("site", "head"), (), store, events.append)
        for number in range(130):
            analysis.add_capture(0, Capture(steady(0.01), number in (5, 125), number))
        analysis.finish()
    assert [event["id"] for event in events if event["kind"] == "fault"] == ["5", "125"]
    assert len(events) in (102, 103)
    assert analysis.health()["skipped_disturbances"] == 130 - len(events)


@pytest.mark.parametrize(("kernel_state", "quality"), [(0, "A,3"), (-1, "B,3"), (5, "F,3")])
def test_a_stored_waveform_gives_its_trigger_and_the_state_of_the_clock(tmp_path, monkeypatch, kernel_state, quality):
    monkeypatch.setattr(wall_clock, "_adjtimex", lambda _: kernel_state)
    with closing(Store(tmp_path, 1e8)) as store:
        analysis = Analysis(Scripted(), ("site", "head"), (), store, lambda _: None)
        analysis.add_capture(0, Capture(steady(), 150, 0))
        analysis.finish()
    (path,) = tmp_path.rglob("*.cfg")
    assert comtrade.load(str(path)).trigger_time == pytest.approx(0.1)
    assert path.read_text().split()[-1] == quality


def test_a_step_of_the_clock_is_counted(monkeypatch):
    clock, true_time = wall_clock.WallClock(), time.time
    clock.watch()
    assert clock.health()["steps"] == 0
    monkeypatch.setattr(time, "time", lambda: true_time() + 86400)
    clock.watch()
    clock.watch()
    assert (clock.health()["steps"], clock.health()["last_step_s"]) == (1, pytest.approx(86400, abs=0.1))


@pytest.mark.parametrize("path", [EXAMPLE_SITE, COIL_EARTHED_SITE])
def test_the_packaged_site_is_the_example(path):
    assert path.read_bytes() == (ROOT / "examples/sites" / path.name).read_bytes()
