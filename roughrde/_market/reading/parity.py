"""Forwards and discount factors from put-call parity: call - put = discount (forward - strike).

Stale quotes lie far from that line, so Siegel's repeated median finds it, and weighted least squares refines it on the
pairs that agree. A short expiry's slope says almost nothing about its rate, so each rate is shrunk towards the chain's
common rate in proportion to its own uncertainty, as in a normal hierarchical model.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._arrays import Flags, Floats, Indices
from .values import QuoteValues

_FEWEST_PAIRS, _MOST_PAIRS = 10, 120  # that are used at one expiry, if it has so many
_N_CENTRAL = 9  # the cheapest straddles, which locate the money before any forward is known
# Prior standard deviations: of an expiry's rate about the chain's, and of the chain's about zero.
TERM_RATE_STD, CHAIN_RATE_STD = 0.01, 0.05
# No currency has had a lower rate. Early exercise of puts steepens the line, and makes it show one.
LOWEST_RATE = -0.015
_ABSURD_RATE = 1.0  # A slope that implies a rate of this size is noise.
# The errors at neighbouring strikes are correlated, so a slope's variance is taken to be this many times larger.
VARIANCE_INFLATION = 4
# A pair is stale if its error is _OUTLYING times the median error, and more than _WITHIN_NOISE times its noise.
_OUTLYING, _WITHIN_NOISE = 6, 0.25
_TIGHT_SPREADS = 2  # A pair is tight if its spread is at most this many times the narrowest.
_NOISE_WITHOUT_SPREADS = 1e-4  # of the strike
_NOISE_RANGE = 1e4  # the largest ratio between the noises of two pairs


class Pairs(NamedTuple):
    """The strikes near the money that have both a call and a put, at one expiry."""

    strike: Floats
    call: Floats  # the call's mid
    difference: Floats  # the call's mid less the put's
    half_spread: Floats  # how far the bids and asks allow the difference to be off, or zero if they are unknown
    noise: Floats  # the standard deviation that the difference is taken to have


def pairs_by_expiry(strike: Floats, sign: Floats, prices: QuoteValues, expiries: list[Indices]) -> list[Pairs | None]:
    """The pairs among each expiry's rows, or None where it has none."""
    mid, spread = np.where(np.isnan(strike), np.nan, prices.usable), prices.ask - prices.bid
    return [_pairs(strike[rows], sign[rows], mid[rows], spread[rows]) for rows in expiries]


def _pairs(strike: Floats, sign: Floats, price: Floats, spread: Floats) -> Pairs | None:
    possible = (price > 0) & ((sign > 0) | (price < 2 * strike))  # No put is worth much more than its strike.
    calls, puts = (np.flatnonzero((sign == each) & possible) for each in (1, -1))
    strikes, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
    if not strikes.size:
        return None
    calls, puts = calls[i], puts[j]
    difference, straddle = price[calls] - price[puts], price[calls] + price[puts]
    central = np.argsort(straddle)[:_N_CENTRAL]
    rough_forward = np.median((strikes + difference)[central])  # by parity at a rate of zero
    distance = np.abs(strikes - rough_forward)
    # Two straddles are about 1.6 standard deviations. Further out, quotes go stale and exercise comes early.
    count = np.clip(np.sum(distance <= 2 * np.median(straddle[central])), _FEWEST_PAIRS, _MOST_PAIRS)
    near = np.sort(np.argsort(distance)[:count])
    half_spread = np.nan_to_num(spread[calls] + spread[puts])[near] / 2
    noise = np.nan_to_num(np.hypot(spread[calls], spread[puts])[near] / 2)
    # A floor keeps a pair without a spread from taking all the weight.
    floor = np.median(noise) / 2 or _NOISE_WITHOUT_SPREADS * np.median(strikes[near])
    noise = np.clip(noise, floor, _NOISE_RANGE * floor)
    return Pairs(strikes[near], price[calls][near], difference[near], half_spread, noise)


def _weights(residual: Floats, pairs: Pairs) -> Floats:
    """Inverse variances, relative to the noisiest pair's, and zero for stale pairs."""
    error = np.abs(residual - np.median(residual)) / pairs.noise
    stale = error > max(_OUTLYING * np.median(error), _WITHIN_NOISE)
    return np.asarray(~stale / (pairs.noise / pairs.noise.max()) ** 2)


def _trusted(residual: Floats, pairs: Pairs) -> Flags:
    """All pairs, or only the tight ones if the rest would pull the line outside their bids and asks.

    The mid of a wide quote can be far from its value, and a majority of them can lean the same way. A tight quote can
    be stale, though. So tight pairs prevail only if most of the others allow the line that they give.
    """
    quoted, everything = pairs.half_spread > 0, np.ones(len(residual), bool)
    tight = quoted & (pairs.half_spread <= _TIGHT_SPREADS * np.min(pairs.half_spread, initial=np.inf, where=quoted))
    if not tight.any() or tight.all():
        return everything
    line_of_all, line_of_tight = np.average(residual, weights=_weights(residual, pairs)), np.median(residual[tight])
    violated = np.abs(residual - line_of_all) > pairs.half_spread
    allowed = np.abs(residual - line_of_tight) <= pairs.half_spread
    return tight if violated[tight].mean() >= 0.5 and allowed[~tight].mean() > 0.5 else everything


def _only(chosen: Flags, pairs: Pairs) -> Pairs:
    return Pairs(*(each[chosen] for each in pairs))


def _forward(pairs: Pairs, discount: float) -> float:
    """The weighted mean of the pairs' own forwards, strike + (call - put) / discount."""
    forwards = pairs.strike + pairs.difference / discount
    chosen = _trusted(forwards, pairs)
    forward = float(np.average(forwards[chosen], weights=_weights(forwards[chosen], _only(chosen, pairs))))
    return forward if 0 < forward < np.inf else np.nan


def _rate_and_variance(pairs: Pairs | None, maturity: float) -> tuple[float, float]:
    """The rate that the slope of call - put in the strike implies, and its variance (infinite if unknown)."""
    if pairs is None:
        return 0.0, np.inf
    # Whatever the rate, the line's slope is close enough to -1 to show which pairs to trust.
    pairs = _only(_trusted(pairs.strike + pairs.difference, pairs), pairs)
    strike, _, difference, _, noise = pairs
    if strike.size < 2:
        return 0.0, np.inf
    weight = _weights(difference - scipy.stats.siegelslopes(difference, strike).slope * strike, pairs)
    # Weighted least squares for the slope, which is minus the discount factor.
    offset = strike - np.average(strike, weights=weight)
    sum_of_squares = weight @ offset**2
    discount = -(weight * offset) @ difference / sum_of_squares
    rate = -np.log(discount) / maturity
    if not abs(rate) < _ABSURD_RATE:
        return 0.0, np.inf
    residual = difference - np.average(difference, weights=weight) + discount * offset
    n = np.count_nonzero(weight)
    # With too few pairs to estimate it, the variance is that of an error spread evenly within the noise.
    residual_variance = weight @ residual**2 / (n - 2) if n > 3 else noise.max() ** 2 / 3
    discount_variance = VARIANCE_INFLATION * residual_variance / sum_of_squares
    return float(rate), float(discount_variance / (discount * maturity) ** 2)


class Parity:
    """What the quotes of each expiry imply about its carry. NaN where they imply nothing."""

    source = "put-call parity"

    def __init__(self, pairs: list[Pairs | None], maturity: Floats) -> None:
        self.pairs, self.maturity = pairs, maturity

    @cached_property
    def rate_estimates(self) -> tuple[Floats, Floats]:
        """Each expiry's own estimate of its rate, and its variance, which is infinite where there is none."""
        rate, variance = np.array([_rate_and_variance(*each) for each in zip(self.pairs, self.maturity, strict=True)]).T
        variance[rate + 2 * np.sqrt(variance) < LOWEST_RATE] = np.inf
        return rate, variance

    def rates(self) -> Floats:
        """Each expiry's posterior mean rate, given its own estimate and those of the others.

        With estimates r of variance v, t = TERM_RATE_STD and weights w = 1 / (v + t^2), the chain's common rate is
        m = sum(w r) / (sum(w) + 1 / CHAIN_RATE_STD^2), and an expiry's is m + (r - m) w t^2.
        """
        rate, variance = self.rate_estimates
        weight = 1 / (variance + TERM_RATE_STD**2)
        common = np.nansum(weight * rate) / (np.nansum(weight) + CHAIN_RATE_STD**-2)
        rate = common + (rate - common) * weight * TERM_RATE_STD**2
        return np.where(np.isfinite(variance) & (rate >= LOWEST_RATE), rate, np.nan)

    def forwards(self, discount: Floats) -> Floats:
        """Each expiry's forward, given its discount factor."""
        expiries = zip(self.pairs, discount, strict=True)
        return np.array([_forward(pairs, factor) if pairs else np.nan for pairs, factor in expiries])

    def half_spreads(self, discount: Floats) -> Floats:
        """How far each forward can move before it leaves the bids and asks of the typical pair."""
        return np.array([np.median(pairs.half_spread) if pairs else np.nan for pairs in self.pairs]) / discount


class CoinParity(Parity):
    """For prices in units of the underlying, where call - put = 1 - strike / forward at any rate."""

    def __init__(self, pairs: list[Pairs | None], maturity: Floats) -> None:
        super().__init__([each and _in_currency(each) for each in pairs], maturity)
        self.rate_estimates = np.zeros_like(maturity), np.full_like(maturity, np.inf)

    def forwards(self, discount: Floats) -> Floats:
        return super().forwards(np.ones_like(discount))


def _in_currency(pairs: Pairs) -> Pairs:
    """The pairs in the currency of the strikes, each converted at the forward that it implies."""
    forward = pairs.strike / (1 - pairs.difference)
    slope = np.abs(forward / (1 - pairs.difference))  # of that forward, in the difference
    return Pairs(
        pairs.strike, pairs.call * forward, forward - pairs.strike, slope * pairs.half_spread, slope * pairs.noise
    )
