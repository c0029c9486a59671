"""A continuously watched path drops on each ex-dividend date, which need not be a time of the grid."""

import dataclasses

import numpy as np

from ..._arrays import Floats
from ..._payoffs import ObservedPaths
from ..carry import is_paid
from ..market import Market


def with_ex_dates(block: ObservedPaths, market: Market, sampled: bool) -> ObservedPaths:
    """The block, which has every time of the grid, with two rows for each ex-dividend date: before and after the drop.

    Between the times of the grid, the simulated part is drawn from a Brownian bridge if `sampled`, which needs the
    block's variation. Otherwise it is interpolated, which is enough for an average.
    """
    dates, times = market.ex_dates, block.times
    if not len(dates):
        return block
    mean, escrow = market.parts(times)
    growth = (block.spot - escrow[:, None]) / mean[:, None]
    rows = list(growth)
    variations = list(block.variation) if sampled else []
    normals = block.normals(len(dates)) if sampled else None
    all_times, cum_dividend = times.tolist(), [False] * len(times)
    for index, date in enumerate(dates.tolist()):
        row = int(np.argmax(is_paid(date, all_times)))  # the first that is ex-dividend
        # A date on the grid has its ex-dividend row already, and needs one more. A date inside a cell needs two.
        if not is_paid(date, all_times[row], cum_dividend=True):
            share, copies, date = 1.0, 1, all_times[row]
        else:
            share, copies = (date - all_times[row - 1]) / (all_times[row] - all_times[row - 1]), 2
        value = (1 - share) * rows[row - 1] + share * rows[row]
        if normals is not None:
            variance = np.abs(variations[row] - variations[row - 1])
            value = bridge(rows[row - 1], rows[row], share, variance, normals[index], value)
            variations[row:row] = [variations[row - 1] + share * variance] * copies
        rows[row:row] = [value] * copies
        all_times[row:row] = [date] * copies
        cum_dividend[row:row] = [True, False][:copies]
    times = np.array(all_times)
    mean, escrow = market.parts(times, np.array(cum_dividend))
    spot = np.array(rows) * mean[:, None] + escrow[:, None]
    spot[0] = block.spot[0]
    variation = np.array(variations) if sampled else block.variation
    fixed = np.arange(len(times))
    return dataclasses.replace(block, times=times, fixed=fixed, spot=spot, escrow=escrow, variation=variation)


def bridge(start: Floats, end: Floats, share: float, variance: Floats, normal: Floats, otherwise: Floats) -> Floats:
    """A geometric Brownian bridge at the `share` s of its way. `otherwise` stands where an end has no logarithm.

    Its logarithm is normal, with the mean (1 - s) log(start) + s log(end) and the variance s (1 - s) `variance`.
    """
    deviation = np.sqrt(share * (1 - share) * variance)
    value = start ** (1 - share) * end**share * np.exp(deviation * normal)
    return np.where((start > 0) & (end > 0) & np.isfinite(value), value, otherwise)
