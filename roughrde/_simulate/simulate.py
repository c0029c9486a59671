"""`simulate`: its arguments, its warnings and its result's attributes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import _batches, _checks, _results, _times, _vix
from .._engine import (
    DefaultSize,
    GivenNoise,
    Normals,
    Plan,
    RandomNoise,
    Samples,
    checked_horizon,
    checked_method,
    checked_sizes,
    count_failures,
    describe_failures,
    describe_lost_variance,
    read_samples,
)
from .._model import Description, Model, description_of
from .paths import check_memory, solved_paths

# As `DefaultSize`s, these can be told from the same numbers passed by a caller, which given noise would have to match.
_STEPS, _PATHS = DefaultSize(256), DefaultSize(1000)
_CAUTION_TIMES = 8  # equally spaced times, up to each of which the drivers are asked for their warnings
_SAME_HORIZON = 1e-9  # the relative distance within which a horizon is the last time of the noise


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
    window: float = _vix.USUAL_WINDOW,
    save_every: int = 1,
    rtol: float = 1e-3,
    atol: float = 1e-6,
    rng: _batches.Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    r"""Simulate paths of a model.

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
        the best for prices. The other two are those of [1]_: they solve an ODE along interpolated or mollified
        noise, with the drivers delayed. See :doc:`/schemes`.
    lag : float, optional
        For ``"lead-lag"``: the delay, in cells. Below 1 the scheme diverges if the noises are correlated.
    width : float, optional
        For ``"mollifier"``: the bump's half-width, in years. By default two cells.
    noise : xarray.Dataset, optional
        The model's drivers and Brownian motions under their names, from `fbm`, from `simulate`, or your own.
        It fixes the times, which may be uneven, and the paths, and `rng` is then not used.
    outputs : str or sequence of str, optional
        The states, definitions and noises to keep. By default all of them. ``"VIX"`` adds that index, in points, if
        the variance is a formula in Gaussian processes, or is affine or quadratic. See :doc:`/vix`.
    window : float, optional
        The time over which the VIX averages the variance, in years: 30 days by default.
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
        If paths fail, if `lag` is below 1 with correlated noise, if a Volterra driver reverts too fast for the
        grid, or if `noise` has another law than the model's drivers.

    Notes
    -----
    The direct scheme splits each cell into four moves: along the drift for half the cell, an Itô-Euler step in the
    Brownian increments, along the drivers' increments, and along the drift again. Fractional and Volterra drivers are
    sampled by the hybrid scheme [2]_.

    With H the least Hurst parameter and :math:`\Delta` the step, paths converge like :math:`\Delta^H`, and expectations
    under the direct scheme about like :math:`\Delta^{\min(3H + 1/2, 1)}`. To value options, use `price`: it keeps no
    paths, lowers the variance, and reports the error that the grid leaves.

    References
    ----------
    .. [1] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.
    .. [2] Bennedsen, M., Lunde, A. and Pakkanen, M. S., "Hybrid scheme for Brownian semistationary processes", Finance
       and Stochastics 21(4), 2017.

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
    description = description_of(model)
    sizes_as_passed = {"n_steps": n_steps, "n_paths": n_paths}
    n_steps, n_paths = checked_sizes(n_steps, n_paths)
    save_every = _checks.integer("save_every", save_every)
    _batches.check_options(n_jobs, progress)
    samples = None
    if noise is not None:
        samples = read_samples(noise, description, **sizes_as_passed)
        n_steps, n_paths = len(samples.times) - 1, samples.n_paths
    horizon = _horizon(horizon, samples)
    method = checked_method(description, samples, scheme, lag=lag, width=width, rtol=rtol, atol=atol)
    names = _outputs(description, outputs, samples)
    wants_vix = any(_vix.is_index(description, name) for name in names)
    vix_window = _vix.read_window(window, wants_vix, "outputs='VIX'")
    check_memory(len(names), n_steps, n_paths, save_every)

    source, seed = _noise_source(description, samples, horizon, n_steps, rng)
    paths = solved_paths(description, source, samples, method, names, n_paths, save_every, n_jobs, progress, vix_window)

    if noise is not None and "path" in noise.coords and noise["path"].dims == ("path",):
        paths = paths.assign_coords(path=noise["path"].values)
    if paths.variables["status"].values.any():
        _checks.warn(f"{describe_failures(count_failures(paths['status'].values))} They are NaN from there on.")
    settings: dict[str, Any] = {"horizon": horizon, "n_steps": n_steps, "n_paths": n_paths, "save_every": save_every}
    settings |= dataclasses.asdict(method) | {"noise": "random" if samples is None else "given"}
    settings |= {"window": vix_window} if wants_vix else {}
    paths.attrs = _results.attributes("simulate", settings, model=model.to_json(), seed=seed)
    return paths


def _noise_source(
    model: Description, samples: Samples | None, horizon: float, n_steps: int, rng: _batches.Seed | None
) -> tuple[RandomNoise | GivenNoise, int | None]:
    """The user's noise or else a random one, with its seed. It also gives the drivers' warnings."""
    for caution in model.cautions(np.linspace(0.0, horizon, _CAUTION_TIMES + 1)[1:]):
        _checks.warn(caution)
    if samples is not None:
        return GivenNoise(Plan(), samples, n_steps), samples.seed
    for message in describe_lost_variance(model, horizon, n_steps):
        _checks.warn(message)
    seed = _batches.resolve_seed(rng)
    return RandomNoise(model, horizon, Normals(Plan(), n_steps, _batches.stream_key(seed))), seed


def _horizon(horizon: Any, samples: Samples | None) -> float:
    """The last time: the user's, that of the given noise, or 1."""
    if horizon is None:
        return 1.0 if samples is None else float(samples.times[-1])
    horizon = checked_horizon("horizon", horizon)
    if samples is None:
        return float(horizon)
    tolerance = _times.rounding(horizon, samples.times[-1], double=_SAME_HORIZON)
    if abs(horizon - samples.times[-1]) > tolerance * horizon:
        raise ValueError(
            f"horizon must be left out or match the noise, which ends at {samples.times[-1]}, got {horizon}. "
            "To stop earlier, pass noise.sel(time=slice(None, horizon))."
        )
    return float(horizon)


def _outputs(model: Description, outputs: Any, samples: Samples | None) -> tuple[str, ...]:
    """The distinct variables to keep. A noise that the given samples lack is not available, and `status` always is."""
    absent = () if samples is None else {*model.drivers, *model.brownian} - samples.values.keys()
    known = tuple(name for name in model.system.variables if name not in absent)
    if outputs is None:
        return known
    names = _checks.one_or_many(outputs)
    for name in names:
        if not isinstance(name, str) or name not in (*known, "status", _vix.NAME):
            raise ValueError(
                f"outputs must name the model's states, definitions or noises, got {_checks.show(name)}. "
                + _checks.suggest(name, known)
            )
    if not names:
        raise ValueError("outputs must name at least one variable, got none. Leave it out to keep them all.")
    return tuple(str(name) for name in dict.fromkeys(names) if name != "status")
