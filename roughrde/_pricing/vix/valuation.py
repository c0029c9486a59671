"""From one maturity's sums of payoffs to prices, the future, and the errors of both."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats
from ..._market import implied_vol, kinds
from ..differences import Variant, Weights
from ..monte_carlo import Sums, estimates, tails
from .sums import VixTotals

ASKED, HEDGED, FUTURE = ESTIMANDS = range(3)  # the order in which `Estimands` lays them out


class Estimands(NamedTuple):
    """The three things to estimate for each option, which are laid end to end.

    They are the option as asked for, the out-of-the-money one hedged with `deltas` futures, and the future. An
    implied vol is taken against the estimated future, so its error is that of the hedged option.
    """

    asked: Flags  # true for a call
    out_of_the_money: Flags  # likewise
    deltas: Floats

    def of(self, rows: Floats, hedged: bool = True) -> Floats:
        """The three quantities, from an array whose rows are the calls, the puts and the future."""
        count = len(self.deltas)
        calls, puts = np.arange(count), count + np.arange(count)
        asked, wing = rows[np.where(self.asked, calls, puts)], rows[np.where(self.out_of_the_money, calls, puts)]
        future = np.broadcast_to(rows[-1], wing.shape)
        return np.concatenate([asked, wing - hedged * (self.deltas * future.T).T, future])


def estimate(sums: Sums) -> estimates.Estimate:
    """Under importance sampling the paths' weights, whose mean is 1, are a control variate."""
    return estimates.controlled(sums) if len(sums.controls) else estimates.mean(sums.payoffs, sums.n_paths)


def _black_deltas(prices: Floats, future: float, strikes: Floats, maturity: float, calls: Flags) -> Floats:
    """N(d1) for a call and N(d1) - 1 for a put, at each option's own implied vol; or 0 where it has none."""
    from scipy.special import ndtr

    known, deltas = (prices > 0) & (strikes > 0) & (future > 0), np.zeros(len(strikes))
    if known.any():
        kind = kinds.names(np.where(calls[known], 1.0, -1.0))
        total_vols = np.sqrt(maturity) * implied_vol(prices[known], future, strikes[known], maturity, kind=kind)
        with np.errstate(all="ignore"):
            d1 = np.log(future / strikes[known]) / total_vols + total_vols / 2
            deltas[known] = np.nan_to_num(ndtr(d1) - np.where(calls[known], 0.0, 1.0))
    return deltas


class VixValuation:
    """The undiscounted values of one maturity's VIX options. A sign of 0 asks for the out-of-the-money side."""

    def __init__(self, base: VixTotals, strikes: Floats, signs: Floats, maturity: float) -> None:
        values, count = estimate(base.corrected).value, len(strikes)
        self.future, self._base, self._strikes = float(values[-1]), base, strikes
        calls = kinds.out_of_the_money(strikes, self.future) > 0
        time_values = np.where(calls, values[:count], values[count : 2 * count])
        deltas = _black_deltas(time_values, self.future, strikes, maturity, calls)
        self.estimands = Estimands(np.where(signs == 0, calls, signs > 0), calls, deltas)
        n_paths = base.corrected.n_paths
        wings = base.corrected._replace(payoffs=base.plain)
        effective_paths = self.estimands.of(tails.effective_paths(wings), hedged=False)
        self._effective_paths = np.split(effective_paths, len(ESTIMANDS))[HEDGED]
        self._certain = base.spread == 0  # the VIX is the same on every path
        self.resolved = tails.resolved(self._effective_paths, n_paths) & (not self._certain)

    def __call__(self, weights: Weights, totals: Mapping[Variant, VixTotals]) -> Floats:
        """(2, estimand): a weighted sum of the variants' values, and its standard error."""
        sums = (totals[variant].corrected for variant in weights)
        parts = [estimate(each._replace(payoffs=self.estimands.of(each.payoffs))) for each in sums]
        total = estimates.combine(list(weights.values()), parts)
        return np.array([total.value, total.stderr(widened=True)])

    def widened(self, stderrs: Floats) -> Floats:
        """The standard errors of the estimands, with room for the tails that few paths reach."""
        if self._certain:
            return stderrs
        asked, hedged, future = np.split(stderrs, len(ESTIMANDS))
        tail_payoffs = np.minimum(self._strikes, self.future)
        wider = tails.widened(hedged, self._effective_paths, self._base.corrected.n_paths, tail_payoffs)
        added_variance = np.maximum(wider**2 - hedged**2, 0.0)  # by parity, both sides of a strike have the same tail
        return np.concatenate([np.sqrt(asked**2 + added_variance), wider, future])

    def second_order(self, totals: VixTotals) -> Floats:
        """(2, estimand): what a regression's error takes from each value, and the standard error of that estimate."""
        found = estimates.mean(self.estimands.of(totals.second_order), totals.corrected.n_paths)
        return np.array([found.value, found.stderr(widened=True)])
