"""Simulated healthy lines, miswired on purpose."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from faultpin._commission.meter import MeterCheck
from faultpin._commission.plausibility import check_site, load_flow
from faultpin._commission.wiring import DISPLACED
from faultpin._link.batch import LinkCounters
from faultpin._records.record import Channel, Record
from faultpin._samples.waveforms import CHANNELS
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import roughen
from support.common import example_site

FEEDER = example_site("radial27")
WITHOUT_SOURCES = replace(FEEDER, sources=(), loads=())
STRAIGHT = [1, 2, 3, 4, 5, 6]


def modelled(site, meter):
    state = load_flow(site)
    return state and state.read(meter)


@cache
def simulated(name):
    site = example_site(name)
    return simulate(roughen(site, np.random.default_rng(1)), Fault("AG", site.lines[1].name, 0.5, 5.0, 0.06))


def record_of(waveforms, gains=1.0, rate_hz=1500.0):
    noise = np.random.default_rng(2).normal(size=waveforms.values.shape) * np.abs(waveforms.values[:50]).max(axis=0)
    values = waveforms.values * gains + 2e-3 * noise
    channels = tuple(Channel(n, "", "V" if "V" in n else "A", v) for n, v in zip(CHANNELS, values.T, strict=False))
    return Record(Path("r.cfg"), "", "", waveforms.start, 60.0, (rate_hz,), np.arange(len(values)) / rate_hz, channels)


def judged(site=FEEDER, wiring=STRAIGHT, rotation="ABC", **changes):
    meter = replace(site.meters[0], channels=tuple(wiring), rotation=rotation)
    return MeterCheck(site, meter, modelled(site, meter)).of_record(
        record_of(simulated("radial27")["head"], **changes)
    )[0]


def said(verdict):
    return [(finding.kind, finding.message) for finding in verdict.findings]


@pytest.mark.parametrize("name", ["radial27", "branched8", "tapped138", "line500", "cigre15"])
def test_a_healthy_site_is_quiet_though_its_record_holds_a_fault(name):
    site = example_site(name)
    verdict, state = check_site(site)
    assert (verdict.findings, verdict.notes) == ([], [])
    for meter in site.meters:
        verdict, reading = MeterCheck(site, meter, state.read(meter)).of_record(record_of(simulated(name)[meter.name]))
        assert (verdict.findings, verdict.notes, reading.at_s) == ([], [], 0)
        assert reading.frequency_hz == pytest.approx(site.frequency_hz, abs=0.05)


@pytest.mark.parametrize("site", [FEEDER, WITHOUT_SOURCES], ids=["feeder", "without_sources"])
@pytest.mark.parametrize(
    ("wiring", "expected"),
    [
        ([1, 2, 3, -4, 5, 6], [("reversed_ct", "IA is reversed.")]),
        ([1, 2, 3, 4, 5, -6], [("reversed_ct", "IC is reversed.")]),
        ([1, -2, 3, 4, 5, 6], [("reversed_vt", "VB is reversed.")]),
        ([1, 2, 3, 5, 4, 6], [("swapped_phases", "IA and IB are swapped.")]),
        ([1, 2, 3, 6, 5, 4], [("swapped_phases", "IA and IC are swapped.")]),
        ([1, 3, 2, 4, 5, 6], [("swapped_phases", "VB and VC are swapped.")]),
        ([1, 2, 3, 4, 6, -5], [("swapped_phases", "IB and IC are swapped."), ("reversed_ct", "IC is reversed.")]),
    ],
    ids=str,
)
def test_miswiring_is_named_and_the_advice_undoes_it(site, wiring, expected):
    verdict = judged(site, wiring)
    if site is WITHOUT_SOURCES:
        expected = [
            (kind, re.sub(r"(.*) are swapped", r"Two phases are swapped, probably \1", m)) for kind, m in expected
        ]
    assert said(verdict) == expected
    assert json.loads(re.search(r"channels = (\[.*\])", verdict.findings[0].change)[1]) == STRAIGHT


@pytest.mark.parametrize(
    ("wiring", "message"),
    [([1, 2, 3, -4, -5, -6], "all three CTs are reversed"), ([1, 2, 3, 5, 6, 4], "IC carries IA, IA carries IB")],
)
def test_what_keeps_the_balance_shows_only_against_known_loads(wiring, message):
    (finding,) = judged(FEEDER, wiring).findings
    assert message in finding.message
    assert str(STRAIGHT) in finding.change
    assert not judged(WITHOUT_SOURCES, wiring).findings


def test_without_known_loads_a_swap_comes_with_its_alternatives():
    (note,) = judged(WITHOUT_SOURCES, [1, 2, 3, 5, 4, 6]).notes
    flows_kw = dict(re.findall(r"(I. and I.) if (-?\d+) kW", note))
    assert len(flows_kw) == 3
    assert max(flows_kw, key=lambda pair: int(flows_kw[pair])) == "IA and IB"


def test_rotation_is_judged_against_the_site_file():
    acb = [1, 3, 2, 4, 6, 5]
    assert 'rotation = "ACB"' in judged(wiring=acb).findings[0].change
    assert not judged(wiring=acb, rotation="ACB").findings
    assert 'rotation = "ABC"' in judged(rotation="ACB").findings[0].change
    (finding,) = judged(wiring=[1, 3, 2, 4, -6, 5], rotation="ACB").findings
    assert finding.message == "IB is reversed."
    assert str(acb) in finding.change


@pytest.mark.parametrize(
    ("site", "gains", "kind", "words"),
    [
        (FEEDER, [1, 0, 1, 1, 1, 1], "dead_channel", "No wave on VB"),
        (FEEDER, [1, 1, 1, 1, 1, np.nan], "dead_channel", "No wave on IC"),
        (WITHOUT_SOURCES, [1, 1, 1, 0, 1, 1], "dead_channel", "No wave on IA"),
        (FEEDER, [1, 1, 1, 0, 0, 0], "dead_channel", "No wave on IA and IB and IC"),
        (FEEDER, [0] * 6, "no_steady_state", "No voltage"),
        (WITHOUT_SOURCES, [1, 1, 1, 1, 2, 1], "wrong_ratio", r"IB reads (2|1\.9)"),
        (WITHOUT_SOURCES, [1, 1, 0.85, 1, 1, 1], "wrong_ratio", r"VC reads 0\.8[45]"),
        (WITHOUT_SOURCES, [3**0.5] * 3 + [1] * 3, "wrong_ratio", "√3"),
        (FEEDER, [1e-3] * 3 + [1] * 3, "wrong_ratio", "kV against V"),
        (FEEDER, [1] * 3 + [5] * 3, "wrong_ratio", "loads would draw"),
        (replace(WITHOUT_SOURCES, nominal_kv=None), [1 / 120] * 3 + [1] * 3, "wrong_ratio", "secondary"),
    ],
)
def test_dead_channels_and_ratios(site, gains, kind, words):
    waveforms = simulated("radial27")["head"]
    small = np.where((np.abs(gains) > 0) & (np.abs(gains) < 0.1), gains, 1)  # noise shrinks with a wrong scale
    record = record_of(replace(waveforms, values=waveforms.values * small), gains / small)
    (finding,) = MeterCheck(site, site.meters[0], modelled(site, site.meters[0])).of_record(record)[0].findings
    assert finding.kind == kind
    assert re.search(words, finding.message)


def test_an_unloaded_line_without_sources_is_not_called_dead():
    verdict = judged(WITHOUT_SOURCES, gains=[1, 1, 1, 0, 0, 0])
    assert (verdict.findings, verdict.notes) == ([], ["Too little current flows to check the CTs."])


@pytest.mark.parametrize(
    ("site", "rate_hz", "change"),
    [
        (replace(WITHOUT_SOURCES, frequency_hz=50), 1500, "Set frequency_hz = 60"),
        (WITHOUT_SOURCES, 3000, "about 1500 Hz, not 3000"),
    ],
)
def test_a_wrong_frequency_is_told_from_a_wrong_sample_rate(site, rate_hz, change):
    (finding,) = judged(site, rate_hz=rate_hz).findings
    assert finding.kind == "wrong_frequency"
    assert change in finding.change


def test_loads_in_watts_are_noticed():
    loads = tuple(replace(load, kw=1e3 * load.kw) for load in FEEDER.loads)
    assert "of its nominal voltage" in check_site(replace(FEEDER, loads=loads))[0].notes[0]


def judged_with_residuals(gains, rows=None, channels=None):
    waveforms = simulated("radial27")["head"]
    record = record_of(replace(waveforms, values=waveforms.values[:rows]))
    sums = waveforms.values[:rows].reshape(-1, 2, 3).sum(axis=2) * gains
    more = (Channel("VN", "", "V", sums[:, 0]), Channel("IN", "", "A", sums[:, 1]))
    meter = replace(FEEDER.meters[0], channels=channels)
    return MeterCheck(FEEDER, meter, modelled(FEEDER, meter)).of_record(
        replace(record, channels=record.channels + more)
    )[0]


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ((1, 1), []),
        ((-1, 1), [("reversed_vt", "VN is opposite to VA + VB + VC.")]),
        ((3**-0.5, 1), [("wrong_ratio", "VN reads 0.577 times VA + VB + VC.")]),
        (
            (1, -5),
            [("reversed_ct", "IN is opposite to IA + IB + IC."), ("wrong_ratio", "IN reads 5 times IA + IB + IC.")],
        ),
    ],
)
def test_an_earth_fault_shows_the_polarity_and_ratio_of_the_residuals(gains, expected):
    checked = judged_with_residuals(gains)
    assert (said(checked), checked.notes) == (expected, [])


def test_the_advised_channels_mend_a_reversed_residual():
    (finding,) = judged_with_residuals((1, -1)).findings
    channels = json.loads(re.search(r"\[.*\]", finding.change)[0])
    assert judged_with_residuals((1, -1), channels=tuple(channels)).findings == []


def test_load_alone_cannot_show_the_polarity_of_a_residual():
    checked = judged_with_residuals((-1, -1), rows=85)
    assert checked.findings == []
    assert "VA + VB + VC is too small to check VN by. Use a record of an earth fault." in checked.notes


@pytest.mark.parametrize("name", ["resonant20", "isolated20", "resistor20"])
@pytest.mark.parametrize("ohm", [1, 300, 2000])
def test_an_earth_fault_that_stands_is_no_wiring_fault_and_hides_none_once_it_has_gone(name, ohm):
    site = example_site(name)
    check = MeterCheck(site, site.meters[0], modelled(site, site.meters[0]))
    (waveforms,) = simulate(site, Fault("AG", site.lines[0].name, 1.0, ohm, 0.2), duration_s=1.2).values()
    standing = check.of_adc(replace(waveforms, values=waveforms.values[-300:]), LinkCounters())[0]
    assert standing.findings == [] and (DISPLACED in standing.notes or ohm > 1)
    for gain, kind in ((-1, "reversed_vt"), (0, "dead_channel"), (0.8, "wrong_ratio")):
        miswired = replace(waveforms, values=waveforms.values[:290] * [gain, 1, 1, 1, 1, 1])
        assert [finding.kind for finding in check.of_adc(miswired, LinkCounters())[0].findings] == [kind]
