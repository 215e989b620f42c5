"""Faults through the firmware, and what the box knows of its filter."""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_records
from faultpin._errors import FaultpinError
from faultpin._inference.waveform.filters import responses
from faultpin._link.stream import Block
from faultpin._neural.networks import find_networks
from faultpin._samples.board_filter import ONSET_S
from faultpin._service.triggering import Triggering
from faultpin._site.load import load_site
from faultpin._site.model import BOARD_FILTER
from faultpin_hil._bench.cases import Simulated
from faultpin_hil._bench.conditions import Conditions
from faultpin_hil._board.board import Board, ranges_for, through_ladder
from faultpin_hil._board.response import measured_taps, response
from faultpin_hil._simulator.conditions import BOARD_LADDER
from faultpin_hil._simulator.incidents import Fault
from faultpin_hil._simulator.simulate import DEFAULT_START, simulate
from support.bench import scenario_file
from support.common import ROOT, example_site, faultpin, site_path

AG = Fault("AG", "6-8", 1.15, 1.0, 0.1)
AG_KM = 13.0


def behind_board(name):
    site = example_site(name)
    return replace(site, meters=(replace(site.meters[0], anti_alias=BOARD_FILTER),))


def through(emulator, site, fault, conditions, ranges=None):
    case = Simulated(site, site.meters[0], fault, 0.25, conditions, 1, 80.0)
    board = Board.built(emulator, ranges or case.ranges)
    return case, board.recorded(case.waveforms(board.conversion_hz, BOARD_LADDER, board.clipping_levels))


def alarm_of(site, record):
    (event,) = [
        one for one in analyse_records(site, {"head": record}, "auto", find_networks(site)) if one.kind == "fault"
    ]
    return event


def test_a_site_file_states_the_board_by_name_alone(tmp_path):
    def stating(words):
        text = (
            site_path("radial27").read_text().replace('line = "0-1" }', f'line = "0-1", anti_alias = {{ {words} }} }}')
        )
        (tmp_path / "site.toml").write_text(text)
        return load_site(tmp_path / "site.toml")

    assert stating('family = "pico"').meters[0].anti_alias == BOARD_FILTER
    with pytest.raises(FaultpinError, match="cutoff_hz"):
        stating('family = "pico", cutoff_hz = 600')


def test_the_fit_has_the_firmwares_response(board):
    hertz = np.arange(0.0, 1500, 10)
    measured = response(measured_taps(board), board.conversion_hz, hertz)
    delay_s = -np.angle(measured[1]) / (2 * np.pi * hertz[1])
    (modelled,) = responses([BOARD_FILTER], simulate(example_site("radial27"), AG)["head"], 2j * np.pi * hertz)
    assert modelled == pytest.approx(measured / measured[0] * np.exp(2j * np.pi * hertz * delay_s), abs=2e-3)


def test_the_simulator_gives_what_the_firmware_sends(emulator):
    site = behind_board("radial27")
    case, sent = through(emulator, site, AG, Conditions())
    modelled = case.waveforms()
    assert modelled.start == sent.start
    counts = (sent.values - modelled.values[: len(sent.values)]) / case.ranges[:6] * 2**15
    assert np.abs(counts[12:]).max() < 4
    # A cycle is 25 rows, and the first needs the steady state from before the record.
    assert modelled.values[:25] == pytest.approx(modelled.values[25:50], abs=1.5)
    with pytest.raises(FaultpinError, match="sends 1500 Hz only"):
        simulate(site, AG, rate_hz=3000)


def test_an_earth_fault_behind_a_coil_is_placed_by_its_waveform_and_dated(emulator):
    site, fault = behind_board("resonant20"), Fault("AG", "trunk1", 4.0, 5.0, 0.1)
    event = alarm_of(site, through(emulator, site, fault, Conditions(core_balance_a=1500))[1])
    (by_waveform,) = (estimate for estimate in event.estimates if estimate.method == "waveform")
    assert by_waveform.distance_km == pytest.approx(7.0, abs=0.1)
    assert (datetime.fromisoformat(event.time) - DEFAULT_START).total_seconds() == pytest.approx(0.1, abs=5e-4)


def test_a_range_that_is_too_small_is_flagged(emulator):
    site = behind_board("radial27")
    event = alarm_of(site, through(emulator, site, AG, Conditions(), (25e3,) * 3 + (1100,) * 3 + (0, 0))[1])
    assert "clipped" in event.flags
    assert event.interval_km[0] < AG_KM < event.interval_km[1]


def test_a_record_passes_with_its_size_and_its_gaps(emulator):
    record = simulate(example_site("radial27"), AG, duration_s=0.09, rate_hz=1920)["head"]
    record.values[96:106, 4] = np.nan
    board = Board.built(emulator, ranges_for(record))
    sent = board.recorded(through_ladder(record, board.conversion_hz)).values
    assert np.sqrt((sent[25:50] ** 2).mean(axis=0)) == pytest.approx(
        np.sqrt((record.values[:32] ** 2).mean(axis=0)), 3e-3
    )
    assert np.isnan(sent[75:90]).all() and not np.isnan(sent[12:70]).any() and not np.isnan(sent[100:]).any()


def test_the_service_dates_its_captures_by_the_filter():
    block = Block(simulate(example_site("radial27"), AG, duration_s=0.4)["head"].values, 1500, continues=False)
    plain, delayed = (Triggering(60, 6, delay_s).feed(block, DEFAULT_START)[-1][1] for delay_s in (0, ONSET_S))
    assert (plain.waveforms.start - delayed.waveforms.start).total_seconds() == ONSET_S


def test_the_bench_plays_through_the_board(emulator, tmp_path):
    body = f"""wait_s = 60
limits = {{ max_error_km = 0.3 }}
[[faults]]
types = ["BC"]
distances_km = [20]
link = {{ garbage_percent = 20 }}
[[records]]
file = "{ROOT}/examples/scenarios/records/cag-fault.cfg"
fault_type = "CAG"
distance_km = 13.35
"""
    done = faultpin("bench", scenario_file(tmp_path, body), "--board", "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    assert len([json.loads(line) for line in done.stdout.splitlines()]) == 3
    assert "behind the emulated ADC board" in (tmp_path / "trial.html").read_text()


def test_the_bench_names_an_image_that_is_none(emulator, tmp_path):
    scenario = scenario_file(tmp_path, "[[non_faults]]")
    done = faultpin("bench", scenario, "--image", scenario, "--out", tmp_path)
    assert done.returncode == 2
    assert "trial.toml" in done.stderr and "not a UF2 file" in done.stderr and "Traceback" not in done.stderr
