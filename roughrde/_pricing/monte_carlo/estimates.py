"""From sums over independent groups of paths to estimates with standard errors.

Under Sobol points the paths are not independent, but the scramblings are. So control variates are fitted to
the groups' means, and the error is the jackknife's over groups, which counts the error of that fit too. See Efron and
Tibshirani, *An Introduction to the Bootstrap*, chapter 11.

Arrays have the claim and then the group as their last axes. Leading axes hold several scenarios at once.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _elimination
from ..._arrays import Flags, Floats
from ..._engine import SCRAMBLINGS
from ..confidence import NORMAL_QUANTILE, RULE_OF_THREE
from .reduction import Sums

FEWEST_PATHS_FOR_CONTROLS = 1024  # with fewer, the groups' means are too skewed for a regression
_PLAIN_GROUPS = 256  # into which independent paths are dealt: enough for a steady standard error
_WIDEST_CONTROL = 100.0  # the largest standard deviation of a usable control; a total variance of 10 gives about 14
# A close fit to a few small groups cannot vouch for tails that none of them has. So this share of the error
# without controls, over the root of a group's size, stays in. Nearly constant volatility needs it: at 1,024
# paths it lifts the coverage of 95% intervals from 90-92% to 93-96%.
_UNFITTED = 0.4
_RIDGE = 1e-10  # lets the regression have controls that are unusable, or multiples of one another
_CONSTANT = 1e-13  # a control whose groups' means vary by less than this is constant but for rounding
_COLLINEAR = 1e-9  # singular values of the regression below this share of the largest count as zero
_TIE = 1e-9  # groups whose sums differ by less than this share of one path's spread agree exactly
_LEAST_FIT = 0.25  # of the plain mean: the floor of a calibration's fitted value
_MANY_DEGREES = 30  # of freedom, from which three terms give Student's quantile to six digits
_ROUNDING = 2e-12  # relative error of a Black value in the kernel, at worst


def count_groups(plain: bool) -> int:
    """The number of independent groups of paths: under Sobol points, one for each scrambling."""
    return _PLAIN_GROUPS if plain else SCRAMBLINGS


class Estimate(NamedTuple):
    """Values, with their errors in a form that is linear in them, so that estimates can be added and subtracted.

    The variance is the sum over the groups of deviations**2 + unfitted**2.
    """

    value: Floats
    deviations: Floats  # the jackknife's, by claim and group
    unfitted: Floats  # likewise: the share of the error without control variates that is kept, as `_UNFITTED` explains
    rounding: Floats  # a floor on the standard error

    def stderr(self, widened: bool) -> Floats:
        """`widened` by Student's t, so that 1.96 of them either side still cover 95% with so few groups."""
        n_groups = self.deviations.shape[-1]
        if n_groups < 2:
            return np.full(self.value.shape, np.nan)
        error = np.sqrt((self.deviations**2 + self.unfitted**2).sum(axis=-1))
        return np.maximum(error * _student_factor(n_groups) if widened else error, self.rounding)

    def weighted_sum(self, weights: Floats) -> "Estimate":
        """Over the second axis, with `weights` that have the first two. All must be from the same groups of paths."""
        factors = weights, weights, weights, np.abs(weights)
        return Estimate._make(np.einsum("sv,sv...->s...", *pair) for pair in zip(factors, self, strict=True))


@functools.cache
def _student_factor(n_groups: int) -> float:
    """Student's 97.5% quantile over the normal one."""
    if (freedom := n_groups - 1) >= _MANY_DEGREES:
        # Abramowitz and Stegun's expansion 26.7.5, which spares an ordinary price the import of SciPy.
        square = NORMAL_QUANTILE**2
        first, second = (square + 1) / 4, (5 * square**2 + 16 * square + 3) / 96
        third = (3 * square**3 + 19 * square**2 + 17 * square - 15) / 384
        return 1 + first / freedom + second / freedom**2 + third / freedom**3
    from scipy.special import stdtrit

    return float(stdtrit(n_groups - 1, 0.975)) / NORMAL_QUANTILE


def combine(weights: Sequence[float], estimates: Sequence[Estimate]) -> Estimate:
    """The weighted sum of estimates from the same groups of paths."""
    if len(weights) == 1 and weights[0] == 1:
        return estimates[0]
    terms = (
        Estimate(weight * part.value, weight * part.deviations, weight * part.unfitted, abs(weight) * part.rounding)
        for weight, part in zip(weights, estimates, strict=True)
    )
    return Estimate(*(functools.reduce(np.add, parts) for parts in zip(*terms, strict=True)))


@functools.lru_cache(maxsize=64)
def group_sizes(n_groups: int, n_paths: int) -> Floats:
    """The number of paths in each group that has any."""
    each, left_over = divmod(n_paths, n_groups)
    sizes = each + np.where(np.arange(min(n_groups, n_paths)) < left_over, 1.0, 0.0)
    sizes.flags.writeable = False
    return sizes


def _jackknife(value: Floats, influence: Floats) -> Estimate:
    """The jackknife estimate. `influence` is how far the value moves when each group is left out.

    With n groups, the jackknife's variance is (n - 1) / n times the sum of its squared deviations from their mean.
    """
    count = influence.shape[-1]
    deviations = (influence - influence.sum(axis=-1, keepdims=True) / count) * math.sqrt((count - 1) / count)
    return Estimate(value, deviations, np.zeros(deviations.shape), _ROUNDING * np.abs(value))


def mean(sums: Floats, n_paths: int) -> Estimate:
    """The mean over all the paths, from their sums by group."""
    sizes = group_sizes(sums.shape[-1], n_paths)
    value = sums.sum(axis=-1) / n_paths
    # Without a group that has the sum s over m paths, the mean is lower by (s - m * value) / (n_paths - m).
    influence = (sums[..., : len(sizes)] - value[..., None] * sizes) / np.maximum(n_paths - sizes, 1)
    return _jackknife(value, influence)


def usable_controls(sums: Sums) -> Flags:
    """Which control variates to regress on: those whose spread is above rounding, and not extreme.

    The logarithm of a path that is absorbed at zero runs off. A fit to it would drop the groups of such paths.
    """
    size = sums.n_paths / sums.controls.shape[-1]
    with np.errstate(all="ignore"):
        return _is_usable(sums.controls.std(axis=-1) / size, size)


def _is_usable(spreads: Floats, size: float) -> Flags:
    """The test of `usable_controls`, where `spreads` are the standard deviations of means of `size` paths."""
    return (spreads > _CONSTANT) & (spreads * np.sqrt(size) < _WIDEST_CONTROL)


def controlled(sums: Sums) -> Estimate:
    """The mean payoffs, with those control variates that are usable."""
    plain = mean(sums.payoffs, sums.n_paths)
    return regressed(plain, sums.payoffs, sums.controls[usable_controls(sums)], sums.n_paths)


def regressed(plain: Estimate, payoffs: Floats, controls: Floats, n_paths: int) -> Estimate:
    """The intercept of the groups' mean payoffs, regressed on their mean controls.

    `plain` is the `mean` of the same payoffs. It stands where there are too few paths, or a control is not finite.
    Leaving out group g moves a least-squares fit by its residual over 1 - leverage, times its weight in the fit.
    """
    if n_paths < FEWEST_PATHS_FOR_CONTROLS:
        return plain
    sizes = group_sizes(payoffs.shape[-1], n_paths)
    finite = np.asarray(np.isfinite(controls).all(axis=(-2, -1), keepdims=True))
    payoffs, controls = payoffs / sizes, np.where(finite, controls, 0.0) / sizes
    design = np.ones((*controls.shape[:-2], 1 + controls.shape[-2], len(sizes)))
    design[..., 1:, :] = controls / np.maximum(controls.std(axis=-1, keepdims=True), _CONSTANT)
    inverse = np.linalg.pinv(design, rcond=_COLLINEAR)
    # einsum, because BLAS may round otherwise with other threads.
    coefficients = np.einsum("...ig,...gc->...ic", payoffs, inverse)
    residuals = payoffs - np.einsum("...ic,...cg->...ig", coefficients, design)
    leverage = np.einsum("...gc,...cg->...g", inverse, design)
    weights = inverse[..., 0] / np.maximum(1 - leverage, _COLLINEAR)
    fitted = _jackknife(coefficients[..., 0], residuals * weights[..., None, :])
    return either(finite[..., 0], fitted._replace(unfitted=_UNFITTED / np.sqrt(sizes) * plain.deviations), plain)


def either(condition: Flags, chosen: Estimate, otherwise: Estimate) -> Estimate:
    """As `numpy.where`, for a `condition` that broadcasts against the values."""
    if chosen is otherwise or condition.all():
        return chosen
    masks = condition, condition[..., None], condition[..., None], condition
    return Estimate(*map(np.where, masks, chosen, otherwise))


def trial_values(payoffs: Floats, controls: Floats | None, counts: Sequence[int], n_paths: int) -> Floats:
    """Values for a calibration, which are continuous in the sums and have no errors. NaN where paths failed.

    `payoffs` is (option, group), for several scenarios that have these `counts` of options, and `controls` is
    (scenario, control, group). The estimator is that of `controlled`, as a weighted mean of the groups. With C the
    n groups' mean controls less their centre c, the regression's intercept gives them the weights

        1 / n - C' (C C')**-1 c.
    """
    plain = payoffs.sum(axis=1) / n_paths
    if controls is None or n_paths < FEWEST_PATHS_FOR_CONTROLS:
        return np.where(np.isfinite(plain), plain, np.nan)
    sizes = group_sizes(payoffs.shape[1], n_paths)
    with np.errstate(all="ignore"):
        means = controls / sizes
        centres, spreads = means.mean(axis=2, keepdims=True), means.std(axis=2, keepdims=True)
        usable = _is_usable(spreads, sizes[0])
        scaled, offsets = (np.where(usable, each / spreads, 0.0) for each in (means - centres, centres))
        gram = np.einsum("scg,sdg->scd", scaled, scaled) + _RIDGE * np.eye(controls.shape[1])
        shares = 1 / len(sizes) - np.einsum("scg,sc->sg", scaled, _elimination.solve(gram, offsets)[..., 0])
        fitted = np.einsum("ig,ig->i", payoffs, np.repeat(shares / sizes, counts, axis=0))
    # Far in a wing the regression can overshoot zero. A floor prevents that, and keeps the value continuous.
    return np.where(np.isfinite(plain), np.maximum(fitted, _LEAST_FIT * plain), np.nan)


def sample_error(sums: Sums) -> Floats:
    """The usual standard error of a mean of independent paths."""
    if (n_paths := sums.n_paths) < 2:
        return np.full(sums.squares.shape, np.nan)
    spread = sums.squares / n_paths - (sums.payoffs.sum(axis=-1) / n_paths) ** 2
    return np.sqrt(np.maximum(spread, 0.0) / (n_paths - 1))


def tie_error(sums: Sums) -> Floats:
    """What one path could change, where the paths differ but the groups agree exactly; else zero.

    Sobol points can put just as many paths past a payoff's jump in every group, and that shows no error at all.
    """
    spread = np.nan_to_num(sample_error(sums)) * np.sqrt(sums.n_paths)
    tied = np.ptp(sums.payoffs, axis=-1) < _TIE * spread
    return np.where(tied, RULE_OF_THREE * spread / sums.n_paths, 0.0)
