"""Open conductors, swings, and several incidents in one record."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from faultpin._errors import FaultpinError
from faultpin._phases import POSITIVE, TO_SEQUENCES
from faultpin._site.load import parse_site
from faultpin._site.model import AntiAlias
from faultpin_hil._simulator.conditions import Harmonic, Supply
from faultpin_hil._simulator.incidents import (
    BreakerOpening,
    ExternalFault,
    Fault,
    Inrush,
    LoadStep,
    OpenConductor,
    PowerSwing,
    Steady,
    Succession,
    Trip,
    UpstreamSag,
)
from faultpin_hil._simulator.simulate import Simulation, simulate
from support.common import example_site
from support.simulated import LINE_WITHOUT_SOURCES, between, peaks, phasors_at, site_of

RADIAL = example_site("radial27")
TIE = """
nominal_kv = 110
sources = [
  { name = "near", bus = "a", z1_ohm = [1, 10], z0_ohm = [2, 15] },
  { name = "far", bus = "b", z1_ohm = [1, 12], z0_ohm = [2, 20], angle_deg = -10 },
]
lines = [{ name = "L", from = "a", to = "b", length_km = 40, conductor = "plain" }]
meters = [{ name = "m", bus = "a", line = "L" }]
conductors.plain = { z1_ohm_per_km = [0.05, 0.4], z0_ohm_per_km = [0.3, 1.2], b1_us_per_km = 0, b0_us_per_km = 0 }
"""
Z1_OHM, Z0_OHM, PHASE_V = 4 + 38j, 16 + 83j, 110e3 / np.sqrt(3)
LOAD_A = abs(PHASE_V * (1 - np.exp(-1j * np.radians(10))) / Z1_OHM)


def tie(twin=False):
    site = parse_site(tomllib.loads(f'format = 1\nname = "tie"\nfrequency_hz = 50\n{TIE}'), "tie")
    return replace(site, lines=(*site.lines, replace(site.lines[0], name="T"))) if twin else site


def on_tie(incident, duration_s=0.4, twin=False, **options):
    return simulate(tie(twin), incident, duration_s=duration_s, **options)["m"]


def at_head(incident, duration_s=0.3, **options):
    return simulate(RADIAL, incident, duration_s=duration_s, **options)["head"]


@pytest.mark.parametrize("offset_km", [0.0, 15.0, 40.0])
def test_an_open_conductor_puts_the_sequence_networks_in_parallel(offset_km):
    waveforms = on_tie(OpenConductor("L", offset_km, "A"))
    before, after = (TO_SEQUENCES @ phasors_at(waveforms, start_s)[3:] for start_s in (0, 0.3))
    positive = Z1_OHM / (Z1_OHM + Z1_OHM * Z0_OHM / (Z1_OHM + Z0_OHM))
    shares = np.array([-Z1_OHM, Z1_OHM + Z0_OHM, -Z0_OHM]) / (Z1_OHM + Z0_OHM)
    assert after / before[1] == pytest.approx(positive * shares, abs=1e-3)


def test_a_conductor_parts_at_a_current_zero_and_loses_only_what_lies_beyond():
    fast = on_tie(OpenConductor("L", 15.0, "BC"), 0.15, rate_hz=20_000, anti_alias=AntiAlias(cutoff_hz=8000))
    assert np.abs(np.diff(fast.values[:, 4:], axis=0)).max() < 1.3 * 2 * np.pi * 50 / 20_000 * np.sqrt(2) * LOAD_A
    assert peaks(fast, 0.125, 0.15)[4:].max() < 0.01
    near, far = (peaks(at_head(OpenConductor(line, 0.5)), 0.2, 0.3)[4] for line in ("0-1", "9-11"))
    assert near < 0.01 and 400 < far < 0.99 * peaks(at_head(Steady()), 0.2, 0.3)[4]


def test_an_open_conductor_leaves_a_series_capacitor_and_a_coupled_line_in_service():
    site = site_of("""
        lines = [{ name = "L", from = "a", to = "b", length_km = 40, conductor = "main" },
                 { name = "T", from = "a", to = "b", length_km = 40, conductor = "main" }]
        couplings = [{ lines = ["L", "T"], z0m_ohm_per_km = [0.2, 0.6] }]
        meters = [{ name = "m", bus = "a", line = "L" }, { name = "t", bus = "a", line = "T" }]""")
    found = simulate(site, OpenConductor("T", 0.0), duration_s=0.3)
    assert peaks(found["t"], 0.2, 0.3)[4] < 0.01 and peaks(found["m"], 0.2, 0.3)[4] > peaks(found["m"], 0, 0.1)[4]
    site = site_of(LINE_WITHOUT_SOURCES + 'series_capacitors = [{ line = "L", offset_km = 20, x_ohm = 6 }]')
    steady, broken = (simulate(site, incident)["m"] for incident in (Steady(), OpenConductor("L", 20.0)))
    assert between(broken, 0, 0.1) == pytest.approx(between(steady, 0, 0.1), abs=0.01)


def test_a_traction_load_draws_its_power_between_two_phases():
    unloaded = replace(tie(), sources=tie().sources[:1])
    step = LoadStep("b", 3000, 1000, phases="BC", connection="delta")
    phasors = phasors_at(simulate(unloaded, step, duration_s=0.3)["m"], 0.2)
    assert (phasors[3], phasors[4]) == pytest.approx((0, -phasors[5]), abs=0.01)
    assert 1e-3 * (phasors[1] - phasors[2]) * phasors[4].conjugate() == pytest.approx(3000 + 1000j, rel=0.02)


def test_inrush_ends_when_the_transformer_is_switched_off():
    brief, lasting, steady = map(at_head, (Inrush("1", 1000, lasts_s=0.07), Inrush("1", 1000), Steady()))
    assert between(brief, 0, 0.17) == pytest.approx(between(lasting, 0, 0.17), abs=0.01)
    assert np.abs(between(brief, 0.21, 0.3) - between(steady, 0.21, 0.3))[:, 3:].max() < 0.1


def test_a_reclose_can_meet_another_fault():
    first, second = Fault("AG", "L", 20.0, trip=Trip(0.12, dead_time_s=0.18)), Fault("ABC", "L", 2.0, 1.0, 0.35)
    both = on_tie(Succession((first, second)), 0.8)
    assert between(both, 0, 0.4) == pytest.approx(between(on_tie(first), 0, 0.4), abs=0.5)
    assert phasors_at(both, 0.7) == pytest.approx(phasors_at(on_tie(second, 0.8), 0.7), rel=1e-3)


def test_a_fault_follows_one_behind_the_meter_and_the_pair_moves_as_one():
    behind, ahead = ExternalFault("BC", "0", lasts_s=0.06), Fault("AG", "0-1", 4.0, 1.0, 0.27)
    both = at_head(Succession((ahead, behind)), 0.4)
    assert between(both, 0, 0.27) == pytest.approx(between(at_head(behind), 0, 0.27), abs=0.1)
    assert between(both, 0.27, 0.4) == pytest.approx(between(at_head(ahead, 0.4), 0.27, 0.4), abs=1)
    later = Simulation(RADIAL, Succession((ahead, behind))).run(0.2, 0.5)["head"]
    assert between(later, 0.1, 0.5) == pytest.approx(both.values, abs=0.1)


def test_clearing_a_parallel_line_one_end_at_a_time_reverses_the_current():
    fault = Fault("ABC", "T", 4.0, 0.1, trip=Trip(0.12, far_lag_s=0.15))
    waveforms = on_tie(fault, 0.7, twin=True)
    both_in, near_open, cleared = (phasors_at(waveforms, start_s) for start_s in (0.12, 0.26, 0.6))
    assert (both_in[0] / both_in[3]).imag < 0 < (near_open[0] / near_open[3]).imag
    assert abs(cleared[3]) == pytest.approx(LOAD_A, rel=0.005)


def test_opening_a_parallel_line_moves_its_load_over():
    waveforms = on_tie(BreakerOpening(line="T"), twin=True)
    shared_a = LOAD_A * abs(Z1_OHM / (Z1_OHM - 1 - 8j)) / 2
    assert [abs(phasors_at(waveforms, s)[3]) for s in (0, 0.3)] == pytest.approx([shared_a, LOAD_A], rel=0.005)


def test_a_swell_keeps_the_wave_shape_and_a_record_can_begin_in_a_sag():
    supply = Supply(harmonics=(Harmonic(2, 0.02), Harmonic(5, 0.03)))
    steady = between(at_head(Steady(), supply=supply), 0.2, 0.3)
    assert between(at_head(UpstreamSag(1.25), supply=supply), 0.2, 0.3) == pytest.approx(1.25 * steady, abs=1)
    returning = at_head(UpstreamSag(0.5, recovering=True), supply=supply)
    assert between(returning, 0, 0.1) == pytest.approx(0.5 * steady, abs=1)
    assert between(returning, 0.2, 0.3) == pytest.approx(steady, abs=1)


def rms_currents_a(waveforms):
    """At every sample, which a balanced set allows."""
    return np.abs(waveforms.values[:, 3:] @ POSITIVE.conj()) * np.sqrt(2) / 3


def across_a(lag_deg):
    return 2 * PHASE_V * np.sin(np.radians(lag_deg) / 2) / abs(Z1_OHM)


def test_a_swing_drives_the_current_that_its_angle_gives():
    currents_a = rms_currents_a(on_tie(PowerSwing(1.0, 80.0), 1.2))
    assert currents_a[[100, 525, 900, 1650]] == pytest.approx(across_a(np.array([10, 50, 90, 10])), rel=0.015)
    stepped_a = rms_currents_a(on_tie(PowerSwing(0.5, 0.0, step_deg=20.0)))
    assert stepped_a[[140, 590]] == pytest.approx(across_a(np.array([10, 30])), rel=0.005)


@pytest.mark.parametrize("rate_hz", [600, 1500, 4800])
def test_a_slip_passes_through_opposition_once_a_turn(rate_hz):
    currents_a = rms_currents_a(on_tie(PowerSwing(2.0, slips=True), 1.6, rate_hz=rate_hz))
    first, second = (turn.argmax() for turn in currents_a[round(0.6 * rate_hz) :].reshape(2, -1))
    assert abs(first - second) <= 0.005 * rate_hz
    assert currents_a.max() == pytest.approx(across_a(180), rel=0.03)


def test_a_fault_in_a_swing_meets_the_angle_of_that_moment():
    swing, fault = PowerSwing(0.3, 50.0), Fault("AG", "L", 10.0, 5.0, 1.5)
    sources = tie().sources
    held = replace(tie(), sources=(sources[0], replace(sources[1], angle_deg=-60)))
    expected = phasors_at(simulate(held, fault, duration_s=1.82)["m"], 1.72)
    assert phasors_at(on_tie(Succession((swing, fault)), 1.82), 1.72) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("incident", "message"),
    [
        (OpenConductor("0-1", 9.0), "is not on the 4.18 km"),
        (OpenConductor("0-1", 1.0, "BB"), "one or more of A, B and C"),
        (LoadStep("1", 100, phases="A", connection="delta"), "two or three phases"),
        (LoadStep("1", 100, connection="zigzag"), "wye or delta"),
        (BreakerOpening(line="nowhere"), "no live line"),
        (UpstreamSag(-1), "0 pu or more"),
        (PowerSwing(), "needs two sources"),
        (Fault("AG", "0-1", 1.0, trip=Trip(0.05, far_lag_s=-0.06)), "after the inception"),
        (Succession((Steady(), Fault("AG", "nowhere", 1.0))), "no live line"),
    ],
)
def test_what_cannot_happen_is_refused(incident, message):
    with pytest.raises(FaultpinError, match=message):
        simulate(RADIAL, incident)
