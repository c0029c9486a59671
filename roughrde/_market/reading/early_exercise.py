"""American quotes: the carry that they imply, and their European equivalents.

Put-call parity does not hold for American options, but it does once each has lost its early-exercise premium:

    (call - call premium) - (put - put premium) = discount (forward - strike).

Both premiums are priced at the vol of the out-of-the-money option, so the equation says that the call and the put
have the same vol. They depend on the forward, the rate and the spot, which are found together by Gauss-Newton steps.
Dividends are a constant yield up to each expiry: the one that takes the spot to that expiry's forward.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ..._arrays import Flags, Floats, Indices
from .. import kinds
from ..american import VOL_RANGE, AmericanOptions
from .parity import CHAIN_RATE_STD, LOWEST_RATE, VARIANCE_INFLATION, Pairs, Parity
from .values import QuoteValues

_MOST_PAIRS = 16  # of one expiry
_N_VOLS = 5  # at which boundaries are solved, across the narrow range of vols near the money
_VOL_QUANTILES, _VOL_MARGINS = (0.02, 0.98), (0.8, 1.25)  # that range leaves out stale quotes, and is then widened
_MOST_STEPS = 12  # of Gauss-Newton
_BUMP = 5e-5  # of a rate or a log price, for the Jacobian's finite differences
_KEEP_JACOBIAN = 2e-3  # After a step this short in log prices, the Jacobian is not computed again.
_SETTLED = 2e-5  # After a step this short, the search ends.
_LONGEST_STEP = 0.03  # in any unknown
# Near a rate of zero the premium vanishes, and with it the pull towards the true rate. So the search starts above it.
_FIRST_RATE = 0.04
# Prior standard deviations.
_TERM_RATE_STD = 0.005  # of an expiry's rate about the chain's
_DIVIDEND_STD = 0.03  # of the first expiry's dividend yield about zero
_LOG_SPOT_STD = 0.001  # of the spot at which the options were quoted about the stated one
_GIVEN_RATE_STD = 1e-8  # of a rate that is given, which pins it
_LEAST_SCATTER = 0.01  # of the residuals, as a share of their noise
_OUTLYING = 4  # Residuals beyond this many times their median lose weight, as in Cauchy's loss.
_MISFIT_QUANTILE = 0.9  # at which residuals are capped in the misfit, so that stale quotes do not decide it
_EXPIRIES_COMPARED = 4  # to tell American quotes from European ones


class CarryFit(NamedTuple):
    """The carry that best explains some American quotes. The arrays are by expiry."""

    rate: Floats
    forward: Floats
    spot: float
    rate_variance: Floats
    misfit: float  # the residuals' typical size, as a share of their noise


class AmericanParity(Parity):
    """Put-call parity net of the early-exercise premium.

    `early` marks the expiries that are American, and `on_futures` says that each expiry's spot is its own forward.
    """

    source = "put-call parity net of early exercise"

    def __init__(
        self, pairs: list[Pairs | None], maturity: Floats, early: Flags, spot: float, on_futures: bool
    ) -> None:
        super().__init__(pairs, maturity)
        self.early, self.spot, self.on_futures = early, spot, on_futures
        self._stated_spot = spot
        self._paired = np.isfinite(Parity(pairs, maturity).forwards(np.exp(-_FIRST_RATE * maturity)))

    def _fit(self, chosen: Flags, early: Flags, rate: Floats | None = None, start: CarryFit | None = None) -> CarryFit:
        """Fit the `chosen` expiries, at a given `rate` or with free ones."""
        pairs = [each for each, wanted in zip(self.pairs, chosen, strict=True) if each and wanted]
        problem = _CarryProblem(pairs, self.maturity[chosen], early[chosen], self._stated_spot, self.on_futures)
        return problem.solve(None if rate is None else rate[chosen], start)

    @cached_property
    def _fit_with_free_rates(self) -> CarryFit:
        return self._fit(self._paired, self.early)

    def _at_all_expiries(self, values: Floats, elsewhere: float) -> Floats:
        """Values for the expiries that have pairs, with `elsewhere` at the others."""
        result = np.full(len(self.maturity), elsewhere)
        result[self._paired] = values
        return result

    @cached_property
    def rate_estimates(self) -> tuple[Floats, Floats]:
        if not self._paired.any():
            return np.zeros_like(self.maturity), np.full_like(self.maturity, np.inf)
        fit = self._fit_with_free_rates
        return self._at_all_expiries(fit.rate, 0.0), self._at_all_expiries(fit.rate_variance, np.inf)

    def rates(self) -> Floats:
        rate, variance = self.rate_estimates
        return np.where(np.isfinite(variance), rate, np.nan)

    def forwards(self, discount: Floats) -> Floats:
        """Each expiry's forward, given its discount factor. This also sets `spot` to the one that the quotes imply."""
        if not self._paired.any():
            return np.full(len(self.maturity), np.nan)
        rate, fit = -np.log(discount) / self.maturity, self._fit_with_free_rates
        if not np.allclose(rate[self._paired], fit.rate):
            fit = self._fit(self._paired, self.early, rate, start=fit)
        self.spot = fit.spot
        return self._at_all_expiries(fit.forward, np.nan)

    def misfits(self) -> tuple[float, float]:
        """How badly the quotes fit parity as European and as American options, each at its best carry.

        The premium grows with the maturity, so this looks at the last few expiries, and at the first for the spot.
        """
        paired, chosen = np.flatnonzero(self._paired), np.zeros_like(self._paired)
        if not paired.size:
            return np.nan, np.nan
        chosen[[paired[0], *paired[1 - _EXPIRIES_COMPARED :]]] = True
        european = self._fit(chosen, early=np.zeros_like(chosen)).misfit
        american = self._fit(chosen, early=chosen).misfit if european > _LEAST_SCATTER else np.nan
        return european, american


class _CarryProblem:
    """The regularised least-squares problem for the carry of n expiries.

    Its 2 n + 2 unknowns are each expiry's rate, each expiry's log forward, the log spot and the chain's common rate.
    """

    def __init__(self, pairs: list[Pairs], maturity: Floats, early: Flags, spot: float, on_futures: bool) -> None:
        self._maturity, self._early, self._spot, self._on_futures = maturity, early, spot, on_futures
        self._first_forward = Parity([*pairs], maturity).forwards(np.exp(-_FIRST_RATE * maturity))
        # At most _MOST_PAIRS pairs of each expiry, evenly spaced, are joined into one `Pairs`.
        kept = [np.unique(np.linspace(0, len(each.strike) - 1, _MOST_PAIRS).round().astype(int)) for each in pairs]
        self._expiry = np.repeat(np.arange(len(pairs)), [len(rows) for rows in kept])
        columns = np.concatenate([np.array(each)[:, rows] for each, rows in zip(pairs, kept, strict=True)], axis=1)
        self._pairs = Pairs(*columns)
        # The out-of-the-money option of each pair, and its price.
        self._sign = kinds.out_of_the_money(self._pairs.strike, self._first_forward[self._expiry])
        self._price = np.where(self._sign > 0, self._pairs.call, self._pairs.call - self._pairs.difference)
        self._vol_range = VOL_RANGE

    def _residuals(self, unknowns: Floats) -> Floats:
        """Each pair's error in the equation at the top of this file, over its noise."""
        expiry, strike, sign = self._expiry, self._pairs.strike, self._sign
        rate, forward, _ = self._carry(unknowns)
        residual = self._pairs.difference - np.exp(-rate * self._maturity)[expiry] * (forward[expiry] - strike)
        if self._early.any():
            options = self._options(unknowns)
            vol = options.vols(expiry, sign, strike, self._price)
            otm_premium, itm_premium = (options.premium(expiry, each, strike, vol) for each in (sign, -sign))
            residual -= sign * (otm_premium - itm_premium)
        return np.asarray(residual / self._pairs.noise)

    def _carry(self, unknowns: Floats) -> tuple[Floats, Floats, float]:
        """Rates, forwards and the spot."""
        n = len(self._maturity)
        return unknowns[:n], np.exp(unknowns[n:-2]), float(np.exp(unknowns[-2]))

    def _options(self, unknowns: Floats) -> AmericanOptions:
        rate, forward, level = self._carry(unknowns)
        spot = forward if self._on_futures else np.full_like(forward, level)
        dividend = rate - np.log(forward / spot) / self._maturity
        return AmericanOptions(self._maturity, spot, rate, dividend, self._early, self._vol_range, _N_VOLS)

    def _narrow_the_vols(self, unknowns: Floats) -> None:
        """Solve the boundaries only across the vols that occur, with a margin, so that a few of them are enough."""
        vol = self._options(unknowns).vols(self._expiry, self._sign, self._pairs.strike, self._price)
        if np.isfinite(vol).any():
            low, high = np.nanquantile(vol, _VOL_QUANTILES) * _VOL_MARGINS
            self._vol_range = (low, high)

    def _jacobian(self, unknowns: Floats, residual: Floats) -> "scipy.sparse.csr_array":
        """By finite differences. A pair depends on one rate and one forward, so all expiries are bumped at once."""
        n, rows = len(self._maturity), np.arange(len(self._expiry))
        # The groups are the rates, the forwards, the spot, and the common rate, on which no pair depends.
        groups = np.repeat(np.arange(4), [n, n, 1, 1])
        bumped = np.array([self._residuals(unknowns + _BUMP * (groups == group)) for group in range(3)])
        places = np.tile(rows, 3), np.r_[self._expiry, n + self._expiry, np.full(len(rows), 2 * n)]
        jacobian = np.nan_to_num((bumped - residual) / _BUMP, posinf=0, neginf=0)
        return scipy.sparse.csr_array((jacobian.ravel(), places), shape=(len(rows), 2 * n + 2))

    def _priors(self, given_rate: Floats | None, start: Floats) -> tuple["scipy.sparse.csr_array", Floats]:
        """The priors as linear equations in the unknowns, each divided by its standard deviation."""
        n, first = len(self._maturity), self._maturity[0]
        spot, common = 2 * n, 2 * n + 1
        # Each equation is its coefficients by unknown, its right-hand side and its standard deviation.
        equations: list[tuple[dict[int, float], float, float]] = [
            ({common: 1}, 0, CHAIN_RATE_STD),
            ({spot: 1, n: -1, 0: first}, 0, _DIVIDEND_STD * first),  # q T = log(S / F) + r T
        ]
        equations += [({n + i: 1}, start[n + i], 1) for i in range(n)]  # These only keep the system solvable.
        if given_rate is None:
            equations += [({i: 1, common: -1}, 0, _TERM_RATE_STD) for i in range(n)]
        else:
            equations += [({i: 1}, given_rate[i], _GIVEN_RATE_STD) for i in range(n)]
        if np.isfinite(self._spot):
            equations.append(({spot: 1}, np.log(self._spot), _LOG_SPOT_STD))
        matrix = scipy.sparse.dok_array((len(equations), 2 * n + 2))
        for row, (terms, _, deviation) in enumerate(equations):
            for column, factor in terms.items():
                matrix[row, column] = factor / deviation
        return matrix.tocsr(), np.array([value / deviation for _, value, deviation in equations])

    def solve(self, given_rate: Floats | None, start: CarryFit | None) -> CarryFit:
        """Gauss-Newton steps, with the weights of the pairs recomputed at each."""
        n, maturity = len(self._maturity), self._maturity
        rate = np.full(n, _FIRST_RATE) if given_rate is None else given_rate
        log_forward = np.log(start.forward if start else self._first_forward)
        log_spot = log_forward[0] - rate[0] * maturity[0]  # without dividends
        unknowns = np.r_[rate, log_forward, log_spot, rate.mean()]
        self._narrow_the_vols(unknowns)
        priors, expected = self._priors(given_rate, unknowns)
        moved = np.inf
        for _ in range(_MOST_STEPS):
            residual = self._residuals(unknowns)
            if moved > _KEEP_JACOBIAN:
                jacobian = self._jacobian(unknowns, residual)
            known, residual = np.isfinite(residual), np.nan_to_num(residual, posinf=0, neginf=0)
            scatter = max(float(np.median(np.abs(residual))), _LEAST_SCATTER)
            # Cauchy's weights, over the variance of a residual.
            weight = known / (1 + (residual / (_OUTLYING * scatter)) ** 2) / (VARIANCE_INFLATION * scatter**2)
            hessian = jacobian.T @ (jacobian * weight[:, None]) + priors.T @ priors
            gradient = jacobian.T @ (weight * residual) + priors.T @ (priors @ unknowns - expected)
            normal_equations = scipy.sparse.linalg.splu(hessian.tocsc())
            step = -normal_equations.solve(gradient)
            unknowns = unknowns + step / max(1, np.abs(step).max() / _LONGEST_STEP)
            if given_rate is None:
                unknowns[:n] = np.maximum(unknowns[:n], LOWEST_RATE)
            moved = max(np.abs(step[:n] * maturity).max(), np.abs(step[n:-1]).max())
            if moved < _SETTLED:
                break
        # The posterior variances of the rates are the first n elements on the diagonal of the inverse Hessian.
        variance = np.array([normal_equations.solve(np.eye(1, 2 * n + 2, i)[0])[i] for i in range(n)])
        return CarryFit(*self._carry(unknowns), variance, self._misfit(unknowns))

    def _misfit(self, unknowns: Floats) -> float:
        """The winsorised mean of the residuals' sizes. A pair that has no residual counts as the worst."""
        size = np.abs(self._residuals(unknowns))
        size = np.nan_to_num(size, nan=np.max(size, initial=1.0, where=np.isfinite(size)))
        return float(np.minimum(size, np.quantile(size, _MISFIT_QUANTILE)).mean())


def european_prices(
    options: AmericanOptions, expiry: Indices, sign: Floats, strike: Floats, prices: QuoteValues
) -> QuoteValues:
    """Each price less its premium, at its own vol. NaN for a mid that is worth no more than exercise at once."""
    vols = [options.vols(expiry, sign, strike, price) for price in (prices.bid, prices.ask, prices.mid)]
    bid_premium, ask_premium, mid_premium = (
        np.where(np.isnan(vol), np.nan, options.premium(expiry, sign, strike, vol)) for vol in vols
    )
    # A bid below the value of exercise has no vol. It becomes a bid that far below the European option's least value.
    exercise_value = kinds.intrinsic(sign, strike, options.spot[expiry])
    least_european = options.discount[expiry] * kinds.intrinsic(sign, strike, options.forward[expiry])
    bid_premium = np.where(np.isnan(bid_premium), np.maximum(exercise_value - least_european, 0), bid_premium)
    ask_premium = np.where(np.isnan(ask_premium), mid_premium, ask_premium)
    return QuoteValues(prices.roles, prices.bid - bid_premium, prices.ask - ask_premium, prices.mid - mid_premium)
