"""From the sums of the cash flows of one maturity to prices, Greeks and errors.

The European option is a control variate: with Y and E the two options' cash flows on a path, and `european` the price
from the best pricer for that option, the estimate is

    mean(Y - beta E) + beta european,    beta = Cov(Y, E) / Var(E).
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Flags, Floats
from ..differences import Variant, Weights
from ..monte_carlo import estimates
from .cash_flows import CHANGE, EUROPEAN, UNEXTRAPOLATED, VALUE, CashFlowTotals

# Stencils of second order, by the number of bumps away from the money. Gamma jumps to zero at the exercise boundary, so
# where that lies within one bump, the stencil is one-sided.
_CENTRAL = {"delta": {-1: -0.5, 1: 0.5}, "gamma": {-1: 1.0, 0: -2.0, 1: 1.0}}
_ONE_SIDED = {"delta": {0: -1.5, 1: 2.0, 2: -0.5}, "gamma": {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}}
_ORDERS = {"delta": 1, "gamma": 2}
_SIGNIFICANT = 2.0  # standard errors by which holding must beat the intrinsic value, where waiting a date does not
_CONSTANT = 1e-12  # a cash flow whose variance is below this share of its squared mean is constant but for rounding
_LEFT_BY_EXTRAPOLATION = 0.5  # of the last change: what is left is taken to fall like the dates to the power 3/2


class Stencils(NamedTuple):
    """For one Greek. There is a one-sided stencil only if the option may be exercised at any time."""

    central: Weights
    one_sided: Weights


def greek_stencils(name: str, base: Variant, spot: float, bump: float, any_time: bool) -> Stencils:
    """The finite-difference weights for delta or gamma. `bump` is relative, and points away from the money."""

    def weights(stencil: Mapping[int, float]) -> Weights:
        scale = (spot * bump) ** _ORDERS[name]
        return {base._replace(spot_factor=1 + k * bump): weight / scale for k, weight in stencil.items()}

    return Stencils(weights(_CENTRAL[name]), weights(_ONE_SIDED[name]) if any_time else {})


class ExerciseValuation:
    """Estimates of prices and derivatives, each an array (2, strike) of discounted values and standard errors.

    `european` holds such an array for each quantity. Without it the estimator is plain, and has no control.
    """

    def __init__(
        self, totals: Mapping[Variant, CashFlowTotals], base: Variant, european: Mapping[Any, Floats] | None
    ) -> None:
        self._totals, self.base, self._european = totals, base, european
        own = totals[base]
        means = own.flows.sum(axis=2) / own.n_paths
        covariance, variance = own.products / own.n_paths - means[[VALUE, EUROPEAN]] * means[EUROPEAN]
        varies = (variance > _CONSTANT * means[EUROPEAN] ** 2) & (own.stopped > 0)
        # Without a regression, beta is 1 if some paths are held to maturity, and 0 if all are exercised.
        slope = np.where(varies, covariance / np.where(varies, variance, 1.0), own.stopped < own.n_paths)
        self.beta = slope.clip(0.0, 1.0) * (european is not None)

    def sampled(
        self,
        weights: Weights,
        flow: int,
        control: Floats | float,
        totals: Mapping[Variant, CashFlowTotals] | None = None,
    ) -> Floats:
        """The weighted sum over variants of one kind of flow, less `control` times the European one."""
        parts = [(totals or self._totals)[variant] for variant in weights]
        factor = np.reshape(control, (-1, 1))
        means = [estimates.mean(part.flows[flow] - factor * part.flows[EUROPEAN], part.n_paths) for part in parts]
        estimate = estimates.combine(list(weights.values()), means)
        return np.array([estimate.value, estimate.stderr(widened=self._european is not None)])

    def quantity(self, name: Any, weights: Weights, flow: int = VALUE) -> Floats:
        """The price or a derivative of the option if it is not exercised today, with the control variate applied."""
        own = self.sampled(weights, flow, self.beta)
        return own if self._european is None else added(own, self.beta, self._european[name])

    def premium(self) -> Floats:
        """The value of early exercise: the option's price less the European one's."""
        if self._european is None:
            return self.sampled({self.base: 1.0}, VALUE, 1.0)
        return added(self.sampled({self.base: 1.0}, VALUE, self.beta), self.beta - 1, self._european["price"])

    def european(self) -> Floats:
        return self.sampled({self.base: 1.0}, EUROPEAN, 0.0) if self._european is None else self._european["price"]

    def correction(self) -> Floats:
        """(strike,): what the extrapolation in the number of dates adds to the price."""
        value, unextrapolated = (self.sampled({self.base: 1.0}, flow, 0.0)[0] for flow in (VALUE, UNEXTRAPOLATED))
        return value - unextrapolated

    def extrapolation_bias(self) -> Floats:
        """What the extrapolation in the number of dates leaves, from how its value changes with half the dates."""
        change, stderr = _LEFT_BY_EXTRAPOLATION * self.sampled({self.base: 1.0}, CHANGE, 0.0)
        return np.array([-change, stderr])

    def exercised_today(self, variant: Variant, intrinsic: Floats) -> Flags:
        """Whether holding is worth no more than the `intrinsic` value, at a variant's spot.

        In the exercise region the extrapolated value equals the intrinsic one, so that noise alone would decide. There,
        waiting for the next date must be seen to lose.
        """
        (value, stderr), (waiting, _) = (
            self.quantity("price", {variant: 1.0}, flow) for flow in (VALUE, UNEXTRAPOLATED)
        )
        european = self.european()[0]
        if variant != self.base:
            # The control's known value is that at today's spot, so the bump's effect on it is taken from the paths.
            shift = self.sampled({variant: 1.0, self.base: -1.0}, EUROPEAN, 0.0)[0]
            value, waiting, european = value + self.beta * shift, waiting + self.beta * shift, european + shift
        too_close_to_tell = (waiting < intrinsic) & (value - intrinsic < _SIGNIFICANT * stderr)
        return (intrinsic > 0) & (intrinsic >= european) & ((value <= intrinsic) | too_close_to_tell)


def added(first: Floats, weight: Floats | float, second: Floats) -> Floats:
    """first + weight * second, for independent estimates with their standard errors."""
    return np.array([first[0] + weight * second[0], np.hypot(first[1], weight * second[1])])
