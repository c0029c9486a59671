"""The public function."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import _batches, _checks, _results
from .._market import kinds
from .._model import Model, check_model
from .._pricing import Choices, choose_pricer, read_sizes
from . import report
from .fresh import FreshPrices, price_afresh
from .objective import Objective
from .search import Search
from .space import build_space
from .surface import Surface
from .targets import read_targets

_SCHEMES = ("auto", "direct", "projected", "fourier")
_MORE_PATHS = 4  # the factor on the default paths, for a fit that was led astray by their noise
_STOPPED = "Stopped before converging. Calibrate again from this fit."
_STRANDED = (
    "Not fitted: near this start, no free parameter moves the model's prices towards the quotes. Free others, or "
    "start nearer the quotes' vols with model.with_params(...)."
)


def calibrate(
    model: Model,
    quotes: xr.Dataset,
    *,
    free: str | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    objective: str = "implied_vol",
    weights: str | ArrayLike | None = None,
    n_steps: int | None = None,
    n_paths: int | None = None,
    scheme: str = "auto",
    smoothness: float = 0.0,
    n_starts: int | None = None,
    rng: _batches.Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Fit a model's parameters to option quotes, by bounded least squares on common random numbers.

    The search is local, and starts from the model's own values. Ctrl-C returns the best fit so far, marked as
    unfinished. See :doc:`/calibration`.

    Parameters
    ----------
    model : Model
        With a price ``S``. Its spot is set from the quotes, or else to their front forward.
    quotes : xarray.Dataset
        From `read_quotes`, and for a whole chain best thinned by `select_quotes`.
    free : str or sequence of str, optional
        The parameters to fit. By default those that the model names, or else all but the spot. A curve's name
        frees all its values. A number ``xi`` that scales the variance becomes a curve with one value for each
        maturity, and starts from `forward_variance`.
    bounds : mapping, optional
        ``(lower, upper)`` by parameter, in place of the model's own.
    objective : {"implied_vol", "price"}, optional
        What the squared errors are errors in. The paper uses prices, which all but ignores short maturities.
    weights : "spread" or array_like, optional
        Of the squared errors, one for each quote. ``"spread"`` is the inverse square of the bid-ask spread.
    n_steps, n_paths : int, optional
        As in `price`. The parameters absorb the discretisation error, so price with the same `n_steps`.
    rng, n_jobs, progress : optional
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        By ``parameter``: ``value``, ``stderr``, ``at_bound``, ``start``, ``lower`` and ``upper``. By ``quote``,
        on fresh paths: ``model_price``, ``model_price_stderr`` and ``model_vol``, beside ``market_price``,
        ``market_vol`` and the spreads. The scalars ``rmse_vol``, ``rmse_price`` and ``share_inside_spread``.
        By ``direction``: ``singular_value``, ``identified`` and ``loading``. The attributes ``success``,
        ``finished`` and ``message``. `Model.from_dataset` gives the fitted model.

    Examples
    --------
    >>> from roughrde import Model, calibrate, models, read_quotes
    >>> quotes = read_quotes({"maturity": 0.5, "strike": [90, 100, 110], "implied_vol": 0.3, "forward": 100})
    >>> fit = calibrate(models.black_scholes(), quotes, rng=0)
    >>> round(Model.from_dataset(fit).params["sigma"], 4)
    0.3
    """
    check_model(model)
    targets = read_targets(quotes, objective, weights)
    space = build_space(model, quotes, free, bounds)
    n_steps, n_paths = read_sizes(n_steps, n_paths)
    scheme = _checks.choice("scheme", scheme, _SCHEMES)
    smoothness = _checks.real("smoothness", smoothness, at_least=0)
    n_starts = None if n_starts is None else _checks.integer("n_starts", n_starts, at_most=1000)
    _batches.check_options(n_jobs, progress)
    seed = _batches.resolve_seed(rng)
    # Fit on stream 1, so that the final prices, on stream 0, are out of sample.
    choices = Choices(_batches.stream_key(seed, 1), scheme, n_steps=n_steps, n_paths=n_paths, purpose="fit")
    # The method must also suit the models near the start, in which a free drift that starts at zero is switched on.
    nearby = space.allowed(space.start + 1e-3 * np.minimum(space.sizes(space.start), space.upper - space.start))[1]
    maturities = np.unique(targets.contracts.maturity).tolist()
    full = Surface(space, targets, choose_pricer([space.model, nearby], None, maturities, choices), n_jobs)
    cheap = full if (cheaper := full.pricer.cheaper()) is full.pricer else dataclasses.replace(full, pricer=cheaper)
    settings: dict[str, Any] = {"free": list(dict.fromkeys(entry.name for entry in space.entries))}
    settings |= {"objective": objective, "weights": weights if weights is None or isinstance(weights, str) else "given"}
    settings |= {"smoothness": smoothness, "n_starts": n_starts}
    with _batches.Progress(progress, "calibrate", unit="trial") as bar:
        search = Search(Objective(cheap, smoothness, bar), n_starts)
        try:
            converged = search.run(full)
            fresh = price_afresh(search, full, seed)
            if fresh.overfitted and n_paths is None:
                more = _MORE_PATHS * full.pricer.settings["n_paths"]
                choices = dataclasses.replace(choices, key=_batches.stream_key(seed, 2), n_paths=more)
                full = dataclasses.replace(full, pricer=choose_pricer([space.model, nearby], None, maturities, choices))
                converged = search.correct(full)
                fresh = price_afresh(search, full, seed)
            message = "Converged." if converged else _STRANDED if search.stranded else _STOPPED
            return _result(search, full, fresh, seed, settings, _Ending(True, converged, message))
        except KeyboardInterrupt:
            sizes = cheap.pricer.settings
            priced = f", priced with {sizes['n_paths']} paths of {sizes['n_steps']} steps" * bool(sizes["n_paths"])
            ending = _Ending(False, False, f"Unfinished: interrupted. This is the best fit so far{priced}.")
            return _result(search, cheap, price_afresh(search, cheap, seed), seed, settings, ending)


class _Ending(NamedTuple):
    finished: bool
    converged: bool
    message: str


def _result(
    search: Search, surface: Surface, fresh: FreshPrices, seed: int, settings: dict[str, Any], ending: _Ending
) -> xr.Dataset:
    for warning in fresh.warnings:
        _checks.warn(warning)
    space, targets = surface.space, surface.targets
    point, fitted = space.allowed(search.best)
    prices, errors = fresh.prices
    residuals = targets.measure(targets.time_value(prices)) - targets.measure(targets.market)
    found = report.identify(space, point, search.known_jacobian(), residuals, int(np.sum(targets.weights > 0)))
    variables = report.parameter_variables(space, point, found) | report.quote_variables(targets, prices, errors)
    remarks = [ending.message, *fresh.remarks, *report.remarks(space, point, found, variables["model_vol"][1])]
    remarks += check_model(fitted).cautions(np.unique(targets.contracts.maturity))
    if not np.array_equal(point, search.best):
        remarks.append("The fit lies on the edge of a constraint that ties several parameters.")
    if search.objective.n_failures:
        remarks.append(f"Paths failed at {search.objective.n_failures} of the points tried.")
    coordinates = {**targets.contracts.coordinates, "kind": ("quote", kinds.names(targets.contracts.sign))}
    attributes = _results.attributes("calibrate", settings | surface.pricer.settings, model=fitted.to_json(), seed=seed)
    attributes |= {"success": int(ending.converged and not np.isnan(prices).any()), "finished": int(ending.finished)}
    return xr.Dataset(
        variables,
        coordinates | {"parameter": [entry.label for entry in space.entries]},
        attributes | {"message": " ".join(filter(None, remarks))},
    )
