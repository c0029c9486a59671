"""What the Monte Carlo pricers share: scenarios, estimators, the grid's error, and the choice of sizes.

A job's options fall into slices, one for each maturity. Each thing to report of a slice is a weighted sum over variants
of the model, and each pair of a slice and a variant is one scenario. The ladder, which is the same model on two coarser
grids, adds scenarios that run on a share of the paths. All scenarios use the same random numbers.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ... import _checks
from ..._arrays import Floats, Indices
from ..._engine import MAX_STEPS, Plan, Recipe, Solution
from ..._market import kinds
from ..._model import Description, Model, description_of
from ..._payoffs import Payoff
from .. import convergence, differences, fixings
from ..confidence import error_bound
from ..contracts import Contracts
from ..differences import Variant
from ..pricer import Case, Choices, Job, Prices
from ..quantities import Slice, quantities_of
from ..underlying import describe_drift, is_martingale, spot_of
from . import estimates
from .kept_plans import MOST_KEPT_STEPS, grids_of, kept_plan, with_key, without_key
from .ladder import LADDER_SHARE, SLOWEST_ORDER, WIDEST_RATIO, BiasEstimator, Ladder
from .pilot import pilot_deviations
from .reduction import Claims, Reduction, Sums
from .scenarios import Placed, Run, Scenario, execute
from .sized import SizedPricer
from .sizes import MOST_GROWTH_WITH_REUSE, Sizes, advised_steps, next_sizes
from .stacks import SimulatedSums, prices_from
from .valuation import Estimator, SumsByVariant, check_failures, scenario_of

_FEWEST_LADDER_PATHS = 4096  # with fewer, the estimate of the bias is mostly noise
_MOST_BIAS = 0.8  # of a tolerance: if the estimate of the bias takes more, further paths alone will hardly meet it


@dataclass(frozen=True, eq=False)
class MonteCarlo(SizedPricer):
    """A `Pricer` by simulation. A subclass supplies `solve`, `order`, `has_controls` and its default sizes."""

    model: Description  # the one it was chosen for
    payoff: Payoff | None
    choices: Choices
    n_steps: int
    n_paths: int
    unit: int  # every grid must have a multiple of this many steps, to hold the fixing dates; 0 if none can
    martingale: bool  # whether the underlying has no drift under any of the models
    earlier: SimulatedSums | None = None  # of the same job and grid on fewer paths, to add to

    most_steps: ClassVar[int] = MAX_STEPS
    # The factor on an estimated bias. The coarser grids often converge more slowly than `order` says.
    safety: ClassVar[float] = 1.6
    slowest_order: ClassVar[float] = SLOWEST_ORDER

    @classmethod
    def build(
        cls, models: Sequence[Model], payoff: Payoff | None, maturities: Sequence[float], choices: Choices
    ) -> Self:
        """The pricer at the caller's sizes, or else at the usual ones, on a grid that has the fixing dates."""
        model = description_of(models[0])
        unit = 1 if payoff is None else fixings.steps_unit(payoff, maturities)
        usual = cls._usual_sizes(model, payoff, choices)
        multiple = max(unit, 1) * (2 if choices.extrapolate else 1)
        rounded_up = math.ceil(usual.n_steps / multiple) * multiple
        n_steps, n_paths = choices.n_steps or rounded_up, choices.n_paths or usual.n_paths
        if choices.purpose == "tolerance":  # the caller's sizes are caps, and the first try is small
            rounded_down = n_steps // multiple * multiple or n_steps
            n_steps = min(rounded_down, rounded_up)
            n_paths = min(n_paths, usual.n_paths)
        if payoff is not None:
            fixings.check_fixings(payoff, maturities, None if choices.samples else n_steps, choices.extrapolate)
        martingale = all(is_martingale(description_of(each), choices.underlying) for each in models)
        return cls(model, payoff, choices, n_steps, n_paths, unit, martingale)

    @classmethod
    def _usual_sizes(cls, model: Description, payoff: Payoff | None, choices: Choices) -> Sizes:
        return cls.default_sizes[choices.purpose]

    def solve(self, plan: Plan, scenario: Scenario, saved: Indices, stratified: bool) -> Solution:
        """Add the stages that report the underlying at the `saved` rows of the scenario's grid.

        A grid that is halved must merge the finest grid's normals, so that it follows the same paths. If the scenario
        has a market, the paths must start from `scenario.claims.market.initial`, which holds the spot after any bump.
        """
        raise NotImplementedError

    def solve_all(self, plan: Plan, scenarios: Sequence[Scenario], stratified: bool) -> list[Placed]:
        """`solve` each scenario. A subclass may let several of them share a solution."""
        return [Placed(self.solve(plan, each, self._rows_to_save(each)[0], stratified)) for each in scenarios]

    @property
    def order(self) -> float:
        """The power of the step with which the bias is expected to fall."""
        raise NotImplementedError

    @property
    def has_controls(self) -> bool:
        """Whether the control variates, of the underlying and its logarithm, have known means on the grid."""
        raise NotImplementedError

    def times(self, scenario: Scenario) -> Floats:
        """The times of the scenario's grid, from 0 to its maturity."""
        return np.linspace(0.0, scenario.maturity, (self.n_steps >> scenario.halvings) + 1)

    @property
    def estimator(self) -> Estimator:
        return Estimator(self.choices.plain, self.martingale, self.has_controls and not self.choices.plain)

    def refined(self, prices: Prices, allowed: Floats) -> Self | None:
        caps = self.choices.n_steps, self.choices.n_paths
        if np.isinf(prices.bias).any():  # paths fail on the coarser grids, which only more steps can mend
            if 2 * self.n_steps > min(self.choices.n_steps or self.most_steps, self.most_steps):
                return None
            return dataclasses.replace(self, n_steps=2 * self.n_steps, earlier=None)
        # What extrapolation leaves is taken to fall faster by half a power of the step, but no faster than the step.
        order = min(self.order + 0.5, 1.0) if self.choices.extrapolate else self.order
        current, ladder_unit = Sizes(self.n_steps, self.n_paths), WIDEST_RATIO * max(self.unit, 1)
        sizes = next_sizes(current, prices, allowed, order, self.most_steps, caps, self._cost_of_steps, ladder_unit)
        if sizes is None:
            return None
        earlier = prices.draft if self._can_add_paths(sizes, prices, allowed) else None
        return dataclasses.replace(self, n_steps=sizes.n_steps, n_paths=sizes.n_paths, earlier=earlier)

    def _can_add_paths(self, sizes: Sizes, prices: Prices, allowed: Floats) -> bool:
        """Whether the next round can add its paths to those so far, and keep their estimate of the bias.

        After many more paths, or if adding some has already failed on account of the bias, that is measured afresh.
        """
        if sizes.n_steps != self.n_steps or self.choices.extrapolate:
            return False
        if sizes.n_paths > MOST_GROWTH_WITH_REUSE * self.n_paths:
            return False
        return self.earlier is None or not np.any(error_bound(prices.bias, prices.bias_stderr) > _MOST_BIAS * allowed)

    def _cost_of_steps(self, n_steps: Floats) -> Floats:
        """The work of one path with this many steps, up to a constant factor."""
        return n_steps

    def advice(self, excess: float) -> str:
        can_extrapolate = not self.choices.extrapolate and self.choices.purpose != "fit"
        extrapolation = ", or extrapolate=True" if can_extrapolate else ""
        return f"Pass n_steps={advised_steps(self.n_steps, excess, self.order, self.most_steps)}{extrapolation}."

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        strike, forward = contracts.strike, contracts.forward
        signs = kinds.out_of_the_money(strike, forward) if self.martingale else contracts.sign
        intrinsic = kinds.intrinsic(signs, strike, forward)
        scenarios = []
        for model, at in cases:
            claims = Claims(strike[at], forward[at], signs[at])
            scenarios.append(Scenario(description_of(model), float(contracts.maturity[at[0]]), claims))
        run = Run(self._prepare, scenarios, range(self.n_paths))
        (sums,), _ = execute([run], self.n_groups, samples=None, n_jobs=n_jobs, progress=False)
        payoffs, counts = np.vstack([each.payoffs for each in sums]), [len(case.options) for case in cases]
        controls = np.array([each.controls for each in sums]) if self.estimator.controls else None
        values = estimates.trial_values(payoffs, controls, counts, self.n_paths)
        by_case = np.split(values, np.cumsum(counts))
        return [each - intrinsic[case.options] for each, case in zip(by_case, cases, strict=False)]

    def price(self, job: Job) -> Prices:
        underlying = self.choices.underlying
        parts = [Slice(job.model, underlying, job.contracts, at) for at in job.contracts.slices()]
        quantities = [quantities_of(part, job.wanted, self._spot_bump) for part in parts]
        if job.wanted.extrapolate:
            quantities = [differences.extrapolated(each, self.order) for each in quantities]
        needed = [differences.variants_in(each.values()) for each in quantities]

        ladder = self._ladder(float(job.contracts.maturity.max()))
        if self.earlier is None:
            sums = self._simulate(job, parts, needed, ladder)
        else:
            sums = self._add_paths(job, parts, needed, self.earlier)
        for part, by_variant in zip(parts, sums.whole, strict=True):
            check_failures(by_variant.values(), part.maturity)

        uses_stiffness = ladder is not None and not self.choices.extrapolate
        stiffnesses = [self._reversion(part.maturity) * part.maturity if uses_stiffness else 0.0 for part in parts]
        bias_estimator = None if ladder is None else self._bias_estimator(ladder)
        prices, miss = prices_from(sums, parts, quantities, self.estimator, bias_estimator, stiffnesses)
        if miss is not None:
            prices.warnings.insert(0, miss.describe(underlying, self.n_groups, self._cause_of_missed_forward))
        if not is_martingale(description_of(job.model), underlying):
            prices.warnings.insert(0, describe_drift(underlying))
        return prices

    def _ladder(self, longest: float) -> Ladder | None:
        """For maturities up to `longest`. None where the grid's error cannot be estimated."""
        return Ladder.near(self.n_steps, self.unit, narrow=self.choices.extrapolate)

    def _bias_estimator(self, ladder: Ladder) -> BiasEstimator:
        safety = self.safety * convergence.margin(self.model)
        ladder = ladder._replace(slowest=self.slowest_order)
        return BiasEstimator(ladder, self.n_steps, self.order, safety, self.choices.extrapolate)

    def _reversion(self, maturity: float) -> float:
        """The rate at which the states forget their past, if the scheme's bias levels off on longer steps; else 0."""
        return 0.0

    def _simulate(
        self, job: Job, parts: list[Slice], needed: list[list[Variant]], ladder: Ladder | None
    ) -> SimulatedSums:
        """Simulate the price's grid and the ladder's. `needed` lists the variants that each slice's quantities use.

        The ladder runs on the first paths. If its finest grid is the price's own, as it usually is, the needed variants
        run on those paths together with it, and on the remaining paths alone.
        """
        grids = [Variant(job.model, halvings=halvings) for halvings in (ladder.halvings if ladder else ())]
        first_paths = range(self._ladder_paths(ladder))
        shares_grid = ladder is not None and ladder.top == self.n_steps
        if shares_grid:
            first_variants = [list(dict.fromkeys([*each, *grids])) for each in needed]
            later_paths = range(first_paths.stop, self.n_paths)
        else:
            first_variants, later_paths = [grids] * len(parts), range(self.n_paths)
        on_top = self if ladder is None else dataclasses.replace(self, n_steps=ladder.top)
        runs = [
            on_top._scenario_run(parts, first_variants, first_paths),
            self._scenario_run(parts, needed, later_paths),
        ]
        (first_sums, later_sums), work = execute(runs, self.n_groups, self.choices.samples, job.n_jobs, job.progress)

        first = _by_variant(first_variants, first_sums)
        if not later_paths:
            whole = _only(needed, first)
        else:
            later = _by_variant(needed, later_sums)
            whole = _added(first, later) if shares_grid else later
        on_ladder = _only([grids] * len(parts), first)
        return SimulatedSums(self.n_paths, whole, on_ladder, work, ladder_has_all=not later_paths)

    def _add_paths(
        self, job: Job, parts: list[Slice], needed: list[list[Variant]], earlier: SimulatedSums
    ) -> SimulatedSums:
        """Simulate only the paths that the `earlier` sums lack. Their ladder is kept as it is."""
        run = self._scenario_run(parts, needed, range(earlier.n_paths, self.n_paths))
        (more,), work = execute([run], self.n_groups, self.choices.samples, job.n_jobs, job.progress)
        whole = _added(earlier.whole, _by_variant(needed, more))
        return SimulatedSums(self.n_paths, whole, earlier.on_ladder, earlier.work + work)

    def _scenario_run(self, parts: list[Slice], variants: list[list[Variant]], paths: range) -> Run:
        """One scenario for each slice and each of its `variants`, on this pricer's grid."""
        estimator, pairs = self.estimator, zip(parts, variants, strict=True)
        scenarios = [scenario_of(part, variant, estimator) for part, its_variants in pairs for variant in its_variants]
        return Run(self._prepare, scenarios, paths)

    def _ladder_paths(self, ladder: Ladder | None) -> int:
        """How many of the paths also run on the ladder's grids."""
        # Extrapolation simulates two of those grids anyway, and the bias that it leaves is hard to see.
        count = self.n_paths if self.choices.extrapolate else self.n_paths // LADDER_SHARE
        if ladder is not None and ladder.top > self.n_steps:  # each of its paths costs more, and tells more
            own, finer = self._cost_of_steps(np.array([self.n_steps, ladder.top], np.float64))
            count = int(count * own / finer)
        return min(max(count, _FEWEST_LADDER_PATHS), self.n_paths)

    def _prepare(self, scenarios: Sequence[Scenario], stratified: bool = True) -> tuple[Recipe, list[Reduction]]:
        """The recipe that simulates the scenarios together, and what takes each one's sums from its results."""
        choices, stratified = self.choices, stratified and not self.choices.plain
        needs_claims = self.payoff is not None or any(scenario.claims.market for scenario in scenarios)
        if needs_claims or choices.samples is not None or self.n_steps * len(scenarios) > MOST_KEPT_STEPS:
            plan = Plan()
            placed = self.solve_all(plan, scenarios, stratified)
            recipe = plan.recipe()
        else:
            # The cache's key is this pricer's class and fields, without the random numbers and the earlier sums.
            fields = self.model, None, without_key(choices), self.n_steps, self.n_paths, self.unit, self.martingale
            pricer_class: Any = type(self)
            recipe, placed, warnings = kept_plan(pricer_class, fields, grids_of(scenarios), stratified)
            recipe = with_key(recipe, choices.key)
            for message in warnings:
                _checks.warn(message)
        return recipe, [self._reduction(*pair) for pair in zip(scenarios, placed, strict=True)]

    def _reduction(self, scenario: Scenario, placed: Placed) -> Reduction:
        saved, fixed = self._rows_to_save(scenario)
        return Reduction(
            solution=placed.solution,
            underlying=self.choices.underlying,
            spot=spot_of(scenario.model, self.choices.underlying) * scenario.spot_factor,
            claims=scenario.claims,
            times=np.array([scenario.maturity]) if len(saved) == 1 else self.times(scenario)[saved],
            fixed=fixed,
            n_groups=self.n_groups,
            key=self.choices.key,
            grid=placed.grid,
            n_grids=placed.n_grids,
        )

    def _rows_to_save(self, scenario: Scenario) -> tuple[Indices, Indices]:
        """The rows of the scenario's grid that its payoff reads, and the places among them of its fixing dates."""
        if self.payoff is None and self.choices.samples is None:
            return np.array([self.n_steps >> scenario.halvings]), np.array([0])
        times = self.times(scenario)
        last = len(times) - 1
        if self.payoff is None:
            return np.array([last]), np.array([0])
        dates = self.payoff._dates(scenario.maturity)
        rows = np.arange(last + 1) if dates is None else fixings.rows_of(dates, times, "A fixing date")
        saved = np.union1d(rows, [0, last])
        return saved, np.searchsorted(saved, rows)

    def _spot_bump(self, part: Slice) -> float:
        """A relative bump of the spot that is small against the underlying's spread at this maturity."""
        scenario = scenario_of(part, Variant(part.model), self.estimator)
        recipe, (reduction,) = self._prepare([scenario], stratified=False)
        sampled, integrated = pilot_deviations(recipe, reduction, self.choices.samples)
        return differences.spot_bump(sampled, integrated, self.payoff is None or self.payoff._continuous_in_path)

    @property
    def _cause_of_missed_forward(self) -> str:
        return "It may be no true martingale, as in rough Bergomi with rho above 0, or its tails too heavy for n_paths"


def _by_variant(variants: list[list[Variant]], sums: list[Sums]) -> list[SumsByVariant]:
    """The sums of a run's scenarios, sorted back to the slices and the `variants` that they were made from."""
    remaining = iter(sums)
    return [{variant: next(remaining) for variant in its_variants} for its_variants in variants]


def _only(variants: list[list[Variant]], sums: list[SumsByVariant]) -> list[SumsByVariant]:
    """For each slice, the sums of its `variants` alone."""
    pairs = zip(variants, sums, strict=True)
    return [{variant: its_sums[variant] for variant in its_variants} for its_variants, its_sums in pairs]


def _added(first: list[SumsByVariant], later: list[SumsByVariant]) -> list[SumsByVariant]:
    """For each slice and each variant that `later` has, the total of the sums over two ranges of paths."""
    pairs = zip(first, later, strict=True)
    return [{variant: so_far[variant].plus(sums) for variant, sums in more.items()} for so_far, more in pairs]
