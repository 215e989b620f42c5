from dataclasses import replace

import numpy as np
import pytest

from faultpin._errors import FaultpinError
from faultpin._phases import TO_SEQUENCES
from faultpin_hil._simulator.conditions import Inverter, Supply
from faultpin_hil._simulator.incidents import BreakerOpening, Fault, PowerSwing, Steady, Trip, UpstreamSag
from faultpin_hil._simulator.recording import full_scales, record
from faultpin_hil._simulator.simulate import simulate
from support.common import example_site
from support.simulated import between, peaks, phasors_at

WIND = example_site("wind138")
PLANT = Inverter("plant", 100, 0.8)
BASES = np.repeat([138e3 / np.sqrt(3), 100e3 / 138 / np.sqrt(3)], 3)
TRANSFORMER_PU = 0.003 + 0.1j


def at_plant(incident, duration_s=0.4, supply=None, **changes):
    """In per unit of the plant's rating."""
    found = simulate(WIND, incident, duration_s=duration_s, supply=supply, inverters=[replace(PLANT, **changes)])
    return replace(found["plant"], values=found["plant"].values / BASES)


def sequences(waveforms, start_s=0.3):
    """The voltages behind the transformer and the currents, each as zero, positive and negative."""
    voltages, currents = phasors_at(waveforms, start_s).reshape(2, 3) @ TO_SEQUENCES.T
    return voltages + TRANSFORMER_PU * currents, currents


@pytest.mark.parametrize("share", [0.0, 0.8, -0.5])
def test_a_plant_gives_its_power_at_unity_power_factor(share):
    voltages, currents = sequences(at_plant(Steady(), power_share=share))
    assert voltages[1] * currents[1].conjugate() == pytest.approx(share, abs=1e-4)


def test_the_control_holds_the_steady_state_off_the_nominal_frequency():
    supply = Supply(0.2, angle_deg=70)
    stepped = at_plant(Fault("AG", "line", 30, 1e12, 0.01), supply=supply, negative_gain=2)
    assert stepped.values == pytest.approx(at_plant(Steady(), supply=supply).values, abs=1e-4)


def test_a_sag_calls_for_twice_its_depth_in_reactive_current_within_two_cycles():
    waveforms = at_plant(UpstreamSag(0.5), power_share=0)
    voltages, currents = sequences(waveforms)
    size = abs(voltages[1])
    assert currents[1] * size / voltages[1] == pytest.approx(-2j * (0.9 - size), abs=1e-3)
    sizes = np.sqrt((waveforms.values[:, 3:] ** 2).mean(axis=1)) / abs(currents[1])
    assert sizes[156] < 0.4 and sizes[175:] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("gain", [0, 1, 2])
def test_negative_sequence_current_is_that_of_a_reactor(gain):
    voltages, currents = sequences(at_plant(Fault("BC", "line", 30, 40), negative_gain=gain))
    assert abs(voltages[2]) > 0.1
    assert currents[2] == pytest.approx(1j * gain * voltages[2], abs=1e-3)


def test_the_transformer_feeds_an_earth_fault_past_the_limit():
    voltages, currents = sequences(at_plant(Fault("AG", "line", 5, 1)))
    assert abs(currents[0]) > 1.5 and abs(voltages[0]) < 1e-3


@pytest.mark.parametrize(
    ("fault_type", "offset_km", "gain", "limit_pu"), [("ABC", 1, 0, 1.2), ("BC", 59, 2, 1.2), ("BC", 20, 6, 1.1)]
)
def test_the_current_settles_at_its_limit(fault_type, offset_km, gain, limit_pu):
    waveforms = at_plant(Fault(fault_type, "line", offset_km, 0.5), negative_gain=gain, limit_pu=limit_pu)
    assert np.abs(sequences(waveforms)[1]).sum() == pytest.approx(limit_pu, abs=0.02)
    assert peaks(waveforms, 0.15, 0.4)[3:].max() < 1.02 * np.sqrt(2) * limit_pu
    assert between(waveforms, 0.35, 0.4) == pytest.approx(between(waveforms, 0.3, 0.35), abs=0.01)


def test_a_plant_rides_through_a_passing_fault():
    waveforms = at_plant(Fault("ABC", "line", 20, 2, lasts_s=0.08), 0.5)
    assert phasors_at(waveforms, 0.4) == pytest.approx(phasors_at(waveforms, 0), abs=1e-3)


@pytest.mark.parametrize("incident", [BreakerOpening(), Fault("AG", "line", 20, 2, trip=Trip(0.06))])
def test_a_plant_that_is_cut_off_stops_without_a_wild_voltage(incident):
    waveforms = at_plant(incident)
    assert peaks(waveforms, 0, 0.4)[:3].max() < 2 * np.sqrt(2)
    assert peaks(waveforms, 0.3, 0.4).max() < 0.01


def test_rough_records_of_both_ends_stay_within_the_adc_range():
    found = record(WIND, Fault("BC", "line", 30), np.random.default_rng(1), rough=True, inverters=[PLANT])
    assert all((np.abs(found[name].values) < scales).all() for name, scales in full_scales(WIND).items())
    assert peaks(found["plant"], 0.15, 0.2)[3:].max() < 750 < peaks(found["grid"], 0.15, 0.2)[4] / 3


def test_a_plant_joins_a_feeder_where_no_source_is():
    site = example_site("radial27")
    without, beside = (
        phasors_at(simulate(site, Steady(), inverters=own)["head"], 0) for own in ([], [Inverter("1", 2)])
    )
    saved_mw = 3e-6 * (without[0] * without[3].conjugate() - beside[0] * beside[3].conjugate()).real
    assert saved_mw == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize(
    ("incident", "inverters", "message"),
    [
        (Steady(), [replace(PLANT, bus="nowhere")], "no live bus"),
        (Steady(), [replace(PLANT, mva=0)], "above 0"),
        (Steady(), [replace(PLANT, power_share=80)], "between -1 and 1"),
        (Steady(), [PLANT, replace(PLANT, bus="grid")], "a source to follow"),
        (Steady(), [replace(PLANT, mva=5000)], "no steady state"),
        (PowerSwing(), [PLANT], "needs two sources"),
    ],
)
def test_a_plant_that_cannot_run_is_refused(incident, inverters, message):
    with pytest.raises(FaultpinError, match=message):
        simulate(WIND, incident, inverters=inverters)
