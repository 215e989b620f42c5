"""Which meter made a record, and which records are of one fault."""

import tomllib
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from itertools import product

import pytest

import faultpin as api
from faultpin._analysis.same_fault import Comparer, Signature
from faultpin._errors import SiteError
from faultpin._neural.networks import find_networks
from faultpin._phases import FAULT_TYPES
from faultpin._records.comtrade_write import comtrade_files
from faultpin._records.inputs import Recording
from faultpin._site.load import parse_site
from faultpin_hil._simulator.incidents import Fault, Trip
from support.analysis import recorded

LINE = """
format = 1
name = "line"
frequency_hz = 60
nominal_kv = 138
lines = [{{ name = "L", from = "A", to = "B", length_km = {km}, conductor = "c" }}]
meters = [{{ name = "near", bus = "A", line = "L"{near} }}, {{ name = "far", bus = "B", line = "L"{far} }}]
conductors.c = {{ z1_ohm_per_km = [0.1, 0.48], z0_ohm_per_km = [0.35, 1.45] }}
"""
SOURCES = """
sources = [
  { name = "A", bus = "A", z1_ohm = [1, 10], z0_ohm = [1, 12], angle_deg = 10 },
  { name = "B", bus = "B", z1_ohm = [2, 20], z0_ohm = [3, 30] },
]
"""


def site_with(near="", far="", km=40, more=""):
    return parse_site(tomllib.loads(LINE.format(near=near, far=far, km=km) + more), "site")


TRUTH, SITE = site_with(more=SOURCES), site_with()
STATED = site_with(', station = "Mill Road"', ', station = ["x", "TOWN"], device_id = "relay"')
STATIONS = {"near": "Mill  road", "far": "Town"}


@cache
def ends(fault_type="BG", km=26, seed=0):
    return recorded(TRUTH, Fault(fault_type, "L", km, 3), seed, rough=bool(seed))


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(name, meter, *fault, station=None, start=None, edit=None, **later):
        waveforms = ends(*fault)[meter]
        waveforms = replace(waveforms, start=start or waveforms.start + timedelta(**later), **(edit or {}))
        files = comtrade_files(waveforms, STATIONS[meter] if station is None else station, "relay")
        (tmp_path / name).parent.mkdir(exist_ok=True)
        for suffix, data in zip((".cfg", ".dat"), files, strict=True):
            (tmp_path / f"{name}{suffix}").write_bytes(data)
        return f"{name}.cfg"

    return written


def located(records, site):
    errors = []
    events = api.locate(records, site, on_error=errors.append)
    return [(event.inputs, event.distance_from, round(event.distance_km)) for event in events], list(map(str, errors))


@pytest.mark.parametrize("stations", [(None, None), ("", "")], ids=["two recorders", "no names"])
@pytest.mark.parametrize("hours", [0, 3.2])
def test_two_ends_that_nothing_tells_apart_are_asked_about(write, stations, hours):
    files = [write("a", "near", station=stations[0]), write("b", "far", station=stations[1], hours=hours)]
    events, errors = located(files, SITE)
    assert events == []
    assert [error.split(": which meter")[0] for error in errors] == files and "near= or far=" in errors[0]


@pytest.mark.parametrize("site", [STATED, site_with(', station = "Mill Road"'), site_with(far=', station = "Town"')])
@pytest.mark.parametrize("hours", [0, 3, -7.31])
def test_stations_tell_the_ends_apart_and_waveforms_pair_them(write, site, hours):
    files = [write("b", "far", hours=hours), write("a", "near")]
    assert located(files, site) == ([(("b.cfg", "a.cfg"), "near", 26)], [])


def test_a_second_recorder_at_one_end_is_not_taken_for_the_other_end(write):
    files = [write("a", "near"), write("b", "near", station="other", edit={"values": ends()["near"].values * 1.002})]
    events, (error,) = located(files, site_with(', station = "Mill Road"'))
    assert events == [(("a.cfg",), "near", 26)] and error.startswith("b.cfg: which meter")


def test_one_record_is_the_first_meters_only_with_a_flag(write):
    far = write("b", "far")
    assert "meter_assumed" in api.locate(far, SITE)[0].flags
    (event,) = api.locate(far, STATED)
    assert (event.distance_from, round(event.distance_km), "meter_assumed" in event.flags) == ("far", 14, False)
    with pytest.raises(api.FaultpinError, match="no meter of the site states those"):
        api.locate(write("c", "far", station="elsewhere"), STATED)


def test_two_stations_on_a_site_with_one_meter_are_flagged(write):
    site = replace(SITE, meters=SITE.meters[:1])
    files = [write("a", "near"), write("b", "far"), write("c", "near", "AG")]
    assert ["meter_assumed" in event.flags for event in api.locate(files, site)] == [True] * 3
    assert ["meter_assumed" in event.flags for event in api.locate(files[::2], site)] == [False] * 2


def test_a_storms_records_find_their_own_partners_across_clocks(write):
    for minute, fault in enumerate([("BG", 10), ("BG", 26), ("BG", 35), ("CA", 12), ("BG", 18)]):
        if minute != 0:
            write(f"near/{minute}", "near", *fault, minutes=minute)
        if minute != 4:
            write(f"far/{minute}", "far", *fault, minutes=minute + 187.3)
    pairs = [((f"near/{n}.cfg", f"far/{n}.cfg"), "near", km) for n, km in ((1, 26), (2, 35), (3, 12))]
    expected = [*pairs, (("near/4.cfg",), "near", 18), (("far/0.cfg",), "far", 30)]
    assert located({"near": "near", "far": "far"}, SITE) == (expected, [])


def test_records_that_all_bear_one_time_find_their_own_partners(write):
    for meter, km in product(("far", "near"), (5, 26, 35)):
        write(f"{meter}/{km:02}", meter, "BG", km)
    expected = [((f"far/{km:02}.cfg", f"near/{km:02}.cfg"), "near", km) for km in (5, 26, 35)]
    assert located(".", STATED) == (expected, [])
    write("far/35", "far", "BG", 15)
    assert [len(inputs) for inputs, _, _ in located(".", STATED)[0]] == [2, 2, 1, 1]


@pytest.mark.parametrize(("hours", "count"), [(3, 1), (3.1, 2)])
def test_with_poor_line_data_only_a_clock_in_another_zone_pairs(write, hours, count):
    site = site_with(', station = "Mill Road"', ', station = "Town"', km=15)
    assert len(api.locate([write("a", "near"), write("b", "far", hours=hours)], site)) == count


@pytest.mark.parametrize(
    ("fault", "how", "cause"),
    [
        (("AG", 10), {}, "different fault types"),
        (("BC", 10), {"hours": 3}, "different fault types"),
        (("BG", 10), {"days": 300}, "300.0 days apart"),
    ],
)
def test_different_faults_given_as_two_ends_are_located_apart(write, fault, how, cause):
    files = {"near": write("a", "near"), "far": write("b", "far", *fault, **how)}
    events, (error,) = located(files, SITE)
    assert events == [(("a.cfg",), "near", 26), (("b.cfg",), "far", 30)]
    assert error.startswith("a.cfg and b.cfg are not two ends of one fault") and cause in error


def test_faults_at_different_system_frequencies_are_different(write):
    slow, fast = ({"rate_hz": 1500 * hz / 60} for hz in (59.9, 60.1))
    files = {"near": write("a", "near", edit=slow), "far": write("b", "far", "BG", 10, edit=fast)}
    assert "59.90 Hz in one and 60.10 Hz" in located(files, SITE)[1][0]


def test_one_record_is_not_both_ends(write):
    assert "the same samples" in located(dict.fromkeys(("near", "far"), write("a", "near")), SITE)[1][0]


@pytest.mark.parametrize(
    ("km", "hours", "is_doubted"), [(26, 0, False), (26, 5.4, False), (26, 9000, True), (10, 5.4, True), (15, 0, True)]
)
def test_named_ends_that_cannot_be_told_for_sure_are_flagged(write, km, hours, is_doubted):
    (event,) = api.locate({"near": write("a", "near"), "far": write("b", "far", "BG", km, hours=hours)}, SITE)
    assert (len(event.phasors), "records_may_differ" in event.flags) == (2, is_doubted)


def signature(meter, waveforms):
    return Signature.of(Recording(meter, meter, waveforms), SITE)


def test_the_ten_types_are_told_apart_and_no_true_pair_is():
    comparer = Comparer(SITE, find_networks(SITE))
    seen = {
        name: [signature(*end) for end in ends(name, 2 + 4 * k, k + 1).items()] for k, name in enumerate(FAULT_TYPES)
    }
    alike = [(a, b) for a, b in product(seen, seen) if not comparer.difference(seen[a][0], seen[b][1])]
    assert alike == [(name, name) for name in FAULT_TYPES]


@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
def test_a_true_pair_passes_with_a_weak_end_a_reversed_ct_or_a_late_start(fault_type):
    weak = site_with(more=SOURCES.replace("[2, 20]", "[200, 900]"))
    records = recorded(weak, Fault(fault_type, "L", 30, 3, trip=Trip(0.1)), 3, rough=True, duration_s=0.35)
    near, far = signature("near", records["near"]), records["far"]
    for values in (far.values, far.values * [1, 1, 1, 1, -1, 1], far.values[170:]):
        assert not Comparer(SITE, find_networks(SITE)).difference(near, signature("far", replace(far, values=values)))


def test_an_undated_record_has_no_time(write):
    files = {meter: write(meter, meter, start=datetime(1970, 1, 1)) for meter in STATIONS}
    (both,), (alone,) = api.locate(files, SITE), api.locate(files["near"])
    assert (both.time, alone.time, len(both.phasors)) == (None, None, 2)
    assert alone.inception_s == pytest.approx(0.1, abs=0.003)


def test_a_station_must_be_text():
    with pytest.raises(SiteError, match=r"station.*must be text"):
        site_with(", station = [true]")
