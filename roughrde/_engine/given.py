"""Noise that the user supplies, in place of the drivers' own law."""

import json
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .. import _checks, _paths, _results, _times
from .._arrays import Floats
from .._equations.system import names_in
from .._kernels import engine
from .._model.description import Description
from .._schemes.sections import Channel
from .linear import Buffers, Scaled
from .plan import Batch, Plan
from .recursion import Grid

_SINGLE_PRECISION = 1e-7  # a user's file may hold its attributes so


class Default(int):
    """A size that the caller left out, so that given noise may set it."""


def noise_attributes(model: Description, name: str, grid: Grid) -> dict[str, str | float]:
    """What a result says of one of its noises, for `lift` and for `noise=`."""
    if name in model.brownian:
        return {"role": "brownian"}
    rho = dict(zip(model.brownian, model.correlations(name).tolist(), strict=True))
    law: dict[str, str | float] = {"role": "rough", "hurst": model.hurst_of(name), "rho": json.dumps(rho)}
    if name in model.cell_mean_drivers:
        return law | {"role": "cell mean", "cell": float(np.mean(grid.dt))}
    return law


@dataclass(frozen=True, eq=False)
class Samples:
    """A user's Dataset, checked against a model."""

    times: Floats
    values: dict[str, Floats]  # (path, time)
    attributes: dict[str, dict[str, Any]]
    n_paths: int
    seed: int | None

    def of(self, paths: range) -> dict[str, Floats]:
        return {name: values[paths.start : paths.stop] for name, values in self.values.items()}


def read_samples(noise: xr.Dataset, model: Description, **sizes: int) -> Samples:
    """`sizes` has n_steps and n_paths as the caller gave them."""
    times, system = _paths.read_times(noise, "noise"), model.system
    used = names_in(*system.definitions.values(), *(c for form in system.fields.values() for c in form.values()))
    used |= {name for form in system.fields.values() for name in form}
    names = [name for name in (*model.drivers, *model.brownian) if name in used or name in noise.data_vars]
    values = {name: _paths.read_component(noise, name, "noise") for name in names}
    for name, array in values.items():
        if not np.isfinite(array).all():
            _checks.reals(f"noise[{name!r}]", array)
    own = {"n_steps": len(times) - 1, "n_paths": noise.sizes.get("path", 1)}
    for argument, given in sizes.items():
        if not isinstance(given, Default) and given != own[argument]:
            raise ValueError(
                f"{argument} must be left out or match the noise, which has {own[argument]}, got {given}. "
                "To use part of the noise, select it with noise.isel(...)."
            )
    laws = {name: noise_attributes(model, name, Grid.through(times)) for name in names}
    for name in sorted(model.drivers.keys() & values.keys()):
        _check_law(name, noise[name].attrs, laws[name], _times.rounding(times, double=1e-9))
    attributes = {name: law | _results.storable(noise[name].attrs) for name, law in laws.items()}
    seed = str(noise.attrs.get("seed", ""))
    return Samples(times, values, attributes, own["n_paths"], int(seed) if seed.isdecimal() else None)


def _number(attributes: dict[Any, Any], name: str) -> float:
    """NaN unless the attribute is there and is one number."""
    return float(value) if isinstance(value := attributes.get(name), numbers.Real) else math.nan


def _check_law(name: str, stated: dict[Any, Any], law: dict[str, Any], rounding: float) -> None:
    cell_means = "cell mean" in (law["role"], stated.get("role"))
    if cell_means and not math.isclose(_number(stated, "cell"), _number(law, "cell"), rel_tol=rounding):
        raise ValueError(
            f"noise[{name!r}] cannot drive this model: a square-root driver's values are means over cells, so "
            "they serve only a square-root driver, on the grid that they were simulated on. Leave noise out."
        )
    differences = []
    if abs((hurst := _number(stated, "hurst")) - law["hurst"]) > _SINGLE_PRECISION:
        differences.append(f"hurst {hurst} against {law['hurst']}")
    rho, own_rho = stated_correlations(stated), json.loads(law["rho"])
    if any(abs(rho[w] - own_rho[w]) > _SINGLE_PRECISION for w in rho.keys() & own_rho.keys()):
        differences.append(f"rho {rho} against {own_rho}")
    if differences:
        _checks.warn(
            f"noise[{name!r}] was drawn with another law than the model's driver: {' and '.join(differences)}. "
            "The noise is used as it is. Use model.with_params(...) to make them agree."
        )


def stated_correlations(attributes: dict[Any, Any]) -> dict[str, float]:
    try:
        return {name: float(value) for name, value in json.loads(attributes["rho"]).items()}
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}  # a user's own attribute, in a form of their own


class GivenNoise:
    """The samples' first `n_steps` cells, as channels."""

    def __init__(self, plan: Plan, samples: Samples, n_steps: int) -> None:
        self.plan, self.grid = plan, Grid.through(samples.times[: n_steps + 1])
        self.scalars: dict[str, float] = {}

    def __call__(self, channel: Channel) -> Scaled:
        increments = channel.kind == "increment"
        rows = self.grid.n_steps + (not increments)
        return Scaled(
            *self.plan.add((channel.noise, increments), _load, [rows], [], channel.noise, increments, cost=rows)
        )


def _load(batch: Batch, outputs: Buffers, inputs: Buffers, name: str, increments: bool) -> list[engine.Stage]:
    (out,), samples = outputs, batch.given[name]

    def load(offset: int, n_lanes: int) -> None:
        block = samples[offset : offset + n_lanes, : len(out) + increments].T
        out[:, :n_lanes] = np.diff(block, axis=0) if increments else block

    return [engine.Callback(load, batch.width)]
