"""Small regressions on many paths."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _elimination
from ..._arrays import Floats

# Products over this few paths are too small for BLAS to spread over threads, which could change their rounding.
_CHUNK = 256
_RIDGE = 1e-9  # relative to each regressor's own sum of squares: it only keeps collinear ones solvable
_TINY = 1e-30  # likewise for a regressor that is zero on every path
PATHS_A_REGRESSOR = 16  # with fewer paths for each coefficient, a regression mostly fits their noise


def regress(design: NDArray[Any], targets: NDArray[Any], weights: NDArray[Any] | float = 1.0) -> Floats:
    """The coefficients (target, regressor) that minimise the sum over paths of (weight * residual)**2.

    `design` is (regressor, path), with the most important first. Those for which there are too few paths get zero.
    """
    count = design.shape[1]
    used = min(len(design), count // PATHS_A_REGRESSOR)
    coefficients = np.zeros((len(targets), len(design)))
    if not used:
        return coefficients
    # The normal equations, from one product of the regressors and targets with themselves.
    rows = np.zeros((used + len(targets), math.ceil(count / _CHUNK) * _CHUNK))
    np.multiply(design[:used], weights, out=rows[:used, :count])
    np.multiply(targets, weights, out=rows[used:, :count])
    chunks = rows.reshape(len(rows), -1, _CHUNK).swapaxes(0, 1)
    products = (chunks @ chunks.swapaxes(1, 2)).sum(axis=0)
    gram = products[:used, :used] + np.diag(_RIDGE * np.diag(products)[:used] + _TINY)
    coefficients[:, :used] = _elimination.solve(gram, products[:used, used:]).T
    return coefficients
