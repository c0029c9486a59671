"""The simulated paths, in the form in which a payoff receives them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Indices
from .._batches import Key

SMALLEST_PRICE = 1e-300  # stands in for a price that has been absorbed at zero, in a logarithm or a divisor
_SMALLEST_UNIFORM = 2.0**-54  # stands in for a uniform of exactly 0, whose normal quantile is infinite
_SMALLEST_VARIANCE = 1e-60  # stands in for a hidden variance of 0, so that one can divide by its root


@dataclass(frozen=True)
class ObservedPaths:
    """One batch of paths, at time 0, at the payoff's fixing dates and at maturity.

    A payoff that is monitored continuously gets every time of the grid, and each ex-dividend date twice: before the
    price drops, and after.

    Attributes
    ----------
    times : ndarray, shape (time,)
        In years, from 0 to the maturity.
    fixed : ndarray of int
        The rows of `spot` that are the fixing dates.
    name : str
        The underlying's name in the model.
    spot : ndarray, shape (time, path)
        The underlying, with its rates and dividends.
    escrow : ndarray, shape (time,)
        The part of `spot` that is the value of cash dividends still to come. The rest is the simulated part.
    variation : ndarray, shape (time, path)
        The quadratic variation of the simulated part's logarithm, from time 0. It may be read only by a payoff with
        `_needs_variation`.
    hidden_variance : ndarray of shape (path,), or None
        If given, log(spot[-1]) still lacks an independent centred normal of this variance, which the payoff must
        integrate out. Only a payoff with `_integrates_hidden_variance` is ever given one.
    others : mapping
        The model's variables that the payoff's `_outputs` name, each of shape (time, path).
    key : Key
        The seed of `exponentials` and `normals`.
    first : int
        The number of this batch's first path among all the paths.
    """

    times: Floats
    fixed: Indices
    name: str
    spot: Floats
    escrow: Floats
    variation: Floats
    hidden_variance: Floats | None
    others: Mapping[str, Floats]
    key: Key
    first: int

    def hidden_deviation(self) -> Floats | None:
        """The root of `hidden_variance`, kept above zero."""
        if self.hidden_variance is None:
            return None
        return np.sqrt(np.maximum(self.hidden_variance, _SMALLEST_VARIANCE))

    def exponentials(self) -> Floats:
        """Standard exponential draws, of shape (cell, path).

        A path gets the same ones in any batch, so that bumped scenarios have common random numbers.
        """
        n_cells, n_paths = self.spot[1:].shape
        bits = np.random.PCG64(self.key)
        bits.advance(self.first * n_cells)
        uniforms = np.random.Generator(bits).random((n_paths, n_cells))
        return -np.log1p(-uniforms).T

    def normals(self, count: int) -> Floats:
        """Standard normal draws, of shape (count, path). They repeat as `exponentials` do, and are independent."""
        from scipy.special import ndtri

        bits = np.random.PCG64(self.key).jumped()
        bits.advance(self.first * count)
        uniforms = np.random.Generator(bits).random((self.spot.shape[1], count))
        return ndtri(uniforms.clip(min=_SMALLEST_UNIFORM)).T

    def cells(self) -> tuple[Floats, Floats, Floats]:
        """For each cell, the simulated part at its start and at its end, and the escrow, taken as constant within."""
        if not self.escrow.any():
            return self.spot[:-1], self.spot[1:], np.zeros((1, 1))
        escrow = np.minimum(self.escrow[:-1], self.escrow[1:])[:, None]
        return self.spot[:-1] - escrow, self.spot[1:] - escrow, escrow
