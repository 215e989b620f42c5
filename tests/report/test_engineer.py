"""What a report shows an engineer, against values that are known without it."""

import cmath
import math
import re
from dataclasses import replace

import numpy as np
import pytest

from faultpin._features.observation import Phasors
from faultpin._hypotheses.scene import closing_words
from faultpin._phases import POSITIVE
from faultpin._report.shots_section import reclose_of
from faultpin._site.load import load_site
from faultpin._store.store import Store
from faultpin_hil._simulator.incidents import Fault, Trip
from faultpin_hil._simulator.simulate import simulate
from support.analysis import alarm, from_phasors, recorded, solved
from support.browser import HOSTILE, count, elements, open_page, text_of, texts
from support.common import ROOT, example_site, site_path
from support.mqtt import plain_event
from support.pages import opened, record_file, report, site_file
from support.record_files import write_comtrade

FEEDER = example_site("radial27")
Z1, Z0 = 0.28 + 0.27j, 0.458 + 1.3j


def phasors_in(browser):
    """By name, before and during."""

    def value(cell):
        size, unit, degrees = re.fullmatch(r"([\d.]+) (\w+)(?: ∠(.+)°)?", cell.replace("−", "-")).groups()
        return cmath.rect(float(size) * (1e3 if unit[0] == "k" else 1), math.radians(float(degrees or 0)))

    rows = [texts(row, "td") for row in elements(browser, ".halves tbody tr")]
    return {name: [value(cell) for cell in cells] for name, *cells in rows}


def centre(mark):
    return complex(float(mark.get_attribute("cx")), -float(mark.get_attribute("cy")))


def ohms_in(words):
    return [complex(float(r), float(x)) for r, x in re.findall(r"([\d.]+) \+ j([\d.]+)", words)]


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4, 5], [0, 2, 1, 3, 5, 4]], ids=["ABC", "ACB"])
def test_phasors_and_sequence_values(browser, tmp_path, order):
    seen = solved(FEEDER, "AG", "0-1", 2.0, 0.5)["head"]
    event = from_phasors(FEEDER, {"head": replace(seen, pre=seen.pre[order], fault=seen.fault[order])})
    opened(browser, tmp_path, event.to_json(), FEEDER)
    shown, turn, a = phasors_in(browser), abs(seen.pre[0]) / seen.pre[0], cmath.rect(1, 2 * math.pi / 3)
    for state, values in enumerate((seen.pre * turn, seen.fault * turn)):
        expected = dict(zip(("VA", "VB", "VC", "IA", "IB", "IC"), values[order], strict=True))
        for kind, (x, y, z) in zip("VI", values.reshape(2, 3), strict=True):
            sequences = (x + y + z) / 3, (x + a * y + a * a * z) / 3, (x + a * a * y + a * z) / 3
            expected |= {f"{kind}{number}": value for number, value in enumerate(sequences)}
        assert {name: pair[state] for name, pair in shown.items()} == pytest.approx(expected, rel=0.012, abs=0.5)
    tip = elements(browser, "svg.phasors")[1].find_element("css selector", ".IA polygon").get_attribute("points")
    across, down = (float(px) - 140 for px in tip.split()[0].split(","))
    assert cmath.phase(complex(across, -down)) == pytest.approx(cmath.phase(seen.fault[3] * turn), abs=0.01)


@pytest.mark.parametrize("fault_type", ["BG", "CA", "ABC"])
def test_a_bolted_faults_loop_lies_on_the_line_at_its_place(browser, tmp_path, fault_type):
    waveforms = simulate(FEEDER, Fault(fault_type, "0-1", 3.0, 0.001), duration_s=0.25)["head"]
    text = open_page(browser, report(tmp_path, "--site", site_path("radial27"), record_file(tmp_path / "r", waveforms)))
    assert ohms_in(re.search(r"loop at meter head reads (.*?) ohm", text)[1]) == pytest.approx([3 * Z1], abs=0.02)
    (plane,) = elements(browser, "svg[aria-label*=R-X]")
    corners, locus = (
        [complex(float(x), -float(y)) for x, y in re.findall(r"([\d.]+) ([\d.]+)", path.get_attribute("d"))]
        for path in (elements(plane, f":scope > path.{name}")[0] for name in ("line", "locus"))
    )
    per_px = 4.18 * Z1 / (corners[-1] - corners[0])
    assert abs(cmath.phase(per_px)) < 0.01  # the angles are true
    for at in (*(centre(elements(plane, f":scope > circle.{name}")[0]) for name in ("measured", "place")), locus[-1]):
        assert (at - corners[0]) * per_px == pytest.approx(3 * Z1, abs=0.03)


def test_the_line_data_is_that_of_the_events_own_time(browser, tmp_path):
    event = from_phasors(FEEDER, solved(FEEDER, "AG", "6-8", 2.0, 1.0)).to_json()
    to_place = pytest.approx([event["distance_km"] * Z1, event["distance_km"] * Z0], abs=0.06)
    opened(browser, tmp_path, event, FEEDER)
    shown = ohms_in(text_of(browser, ".line-data"))
    assert shown[:2] == to_place and shown[2:] == pytest.approx([Z1, Z0], abs=0.005)
    (path := tmp_path / "calibrated.toml").write_text(site_path("radial27").read_text().replace("0.27]", "0.3]"))
    for site in (load_site(path), None):
        text = opened(browser, tmp_path, event, site)
        assert ohms_in(text_of(browser, ".line-data")) == to_place
        assert ("impedances have changed since" in text) == bool(site)


def test_both_ends_are_named_with_their_distances(browser, tmp_path):
    site = example_site("tapped138")
    event = alarm(site, recorded(site, Fault("BG", "2", 10.0, 2.0))).to_json()
    opened(browser, tmp_path, event, site)
    header = text_of(browser, "header")
    away_km = re.search(r"both ends: local, ([\d.]+) km away, and remote, ([\d.]+) km away", header).groups()
    assert list(map(float, away_km)) == pytest.approx([40, 60], abs=0.1) and "meters local and remote" in header
    assert (count(browser, "svg[aria-label*=R-X]"), count(browser, "svg.phasors")) == (2, 4)
    assert "Recorded at both ends: local and remote." in opened(browser, tmp_path, event, None)


def test_the_residuals_are_the_sums_unless_they_were_measured(browser, tmp_path):
    def peak(name):
        (chart,) = elements(browser, f"svg[aria-label^='Residual {name}']")
        frame = elements(chart, "rect.frame")[0]
        ys = np.array(re.findall(r" ([\d.]+)", elements(chart, ":scope > path.trace")[0].get_attribute("d")), float)
        return np.ptp(ys[:80]) / float(frame.get_attribute("height")), np.ptp(ys) / float(frame.get_attribute("height"))

    for fault_type, during in (("AG", 0.8), ("BC", 0)):
        record = record_file(tmp_path / "r", recorded(FEEDER, Fault(fault_type, "0-1", 3.0))["head"])
        open_page(browser, report(tmp_path, record))
        assert [peak(name) for name in ("current", "voltage")] == [pytest.approx((0, during), abs=0.2)] * 2
    case = ROOT / "tests/cases/coil-earthed-fault/head.cfg"
    open_page(browser, report(tmp_path, "--site", site_path("resonant20"), case))
    assert "Measured" in texts(browser, "svg[aria-label^='Residual current'] text")
    assert count(browser, "svg[aria-label*=R-X]") == 0


def test_a_reclose_in_a_record_with_its_digital_channels(browser, tmp_path):
    fault = Fault("CG", "6-8", 2.0, 1.0, 0.1, trip=Trip(0.05, dead_time_s=0.3, successful=False))
    values = simulate(FEEDER, fault, duration_s=0.7)["head"].values
    times_s = np.arange(len(values)) / 1500

    def during(*spans_s):
        return np.any([(times_s >= start_s - 1e-9) & (times_s < end_s) for start_s, end_s in spans_s], axis=0)

    states = {"TRIP": during((0.12, 0.18), (0.47, 0.53)), "52A": during((0, 0.16), (0.45, 0.51)), "Spare": times_s < 0}
    states |= {"In service": times_s >= 0, "<b>" + "W" * 60: during((0.11, 0.2))}
    path = write_comtrade(tmp_path, values=values, times_s=times_s, rates=((1500, len(values)),), states=states)
    text = open_page(browser, report(tmp_path, "--site", site_path("radial27"), path))
    steps = [texts(row, "td") for row in elements(browser, ".reclose tbody tr")]
    starts = [
        "Shot 1, this report. CG",
        "Relay at head: trip",
        "The fault's current ended",
        "Relay at head: breaker open",
    ]
    assert [words[: len(start)] for (_, words), start in zip(steps, starts, strict=False)] == starts
    ((at_s, second),) = [step for step in steps if step[1].startswith("Shot 2")]
    assert float(at_s) == pytest.approx(0.35, abs=0.01) and re.search(r"had been off for 0\.(29|30) s", second)
    assert count(browser, "svg > rect.shot") == 2 and "Other events" not in text
    assert "The breaker reclosed onto a fault: 2 shots in all." in text_of(browser, "header")

    (digitals,) = elements(browser, "svg[aria-label^=Digital]")
    spans_ms = [
        list(map(int, re.findall(r"(-?\d+) to (\d+) ms", tip)[0]))
        for tip in texts(digitals, "rect.on title")
        if tip[0] in "T5"
    ]
    assert np.array(spans_ms) == pytest.approx(np.array([[-100, 60], [350, 410], [20, 80], [370, 430]]), abs=2)
    assert "2 digital channels do not change. On throughout: In service." in text


def shot(number, at_s, kind="fault", **fields):
    event = plain_event(f"e{at_s}", kind, "radial27", shot=number, inception_s=1.0, current_a=900.0, **fields)
    return event | {"time": f"2026-03-01T12:{int(at_s // 60):02}:{at_s % 60:06.3f}+00:00", "duration_s": 0.07}


def switched(at_s, before_a, after_a):
    phasors = Phasors(*(np.array([8e3] * 3 + amperes) * np.tile(POSITIVE, 2) for amperes in (before_a, after_a)))
    return shot(None, at_s, "disturbance", reason="A breaker closed.", phasors={"head": phasors.to_json()})


def test_a_stored_reclose_is_gathered_from_its_events_whichever_is_asked_for(browser, tmp_path):
    closed = switched(30.5, [0, 0, 0], [90, 100, 95])
    events = [shot(1, 0), shot(1, 10), shot(None, 10.2, "external"), shot(2, 10.4), shot(3, 15.4), closed, shot(1, 200)]
    store = Store(tmp_path / "state", 1e7)
    for event in [*events, events[1] | {"revision": 1, "reason": HOSTILE}]:
        store.add(event)
    store.close()
    site = site_file(tmp_path, "radial27")
    for wanted, number in (("e10.4", 2), ("e15.4", 3)):
        open_page(browser, report(tmp_path, "--state-dir", tmp_path / "state", "--site", site, "--id", wanted))
        steps = [texts(row, "td") for row in elements(browser, ".reclose tbody tr")][::2]
        assert [float(at_s) for at_s, _ in steps] == [0, 0.4, 5.4, 20.5]
        assert HOSTILE in steps[0][1] and "this report" in steps[number - 1][1] and "healthy line" in steps[3][1]
        assert "switched back on after 3 shots, and the fault had gone" in text_of(browser, "header")
    assert [len(reclose_of(one, [other for other in events if other is not one])) for one in events] == [
        0,
        4,
        0,
        4,
        4,
        0,
        0,
    ]


@pytest.mark.parametrize(
    ("at_s", "before_a", "after_a", "is_reclose"),
    [
        (1.0, [180, 170, 0], [190, 160, 80], True),
        (300, [0, 0, 0], [90, 100, 95], False),
        (0.15, [1900, 20, 30], [0, 0.2, 0], False),  # the fault's last cycle
        (0.15, [1000, 100, 70], [80, 80, 95], False),  # a fuse has cleared it
        (0.15, [310, 290, 0], [315, 290, 1], False),  # the open phase rings
    ],
)
def test_only_a_current_that_comes_back_soon_shows_that_a_reclose_held(at_s, before_a, after_a, is_reclose):
    later = switched(at_s, before_a, after_a)
    assert bool(reclose_of(shot(1, 0), [later])) == is_reclose
    assert (closing_words(Phasors.from_json(later["phasors"]["head"])) == "A breaker closed.") == (
        is_reclose or at_s > 60
    )
