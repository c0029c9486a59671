"""Samples of the squared VIX under any model, by regression.

The squared VIX is E[R | the past], where R is the mean variance that a path realises over the window. `continuations`
gives each path's R, and the features that describe its past.

Training paths fit R to a polynomial in the features. On other paths, the residuals of R from that fit are passed on, so
that the payoffs can be corrected for the fit's error to first order, and the second order can be measured.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._model import Description
from ..._vix import POINTS
from ..american import regress
from .continuations import MOST_PAIRS, Continuations
from .samplers import Draws, VixSample

_RAMP = 0.3  # of the VIX's interquartile range: the width over which a payoff's kink is smoothed
_TRAINING_STREAM = MOST_PAIRS  # the training paths' key is derived with this number, and each pair's with its own
_CROSSED, _HIGHEST_POWER = 10, 5  # features whose products enter the fit, and the degree in the first feature
_SATURATION = 3.0  # interquartile ranges at which a feature levels off, so that no polynomial runs off
_USUAL_COEFFICIENTS = 0.1, 0.02  # of a feature and of a product, against the polynomial's mean
# The polynomial is held within a margin of its values on all but a share of the training paths, and within a factor of
# its mean. The expansion in the residuals divides by it.
_MARGIN, _OUTLYING, _LARGEST_FACTOR = 1.25, 0.005, 4.0
_FLOOR_RANGE = 20.0  # the factor by which `_floor` may differ from a typical R
_FLOOR_ROUNDS = 3  # of reweighted least squares
# The rest keep divisors above zero where the variance is constant, or is zero on most paths or on all.
_LEAST_RANGE = 1e-6  # of an interquartile range, relative to the values' size
_SHARE_OF_MEAN = 1e-3  # that is added to the median of R
_LEAST_SLOPE = 1e-3  # of R in the noiseless variance
_LEAST_VARIANCE, _TINY = 1e-100, 1e-300


@dataclass(frozen=True, eq=False)
class _Fit:
    """The squared VIX as (the window's mean without noise + `floor`) times a polynomial in the features.

    That ratio has about the same noise on every path, where R itself has a heavy tail.
    """

    floor: float
    centres: Floats  # the features' medians
    scales: Floats  # and their interquartile ranges
    coefficients: Floats
    limits: tuple[float, float]  # of the polynomial's values

    @classmethod
    def of(cls, noiseless: Floats, variables: Floats, realised: Floats) -> "_Fit":
        floor = _floor(noiseless[0], realised)
        features = _features(noiseless, variables, floor)
        lower, centres, upper = np.quantile(features, [0.25, 0.5, 0.75], axis=1)
        scales = upper - lower + _LEAST_RANGE * (1 + np.abs(centres))
        design = _design((features - centres[:, None]) / scales[:, None])
        ratios = realised / (noiseless[0] + floor)
        # Ridge regression, as one more observation for each term: that its coefficient is zero, give or take a little.
        n_products = len(design) - 1 - len(centres)
        sizes = np.repeat([np.inf, *_USUAL_COEFFICIENTS], [1, len(centres), n_products])  # the intercept is free
        priors = np.diag(ratios.std() / (ratios.mean() + _TINY) / sizes)
        (coefficients,) = regress(np.hstack([design, priors]), np.append(ratios, np.zeros(len(design)))[None])
        lowest, highest = np.quantile(np.einsum("t,tp->p", coefficients, design), [_OUTLYING, 1 - _OUTLYING])
        limits = max(lowest / _MARGIN, ratios.mean() / _LARGEST_FACTOR), highest * _MARGIN
        return cls(floor, centres, scales, coefficients, limits)

    def __call__(self, noiseless: Floats, variables: Floats) -> Floats:
        design = _design((_features(noiseless, variables, self.floor) - self.centres[:, None]) / self.scales[:, None])
        return (noiseless[0] + self.floor) * np.einsum("t,tp->p", self.coefficients, design).clip(*self.limits)


def _design(features: Floats) -> Floats:
    """(term, path): the polynomial's terms in the saturated features x.

    They are 1, each x_i, the powers of x_0, the other products x_i x_j, and x_0**2 x_i. Each degree above 2 is halved,
    so that the ridge penalty holds those terms closer to zero.
    """
    x = features / np.sqrt(1 + (features / _SATURATION) ** 2)
    level, crossed = x[0], x[:_CROSSED]
    powers = [level**2]
    for _ in range(3, _HIGHEST_POWER + 1):
        powers.append(powers[-1] * (level / 2))
    _, *pairs = itertools.combinations_with_replacement(crossed, 2)  # the first pair would repeat x_0**2
    products = [first * second for first, second in pairs]
    cubics = level**2 / 2 * crossed[1:]
    return np.array([np.ones(len(level)), *x, *powers, *products, *cubics])


def _floor(noiseless: Floats, realised: Floats) -> float:
    """The ratio a / b of the line R = a + b noiseless, fitted to the relative errors. It is kept above zero."""
    typical = float(np.median(realised) + _SHARE_OF_MEAN * realised.mean() + _LEAST_VARIANCE)
    floor, design = typical, np.array([np.ones(len(noiseless)), noiseless])
    for _ in range(_FLOOR_ROUNDS):
        intercept, slope = regress(design, realised[None], weights=1 / (noiseless + floor))[0]
        floor = float(np.clip(intercept / max(slope, _LEAST_SLOPE), typical / _FLOOR_RANGE, _FLOOR_RANGE * typical))
    return floor


def _features(noiseless: Floats, variables: Floats, floor: float) -> Floats:
    """The level of the variance without noise, its shape along the window, and the variables."""
    logarithms = np.log(noiseless + floor)
    return np.vstack([logarithms[0], logarithms[1:] - logarithms[0], variables])


class RegressionSampler:
    """Samples the squared VIX from a regression, which is fitted on `n_training` paths of its own.

    Each sample comes with `n_pairs` independent estimates of the regression's error.
    """

    def __init__(
        self,
        model: Description,
        maturity: float,
        window: float,
        draws: Draws,
        n_training: int,
        n_pairs: int,
        weighted: bool,
    ) -> None:
        own = draws._replace(key=_batches.derived_key(draws.key, _TRAINING_STREAM), halvings=0)
        self._fit, self._ramp = _train(model, maturity, window, own, n_training)
        self._continuations = Continuations.build(model, maturity, window, draws, n_pairs, weighted)
        self.recipe = self._continuations.recipe

    def __call__(self, paths: range) -> list[VixSample]:
        noiseless, variables, realised, weights = self._continuations(paths)
        squared = np.full(len(paths), np.nan) if self._fit is None else self._fit(noiseless, variables)
        squared[~np.isfinite(realised).all(axis=0)] = np.nan
        return [VixSample(squared, weights, realised - squared, self._ramp)]


@functools.lru_cache(maxsize=16)
def _train(model: Description, maturity: float, window: float, draws: Draws, n_paths: int) -> tuple[_Fit | None, float]:
    """The fit, or None if paths fail, and the ramp's width. It is kept, since the coarser grids use it too."""
    training = Continuations.build(model, maturity, window, draws, n_pairs=1, weighted=False)
    training.recipe.check_memory(n_paths)
    with np.errstate(all="ignore"):
        batches = [training(paths)[:3] for paths in training.recipe.batches(n_paths)]
        noiseless, variables, realised = map(np.hstack, zip(*batches, strict=True))
        if not (np.isfinite(noiseless).all() and np.isfinite(realised).all()):
            return None, 1.0
        fit = _Fit.of(noiseless, variables, realised[0])
        return fit, _ramp_width(fit(noiseless, variables))


def _ramp_width(squared: Floats) -> float:
    """The width in VIX points over which a payoff's kink is smoothed, from these samples of the squared VIX."""
    lower, upper = POINTS * np.sqrt(np.quantile(squared, [0.25, 0.75]))
    return float(_RAMP * (upper - lower) + _LEAST_RANGE * upper + _TINY)
