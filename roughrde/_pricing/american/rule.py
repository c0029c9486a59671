"""One strike's exercise rule, and the backward induction that both fits it and follows it.

At each date, the gain from holding the option in place of exercising it is split in two:

    gain = carry + optionality.

The carry is the gain from exercising at a fixed later date whatever happens: dividends won less interest lost, for a
put. It is known exactly. The optionality is the value of being free to decide then, so it is never negative, and it
alone is regressed. An option is therefore never exercised unless its carry is negative.

A path's *depth* is its distance into the money, |log(price / strike)| over the standard deviation up to maturity. The
regression is a polynomial in the *nearness* 1 / (1 + depth), which falls from 1 at the strike towards 0.

The cash flows are net of the gains of a hedge. These have mean zero, so they change no expectation, but they
remove most of the noise (Potters, Bouchaud and Sestovic, 2001).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Flags, Floats, Indices
from .forecast import State, logarithm
from .least_squares import PATHS_A_REGRESSOR, regress
from .paths import Forwards, Singles

_NEGLIGIBLE = 1e-12  # a carry, as a share of the strike and the forward
_DEGREE = 8  # of the polynomial in the nearness to the strike
_DEEP_NOISE = 0.1  # roughly the noise of a cash flow deep in the money, relative to one at the strike
_FORECAST_TERMS = 9  # regressors that hold the two forecasts: see `_regressors`
_HEDGE_TERMS = 6  # the delta's and the curvature's corrections, each times 1, u and u**2: see `_subtract_hedge`
_TANH_SLOPE = 0.85  # (1 + tanh(0.85 x)) / 2 is within 0.01 of the normal distribution function
_PEAK_DENSITY = 0.4  # the normal density at 0
_DEPTH_MARGIN = 0.99  # so that the shallowest path that the fit exercised is itself still exercised
_LEAST_STRIKE = 1e-300  # net of the escrow, so that its logarithm is finite
_NARROWEST_RANGE = 1e-6  # of the nearness, in case all the candidates have the same
# The paths that fit a rule are scaled to start from a range of spots. In standard deviations at maturity:
_AROUND_SPOT = 0.4  # the range reaches at least this far to either side of today's spot,
_INTO_THE_MONEY = 0.8  # and this far past the strike,
_FURTHEST_STRIKE = 4.0  # which is taken to be no further off than this
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples, modulo 1, spread any number of paths evenly over that range


class Option(NamedTuple):
    """One strike's terms, and what the induction may assume about its underlying."""

    sign: float  # 1 for a call and -1 for a put
    strike: float
    schedules: Flags  # as in `Timeline`
    hedged: bool  # needs an underlying without drift, so that the hedge's gains have mean zero
    knows_carry: bool  # whether the price is a martingale times its forward. If not, the carry is taken as unknown.


def _carry_lines(option: Option, forwards: Forwards, rows: Indices | int, later: Indices) -> tuple[Floats, Floats]:
    """The carry from rows to later ones is ``slope * growth + intercept``, in today's money."""
    simulated, cash = forwards.discount * forwards.mean, forwards.discount * (forwards.escrow - option.strike)
    slope, intercept = (option.sign * (values[later] - values[rows]) for values in (simulated, cash))
    rounding = _NEGLIGIBLE * (simulated[0] + option.strike)
    return slope * (np.abs(slope) > rounding), intercept * (np.abs(intercept) > rounding)


def may_pay_early(option: Option, forwards: Forwards, today: bool) -> bool:
    """False if waiting always has a carry of zero or more, as for a call without dividends at a positive rate."""
    if not option.knows_carry:
        return True
    dates = np.flatnonzero(option.schedules[0])
    early_rows = [0, *dates[:-1]] if today else list(dates[:-1])
    for row in early_rows:
        slopes, intercepts = _carry_lines(option, forwards, row, dates[dates > row])
        if not np.any((slopes >= 0) & (intercepts >= 0)):  # no later date is as good at every price
            return True
    return False


def _fixed_dates(option: Option, forwards: Forwards) -> Indices:
    """The two later rows to which the carry is measured, as (2, schedule, row). The greater carry counts.

    One is the next exercise date, and the other is the best one for a price at the strike. They differ where a dividend
    is ahead.
    """
    later = np.zeros((2, *option.schedules.shape), np.intp)
    for schedule, allowed in enumerate(option.schedules):
        dates = np.flatnonzero(allowed)
        for place, row in enumerate(dates[:-1], 1):
            slopes, intercepts = _carry_lines(option, forwards, row, dates[place:])
            best = np.argmax(slopes * (option.strike - forwards.escrow[row]) / forwards.mean[row] + intercepts)
            later[:, schedule, row] = dates[place], dates[place + best]
    return later


@dataclass(frozen=True, eq=False)
class Rule:
    """One strike's fitted exercise rule and hedge, by row of the timeline."""

    fixed_dates: Indices  # see `_fixed_dates`
    least_depth: Singles  # at which a path was exercised in the fit, or infinity. Others are held.
    limits: Singles  # (row, 2): the least and the greatest nearness in the fit
    coefficients: Singles  # (schedule, row, regressor), of the optionality
    extra_hedge: Singles  # (row, 2, term): corrections to Black's hedge, for the European option and for the premium


def fit_rule(option: Option, state: State, forwards: Forwards) -> Rule:
    """The rule that one backward induction fits on these paths."""
    n_schedules, n_rows = option.schedules.shape
    rule = Rule(
        fixed_dates=_fixed_dates(option, forwards),
        least_depth=np.full(n_rows, np.inf, np.float32),
        limits=np.zeros((n_rows, 2), np.float32),
        coefficients=np.zeros((n_schedules, n_rows, _count_regressors(state)), np.float32),
        extra_hedge=np.zeros((n_rows, 2, _HEDGE_TERMS), np.float32),
    )
    with np.errstate(all="ignore"):  # a fit can fail only to a worse rule, and any rule gives a valid price
        Induction(option, rule, _dispersed(option, state, forwards), forwards, mode="fit").run()
    return rule


def _dispersed(option: Option, state: State, forwards: Forwards) -> State:
    """The paths, each scaled by its own factor (Rasmussen, 2005).

    Many of them then meet the exercise boundary, even at early dates and for a strike far out of the money, and the
    rule also holds for the bumped spots of the Greeks. Scaling a path is the same as moving the strike, so this is
    sound under a local volatility too.
    """
    deviation, escrow = min(float(state.deviation[0, 0]), 1.0), forwards.escrow[:, None]
    net_strike = max(option.strike - forwards.escrow[0], _LEAST_STRIKE)
    to_strike = option.sign * np.log(net_strike / forwards.mean[0]) / deviation
    deepest = max(min(to_strike, _FURTHEST_STRIKE) + _INTO_THE_MONEY, _AROUND_SPOT)
    evenly = np.arange(state.level.shape[1]) * _GOLDEN_RATIO % 1
    factors = np.exp(option.sign * deviation * (evenly * (deepest + _AROUND_SPOT) - _AROUND_SPOT))
    level = (state.level - escrow) * factors + escrow
    return state._replace(level=level, log_level=logarithm(level), growth=state.growth * factors)


class Decisions(NamedTuple):
    """The first schedule's decisions at one date."""

    row: int
    candidates: Indices  # the paths that are in the money, with a negative carry. The other arrays are for these.
    payoffs: Floats  # of exercising now, in today's money
    exercised: Flags


class Induction:
    """Runs backwards through the rows.

    At each row, `values` (schedule, path) are the cash flows from holding the option and then following the rule, and
    `european` those from holding it to maturity. Both are in today's money, and net of the hedge from that row on.

    For the `mode` "fit", it fills in each row of the rule before it uses it. For "price", its dates leave out the
    candidates that are certain to be held; for "bound", they do not.
    """

    def __init__(self, option: Option, rule: Rule, state: State, forwards: Forwards, mode: str = "price") -> None:
        self._option, self._rule, self._state, self._forwards = option, rule, state, forwards
        self._fitting = mode == "fit"
        self._least_depth = rule.least_depth if mode == "price" else np.zeros_like(rule.least_depth)
        self._log_strike = logarithm(np.array([option.strike]))[0]
        self._slopes, self._intercepts = _carry_lines(option, forwards, np.arange(len(state.level)), rule.fixed_dates)
        self.european = forwards.discount[-1] * np.maximum(option.sign * (state.level[-1] - option.strike), 0.0)
        self.values = np.tile(self.european, (len(option.schedules), 1))
        self.stopped = np.zeros(len(self.european), bool)  # whether the first schedule exercises the path early

    def run(self) -> "Induction":
        for _ in self.dates():
            pass
        return self

    def dates(self) -> Iterator[Decisions]:
        """Yields each date at which exercise can be right, while `values` are still those of holding on."""
        option, state = self._option, self._state
        # Exercise is possible only where both carries can be negative, for some price.
        can_lose = np.minimum(self._slopes, self._intercepts).max(axis=0)[: len(option.schedules)] < 0
        possible = option.schedules & (can_lose | (not option.knows_carry))
        for row in range(len(state.level) - 2, -1, -1):
            if option.hedged:
                self._subtract_hedge(row)
            if not possible[0, row]:
                continue
            schedules = possible[:, row].nonzero()[0]
            paths, depth, carry = self._candidates(row, schedules)
            payoffs = self._forwards.discount[row] * option.sign * (state.level[row].take(paths) - option.strike)
            exercised = self._decide(row, schedules, paths, depth, payoffs, carry)
            yield Decisions(row, paths, payoffs, exercised[0])
            for schedule, chosen in zip(schedules, exercised, strict=True):
                values = self.values[schedule]
                values[paths] = np.where(chosen, payoffs, values.take(paths))
            self.stopped[paths] |= exercised[0]

    def _candidates(self, row: int, schedules: Indices) -> tuple[Indices, Singles, Floats]:
        """The paths on which exercise could be right, their depths, and their carry under each schedule."""
        state = self._state
        depth = np.float32(self._option.sign) * (state.log_level[row] - self._log_strike) / state.deviation[row]
        paths = (depth > self._least_depth[row]).nonzero()[0]
        if not self._option.knows_carry:
            return paths, depth.take(paths), np.zeros((len(schedules), len(paths)))
        slopes, intercepts = (lines[:, schedules, row, None] for lines in (self._slopes, self._intercepts))
        if not slopes.any() and intercepts[:, 0].max() < 0:  # without a dividend yield, all paths have the same carry
            return paths, depth.take(paths), intercepts.max(axis=0)
        carry = (slopes * state.growth[row].take(paths) + intercepts).max(axis=0)
        negative = carry[0] < 0
        return paths.compress(negative), depth.take(paths).compress(negative), carry.compress(negative, axis=1)

    def _decide(
        self, row: int, schedules: Indices, paths: Indices, depth: Singles, payoffs: Floats, carry: Floats
    ) -> Flags:
        """(schedule, candidate): where the expected gain from holding is negative."""
        option, rule, state = self._option, self._rule, self._state
        if len(paths) < (PATHS_A_REGRESSOR if self._fitting else 1):
            return np.zeros((len(schedules), len(paths)), bool)
        # In units of the strike times the deviation, the optionality is nearly one function of the depth.
        nearness = np.reciprocal(depth + np.float32(1))
        size = self._forwards.discount[row] * option.strike + (payoffs if option.sign > 0 else 0.0)
        unit = state.deviation[row].take(paths) * size
        if self._fitting:
            rule.limits[row] = nearness.min(), nearness.max()
        factors, features = (each[:, row].take(paths, axis=1) for each in (state.factors, state.features))
        design = _regressors(nearness, rule.limits[row], factors, features, rule.coefficients.shape[-1])
        if self._fitting:
            optionality = np.array([self.values[schedule].take(paths) for schedule in schedules]) - payoffs - carry
            inverse_noise = 1 / (nearness**2 + _DEEP_NOISE)
            rule.coefficients[schedules, row] = regress(design, optionality / unit, inverse_noise)
        expected = np.einsum("sr,rp->sp", rule.coefficients[schedules, row], design)
        exercised = unit * (np.maximum(expected, 0) if option.knows_carry else expected) < -carry
        if self._fitting:
            rule.least_depth[row] = _DEPTH_MARGIN * depth.compress(exercised.any(axis=0)).min(initial=np.inf)
        return exercised & (depth > rule.least_depth[row])

    def _subtract_hedge(self, row: int) -> None:
        """The European hedge is Black's delta, gamma and vega, each times an instrument of mean zero.

        Any hedge that looks at the past alone is unbiased, so with u = tanh(0.85 d1), (1 + u) / 2 may stand in for
        N(d1), and 0.4 (1 - u**2) for its density. Black's model being wrong, each term is corrected by a fitted
        quadratic in u: once for the European option, and once more for the premium.
        """
        state, forwards, extra = self._state, self._forwards, self._rule.extra_hedge[row]
        deviation, growth, sign = state.deviation[row], state.growth[row], np.float32(self._option.sign)
        log_forward = logarithm(growth) + np.float32(np.log(forwards.mean[-1]))
        d1 = (log_forward - self._log_strike) / deviation + deviation / 2
        u = np.tanh(np.float32(_TANH_SLOPE) * d1)
        bell, size = 1 - u * u, np.float32(forwards.discount[-1] * forwards.mean[-1])
        change = size * (state.growth[row + 1] - growth).astype(np.float32)
        curvature = np.float32(_PEAK_DENSITY) * size * bell * growth.astype(np.float32) * state.curvature[row]
        profit = (u + sign) / 2 * change + curvature

        terms = np.empty((_HEDGE_TERMS, len(u)), np.float32)
        terms[0], terms[1] = bell * change, curvature
        np.multiply(terms[0:2], u, out=terms[2:4])
        np.multiply(terms[2:4], u, out=terms[4:6])
        if self._fitting:
            # The values' own levels would be noise in this regression, so terms like Black's formula absorb them.
            moneyness = size * growth - forwards.discount[-1] * self._option.strike
            time_value = size * growth * deviation * bell
            design = np.vstack(
                [terms, (u + sign) * moneyness, time_value, time_value * u, u + sign, bell], dtype=np.float32
            )
            unhedged = np.array([self.european - profit, self.values[0] - self.european])
            extra[:] = regress(design, unhedged)[:, :_HEDGE_TERMS]
        for_european, for_premium = np.einsum("ot,tp->op", extra, terms)
        profit += for_european
        self.european -= profit
        self.values -= profit + for_premium


def _count_regressors(state: State) -> int:
    return _DEGREE + 1 + (_FORECAST_TERMS + len(state.features) if len(state.features) else 0)


def _regressors(nearness: Singles, limits: Singles, factors: Singles, features: Singles, count: int) -> Singles:
    """Chebyshev polynomials in the nearness, the lowest of them times the two forecasts, and each feature."""
    design = np.empty((count, len(nearness)), np.float32)
    lowest, highest = limits
    stretch = 2 / (highest - lowest + np.float32(_NARROWEST_RANGE))
    design[0], design[1] = 1.0, ((nearness - lowest) * stretch - 1).clip(-1, 1)
    doubled = 2 * design[1]
    for degree in range(2, _DEGREE + 1):  # T_n(x) = 2 x T_(n-1)(x) - T_(n-2)(x)
        np.subtract(doubled * design[degree - 1], design[degree - 2], out=design[degree])
    if len(features):
        (long, short), products = factors, design[_DEGREE + 1 :]
        np.multiply(design[:4], long, out=products[:4])  # degrees 0 to 3, times the forecast up to maturity
        np.multiply(design[:3], short, out=products[4:7])  # degrees 0 to 2, times that of the near future
        np.multiply(products[:2], long, out=products[7:_FORECAST_TERMS])  # degrees 0 and 1, times the first squared
        np.multiply(features, nearness, out=products[_FORECAST_TERMS:])
    return design
