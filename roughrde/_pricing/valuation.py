"""The options of one maturity: which scenarios they need, and what the sums over those make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats, Indices
from .._engine.failures import describe_failures
from .._market.kinds import out_of_the_money
from .._model import Model, check_model
from . import differences, estimates
from .contracts import Contracts
from .differences import Variant, Weights
from .estimates import Estimate
from .forward import check_forward
from .reduction import Claims, Sums
from .sampler import Sampler, Scenario
from .underlying import spot_of


@dataclass(frozen=True, eq=False)
class Slice:
    model: Model
    contracts: Contracts
    options: Indices
    sampler: Sampler

    @property
    def maturity(self) -> float:
        return float(self.contracts.maturity[self.options[0]])

    @property
    def by_parity(self) -> bool:
        """Whether each strike is simulated on its out-of-the-money side alone."""
        return self.contracts.payoff is None and self.sampler.martingale and not self.sampler.plain

    @cached_property
    def spot_bump(self) -> float:
        """Relative, and small against the underlying's spread at this maturity."""
        spot, payoff = spot_of(check_model(self.model), self.sampler.underlying), self.contracts.payoff
        spreads = self.sampler.spreads(self.scenario(Variant(self.model)))
        if payoff is None:
            return differences.spot_bump(*spreads)
        return differences.spot_bump(*spreads, payoff._room(spot), payoff._continuous_in_path)

    def forwards(self, model: Model) -> Floats:
        forwards, name = self.contracts.forward[self.options], self.sampler.underlying
        if model is self.model or not self.contracts.follows_spot:
            return forwards
        return forwards * (spot_of(check_model(model), name) / spot_of(check_model(self.model), name))

    def scenario(self, variant: Variant) -> Scenario:
        """Without parity, the far side of each strike follows the side asked for, to tell if it was reached."""
        strikes, forwards = self.contracts.strike[self.options], self.forwards(variant.model)
        far = out_of_the_money(strikes, self.contracts.forward[self.options])
        claims = Claims(strikes, forwards, self.contracts.payoff or far)
        if not self.contracts.payoff and not self.by_parity:
            claims = Claims(
                np.tile(strikes, 2), np.tile(forwards, 2), np.append(self.contracts.sign[self.options], far)
            )
        return Scenario(check_model(variant.model), self.maturity, claims, variant.spot_factor, variant.coarse)


class Valuation:
    """Undiscounted values. Choices that depend on the sample are made once, from the unbumped scenario."""

    def __init__(self, part: Slice, sums: Mapping[Variant, Sums]) -> None:
        self._part, self._sums, sampler = part, sums, part.sampler
        _check_failures(sums.values(), part.maturity)
        self._base = sums[Variant(part.model)]
        count, n_paths = len(part.options), sampler.n_paths
        self.reached = self._base.payoffs[-count:].any(axis=1)
        self.forward = check_forward(self._base, n_paths)
        self.misses_forward = sampler.martingale and self.forward.missed
        self._controlled = np.full(count, sampler.has_controls(check_model(part.model)) and not self.misses_forward)
        self._usable = estimates.usable_controls(self._base, n_paths)
        if self._controlled.any():
            # A regression on a payoff that few groups have can take it below zero.
            never_negative = self._base.payoffs.min(axis=1) >= 0
            self._controlled &= ~never_negative | (estimates.controlled(self._base, n_paths, self._usable).value > 0)

    def _estimate(self, variant: Variant) -> Estimate:
        part, sums, n_paths = self._part, self._sums[variant], self._part.sampler.n_paths
        estimate = estimates.mean(sums.payoffs[: len(part.options)], n_paths)
        if self._controlled.any():
            for mine, better in zip(estimate, estimates.controlled(sums, n_paths, self._usable), strict=True):
                mine[self._controlled] = better[self._controlled]
        if (payoff := part.contracts.payoff) and not payoff._continuous_in_path:
            return estimate._replace(rounding=np.maximum(estimate.rounding, estimates.tie_error(sums, n_paths)))
        if not part.by_parity:
            return estimate
        strikes, signs = part.contracts.strike[part.options], part.contracts.sign[part.options]
        other_side = signs != out_of_the_money(strikes, part.contracts.forward[part.options])
        parity = other_side * signs * (part.forwards(variant.model) * variant.spot_factor - strikes)
        rounding = estimate.rounding + 4e-16 * strikes * other_side
        return estimate._replace(value=estimate.value + parity, rounding=rounding)

    def __call__(self, weights: Weights) -> tuple[Floats, Floats]:
        """A weighted sum of variants, and its standard error."""
        sampler = self._part.sampler
        estimate = estimates.combine(list(weights.values()), [self._estimate(variant) for variant in weights])
        if sampler.plain and weights == {Variant(self._part.model): 1.0}:
            error = estimates.sample_error(self._base, sampler.n_paths)[: len(estimate.value)]
            return estimate.value, np.maximum(error, estimate.rounding)
        return estimate.value, estimate.stderr(widened=not sampler.plain)


def _check_failures(all_sums: Iterable[Sums], maturity: float) -> None:
    for sums in all_sums:
        if sums.failures[1:].any():
            raise RuntimeError(
                f"At maturity {maturity:g}, {describe_failures(sums.failures)} The mean of the others would be "
                "biased, so there is no price. simulate shows which paths fail, and when."
            )
        if not np.isfinite(sums.payoffs).all():
            raise RuntimeError(
                f"At maturity {maturity:g}, the underlying overflowed on some paths, so there is no price. "
                "Check the parameters. simulate shows which paths explode, and when."
            )
