"""From sums over independent groups of paths to estimates with standard errors.

Under Sobol points the paths are not independent, but the scramblings are. So control variates are fitted to
the groups' means, and the error is the jackknife's over groups, which counts the error of that fit too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats
from .reduction import Sums

FEWEST_PATHS_FOR_CONTROLS = 1024  # with fewer, the groups' means are too skewed for a regression
_WILDEST_CONTROL = 100.0  # standard deviation on one path; a total variance of 10 gives about 14
# A close fit to a few small groups cannot vouch for tails that none of them has. So this share of the error
# without controls, over the root of a group's size, stays in. Nearly constant volatility needs it: at 1,024
# paths it lifts the coverage of 95% intervals from 90-92% to 93-96%.
_UNFITTED = 0.4
_RIDGE = 1e-10  # lets the regression have controls that are unusable, or multiples of one another
_ROUNDING = 2e-12  # relative error of a Black value in the kernel, at worst


class Estimate(NamedTuple):
    """The squares of `deviations` and `unfitted` (claim, group) sum to the variance. They add up as the values do."""

    value: Floats
    deviations: Floats
    unfitted: Floats
    rounding: Floats

    def stderr(self, widened: bool) -> Floats:
        """`widened` by Student's t, so that 1.96 of them either side still cover 95% with so few groups."""
        n_groups = self.deviations.shape[1]
        if n_groups < 2:
            return np.full(len(self.value), np.nan)
        error = np.sqrt(np.sum(self.deviations**2 + self.unfitted**2, axis=1))
        if widened:
            from scipy.special import stdtrit

            error *= stdtrit(n_groups - 1, 0.975) / 1.959964
        return np.maximum(error, self.rounding)


def combine(weights: Sequence[float], estimates: Sequence[Estimate]) -> Estimate:
    pairs = list(zip(weights, estimates, strict=True))
    return Estimate(
        np.sum([weight * part.value for weight, part in pairs], axis=0),
        np.sum([weight * part.deviations for weight, part in pairs], axis=0),
        np.sum([weight * part.unfitted for weight, part in pairs], axis=0),
        np.sum([abs(weight) * part.rounding for weight, part in pairs], axis=0),
    )


def group_sizes(n_groups: int, n_paths: int) -> Floats:
    return np.where(np.arange(min(n_groups, n_paths)) < n_paths % n_groups, 1.0, 0.0) + n_paths // n_groups


def _from_influence(value: Floats, influence: Floats) -> Estimate:
    """`influence` is how far the value moves when one group is left out."""
    count = influence.shape[1]
    deviations = (influence - influence.mean(axis=1, keepdims=True)) * np.sqrt((count - 1) / count)
    return Estimate(value, deviations, np.zeros_like(deviations), _ROUNDING * np.abs(value))


def mean(sums: Floats, n_paths: int) -> Estimate:
    sizes = group_sizes(sums.shape[1], n_paths)
    value, sums = sums.sum(axis=1) / n_paths, sums[:, : len(sizes)]
    return _from_influence(value, (sums - np.outer(value, sizes)) / np.maximum(n_paths - sizes, 1))


def usable_controls(sums: Sums) -> Flags:
    """Those that vary by more than rounding, and not wildly.

    The logarithm of a path that is absorbed at zero runs off. A fit to it would drop the groups of such paths.
    """
    size = sums.n_paths / sums.controls.shape[1]
    with np.errstate(all="ignore"):
        return _is_usable(sums.controls.std(axis=1) / size, size)


def _is_usable(spreads: Floats, size: float) -> Flags:
    """`spreads` are the standard deviations of the means of groups of this `size`."""
    return (spreads > 1e-13) & (spreads * np.sqrt(size) < _WILDEST_CONTROL)


def controlled(sums: Sums, usable: Flags | None = None) -> Estimate:
    """The intercept of the groups' mean payoffs, regressed on their mean controls."""
    n_paths = sums.n_paths
    controls = sums.controls[usable_controls(sums) if usable is None else usable]
    if n_paths < FEWEST_PATHS_FOR_CONTROLS or not np.isfinite(controls).all():
        return mean(sums.payoffs, n_paths)
    sizes = group_sizes(sums.payoffs.shape[1], n_paths)
    payoffs, controls = sums.payoffs / sizes, controls / sizes
    design = np.vstack([np.ones(len(sizes)), controls / np.maximum(controls.std(axis=1, keepdims=True), 1e-13)])
    inverse = np.linalg.pinv(design, rcond=1e-9)
    # einsum, because BLAS may round otherwise with other threads.
    coefficients = np.einsum("ig,gc->ic", payoffs, inverse)
    residuals = payoffs - np.einsum("ic,cg->ig", coefficients, design)
    leverage = np.einsum("gc,cg->g", inverse, design)
    fitted = _from_influence(coefficients[:, 0], residuals * inverse[:, 0] / np.maximum(1 - leverage, 1e-9))
    return fitted._replace(unfitted=_UNFITTED / np.sqrt(sizes) * mean(sums.payoffs, n_paths).deviations)


def continuous_in_bulk(payoffs: Floats, controls: Floats | None, counts: Sequence[int], n_paths: int) -> Floats:
    """Values for a calibration, which are continuous in the sums and have no errors. NaN where paths failed.

    `payoffs` is (option, group), for several scenarios that have these `counts` of options, and `controls` is
    (scenario, control, group). The estimator is that of `controlled`, as a weighted mean of the groups.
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
        shares = 1 / len(sizes) - np.einsum("scg,sc->sg", scaled, np.linalg.solve(gram, offsets)[..., 0])
        fitted = np.einsum("ig,ig->i", payoffs, np.repeat(shares / sizes, counts, axis=0))
    # Far in a wing the regression can overshoot zero. A floor prevents that, and keeps the value continuous.
    return np.where(np.isfinite(plain), np.maximum(fitted, plain / 4), np.nan)


def sample_error(sums: Sums) -> Floats:
    """The usual standard error of a mean of independent paths."""
    if (n_paths := sums.n_paths) < 2:
        return np.full(len(sums.squares), np.nan)
    spread = sums.squares / n_paths - (sums.payoffs.sum(axis=1) / n_paths) ** 2
    return np.sqrt(np.maximum(spread, 0.0) / (n_paths - 1))


def tie_error(sums: Sums) -> Floats:
    """What one path could change, where the paths differ but the groups agree exactly; else zero.

    Sobol points can put just as many paths past a payoff's jump in every group, and that shows no error at all.
    """
    spread = np.nan_to_num(sample_error(sums)) * np.sqrt(sums.n_paths)
    return np.where(np.ptp(sums.payoffs, axis=1) < 1e-9 * spread, 3 * spread / sums.n_paths, 0.0)
