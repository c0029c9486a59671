"""The public function."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import _batches, _checks, _results
from .._checks import Floats
from .._engine.given import Samples, read_samples
from .._engine.solve import MAX_PATHS, MAX_STEPS, Method, checked_method
from .._market.black import black_vega, implied_vol
from .._model import Model, check_model
from .._model.description import Description
from ..payoffs._base import Payoff
from . import differences, fixings, parameters
from .contracts import Contracts, read_contracts
from .differences import Variant, Weights
from .sampler import Sampler
from .underlying import check_underlying, spot_of
from .valuation import Slice, Valuation

_STEPS, _PATHS = 256, 2**16
_SIGNIFICANT = 1.5  # standard errors of time value; a strike that one path reached has exactly 1


def price(
    model: Model,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    payoff: str | Sequence[str] | xr.DataArray | Payoff = "call",
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    forward: ArrayLike | None = None,
    discount: ArrayLike | None = None,
    n_steps: int = _STEPS,
    n_paths: int = _PATHS,
    scheme: str = "direct",
    estimator: str = "auto",
    extrapolate: bool = False,
    greeks: str | Sequence[str] = (),
    sensitivities: str | Sequence[str] = (),
    underlying: str = "S",
    lag: float = 1.0,
    width: float | None = None,
    noise: xr.Dataset | None = None,
    rtol: float = 1e-3,
    atol: float = 1e-6,
    rng: _batches.Seed | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Price options by Monte Carlo, with standard errors.

    The underlying is simulated without rates, scaled to the forward, and its payoff discounted. Paths are
    reduced block by block, so memory does not grow with `n_paths`. See :doc:`/pricing`.

    Parameters
    ----------
    model : Model
        The dynamics. The spot is the underlying's initial value.
    strike, maturity : float, sequence of float or xarray.DataArray
        Sequences give the outer grid, a single number drops its dimension, and DataArrays broadcast by name.
        Maturities are in years.
    payoff : {"call", "put", "otm"}, array of those, or an object from `roughrde.payoffs`, optional
        ``"otm"`` is the put below the forward, and the call from there on.
    rate, dividend : float, sequence along maturity or xarray.DataArray, optional
        Continuously compounded. The forward is ``spot * exp((rate - dividend) * maturity)``.
    forward, discount : float, sequence along maturity or xarray.DataArray, optional
        In place of those that `rate` and `dividend` give.
    n_steps : int, optional
        The number of equal steps to *each* maturity. All maturities use the same random numbers.
    n_paths : int, optional
        Any number. Under ``"auto"``, powers of two do best.
    scheme : {"direct", "lead-lag", "mollifier"}, optional
        As in `simulate`. For rough models, the last two give prices that are vol points off.
    estimator : {"auto", "plain"}, optional
        ``"auto"`` uses scrambled Sobol points, and, where the equations allow, the conditional Black formula,
        control variates and put-call parity. ``"plain"`` is the mean payoff over independent paths.
    extrapolate : bool, optional
        Remove the leading term of the discretisation error, by Richardson's method on a coupled grid of half
        as many steps. Needs the direct scheme and an even `n_steps`. Derivatives are extrapolated too.
    greeks : {"delta", "gamma"} or a sequence of those, optional
        Derivatives in the spot, with the forward moving in proportion.
    sensitivities : str or sequence of str, optional
        Parameters to differentiate by. A curve's name stands for all its values, and ``"xi[0]"`` for one.
    underlying : str, optional
        The state or definition that the options are written on.
    lag, width, rtol, atol : float, optional
        As in `simulate`.
    noise : xarray.Dataset, optional
        As in `simulate`. The estimator is then plain, and maturities must be on the noise's grid.
    rng, n_jobs, progress : optional
        As in `simulate`.

    Returns
    -------
    xarray.Dataset
        By maturity and strike: ``price`` and its ``stderr``; ``implied_vol`` and ``implied_vol_stderr``, which
        are NaN for a payoff object and where too few paths reached the strike; ``forward`` and ``discount``.
        On request ``delta``, ``gamma`` and ``sensitivity(parameter)``, each with its ``_stderr``. With
        `extrapolate`, the ``correction`` that ``price`` includes, and its size ``bias``.

    Raises
    ------
    RuntimeError
        If any path fails.

    Warns
    -----
    RuntimeWarning
        If the underlying has a drift, or its simulated mean misses the forward by five standard errors.

    Examples
    --------
    >>> from roughrde import models, price
    >>> smile = price(models.rough_bergomi(), [0.9, 1.0, 1.1], 0.25, rng=0)
    >>> smile.implied_vol.values.round(2).tolist()
    [0.26, 0.21, 0.16]
    """
    description = check_model(model)
    check_underlying(description, underlying)
    contracts = read_contracts(
        spot_of(description, underlying),
        strike=strike,
        maturity=maturity,
        payoff=payoff,
        rate=rate,
        dividend=dividend,
        forward=forward,
        discount=discount,
    )
    n_steps = _checks.integer("n_steps", n_steps, at_most=MAX_STEPS)
    n_paths = _checks.integer("n_paths", n_paths, at_most=MAX_PATHS)
    estimator = _checks.choice("estimator", estimator, ("auto", "plain"))
    _batches.check_options(n_jobs, progress)
    samples = None
    if noise is not None:
        samples = read_samples(noise, description, n_steps=(n_steps, _STEPS), n_paths=(n_paths, _PATHS))
        n_steps, n_paths, estimator = len(samples.times) - 1, samples.n_paths, "plain"
        _check_maturities(contracts, samples)
    method = checked_method(description, samples, scheme, lag=lag, width=width, rtol=rtol, atol=atol)
    if extrapolate := _checks.flag("extrapolate", extrapolate):
        _check_extrapolation(method, n_steps, samples)
    if contracts.payoff is not None:
        _check_outputs(description, contracts.payoff)
        maturities = np.unique(contracts.maturity).tolist()
        fixings.check_fixings(contracts.payoff, maturities, None if samples else n_steps, extrapolate)
    wanted = _Wanted(
        _greeks(greeks, description, underlying),
        parameters.entries("sensitivities", sensitivities, model.params),
        extrapolate,
    )
    seed = _batches.resolve_seed(rng) if samples is None else samples.seed
    key, plain = _batches.stream_key(seed or 0), estimator == "plain"
    sampler = Sampler.for_model(
        description, underlying, method, (n_steps, n_paths), key, plain, contracts.payoff, samples
    )
    if not sampler.martingale:
        _checks.warn(
            f"The underlying {underlying} has an Itô drift or a driver's term, so its mean is not the forward, and "
            "put-call parity and implied vols do not hold. Give rates through rate= and dividend=, and write "
            f"d{underlying} with Brownian terms only, under calculus='ito'."
        )
    variables = _value(model, contracts, sampler, wanted, n_jobs, progress)
    settings = {"n_steps": n_steps, "n_paths": n_paths, "estimator": estimator, "extrapolate": extrapolate}
    settings |= dataclasses.asdict(method) | {"underlying": underlying, "noise": "given" if samples else "random"}
    settings["payoff"] = contracts.payoff._settings() if contracts.payoff else np.asarray(payoff).tolist()
    labels = {"parameter": [entry.label for entry in wanted.sensitivities]} if wanted.sensitivities else {}
    attributes = _results.attributes("price", settings, model=model.to_json(), seed=seed)
    return xr.Dataset(variables, {**contracts.coordinates, **labels}, attributes)


@dataclasses.dataclass(frozen=True)
class _Wanted:
    greeks: tuple[str, ...]
    sensitivities: Sequence[parameters.Entry]
    extrapolate: bool


def _greeks(greeks: Any, model: Description, underlying: str) -> tuple[str, ...]:
    names = greeks if hasattr(greeks, "__iter__") and not isinstance(greeks, str) else [greeks]
    checked = tuple(dict.fromkeys(_checks.choice("greeks", name, differences.GREEKS) for name in names))
    if checked and underlying not in model.initial:
        raise ValueError(
            f"greeks need an underlying that is a state, got the definition {underlying!r}, whose spot can move in "
            "many ways. Use sensitivities= with the parameters that hold the states' initial values."
        )
    return checked


def _check_maturities(contracts: Contracts, samples: Samples) -> None:
    if samples.times[0] != 0:
        raise ValueError(
            f"noise must start at time 0 for a price, got {samples.times[0]}. "
            "Use noise.assign_coords(time=noise.time - noise.time[0])."
        )
    fixings.rows_of(contracts.maturity, samples.times[1:], "maturity")


def _check_extrapolation(method: Method, n_steps: int, samples: Samples | None) -> None:
    if method.scheme != "direct":
        raise ValueError(
            f"extrapolate needs scheme='direct', got {method.scheme!r}, whose error falls too slowly for one term "
            "to describe it. Leave scheme out."
        )
    if samples is not None:
        raise ValueError("extrapolate needs to draw its own coupled grids, got noise. Leave one of them out.")
    if n_steps % 2:
        raise ValueError(f"n_steps must be even to extrapolate, got {n_steps}. Pass n_steps={n_steps + 1}.")


def _check_outputs(model: Description, payoff: Payoff) -> None:
    for name in payoff._outputs:
        if name not in model.system.variables:
            raise ValueError(
                f"The payoff's outputs must name the model's variables, got {_checks.show(name)}. "
                + _checks.suggest(name, model.system.variables)
            )


def _quantities(part: Slice, wanted: _Wanted, sensitivities: dict[Any, Weights]) -> dict[Any, Weights]:
    """Each thing to report, as weights on variants."""
    model, payoff = part.model, part.contracts.payoff
    quantities: dict[Any, Weights] = {"price": {Variant(model): 1.0}, **sensitivities}
    if wanted.greeks:
        spot = spot_of(check_model(model), part.sampler.underlying)
        spreads = part.sampler.spreads(part.scenario(Variant(model)))
        bump = differences.spot_bump(*spreads, payoff._room(spot) if payoff else np.inf)
        quantities |= {name: differences.greek(name, model, spot, bump) for name in wanted.greeks}
    if not wanted.extrapolate:
        return quantities
    order = differences.weak_order(check_model(model))
    corrections = {name: differences.correction(weights, order) for name, weights in quantities.items()}
    return {
        name: {variant: weight + quantities[name].get(variant, 0.0) for variant, weight in correction.items()}
        for name, correction in corrections.items()
    } | {"correction": corrections["price"]}


def _value(
    model: Model, contracts: Contracts, sampler: Sampler, wanted: _Wanted, n_jobs: int | None, progress: bool | None
) -> dict[str, Any]:
    continuous = contracts.payoff is None or contracts.payoff._continuous_in_path
    smooth = continuous and not differences.has_jumps(check_model(model))
    sensitivities = {entry: differences.sensitivity(model, entry, smooth) for entry in wanted.sensitivities}
    parts = [Slice(model, contracts, options, sampler) for options in contracts.slices()]
    quantities = [_quantities(part, wanted, sensitivities) for part in parts]
    variants = [list(dict.fromkeys(v for weights in each.values() for v in weights)) for each in quantities]
    scenarios = [part.scenario(variant) for part, needed in zip(parts, variants, strict=True) for variant in needed]
    sums = iter(sampler.run(scenarios, n_jobs, progress))
    table: defaultdict[Any, Floats] = defaultdict(lambda: np.empty((2, len(contracts.strike))))
    reached, misses = np.empty(len(contracts.strike), bool), []
    for part, each, needed in zip(parts, quantities, variants, strict=True):
        valuation = Valuation(part, {variant: next(sums) for variant in needed})
        reached[part.options] = valuation.reached
        misses += [(part.maturity, valuation)] * valuation.misses_forward
        for name, weights in each.items():
            table[name][:, part.options] = contracts.discount[part.options] * np.array(valuation(weights))
    if misses:
        _warn_of_miss(sampler, *misses[-1])
    columns = {"price": table["price"][0], "stderr": table["price"][1], **_vols(contracts, table["price"], reached)}
    columns |= {"forward": contracts.forward, "discount": contracts.discount}
    if wanted.extrapolate:
        columns |= {"bias": np.abs(table["correction"][0]), "correction": table["correction"][0]}
    for name in wanted.greeks:
        columns |= {name: table[name][0], f"{name}_stderr": table[name][1]}
    variables = {name: contracts.variable(values) for name, values in columns.items()}
    for row, name in enumerate(("sensitivity", "sensitivity_stderr") if sensitivities else ()):
        variables[name] = contracts.variable(np.array([table[entry][row] for entry in sensitivities]), "parameter")
    return variables


def _warn_of_miss(sampler: Sampler, maturity: float, valuation: Valuation) -> None:
    cause = (
        "It may be no true martingale, as in rough Bergomi with rho above 0, or its tails too heavy for n_paths"
        if sampler.method.scheme == "direct"
        else f"The {sampler.method.scheme} scheme loses variance within cells; scheme='direct' does not"
    )
    _checks.warn(
        f"At maturity {maturity:g}, the simulated forward of {sampler.underlying} is {valuation.growth:.6g} times its "
        f"true value, with a standard error of {valuation.growth_error:.2g}. {cause}. No control variate was used "
        "there, and prices of calls, and any taken from parity, are in doubt."
    )


def _vols(contracts: Contracts, priced: Floats, reached: Any) -> dict[str, Floats]:
    prices, errors = priced
    vols, vol_errors = np.full((2, len(prices)), np.nan)
    if contracts.payoff is None:
        intrinsic = contracts.discount * np.maximum(contracts.sign * (contracts.forward - contracts.strike), 0.0)
        known = reached & (contracts.strike > 0) & (prices - intrinsic > _SIGNIFICANT * errors)
        terms = contracts.forward[known], contracts.strike[known], contracts.maturity[known]
        kinds, discounts = np.where(contracts.sign[known] > 0, "call", "put"), contracts.discount[known]
        vols[known] = implied_vol(prices[known], *terms, kind=kinds, discount=discounts)
        with np.errstate(all="ignore"):
            vol_errors[known] = errors[known] / (discounts * black_vega(*terms, vols[known]))
    return {"implied_vol": vols, "implied_vol_stderr": vol_errors}
