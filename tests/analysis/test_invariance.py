"""What must not change a clear verdict: the scale, the phases' labels, and where the record starts."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from faultpin._analysis.batch import analyse_records
from faultpin_hil._simulator import incidents
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import recorded
from support.common import example_site

SITE = example_site("radial27")
INCIDENTS = {
    "earth fault": (Fault("AG", "4-6", 1, 2, 0.15), ["AG"]),
    "cleared": (Fault("BC", "2-3", 1, 1, 0.15, trip=Trip(0.05)), ["BC"]),
    "two phases to earth": (Fault("CAG", "3-4", 1, 1, 0.15), ["CAG"]),
    "three phases": (Fault("ABC", "0-1", 3, 0.5, 0.15), ["ABC"]),
    "open conductor": (incidents.OpenConductor("2-3", 0.5, "B", 0.15), ["B"]),
    "behind": (incidents.ExternalFault("BG", "0", 1, 0.15), []),
    "load": (incidents.LoadStep("6", 500, 200, 0.15), []),
    "inrush": (incidents.Inrush("3", 1000, 0.15), []),
    "opening": (incidents.BreakerOpening(0.15), []),
}
each_incident = pytest.mark.parametrize("name", INCIDENTS)


@cache
def record(name):
    return recorded(SITE, INCIDENTS[name][0], seed=4, rough=True, duration_s=0.35)["head"]


def alarms(name, values, site):
    events = analyse_records(site, {"head": replace(record(name), values=values)})
    return [event for event in events if event.kind == "fault"]


def named(events):
    return [event.fault_type or event.open_phases for event in events]


@each_incident
@settings(max_examples=8)
@given(volts_gain=st.floats(0.3, 30), amperes_gain=st.floats(0.3, 3))
def test_scale(name, volts_gain, amperes_gain):
    values = record(name).values * np.repeat([volts_gain, amperes_gain], 3)
    assert named(alarms(name, values, None)) == INCIDENTS[name][1]


@each_incident
@settings(max_examples=6)
@given(turns=st.integers(0, 2), rows=st.integers(0, 120), sign=st.sampled_from([1, -1]))
def test_labels_and_start(name, turns, rows, sign):
    values = sign * np.roll(record(name).values.reshape(-1, 2, 3), turns, axis=2).reshape(-1, 6)[rows:]
    found, labels = alarms(name, values, SITE), str.maketrans("ABC", "ABCAB"[turns : turns + 3])
    assert [set(said) for said in named(found)] == [set(true.translate(labels)) for true in INCIDENTS[name][1]]
    for event, plain in zip(found, alarms(name, record(name).values, SITE) if found else [], strict=True):
        assert event.distance_km == pytest.approx(plain.distance_km, abs=0.05)
        assert event.inception_s + rows / 1500 == pytest.approx(plain.inception_s, abs=0.002)
