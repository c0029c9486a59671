"""Forwards and discount factors from put-call parity: call - put = discount (forward - strike).

Stale quotes lie far from that line, so a repeated median finds it and least squares refines it on the pairs
that agree. A short expiry's slope says almost nothing about its rate, so each rate is drawn towards the
chain's common rate in proportion to its own uncertainty.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

_FEWEST, _MOST = 10, 120
# How far an expiry's rate may be expected to lie from the chain's, and the chain's from zero.
_TERM_SCATTER, _RATE_SCATTER = 0.01, 0.05
# Early exercise of puts steepens the line, and makes it show rates lower than any currency has had.
_LOWEST_RATE = -0.015
# Neighbouring strikes err together, so a slope's variance is taken to be this many times larger.
_DEPENDENCE = 4


class Pairs(NamedTuple):
    """Strikes near the money that have both a call and a put. `noise` is what their spreads allow."""

    strike: Floats
    difference: Floats
    noise: Floats


def pairs_of(strike: Floats, sign: Floats, price: Floats, spread: Floats) -> Pairs | None:
    possible = (price > 0) & ((sign > 0) | (price < 2 * strike))  # No put is worth much more than its strike.
    calls, puts = (np.flatnonzero((sign == side) & possible) for side in (1, -1))
    strikes, i, j = np.intersect1d(strike[calls], strike[puts], return_indices=True)
    if not strikes.size:
        return None
    calls, puts = calls[i], puts[j]
    difference, straddle = price[calls] - price[puts], price[calls] + price[puts]
    cheapest = np.argsort(straddle)[:9]
    distance = np.abs(strikes - np.median((strikes + difference)[cheapest]))
    # Two straddles are about 1.6 standard deviations. Further out, quotes go stale and exercise comes early.
    count = np.clip(np.sum(distance <= 2 * np.median(straddle[cheapest])), _FEWEST, _MOST)
    near = np.sort(np.argsort(distance)[:count])
    noise = np.nan_to_num(np.hypot(spread[calls], spread[puts])[near] / 2)
    floor = np.median(noise) / 2 or 1e-4 * np.median(strikes[near])
    return Pairs(strikes[near], difference[near], np.clip(noise, floor, 1e4 * floor))


def _weights(residual: Floats, pairs: Pairs) -> Floats:
    """Inverse variances, and zero for pairs that lie far outside the scatter of the rest."""
    size = np.abs(residual - np.median(residual)) / pairs.noise
    return np.asarray(~(size > max(6 * np.median(size), 0.25)) / (pairs.noise / pairs.noise.max()) ** 2)


def _rate_and_variance(pairs: Pairs | None, maturity: float) -> tuple[float, float]:
    from scipy.stats import siegelslopes

    if pairs is None or pairs.strike.size < 2:
        return 0.0, np.inf
    strike, difference, noise = pairs
    weight = _weights(difference - siegelslopes(difference, strike).slope * strike, pairs)
    offset = strike - np.average(strike, weights=weight)
    leverage = weight @ offset**2
    discount = -(weight * offset) @ difference / leverage
    rate = -np.log(discount) / maturity
    if not abs(rate) < 1:
        return 0.0, np.inf
    residual = difference - np.average(difference, weights=weight) + discount * offset
    n = np.count_nonzero(weight)
    scatter = weight @ residual**2 / (n - 2) if n > 3 else noise.max() ** 2 / 3
    return float(rate), float(_DEPENDENCE * scatter / leverage / (discount * maturity) ** 2)


def separate_rates(pairs: list[Pairs | None], maturity: Floats) -> tuple[Floats, Floats]:
    """Each expiry's own estimate of the chain's rate, and its variance, which is infinite where there is none."""
    rate, variance = np.array([_rate_and_variance(*each) for each in zip(pairs, maturity, strict=True)]).T
    variance[rate + 2 * np.sqrt(variance) < _LOWEST_RATE] = np.inf
    return rate, variance + _TERM_SCATTER**2


def rates(pairs: list[Pairs | None], maturity: Floats) -> Floats:
    """The interest rate to each maturity, NaN where its pairs do not give one."""
    rate, variance = separate_rates(pairs, maturity)
    weight = 1 / variance
    common = np.nansum(weight * rate) / (np.nansum(weight) + _RATE_SCATTER**-2)
    rate = common + (rate - common) * weight * _TERM_SCATTER**2
    return np.where(np.isfinite(variance) & (rate >= _LOWEST_RATE), rate, np.nan)


def forward(pairs: Pairs | None, discount: float) -> float:
    if pairs is None:
        return np.nan
    each = pairs.strike + pairs.difference / discount
    value = float(np.average(each, weights=_weights(each, pairs)))
    return value if 0 < value < np.inf else np.nan


def coin_forward(pairs: Pairs | None) -> float:
    """For prices in units of the underlying, where call - put = 1 - strike / forward."""
    value = np.nan if pairs is None else float(np.median(pairs.strike / (1 - pairs.difference)))
    return value if 0 < value < np.inf else np.nan
