import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._event.model import Event
from faultpin._features.observation import Phasors
from faultpin._service.peers import Peers
from support.serial_link import START

HOURS_S = 3 * 3600


def event(meter, at_s, kind="fault", *, volts=1.0, frequency_hz=60.0, fault_type="AG", **fields):
    phasors = Phasors(np.full(3, volts + 0j), np.ones(3) + 0j, frequency_hz=frequency_hz)
    time = (START + timedelta(seconds=at_s)).isoformat()
    return Event(
        f"{meter}{at_s}",
        time,
        "site",
        meter,
        kind,
        fault_type=fault_type,
        phasors={meter: phasors.to_json()},
        **fields,
    )


def hear(peers, at_s, **fields):
    peers.add_event("far", json.dumps(event("far", at_s, **fields).to_json()).encode())


def hear_clock(peers, ahead_s, *, retained=False):
    status = {"site": "site", "meter": "far", "online": True, "time": (START + timedelta(seconds=ahead_s)).isoformat()}
    peers.add_status("far", json.dumps(status).encode(), None if retained else START.timestamp())


def paired(peers):
    return [(pairing.event.id, round(abs(pairing.peer_phasors["far"].pre[0]))) for pairing in peers.pair()]


@pytest.fixture
def peers():
    return Peers("site", ["far"])


def test_a_report_is_used_once_whether_it_comes_early_late_or_twice(peers):
    hear(peers, 0.002, volts=7)
    peers.add_own(event("near", 0))
    assert paired(peers) == [("near0", 7)]
    peers.add_own(event("near", 1))
    hear(peers, 0.002, volts=7)
    assert paired(peers) == []
    hear(peers, 1.002, volts=8)
    assert paired(peers) == [("near1", 8)]


def test_a_clock_that_is_hours_out_is_learnt_from_a_live_status_only(peers):
    peers.add_own(event("near", 0))
    hear(peers, HOURS_S + 0.2)
    hear_clock(peers, HOURS_S, retained=True)
    assert paired(peers) == []
    hear_clock(peers, HOURS_S)
    assert paired(peers) == [("near0", 1)]


def test_a_backlog_is_paired_by_when_things_happened_not_when_they_arrive(peers):
    hear_clock(peers, -HOURS_S)
    for at_s in (0, 0.4, 500):
        peers.add_own(event("near", at_s))
    for volts, at_s in enumerate((0.45, 100, 500, HOURS_S), 1):
        hear(peers, at_s - HOURS_S, volts=volts)
    assert paired(peers) == [("near0.4", 1), ("near500", 3)]


@pytest.mark.parametrize("unlike", [{"fault_type": "BC"}, {"shot": 2}, {"frequency_hz": 60.1}])
def test_events_that_are_merely_near_in_time_must_be_alike(peers, unlike):
    peers.add_own(event("near", 0, shot=1))
    hear(peers, 0.5, **unlike)
    assert paired(peers) == []
    hear(peers, 0.004, volts=2, **unlike)
    assert paired(peers) == [("near0", 2)]


def test_revisions_on_either_side_start_nothing(peers):
    peers.add_own(event("near", 0))
    hear(peers, 0, revision=1)
    assert paired(peers) == []
    peers.add_own(event("near", 0, revision=1, window_s=(0.5, 0.6)))
    hear(peers, 0)
    assert paired(peers) == []


def test_a_revision_that_only_adds_the_duration_is_still_paired(peers):
    peers.add_own(event("near", 0))
    peers.add_own(event("near", 0, revision=1, duration_s=0.3))
    hear(peers, 0)
    assert [pairing.event.duration_s for pairing in peers.pair()] == [0.3]


def test_a_disturbance_is_paired_for_its_load_flow_once_an_hour(peers):
    for volts, at_s in enumerate((0, 60, 4000), 1):
        peers.add_own(event("near", at_s, "disturbance"))
        hear(peers, at_s, kind="disturbance", volts=volts)
    assert paired(peers) == [("near0", 1), ("near4000", 3)]
    assert paired(peers) == []


def test_a_disturbance_takes_no_report_from_the_fault_that_follows_it(peers):
    peers.add_own(event("near", 0, "disturbance"))
    hear(peers, 0.1, volts=5)
    peers.pair()
    peers.add_own(event("near", 0.1))
    assert paired(peers) == [("near0.1", 5)]


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["far", "v_pre", "v_fault"]), inner),
    max_leaves=6,
)


@given(st.sampled_from(["time", "phasors", "site", "meter"]), ANY_JSON)
def test_a_malformed_report_is_never_used(key, value):
    peers = Peers("site", ["far"])
    peers.add_own(event("near", 0))
    payload = json.dumps(event("far", 0).to_json() | {key: value}).encode()
    peers.add_event("far", payload)
    peers.add_status("far", payload, 0.0)
    assert paired(peers) == []


@pytest.mark.parametrize("payload", [b"", b"\xff", b"[]", b"[" * 100_000, b'{"site": "site", "meter": "far"}'], ids=len)
def test_rubbish_is_counted(peers, payload):
    peers.add_event("far", payload)
    peers.add_status("far", payload, 0.0)
    assert peers.health() == [{"meter": "far", "online": None, "rejected_messages": 2}]
