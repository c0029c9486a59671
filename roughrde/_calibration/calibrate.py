"""`calibrate`: it reads the quotes, picks the pricers, runs the search and assembles the result."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import _batches, _checks, _results
from .._model import Model, description_of
from .._pricing import Choices, Pricer, cheaper_on_shared_grids, choose_pricer, read_sizes
from .._vix import USUAL_WINDOW
from . import report
from .fresh import FreshPrices, price_afresh
from .knots import horizons
from .markets import Markets
from .objective import Objective
from .quotes import VIX_WEIGHTS, Quotes, read_markets
from .search import Search
from .space import Space, build_space
from .surface import Surface, VixSurface
from .targets import MarketTargets

_SCHEMES = ("auto", "direct", "projected", "fourier")
_MORE_PATHS = 4  # the factor on the default paths, for a fit that has overfitted their noise
_JOINT_PATHS = 2**14  # the most for the index in a joint fit, whose misses are far above the noise of so many
_NUDGE = 1e-3  # of each parameter's size: the move to a model near the start, which the pricers must suit too
_MOST_STARTS = 1000  # far more than any fit needs, so that a slip of the hand does not run for days
_STOPPED = "Stopped before converging. Calibrate again from this fit."
_NOT_FITTED = (
    "Not fitted: near this start, no free parameter moves the model's prices towards the quotes. Free others, or "
    "start nearer the quotes' vols with model.with_params(...)."
)


def calibrate(
    model: Model,
    quotes: xr.Dataset | None,
    *,
    vix: xr.Dataset | None = None,
    vix_weights: tuple[float, float] = VIX_WEIGHTS,
    window: float = USUAL_WINDOW,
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

    The search is local, and starts from the model's own values, scaled to the quotes' level. Ctrl-C returns the best
    fit so far, marked as unfinished. See :doc:`/calibration`.

    Parameters
    ----------
    model : Model
        With a price ``S``. Its spot is set from the quotes, or else to their front forward.
    quotes : xarray.Dataset or None
        From `read_quotes`, and for a whole chain best thinned by `select_quotes`. None fits `vix` alone.
    vix : xarray.Dataset, optional
        Options on the VIX, quoted on the same date. Their forwards are the futures, which are fitted too, and each vol
        is taken against its own future. A curve ``xi`` also gets a knot where each window ends. See :doc:`/vix`.
    vix_weights : (float, float), optional
        The factors a and b in the objective ``rmse_vol**2 + (a * rmse_vix_vol)**2 + (b * rmse_vix_future / 100)**2``.
    window : float, optional
        The VIX's, as in `price`.
    free : str or sequence of str, optional
        The parameters to fit. By default those that the model names, or else all but the spot. A curve's name
        frees all its values. A number ``xi`` that scales the variance becomes a curve with one value for each
        maturity, and starts from `forward_variance`. ``"eta[:]"`` makes any other number a curve.
    bounds : mapping, optional
        ``(lower, upper)`` by parameter, in place of the model's own.
    objective : {"implied_vol", "price"}, optional
        What the squared errors are errors in. The paper uses prices, which all but ignores short maturities.
    weights : "spread" or array_like, optional
        Of the squared errors, one for each quote. ``"spread"`` is the inverse square of the bid-ask spread, and
        holds for `vix` too. An array is for `quotes`, or for `vix` if that is alone.
    n_steps, n_paths : int, optional
        As in `price`. The parameters absorb the discretisation error, so price with the same `n_steps`.
    scheme : {"auto", "fourier", "projected", "direct"}, optional
        As in `price`.
    smoothness : float, optional
        A penalty on jumps between neighbouring values of a free curve. At 0.01, a jump of 10% costs as much as one
        quote that is missed by 0.1 vol points.
    n_starts : int, optional
        The number of starts to try. By default one, or three if that leaves a poor fit of many parameters.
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

        With `vix`, its quotes follow the others: ``underlying`` is ``"S"`` or ``"VIX"``, and ``model_forward`` has the
        model's futures. The scalars above remain those of `quotes`. The VIX's are ``rmse_vix_vol``,
        ``share_inside_vix_spread`` and ``rmse_vix_future``, which is in points.

    Notes
    -----
    The search is Levenberg and Marquardt's, with Broyden's updates of the Jacobian [1]_. It runs on prices from few
    paths and steps, to which their difference from the full prices is added.

    References
    ----------
    .. [1] Madsen, K., Nielsen, H. B. and Tingleff, O., *Methods for Non-Linear Least Squares Problems*, 2nd edition,
       Technical University of Denmark, 2004, sections 3.2 and 3.5.

    Examples
    --------
    >>> from roughrde import Model, calibrate, models, read_quotes
    >>> quotes = read_quotes({"maturity": 0.5, "strike": [90, 100, 110], "implied_vol": 0.3, "forward": 100})
    >>> fit = calibrate(models.black_scholes(), quotes, rng=0)
    >>> round(Model.from_dataset(fit).params["sigma"], 4)
    0.3
    """
    targets = read_markets(description_of(model), quotes, vix, objective, weights, vix_weights, window)
    space = build_space(model, targets, free, bounds)
    n_steps, n_paths = read_sizes(n_steps, n_paths)
    scheme = _checks.choice("scheme", scheme, _SCHEMES)
    smoothness = _checks.real("smoothness", smoothness, at_least=0)
    n_starts = None if n_starts is None else _checks.integer("n_starts", n_starts, at_most=_MOST_STARTS)
    _batches.check_options(n_jobs, progress)
    seed = _batches.resolve_seed(rng)
    # Fit on stream 1, so that the final prices, on stream 0, are out of sample.
    choices = Choices(_batches.stream_key(seed, 1), scheme, n_steps=n_steps, n_paths=n_paths, purpose="fit")
    nearby = _model_near_start(space)
    full = _markets(space, targets, nearby, choices, n_jobs)
    cheap = full.cheaper()
    settings: dict[str, Any] = {
        "free": space.names,
        "objective": objective,
        "weights": weights if weights is None or isinstance(weights, str) else "given",
        "smoothness": smoothness,
        "n_starts": n_starts,
    }
    if targets.vix is not None:
        settings |= {"vix_weights": np.asarray(vix_weights, float).tolist(), "window": targets.vix.window}
    with _batches.Progress(progress, "calibrate", unit="trial") as bar:
        # A joint fit's trials are too slow to try other starts unasked.
        search = Search(Objective(cheap, smoothness, bar), n_starts if vix is None else n_starts or 1)
        try:
            converged = search.run(full)
            fresh = price_afresh(search, full, seed)
            if fresh.overfitted and n_paths is None and vix is None:
                choices = dataclasses.replace(choices, key=_batches.stream_key(seed, 2))
                full = _markets(space, targets, nearby, choices, n_jobs, _MORE_PATHS)
                converged = search.correct(full)
                fresh = price_afresh(search, full, seed)
            return _result(search, targets, full, fresh, seed, settings, _finished(search, converged))
        except KeyboardInterrupt:
            fresh = price_afresh(search, cheap, seed)
            return _result(search, targets, cheap, fresh, seed, settings, _interrupted(cheap))


def _model_near_start(space: Space) -> Model:
    """A model with every free parameter moved a little, so that a free drift that starts at zero is switched on."""
    step = _NUDGE * np.minimum(space.sizes(space.start), space.upper - space.start)
    return space.feasible(space.start + step).model


def _markets(
    space: Space, quotes: Quotes, nearby: Model, choices: Choices, n_jobs: int | None, more_paths: int = 1
) -> Markets:
    """Each market's quotes with a pricer, which must suit both the starting model and the `nearby` one.

    `more_paths` is a factor on the number of paths that the pricers would otherwise take.
    """

    def pricer(targets: MarketTargets, own: Choices, most_paths: float) -> Pricer:
        arguments = [space.model, nearby], None, np.unique(targets.contracts.maturity).tolist()
        usual = choose_pricer(*arguments, own)
        if not (usual_paths := usual.settings["n_paths"]):  # the method has no paths
            return usual
        n_paths = int(min(more_paths * usual_paths, most_paths))
        return usual if n_paths == usual_paths else choose_pricer(*arguments, dataclasses.replace(own, n_paths=n_paths))

    equity, vix = quotes
    if vix is None:
        assert equity is not None
        return Markets((Surface(space, equity, pricer(equity, choices, math.inf), n_jobs),))
    vix_scheme = "direct" if choices.scheme == "direct" else "auto"
    vix_choices = dataclasses.replace(choices, scheme=vix_scheme, window=vix.window)
    surface = VixSurface(space, vix, pricer(vix, vix_choices, math.inf), n_jobs)
    if equity is None:
        return Markets((surface,))
    full = pricer(equity, choices, choices.n_paths or _JOINT_PATHS)
    return Markets((Surface(space, equity, full, n_jobs, cheaper_on_shared_grids(full)), surface))


class _Ending(NamedTuple):
    """How the search ended."""

    finished: bool  # false after Ctrl-C
    converged: bool
    message: str


def _finished(search: Search, converged: bool) -> _Ending:
    if converged:
        return _Ending(True, True, "Converged.")
    return _Ending(True, False, _NOT_FITTED if search.has_no_slope else _STOPPED)


def _interrupted(cheap: Markets) -> _Ending:
    sizes = cheap.surfaces[0].pricer.settings
    priced = f", priced with {sizes['n_paths']} paths of {sizes['n_steps']} steps" if sizes["n_paths"] else ""
    return _Ending(False, False, f"Unfinished: interrupted. This is the best fit so far{priced}.")


def _result(
    search: Search,
    quotes: Quotes,
    markets: Markets,
    fresh: FreshPrices,
    seed: int,
    settings: dict[str, Any],
    ending: _Ending,
) -> xr.Dataset:
    for warning in fresh.warnings:
        _checks.warn(warning)
    space, vix = markets.space, quotes.vix
    point, fitted = space.feasible(search.best)
    variables, coordinates = report.quote_variables(quotes, fresh.markets)
    weights, model_vols, model_prices = (variables[name][1] for name in ("weight", "model_vol", "model_price"))
    n_quotes = int(np.sum(weights > 0)) + (len(vix.futures) if vix else 0)
    identification = report.identify(space, point, search.known_jacobian(), fresh.misses, n_quotes)
    variables = report.parameter_variables(space, point, identification) | variables
    remarks = [ending.message, *fresh.remarks, *report.remarks(space, point, identification, model_vols)]
    remarks += description_of(fitted).cautions(horizons(quotes))
    if not np.array_equal(point, search.best):
        remarks.append("The fit lies on the edge of a constraint that ties several parameters.")
    if search.objective.n_failures:
        remarks.append(f"Paths failed at {search.objective.n_failures} of the points tried.")
    methods = [surface.pricer.settings for surface in markets.surfaces]
    settings = settings | methods[0]
    if vix:
        settings |= {f"vix_{name}": value for name, value in methods[-1].items()}
    attributes = _results.attributes("calibrate", settings, model=fitted.to_json(), seed=seed)
    priced = not np.isnan(model_prices).any()
    attributes |= {"success": int(ending.converged and priced), "finished": int(ending.finished)}
    return xr.Dataset(
        variables,
        coordinates | {"parameter": [entry.label for entry in space.entries]},
        attributes | {"message": " ".join(filter(None, remarks))},
    )
