"""`fbm`: a fractional driver and its Brownian motion, without an equation."""

import contextlib
import functools

import numpy as np
import xarray as xr

from .. import _batches, _checks, _results
from .._arrays import Floats
from .._drivers import FractionalBM
from .._engine import (
    MAX_CHOLESKY_STEPS,
    Normals,
    Plan,
    RandomNoise,
    Recipe,
    checked_horizon,
    checked_sizes,
    export_scaled,
    noise_attributes,
)
from .._model import Model, description_of
from .._schemes import Channel
from .paths import check_memory

_NAMES = ("X", "W")


def fbm(
    hurst: float,
    horizon: float = 1.0,
    *,
    rho: float = 1.0,
    n_steps: int = 256,
    n_paths: int = 1000,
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
        The hybrid scheme [1]_ samples the latest cell exactly and the others by the kernel's mean. Cholesky's
        method is exact, costs the square of `n_steps` a path, and takes at most 4096 steps.
    rng : int, numpy.random.Generator or numpy.random.SeedSequence, optional
        The source of randomness. `simulate` draws the same noise from it for a model with this one driver.
    n_jobs : int, optional
        The number of workers, as in joblib. It does not change the result.

    Returns
    -------
    xarray.Dataset
        ``X`` and ``W`` by ``(path, time)``, ready for ``simulate(noise=...)`` and `lift`.

    References
    ----------
    .. [1] Bennedsen, M., Lunde, A. and Pakkanen, M. S., "Hybrid scheme for Brownian semistationary processes", Finance
       and Stochastics 21(4), 2017.

    Examples
    --------
    >>> from roughrde import fbm
    >>> noise = fbm(0.1, rho=-0.7, n_steps=64, n_paths=20_000, rng=0)
    >>> round(float(noise.X.isel(time=-1).var()), 1)
    1.0
    """
    driver = FractionalBM(_checks.real("hurst", hurst), rho=_checks.real("rho", rho))
    horizon = checked_horizon("horizon", horizon)
    n_steps, n_paths = checked_sizes(n_steps, n_paths)
    exact = _checks.choice("method", method, ("hybrid", "cholesky")) == "cholesky"
    if exact and n_steps > MAX_CHOLESKY_STEPS:
        raise ValueError(
            f"n_steps must be at most {MAX_CHOLESKY_STEPS} for method='cholesky', got {n_steps}. Use method='hybrid'."
        )
    _batches.check_options(n_jobs)
    check_memory(len(_NAMES), n_steps, n_paths, save_every=1)
    seed = _batches.resolve_seed(rng)
    model = Model("", initial={}, drivers={"X": driver}, name="fbm")
    normals = Normals(Plan(), n_steps, _batches.stream_key(seed))
    noise = RandomNoise(description_of(model), horizon, normals, exact=exact)
    values = _sample(noise, n_paths, n_jobs)

    settings = {"hurst": driver.hurst, "rho": driver.rho, "horizon": horizon, "method": method}
    settings |= {"n_steps": n_steps, "n_paths": n_paths}
    result = _results.dataset(
        {name: (("path", "time"), array.T) for name, array in zip(_NAMES, values, strict=True)},
        {"path": (("path",), np.arange(n_paths)), "time": (("time",), noise.grid.times)},
        _results.attributes("fbm", settings, model=model.to_json(), seed=seed),
    )
    for name in _NAMES:
        result.variables[name].attrs = noise_attributes(noise.model, name, noise.grid)
    return result


def _sample(noise: RandomNoise, n_paths: int, n_jobs: int | None) -> Floats:
    """The paths as (name, time, path).

    X is copied out before W is drawn, so that a long path needs few buffers at once.
    """
    places = [export_scaled(noise.plan, name, noise(Channel(name, "value"))) for name in _NAMES]
    recipe = noise.plan.recipe()
    recipe.check_memory(n_paths)
    values, ranges = np.empty((len(places), noise.normals.n_steps + 1, n_paths)), recipe.batches(n_paths)
    in_place = len(ranges) == 1 or _batches.shares_memory()
    batches = [(paths, values[..., paths.start : paths.stop] if in_place else None) for paths in ranges]
    results = _batches.run_batches(
        functools.partial(_run, recipe, places), batches, n_jobs=n_jobs, progress=None, label="fbm"
    )
    with contextlib.closing(results):
        for paths, part in zip(ranges, results, strict=True):
            if not in_place:
                values[..., paths.start : paths.stop] = part
    return values


def _run(recipe: Recipe, places: list[int], batch: tuple[range, Floats | None]) -> list[Floats]:
    """The paths of one batch. A worker that shares the caller's memory is given the array to write into."""
    paths, out = batch
    no_status = np.zeros(0, np.int8)
    into = None if out is None else {place: (rows, no_status) for place, rows in zip(places, out, strict=True)}
    results = recipe.run(paths, into=into).results
    return [results[place][0] for place in places]
