"""Calibration on exact phasors, where what it should find is known."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

from faultpin._calibrate.calibration import calibrate
from faultpin._calibrate.gather import Gathered
from faultpin._calibrate.readings import Place, Reading
from faultpin._calibrate.site_text import calibrated_text
from faultpin._calibrate.summary import describe, summary_of
from faultpin._features.observation import Phasors
from faultpin._features.rotation import mirrored_name, mirrored_phasors
from faultpin._phases import sequence_values
from faultpin._site.load import parse_site
from support.analysis import covers, from_phasors, solved
from support.simulated import site_text

MAIN = "main = { z1_ohm_per_km = [0.1, 0.4], z0_ohm_per_km = [0.3, 1.2] }"
AGED = "main = { z1_ohm_per_km = [0.11, 0.42], z0_ohm_per_km = [0.33, 1.4], b1_us_per_km = 3.1 }"
LINE = """nominal_kv = 220
lines = [{ name = "L", from = "a", to = "b", length_km = 150, conductor = "main" }]
meters = [{ name = "a", bus = "a", line = "L" }, { name = "b", bus = "b", line = "L" }]
"""
SOURCES = """sources = [
  { name = "a", bus = "a", z1_ohm = [1, 15], z0_ohm = [2, 20], emf_pu = 1.03 },
  { name = "b", bus = "b", z1_ohm = [2, 25], z0_ohm = [3, 30], angle_deg = -12 },
]
"""
FAULTS = [("AG", 120.0), ("BG", 30.0), ("CG", 90.0), ("BC", 140.0), ("CA", 60.0), ("AB", 100.0)]
FEEDER = """nominal_kv = 20
sources = [{ name = "grid", bus = "0", z1_ohm = [0.1, 1.5], z0_ohm = [0.1, 2] }]
lines = [
  { name = "trunk", from = "0", to = "1", length_km = 8, conductor = "flat" },
  { name = "end", from = "1", to = "2", length_km = 8, conductor = "thin" },
  { name = "spur", from = "1", to = "3", length_km = 2, conductor = "single", phases = "C" },
]
loads = [{ bus = "1", kw = 900, kvar = 300 }, { bus = "2", kw = 500, kvar = 100, model = "power" }]
[[meters]]  # the only one
name = "head"
bus = "0"
line = "trunk"
[conductors]
thin = { z1_ohm_per_km = [0.3, 0.38], z0_ohm_per_km = [0.5, 1.4], b1_us_per_km = 0 }
single = { r_ohm_per_km = [[0.8]], x_ohm_per_km = [[0.85]], b_us_per_km = [[0]] }
[conductors.flat]
r_ohm_per_km = [[0.22, 0.1, 0.09], [0.1, 0.21, 0.1], [0.09, 0.1, 0.22]]
x_ohm_per_km = [
  [0.63, 0.31, 0.24],  # phase A
  [0.31, 0.65, 0.26],
  [0.24, 0.26, 0.64],
]
"""


def text_of(body, conductor=""):
    return site_text(body, conductors=conductor and f"[conductors]\n{conductor}\n")


def parsed(text):
    return parse_site(tomllib.loads(text), "test")


def confirmed(real, fault_type, line, km, gains=None):
    meters = solved(real, fault_type, line, km, 2.0)
    factors = {name: np.array((gains or {}).get(name, 1)) for name in meters}
    meters = {name: Phasors(seen.pre * factors[name], seen.fault * factors[name]) for name, seen in meters.items()}
    return Reading(f"{fault_type} at {km}", "confirmed", meters, fault_type, Place(line, km))


def line_faults(conductor=AGED, gains=None, more=""):
    real = parsed(text_of(LINE + SOURCES + more, conductor))
    return [confirmed(real, fault_type, "L", km, gains) for fault_type, km in FAULTS]


def written(text, readings):
    """The site as its new file states it, the summary, and the file."""
    calibration = calibrate(parsed(text), readings)
    summary, new = (
        summary_of(Gathered(parsed(text)), calibration),
        calibrated_text(text, calibration.learnt, calibration.used),
    )
    assert "Calibrated test on" in next(describe(summary))
    return parsed(new), summary, new


def sequences(site):
    return sequence_values(site.lines[0].conductor.z_ohm_per_km)


@pytest.mark.parametrize("sources", ["", SOURCES], ids=["no sources", "sources"])
def test_impedances_and_susceptance_are_found(sources):
    site, summary, _ = written(text_of(LINE + sources, MAIN), line_faults())
    # Six faults leave a little of the site file's word, since Z0 is supposed to vary by 3% between them.
    assert sequences(site) == (pytest.approx(0.11 + 0.42j, rel=0.01), pytest.approx(0.33 + 1.4j, rel=0.02))
    assert sequence_values(site.lines[0].conductor.b_us_per_km)[0] == pytest.approx(3.1, rel=0.02)
    assert (summary["untransposed"], summary["set_aside"]) == (False, [])


@pytest.mark.parametrize("rotation", ["ABC", "ACB"])
def test_one_bad_ct_is_found_on_its_own_channel(rotation):
    error = 1.025 * np.exp(1j * np.radians(1.2))
    readings = line_faults(gains={"b": [1, 1, 1, 1, error, 1]})
    if rotation == "ACB":
        readings = [
            replace(
                one,
                phasors={name: mirrored_phasors(seen) for name, seen in one.phasors.items()},
                fault_type=mirrored_name(one.fault_type),
            )
            for one in readings
        ]
    factors = np.array(written(text_of(LINE, MAIN), readings)[0].meters[1].corrections[3:])
    assert factors / factors[0] == pytest.approx(
        [1, 1 / error, 1] if rotation == "ABC" else [1, 1, 1 / error], abs=0.005
    )


def test_cts_on_the_wrong_tap_are_found():
    site, summary, _ = written(text_of(LINE, MAIN), line_faults(gains={"b": [1, 1, 1, 0.8, 0.8, 0.8]}))
    near, far = (np.abs(meter.corrections[3:]) for meter in site.meters)
    assert (far / near, summary["set_aside"]) == (pytest.approx(1.25, rel=0.01), [])


def test_a_file_that_claims_too_much_has_its_line_blamed_before_its_instruments():
    claims = "uncertainty = { z1_percent = 0.8, z0_percent = 4, magnitude_percent = 0.25, angle_deg = 0.1 }\n"
    site, _, _ = written(text_of(LINE + claims, MAIN), line_faults())
    assert sequences(site)[0].imag == pytest.approx(0.42, rel=0.01)


def test_a_line_that_is_not_transposed_gets_matrices():
    x = [[0.7, 0.32, 0.265], [0.32, 0.7, 0.32], [0.265, 0.32, 0.7]]
    flat = f"main = {{ r_ohm_per_km = {(0.1 * np.eye(3) + 0.07).tolist()}, x_ohm_per_km = {x}, b1_us_per_km = 3 }}"
    stated = site_text(
        LINE, conductors="[conductors.main]\nz1_ohm_per_km = [0.1, 0.4] # old\nz0_ohm_per_km = [0.3, 1.2]\n"
    )
    dotted = stated.replace("[conductors.main]", "").replace("\nz", "\nconductors.main.z")
    readings = line_faults(flat)
    calibration = calibrate(parsed(stated), readings)
    assert summary_of(Gathered(parsed(stated)), calibration)["untransposed"]
    for text in (stated, dotted, text_of(LINE, MAIN)):
        new = calibrated_text(text, calibration.learnt, readings)
        assert parsed(new).lines[0].conductor.z_ohm_per_km.imag == pytest.approx(np.array(x), abs=0.012)
        assert new.count("# old") == text.count("# old")


def test_the_charging_of_a_cable_is_not_written_as_an_overhead_lines():
    site, summary, _ = written(text_of(LINE, MAIN), line_faults(AGED.replace("3.1", "0.9")))
    assert site.lines[0].conductor.b_us_per_km is None
    assert any("any reactor" in words for words in summary["not_shown"])
    assert sequences(site)[0].imag == pytest.approx(0.42, rel=0.02)


def test_the_two_ends_of_different_faults_are_set_aside():
    readings = line_faults()
    mixed = {"a": readings[0].phasors["a"], "b": readings[3].phasors["b"]}
    offered = [*readings[1:3], *readings[4:], Reading("mixed", "unconfirmed", mixed, "AG")]
    site, summary, _ = written(text_of(LINE, MAIN), offered)
    assert [one["record"] for one in summary["set_aside"]] == ["mixed"]
    assert sequences(site)[0] == pytest.approx(0.11 + 0.42j, rel=0.015)


def test_a_fault_that_is_left_out_has_no_say_in_its_own_error():
    readings = [replace(one, phasors={"a": one.phasors["a"]}) for one in line_faults()[:1]]
    (check,) = calibrate(parsed(text_of(LINE, MAIN)), readings).checks
    assert check.error_left_out_km == pytest.approx(check.error_before_km, abs=0.1)
    assert check.error_before_km > 5


def test_a_feeder_with_one_meter_and_several_conductors():
    text = text_of(FEEDER)
    stated = parsed(text)
    factors = {"flat": 1.08, "thin": 1.03, "single": 1.0}
    real = replace(
        stated,
        lines=tuple(
            replace(line, conductor=replace(line.conductor, z_ohm_per_km=line.conductor.z_ohm_per_km * factor))
            for line, factor in zip(stated.lines, factors.values(), strict=True)
        ),
    )
    places = [
        ("AG", "trunk", 7),
        ("BC", "trunk", 6),
        ("BG", "end", 6),
        ("AB", "end", 7),
        ("CG", "spur", 1),
        ("CA", "end", 2),
    ]
    site, summary, new = written(text, [confirmed(real, *place) for place in places])
    assert all(comment in new for comment in ("# the only one", "],  # phase A"))
    assert any("conductor single" in words for words in summary["not_shown"])
    later = solved(real, "AG", "end", 4.0, 1.0)
    before, after = from_phasors(stated, later), from_phasors(site, later)
    assert abs(after.distance_km - 12) < abs(before.distance_km - 12) / 3
    assert covers(after, 12) and np.ptp(after.interval_km) < np.ptp(before.interval_km)


def test_a_voltage_meter_is_corrected_only_where_it_is_clearly_out():
    remote = "".join(f'[[meters]]\nname = "v{bus}"\nbus = "{bus}"\n' for bus in "12")
    text = text_of(FEEDER.replace("[conductors]", remote + "[conductors]"))
    rng, places = np.random.default_rng(0), [("AG", "trunk", 7), ("BC", "end", 6), ("CG", "end", 3), ("AB", "trunk", 4)]
    gains = ({"v1": 1 + 0.002 * rng.standard_normal(3), "v2": [1, 0.96, 1]} for _ in places)
    site, _, _ = written(text, [confirmed(parsed(text), *place, one) for place, one in zip(places, gains, strict=True)])
    head, noisy, wrong = site.meters
    assert (noisy.corrections, noisy.accuracy) == (None, None)
    assert np.abs(wrong.corrections) * [1, 0.96, 1] == pytest.approx(np.abs(head.corrections[:3]), abs=0.005)
