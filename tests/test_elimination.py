"""The solver of small systems agrees with LAPACK on the kinds of matrix that it is for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roughrde import _elimination


@pytest.mark.parametrize("size", [1, 2, 9, 30])
def test_stacks_of_normal_equations(size):
    rng = np.random.default_rng(size)
    design = rng.standard_normal((3, size, 100)) * np.logspace(-3, 3, size)[:, None]
    gram, right_sides = design @ design.swapaxes(1, 2), design @ rng.standard_normal((3, 100, 2))
    assert_allclose(_elimination.solve(gram, right_sides), np.linalg.solve(gram, right_sides), rtol=1e-9)


def test_interpolation_at_chebyshev_nodes():
    matrix = np.vander(np.cos(np.pi * (np.arange(6) + 0.5) / 6) / 2, increasing=True)
    assert_allclose(_elimination.inverse(matrix) @ matrix, np.eye(6), atol=1e-12)
