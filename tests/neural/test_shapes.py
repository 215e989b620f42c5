"""The network of shapes, and the alarms that rest on it. The example sites are not among its training's feeders."""

import json
from dataclasses import replace

import numpy as np
import pytest

from faultpin._analysis.batch import analyse_records
from faultpin._cli.main import main
from faultpin._detect.detector import captures_in
from faultpin._features.shape import SHAPE_VERSION, SHAPES, shape_of
from faultpin._neural.networks import find_networks, shipped_root
from faultpin_hil._simulator.incidents import (
    Arc,
    CapacitorSwitching,
    Fault,
    Inrush,
    LoadStep,
    MotorStart,
    Rectifier,
    Succession,
)
from faultpin_hil._simulator.recording import record
from support.common import example_site

RADIAL27 = example_site("radial27")
SOIL = Arc(3500, 0.1, asymmetry=0.1, resistance_spread=0.15, build_up_s=0.2, first_share=0.3)
DOWNED = Fault("BG", "6-8", 1, 180, 0.3, arc=SOIL)


def recorded(incident, duration_s, site=RADIAL27, **options):
    return record(site, incident, np.random.default_rng(5), rough=True, duration_s=duration_s, **options)["head"]


def alarms_in(waveforms):
    return [event for event in analyse_records(RADIAL27, {"head": waveforms}) if event.kind == "fault"]


@pytest.mark.parametrize(("frequency_hz", "rate_hz", "scale"), [(60, 1500, 1), (50, 2400, 1e-3)])
@pytest.mark.parametrize(
    ("incident", "name"),
    [
        (Fault("AG", "2-3", 1, 100, arc=SOIL), "arc"),
        (Fault("BC", "4-6", 1, 1, arc=Arc(900)), "arc"),
        (Fault("AG", "2-3", 1, 100), "load"),
        (LoadStep("2", 400, 100, phases="C"), "load"),
        (Rectifier("2", 1200), "rectifier"),
        (CapacitorSwitching("2", 900), "capacitor"),
        (MotorStart("2", 500), "motor"),
        (Inrush("2", 3000), "inrush"),
    ],
)
def test_each_shape_is_named_at_any_scale_rate_and_frequency(incident, name, frequency_hz, rate_hz, scale):
    waveforms = recorded(incident, 0.24, replace(RADIAL27, frequency_hz=frequency_hz), rate_hz=rate_hz)
    before, _, during = np.split(scale * waveforms.values, [round(0.09 * rate_hz), round(0.115 * rate_hz)])
    odds = find_networks(None).look(shape_of(before, during, waveforms.samples_per_cycle))
    assert max(odds, key=odds.get) == name


def test_samples_that_cannot_hold_a_shape_give_none():
    values = recorded(DOWNED, 0.2).values
    holed = np.where(np.arange(300)[:, None] == 200, np.nan, values)
    assert shape_of(values[:100], values[150:], 25) is not None
    assert shape_of(values[:100], values[250:], 25) is None
    assert shape_of(values[:100], holed[150:], 25) is None
    assert shape_of(values[:100:2], values[150::2], 12.5) is None
    assert shape_of(0 * values[:100], 0 * values[150:], 25) is None


def test_an_arc_too_slight_to_trigger_alarms_within_a_second_and_gives_no_place():
    waveforms = recorded(replace(DOWNED, resistance_ohm=400), 1.3)
    assert not captures_in(waveforms)
    (alarm,) = alarms_in(waveforms)
    assert (alarm.fault_type, alarm.flags, alarm.distance_km, alarm.interval_km) == ("BG", ("arcing",), None, None)
    assert 0.3 < alarm.inception_s < 0.8


@pytest.mark.parametrize("resistance_ohm", [60, 180])
def test_an_arc_that_burns_on_is_one_event(resistance_ohm):
    (alarm,) = alarms_in(recorded(replace(DOWNED, resistance_ohm=resistance_ohm), 12))
    assert ("arcing" in alarm.flags, alarm.duration_s, alarm.interval_km) == (True, None, None)


def test_a_flashover_gives_the_arc_its_place():
    incident = Succession((DOWNED, Fault("BG", "6-8", 1.01, 1, 1.5)))
    assert alarms_in(recorded(incident, 1.8))[-1].distance_km == pytest.approx(12.86, abs=0.5)


def test_a_fault_seconds_into_an_arc_still_alarms():
    incident = Succession((DOWNED, Fault("CA", "1-2", 1, 1, 4.5)))
    last = alarms_in(recorded(incident, 4.8))[-1]
    assert (last.fault_type, last.distance_km) == ("CA", pytest.approx(5.18, abs=0.5))


@pytest.mark.parametrize(
    ("columns", "signs", "resistance_ohm", "fault_type"),
    # A reversed CT's false earth current hides a drift, so there the arc must make a step.
    [([0, 2, 1, 3, 5, 4], 1, 180, "CG"), (range(6), [1, 1, 1, 1, -1, 1], 50, "BG")],
)
def test_rotation_and_a_reversed_ct_do_not_hide_an_arc(columns, signs, resistance_ohm, fault_type):
    waveforms = recorded(replace(DOWNED, resistance_ohm=resistance_ohm), 1.3)
    (alarm,) = alarms_in(replace(waveforms, values=waveforms.values[:, columns] * signs))
    assert alarm.fault_type == fault_type and "arcing" in alarm.flags


def test_one_phase_loads_in_quick_succession_are_no_arc():
    steps = tuple(LoadStep("4", 40, 0, 0.3 + 0.13 * k, "B") for k in range(5))
    assert not alarms_in(recorded(Succession(steps), 2))


def test_the_shipped_card_is_for_these_inputs():
    card = json.loads((shipped_root() / "shapes/card.json").read_text())
    assert (card["shape_version"], tuple(card["shapes"])) == (SHAPE_VERSION, SHAPES)


def test_training_compares_the_inputs_and_keeps_other_networks_out_of_its_folder(tmp_path, capsys):
    pytest.importorskip("onnx")
    assert main(["train", "--shapes", "--cases", "400", "--out", str(tmp_path)]) == 0
    assert "without AR" in capsys.readouterr().out and (tmp_path / "shapes.onnx").exists()
    assert main(["train", "--general", "--out", str(tmp_path)]) == 2
    assert "network of shapes" in capsys.readouterr().err
