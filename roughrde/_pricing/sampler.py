"""Scenarios on common random numbers: maturities, bumped spots and parameters, and coarser grids."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _batches, _checks
from .._arrays import Floats
from .._batches import Key
from .._engine.given import GivenNoise, Samples
from .._engine.method import Method
from .._engine.noise import RandomNoise, coupling_angles
from .._engine.normals import CoarseNormals, Normals, Stream
from .._engine.plan import Plan
from .._engine.sobol import SCRAMBLINGS
from .._engine.solve import solve
from .._model.description import Description
from .._schemes.equation import HIDDEN_VARIANCE, LOG_GROWTH, QUADRATIC_VARIATION, Request
from ..payoffs._base import Payoff
from . import fixings, underlying
from .reduction import Claims, Reduction, Sums, Task, run_task

_SCENARIOS_A_PLAN = 32  # more would share a little more noise, but leave the cache and make long tasks
_PLAIN_GROUPS = 256
_PILOT_PATHS = 256


@dataclass(frozen=True, eq=False)
class Scenario:
    model: Description
    maturity: float
    claims: Claims
    spot_factor: float = 1.0  # on the underlying's initial value, and on the forwards
    coarse: bool = False


@dataclass(frozen=True, eq=False)
class Sampler:
    """How paths are drawn. It holds for every scenario, whose models differ only in their parameters."""

    underlying: str
    method: Method
    n_steps: int
    n_paths: int
    key: Key
    plain: bool
    request: Request
    stratified: tuple[Stream, ...]
    martingale: bool
    samples: Samples | None = None

    @classmethod
    def for_model(
        cls,
        model: Description,
        name: str,
        method: Method,
        sizes: tuple[int, int],
        key: Key,
        plain: bool = False,
        payoff: Payoff | None = None,
        samples: Samples | None = None,
    ) -> "Sampler":
        """`sizes` is n_steps and n_paths. `payoff` is None for calls and puts."""
        exact = not plain and method.scheme == "direct"
        logarithm, martingale = name in model.system.relative, underlying.is_martingale(model, name)
        hidden = underlying.hidden_motions(model.system, name) if exact and (not payoff or payoff._conditional) else ()
        variation = (exact and logarithm and martingale) or (payoff is not None and payoff._needs_variation)
        outputs = [LOG_GROWTH if logarithm else name, *(payoff._outputs if payoff else ())]
        outputs += [HIDDEN_VARIANCE] * bool(hidden) + [QUADRATIC_VARIATION] * variation
        request = Request(tuple(dict.fromkeys(outputs)), name, hidden)
        noises = (*model.drivers, *model.brownian)
        stratified = tuple(Stream(index) for index, noise in enumerate(noises) if not plain and noise not in hidden)
        return cls(name, method, *sizes, key, plain, request, stratified, martingale, samples)

    @property
    def n_groups(self) -> int:
        return _PLAIN_GROUPS if self.plain else SCRAMBLINGS

    def has_controls(self, model: Description) -> bool:
        """Only a state under the direct scheme is an exact martingale on the grid."""
        exact = self.method.scheme == "direct" and self.underlying in model.system.fields
        return exact and self.martingale and not self.plain

    def run(self, scenarios: Sequence[Scenario], n_jobs: int | None, progress: bool | None = False) -> list[Sums]:
        """The sums for each scenario. Those that follow one another share the most work."""
        n_sums = self.n_groups * sum(len(scenario.claims.strikes) for scenario in scenarios)
        _checks.fits_in_memory("The sums of payoffs", 4 * 8 * n_sums, "Price fewer options or derivatives at once.")
        tasks, places = [], []
        for group in _batches.split(len(scenarios), _SCENARIOS_A_PLAN):
            plan = Plan()
            reductions = [self._add(plan, scenarios[index]) for index in group]
            recipe = plan.recipe()
            recipe.check_memory(self.n_paths)
            cost = sum(15.0 * (len(r.claims.strikes) + len(r.times)) for r in reductions)
            for paths in recipe.batches(self.n_paths, cost, len(scenarios) / len(group)):
                tasks.append(Task(recipe, reductions, paths, self._given(paths)))
                places.append(group)
        totals: dict[int, Sums] = {}
        results = _batches.run_batches(run_task, tasks, n_jobs=n_jobs, progress=progress, label="price")
        with contextlib.closing(results):
            for group, parts in zip(places, results, strict=True):
                for index, sums in zip(group, parts, strict=True):
                    totals[index] = totals[index].plus(sums) if index in totals else sums
        return list(totals.values())

    def spreads(self, scenario: Scenario) -> tuple[float, float]:
        """From a few paths: the relative spread of the underlying at maturity, and that of its hidden part."""
        plan, pilot = Plan(), replace(self, stratified=())
        reduction = pilot._add(plan, scenario)
        recipe, count = plan.recipe(), min(_PILOT_PATHS, self.samples.n_paths) if self.samples else _PILOT_PATHS
        recipe.check_memory(count)
        results = (
            recipe.run(paths, self._given(paths)).results[reduction.solution.result] for paths in recipe.batches(count)
        )
        ends, statuses = zip(*((values[:, -1].copy(), status) for values, status in results), strict=True)
        values, status = np.hstack(ends), np.hstack(statuses)
        if status.all():
            return 0.0, 0.0
        outputs = dict(zip(reduction.solution.outputs, values[:, status == 0], strict=True))
        last = outputs[LOG_GROWTH] if LOG_GROWTH in outputs else outputs[self.underlying] / reduction.spot
        quartiles = np.percentile(last, [25, 75])
        return (quartiles[1] - quartiles[0]) / 1.349, float(np.sqrt(abs(np.median(outputs.get(HIDDEN_VARIANCE, 0.0)))))

    def _given(self, paths: range) -> dict[str, Floats] | None:
        return None if self.samples is None else self.samples.of(paths)

    def _noise(self, plan: Plan, scenario: Scenario) -> RandomNoise | GivenNoise:
        if self.samples is not None:
            (last,) = fixings.rows_of(np.array([scenario.maturity]), self.samples.times, "maturity")
            return GivenNoise(plan, self.samples, int(last))
        fine = Normals(plan, self.n_steps, self.key, self.stratified)
        dt = scenario.maturity / self.n_steps
        normals = CoarseNormals(fine, coupling_angles(scenario.model, dt)) if scenario.coarse else fine
        return RandomNoise(scenario.model, scenario.maturity, normals, self.request.hidden)

    def _add(self, plan: Plan, scenario: Scenario) -> Reduction:
        noise, claims = self._noise(plan, scenario), scenario.claims
        times, last = noise.grid.times, noise.grid.n_steps
        saved = rows = np.array([last])
        if isinstance(claims.payoff, Payoff):
            dates = claims.payoff._dates(scenario.maturity)
            rows = np.arange(last + 1) if dates is None else fixings.rows_of(dates, times, "A fixing date")
            saved = np.union1d(rows, [0, last])
        spot = underlying.spot_of(scenario.model, self.underlying) * scenario.spot_factor
        initial = {self.underlying: spot} if scenario.spot_factor != 1 else None
        solution = solve(scenario.model, noise, self.method, self.request, saved, initial)
        forwards: Floats = claims.forwards * scenario.spot_factor
        return Reduction(
            solution=solution,
            underlying=self.underlying,
            spot=spot,
            claims=claims._replace(forwards=forwards),
            times=times[saved],
            fixed=np.searchsorted(saved, rows),
            n_groups=self.n_groups,
            squares=self.plain,
            key=self.key,
        )
