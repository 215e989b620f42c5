"""`faultpin report`, with each page opened in a real browser."""

import base64
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.analyser import Analyser
from faultpin._cli.main import main
from faultpin._detect.detector import captures_in
from faultpin._event.flags import FLAG_TEXTS
from faultpin._event.model import Candidate, Estimate, Event
from faultpin._records.comtrade_write import comtrade_files
from faultpin._report.event_page import event_page
from faultpin._report.waveform_charts import MarkedWaveforms, waveform_figure
from faultpin._site.load import load_site
from faultpin._store.store import Store
from faultpin_hil._simulator.incidents import Fault, OpenConductor, Steady, Trip
from faultpin_hil._simulator.simulate import simulate
from support.browser import HOSTILE, count, elements, open_page, texts
from support.common import example_site, site_path
from support.pages import record_file, report, site_file
from support.phasors import LINE_OHM, decided, faulted, line_site

FAULT = Fault("BG", "9-11", 3.0, 2.0, 0.3)


def printed_sheets(browser):
    return len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page())))


def assert_marks_fit_the_waves(chart):
    """As drawn, phase B's current is small before the inception's line, and large soon after and within the window."""
    path = chart.find_element("css selector", "path.phase-b").get_attribute("d")
    xs, ys = np.array(re.findall(r"([\d.]+) ([\d.]+)", path), float).T
    load = ys[xs < 150]
    is_large = np.abs(ys - load.mean()) > 0.7 * np.ptp(load) + 2
    inception = float(chart.find_element("css selector", ":scope > line.instant").get_attribute("x1"))
    window = chart.find_element("css selector", ":scope > rect.window")
    left, width = (float(window.get_attribute(key)) for key in ("x", "width"))
    assert inception < xs[is_large][0] < inception + 30
    assert inception <= left < left + width <= xs[is_large][-1] + 30


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A store as the service fills it."""
    folder, site = tmp_path_factory.mktemp("state"), example_site("radial27")
    capture = captures_in(simulate(site, FAULT, duration_s=0.5)["head"])[0]
    event = Analyser(site, "head").analyse(capture).to_json()
    store = Store(folder, 1e7)
    store.add(event, comtrade_files(capture.waveforms, site.name, "head"))
    store.add(event | {"id": "later", "kind": "disturbance", "reason": "A breaker opened.", "candidates": []})
    store.add(event | {"id": "latest", "shot": 2})
    store.close()
    return folder, event


def test_a_record(browser, tmp_path):
    site = site_file(tmp_path, "radial27", 'landmarks = [{ name = "Tower 12", line = "9-11", offset_km = 2.5 }]')
    waveforms = simulate(load_site(site), replace(FAULT, trip=Trip(0.07)), duration_s=0.5, rate_hz=9600)["head"]
    text = open_page(browser, report(tmp_path, "--site", site, record_file(tmp_path / "r", waveforms)))
    distance_km = float(re.match(r"BG fault ([\d.]+) km from head", texts(browser, "h1")[0])[1])
    assert distance_km == pytest.approx(19.56, abs=0.1)
    assert re.search(r"The place to start is [45]\d0 m from Tower 12, toward bus 11\.", text)
    assert "Phase B to earth" in text
    assert {"Start here", "Tower 12", "to patrol"} <= set(texts(browser, "svg text"))
    assert {"auto", "neural"} <= set(texts(browser, "td strong"))
    assert_marks_fit_the_waves(browser.find_element("css selector", "svg[aria-label^=Current]"))
    assert printed_sheets(browser) <= 4
    browser.execute_script("document.querySelectorAll('.part, .part ~ *').forEach((part) => part.remove())")
    assert printed_sheets(browser) == 1  # the crew's


def test_the_latest_stored_fault(browser, stored, tmp_path):
    folder, event = stored
    site = site_file(tmp_path, "radial27")
    site.write_text(site.read_text().replace('line = "0-1" }]', 'line = "0-1", channels = [6, 5, 4, 3, 2, 1] }]'))
    assert event["id"] in open_page(browser, report(tmp_path, "--state-dir", folder, "--site", site))
    assert_marks_fit_the_waves(browser.find_element("css selector", "svg[aria-label^=Current]"))


def test_a_stored_event_gives_its_stretch_without_the_site_file(browser, stored, tmp_path):
    text = open_page(browser, report(tmp_path, "--state-dir", stored[0]))
    near_km, far_km = (end["offset_km"] for end in stored[1]["stretches"][0]["ends"])
    assert near_km < FAULT.offset_km < far_km
    assert text.count(f"line 9-11 from km {near_km:.2f} to km {far_km:.2f}") == 2


def test_a_stored_event_without_its_waveform_or_site(browser, stored, tmp_path):
    text = open_page(browser, report(tmp_path, "--state-dir", stored[0], "--id", "later"))
    assert texts(browser, "h1") == ["No fault. A breaker opened."]
    assert "No waveform is kept" in text


@pytest.mark.parametrize(("old", "new"), [("length_km = 4.18", "length_km = 5.18"), ('"9-11"', '"renamed"')])
def test_a_site_file_that_was_edited_since_is_not_drawn(browser, stored, tmp_path, old, new):
    site = site_file(tmp_path, "radial27")
    site.write_text(site.read_text().replace(old, new))
    assert "site file has changed" in open_page(browser, report(tmp_path, "--state-dir", stored[0], "--site", site))
    assert count(browser, "svg.network, svg.map") == 0


def test_both_ends_are_shown_and_marked_whatever_their_clocks(browser, tmp_path):
    fault = Fault("BG", "2", 20.0, 2.0, 0.2)
    local, remote = simulate(example_site("tapped138"), fault, duration_s=0.35).values()
    remote = replace(remote, values=remote.values[100:], start=remote.start.replace(hour=5))
    inputs = [f"{name}={record_file(tmp_path / name, w)}" for name, w in (("remote", remote), ("local", local))]
    open_page(browser, report(tmp_path, "--site", site_path("tapped138"), *inputs))
    for currents in elements(browser, "svg[aria-label^=Current]"):
        assert_marks_fit_the_waves(currents)
    assert count(browser, "svg[aria-label^=Current], svg[aria-label^=Voltage]") == 4


def test_a_record_of_nothing_without_a_site(browser, tmp_path):
    record = record_file(tmp_path / "r", simulate(example_site("radial27"), Steady())["head"])
    open_page(browser, report(tmp_path, record))
    assert texts(browser, "h1") == ["No fault. The record holds no disturbance either."]
    assert (count(browser, "path.trace"), count(browser, ".instant")) == (8, 0)


def test_every_candidate_and_flag_is_shown_and_hostile_names_stay_text(browser, tmp_path):
    extra = 'landmarks = [{ name = "Pole", line = "L4", offset_km = 1.5 }]'
    site = load_site(site_file(tmp_path, "branched8", extra, ["branched8", "head", "L4", "6", "grid", "Pole"]))
    meter, line = site.meters[0].name, "L4" + HOSTILE
    places = (Candidate(line, 1.0, 6.8, 0.7), Candidate("L3", 2.8, 6.8, 0.296), Candidate("L5", 1.0, 6.8, 0.004))
    estimates = (Estimate(HOSTILE, reason=HOSTILE, set_aside=(HOSTILE,)),)
    where = {"line": line, "offset_km": 1.0, "distance_km": 6.8, "interval_km": (6.5, 7.5), "candidates": places}
    flags = ("ambiguous", "ct_saturation", HOSTILE)
    event = Event(
        HOSTILE, None, site.name, meter, "fault", ("\u202e\udc80",), flags=flags, estimates=estimates, **where
    )
    as_stored_earlier = {key: value for key, value in event.to_json().items() if key != "stretches"}
    (tmp_path / "page.html").write_text(event_page(as_stored_earlier, site, []), encoding="utf-8")
    text = open_page(browser, tmp_path / "page.html")
    assert f"starting at km 1.00 of line {line}." in browser.title
    assert texts(browser, ".cautions li") == [FLAG_TEXTS["ambiguous"], HOSTILE]
    assert texts(browser, ".remarks li") == [FLAG_TEXTS["ct_saturation"]]
    assert {"#1 63%", "#2 27%", "#3 under 1%"} <= set(texts(browser, "svg text"))
    assert f"The place to start is 500 m from Pole{HOSTILE}, toward bus 4." in text
    assert "In all 3.00 km of line" in text
    assert texts(browser, "details td:nth-child(2)") == ["70%", "30%", "under 1%"]
    assert r"From \u202e\udc80." in text


def test_a_long_record_is_thinned_without_losing_a_spike_or_bridging_a_gap():
    waveforms = simulate(example_site("radial27"), Steady())["head"]
    values = np.zeros((300_000, 3))
    values[123_457, 0], values[200_000:210_000] = 1000, np.nan
    drawn = waveform_figure(MarkedWaveforms("head", replace(waveforms, values=values)))
    path = re.search(r' d="(.*?)"', drawn)[1]
    assert (path.count("M"), len(set(re.findall(r" ([\d.]+)", path)))) == (2, 2)
    assert len(drawn) < 100_000


def test_the_page_is_named_for_the_event(stored, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["report", "--state-dir", str(stored[0]), "--json"]) == 0
    said = json.loads(capsys.readouterr().out)
    assert said["page"] == f"faultpin-{stored[1]['id'][:8]}.html"
    assert said["summary"] in (tmp_path / said["page"]).read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give either records or --state-dir"),
        ("absent.cfg", "absent.cfg: cannot be read"),
        ("{record} {copy}", "hold 2 separate ones"),
        ("{record} --id zz", "no events in these inputs"),
        ("{record} --out {record}", "must end in .html"),
        ("--state-dir {state} --id late", "2 events in"),
        ("--state-dir {state} --method takagi", "are for records"),
        ("--state-dir {state} --site {other}", "the site file is of 'line500'"),
    ],
)
def test_bad_input_is_named(stored, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    paths = {"state": stored[0], "record": next(stored[0].glob("*/*.cfg")), "other": site_path("line500")}
    for suffix in (".dat", ".cfg"):
        paths["copy"] = stored[0].parent / f"copy{suffix}"
        paths["copy"].write_bytes(paths["record"].with_suffix(suffix).read_bytes())
    assert main(["report", *(word.format(**paths) for word in words.split())]) == 2
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_open_conductors_page_gives_a_stretch_and_the_current_that_was_lost(browser, tmp_path):
    waveforms = simulate(example_site("radial27"), OpenConductor("6-8", 0.5, "B"), duration_s=0.3)["head"]
    text = open_page(browser, report(tmp_path, "--site", site_path("radial27"), record_file(tmp_path / "r", waveforms)))
    assert texts(browser, "h1") == [
        "Open conductor on B between 11.85 and 15.01 km from head, most likely on line 6-8."
    ]
    before_a, after_a = map(int, re.search(r"Current on B\s+From (\d+) A to (\d+) A", text).groups())
    assert 0.7 < after_a / before_a < 0.9
    assert "only the middle" in text and FLAG_TEXTS["open_conductor"] in text and "Fault type" not in text


def test_a_fault_that_may_be_external_is_patrolled_to_the_lines_end(browser, tmp_path):
    site = line_site(132)
    event = decided(faulted("AG", 1.1 * LINE_OHM + 1, 132, 100, 10j), site).event.to_json()
    (tmp_path / "page.html").write_text(event_page(event, site, []))
    text = open_page(browser, tmp_path / "page.html")
    assert texts(browser, "h1")[0].endswith("It may also lie past the far end.")
    assert FLAG_TEXTS["may_be_external"] in text and re.search(r"Patrol line L from km [\d.]+ to bus b", text)
