import numpy as np
import pytest
from scipy import linalg, sparse

from faultpin._estimate.sparse_qr import SparseQR


def factors(matrix, front=4):
    rows, width = sparse.csr_array(matrix), matrix.shape[1]
    return SparseQR(rows.indptr, rows.indices, rows.data, np.r_[np.arange(front, width, front), width], 1e-9)


def random_matrix(rng, height, width, share):
    return rng.normal(size=(height, width)) * (rng.random((height, width)) < share)


# The larger ones fill in, and outgrow the room that is first made for them.
@pytest.mark.parametrize(
    ("width", "share", "front"), [(1, 1, 1), (12, 0.3, 1), (30, 0.1, 4), (200, 0.03, 200), (200, 0.03, 7)]
)
@pytest.mark.parametrize("seed", range(3))
def test_it_agrees_with_lapack(width, share, front, seed):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([random_matrix(rng, 2 * width, width, share), np.eye(width)])
    right = rng.normal(size=(len(matrix), 3))
    expected, qr = np.linalg.lstsq(matrix, right)[0], factors(matrix, front)
    np.testing.assert_allclose(qr.solution(right[:, 0]), expected[:, 0], atol=1e-12)
    np.testing.assert_allclose(qr.residuals(right[:, 0]), (right - matrix @ expected)[:, 0], atol=1e-12)
    assert qr.residual_square(right[:, 0]) == pytest.approx(np.sum((right - matrix @ expected)[:, 0] ** 2))
    np.testing.assert_allclose(qr.solution(right), expected, atol=1e-5)
    np.testing.assert_allclose(qr.residuals(right), right - matrix @ expected, atol=1e-5)
    root = qr.divided(np.eye(width))
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(matrix.T @ matrix), atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_very_heavy_rows_act_as_exact_equations(seed):
    rng = np.random.default_rng(seed)
    laws = np.eye(10, 30) + np.triu(random_matrix(rng, 10, 30, 0.2), 1)
    meters, right = random_matrix(rng, 90, 30, 0.2), rng.normal(size=90)
    free = linalg.null_space(laws)
    expected = free @ np.linalg.lstsq(meters @ free, right)[0]
    np.testing.assert_allclose(factors(np.vstack([meters, 1e12 * laws])).solution(right), expected, atol=1e-10)


def test_a_column_that_adds_nothing_is_zero_and_costs_no_row():
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(20, 6)), rng.normal(size=20)
    matrix[:, 2], matrix[:, 4] = 0, matrix[:, 0] - matrix[:, 3]
    qr = factors(matrix, 3)
    assert qr.solution(right)[[2, 4]].tolist() == [0, 0]
    np.testing.assert_allclose(qr.residuals(right), right - matrix @ np.linalg.lstsq(matrix, right)[0], atol=1e-12)
