"""From the sums over paths to the options' values, for several maturities at once.

With few paths, NumPy's cost for each operation is most of the work. So maturities that have as many options and
variants are stacked, and every array here is (slice, variant, option, ...). No slice's result depends on the others.
"""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._engine import describe_failures
from ..._market import out_of_the_money
from ..._model import description_of
from ..differences import Variant, Weights
from ..quantities import Slice
from . import estimates, tails
from .estimates import Estimate
from .forward import check_forwards
from .reduction import Claims, Sums
from .scenarios import Scenario

_PARITY_ROUNDING = 4e-16  # of the strike: two roundings, of forward - strike and of adding it

SumsByVariant = Mapping[Variant, Sums]


class Estimator(NamedTuple):
    """The kinds of variance reduction that a pricer may use."""

    plain: bool  # none: independent paths, and their mean payoff
    martingale: bool  # whether the underlying has no drift, so that put-call parity holds
    controls: bool  # whether the control variates have known means

    def uses_parity(self, part: Slice) -> bool:
        """Whether each strike is simulated on its out-of-the-money side alone."""
        return part.contracts.payoff is None and self.martingale and not self.plain


def scenario_of(part: Slice, variant: Variant, estimator: Estimator) -> Scenario:
    """What to simulate for the slice's options under one variant of the model."""
    contracts, strikes, forwards = part.contracts, part.strikes, part.forwards(variant)
    assets = contracts.assets
    needs_market = contracts.payoff or assets.payouts or assets.basket or part.escrow or variant.spot_factor != 1
    market = part.market(variant) if needs_market else None
    if contracts.payoff or estimator.uses_parity(part):
        claims = Claims(strikes, forwards, contracts.payoff or part.out_of_the_money, market)
    else:
        # Also price the out-of-the-money options, to detect strikes that few paths reached.
        signs = np.append(contracts.sign[part.options], part.out_of_the_money)
        claims = Claims(np.tile(strikes, 2), np.tile(forwards, 2), signs, market)
    model = description_of(variant.model)
    return Scenario(model, part.maturity, claims, part.initial_factor(variant), variant.halvings)


class Valuation:
    """Undiscounted values, as flat arrays in the order of `options`.

    Each slice's sums must have the unbumped model first. Choices that depend on the sample, such as which control
    variates to use, are made once from that, so that differences between variants do not see a change of estimator.
    """

    def __init__(self, parts: Sequence[Slice], estimator: Estimator, sums: Sequence[SumsByVariant]) -> None:
        self._parts, self._estimator, self._contracts = parts, estimator, parts[0].contracts
        self._options = np.array([part.options for part in parts])
        self.options = self._options.ravel()
        count, stacked = self._options.shape[1], _stacked(sums)
        *arrays, n_paths = stacked
        self._base = base = Sums._make(
            (*(np.asarray(array)[:, 0] for array in arrays), n_paths)
        )  # of the first variant
        # The last claims are the out-of-the-money options, whatever the first are.
        effective_paths = tails.effective_paths(base)
        self._effective_paths = effective_paths[:, :count].ravel()
        self.resolved = tails.resolved(effective_paths[:, -count:], base.n_paths).ravel()
        self.missed_forwards = check_forwards(base, [part.maturity for part in parts]) if estimator.martingale else {}
        self._usable_controls = None
        if estimator.controls and base.n_paths >= estimates.FEWEST_PATHS_FOR_CONTROLS:
            self._usable_controls = estimates.usable_controls(base)
        plain, regressed = self._both_estimates(stacked)
        # A regression on a payoff that few groups have can take it below zero.
        takes_both_signs = base.payoffs[:, :count].min(axis=-1) < 0
        self._controlled = (takes_both_signs | (regressed.value[:, 0] > 0))[:, None]
        self._controlled[list(self.missed_forwards)] = False
        self._set_estimates(sums, stacked, estimates.either(self._controlled, regressed, plain))

    def on(self, sums: Sequence[SumsByVariant]) -> "Valuation":
        """The same estimator, on other sums."""
        other, stacked = copy.copy(self), _stacked(sums)
        plain, regressed = self._both_estimates(stacked)
        other._set_estimates(sums, stacked, estimates.either(self._controlled, regressed, plain))
        return other

    @property
    def values(self) -> Floats:
        """Under the unbumped model."""
        return self._estimates.value[:, 0].ravel()

    def quantities(self, by_slice: Sequence[Mapping[Any, Weights]]) -> dict[Any, tuple[Floats, Floats]]:
        """The values and standard errors of each quantity, from its weights in each slice. One of them is "price"."""
        found = {name: self([each[name] for each in by_slice]) for name in by_slice[0]}
        values, stderr = found["price"]
        if self._estimator.plain and len(by_slice[0]["price"]) == 1:
            # Independent paths give a steadier standard error than their groups do.
            stderr = estimates.sample_error(self._base)[:, : self._options.shape[1]]
            stderr = np.maximum(stderr, self._estimates.rounding[:, 0]).ravel()
        return found | {"price": (values, self._widened(stderr))}

    def __call__(self, weights: Sequence[Weights]) -> tuple[Floats, Floats]:
        """For each slice, a weighted sum of its variants; and the standard errors."""
        matrix = np.zeros(self._estimates.value.shape[:2])
        for row, places, own in zip(matrix, self._places, weights, strict=True):
            for variant, weight in own.items():
                row[places[variant]] = weight
        estimate = self._estimates.weighted_sum(matrix)
        return estimate.value.ravel(), estimate.stderr(widened=not self._estimator.plain).ravel()

    def _widened(self, stderr: Floats) -> Floats:
        """The price's standard error, with room for the tail that the sample has not seen."""
        contracts = self._contracts
        strikes, forwards = contracts.strike[self._options], contracts.forward[self._options]
        tail_payoffs = np.minimum(strikes, forwards)
        if contracts.payoff:
            for index, part in enumerate(self._parts):
                tail_payoffs[index] = contracts.payoff._tail_payoff(strikes[index], forwards[index], part.maturity)
        return tails.widened(stderr, self._effective_paths, self._base.n_paths, tail_payoffs.ravel())

    def _both_estimates(self, stacked: Sums) -> tuple[Estimate, Estimate]:
        """The mean payoffs without and with control variates."""
        payoffs = stacked.payoffs[:, :, : self._options.shape[1]]
        plain = estimates.mean(payoffs, stacked.n_paths)
        if self._usable_controls is None:
            return plain, plain
        # A control of zero takes no part in the regression.
        controls = np.where(self._usable_controls[:, None, :, None], stacked.controls, 0.0)
        return plain, estimates.regressed(plain, payoffs, controls, stacked.n_paths)

    def _set_estimates(self, sums: Sequence[SumsByVariant], stacked: Sums, estimate: Estimate) -> None:
        """From the simulated claims to the options asked for, by put-call parity where their sides differ."""
        self._places = [{variant: place for place, variant in enumerate(each)} for each in sums]
        contracts = self._contracts
        if contracts.payoff and not contracts.payoff._continuous_in_path:
            estimate = estimate._replace(rounding=np.maximum(estimate.rounding, estimates.tie_error(stacked)))
        elif self._estimator.uses_parity(self._parts[0]):
            at = self._options[:, None]
            strikes, signs = contracts.strike[at], contracts.sign[at]
            in_the_money = signs != out_of_the_money(strikes, contracts.forward[at])
            pairs = zip(self._parts, sums, strict=True)
            forwards = np.array([[part.forwards(variant) for variant in each] for part, each in pairs])
            estimate = estimate._replace(
                value=estimate.value + in_the_money * signs * (forwards - strikes),
                rounding=estimate.rounding + _PARITY_ROUNDING * strikes * in_the_money,
            )
        self._estimates = estimate


def _stacked(sums: Sequence[SumsByVariant]) -> Sums:
    """The sums as arrays with the leading axes (slice, variant). All must be over the same paths."""
    scenarios = [each for by_variant in sums for each in by_variant.values()]
    *fields, n_paths = zip(*scenarios, strict=True)
    leading = len(sums), len(sums[0])
    arrays = [array.reshape(*leading, *array.shape[1:]) for array in map(np.array, fields)]
    return Sums._make((*arrays, n_paths[0]))


def check_failures(all_sums: Iterable[Sums], maturity: float) -> None:
    """Raise RuntimeError if a path failed in any of them."""
    for sums in all_sums:
        if not sums.is_finite:
            raise no_price_error(f"At maturity {maturity:g},", sums.failures)


def no_price_error(where: str, failures: Indices) -> RuntimeError:
    """The error for paths that are not finite. `failures` counts the paths by status, and `where` opens the message."""
    if failures[1:].any():
        return RuntimeError(
            f"{where} {describe_failures(failures)} The mean of the others would be biased, so there is no price. "
            "simulate shows which paths fail, and when."
        )
    return RuntimeError(
        f"{where} the underlying overflowed on some paths, so there is no price. Check the parameters. simulate shows "
        "which paths explode, and when."
    )
