"""From samples of the squared VIX to sums of payoffs. This is all that a worker runs, and returns.

The future is not known beforehand, so neither is the side that is out of the money. The claims are therefore the
calls, then the puts, and last the future, which is the call struck at zero.

Where a sample v**2 only approximates the squared VIX, and misses it by 2 v e, a call's payoff expands as

    (v - K)+  +  step(v - K) e  +  (delta(v - K) - step(v - K) / v) e**2 / 2.

The first-order term is added to the payoff, with an unbiased estimate of e. The second-order term is the bias that
remains, and the product of two independent estimates of e measures it. The step is a ramp, so that prices stay
continuous in the parameters.
"""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._kernels import options
from ..._vix import POINTS
from ..monte_carlo import Sums, sums_by_group
from .samplers import Sampler, VixSample

PATHS_A_TASK = 2**13  # the most that one task holds in memory
_ROUNDING = 1e-9  # relative: samples that differ by less are taken to be equal
_STRIKES_AT_ONCE = 16  # in the expansion, which holds arrays (strike, path)


class VixTotals(NamedTuple):
    """Sums over paths, by claim."""

    corrected: Sums  # its squares are those of the `plain` payoffs
    plain: Floats  # (claim, group): without the first-order term
    second_order: Floats  # (claim, group): zero unless the samples have two residuals
    spread: float  # zero unless the VIX differs from path to path by more than rounding

    def plus(self, other: "VixTotals") -> "VixTotals":
        return VixTotals(self.corrected.plus(other.corrected), *map(operator.add, self[1:], other[1:]))


class VixTask(NamedTuple):
    sampler: Sampler
    strikes: Sequence[Floats]  # for each of the sampler's maturities
    paths: range
    n_groups: int


def run_task(task: VixTask) -> list[VixTotals]:
    with np.errstate(all="ignore"):  # what is not finite is found and reported
        pairs = zip(task.sampler(task.paths), task.strikes, strict=True)
        return [_totals(sample, strikes, task.paths.start, task.n_groups) for sample, strikes in pairs]


def _totals(sample: VixSample, strikes: Floats, first: int, n_groups: int) -> VixTotals:
    vix, weights = POINTS * np.sqrt(sample.squared), sample.weights
    claims = np.concatenate([strikes, strikes, [0.0]])
    signs = np.repeat([1.0, -1.0, 1.0], [len(strikes), len(strikes), 1])
    plain, squares = options.option_sums(
        vix, None, claims, signs, first, n_groups, logarithm=False, squares=True, weights=weights
    )
    if not np.isfinite(vix).all():
        plain[:] = np.nan
    first_order, second_order = np.zeros((2, *plain.shape))
    if sample.residuals is not None:
        first_order, second_order = _expansion(vix, sample, strikes, first, n_groups)
    spread = max(np.ptp(vix) - _ROUNDING * vix[0], 0.0) if len(vix) > 1 else np.inf
    controls = np.zeros((0, n_groups)) if weights is None else sums_by_group(weights[None] - 1, first, n_groups)
    corrected = Sums(
        plain + first_order, squares, controls, growth_squares=0.0, failures=np.zeros(0, np.intp), n_paths=len(vix)
    )
    return VixTotals(corrected, plain, second_order, spread)


def _expansion(vix: Floats, sample: VixSample, strikes: Floats, first: int, n_groups: int) -> Floats:
    """(order, claim, group): the sums of the terms of first and second order.

    The first-order term takes the first estimate of e alone, so that it is the same whether or not there is a second.
    """
    assert sample.residuals is not None
    e = POINTS**2 * sample.residuals / (2 * vix)  # (estimate, path)
    weights = 1.0 if sample.weights is None else sample.weights
    half_square = weights * e[0] * e[1] / 2 if len(e) > 1 else None
    # The future is the call struck at zero, for which step is 1 and delta is 0.
    of_future = np.array([weights * e[0], np.zeros_like(vix) if half_square is None else -half_square / vix])
    calls = np.zeros((2, len(strikes), n_groups))
    for part in _batches.split(len(strikes), _STRIKES_AT_ONCE):
        rows = slice(part.start, part.stop)
        step = ((vix - strikes[rows, None]) / sample.ramp + 0.5).clip(0.0, 1.0)
        step[strikes[rows] == 0] = 1.0
        calls[0, rows] = sums_by_group(step * of_future[0], first, n_groups)
        if half_square is not None:
            delta = ((step > 0) & (step < 1)) / sample.ramp
            calls[1, rows] = sums_by_group(delta * half_square + step * of_future[1], first, n_groups)
    future = sums_by_group(of_future[:, None], first, n_groups)
    return np.concatenate([calls, calls - future, future], axis=1)  # the puts follow by parity
