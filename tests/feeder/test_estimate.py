"""The readings come from OpenDSS's load flow."""

import json
from dataclasses import astuple, replace
from functools import cache

import numpy as np
import pytest

from faultpin._errors import NetworkError, RecordError
from faultpin._estimate.estimator import estimate, estimate_file, loads_from_measurements
from faultpin._estimate.problem import Problem
from faultpin._estimate.summary import summary
from faultpin._grid.network import network_of
from faultpin._importer.feeder import import_feeder
from faultpin._locate import impedance
from faultpin._records.measurements import COLUMNS, KINDS, Measurement
from faultpin._site.model import Load
from faultpin._site.topology import voltage_ratios
from support.common import ROOT, example_site, faultpin, site_path
from support.feeder import VILLAGE, benchmark, solved_case, with_loads
from support.opendss import OpenDss

POWERS = ("voltage_v", "flow_kw", "flow_kvar", "load_kw", "load_kvar")


@cache
def village():
    site = with_loads(import_feeder(VILLAGE).site, min_pu=0.5, low_pu=0.0, max_pu=None)
    return replace(site, switches=(replace(site.switches[0], z_ohm=1e-4 + 1e-4j),))


def busier(site, seed=0):
    rng = np.random.default_rng(seed)
    factors = [1 if load.fixed else rng.uniform(0.4, 1.3) for load in site.loads]
    loads = [replace(load, kw=k * load.kw, kvar=k * load.kvar) for load, k in zip(site.loads, factors, strict=True)]
    return replace(site, loads=tuple(loads))


def readings(site, kinds=POWERS, clock_deg=0):
    """Every reading of these kinds with a sigma of 1% or 0.1 degrees, and the true voltages by bus and phase."""
    ratios = voltage_ratios(site)
    solved = OpenDss(site, lambda bus: site.nominal_kv * ratios[bus])
    volts = {(bus, p): v for bus in ratios for p, v in zip("ABC", solved.voltages(bus), strict=True) if v}
    amperes = {
        (bus, line.name, p): solved.currents(line.name, bus)["ABC".index(p)]
        for line in site.closed_lines
        for bus in (line.from_bus, line.to_bus)
        for p in line.phases
    }
    takers = [(load.bus, load.phases, f"load.l{number}") for number, load in enumerate(site.loads)]
    takers += [(source.bus, "ABC", f"vsource.s{source.name}") for source in site.sources[1:]]
    for bus, phases, element in takers:
        for p, current in zip(phases, solved.element_currents(element), strict=False):
            amperes[bus, None, p] = amperes.get((bus, None, p), 0) + current
    rows = []
    for (bus, p), v in volts.items():
        rows += [("voltage_v", bus, None, p, abs(v)), ("voltage_deg", bus, None, p, np.angle(v, True) + clock_deg)]
    for (bus, line, p), current in amperes.items():
        kva, kind = volts[bus, p] * current.conjugate() / 1e3, "flow" if line else "load"
        rows += [(f"{kind}_kw", bus, line, p, kva.real), (f"{kind}_kvar", bus, line, p, kva.imag)]
        if line:
            rows += [("current_a", bus, line, p, abs(current))]
            rows += [("current_deg", bus, line, p, np.angle(current, True) + clock_deg)]
    found = [
        Measurement(" ".join(filter(None, row[:4])), *row, 0.1 if "deg" in row[0] else max(abs(row[4]) / 100, 0.01))
        for row in rows
        if row[0] in kinds
    ]
    return found, volts


def estimated(site, rows, **options):
    return summary(estimate(network_of(site), rows, **options))


def worst_voltage_error(result, volts):
    assert len(result["voltages"]) == len(volts)
    return max(abs(v["voltage_v"] / abs(volts[v["bus"], v["phase"]]) - 1) for v in result["voltages"])


def noisy(rows, seed, errors=()):
    rng = np.random.default_rng(seed)
    return [replace(m, value=m.value + m.sigma * (rng.normal() + dict(errors).get(m.id, 0))) for m in rows]


def written(path, rows):
    lines = [COLUMNS, *(["" if cell is None else str(cell) for cell in astuple(row)] for row in rows)]
    path.write_text("\n".join(map(",".join, lines)))
    return path


@pytest.mark.parametrize("name", ["village", "branched8", "tapped138", "line500", "mesh"])
def test_exact_readings_give_opendss_voltages_whatever_the_site_file_says_of_loads(name):
    site = village() if name == "village" else example_site("cigre15" if name == "mesh" else name)
    if name == "mesh":
        site = replace(site, lines=tuple(replace(line, closed=True) for line in site.lines))
    rows, volts = readings(busier(site))
    result = estimated(site, rows)
    assert worst_voltage_error(result, volts) < 5e-5
    assert (result["gross_errors"], result["unobservable"]) == ([], [])


def test_noise_in_the_meters_does_not_displace_the_neutral_of_a_delta_winding():
    site = example_site("tapped138")
    rows, volts = readings(busier(site))
    assert worst_voltage_error(estimated(site, noisy(rows, 1)), volts) < 0.003


@pytest.mark.parametrize("clock_deg", [0, 170])
def test_phasor_meters_alone_on_their_own_clock(clock_deg):
    site = example_site("radial27")
    rows, volts = readings(busier(site), ("voltage_v", "voltage_deg", "current_a", "current_deg"), clock_deg)
    for found in estimated(site, rows)["voltages"]:
        phasor = found["voltage_v"] * np.exp(1j * np.radians(found["angle_deg"] - clock_deg))
        assert phasor == pytest.approx(volts[found["bus"], found["phase"]], rel=2e-5)


def pseudo_rows(site):
    legs = {"wye": lambda p: p, "delta": lambda p: ("AB", "BC", "CA")}
    return [
        Measurement(f"{kind} {load.bus} {leg}", kind, load.bus, None, leg, value / 3, abs(value) / 300)
        for load in site.loads
        for leg in legs[load.connection](load.phases)
        for kind, value in (("pseudo_kw", load.kw), ("pseudo_kvar", load.kvar))
    ]


def mixed_loads():
    site = example_site("radial27")
    laws = [{"model": "zip", "zip_shares": (0.5, 0.2, 0.3)}, {"model": "exponential", "exponents": (0.9, 3.1)}, {}]
    loads = [replace(load, connection=("wye", "delta")[k % 2], **laws[k % 3]) for k, load in enumerate(site.loads)]
    return replace(site, loads=tuple(loads))


def test_every_gradient_matches_a_finite_difference():
    site = mixed_loads()
    problem = Problem(network_of(site), readings(site, KINDS)[0] + pseudo_rows(site))
    quantities, state = problem.quantities, problem.start
    step = 1e-7 * state * ([1, 1j] @ np.random.default_rng(0).normal(size=(2, len(state))))
    expected = (quantities.values(state + step) - quantities.values(state - step)) / 2
    np.testing.assert_allclose((quantities.gradients(state) @ step).real, expected, rtol=1e-3, atol=1e-11)


def test_pseudo_measurements_follow_their_voltage_law():
    truth = busier(mixed_loads())
    rows, volts = readings(truth, ["voltage_v"])
    result = estimated(mixed_loads(), [m for m in rows if m.bus == "0"] + pseudo_rows(truth))
    assert worst_voltage_error(result, volts) < 2e-5


def test_a_wrong_pseudo_measurement_is_corrected_to_its_rated_power():
    site = mixed_loads()
    rows = readings(site, POWERS[:3])[0] + pseudo_rows(site)
    wrong = {"pseudo_kw 14 A": 30, "pseudo_kvar 13 BC": -30}
    errors = estimated(site, noisy(rows, 1, wrong))["gross_errors"]
    assert {e["id"]: e["corrected"] for e in errors} == pytest.approx(
        {"pseudo_kw 14 A": 75, "pseudo_kvar 13 BC": 14}, 0.1
    )


@pytest.mark.parametrize("seed", range(3))
def test_several_gross_errors_on_each_phase(seed):
    site = example_site("radial27")
    rows, volts = readings(busier(site, seed))
    rng = np.random.default_rng(seed)
    wrong = {m.id: rng.choice([-20, 20]) for m in rng.choice([m for m in rows if "load" not in m.kind], 9, False)}
    result = estimated(site, noisy(rows, seed, wrong))
    assert {e["id"]: e["corrected"] for e in result["gross_errors"]} == pytest.approx(
        {m.id: m.value for m in rows if m.id in wrong}, rel=0.03
    )
    assert worst_voltage_error(result, volts) < 0.006
    assert estimated(site, noisy(rows, seed))["gross_errors"] == []


@pytest.mark.parametrize("name", ["flow_kw 4 4-6 B", "voltage_v 9 A"])
@pytest.mark.parametrize("factor", [1000, 0.001, -1])
def test_a_wrong_unit_or_a_reversed_sign(name, factor):
    site = example_site("radial27")
    rows = noisy(readings(site)[0], 4)
    (error,) = estimated(site, [replace(m, value=m.value * factor) if m.id == name else m for m in rows])[
        "gross_errors"
    ]
    assert (error["id"], error["corrected"]) == (name, pytest.approx(error["value"] / factor, rel=0.04))


def test_a_capacitor_that_is_off_is_named():
    site = example_site("radial27")
    stated = replace(site, loads=(*site.loads[:-1], Load("14", 0, -300, fixed=True, phases="B")))
    rows = readings(replace(site, loads=site.loads[:-1]), POWERS[:3])[0]
    (error,) = estimated(stated, rows)["gross_errors"]
    assert (error["id"], error["corrected"]) == ("site fixed load at 14 B kvar", pytest.approx(0, abs=1))


def test_what_nothing_checks_and_what_only_one_other_checks():
    site = example_site("radial27")
    rows = [m for m in readings(site)[0] if "load" in m.kind or m.id.startswith("voltage_v 0")]
    result = estimated(site, rows)
    assert {m.id for m in rows if "load" in m.kind} == set(result["unchecked"])
    twin = replace(rows[-1], id="twin", value=2 * rows[-1].value)
    (error,) = estimated(site, [*rows, twin])["gross_errors"]
    assert {error["id"], *error["could_be"]} == {"twin", rows[-1].id}


def test_unobservable_parts_are_named_and_given_no_figure():
    site = example_site("branched8")
    site = replace(site, sources=site.sources[:1])
    rows = [m for m in readings(site)[0] if m.bus not in ("6", "7", "8")]
    result = estimated(site, rows)
    assert {(u["bus"], u["phase"]) for u in result["unobservable"]} == {(bus, p) for bus in "78" for p in "ABC"}
    assert {load["bus"] for load in result["loads"]} == {"1", "3", "5"}
    assert estimated(site, rows, site_loads=True)["unobservable"] == []
    no_voltage = estimated(site, [m for m in readings(site)[0] if "load" in m.kind])
    assert no_voltage["voltages"] == []
    assert sum(u["what"] == "voltage" for u in no_voltage["unobservable"]) == 24


def test_readings_of_another_network_are_refused():
    site = example_site("radial27")
    rng = np.random.default_rng(0)
    with pytest.raises(NetworkError, match="too many measurements disagree"):
        estimated(site, [replace(m, value=m.value * rng.uniform(0.3, 3)) for m in readings(site)[0]])


@pytest.mark.parametrize(
    ("row", "cause"),
    [(("voltage_v", "farm", None, "A"), "has no phase A"), (("pseudo_kw", "lane", None, "AB"), "has no load on AB")],
)
def test_a_reading_of_something_that_is_not_there(tmp_path, row, cause):
    with pytest.raises(RecordError, match=f"m.csv.*{cause}"):
        estimate_file(village(), written(tmp_path / "m.csv", [Measurement("x", *row, 1, 1)]))


def test_estimated_loads_bring_the_locator_back_to_the_fault(tmp_path):
    site = mixed_loads()
    truth = busier(site, 5)
    measured = loads_from_measurements(site, written(tmp_path / "m.csv", readings(truth)[0]))
    before, after = (
        impedance.locate(solved_case(known, "AG", "9-11", 3.0, 30.0, truth=truth)).distance_km
        for known in (site, measured)
    )
    assert abs(after - 19.56) < 0.01 < 0.1 < abs(before - 19.56)


def test_a_load_beside_a_generator_keeps_its_stated_size(tmp_path):
    site = example_site("branched8")
    measured = loads_from_measurements(site, written(tmp_path / "m.csv", noisy(readings(site)[0], 0)))
    assert sum(load.kw for load in measured.loads if load.bus == "8") == pytest.approx(150, rel=0.05)


def test_the_command_goes_on_after_a_bad_file(tmp_path):
    rows = noisy(readings(example_site("radial27"))[0], 2, {"voltage_v 8 C": 20})
    files = tmp_path / "missing.csv", written(tmp_path / "m.csv", rows)
    done = faultpin("estimate", "--site", site_path("radial27"), *files, "--json")
    assert done.returncode == 2
    assert "missing.csv" in done.stderr
    assert [error["id"] for error in json.loads(done.stdout)["gross_errors"]] == ["voltage_v 8 C"]


def test_the_example_in_the_manual():
    example = ROOT / "examples" / "measurements" / "branched8.csv"
    printed = faultpin("estimate", "--site", site_path("branched8"), "--site-loads", example).stdout
    assert "V5B (voltage_v, bus 5, phase B) reads 6584.39, corrected to 819" in printed


def test_noisy_readings_give_the_voltages_of_power_grid_model():
    ours = benchmark("estimate_speed", "--buses", 30)[-1]
    assert ours["from_power_grid_model_max_percent"] < 0.05 < ours["from_truth_max_percent"]


def test_the_gross_error_experiment():
    ours, baseline = benchmark("gross_errors", site_path("cigre15"), "--trials", 1)
    assert (ours["found_percent"], ours["wrongly_named"]) == (100, 0)
    assert baseline["found_percent"] > 50
