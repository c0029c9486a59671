"""What the three routes share: the `Pricer` protocol, given a way to sample the squared VIX.

A route's samplers draw the squared VIX, `sums` adds up the payoffs by group of paths, and `valuation` turns those sums
into prices and standard errors. A share of the paths is also run on coarser grids, the *ladder*, to estimate the bias.
"""

import contextlib
import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ... import _batches, _checks
from ..._arrays import Floats, Indices
from ..._model import Description, Model, description_of
from .. import convergence, differences
from ..contracts import Contracts
from ..differences import Variant, Weights
from ..monte_carlo import (
    FEWEST_PATHS_FOR_CONTROLS,
    LADDER_SHARE,
    BiasEstimator,
    Direct,
    Ladder,
    SizedPricer,
    Sizes,
    advised_steps,
    next_sizes,
)
from ..pricer import Case, Choices, Future, Job, Prices
from . import trials
from .samplers import Draws, Sampler
from .sums import PATHS_A_TASK, VixTask, VixTotals, run_task
from .trials import TrialSmile
from .valuation import ASKED, ESTIMANDS, FUTURE, HEDGED, VixValuation

_PAYOFF_COST = 10.0  # nanoseconds for a path and a strike
_AIM = 0.85  # of a tolerance, since each further round starts afresh
_MOST_STEPS = 2**14  # to which a tolerance or a warning's advice raises the steps
_BYTES_A_SUM = 48  # for a strike, side and group: the payoff and its two corrections, each held twice while adding

TotalsByVariant = dict[Variant, VixTotals]


class _VariantRun(NamedTuple):
    """One variant of the model on a range of paths, whose sums count for the price, for the ladder, or for both."""

    variant: Variant
    n_steps: int
    paths: range
    for_price: bool
    for_ladder: bool


@dataclass(frozen=True, eq=False)
class VixPricer(SizedPricer):
    """A `Pricer` of VIX options. A subclass supplies `samplers` and its default sizes.

    The contracts' forwards are not used. In `time_values`, an option of strike zero stands for the future.
    """

    model: Description  # the one it was chosen for
    choices: Choices
    window: float
    n_steps: int
    n_paths: int

    fewest_ladder_paths: ClassVar[int] = 2**12  # with fewer, the estimate of the bias is mostly noise

    @classmethod
    def build(cls, model: Description, choices: Choices, window: float) -> Self:
        usual = cls.default_sizes[choices.purpose]
        n_steps, n_paths = choices.n_steps or usual.n_steps, choices.n_paths or usual.n_paths
        if choices.purpose == "tolerance":
            n_steps, n_paths = min(n_steps, usual.n_steps), min(n_paths, usual.n_paths)
        return cls(model, choices, window, n_steps, n_paths)

    def samplers(self, model: Description, maturities: Sequence[float], draws: Draws, checked: bool) -> list[Sampler]:
        """Between them they have each maturity once, in order. If `checked`, an approximation measures its bias."""
        raise NotImplementedError

    @property
    def order(self) -> float:
        """The power of the step with which the bias is expected to fall."""
        return convergence.direct_order(self.model)

    @property
    def ladder(self) -> Ladder:
        return Ladder.near(self.n_steps, unit=1, narrow=True)

    @property
    def weighted(self) -> bool:
        """Whether importance sampling may be used. Its weights serve as a control variate, which needs enough paths."""
        return not self.choices.plain and self.n_paths >= FEWEST_PATHS_FOR_CONTROLS

    def advice(self, excess: float) -> str:
        return f"Pass n_steps={advised_steps(self.n_steps, excess, self.order, _MOST_STEPS)}."

    def refined(self, prices: Prices, allowed: Floats) -> Self | None:
        """The tolerance may be on the price or on the vol, so the errors behind both must shrink by its factor."""
        assert prices.future is not None
        hedged = prices.future.hedged
        both = prices, hedged
        with np.errstate(all="ignore"):
            allowed_if_hedged = allowed / prices.error * hedged.error
            limits = _AIM * np.nan_to_num([allowed, allowed_if_hedged], nan=np.inf, posinf=np.inf)
        stacked = Prices(
            {"price": np.hstack([each.quantities["price"] for each in both])},
            np.hstack([each.bias for each in both]),
            np.hstack([each.bias_stderr for each in both]),
            np.tile(prices.resolved, 2),
            work=prices.work,
        )
        caps = self.choices.n_steps, self.choices.n_paths
        most_steps = _MOST_STEPS if self.settings["n_steps"] else self.n_steps
        sizes = next_sizes(Sizes(self.n_steps, self.n_paths), stacked, limits.ravel(), self.order, most_steps, caps)
        return None if sizes is None else dataclasses.replace(self, n_steps=sizes.n_steps, n_paths=sizes.n_paths)

    def price(self, job: Job) -> Prices:
        contracts, quantities = job.contracts, self._quantities(job)
        slices, count = list(contracts.slices()), len(contracts.strike)
        whole, on_ladder, work = self._simulate(job, slices, differences.variants_in(quantities.values()))
        # These arrays are (value or standard error, estimand, option).
        shape = 2, len(ESTIMANDS), count
        table: dict[Any, Floats] = {name: np.empty(shape) for name in quantities}
        biases, resolved = np.empty(shape), np.empty(count, bool)
        for at, totals, ladder_totals in zip(slices, whole, on_ladder, strict=True):
            maturity, own_shape = float(contracts.maturity[at[0]]), (2, len(ESTIMANDS), len(at))
            _check_finite(totals, maturity)
            valuation = VixValuation(totals[Variant(job.model)], contracts.strike[at], contracts.side[at], maturity)
            found = {name: valuation(weights, totals).reshape(own_shape) for name, weights in quantities.items()}
            values, stderrs = found["price"]
            # Only the hedged option's error is wanted, so its value is put back to the option's own.
            values[HEDGED] += valuation.estimands.deltas * values[FUTURE]
            stderrs[:] = valuation.widened(stderrs.ravel()).reshape(stderrs.shape)
            for name, each in found.items():
                table[name][:, :, at] = each
            resolved[at] = valuation.resolved
            biases[:, :, at] = self._bias(job.model, valuation, ladder_totals).reshape(own_shape)

        def prices_of(estimand: int, discount: Floats | float) -> Prices:
            bias, bias_stderr = discount * biases[:, estimand]
            discounted = {name: discount * each[:, estimand] for name, each in table.items()}
            return Prices(discounted, bias, bias_stderr, resolved, work=work)

        future = Future(prices_of(FUTURE, 1.0), prices_of(HEDGED, contracts.discount))
        return dataclasses.replace(prices_of(ASKED, contracts.discount), future=future)

    def _quantities(self, job: Job) -> dict[Any, Weights]:
        quantities: dict[Any, Weights] = {"price": {Variant(job.model): 1.0}}
        for entry in job.wanted.sensitivities:
            bump = differences.parameter_bump(description_of(job.model), entry, continuous=True)
            quantities[entry] = differences.sensitivity(job.model, entry, bump)
        return differences.extrapolated(quantities, self.order) if job.wanted.extrapolate else quantities

    def _bias(self, model: Model, valuation: VixValuation, on_ladder: TotalsByVariant) -> Floats:
        """(2, estimand): the bias of the grid and of a regression, and its standard error.

        It is infinite if paths fail on one of the ladder's grids.
        """
        if not all(each.corrected.is_finite for each in on_ladder.values()):
            return np.outer([np.inf, 0.0], np.ones(len(ESTIMANDS) * len(valuation.resolved)))
        grid, grid_stderr = self._grid_bias(model, valuation, on_ladder)
        own, own_stderr = valuation.second_order(on_ladder[Variant(model)])
        return np.array([grid - own, np.hypot(grid_stderr, own_stderr)])

    def _grid_bias(self, model: Model, valuation: VixValuation, on_ladder: TotalsByVariant) -> tuple[Floats, Floats]:
        def combination(weights: Mapping[int, float]) -> tuple[Floats, Floats]:
            value, stderr = valuation({Variant(model, halvings=h): weight for h, weight in weights.items()}, on_ladder)
            return value, stderr

        estimator = BiasEstimator(self.ladder, self.n_steps, self.order, Direct.safety, self.choices.extrapolate)
        return estimator(combination)

    @property
    def _ladder_halvings(self) -> Sequence[int]:
        """The ladder's grids, as numbers of halvings."""
        return self.ladder.halvings

    def _simulate(
        self, job: Job, slices: list[Indices], needed: list[Variant]
    ) -> tuple[list[TotalsByVariant], list[TotalsByVariant], float]:
        """For each slice, the sums over all paths and those over the ladder's share of them; and the work."""
        runs = self._runs(job.model, needed)
        n_sums = 2 * self.n_groups * len(runs) * len(job.contracts.strike)  # for the calls and the puts
        fix = "Price fewer options or derivatives at once."
        _checks.fits_in_memory("The sums of payoffs", _BYTES_A_SUM * n_sums, fix)
        tasks, places, work = [], [], 0.0
        for index, at in enumerate(slices):
            maturity, strikes = float(job.contracts.maturity[at[0]]), job.contracts.strike[at]
            for run in runs:
                own_tasks, own_work = self._tasks(run, maturity, strikes, n_recipes=len(slices) * len(runs))
                tasks += own_tasks
                places += [(index, run)] * len(own_tasks)
                work += own_work
        whole: list[TotalsByVariant] = [{} for _ in slices]
        on_ladder: list[TotalsByVariant] = [{} for _ in slices]
        results = _batches.run_batches(run_task, tasks, n_jobs=job.n_jobs, progress=job.progress, label="price")
        with contextlib.closing(results):
            for (index, run), (totals,) in zip(places, results, strict=True):
                if run.for_ladder:
                    _add(on_ladder[index], run.variant, totals)
                if run.for_price:
                    _add(whole[index], run.variant, totals)
        return whole, on_ladder, work

    def _runs(self, model: Model, needed: list[Variant]) -> list[_VariantRun]:
        """What to simulate at each maturity: the `needed` variants on all the paths, and the ladder on the first."""
        n_first = min(max(self.n_paths // LADDER_SHARE, self.fewest_ladder_paths), self.n_paths)
        # If the ladder's finest grid is the price's own, one simulation of the first paths serves both.
        shared = Variant(model) if self.ladder.top == self.n_steps else None
        runs = []
        for variant in needed:
            if paths := range(n_first if variant == shared else 0, self.n_paths):
                runs.append(_VariantRun(variant, self.n_steps, paths, for_price=True, for_ladder=False))
        for halvings in self._ladder_halvings:
            variant, paths = Variant(model, halvings=halvings), range(n_first)
            runs.append(_VariantRun(variant, self.ladder.top, paths, for_price=variant == shared, for_ladder=True))
        return runs

    def _tasks(self, run: _VariantRun, maturity: float, strikes: Floats, n_recipes: int) -> tuple[list[VixTask], float]:
        """One run at one maturity, cut into tasks; and its work. `n_recipes` is as in `Recipe.batches`."""
        draws = Draws(self.choices.key, run.n_steps, run.variant.halvings, stratified=not self.choices.plain)
        checked = run.for_ladder and not run.variant.halvings
        (sampler,) = self.samplers(description_of(run.variant.model), [maturity], draws, checked)
        sampler.recipe.check_memory(len(run.paths))
        tasks, payoff_cost = [], _PAYOFF_COST * len(strikes)
        for batch in sampler.recipe.batches(len(run.paths), payoff_cost, n_recipes):
            for start in range(batch.start, batch.stop, PATHS_A_TASK):
                paths = run.paths[start : min(start + PATHS_A_TASK, batch.stop)]
                tasks.append(VixTask(sampler, [strikes], paths, self.n_groups))
        return tasks, (sampler.recipe.cost + payoff_cost) * len(run.paths)

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        return trials.time_values(self, contracts, cases, n_jobs)

    def path_key(self, smile: TrialSmile) -> Hashable:
        """See `trials.Route`. By default the maturities of one model are sampled together."""
        return id(smile.model)

    def trial_samplers(self, smiles: Sequence[TrialSmile]) -> list[Sampler]:
        return self.samplers(smiles[0].model, [smile.maturity for smile in smiles], self._trial_draws, checked=False)

    @property
    def _trial_draws(self) -> Draws:
        return Draws(self.choices.key, self.n_steps, halvings=0, stratified=True)


def _add(sums: TotalsByVariant, variant: Variant, more: VixTotals) -> None:
    sums[variant] = sums[variant].plus(more) if variant in sums else more


def _check_finite(totals: TotalsByVariant, maturity: float) -> None:
    if not all(each.corrected.is_finite for each in totals.values()):
        raise RuntimeError(
            f"At maturity {maturity:g}, paths fail or the expected variance overflows before the VIX's window ends, so "
            "there is no price. Check the parameters. simulate shows which paths fail, and when."
        )
