"""`simulate` and `fbm`: paths as Datasets."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from . import _batches, _checks, _results
from ._arrays import Floats
from ._engine.fractional import MAX_CHOLESKY_STEPS
from ._engine.given import Default, GivenNoise, Samples, noise_attributes, read_samples
from ._engine.noise import RandomNoise
from ._engine.normals import Normals
from ._engine.plan import Plan, Recipe, Result
from ._engine.solve import (
    MAX_PATHS,
    MAX_STEPS,
    Method,
    checked_horizon,
    checked_method,
    count_failures,
    describe_failures,
    solve,
)
from ._model import Model, check_model
from ._model.description import Description
from ._schemes.equation import Request
from .drivers import FractionalBM

_STEPS, _PATHS = Default(256), Default(1000)
_STATUS = {"flag_meanings": "ok not_finite out_of_steps"}


def simulate(
    model: Model,
    horizon: float | None = None,
    *,
    n_steps: int = _STEPS,
    n_paths: int = _PATHS,
    scheme: str = "direct",
    lag: float = 1.0,
    width: float | None = None,
    noise: xr.Dataset | None = None,
    outputs: str | Sequence[str] | None = None,
    save_every: int = 1,
    rtol: float = 1e-3,
    atol: float = 1e-6,
    rng: _batches.Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Simulate paths of a model.

    Parameters
    ----------
    model : Model
        The equation to solve.
    horizon : float, optional
        The last time, in years. By default the last time of `noise`, or else 1.
    n_steps, n_paths : int, optional
        The numbers of equal cells and of paths. More paths leave the first ones unchanged.
    scheme : {"direct", "lead-lag", "mollifier"}, optional
        All three have the same limit. ``"direct"`` moves W and then the drivers in each cell, and is by far
        the best for prices. The other two are the paper's: they solve an ODE along interpolated or mollified
        noise, with the drivers delayed. See :doc:`/schemes`.
    lag : float, optional
        For ``"lead-lag"``: the delay, in cells. Below 1 the scheme diverges if the noises are correlated.
    width : float, optional
        For ``"mollifier"``: the bump's half-width, in years. By default two cells.
    noise : xarray.Dataset, optional
        The model's drivers and Brownian motions under their names, from `fbm`, from `simulate`, or your own.
        It fixes the times, which may be uneven, and the paths, and `rng` is then not used.
    outputs : str or sequence of str, optional
        The states, definitions and noises to keep. By default all of them.
    save_every : int, optional
        Keep every so many times. The first and the last are always kept.
    rtol, atol : float, optional
        The ODE solver's tolerances for the whole path, which its cells share.
    rng : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        The source of randomness. The result's ``seed`` attribute repeats it.
    n_jobs : int, optional
        The number of workers, as in joblib; -1 is all cores. It does not change the result.
    progress : bool, optional
        Whether to show a bar. By default one appears on a terminal or in a notebook after two seconds.

    Returns
    -------
    xarray.Dataset
        Each output by ``(path, time)``, and ``status(path)``: 0 where all went well, 1 where a value stopped
        being finite, 2 where the solver ran out of steps. A failed path's states and definitions are NaN
        from there on. Drivers are reported without any delay.

    Warns
    -----
    RuntimeWarning
        If paths fail, if `lag` is below 1 with correlated noise, or if `noise` has another law than the
        model's drivers.

    Examples
    --------
    >>> from roughrde import models, simulate
    >>> paths = simulate(models.quadratic_rde_heston(), 1.0, n_steps=64, n_paths=100, rng=0)
    >>> list(paths.data_vars)
    ['S', 'Z', 'variance', 'X', 'W', 'status']
    >>> coarse = simulate(models.quadratic_rde_heston(), noise=paths.isel(time=slice(None, None, 4)))
    >>> coarse.S.shape
    (100, 17)
    """
    description, sizes = check_model(model), {"n_steps": n_steps, "n_paths": n_paths}
    n_steps, n_paths = _sizes(n_steps, n_paths)
    save_every = _checks.integer("save_every", save_every)
    _batches.check_options(n_jobs, progress)
    samples = None
    if noise is not None:
        samples = read_samples(noise, description, **sizes)
        n_steps, n_paths = len(samples.times) - 1, samples.n_paths
    horizon = _horizon(horizon, samples)
    method = checked_method(description, samples, scheme, lag=lag, width=width, rtol=rtol, atol=atol)
    names = _outputs(description, outputs, samples)
    _check_size(len(names), n_steps, n_paths, save_every)
    source: RandomNoise | GivenNoise
    if samples is None:
        seed: int | None = (drawn := _batches.resolve_seed(rng))
        source = RandomNoise(description, horizon, Normals(Plan(), n_steps, _batches.stream_key(drawn)))
    else:
        seed, source = samples.seed, GivenNoise(Plan(), samples, n_steps)
    paths = _paths(description, source, samples, method, names, n_paths, save_every, n_jobs, progress)
    if noise is not None and "path" in noise.coords and noise["path"].dims == ("path",):
        paths = paths.assign_coords(path=noise["path"].values)
    if paths["status"].values.any():
        _checks.warn(f"{describe_failures(count_failures(paths['status'].values))} They are NaN from there on.")
    settings = {"horizon": horizon, "n_steps": n_steps, "n_paths": n_paths, "save_every": save_every}
    settings |= dataclasses.asdict(method) | {"noise": "random" if samples is None else "given"}
    return paths.assign_attrs(_results.attributes("simulate", settings, model=model.to_json(), seed=seed))


def fbm(
    hurst: float,
    horizon: float = 1.0,
    *,
    rho: float = 1.0,
    n_steps: int = _STEPS,
    n_paths: int = _PATHS,
    method: str = "hybrid",
    rng: _batches.Seed | None = None,
    n_jobs: int | None = None,
) -> xr.Dataset:
    r"""Sample Riemann-Liouville fractional Brownian motion X, and a correlated Brownian motion W.

    .. math:: X_t = \sqrt{2H} \int_0^t (t - s)^{H - 1/2} \, dB_s, \qquad d[B, W]_t = \rho \, dt

    Parameters
    ----------
    hurst : float
        H, in (0, 1). The variance of X is :math:`t^{2H}`.
    horizon : float, optional
        The last time.
    rho : float, optional
        In [-1, 1].
    n_steps, n_paths : int, optional
        The numbers of equal cells and of paths.
    method : {"hybrid", "cholesky"}, optional
        The hybrid scheme samples the latest cell exactly and the others by the kernel's mean. Cholesky's
        method is exact, costs the square of `n_steps` a path, and takes at most 4096 steps.
    rng : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        The source of randomness. `simulate` draws the same noise from it for a model with this one driver.
    n_jobs : int, optional
        The number of workers, as in joblib. It does not change the result.

    Returns
    -------
    xarray.Dataset
        ``X`` and ``W`` by ``(path, time)``, ready for ``simulate(noise=...)`` and `lift`.

    Examples
    --------
    >>> from roughrde import fbm
    >>> noise = fbm(0.1, rho=-0.7, n_steps=64, n_paths=20_000, rng=0)
    >>> round(float(noise.X.isel(time=-1).var()), 1)
    1.0
    """
    driver = FractionalBM(_checks.real("hurst", hurst), rho=_checks.real("rho", rho))
    horizon = checked_horizon("horizon", horizon)
    n_steps, n_paths = _sizes(n_steps, n_paths)
    exact = _checks.choice("method", method, ("hybrid", "cholesky")) == "cholesky"
    if exact and n_steps > MAX_CHOLESKY_STEPS:
        raise ValueError(
            f"n_steps must be at most {MAX_CHOLESKY_STEPS} for method='cholesky', got {n_steps}. Use method='hybrid'."
        )
    _batches.check_options(n_jobs)
    _check_size(2, n_steps, n_paths, 1)
    seed = _batches.resolve_seed(rng)
    model = Model("", initial={}, drivers={"X": driver}, name="fbm")
    source = RandomNoise(check_model(model), horizon, Normals(Plan(), n_steps, _batches.stream_key(seed)), exact=exact)
    paths = _paths(check_model(model), source, None, Method(), ("X", "W"), n_paths, 1, n_jobs, None)
    settings = {"hurst": driver.hurst, "rho": driver.rho, "horizon": horizon, "method": method}
    settings |= {"n_steps": n_steps, "n_paths": n_paths}
    return paths.drop_vars("status").assign_attrs(
        _results.attributes("fbm", settings, model=model.to_json(), seed=seed)
    )


def _sizes(n_steps: Any, n_paths: Any) -> tuple[int, int]:
    n_steps = _checks.integer("n_steps", n_steps, at_most=MAX_STEPS)
    return n_steps, _checks.integer("n_paths", n_paths, at_most=MAX_PATHS)


def _horizon(horizon: Any, samples: Samples | None) -> float:
    if horizon is None:
        return 1.0 if samples is None else float(samples.times[-1])
    horizon = checked_horizon("horizon", horizon)
    if samples is not None and abs(horizon - samples.times[-1]) > 1e-9 * horizon:
        raise ValueError(
            f"horizon must be left out or match the noise, which ends at {samples.times[-1]}, got {horizon}. "
            "To stop earlier, pass noise.sel(time=slice(None, horizon))."
        )
    return float(horizon)


def _outputs(model: Description, outputs: Any, samples: Samples | None) -> tuple[str, ...]:
    absent = () if samples is None else {*model.drivers, *model.brownian} - samples.values.keys()
    known = tuple(name for name in model.system.variables if name not in absent)
    if outputs is None:
        return known
    names = _checks.one_or_many(outputs)
    for name in names:
        if not isinstance(name, str) or name not in (*known, "status"):
            raise ValueError(
                f"outputs must name the model's states, definitions or noises, got {_checks.show(name)}. "
                + _checks.suggest(name, known)
            )
    if not names:
        raise ValueError("outputs must name at least one variable, got none. Leave it out to keep them all.")
    return tuple(str(name) for name in dict.fromkeys(names) if name != "status")


def _check_size(n_outputs: int, n_steps: int, n_paths: int, save_every: int) -> None:
    n_times = -(-n_steps // save_every) + 1
    _checks.fits_in_memory(
        f"A result of {n_outputs} variables on n_paths={n_paths:,} paths at {n_times:,} times",
        8.0 * (n_outputs * n_times + 1) * n_paths,
        "Lower n_paths or n_steps, keep less with outputs and save_every, or use price, which keeps no paths.",
    )


def _run(recipe: Recipe, result: int, batch: tuple[range, Mapping[str, Floats] | None, Result | None]) -> Result:
    paths, given, destination = batch
    return recipe.run(paths, given, destination and {result: destination}).results[result]


def _paths(
    model: Description,
    noise: RandomNoise | GivenNoise,
    samples: Samples | None,
    method: Method,
    names: tuple[str, ...],
    n_paths: int,
    save_every: int,
    n_jobs: int | None,
    progress: bool | None,
) -> xr.Dataset:
    grid = noise.grid
    saved = np.append(np.arange(0, grid.n_steps, min(save_every, grid.n_steps)), grid.n_steps)
    solution = solve(model, noise, method, Request(names), saved)
    recipe = noise.plan.recipe()
    recipe.check_memory(n_paths)
    # Paths stay innermost in memory, as the kernels write them. Threads write them in place.
    values, status = np.empty((len(names), len(saved), n_paths)), np.zeros(n_paths, np.int8)
    parts = {
        part: (values[..., part.start : part.stop], status[part.start : part.stop]) for part in recipe.batches(n_paths)
    }
    in_place = len(parts) == 1 or _batches.shares_memory()
    batches = [(part, samples and samples.of(part), views if in_place else None) for part, views in parts.items()]
    task = functools.partial(_run, recipe, solution.result)
    results = _batches.run_batches(task, batches, n_jobs=n_jobs, progress=progress, label="simulate")
    with contextlib.closing(results):
        for views, result in zip(parts.values(), results, strict=True):
            if not in_place:
                views[0][...], views[1][...] = result
    noises = (*model.drivers, *model.brownian)
    attributes = samples.attributes if samples else {name: noise_attributes(model, name, grid) for name in noises}
    variables: dict[str, Any] = {
        name: (("path", "time"), values[solution.outputs.index(name)].T, attributes.get(name)) for name in names
    }
    coordinates = {"path": np.arange(n_paths), "time": grid.times[saved]}
    return xr.Dataset(variables | {"status": ("path", status, _STATUS)}, coords=coordinates)
