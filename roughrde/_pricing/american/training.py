"""The exercise rules of one maturity, fitted on a set of paths of their own."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from ... import _batches, _checks
from ..._batches import Key
from ..._engine import Method, Normals, Plan, Recipe
from ..._model import description_of
from ..differences import Variant
from ..noises import streams_of
from ..quantities import Slice
from .forecast import Forecast, fit_forecast
from .paths import Observer, Paths, forwards_of, observe
from .rule import Option, Rule, fit_rule
from .timeline import Timeline

_Input = TypeVar("_Input")
_Output = TypeVar("_Output")

_VALUES_A_BATCH = 300_000  # rows times paths, which bounds the memory of a batch
_SMALLEST_BATCH, _LARGEST_BATCH = 2**7, 2**13  # paths
# The bytes for a row and a path while a rule is fitted: ten arrays of doubles, and three copies of each feature.
_PATH_BYTES, _FEATURE_BYTES = 80, 12


def power_of_two_within(size: int, least: int, most: int) -> int:
    """The largest power of two up to `size`, kept between these two powers of two."""
    return 1 << (min(max(size, least), most).bit_length() - 1)


class Workers(NamedTuple):
    """How to spread the work. One bar counts the batches of all stages and maturities."""

    n_jobs: int | None
    bar: _batches.Progress

    def map(self, function: Callable[[_Input], _Output], tasks: Sequence[_Input], note: str) -> Iterator[_Output]:
        with contextlib.closing(_batches.run_batches(function, tasks, n_jobs=self.n_jobs)) as results:
            for result in results:
                self.bar.advance(note)
                yield result


@dataclass(frozen=True, eq=False)
class Simulation:
    """The paths of one maturity on one grid."""

    part: Slice
    timeline: Timeline
    n_steps: int
    method: Method
    key: Key

    def key_for(self, path_set: str) -> Key:
        """The sets of paths are independent of one another, and of those that price the European option."""
        number = ("fit", "price", "outer", "inner").index(path_set)
        return _batches.derived_key(self.key, number)

    def normals(self, path_set: str, stratified: bool, n_steps: int | None = None) -> Normals:
        """The normal numbers of one set of paths, in a new plan."""
        streams = streams_of(description_of(self.part.model)) if stratified else ()
        return Normals(Plan(), n_steps or self.n_steps, self.key_for(path_set), streams)

    def prepare(self, normals: Normals) -> tuple[Recipe, Observer]:
        observer = observe(self.part, Variant(self.part.model), self.timeline, normals, self.method)
        return normals.plan.recipe(), observer

    @property
    def batch_size(self) -> int:
        """A power of two, so that each batch has whole sets of Sobol points."""
        return power_of_two_within(_VALUES_A_BATCH // len(self.timeline.times), _SMALLEST_BATCH, _LARGEST_BATCH)


def simulate(task: tuple[Recipe, Observer, range]) -> Paths:
    """One batch of paths, from a recipe, its observer and the paths' numbers."""
    recipe, observer, paths = task
    recipe.check_memory(len(paths))
    with np.errstate(all="ignore"):  # what is not finite is found and reported
        return observer(recipe.run(paths).results)


class Policy(NamedTuple):
    """All that it takes to follow the rules on other paths. The lists have one item for each strike."""

    forecast: Forecast
    options: list[Option]
    rules: list[Rule]

    def unhedged(self) -> "Policy":
        return self._replace(options=[option._replace(hedged=False) for option in self.options])

    def on_first_schedule(self) -> "Policy":
        return self._replace(options=[option._replace(schedules=option.schedules[:1]) for option in self.options])


def train(simulation: Simulation, options: list[Option], n_paths: int, workers: Workers) -> Policy:
    """Fit the forecasts, and then each strike's rule, on `n_paths` paths that are held in memory."""
    part = simulation.part
    paths = _whole_paths(simulation, n_paths, workers)
    forecast = fit_forecast(paths)
    state = forecast.state(paths)
    del paths
    forwards = forwards_of(part, Variant(part.model), simulation.timeline)
    # The paths are too many to send to other processes for each strike.
    local = workers if _batches.shares_memory() else workers._replace(n_jobs=1)
    fit = functools.partial(fit_rule, state=state, forwards=forwards)
    return Policy(forecast, options, list(local.map(fit, options, f"fitting, maturity {part.maturity:g}")))


def _whole_paths(simulation: Simulation, n_paths: int, workers: Workers) -> Paths:
    """All the paths on which the rules are fitted, simulated in batches and joined."""
    recipe, observer = simulation.prepare(simulation.normals("fit", stratified=True))
    n_bytes = len(simulation.timeline.times) * n_paths * (_PATH_BYTES + _FEATURE_BYTES * observer.n_features)
    _checks.fits_in_memory("The paths that fit the exercise rule", n_bytes, "Pass fewer dates or a lower n_paths.")
    batches = _batches.split(n_paths, simulation.batch_size)
    tasks, note = [(recipe, observer, batch) for batch in batches], f"simulating, maturity {simulation.part.maturity:g}"
    parts = list(workers.map(simulate, tasks, note))
    return Paths._make(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
