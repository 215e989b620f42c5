import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

from faultpin._site.load import load_site
from faultpin._site.model import Conductor, Line, Site
from faultpin._site.topology import bus_distances_km, distance_km, leaf_buses, places_at, voltage_ratios
from support.common import ROOT, example_site

CONDUCTOR = Conductor("c", np.eye(3), None)


def site_of(edges):
    lines = tuple(Line(f"{a}-{b}", str(a), str(b), km, CONDUCTOR) for (a, b), km in edges.items())
    return Site("s", 50, lines, ())


@given(st.dictionaries(st.tuples(st.integers(0, 3), st.integers(4, 7)), st.floats(0.1, 50), min_size=1))
def test_distances_agree_with_scipy(edges):
    matrix = np.zeros((8, 8))
    for ends, km in edges.items():
        matrix[ends] = km
    expected = {str(bus): km for bus, km in enumerate(dijkstra(matrix, directed=False, indices=0)) if km < np.inf}
    assert bus_distances_km(site_of(edges), "0") == pytest.approx(expected)


def test_a_bus_at_the_end_of_parallel_lines_is_a_leaf():
    assert leaf_buses(site_of({(0, 1): 2.0, (1, 2): 5.0, (2, 1): 5.0})) == ["0", "2"]
    assert leaf_buses(site_of({(0, 1): 2.0, (1, 2): 10.0, (0, 2): 4.0})) == []


def test_round_a_ring_a_place_is_reached_the_shorter_way():
    ring = site_of({(0, 1): 2.0, (1, 2): 10.0, (0, 2): 4.0})
    assert distance_km(ring, "0", "1-2", 9) == 5
    assert places_at(ring, "0", 5) == [("1-2", 3), ("1-2", 9)]
    assert places_at(ring, "0", 8.1) == []
    assert bus_distances_km(ring, "0", "0-2")["2"] == 12


def test_one_distance_fits_a_place_on_each_branch():
    assert places_at(example_site("tapped138"), "L", 75) == [("3", 5), ("4", 5), ("6", 15)]


def test_open_lines_are_no_way_and_transformers_step_the_voltage():
    site = load_site(ROOT / "tests" / "data" / "sites" / "format-1.toml")
    assert bus_distances_km(site, "a") == {"a": 0, "b": 20, "c": 50, "d": 50, "e": 50, "f": 50, "g": 52}
    assert voltage_ratios(site) == pytest.approx(dict.fromkeys("abc", 1) | dict.fromkeys("defg", 20 / 110))
