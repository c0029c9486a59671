"""Running scenarios on common random numbers: maturities, bumped spots and parameters, and coarser grids."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ... import _batches, _checks
from ..._engine import Recipe, Samples, Solution
from ..._model import Description
from .reduction import Claims, Reduction, ScenarioTask, Sums, run_task

_SCENARIOS_A_PLAN = 32  # more would share a little more noise, but leave the cache and make long tasks
_SCENARIOS_A_SET_UP = 3  # as many as one maturity has, for which `Recipe.batches` was tuned
_BYTES_A_SUM = 32  # a double, and the three copies that estimates make of it
_PAYOFF_COST = 15.0  # nanoseconds for a path and a strike, or for a path and a saved time


@dataclass(frozen=True, eq=False)
class Scenario:
    """One simulation: a model on a grid up to one maturity, and the options that are valued on its paths."""

    model: Description
    maturity: float
    claims: Claims
    spot_factor: float = 1.0  # on the underlying's initial value; the claims' forwards already count it
    halvings: int = 0  # how often the grid that the normals are drawn on is coarsened by two


class Placed(NamedTuple):
    """Where a plan has a scenario's paths: as number `grid` of the `n_grids` that one solution lays end to end."""

    solution: Solution
    grid: int = 0
    n_grids: int = 1


class Run(NamedTuple):
    """Scenarios to simulate on a range of paths. `prepare` gives the recipe that simulates some of them together."""

    prepare: Callable[[Sequence[Scenario]], tuple[Recipe, list[Reduction]]]
    scenarios: Sequence[Scenario]
    paths: range


def execute(
    runs: Sequence[Run], n_groups: int, samples: Samples | None, n_jobs: int | None, progress: bool | None
) -> tuple[list[list[Sums]], float]:
    """The sums for each scenario of each run, and the work in nanoseconds.

    Scenarios that follow one another in a run share the most work.
    """
    n_sums = n_groups * sum(len(scenario.claims.strikes) for run in runs for scenario in run.scenarios)
    _checks.fits_in_memory("The sums of payoffs", _BYTES_A_SUM * n_sums, "Price fewer options or derivatives at once.")
    tasks, places, work = [], [], 0.0
    for number, (prepare, scenarios, paths) in enumerate(runs):
        for group in _batches.split(len(scenarios) if paths else 0, _SCENARIOS_A_PLAN):
            recipe, reductions = prepare([scenarios[index] for index in group])
            recipe.check_memory(len(paths))
            cost = sum(_PAYOFF_COST * (len(r.claims.strikes) + len(r.times)) for r in reductions)
            work += (recipe.cost + cost) * len(paths)
            # Every batch sets up each scenario's sums, so many scenarios are better run in fewer batches.
            set_ups_a_batch = max(len(group) / _SCENARIOS_A_SET_UP, 1.0)
            for part in recipe.batches(len(paths), cost, set_ups_a_batch * len(scenarios) / len(group)):
                batch = paths[part.start : part.stop]
                tasks.append(ScenarioTask(recipe, reductions, batch, None if samples is None else samples.of(batch)))
                places.append((number, group))
    totals: list[dict[int, Sums]] = [{} for _ in runs]
    results = _batches.run_batches(run_task, tasks, n_jobs=n_jobs, progress=progress, label="price")
    with contextlib.closing(results):
        for (number, group), parts in zip(places, results, strict=True):
            total = totals[number]
            for index, sums in zip(group, parts, strict=True):
                total[index] = total[index].plus(sums) if index in total else sums
    return [list(total.values()) for total in totals], work
