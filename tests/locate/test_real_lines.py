"""Lines that are not as their site files say, and far ends that nobody stated."""

from dataclasses import replace

import numpy as np
import pytest

from faultpin._features.observation import Phasors
from faultpin._phases import balanced_matrix, sequence_values
from faultpin._site.model import Conductor, Load
from faultpin._site.uncertainty import Uncertainty
from faultpin_hil._simulator.as_built import as_built, through_real_cores
from faultpin_hil._simulator.conditions import completed
from faultpin_hil._simulator.incidents import Fault, LoadStep, Steady, Trip
from faultpin_hil._simulator.simulate import simulate
from faultpin_hil._simulator.variation import random_fault
from support.analysis import alarm, alarms, covers, from_phasors, recorded, solved, true_km
from support.common import example_site
from support.simulated import site_of

ENDS = 'meters = [{ name = "near", bus = "a", line = "L" }, { name = "far", bus = "b", line = "%s" }]\n'
LINE = '{ name = "%s", from = "%s", to = "%s", length_km = %s, conductor = "%s" }'
CONDUCTORS = """[conductors]
main = { z1_ohm_per_km = [0.07, 0.4], z0_ohm_per_km = [0.28, 1.2] }
bundle = { z1_ohm_per_km = [0.02, 0.27], z0_ohm_per_km = [0.22, 0.91] }
cable = { z1_ohm_per_km = [0.04, 0.12], z0_ohm_per_km = [0.15, 0.07], b1_us_per_km = 62, b0_us_per_km = 62 }
"""


def lines(*rows):
    return f"lines = [{', '.join(LINE % row for row in rows)}]\n"


def sources(near_bus="a", near_ohm=8, far_ohm=12):
    return (
        f'sources = [{{ name = "s", bus = "{near_bus}", z1_ohm = [0.7, {near_ohm}], z0_ohm = [1, {near_ohm}] }}, '
        f'{{ name = "r", bus = "b", z1_ohm = [1, {far_ohm}], z0_ohm = [3, {2 * far_ohm}], angle_deg = -8 }}]\n'
    )


def site(body):
    return site_of(body, conductors=CONDUCTORS)


PLAIN = "nominal_kv = 230\n" + lines(("L", "a", "b", 80, "main")) + ENDS % "L"
CABLED = site(
    "nominal_kv = 110\n"
    + lines(("L", "a", "joint", 30, "main"), ("C", "joint", "b", 6, "cable"))
    + 'meters = [{ name = "near", bus = "a", line = "L" }]'
)


def with_z0(truth, factor):
    def scaled(conductor):
        z1, z0 = sequence_values(conductor.z_ohm_per_km)
        return Conductor(conductor.name, balanced_matrix(z1, factor * z0), conductor.b_us_per_km)

    return replace(truth, lines=tuple(replace(line, conductor=scaled(line.conductor)) for line in truth.lines))


@pytest.mark.parametrize(("line", "offset_km"), [("L", 2), ("L", 29.9), ("C", 0.1), ("C", 0.5), ("C", 5.5)])
@pytest.mark.parametrize("fault_type", ["AG", "BC", "CAG", "ABC"])
@pytest.mark.parametrize("far_ohm", [2, 40])
def test_a_bolted_fault_is_placed_exactly_whatever_the_far_end_feeds(line, offset_km, fault_type, far_ohm):
    truth = replace(CABLED, sources=site(PLAIN + sources(far_ohm=far_ohm)).sources)
    event = from_phasors(CABLED, solved(truth, fault_type, line, offset_km, 0))
    assert (event.line, event.offset_km) == (line, pytest.approx(offset_km, abs=0.01))


@pytest.mark.parametrize("stated", [CABLED, completed(CABLED)], ids=["without_sources", "with_sources"])
@pytest.mark.parametrize("offset_km", [0.2, 0.5, 3])
def test_a_cable_after_an_overhead_section_is_not_read_long(stated, offset_km):
    event = from_phasors(stated, solved(completed(CABLED), "AG", "C", offset_km, 1))
    assert (event.line, event.offset_km) == ("C", pytest.approx(offset_km, abs=0.2))


def test_a_line_that_is_drawn_towards_its_meter_gives_the_same_distance():
    backwards = site("nominal_kv = 230\n" + lines(("L", "b", "a", 80, "main")) + ENDS % "L")
    meters = solved(site(PLAIN + sources()), "BG", "L", 25, 3)
    for seen in (meters, {"near": meters["near"]}):
        one, other = from_phasors(site(PLAIN), seen), from_phasors(backwards, seen)
        assert other.offset_km == pytest.approx(80 - one.offset_km, abs=0.01)
        assert other.interval_km == pytest.approx(one.interval_km, abs=0.2)


def test_a_feeder_without_its_loads_is_taken_to_end_in_the_load_that_flowed():
    body = (
        "nominal_kv = 20\n" + lines(("L", "a", "b", 20, "main")) + 'meters = [{ name = "m", bus = "a", line = "L" }]\n'
    )
    around = 'sources = [{ name = "s", bus = "a", z1_ohm = [0.2, 2], z0_ohm = [0.2, 2] }]\n'
    around += 'loads = [{ bus = "b", kw = 4000, kvar = 1300, connection = "delta" }]'
    event = from_phasors(site(body), solved(site(body + around), "AG", "L", 9, 10))
    assert (event.distance_km, event.resistance_ohm) == pytest.approx((9, 10), abs=0.05)


@pytest.mark.parametrize("factor", [0.6, 1.5, 1 - 0.2j])
@pytest.mark.parametrize(("fault_type", "km"), [("AG", 8), ("CG", 55), ("BCG", 70)])
def test_from_two_ends_a_wrong_z0_does_not_move_the_place(factor, fault_type, km):
    meters = solved(with_z0(site(PLAIN + sources()), factor), fault_type, "L", km, 5)
    assert from_phasors(site(PLAIN), meters).distance_km == pytest.approx(km, abs=0.05)
    if fault_type == "CG" and factor.imag == 0:
        assert abs(from_phasors(site(PLAIN), {"near": meters["near"]}).distance_km - km) > 8


def test_nor_on_the_trunk_of_a_tapped_line():
    stated = example_site("tapped138")
    event = from_phasors(stated, solved(with_z0(stated, 1.2), "AG", "1", 12, 5))
    assert event.distance_km == pytest.approx(12, abs=0.05)


@pytest.mark.parametrize(
    "fault",
    [
        Fault("AG", "L", 60, 2, earth_ohm=3 + 4j),
        Fault("BC", "L", 20, 5, reactance_ohm=4),
        Fault("ABG", "L", 35, 1, earth_ohm=30 + 10j),
    ],
)
def test_from_two_ends_a_fault_that_is_no_resistance_does_not_move_the_place(fault):
    event = alarm(site(PLAIN), simulate(site(PLAIN + sources()), fault))
    assert event.distance_km == pytest.approx(fault.offset_km, abs=0.15)
    assert "poor_fit" not in event.flags


def test_from_two_ends_an_unstated_twin_does_not_move_the_place():
    twinned = "nominal_kv = 230\n" + lines(("L", "a", "b", 80, "main"), ("T", "a", "b", 80, "main")) + ENDS % "L"
    truth = site(twinned + sources() + 'couplings = [{ lines = ["L", "T"], z0m_ohm_per_km = [0.2, 0.7] }]')
    assert from_phasors(site(PLAIN), solved(truth, "AG", "L", 70, 2)).distance_km == pytest.approx(70, abs=0.1)


LONG = "nominal_kv = 500\n" + ENDS % "L"
LONG_LINE = ("L", "a", "b", 265, "bundle")
BANKED = site(
    LONG
    + lines(LONG_LINE, ("bank", "grid", "a", 0.1, "bundle"))
    + sources("grid", 14, 6)
    + 'series_capacitors = [{ line = "bank", offset_km = 0, x_ohm = 50 }]'
)


# `auto` shares what the load flow shows between the reactors and a wrong Z1.
@pytest.mark.parametrize(("method", "within_km"), [("auto", 5), ("two-ended", 0.2)])
@pytest.mark.parametrize(("fault_type", "km"), [("ABC", 132), ("AG", 44), ("BC", 221)])
def test_a_long_line_behind_a_capacitor_and_with_reactors(method, within_km, fault_type, km):
    meters = {}
    for name, seen in solved(BANKED, fault_type, "L", km, 1).items():
        # A reactor inside the CTs takes a third of the line's charging at each end.
        meters[name] = Phasors(*(state + np.append([0] * 3, -3.6e-4j * state[:3]) for state in (seen.pre, seen.fault)))
    assert from_phasors(site(LONG + lines(LONG_LINE)), meters, method).distance_km == pytest.approx(km, abs=within_km)


@pytest.mark.parametrize(("fault_type", "km"), [("ABC", 44), ("CG", 44), ("AG", 132)])
def test_a_swing_near_the_power_frequency_cancels_between_the_ends(fault_type, km):
    records = simulate(BANKED, Fault(fault_type, "L", km, 0.5, trip=Trip(0.08, far_lag_s=0.02)), duration_s=0.3)
    event = alarm(site(LONG + lines(LONG_LINE)), records)
    assert event.distance_km == pytest.approx(km, abs=1.5)


@pytest.mark.parametrize("name", ["radial27", "tapped138"])
def test_default_intervals_hold_on_a_site_that_is_misstated_by_them(name):
    stated, rng = replace(example_site(name), stated_uncertainty={}), np.random.default_rng(2)
    held = []
    for _ in range(30):
        fault, built = random_fault(stated, rng, 10.0), as_built(stated, rng, Uncertainty())
        records = simulate(built.site, built.place(fault))
        event = alarm(stated, {meter: through_real_cores(own, rng, Uncertainty()) for meter, own in records.items()})
        held.append(covers(event, true_km(stated, fault)))
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize("bus", ["1", "2"])
@pytest.mark.parametrize("kw", [1600, 1700])
def test_a_large_balanced_load_is_no_fault_with_the_default_uncertainty(bus, kw):
    stated = replace(example_site("radial27"), stated_uncertainty={})
    assert not alarms(stated, recorded(stated, LoadStep(bus, kw, 0.4 * kw), rough=True))
    assert alarms(stated, recorded(stated, Fault("ABC", "2-3", 1, 80), rough=True))


def test_a_line_as_built_is_as_long_and_about_as_stated():
    stated, rng = example_site("tapped138"), np.random.default_rng(0)
    errors = []
    for _ in range(200):
        pieces = as_built(stated, rng, Uncertainty()).pieces["2"]
        assert sum(piece.length_km for piece in pieces) == pytest.approx(40)
        z1, z0 = sequence_values(sum(piece.conductor.z_ohm_per_km for piece in pieces) / len(pieces))
        errors.append([z1.imag / 0.495 - 1, z0.imag / 1.841 - 1])
    assert np.std(errors, axis=0) == pytest.approx([0.04, 0.12], rel=0.2)


@pytest.mark.parametrize("phases", ["A", "BC"])
@pytest.mark.parametrize("kw", [8_000, 15_000, 30_000])
def test_an_unbalanced_load_that_passes_through_a_lightly_loaded_line_is_no_standing_fault(phases, kw):
    truth = site(PLAIN + sources(far_ohm=60).replace("-8", "0.5"))
    truth = replace(truth, loads=(Load("b", kw, kw / 2, phases=phases),))
    assert not alarms(site(PLAIN), simulate(truth, Steady()))
    standing = simulate(truth, Fault("CAG", "L", 30, 5, 0.01), duration_s=0.4)
    assert alarms(site(PLAIN), {name: replace(own, values=own.values[300:]) for name, own in standing.items()})
