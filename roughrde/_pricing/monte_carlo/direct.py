"""Pricers that solve the model's own equation along sampled noise: the direct scheme, and the paper's two."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Floats, Indices
from ..._engine import GivenNoise, Normals, Plan, RandomNoise, Solution, fastest_rate, solve
from ..._schemes import HIDDEN_VARIANCE, LOG_GROWTH, QUADRATIC_VARIATION, Request
from .. import convergence, fixings
from ..arguments import PRICE_ALONE
from ..noises import coarsened, streams_of
from ..pricer import Job, Prices
from ..underlying import hidden_motions
from .base import MonteCarlo
from .ladder import WIDEST_RATIO, Ladder
from .scenarios import Scenario
from .sizes import Sizes


@dataclass(frozen=True, eq=False)
class Direct(MonteCarlo):
    """The direct scheme, which applies to every model and payoff."""

    scheme: ClassVar[str] = "direct"
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(256, 2**16),
        "tolerance": Sizes(64, 2**13),
        "fit": Sizes(256, 2**15),
        "cheap": Sizes(64, 2**12),
        "slopes": Sizes(64, 2**12),
    }

    @property
    def order(self) -> float:
        return convergence.direct_order(self.model)

    @property
    def _keeps_martingales(self) -> bool:
        """The lead-lag and mollifier schemes do so only in the limit."""
        return self.choices.method.scheme == "direct"

    @property
    def has_controls(self) -> bool:
        """Only a state is an exact martingale on the grid. A definition is one only in the limit."""
        return self._keeps_martingales and self.martingale and self.choices.underlying in self.model.system.fields

    @cached_property
    def _request(self) -> Request:
        """The outputs that the payoff and the estimator need, and the Brownian motions to integrate out."""
        name, payoff, system = self.choices.underlying, self.payoff, self.model.system
        reduces_variance = self._keeps_martingales and not self.choices.plain
        logarithm = name in system.relative  # whether the scheme solves for the underlying's logarithm
        uses_black_formula = reduces_variance and (payoff is None or payoff._integrates_hidden_variance)
        hidden = hidden_motions(system, name) if uses_black_formula else ()
        # The quadratic variation enters the control variates, and the Brownian bridge of a barrier or a lookback.
        variation_for_controls = reduces_variance and logarithm and self.martingale
        outputs = [LOG_GROWTH if logarithm else name, *(payoff._outputs if payoff else ()), *self.choices.assets]
        if hidden:
            outputs.append(HIDDEN_VARIANCE)
        if variation_for_controls or (payoff is not None and payoff._needs_variation):
            outputs.append(QUADRATIC_VARIATION)
        return Request(tuple(dict.fromkeys(outputs)), name, hidden)

    def times(self, scenario: Scenario) -> Floats:
        if (samples := self.choices.samples) is None:
            return super().times(scenario)
        (last,) = fixings.rows_of(np.array([scenario.maturity]), samples.times, "maturity")
        return samples.times[: last + 1]

    def solve(self, plan: Plan, scenario: Scenario, saved: Indices, stratified: bool) -> Solution:
        initial = scenario.claims.market.initial if scenario.claims.market else None
        noise = self._noise(plan, scenario, stratified)
        return solve(scenario.model, noise, self.choices.method, self._request, saved, initial)

    def _noise(self, plan: Plan, scenario: Scenario, stratified: bool) -> RandomNoise | GivenNoise:
        model, hidden = scenario.model, self._request.hidden
        if self.choices.samples is not None:
            return GivenNoise(plan, self.choices.samples, len(self.times(scenario)) - 1)
        with_sobol_points = streams_of(model, leave_out=hidden) if stratified else ()
        fine = Normals(plan, self.n_steps, self.choices.key, with_sobol_points)
        normals = coarsened(fine, model, scenario.maturity, scenario.halvings)
        return RandomNoise(model, scenario.maturity, normals, hidden)

    def _ladder(self, longest: float) -> Ladder | None:
        if self.choices.samples is not None:
            return None
        # A cell that outlasts a kernel's memory loses that factor's feedback, which says nothing of finer grids.
        decay = max((driver._shape(self.model.params).decay for driver in self.model.drivers.values()), default=0.0)
        outlasts_memory = decay * longest * WIDEST_RATIO > self.n_steps
        return Ladder.near(self.n_steps, self.unit, narrow=self.choices.extrapolate or outlasts_memory)

    def _reversion(self, maturity: float) -> float:
        return fastest_rate(self.model, self._request, maturity)

    def advice(self, excess: float) -> str:
        return f"{super().advice(excess)} {convergence.advice_on_roots(self.model)}".rstrip()


@dataclass(frozen=True, eq=False)
class Interpolated(Direct):
    """The paper's lead-lag and mollifier schemes.

    Their bias falls like the step to the power 2H, too slowly for coarser grids to measure it. So it is measured
    against the direct scheme, whose own bias is added.
    """

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"scheme": self.choices.method.scheme}

    @property
    def order(self) -> float:
        return min([1.0, *(2 * self.model.hurst_of(name) for name in self.model.drivers)])

    def _ladder(self, longest: float) -> None:
        return None

    def price(self, job: Job) -> Prices:
        prices = super().price(job)
        if self.choices.samples is not None:
            return prices
        method = dataclasses.replace(self.choices.method, scheme="direct", lag=1.0, width=None)
        choices = dataclasses.replace(self.choices, method=method, plain=False)
        direct = Direct(self.model, self.payoff, choices, self.n_steps, self.n_paths, self.unit, self.martingale)
        try:
            reference = direct.price(job._replace(wanted=PRICE_ALONE))
        except RuntimeError:  # its paths fail, so nothing is known of the bias
            return prices
        (own, _), (theirs, their_stderr) = prices.quantities["price"], reference.quantities["price"]
        # The measured gap includes this price's own noise, which `Prices.error` counts once more: a cautious bound.
        bias = np.abs(own - theirs) + np.abs(reference.bias)
        stderr, work = np.hypot(their_stderr, reference.bias_stderr), prices.work + reference.work
        return dataclasses.replace(prices, bias=bias, bias_stderr=stderr, work=work)

    def advice(self, excess: float) -> str:
        return f"The {self.choices.method.scheme} scheme converges slowly: leave scheme out."

    @property
    def _cause_of_missed_forward(self) -> str:
        return f"The {self.choices.method.scheme} scheme loses variance within cells; scheme='direct' does not"
