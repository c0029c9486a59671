"""The grid's share of a price's error, from the same paths on three coupled grids, called a ladder.

The price on a grid of m steps is modelled as P + C m**-order. The differences between the grids give C, and a check
of the order. See Kloeden and Platen, *Numerical Solution of Stochastic Differential Equations*, section 15.3.

Two things keep coarse grids near that model. Calls and puts are compared in implied vol, since a price in a wing is far
from linear in it. And where states revert at a rate k, the bias levels off once the step h passes 1 / k, so
log(1 + k h) takes the place of h.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats

LADDER_SHARE = 4  # one path in this many also runs on the coarser grids
_FEWEST_STEPS = 4  # on the coarsest grid: with fewer, one power of the step does not describe the error
_WIDE_FROM = 64  # steps from which the coarser grids have a quarter and an eighth of them, which costs less
WIDEST_RATIO = 8  # of the top grid's steps to the coarsest one's
SLOWEST_ORDER = 0.25  # the lowest order of convergence that differences between grids are believed to show
_ORDERS_TRIED = 16  # between that and the expected one, to interpolate the order that the differences show
_CLEAR = 3.0  # standard errors from which a difference between grids is more than noise
_NEAR_MARGIN = 2.0  # standard errors by which the nearer grid's estimate, the noisier one, must win to be used

# From weights on the grids, by their number of halvings, to that sum of prices and its standard error.
Combination = Callable[[Mapping[int, float]], tuple[Floats, Floats]]


class Scale(NamedTuple):
    """The scale on which grids are compared, such as implied vol. Both functions tend to 1 for a small change."""

    into: Callable[[Floats], Floats] = np.ones_like  # from a change of the prices, the factor that puts it on the scale
    back: Callable[[Floats], Floats] = np.ones_like  # from a change on the scale, the factor that makes it one of price


LINEAR = Scale()


class Ladder(NamedTuple):
    """Grids of `top` steps, and of that many halved `middle` and `middle + 1` times."""

    top: int
    middle: int
    stiffness: float = 0.0  # the fastest rate of reversion, times the maturity
    slowest: float = SLOWEST_ORDER  # the lowest order that the differences between grids are taken to show

    @property
    def halvings(self) -> tuple[int, int, int]:
        return 0, self.middle, self.middle + 1

    @classmethod
    def near(cls, n_steps: int, unit: int, narrow: bool) -> "Ladder":
        """The ladder whose top is `n_steps`, or else as near as it can be. Every grid is a multiple of `unit`.

        The coarser grids of a `narrow` one have a half and a quarter of the steps, however many those are.
        """
        if n_steps >= _WIDE_FROM and not n_steps % (WIDEST_RATIO * unit) and not narrow:
            return cls(n_steps, 2)
        coarsest = unit * max(n_steps // (4 * unit), math.ceil(_FEWEST_STEPS / unit))
        return cls(4 * coarsest, 1)

    def bias(
        self, combination: Combination, n_steps: int, order: float, safety: float, scale: Scale = LINEAR
    ) -> tuple[Floats, Floats]:
        """The bias of the price on `n_steps` steps, and the standard error of that estimate.

        With the bias b on the top grid, a grid whose step is r times as long differs from it by b (r**order - 1).
        Each of the two coarser grids gives an estimate, and the larger is taken, since one of them can vanish by
        chance where the bias changes sign along the strikes. The factor `safety` allows for terms of higher order.
        """
        _, middle, bottom = self.halvings
        near, near_stderr = combination({middle: 1.0, 0: -1.0})
        far, far_stderr = combination({bottom: 1.0, 0: -1.0})
        # At the expected order, far = expected * near. A shortfall from that shows slower convergence.
        expected = float(self._growth(bottom, order) / self._growth(middle, order))
        _, shortfall_stderr = combination({middle: expected, bottom: -1.0, 0: 1.0 - expected})

        near_factor, far_factor = scale.into(near), scale.into(far)
        near, near_stderr = near * near_factor, near_stderr * near_factor
        far, far_stderr = far * far_factor, far_stderr * far_factor
        shortfall, shortfall_stderr = expected * near - far, shortfall_stderr * near_factor

        slower = (np.abs(near) > _CLEAR * near_stderr) & (np.sign(near) * shortfall > _CLEAR * shortfall_stderr)
        orders = np.full(len(near), order)
        orders[slower] = self._measured_order(far[slower] / near[slower], order)
        # Differences of opposite signs show that the coarsest grid has turned round, and nothing about the order.
        orders[slower & (near * far < 0)] = max(order / 2, min(self.slowest, order))

        size = safety * (self._step(n_steps) / self._step(self.top)) ** orders
        from_near, from_far = size / self._growth(middle, orders), size / self._growth(bottom, orders)
        use_near = from_near * (np.abs(near) - _NEAR_MARGIN * near_stderr) > from_far * np.abs(far)
        bias = np.where(use_near, from_near * near, from_far * far)
        stderr = np.where(use_near, from_near * near_stderr, from_far * far_stderr) / safety
        return bias * scale.back(-bias), stderr

    def bias_after_extrapolation(self, combination: Combination, n_steps: int, order: float) -> tuple[Floats, Floats]:
        """As `bias`, for Richardson's value from `n_steps` and half as many.

        It is the change of that value over one halving, which bounds what is left if that falls at least like the
        step. Where the order is a half or less it is uncertain too, and what is left may fall no faster.
        """
        # With P(k) the price after k halvings, Richardson's value is R(k) = (1 + factor) P(k) - factor P(k + 1).
        factor = 1 / (2**order - 1)
        change, stderr = combination({0: -1 - factor, 1: 1 + 2 * factor, 2: -factor})  # R(1) - R(0)
        next_order = 1.0 if order > 0.5 else order
        scale = (self.top / n_steps) ** next_order / (2**next_order - 1)
        return scale * change, scale * stderr

    def _step(self, n_steps: float) -> float:
        """Up to a factor: the length of a step, as far as the bias grows with it."""
        return math.log1p(self.stiffness / n_steps) if self.stiffness else 1 / n_steps

    def _growth(self, halvings: int, order: float | Floats) -> Floats:
        """The difference between a coarser grid's price and the top's, in units of the top's bias."""
        return np.asarray((self._step(self.top / 2**halvings) / self._step(self.top)) ** order - 1)

    def _measured_order(self, ratios: Floats, assumed: float) -> Floats:
        """The order at which the two differences from the top grid would have these ratios."""
        orders = np.linspace(min(self.slowest, assumed), assumed, _ORDERS_TRIED)
        return np.interp(ratios, self._growth(self.middle + 1, orders) / self._growth(self.middle, orders), orders)


class BiasEstimator(NamedTuple):
    """A ladder, with all that it needs to know of the price whose bias it estimates."""

    ladder: Ladder
    n_steps: int
    order: float
    safety: float
    extrapolated: bool

    def with_stiffness(self, stiffness: float) -> "BiasEstimator":
        return self._replace(ladder=self.ladder._replace(stiffness=stiffness))

    def __call__(self, combination: Combination, scale: Scale = LINEAR) -> tuple[Floats, Floats]:
        """The bias, and the standard error of that estimate."""
        if self.extrapolated:
            return self.ladder.bias_after_extrapolation(combination, self.n_steps, self.order)
        return self.ladder.bias(combination, self.n_steps, self.order, self.safety, scale)
