"""Run a plan in batches, and collect its paths in a Dataset."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import _batches, _checks, _results, _vix
from .._arrays import Floats, Indices
from .._engine import GivenNoise, Method, RandomNoise, Recipe, Result, Samples, noise_attributes, solve
from .._kernels import engine
from .._model import Description
from .._schemes import Request
from .vix import VixPaths, readouts

# A batch: its paths' numbers, their given noise if any, and the arrays to write into, if the worker shares memory.
_Batch = tuple[range, Mapping[str, Floats] | None, Result | None]
_Task = Callable[[_Batch], Result]
_BYTES_A_VALUE = 8.0


def _status_attributes() -> dict[str, Any]:
    """The CF conventions' description of a flag, whose values must have the variable's own type."""
    meanings = " ".join(status.name.lower() for status in engine.Status)
    return {"flag_values": np.array(list(engine.Status), np.int8), "flag_meanings": meanings}


def check_memory(n_outputs: int, n_steps: int, n_paths: int, save_every: int) -> None:
    """Raise MemoryError if the result would not fit in memory."""
    n_times = len(range(0, n_steps, save_every)) + 1
    _checks.fits_in_memory(
        f"A result of {n_outputs} variables on n_paths={n_paths:,} paths at {n_times:,} times",
        _BYTES_A_VALUE * (n_outputs * n_times + 1) * n_paths,
        "Lower n_paths or n_steps, keep less with outputs and save_every, or use price, which keeps no paths.",
    )


def _run(recipe: Recipe, result: int, batch: _Batch) -> Result:
    paths, given, destination = batch
    destinations = None if destination is None else {result: destination}
    return recipe.run(paths, given, destinations).results[result]


def _run_with_vix(recipe: Recipe, vix: VixPaths, rows: list[int], batch: _Batch) -> Result:
    """These `rows` of the solution, followed by the VIX."""
    paths, given, _ = batch
    results = recipe.run(paths, given).results
    values, status = results[vix.observer.solution.result]
    return np.concatenate([values[rows], vix(results)[None]]), status


def _plan(
    model: Description, noise: RandomNoise | GivenNoise, method: Method, names: tuple[str, ...], saved: Indices
) -> tuple[Recipe, _Task, Sequence[str]]:
    """The recipe, the function that runs it on a batch, and the names of that function's outputs in their order."""
    solution = solve(model, noise, method, Request(names), saved)
    recipe = noise.plan.recipe()
    return recipe, functools.partial(_run, recipe, solution.result), solution.outputs


def _plan_with_vix(
    model: Description,
    noise: RandomNoise | GivenNoise,
    method: Method,
    names: tuple[str, ...],
    saved: Indices,
    window: float,
) -> tuple[Recipe, _Task, Sequence[str]]:
    """As `_plan`, if one of the names is the VIX. The solution then also holds the variables that the VIX reads."""
    by_time = readouts(model, noise.grid.times, saved, window, isinstance(noise, GivenNoise))
    others = [name for name in names if name != _vix.NAME]
    needed = tuple(dict.fromkeys([*others, _vix.UNDERLYING, *by_time[0].variables]))
    solution = solve(model, noise, method, Request(needed), saved)
    vix = VixPaths(_vix.PastReader.of(by_time[0], noise, solution, saved), by_time)
    recipe = noise.plan.recipe()
    rows = [solution.outputs.index(name) for name in others]
    return recipe, functools.partial(_run_with_vix, recipe, vix, rows), (*others, _vix.NAME)


def solved_paths(
    model: Description,
    noise: RandomNoise | GivenNoise,
    samples: Samples | None,
    method: Method,
    names: tuple[str, ...],
    n_paths: int,
    save_every: int,
    n_jobs: int | None,
    progress: bool | None,
    window: float | None = None,
) -> xr.Dataset:
    """Solve the model along the noise, and return the variables in `names` at every `save_every`-th time and the last.

    `samples` has the user's paths if the noise is given. `window` is the VIX's, if one of the names is that index.
    """
    grid = noise.grid
    saved = np.append(np.arange(0, grid.n_steps, min(save_every, grid.n_steps)), grid.n_steps)
    if window is None:
        recipe, task, outputs = _plan(model, noise, method, names, saved)
    else:
        recipe, task, outputs = _plan_with_vix(model, noise, method, names, saved, window)
    recipe.check_memory(n_paths)

    # Paths stay innermost in memory, as the kernels write them. Threads write them in place.
    values, status = np.empty((len(names), len(saved), n_paths)), np.zeros(n_paths, np.int8)
    parts = {
        part: (values[..., part.start : part.stop], status[part.start : part.stop]) for part in recipe.batches(n_paths)
    }
    in_place = window is None and (len(parts) == 1 or _batches.shares_memory())
    batches = [
        (part, None if samples is None else samples.of(part), views if in_place else None)
        for part, views in parts.items()
    ]
    results = _batches.run_batches(task, batches, n_jobs=n_jobs, progress=progress, label="simulate")
    with contextlib.closing(results):
        for (own_values, own_status), result in zip(parts.values(), results, strict=True):
            if not in_place:
                own_values[...], own_status[...] = result

    noises = [name for name in names if name in model.drivers or name in model.brownian]
    attributes = samples.attributes if samples else {name: noise_attributes(model, name, grid) for name in noises}
    variables = {name: (("path", "time"), values[outputs.index(name)].T) for name in names}
    coordinates = {"path": (("path",), np.arange(n_paths)), "time": (("time",), grid.times[saved])}
    paths = _results.dataset(variables | {"status": (("path",), status)}, coordinates, {})
    for name in names:
        paths.variables[name].attrs = attributes.get(name, {})
    paths.variables["status"].attrs = _status_attributes()
    return paths
