from dataclasses import replace

import numpy as np
import pytest

from faultpin._grid.network import Network
from faultpin._grid.solver import Solver
from faultpin._phases import FAULT_TYPES, phase_indices
from faultpin._site.model import (
    Conductor,
    Coupling,
    Line,
    Link,
    Load,
    Meter,
    SeriesCapacitor,
    Site,
    Source,
    Transformer,
)
from faultpin._site.topology import voltage_ratios
from support.common import example_site
from support.opendss import OpenDss

UNTRANSPOSED = Conductor(
    "flat",
    np.array([[0.22, 0.1, 0.09], [0.1, 0.23, 0.1], [0.09, 0.1, 0.21]])
    + 1j * np.array([[0.64, 0.31, 0.24], [0.31, 0.66, 0.28], [0.24, 0.28, 0.65]]),
    np.array([[3.9, -1.2, -0.5], [-1.2, 3.7, -0.8], [-0.5, -0.8, 3.5]]),
)
TWO_WIRE = Conductor(
    "two", np.array([[0.8 + 0.8j, 0.1 + 0.3j], [0.1 + 0.3j, 0.5 + 0.9j]]), np.array([[3, -1], [-1, 2]])
)
GRID = Source("grid", "a", 0.1 + 1j, 0.2 + 1.6j, 1.02, 10.0)


def assert_agree(site, fault=None, tolerance=2e-5):
    """Every bus voltage, the current into both ends of every line, and the fault's current."""
    ratios = voltage_ratios(site)
    theirs = OpenDss(site, lambda bus: site.nominal_kv * ratios[bus], fault)
    solver = Solver(Network(site))
    ours = solver.faulted(*fault) if fault else solver.healthy
    for bus, ratio in ratios.items():
        allowed_v = tolerance * 1e3 * site.nominal_kv * ratio / np.sqrt(3)
        np.testing.assert_allclose(ours.read(Meter("", bus)), theirs.voltages(bus), 0, allowed_v, err_msg=bus)
    ends = [(line.name, bus) for line in site.closed_lines for bus in (line.from_bus, line.to_bus)]
    expected_a = np.array([theirs.currents(*end) for end in ends])
    found_a = [ours.read(Meter("", bus, line))[3:] for line, bus in ends]
    np.testing.assert_allclose(found_a, expected_a, 0, tolerance * np.abs(expected_a).max())
    if fault:
        fault_a = ours.fault_a[phase_indices(fault[0])[0]]
        assert fault_a == pytest.approx(
            theirs.element_currents("fault.f0")[0], abs=tolerance * np.abs(expected_a).max()
        )


def feeder(**parts):
    lines = (Line("ab", "a", "b", 3.0, UNTRANSPOSED), Line("bc", "b", "c", 2.5, UNTRANSPOSED))
    return replace(Site("test", 60, lines, (), 13.8, (GRID,), loads=(Load("c", 2000, 700),)), **parts)


@pytest.mark.parametrize("fault_type", FAULT_TYPES)
def test_ten_fault_types_on_an_untransposed_feeder(fault_type):
    assert_agree(feeder(), (fault_type, "bc", 0.9, 3.0))


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("line500", None),
        ("line500", ("BCG", "2-3", 201.3, 10.0)),
        ("tapped138", ("AG", "6", 11.0, 5.0)),
        ("branched8", ("CA", "L6", 1.1, 0.01)),
        ("cigre15", ("AG", "4-9", 0.4, 2.0)),
        ("feeder135", ("ABC", "69", 0.003, 20.0)),
    ],
)
def test_the_example_sites(name, fault):
    assert_agree(example_site(name), fault)


def test_a_long_untransposed_line_at_50_hz():
    lines = (Line("ab", "a", "b", 400.0, UNTRANSPOSED),)
    site = feeder(lines=lines, frequency_hz=50, nominal_kv=400, loads=(Load("b", 2e5, 5e4),))
    assert_agree(site, ("CG", "ab", 333.0, 15.0))


@pytest.mark.parametrize("fault", [None, ("CA", "cd", 0.5, 1.0), ("CG", "de", 0.7, 4.0), ("BG", "bf", 0.2, 0.1)])
def test_laterals_of_one_and_two_phases(fault):
    laterals = (
        Line("cd", "c", "d", 1.5, TWO_WIRE, phases="CA"),
        Line("de", "d", "e", 1.0, UNTRANSPOSED, phases="C"),
        Line("bf", "b", "f", 1.0, UNTRANSPOSED, phases="CB"),
    )
    loads = (Load("d", 300, 90, "delta", phases="CA"), Load("e", 200, 60, phases="C"), Load("f", 150, -40, phases="BC"))
    assert_agree(feeder(lines=feeder().lines + laterals, loads=loads), fault)


@pytest.mark.parametrize(
    "group",
    [
        "YNyn0",
        "YNy0",
        "Yyn0",
        "Yy0",
        "Dd0",
        "Dd4",
        "YNyn8",
        "Dyn1",
        "Dyn5",
        "Dyn7",
        "Dyn11",
        "Dy1",
        "YNd1",
        "YNd11",
        "Yd5",
    ],
)
@pytest.mark.parametrize("fault", [("AG", "ab", 1.0, 2.0), ("BCG", "de", 0.2, 0.05)])
def test_transformer_groups_from_both_sides(group, fault):
    site = feeder(
        lines=(*feeder().lines, Line("de", "d", "e", 0.5, UNTRANSPOSED)),
        transformers=(Transformer("t", "c", "d", (13.8, 4.16), 3.0, 0.8 + 6j, group, 1.025),),
        loads=(Load("e", 900, 300), Load("e", 200, 50, phases="B")),
    )
    assert_agree(site, fault)


@pytest.mark.parametrize("fault", [None, ("BG", "8-9", 0.6, 3.0), ("ABC", "15-9", 1.5, 0.5)])
def test_a_mesh_with_two_sources_and_two_transformers(fault):
    site = example_site("cigre15")
    assert_agree(replace(site, lines=tuple(replace(line, closed=True) for line in site.lines)), fault)


@pytest.mark.parametrize("connection", ["wye", "delta"])
@pytest.mark.parametrize(
    "law",
    [
        {"model": "power"},
        {"model": "current", "kv": 13.2},
        {"model": "zip", "zip_shares": (0.2, 0.3, 0.5)},
        {"model": "exponential", "exponents": (0.7, 2.6)},
    ],
)
def test_loads_that_follow_the_voltage(connection, law):
    loads = (
        Load("c", 2000, 700, connection, min_pu=0.3, **law),
        Load("b", 500, 300, connection, phases="AB", min_pu=0.3, **law),
    )
    assert_agree(feeder(loads=loads), ("AG", "bc", 1.0, 6.0))


@pytest.mark.parametrize("capacitor_km", [0.0, 70.0, 200.0])
@pytest.mark.parametrize("fault", [("AG", "ab", 31.0, 5.0), ("BC", "ab", 151.0, 5.0)])
def test_a_series_capacitor(capacitor_km, fault):
    site = feeder(
        lines=(Line("ab", "a", "b", 200.0, UNTRANSPOSED),),
        nominal_kv=230,
        sources=(GRID, Source("far", "b", 1 + 12j, 2 + 20j, 1.0, -8.0)),
        loads=(),
        series_capacitors=(SeriesCapacitor("ab", capacitor_km, 30.0),),
    )
    assert_agree(site, fault)


@pytest.mark.parametrize("fault", [("AG", "one", 21.0, 5.0), ("BCG", "two", 55.0, 1.0), ("CG", "bc", 3.0, 1.0)])
@pytest.mark.parametrize(
    "other", [UNTRANSPOSED, Conductor("thin", UNTRANSPOSED.z_ohm_per_km + 0.1 * np.eye(3), UNTRANSPOSED.b_us_per_km)]
)
def test_coupled_parallel_lines(fault, other):
    lines = (
        Line("one", "a", "b", 60.0, UNTRANSPOSED),
        Line("two", "a", "b", 60.0, other),
        Line("bc", "b", "c", 10.0, other),
    )
    site = feeder(
        lines=lines,
        nominal_kv=138,
        sources=(GRID, Source("far", "c", 1 + 12j, 2 + 20j, 1.0, 2.0)),
        couplings=(Coupling(("one", "two"), 0.25 + 0.7j),),
    )
    assert_agree(
        site, fault, tolerance=1e-3
    )  # the model lumps the coupling, so its charging current is not quite exact


@pytest.mark.parametrize("fault", [None, ("CAG", "de", 0.4, 1.0), ("AG", "fg", 0.4, 1.0)])
def test_regulators_and_switches(fault):
    site = feeder(
        lines=(
            *feeder().lines,
            Line("de", "d", "e", 1.0, UNTRANSPOSED),
            Line("fg", "f", "g", 1.0, UNTRANSPOSED, phases="A"),
        ),
        regulators=(Link("r", "c", "d", "ABC", (1.05, 0.975, 1.1), 0.02 + 0.3j),),
        switches=(Link("s", "b", "f", "A", z_ohm=1e-3 + 1e-3j), Link("tie", "a", "e", closed=False)),
        loads=(Load("e", 1500, 500, "delta"), Load("g", 100, 30, phases="A")),
    )
    assert_agree(site, fault)
