"""The early-exercise premium of American options at a constant vol, rate r and dividend yield q.

A put of strike 1 is exercised when the spot falls to a boundary B(t), where t is the time left. Its premium over the
European put is the interest gained less the dividends lost while the spot is below that boundary [1]:

    premium = int_0^T [r exp(-r s) N(-d2(s, S / B(T - s))) - q S exp(-q s) N(-d1(s, S / B(T - s)))] ds,

where d1(s, x) and d2(s, x) are those of Black and Scholes for the time s and the ratio x of spot to strike. The
boundary is the fixed point of "system B" in [2], on Chebyshev nodes in sqrt(t). It is held as its `depth`,
log(B(0) / B(t)). By put-call symmetry, a call is the put with spot and strike, and r and q, exchanged.

The options of one expiry share their boundary except for its dependence on the vol, which is smooth. So it is solved
at a few vols and interpolated, and each option then costs one short quadrature.

[1] I. J. Kim, "The analytic valuation of American options", Review of Financial Studies 3, 547-572, 1990.
[2] L. Andersen, M. Lake and D. Offengenden, "High-performance American option pricing", Journal of Computational
    Finance 20, 39-87, 2016.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev, legendre

from .._arrays import Flags, Floats, Indices
from . import kinds
from .black import black_vega, implied_vol

_N_TIMES = 7  # Chebyshev nodes of the boundary, besides t = 0, where it is known
_N_FIXED_POINT_STEPS = 8
_CHUNK = 8192  # options at a time, which keeps memory flat
_MAX_ITERATIONS, _VOL_TOLERANCE = 40, 1e-7  # of the search for an implied vol
_TINY = 1e-9  # stands in for a rate or a depth of zero, whose logarithm is taken
VOL_RANGE = (0.01, 6.0)  # across which boundaries are solved, unless the caller knows a narrower one
_ROOT_TIMES = (1 + chebyshev.chebpts2(_N_TIMES + 1)) / 2  # sqrt(t / T) at the nodes


def _normal_cdf(x: Floats) -> Floats:
    return np.asarray(scipy.special.ndtr(x))


def _interpolation(nodes: Floats, points: Floats) -> Floats:
    """The weights that take a polynomial's values at `nodes` to its values at `points`, all in [-1, 1]."""
    degree = len(nodes) - 1
    return np.asarray(chebyshev.chebvander(points, degree) @ np.linalg.inv(chebyshev.chebvander(nodes, degree)))


class _Quadrature(NamedTuple):
    """A quadrature rule for integrals over s in (0, t)."""

    nodes: Floats  # s / t
    weights: Floats  # which sum to 1
    to_remaining: Floats  # interpolates from the boundary's time nodes to the times t - s


def _quadrature(count: int, root_times: Floats) -> _Quadrature:
    """The rule with `count` nodes, for each t whose sqrt(t / T) is in `root_times`.

    It is Gauss-Legendre in the angle a of s = t sin(a)^2, which removes the square roots at both ends.
    """
    nodes, weights = legendre.leggauss(count)
    angle = (1 + nodes) * np.pi / 4
    root_remaining = np.outer(root_times, np.cos(angle)).ravel()
    to_remaining = _interpolation(2 * _ROOT_TIMES - 1, 2 * root_remaining - 1)[:, 1:].T
    return _Quadrature(np.sin(angle) ** 2, weights * np.sin(2 * angle) * np.pi / 4, to_remaining)


_BOUNDARY_RULE = _quadrature(count=9, root_times=_ROOT_TIMES[1:])
_PREMIUM_RULE = _quadrature(count=20, root_times=np.ones(1))


def _remaining_depths(depth: Floats, rule: _Quadrature) -> Floats:
    """The depth at the rule's times t - s. Its square is interpolated, as the smoother function of sqrt(t)."""
    return np.asarray(np.sqrt(np.abs(depth**2 @ rule.to_remaining)))


def _log_boundary_at_expiry(rate: Floats, dividend: Floats) -> Floats:
    """log B(0), where B(0) = min(1, r / q)."""
    return np.asarray(np.log(rate / np.maximum(rate, dividend)))


def _depths(maturity: Floats, rate: Floats, dividend: Floats, vol: Floats) -> Floats:
    """log(B(0) / B(t)) at the time nodes, along a new last axis. The rate must be positive.

    Each step replaces B(t) with

        [exp(-r t) N(d2(t, B(t))) + int_0^t r exp(-r s) N(d2(s, B(t) / B(t - s))) ds]
        / [exp(-q t) N(d1(t, B(t))) + int_0^t q exp(-q s) N(d1(s, B(t) / B(t - s))) ds].
    """
    rule = _BOUNDARY_RULE
    r, q, vol = (each[..., None, None] for each in np.broadcast_arrays(rate, dividend, vol))
    t = maturity[..., None, None] * _ROOT_TIMES[1:, None] ** 2
    s, at_expiry = t * rule.nodes, _log_boundary_at_expiry(r, q)
    std_s, std_t = vol * np.sqrt(s), vol * np.sqrt(t)
    interest, dividends = r * t * rule.weights * np.exp(-r * s), q * t * rule.weights * np.exp(-q * s)
    depth = std_t / (1 + np.maximum(r - q, 0) * np.sqrt(t) / vol)  # a first guess: one standard deviation, or less
    for _ in range(_N_FIXED_POINT_STEPS):
        remaining = _remaining_depths(depth[..., 0], rule).reshape(std_s.shape)
        d2_s = (remaining - depth + (r - q) * s) / std_s - std_s / 2
        d2_t = (at_expiry - depth + (r - q) * t) / std_t - std_t / 2
        interest_integral = (interest * _normal_cdf(d2_s)).sum(-1, keepdims=True)
        dividend_integral = (dividends * _normal_cdf(d2_s + std_s)).sum(-1, keepdims=True)
        numerator = np.exp(-r * t) * _normal_cdf(d2_t) + interest_integral
        denominator = np.exp(-q * t) * _normal_cdf(d2_t + std_t) + dividend_integral
        improved = at_expiry - np.log(numerator / denominator)
        depth = np.where(np.isfinite(improved), np.maximum(improved, _TINY), depth)
    return np.asarray(depth[..., 0])


class AmericanOptions:
    """Calls and puts at several expiries, each with its own spot, rate and dividend yield.

    `early` is False for an expiry whose options are European. Boundaries are solved at `n_vols` vols that span
    `vol_range`. The methods take one element for each option: `expiry` indexes the arrays given here, and `sign` is 1
    for a call and -1 for a put.
    """

    def __init__(
        self,
        maturity: Floats,
        spot: Floats,
        rate: Floats,
        dividend: Floats,
        early: Flags,
        vol_range: tuple[float, float] = VOL_RANGE,
        n_vols: int = 32,
    ) -> None:
        self.maturity, self.spot = maturity, spot
        self.forward, self.discount = spot * np.exp((rate - dividend) * maturity), np.exp(-rate * maturity)
        # The first row is for puts, and the second for the puts that calls are turned into.
        self._rate, self._dividend = np.array([rate, dividend]), np.array([dividend, rate])
        self._has_premium = early & ((self._rate > 0) | (self._dividend < self._rate))
        # Where q < r < 0 there is a second boundary, far in the money. The one of r = 0 stands in for the pair.
        positive_rate = np.maximum(self._rate, _TINY)
        self._at_expiry = _log_boundary_at_expiry(positive_rate, self._dividend)
        self._vol_nodes, self._log_range = chebyshev.chebpts1(n_vols), np.log(vol_range)
        vols = np.exp(np.interp(self._vol_nodes, [-1, 1], self._log_range))
        self._log_depth = np.zeros((*positive_rate.shape, n_vols, _N_TIMES))
        terms = (np.broadcast_to(maturity, positive_rate.shape), positive_rate, self._dividend)
        t, r, q = (each[self._has_premium, None] for each in terms)
        with np.errstate(all="ignore"):
            self._log_depth[self._has_premium] = np.log(_depths(t, r, q, vols))

    def premium(self, expiry: Indices, sign: Floats, strike: Floats, vol: Floats) -> Floats:
        """The American price less the European one."""
        premium = np.zeros(len(vol))
        rows = np.flatnonzero(self._has_premium[(sign > 0).astype(int), expiry])
        with np.errstate(all="ignore"):
            for chunk in np.split(rows, range(_CHUNK, len(rows), _CHUNK)):
                premium[chunk] = self._premium(expiry[chunk], sign[chunk], strike[chunk], vol[chunk])
        return premium

    def _premium(self, expiry: Indices, sign: Floats, strike: Floats, vol: Floats) -> Floats:
        """Kim's integral, or the gain from exercising at once if that is larger."""
        rule, place = _PREMIUM_RULE, ((sign > 0).astype(int), expiry)
        log_vol_in_range = np.clip(np.log(vol), *self._log_range)
        to_vol = _interpolation(self._vol_nodes, np.interp(log_vol_in_range, self._log_range, [-1, 1]))
        log_depth = np.einsum("ij,ijk->ik", to_vol, self._log_depth[place])
        # Outside the range, the depth is proportional to the vol.
        depth = np.exp(log_depth + (np.log(vol) - log_vol_in_range)[:, None])

        spot = self.spot[expiry]
        put_spot, put_strike = np.where(sign > 0, strike, spot), np.where(sign > 0, spot, strike)
        height = np.log(put_spot / put_strike) - self._at_expiry[place]  # log(S / B(0))
        r, q, t = self._rate[place][:, None], self._dividend[place][:, None], self.maturity[expiry, None]
        s = t * rule.nodes
        std = vol[:, None] * np.sqrt(s)
        d2 = (height[:, None] + _remaining_depths(depth, rule) + (r - q) * s) / std - std / 2
        interest = put_strike[:, None] * r * np.exp(-r * s) * _normal_cdf(-d2)
        dividends = put_spot[:, None] * q * np.exp(-q * s) * _normal_cdf(-d2 - std)
        above_boundary = height + depth[:, -1] > 0
        integral = np.where(above_boundary, (interest - dividends) @ rule.weights * t[:, 0], 0)
        at_once = put_strike - put_spot - self._european(expiry, sign, strike, vol)
        return np.asarray(np.maximum(np.maximum(integral, at_once), 0))

    def _european(self, expiry: Indices, sign: Floats, strike: Floats, vol: Floats) -> Floats:
        """Black's formula in its plain form, which is cheaper than `black_price` and accurate enough here."""
        forward, std = self.forward[expiry], vol * np.sqrt(self.maturity[expiry])
        d1 = np.log(forward / strike) / std + std / 2
        undiscounted = sign * (forward * _normal_cdf(sign * d1) - strike * _normal_cdf(sign * (d1 - std)))
        return np.asarray(self.discount[expiry] * undiscounted)

    def vols(self, expiry: Indices, sign: Floats, strike: Floats, price: Floats) -> Floats:
        """The vols that give these American prices. NaN for a price at or below the value of exercising at once."""
        forward, maturity, discount = self.forward[expiry], self.maturity[expiry], self.discount[expiry]
        # The premium is never negative, so the price's European vol bounds its American vol from above.
        vol = implied_vol(price, forward, strike, maturity, kind=kinds.names(sign), discount=discount)
        exercised = self._has_premium[(sign > 0).astype(int), expiry] & (price <= sign * (self.spot[expiry] - strike))
        vol[~(vol > 0) | exercised] = np.nan
        rows = np.flatnonzero(np.isfinite(vol))
        low, high = np.zeros_like(vol), vol.copy()
        previous, previous_excess = np.full((2, len(vol)), np.nan)
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                now = vol[rows]
                terms = expiry[rows], sign[rows], strike[rows], now
                excess = self._european(*terms) + self.premium(*terms) - price[rows]
                low[rows] = np.where(excess > 0, low[rows], now)
                high[rows] = np.where(excess > 0, now, high[rows])
                # A secant step, which starts with the European vega, or bisection if it leaves the bracket.
                slope = (excess - previous_excess[rows]) / (now - previous[rows])
                vega = discount[rows] * black_vega(forward[rows], strike[rows], maturity[rows], now)
                step = now - excess / np.where(np.isnan(slope), vega, slope)
                vol[rows] = np.where((low[rows] <= step) & (step <= high[rows]), step, (low[rows] + high[rows]) / 2)
                previous[rows], previous_excess[rows] = now, excess
                rows = rows[np.abs(vol[rows] - now) > _VOL_TOLERANCE]
                if not rows.size:
                    break
        return np.asarray(vol)
