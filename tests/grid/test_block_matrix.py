import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._errors import NetworkError
from faultpin._grid.block_matrix import Factors, order_buses


@st.composite
def graphs(draw, most_loops=12):
    """A random tree, with edges added that close loops or run in parallel."""
    count = draw(st.integers(2, 14))
    edges = [(draw(st.integers(0, bus - 1)), bus) for bus in range(1, count)]
    buses = st.integers(0, count - 1)
    edges += draw(st.lists(st.tuples(buses, buses).filter(lambda pair: pair[0] != pair[1]), max_size=most_loops))
    return [(str(first), str(second)) for first, second in edges]


def random_matrix(edges, seed):
    """Complex symmetric as a whole, but with joining blocks that are not, as a transformer's are not."""
    rng = np.random.default_rng(seed)
    index, pattern = order_buses(edges)
    dense = np.einsum("ab,ij->aibj", np.eye(len(index)), np.eye(3)).astype(complex) * (0.1 - 0.1j)
    for edge in edges:
        incidence = rng.normal(size=(3, 6))
        branch = (incidence.T @ incidence * complex(rng.uniform(0.1, 1), -rng.uniform(0, 3))).reshape(2, 3, 2, 3)
        for row, column in np.ndindex(2, 2):
            dense[index[edge[row]], :, index[edge[column]]] += branch[row, :, column]
    places = {(bus, bus): bus for bus in range(len(index))} | pattern.slots
    blocks = pattern.zeros()
    for (row, column), slot in places.items():
        blocks[slot] = dense[row, :, column]
    return Factors(pattern, blocks), dense.reshape(3 * len(index), -1), places


@given(graphs(), st.integers(0, 999), st.sampled_from([(), (1,), (4,), (2, 3)]))
def test_solving_matches_a_dense_solve(edges, seed, further_axes):
    factors, dense, _ = random_matrix(edges, seed)
    currents = np.random.default_rng(seed).normal(size=(len(dense) // 3, 3, *further_axes)) * (1 + 2j)
    given_currents = currents.copy()
    expected = np.linalg.solve(dense, currents.reshape(len(dense), -1)).reshape(currents.shape)
    np.testing.assert_allclose(factors.solve(currents), expected, atol=1e-9)
    np.testing.assert_array_equal(currents, given_currents)


@given(graphs(), st.integers(0, 999))
def test_the_selected_inverse_matches_a_dense_inverse(edges, seed):
    factors, dense, places = random_matrix(edges, seed)
    expected, found = np.linalg.inv(dense).reshape(len(dense) // 3, 3, -1, 3), factors.inverse_blocks()
    for (row, column), slot in places.items():
        np.testing.assert_allclose(found[slot], expected[row, :, column], atol=1e-9)


@given(graphs(most_loops=0))
def test_a_radial_network_has_no_fill(edges):
    assert len(order_buses(edges)[1].later) == len(edges)


def test_a_singular_matrix_is_refused():
    _, pattern = order_buses([("a", "b")])
    with pytest.raises(NetworkError, match="singular"):
        Factors(pattern, pattern.zeros())
