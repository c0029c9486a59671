"""Forecasts of the variance that is still to come, fitted once for all strikes.

An option's value depends on the features mostly through the variance up to maturity, and a little through the variance
of the near future. So the logarithms of both are regressed on the features and their squares, at each time, and the
exercise rule is a function of the two forecasts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from .known_parts import SHORT_SHARE
from .least_squares import regress
from .paths import Paths, Singles

_CLIP = 4.0  # standard deviations. Beyond them a polynomial would extrapolate from almost no paths.
_FLOOR = 0.03  # of a variance's typical size, added before taking its logarithm
_LEAST_VARIANCE = 1e-14  # added likewise, for a variance that is zero on most paths
_CONSTANT = 1e-5  # a feature whose spread is below this share of its mean is constant, to single precision
_LEAST_GROWTH = 1e-3  # a return is taken over at least this, so that it stays bounded near a price of zero
_TINY = 1e-37  # just above the smallest normal number in single precision
_MOST_PATHS = 2**13  # these regressions need no more


class State(NamedTuple):
    """What an exercise rule sees, as arrays (row, path). The factors and features are in standard deviations."""

    level: Floats  # the traded price
    log_level: Singles
    growth: Floats  # as in `Paths`
    deviation: Singles  # the forecast standard deviation of log(level) up to maturity
    factors: Singles  # (2, row, path): the two forecasts; or (0, row, path) if the variance is not random
    features: Singles
    # Over the step to the next row, with mean zero: what an option gains from gamma and vega, over the forward times
    # the normal density of d1.
    curvature: Singles


class Standardiser(NamedTuple):
    """Standardises arrays (..., row, path) as it does the sample that it was taken from."""

    centre: Singles
    inverse: Singles  # of the standard deviation, or 0 for what is constant

    @classmethod
    def of(cls, sample: Singles) -> "Standardiser":
        centre, spread = (moment(sample, axis=-1, keepdims=True, dtype=np.float64) for moment in (np.mean, np.std))
        varies = spread > _CONSTANT * np.abs(centre) + _TINY
        return cls(np.asarray(centre, np.float32), np.asarray(varies / np.where(varies, spread, 1.0), np.float32))

    def __call__(self, values: Singles) -> Singles:
        standard = values - self.centre
        standard *= self.inverse
        return standard.clip(-_CLIP, _CLIP, out=standard)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The fitted regressions, which turn any `Paths` of the same timeline into a `State`."""

    variance_floor: Singles  # (row, 1)
    kept: Indices  # the features that vary
    features: Standardiser
    coefficients: Singles  # (forecast, regressor, row), of the logarithms of the two standard deviations
    factors: Standardiser
    responses: Singles  # (instrument, step): the slopes of the total deviation's relative change in `_instruments`
    deviation: float  # today's

    def state(self, paths: Paths) -> State:
        features = self.features(_transformed(paths.features, self.variance_floor, self.kept))
        forecasts = _forecasts(self.coefficients, features)
        factors = self.factors(forecasts) if len(features) else features
        deviation = np.exp(forecasts[0])
        # With s the deviation, Black's price has the slope F n(d1) in s, and the gamma n(d1) / (F s). So over a step it
        # gains F n(d1) (ds + (dF / F)**2 / (2 s)), of which these two terms are the part with mean zero.
        response = np.einsum("is,isp->sp", self.responses, _instruments(paths.growth, paths.shocks, deviation))
        curvature = deviation[:-1] * response + paths.convexity / (2 * deviation[:-1])
        return State(paths.level, logarithm(paths.level), paths.growth, deviation, factors, features, curvature)


def _instruments(growth: Floats, shocks: Singles, deviation: Singles) -> Singles:
    """Over each step, with mean zero: the underlying's return, in deviations, and the shocks."""
    returns = np.diff(growth, axis=0) / np.maximum(np.abs(growth[:-1]), _LEAST_GROWTH)
    return np.concatenate([returns.astype(np.float32)[None] / deviation[:-1], shocks])


def logarithm(prices: Floats) -> Singles:
    """Finite for a price of zero or less."""
    values = prices.astype(np.float32)
    return np.log(np.maximum(values, np.float32(_TINY), out=values), out=values)


def _transformed(features: Singles, floor: Singles, kept: Indices) -> Singles:
    """The variance, which comes first, enters through its logarithm."""
    chosen = features[kept]
    if len(kept) and kept[0] == 0:
        np.log(chosen[0].clip(min=0) + floor, out=chosen[0])
    return chosen


def _forecasts(coefficients: Singles, features: Singles) -> Singles:
    """c_0 + the sum over the features f_i of c_(2i+1) f_i + c_(2i+2) f_i**2, for each of the two forecasts."""
    forecasts = np.empty((2, *features.shape[1:]), np.float32)
    for out, weights in zip(forecasts, coefficients[..., None], strict=True):
        out[:] = weights[0]
        for feature, linear, square in zip(features, weights[1::2], weights[2::2], strict=True):
            out += (square * feature + linear) * feature
    return forecasts


def fit_forecast(paths: Paths) -> Forecast:
    """At each row, regress the logarithm of the volatility that each path went on to realise on its features."""
    raw, variation = paths.features[..., :_MOST_PATHS], paths.variation[:, :_MOST_PATHS]
    growth = paths.growth[:, :_MOST_PATHS]
    n_rows = len(variation)
    typical = np.median(raw[0], axis=1, keepdims=True) if len(raw) else np.zeros((n_rows, 1), np.float32)
    floor = (_FLOOR * typical + _LEAST_VARIANCE).astype(np.float32)
    kept = np.flatnonzero(Standardiser.of(raw).inverse.any(axis=(1, 2)))
    features = _transformed(raw, floor, kept)
    scale = Standardiser.of(features)
    features = scale(features)
    coefficients = np.zeros((2, 1 + 2 * len(kept), n_rows), np.float32)
    least = np.median(variation[-1]) / (4 * n_rows) + _LEAST_VARIANCE  # a quarter of a typical step's variance
    design = np.ones((1 + 2 * len(kept), growth.shape[1]), np.float32)
    for row in range(n_rows):
        rows_left = n_rows - 1 - row
        soon = row + min(max(round(SHORT_SHARE * rows_left), 1), rows_left)
        ahead = np.abs(variation[[-1, soon]] - variation[row])  # realised up to maturity, and in the near future
        # The geometric mean is the typical size, since the arithmetic one can rest on a few paths.
        ahead += _FLOOR * np.exp(np.log(ahead + least).mean(axis=1, keepdims=True)) + least
        design[1::2], design[2::2] = features[:, row], features[:, row] ** 2
        coefficients[:, :, row] = regress(design, np.log(ahead) / 2)
    forecasts = _forecasts(coefficients, features)
    deviation = np.exp(forecasts[0])
    responses = _fit_responses(_instruments(growth, paths.shocks[..., :_MOST_PATHS], deviation), deviation, variation)
    return Forecast(floor, kept, scale, coefficients, Standardiser.of(forecasts), responses, float(deviation[0, 0]))


def _fit_responses(instruments: Singles, deviation: Singles, variation: Floats) -> Singles:
    """Regress each step's relative change of the deviation on the instruments.

    Before the step, the variance up to maturity is forecast as deviation**2. After it, the same variance is the step's
    own plus the next row's deviation**2.
    """
    changes = np.log((np.abs(np.diff(variation, axis=0)) + deviation[1:] ** 2) / deviation[:-1] ** 2) / 2
    changes -= changes.mean(axis=1, keepdims=True)
    slopes = [regress(instruments[:, step], changes[step, None])[0] for step in range(len(changes))]
    return np.transpose(slopes).astype(np.float32)
