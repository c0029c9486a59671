"""Exact samples of the squared VIX in Heston's model, and in sums of such factors.

A factor dU = (level - speed U) dt + sqrt(dispersion U) dB is at any time a multiple of a noncentral chi-square variable
(Cox, Ingersoll and Ross, 1985), and the squared VIX is affine in it. A grid would converge slowly here, since the VIX
depends on the law of U near zero. With E(x) = (1 - exp(-x)) / x, the maturity T and the window w:

    U(T) = scale * chi-square(4 level / dispersion degrees of freedom, noncentrality U(0) exp(-speed T) / scale),
    scale = dispersion T E(speed T) / 4,
    the mean of U over the window, given U(T), is  U(T) E(speed w) + level (1 - E(speed w)) / speed.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._engine import Plan, Recipe, export
from ..._model import Description
from ..._structure import NotAffineError, affine_law, gauss_legendre
from ..._vix import UNDERLYING
from ..importance import likelihood_ratios
from .samplers import Draws, VixSample, leading_normals

# The quantile function is a spline in a standard normal, out to this many standard deviations and with this many
# pieces. The ladder measures its error with half the pieces.
_REACH, _PIECES = 7.0, 384
# Beyond these degrees of freedom and this noncentrality, SciPy's quantiles are slow or fail, and a grid does well.
_FEWEST_DEGREES, _MOST_DEGREES, _MOST_NONCENTRAL = 0.02, 1e4, 1e5
_AS_GOOD_AS_ZERO = 1e-30  # a chi-square quantile


@dataclass(frozen=True, eq=False)
class SquareRootSampler:
    """The squared VIX is the `constant` plus one term for each factor, which it draws by inversion."""

    recipe: Recipe
    normals: int  # their place among the results
    weighted: bool
    constant: float
    roots: list[Any]  # by factor: the root of its term in the squared VIX, as a function of a standard normal

    @classmethod
    def build(
        cls, model: Description, maturity: float, window: float, draws: Draws, weighted: bool
    ) -> "SquareRootSampler | None":
        """The sampler, or None unless all the factors are Heston's, with constant coefficients to the window's end."""
        from scipy.interpolate import CubicSpline
        from scipy.special import exprel

        try:
            law = affine_law(model, UNDERLYING)
        except NotAffineError:
            return None
        if not law.factors or any(each.alpha < 1 for each in law.factors) or np.any(law.knots[1:] < maturity + window):
            return None
        nodes = np.linspace(-_REACH, _REACH, (_PIECES >> min(draws.halvings, 1)) + 1)
        constant, roots = law.fixed_variance[0], []
        for factor, start, level in zip(law.factors, law.starts[:, 0], law.levels[:, 0], strict=True):
            # A kernel that decays is the same as a reversion to the starting value.
            speed, level = factor.reversion + factor.decay, level + factor.decay * start
            with np.errstate(all="ignore"):
                scale = factor.dispersion * maturity * exprel(-speed * maturity) / 4
                degrees = np.divide(4 * level, factor.dispersion)
                noncentrality = np.divide(start * np.exp(-speed * maturity), scale)
            if not (_FEWEST_DEGREES < degrees < _MOST_DEGREES and noncentrality < _MOST_NONCENTRAL):
                return None
            if not np.isfinite(quantiles := _quantiles(nodes, degrees, noncentrality)).all():
                return None
            roots.append(CubicSpline(nodes, np.sqrt(factor.variance * exprel(-speed * window) * scale * quantiles)))
            constant += factor.variance * level * window * _mean_rise(speed * window)
        plan = Plan()
        normals = export(plan, leading_normals(plan, len(roots), draws, weighted), np.arange(len(roots)))
        return cls(plan.recipe(), normals, weighted, float(constant), roots)

    def __call__(self, paths: range) -> list[VixSample]:
        normals: Floats = self.recipe.run(paths).results[self.normals][0]
        terms = [root(each.clip(-_REACH, _REACH)) ** 2 for root, each in zip(self.roots, normals, strict=True)]
        weights = likelihood_ratios(normals[0]) if self.weighted else None
        return [VixSample(self.constant + np.sum(terms, axis=0), weights)]


def _quantiles(normals: Floats, degrees: float, noncentrality: float) -> Floats:
    """The quantiles of the noncentral chi-square law at the probabilities N(normals).

    Those that are as good as zero are not searched for, since with few degrees of freedom they underflow.
    """
    from scipy.special import ndtr
    from scipy.stats import ncx2

    quantiles, upper = np.zeros(len(normals)), normals > 0
    sought = ndtr(normals) > ncx2.cdf(_AS_GOOD_AS_ZERO, degrees, noncentrality)
    quantiles[sought & ~upper] = ncx2.ppf(ndtr(normals[sought & ~upper]), degrees, noncentrality)
    quantiles[sought & upper] = ncx2.isf(ndtr(-normals[sought & upper]), degrees, noncentrality)
    return quantiles


def _mean_rise(x: float) -> float:
    """The mean of (1 - exp(-x u)) / x over u from 0 to 1. Its closed form cancels for a small x."""
    from scipy.special import exprel

    nodes, weights = gauss_legendre(8)
    return float((1 - exprel(-x)) / x if abs(x) > 1 else np.sum(weights * nodes * exprel(-x * nodes)))
