from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from faultpin._errors import FaultpinError
from faultpin._site.model import AntiAlias
from faultpin_hil._simulator import incidents
from faultpin_hil._simulator.conditions import Harmonic, Supply
from faultpin_hil._simulator.incidents import Evolution, Fault, Steady, Trip
from faultpin_hil._simulator.simulate import Simulation, simulate
from faultpin_models._training.general_draws import random_feeder, random_transmission_line
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, between, peaks, phasors_at, site_of

RADIAL = example_site("radial27")
LOAD_A = 745
AG = Fault("AG", "0-1", 4.0, 1.0)


def at_head(incident, duration_s=0.3, **options):
    return simulate(RADIAL, incident, duration_s=duration_s, **options)["head"]


def added_by(incident):
    waveforms = at_head(incident)
    return replace(waveforms, values=waveforms.values - at_head(Steady()).values)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([random_feeder, random_transmission_line]))
def test_stepping_any_network_keeps_its_steady_state(seed, draw):
    site = draw(np.random.default_rng(seed))
    supply = Supply(0.13, (Harmonic(5, 0.03, 40),), 77)
    steady = simulate(site, Steady(), supply=supply)["meter"].values
    stepped = simulate(site, Fault("AG", "0", 0.1, 1e12, 0.0), supply=supply)["meter"].values
    assert (np.abs(stepped - steady) < 1e-3 * np.abs(steady).max(axis=0)).all()


def test_the_inception_falls_between_samples():
    """A third of a sample later is the same as sampling three times as fast and keeping other samples."""
    tick_s = 1 / 4500
    fast = at_head(replace(AG, inception_s=0.1), rate_hz=4500, supply=Supply(angle_deg=360 * 60 * tick_s)).values
    slow = at_head(replace(AG, inception_s=0.1 + tick_s)).values
    assert np.abs(slow[1:] - fast[2::3][:-1]).max() < 0.003 * np.abs(slow).max()


def test_a_simulation_can_be_run_again_at_another_time():
    fault = replace(AG, trip=Trip(0.03))
    simulation = Simulation(RADIAL, fault)
    simulation.run(0.05)
    assert np.array_equal(simulation.run(0.1, 0.3)["head"].values, at_head(fault).values)


@pytest.mark.parametrize(
    ("anti_alias", "design"),
    [
        (AntiAlias("butterworth", 2, 450), signal.butter(2, 450, analog=True)),
        (AntiAlias("bessel", 5, 500), signal.bessel(5, 500, analog=True, norm="mag")),
    ],
)
def test_a_harmonic_passes_the_filter_as_scipy_says(anti_alias, design):
    supply = Supply(harmonics=(Harmonic(7, 0.02),))
    seen, unfiltered = (
        phasors_at(at_head(Steady(), supply=supply, anti_alias=own), 0, 420)
        for own in (anti_alias, AntiAlias(order=2, cutoff_hz=1e7))
    )
    assert seen / unfiltered == pytest.approx([signal.freqs(*design, [420])[1][0]] * 6, abs=1e-3)


def test_each_pole_opens_at_a_current_zero():
    fault, options = replace(AG, trip=Trip(0.04)), {"rate_hz": 24_000, "anti_alias": AntiAlias(cutoff_hz=9000)}
    currents = between(at_head(fault, 0.17, **options), 0.135, 0.17)[:, 3:]
    last_s = [0.135 + np.flatnonzero(np.abs(current) > 5)[-1] / 24_000 for current in currents.T]
    assert all(0.14 < end_s < 0.14 + 0.012 for end_s in last_s)
    assert np.ptp(last_s) > 0.001
    steepest_a = 2 * np.pi * 60 / 24_000 * np.abs(currents).max(axis=0)
    assert (np.abs(np.diff(currents[:, 0])).max() < 1.3 * steepest_a[0]).all()


def test_a_successful_reclose_brings_the_load_back():
    waveforms = at_head(replace(AG, trip=Trip(0.04, dead_time_s=0.08)))
    assert peaks(waveforms, 0.17, 0.22)[3:].max() < 0.01
    assert peaks(waveforms, 0.26, 0.3)[3:] == pytest.approx([LOAD_A] * 3, rel=0.01)


def test_a_single_pole_reclose_onto_the_fault_ends_with_all_three_open():
    waveforms = at_head(replace(AG, trip=Trip(0.04, True, 0.06, successful=False)))
    dead = peaks(waveforms, 0.17, 0.2)[3:]
    assert dead[0] < 0.01 and dead[1:].min() > 0.8 * LOAD_A
    assert peaks(waveforms, 0.22, 0.24)[3] == pytest.approx(peaks(waveforms, 0.12, 0.14)[3], rel=0.02)
    assert peaks(waveforms, 0.27, 0.3)[3:].max() < 0.01


def test_both_ends_of_a_line_without_sources_trip_and_line_vts_go_dead():
    fault = Fault("ABC", "L", 10.0, trip=Trip(0.05))
    line_side, bus_side = (simulate(site_of(LINE_WITHOUT_SOURCES), fault, line_vts=vts)["m"] for vts in (True, False))
    assert np.abs(phasors_at(bus_side, 0))[[0, 3]] == pytest.approx([138e3 / np.sqrt(3), 400], rel=0.05)
    assert peaks(line_side, 0.18, 0.2).max() < 100
    assert peaks(bus_side, 0.18, 0.2)[:3].min() > 110e3


def test_in_a_mesh_only_the_faulted_line_trips():
    twin = LINE_WITHOUT_SOURCES.replace(
        "lines = [", 'lines = [{ name = "T", from = "a", to = "b", length_km = 40, conductor = "main" }, '
    )
    waveforms = simulate(site_of(twin), Fault("AG", "T", 10.0, trip=Trip(0.04)), duration_s=0.5)["m"]
    assert np.abs(phasors_at(waveforms, 0.4)[3:]) == pytest.approx([400] * 3, rel=0.05)


def test_an_evolving_fault_ends_as_the_later_type_and_a_passing_one_as_none():
    evolved = at_head(replace(AG, evolves=Evolution(0.04, "ABG")))
    assert np.array_equal(between(evolved, 0, 0.14).round(3), between(at_head(AG), 0, 0.14).round(3))
    assert phasors_at(evolved, 0.2) == pytest.approx(phasors_at(at_head(replace(AG, fault_type="ABG")), 0.2), rel=1e-4)
    assert peaks(added_by(replace(AG, lasts_s=0.05)), 0.2, 0.3).max() < 0.1


def test_energising_onto_a_fault_starts_without_current():
    waveforms = at_head(replace(AG, energising=True))
    assert peaks(waveforms, 0, 0.1)[3:].max() < 0.01
    assert phasors_at(waveforms, 0.2) == pytest.approx(phasors_at(at_head(AG), 0.2), rel=1e-4)


def test_earth_resistance_is_shared_by_the_faulted_phases():
    in_series = at_head(replace(AG, resistance_ohm=2, earth_ohm=3)).values
    assert in_series == pytest.approx(at_head(replace(AG, resistance_ohm=5)).values, abs=1e-3)
    unearthed = at_head(replace(AG, fault_type="BCG", resistance_ohm=2, earth_ohm=1e7)).values
    assert unearthed == pytest.approx(at_head(replace(AG, fault_type="BC", resistance_ohm=4)).values, abs=0.1)


def test_a_fault_behind_the_meter_sends_no_current_through_it():
    behind, ahead = at_head(incidents.ExternalFault("AG", "0")), at_head(replace(AG, offset_km=0.0))
    assert behind.values[:, :3] == pytest.approx(ahead.values[:, :3], abs=0.01)
    assert peaks(behind, 0.15, 0.3)[3] < LOAD_A < peaks(ahead, 0.15, 0.3)[3] / 10


def test_a_fault_past_the_last_bus_is_like_one_on_a_longer_line():
    last = RADIAL.lines[-1]
    beyond = at_head(incidents.ExternalFault("BC", "14", 2.0, through_ohm=3 * (0.28 + 0.27j)))
    longer = replace(RADIAL, lines=(*RADIAL.lines, replace(last, name="more", from_bus="14", to_bus="15", length_km=3)))
    expected = simulate(longer, Fault("BC", "more", 3.0, 2.0), duration_s=0.3)["head"]
    assert beyond.values == pytest.approx(expected.values, abs=0.1)


@pytest.mark.parametrize(
    ("incident", "kva"),
    [
        (incidents.LoadStep("1", 300, 100), 300 + 100j),
        (incidents.MotorStart("1", 50), 75 + 290j),
        (incidents.CapacitorSwitching("1", 300), -300j),
    ],
)
def test_switched_plant_takes_its_rating(incident, kva):
    unloaded = replace(RADIAL, loads=(), sources=(replace(RADIAL.sources[0], emf_pu=1.0),))
    phasors = phasors_at(simulate(unloaded, incident, duration_s=0.3)["head"], 0.2)
    assert 3e-3 * phasors[0] * phasors[3].conjugate() == pytest.approx(kva, rel=0.01)


def test_a_load_or_a_breaker_can_switch_off():
    assert peaks(added_by(incidents.LoadStep("1", 900, 300, off=True)), 0, 0.1)[3] > 40
    assert peaks(added_by(incidents.LoadStep("1", 900, 300, off=True)), 0.2, 0.3).max() < 0.1
    waveforms = at_head(incidents.BreakerOpening(phases="B", dead_time_s=0.1))
    assert peaks(waveforms, 0.13, 0.2)[3:] == pytest.approx([LOAD_A, 0, LOAD_A], abs=90)
    assert peaks(waveforms, 0.25, 0.3)[4] == pytest.approx(LOAD_A, rel=0.01)


def test_inrush_is_one_sided_decays_and_is_rich_in_second_harmonic():
    inrush = added_by(incidents.Inrush("1", 1000))
    current = between(inrush, 0.1, 0.3)[:, 3]
    assert current.max() > 2 * np.sqrt(2) * 42 and current.min() > -0.15 * current.max()
    assert peaks(inrush, 0.28, 0.3)[3] < 0.7 * current.max()
    assert abs(phasors_at(inrush, 0.1, 120)[3]) > 0.3 * abs(phasors_at(inrush, 0.1)[3])


def test_a_sag_lowers_its_phases_for_as_long_as_it_lasts():
    waveforms = at_head(incidents.UpstreamSag(0.6, "B", lasts_s=0.1))
    assert peaks(waveforms, 0.15, 0.2)[:3] / peaks(waveforms, 0, 0.1)[:3] == pytest.approx([1, 0.6, 1], abs=0.01)
    assert peaks(waveforms, 0.25, 0.3) == pytest.approx(peaks(waveforms, 0, 0.1), rel=1e-3)


def test_a_varistor_clamps_the_voltage_across_its_capacitor():
    def across_v(protection):
        site = site_of(
            LINE_WITHOUT_SOURCES + f'series_capacitors = [{{ line = "L", offset_km = 0, x_ohm = 6{protection} }}]'
        )
        return peaks(simulate(site, Fault("ABC", "L", 0.0, 0.0))["m"], 0.15, 0.2)[:3]

    level_v = np.sqrt(2) * 3000 * 6
    assert across_v("").min() > 4 * level_v
    assert across_v(", protective_a = 3000") == pytest.approx([level_v] * 3, rel=0.3)


@pytest.mark.parametrize(
    ("incident", "message"),
    [
        (replace(AG, line="nowhere"), "no live line"),
        (replace(AG, offset_km=5.0), "is not on the 4.18 km"),
        (replace(AG, offset_km=float("nan")), "is not on"),
        (replace(AG, fault_type="AC"), "must be one of"),
        (replace(AG, resistance_ohm=-1.0), "0 ohm or more"),
        (replace(AG, inception_s=-0.1), "0 s or later"),
        (incidents.MotorStart("nowhere", 100), "no live bus"),
    ],
)
def test_what_cannot_happen_is_refused(incident, message):
    with pytest.raises(FaultpinError, match=message):
        simulate(RADIAL, incident)
