"""Noise that the user supplies as a Dataset, in place of draws from the drivers' own law.

`read_samples` checks the Dataset against the model. `GivenNoise` then stands in for `RandomNoise` in a plan, and copies
each block's paths into the buffers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from .. import _batches, _checks, _paths, _results, _times
from .._arrays import Floats
from .._batches import Key
from .._equations import names_in
from .._kernels import engine
from .._model import Description
from .._schemes import Channel
from . import laws
from .linear import Buffers, Scaled
from .noise import RandomNoise
from .normals import Normals, Stream
from .plan import Batch, Plan
from .recursion import Grid

_PATH_NUMBERS = "[path]"  # the key of the paths' numbers among a batch's given arrays
_SAME_CELL = 1e-9  # the relative difference within which two grids' cells are equally long
_MAX_PATH_NUMBER = 2**62  # safely within the kernels' 64-bit integers


class DefaultSize(int):
    """A size that the caller left out, so that given noise may set it."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A user's Dataset, checked against a model."""

    times: Floats
    values: dict[str, Floats]  # (path, time)
    attributes: dict[str, dict[str, Any]]
    n_paths: int
    seed: int | None
    model: Description
    path_numbers: NDArray[np.int64]

    def of(self, paths: range) -> dict[str, Floats]:
        """The arrays that a batch of these paths is given."""
        arrays: dict[str, Any] = self.values | {_PATH_NUMBERS: self.path_numbers}
        return {name: values[paths.start : paths.stop] for name, values in arrays.items()}


def read_samples(noise: xr.Dataset, model: Description, **sizes: int) -> Samples:
    """Read and check the argument `noise`. `sizes` has n_steps and n_paths as the caller gave them."""
    times, used = _paths.read_times(noise, "noise"), _names_used(model)
    names = [name for name in (*model.drivers, *model.brownian) if name in used or name in noise.data_vars]
    values = {name: _paths.read_component(noise, name, "noise") for name in names}
    for name, array in values.items():
        if not np.isfinite(array).all():
            _checks.reals(f"noise[{name!r}]", array)  # raises, with the value at fault
    own = {"n_steps": len(times) - 1, "n_paths": noise.sizes.get("path", 1)}
    for argument, given in sizes.items():
        if not isinstance(given, DefaultSize) and given != own[argument]:
            raise ValueError(
                f"{argument} must be left out or match the noise, which has {own[argument]}, got {given}. "
                "To use part of the noise, select it with noise.isel(...)."
            )
    grid = Grid.through(times)
    stated, attributes = laws.stated_attributes(noise, names, grid), {}
    for name in names:
        expected = laws.noise_attributes(model, name, grid)
        laws.check_cell_means(name, stated[name], expected, _times.rounding(times, double=_SAME_CELL))
        laws.warn_of_another_law(model, noise, name, stated[name], expected)
        if "role" in stated[name]:
            expected.pop("law", None)  # the result keeps the law that the noise has, not the one that was expected
        attributes[name] = expected | _results.storable(stated[name])
    seed = str(noise.attrs.get("seed", ""))
    numbers = _path_numbers(noise, own["n_paths"])
    return Samples(times, values, attributes, own["n_paths"], int(seed) if seed.isdecimal() else None, model, numbers)


def _names_used(model: Description) -> set[str]:
    """All that the states and definitions read or integrate against. What only the drivers read is left out."""
    system = model.system
    coefficients = [coefficient for field in system.fields.values() for coefficient in field.values()]
    guards = [guard for name, found in system.guards.items() if name not in model.drivers for guard in found]
    differentials = {name for field in system.fields.values() for name in field}
    return differentials | names_in(*system.definitions.values(), *coefficients, *guards)


def _path_numbers(noise: xr.Dataset, n_paths: int) -> NDArray[np.int64]:
    """The paths' labels, if they are distinct counting numbers, as in a selection from a result. Else 0, 1, 2, ..."""
    labels = np.atleast_1d(noise["path"].values) if "path" in noise.coords else np.zeros(0)
    usable = labels.dtype.kind in "iu" and labels.shape == (n_paths,) and len(np.unique(labels)) == n_paths
    if usable and 0 <= labels.min() <= labels.max() < _MAX_PATH_NUMBER:
        return labels.astype(np.int64)
    return np.arange(n_paths, dtype=np.int64)


def check_sensitivities(model: Description, parameters: Iterable[str]) -> None:
    """For a price on given noise: refuse derivatives in the parameters that the drivers' joint law depends on."""
    for parameter in parameters:
        for name, driver in model.drivers.items():
            formulas = [model.system.driver_formulas[name, role] for role in driver._formulas()]
            if parameter in {*(value for _, value, _ in driver._settings()), *names_in(*formulas)}:
                raise ValueError(
                    f"sensitivities must not name {parameter!r} when noise is given: the law of driver {name} depends "
                    "on it, and given paths do not move with it. Leave noise out, and pass rng= for repeatable numbers."
                )


class GivenNoise:
    """The samples' first `n_steps` cells, as channels.

    Some steps need more of a cell than the noise's increments. Those draws come from the seed that the noise records
    and from each path's label, so a result's own noise gives its paths back. Without a seed there are no residuals,
    and the uniforms, which matter only next to an absorbing zero, come from seed 0.
    """

    def __init__(self, plan: Plan, samples: Samples, n_steps: int) -> None:
        self.plan, self.grid, self._samples = plan, Grid.through(samples.times[: n_steps + 1]), samples
        self.scalars: dict[str, float] = {}
        self.has_residuals, self.quiet = samples.seed is not None, False

    @cached_property
    def _draws(self) -> RandomNoise:
        normals = _NumberedNormals(self.plan, self.grid.n_steps, _batches.stream_key(self._samples.seed or 0))
        return RandomNoise(self._samples.model, float(np.ptp(self.grid.times)), normals)

    def __call__(self, channel: Channel) -> Scaled:
        if channel.kind.startswith(("residual", "uniform")):
            return self._draws(channel)
        increments = channel.kind == "increment"
        rows = self.grid.n_steps + (not increments)
        return Scaled(
            *self.plan.add((channel.noise, increments), _load, [rows], [], channel.noise, increments, cost=rows)
        )


class _NumberedNormals(Normals):
    """The draws that the paths with the given numbers have in a simulation from the same key."""

    def __getitem__(self, stream: Stream) -> int:
        return self.plan.add((self.key, stream), _draw, [self.n_steps], [], self.key, stream, cost=4 * self.n_steps)[0]


def _draw(batch: Batch, outputs: Buffers, inputs: Buffers, key: Key, stream: Stream) -> list[engine.Stage]:
    (out,), scratch = outputs, engine.buffer(len(outputs[0]), batch.width)
    random = engine.Random(scratch, key, stream.number, stream.kind == "u")

    def draw(offset: int, n_lanes: int) -> None:
        numbers = batch.given[_PATH_NUMBERS][offset : offset + n_lanes]
        # The generator draws for consecutive paths, so each such run of numbers takes one call.
        for run in np.split(np.arange(n_lanes), np.flatnonzero(np.diff(numbers) != 1) + 1):
            engine.run([random], int(numbers[run[0]]), len(run))
            out[:, run[0] : run[-1] + 1] = scratch[:, : len(run)]

    return [engine.Callback(draw, batch.width)]


def _load(batch: Batch, outputs: Buffers, inputs: Buffers, name: str, increments: bool) -> list[engine.Stage]:
    (out,), samples = outputs, batch.given[name]

    def load(offset: int, n_lanes: int) -> None:
        block = samples[offset : offset + n_lanes, : len(out) + increments].T
        out[:, :n_lanes] = np.diff(block, axis=0) if increments else block

    return [engine.Callback(load, batch.width)]
