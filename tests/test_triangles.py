"""The triangular routines against NumPy's."""

import numpy as np
import pytest

from mhcv._native import triangles

X = np.random.default_rng(0).standard_normal((7, 30))
GRAM = X @ X.T
LOWER = np.asfortranarray(np.linalg.cholesky(GRAM))


def test_the_gram_matrix_is_a_lower_triangle():
    total = np.zeros((7, 7), order="F")
    for part in np.hsplit(X, [10, 10]):
        triangles.add_gram(part.copy(), total)
    assert total == pytest.approx(np.tril(GRAM))


@pytest.mark.parametrize("held", [0, 10])
def test_the_factor_is_that_of_the_scaled_difference(held):
    rest = X[:, held:] @ X[:, held:].T
    scale, part = np.diag(rest) ** -0.5, np.triu(GRAM - rest).T if held else None
    lower = triangles.scaled_cholesky(np.triu(GRAM).T, part, scale, 1.5)
    assert lower @ lower.T == pytest.approx(rest * np.outer(scale, scale) + np.eye(7) / 2)


def test_a_matrix_that_is_not_definite_has_no_factor():
    assert triangles.scaled_cholesky(np.ones((2, 2), order="F"), None, np.ones(2), 0.5) is None


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_leading_block_is_applied_in_place(inverted, transposed):
    block, right = LOWER[:4, :4], X[:4, :3].copy()
    block = np.linalg.inv(block) if inverted else block
    triangles.apply(LOWER, right, inverted=inverted, transposed=transposed)
    assert right == pytest.approx((block.T if transposed else block) @ X[:4, :3])


def test_too_many_rows_are_refused():
    with pytest.raises(ValueError, match="too small"):
        triangles.apply(LOWER, np.ones((8, 2)))
