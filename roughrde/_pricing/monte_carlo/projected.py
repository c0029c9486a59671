"""The pricer of the projected scheme."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._arrays import Floats, Indices
from ..._engine import Plan, Solution
from ..._model import Description, Model, description_of
from ..._payoffs import Payoff
from ..._projected import MAX_STEPS, Sampling, choose_proposal, scheme_for
from ..._structure import NotGaussianError, gaussian_volatility
from .. import fixings
from ..contracts import Contracts
from ..pricer import Case, Choices
from ..underlying import is_martingale
from .base import MonteCarlo
from .estimates import FEWEST_PATHS_FOR_CONTROLS
from .ladder import Ladder
from .scenarios import Placed, Scenario
from .sizes import Sizes
from .surfaces import SurfaceMethod, runs_of_maturities, surface_values

# A path-dependent payoff may look at a short stretch, which should have several cells, and has no conditional formula.
_SIZES_FOR_PATH_PAYOFFS = Sizes(128, 2**16)
_STEPS_AT_EQUAL_COST = 200  # at which the product with the full matrix of weights costs as much as all the rest
_ORDER = 1.0  # with skew matching; measured on rough Bergomi for H from 0.06 up


@dataclass(frozen=True, eq=False)
class Projected(MonteCarlo):
    """For an underlying without drift whose volatility is a formula in Gaussian processes."""

    scheme: ClassVar[str] = "projected"
    most_steps: ClassVar[int] = MAX_STEPS
    safety: ClassVar[float] = 1.3
    # As measured for a heavy mixture of exponentials. A lower one shows only a coarsest grid that has turned round.
    slowest_order: ClassVar[float] = 0.7
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(64, 5 * 2**12),
        "tolerance": Sizes(64, 2**14),
        "fit": Sizes(64, 2**13),
        "cheap": Sizes(16, 2**11),
        "slopes": Sizes(16, 2**10),
    }

    @staticmethod
    def obstacle(
        models: Sequence[Model], payoff: Payoff | None, maturities: Sequence[float], choices: Choices
    ) -> str | None:
        """Why the scheme does not apply, as a clause; or None if it does."""
        if choices.samples is not None:
            return "it integrates out the paths within each cell, so it cannot follow given noise"
        if payoff is not None and payoff._needs_direct_paths:
            return f"this {type(payoff).__name__} needs the path within cells, or the model's other variables"
        if (choices.n_steps or 0) > MAX_STEPS and choices.purpose != "tolerance":
            return f"n_steps must be at most {MAX_STEPS:,} for it, got {choices.n_steps:,}"
        unit = 1 if payoff is None else fixings.steps_unit(payoff, maturities)
        if unit > 1 and (top := Ladder.near(unit, unit, narrow=choices.extrapolate).top) > MAX_STEPS:
            return f"it takes at most {MAX_STEPS:,} steps, and with these fixing dates its error needs {top:,}"
        try:
            for model in models:
                gaussian_volatility(description_of(model), choices.underlying, flows=True)
        except NotGaussianError as error:
            return str(error)
        if not all(is_martingale(description_of(model), choices.underlying) for model in models):
            return f"{choices.underlying} has a drift, or a term in a driver"
        return None

    @classmethod
    def _usual_sizes(cls, model: Description, payoff: Payoff | None, choices: Choices) -> Sizes:
        if choices.purpose == "price" and payoff is not None and not payoff._integrates_hidden_variance:
            return _SIZES_FOR_PATH_PAYOFFS
        n_steps, n_paths = cls.default_sizes[choices.purpose]
        volatility = gaussian_volatility(model, choices.underlying, flows=True)
        if volatility.drifts:
            n_steps += n_steps // 2  # the drift is stepped, which adds a bias of its own
        if choices.purpose != "tolerance" and not volatility.is_lognormal:
            n_paths *= 2  # the wings were measured to need them
        return Sizes(n_steps, n_paths)

    def _cheap_sizes(self, for_slopes: bool) -> Sizes:
        """The sizes of a calibration's first trials.

        Unless the volatility is lognormal, a coarser grid than this can lead a search astray at long maturities.
        """
        n_steps, n_paths = super()._cheap_sizes(for_slopes)
        volatility = gaussian_volatility(self.model, self.choices.underlying, flows=True)
        return Sizes(n_steps if volatility.is_lognormal else n_steps * 3 // 2, n_paths)

    def _cost_of_steps(self, n_steps: Floats) -> Floats:
        return n_steps * (1 + n_steps / _STEPS_AT_EQUAL_COST)

    @property
    def order(self) -> float:
        return _ORDER

    @property
    def has_controls(self) -> bool:
        return True

    @cached_property
    def _sampling(self) -> Sampling:
        conditional = not self.choices.plain and (self.payoff is None or self.payoff._integrates_hidden_variance)
        # The likelihood ratio's own noise is taken out as a control variate, which needs enough paths.
        weighted = conditional and self.payoff is None and self.n_paths >= FEWEST_PATHS_FOR_CONTROLS
        proposal = choose_proposal(self.model, self.choices.underlying) if weighted else None
        return Sampling(
            self.choices.key,
            self.n_steps,
            stratified=not self.choices.plain,
            conditional=conditional,
            proposal=proposal,
        )

    def solve(self, plan: Plan, scenario: Scenario, saved: Indices, stratified: bool) -> Solution:
        return self._solve_grids(plan, scenario.model, (scenario.maturity,), scenario.halvings, saved, stratified)

    def solve_all(self, plan: Plan, scenarios: Sequence[Scenario], stratified: bool) -> list[Placed]:
        """For calls and puts, the maturities of one model and grid size are laid end to end, and share their tables."""
        if self.payoff is not None or not self._joins_grids:
            return super().solve_all(plan, scenarios, stratified)
        families: dict[tuple[Description, int], list[int]] = defaultdict(list)
        for index, scenario in enumerate(scenarios):
            families[scenario.model, scenario.halvings].append(index)
        placed: dict[int, Placed] = {}
        for (model, halvings), members in families.items():
            n_steps = self.n_steps >> halvings
            by_maturity: dict[float, Placed] = {}
            for run in runs_of_maturities(sorted({scenarios[index].maturity for index in members}), n_steps):
                ends = n_steps * np.arange(1, len(run) + 1)
                solution = self._solve_grids(plan, model, run, halvings, ends, stratified)
                by_maturity |= {maturity: Placed(solution, grid, len(run)) for grid, maturity in enumerate(run)}
            placed |= {index: by_maturity[scenarios[index].maturity] for index in members}
        return [placed[index] for index in range(len(scenarios))]

    @property
    def _joins_grids(self) -> bool:
        """Whether several maturities can share their tables. Not if the law itself is solved on a grid."""
        return not gaussian_volatility(self.model, self.choices.underlying, flows=True).variables.needs_fine_grid

    def _solve_grids(
        self, plan: Plan, model: Description, ends: tuple[float, ...], halvings: int, saved: Indices, stratified: bool
    ) -> Solution:
        """One grid to each of the maturities `ends`, whose rows are numbered through in `saved`."""
        sampling = dataclasses.replace(self._sampling, halvings=halvings)
        if not stratified:
            sampling = dataclasses.replace(sampling, stratified=False, proposal=None)
        return scheme_for(model, self.choices.underlying, ends, self.n_steps >> halvings).add_to(plan, sampling, saved)

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        method = SurfaceMethod(self._sampling, self.n_paths, self.choices.underlying, self._joins_grids)
        return surface_values(method, contracts, cases, n_jobs)
