"""What ngspice does not check: what is drawn at random, what builds up, and how an arc meets the breakers."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from faultpin._cli.main import main
from faultpin._errors import FaultpinError
from faultpin._records.read import read_record
from faultpin._records.select import to_waveforms
from faultpin_hil._simulator.fault_kinds import FAULT_KINDS, on_another_feeder, on_soil, random_fault_of_kind
from faultpin_hil._simulator.incidents import Arc, Fault, Rectifier, Steady, Trip
from faultpin_hil._simulator.recording import record
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import roughen
from support.common import example_site, site_path
from support.simulated import phasors_at

RADIAL27, RESONANT20 = example_site("radial27"), example_site("resonant20")
AT_HEAD = Fault("AG", "0-1", 0.0, 200.0)


def added_a(incident, duration_s=0.5):
    changed, steady = (simulate(RADIAL27, one, duration_s=duration_s)["head"].values for one in (incident, Steady()))
    return (changed - steady)[:, 3:]


def crests_a(incident):
    return added_a(incident)[150:, 0].reshape(-1, 25).max(axis=1)


@pytest.mark.parametrize("half_cycles", [1, 2, 3, 4])
@pytest.mark.parametrize(("fault_type", "angle_deg"), [("BG", 70), ("CG", 275)])
def test_a_brief_arc_strikes_on_its_point_of_the_wave_and_counts_its_loops(half_cycles, fault_type, angle_deg):
    fault = Fault(fault_type, "2-3", 1, 0.5, 0.1037, arc=Arc(800, half_cycles=half_cycles), point_on_wave_deg=angle_deg)
    steady = simulate(RADIAL27, replace(fault, resistance_ohm=1e9))["head"].values
    amperes = (simulate(RADIAL27, fault)["head"].values - steady)[:, 3 + "ABC".index(fault_type[0])]
    signs = np.sign(amperes[np.abs(amperes) > 0.3 * np.abs(amperes).max()])
    assert (signs[0], 1 + np.count_nonzero(np.diff(signs))) == (np.sign(180 - angle_deg), half_cycles)


def test_an_arc_varies_by_half_cycle_and_repeats_with_its_seed():
    first, again, other = (crests_a(replace(AT_HEAD, arc=Arc(4e3, 0.2, seed=seed))) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert np.ptp(first) == pytest.approx(0.4 * 4e3 / 200, rel=0.25)


def test_an_arc_on_soil_builds_up_to_the_current_that_was_asked_for():
    fault = on_soil(AT_HEAD, 30, 11.5e3, np.random.default_rng(0))
    fault = replace(fault, arc=replace(fault.arc, resistance_spread=0, spread=0, build_up_s=0.08, first_share=0.3))
    assert crests_a(fault)[0] < 0.45 * crests_a(fault)[-1]
    assert added_a(fault)[-100:, 0].std() == pytest.approx(30, rel=0.1)


def test_a_reclose_finds_an_arc_gone_or_still_there():
    fault = Fault("AG", "2-3", 1, 1, arc=Arc(800))
    gone, there = (added_a(replace(fault, trip=Trip(0.06, dead_time_s=0.2, successful=s)), 0.42) for s in (True, False))
    assert np.abs(gone[-25:]).max() < 5 < 500 < np.abs(there[-25:]).max()


def test_a_coil_follows_the_other_feeders_only_roughly():
    sites = [roughen(RESONANT20, np.random.default_rng(seed)) for seed in range(60)]
    others = np.array([site.loads[0].kvar / RESONANT20.loads[0].kvar for site in sites])
    coils = np.array([RESONANT20.sources[0].z0_ohm.imag / site.sources[0].z0_ohm.imag for site in sites])
    assert 0.3 < np.ptp(others) < 0.4
    assert 0.03 < np.abs(coils / (0.85 * others + 0.15) - 1).max() < 0.06


def test_a_fault_on_another_feeder_draws_only_this_ones_charging_current():
    rng = np.random.default_rng(0)
    elsewhere = on_another_feeder(RESONANT20, Fault("AG", "trunk1", 1, 1), rng)
    waveforms = record(RESONANT20, elsewhere, rng, rough=False, duration_s=0.4, core_balance_a=300)["head"]
    assert abs(phasors_at(replace(waveforms, values=waveforms.residuals), 0.3)[1]) == pytest.approx(15.5, rel=0.1)
    assert np.isnan(waveforms.residuals[:, 0]).all()


@pytest.mark.parametrize("name", ["resonant20", "isolated20", "resistor20"])
def test_every_kind_stays_within_the_adcs_range(name):
    site, rng = example_site(name), np.random.default_rng(3)
    for kind in FAULT_KINDS:
        values = record(site, random_fault_of_kind(site, rng, kind), rng, rough=True)["head"].values
        assert 16e3 < np.abs(values[:, :3]).max() < 48.9e3, kind


@pytest.mark.parametrize(
    ("incident", "cause"),
    [
        (replace(AT_HEAD, arc=Arc(-1)), "0 or more"),
        (replace(AT_HEAD, arc=Arc(500, spread=1)), "under 1"),
        (replace(AT_HEAD, arc=Arc(500, half_cycles=0)), "1 half cycle"),
        (Rectifier("4", 0), "above 0"),
    ],
)
def test_what_cannot_burn_is_refused(incident, cause):
    with pytest.raises(FaultpinError, match=cause):
        simulate(RADIAL27, incident)


def simulated(folder, *flags):
    return main(["simulate", "--site", str(site_path("resonant20")), "--out", str(folder), *flags])


def test_the_command_writes_a_kind_elsewhere_with_its_core_balance_ct(tmp_path):
    assert simulated(tmp_path, "--kind", "restriking", "--elsewhere", "--core-balance-a", "500") == 0
    (truth,) = csv.DictReader((tmp_path / "truth.csv").read_text().splitlines())
    assert (truth["event"], truth["kind"], truth["distance_km"]) == ("other_feeder", "restriking", "")
    assert 10 < np.abs(to_waveforms(read_record(tmp_path / "000.cfg"), None).residuals[:, 1]).max() < 500


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--kind sparking", "must be one of arcing"),
        ("--kind brief --tier quiet", "does not go with"),
        ("--elsewhere --trip-after-s 0.1", "does not go with"),
        ("--core-balance-a nan", "above 0"),
    ],
)
def test_the_command_names_a_bad_flag(tmp_path, capsys, flags, cause):
    assert simulated(tmp_path, *flags.split()) == 2
    assert cause in capsys.readouterr().err
