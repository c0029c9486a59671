"""Piecewise constant curves, as the sums of integrals from time 0 that they put into the exponent.

A curve is a sum of steps. A step at time s adds its size times the integral of F, or of psi, up to the *lag* T - s.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices

_STEPS_AT_ONCE = 512


class Jumps(NamedTuple):
    """The steps of one factor's curves before each row's maturity."""

    maturities: Floats  # by row
    rows: Indices  # by step, like the rest
    lags: Floats
    sizes: Floats  # (2, step): those of the start, which multiply F, and of the level, which multiply psi

    def in_groups(self) -> Iterator[tuple[Floats, Floats]]:
        """Some distinct lags, and the weights (F or psi, row, lag) of the integrals up to them."""
        for first in range(0, len(self.lags), _STEPS_AT_ONCE):
            part = slice(first, first + _STEPS_AT_ONCE)
            lags, columns = np.unique(self.lags[part], return_inverse=True)
            places, shape = self.rows[part] * len(lags) + columns, (len(self.maturities), len(lags))
            yield (
                lags,
                np.reshape([np.bincount(places, x, shape[0] * shape[1]) for x in self.sizes[:, part]], (2, *shape)),
            )
