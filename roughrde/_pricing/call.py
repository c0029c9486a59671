"""One call of `price` for one model: its arguments checked, its pricer chosen, and its settings recorded.

A sweep prepares such a call for each of its parameter sets, which is why a set equals the single price.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _batches, _checks, _vix
from .._engine import Samples, check_sensitivities, checked_method, read_samples
from .._model import Description, Model, description_of
from .._payoffs import Payoff
from . import arguments, market_warnings, vix
from .assets import read_assets
from .choice import SCHEMES, choose_pricer
from .contracts import Contracts, read_contracts
from .differences import bumped_models
from .pricer import Choices, Job, Pricer, Prices
from .tolerance import Tolerance, price_within, read_tolerance
from .underlying import check_underlying, spot_of

CONTRACT_ARGUMENTS = ("maturity", "strike", "payoff", "rate", "dividend", "forward", "discount")  # may be DataArrays


class PriceArguments(NamedTuple):
    """The arguments of `price`, but for the model and `params`, as the caller passed them."""

    strike: Any
    maturity: Any
    payoff: Any
    rate: Any
    dividend: Any
    dividends: Any
    assets: Any
    forward: Any
    discount: Any
    n_steps: Any
    n_paths: Any
    vol_tol: Any
    price_tol: Any
    scheme: Any
    estimator: Any
    extrapolate: Any
    greeks: Any
    sensitivities: Any
    upper_bound: Any
    underlying: Any
    window: Any
    lag: Any
    width: Any
    noise: xr.Dataset | None
    rtol: Any
    atol: Any
    rng: Any
    n_jobs: Any
    progress: Any


class PreparedCall(NamedTuple):
    """All that it takes to price. Only the work is left to do."""

    job: Job
    choices: Choices
    pricer: Pricer  # under a tolerance, the first to try
    tolerance: Tolerance | None
    seed: int | None

    def run(self) -> tuple[Pricer, Prices]:
        """The prices, and the pricer that gave them."""
        if self.tolerance is None:
            return self.pricer, self.pricer.price(self.job)
        return price_within(self.pricer, self.job, self.tolerance)

    def settings(self, method_settings: dict[str, Any], payoff: Any) -> dict[str, Any]:
        """What the result records. `method_settings` are the pricer's, and `payoff` is the caller's argument."""
        choices, contracts = self.choices, self.job.contracts
        settings = dataclasses.asdict(choices.method) | method_settings
        settings["estimator"] = "plain" if choices.plain else "auto"
        settings["extrapolate"] = choices.extrapolate
        settings["underlying"] = choices.underlying
        settings["noise"] = "random" if choices.samples is None else "given"
        if choices.window is not None:
            settings |= {"underlying": _vix.NAME, "window": choices.window}
        if self.tolerance is not None:
            settings |= {"vol_tol": self.tolerance.vol, "price_tol": self.tolerance.price}
        settings |= contracts.schedule.settings() | contracts.assets.settings()
        settings["payoff"] = payoff._settings() if isinstance(payoff, Payoff) else np.asarray(payoff).tolist()
        return settings

    def coordinates(self) -> dict[Any, Any]:
        """The coordinates of the result."""
        labels = [entry.label for entry in self.job.wanted.sensitivities]
        return self.job.contracts.coordinates | ({"parameter": labels} if labels else {})


def prepare_call(model: Model, given: PriceArguments, contracts: Contracts | None = None) -> PreparedCall:
    """Check the arguments and choose the pricer. This raises every error and warning that needs no pricing.

    A sweep passes the `contracts`, which `contracts_of` read from the same arguments for an earlier parameter set.
    """
    description = description_of(model)
    underlying, window = read_underlying(description, given)
    contracts = contracts or contracts_of(description, underlying, given)
    n_steps, n_paths = arguments.read_sizes(given.n_steps, given.n_paths)
    scheme = _checks.choice("scheme", given.scheme, SCHEMES if window is None else vix.SCHEMES)
    plain = _checks.choice("estimator", given.estimator, ("auto", "plain")) == "plain"
    tolerance = read_tolerance(given.vol_tol, given.price_tol, contracts, given.noise is not None)
    _batches.check_options(given.n_jobs, given.progress)

    samples = None if given.noise is None else _read_noise(given.noise, description, contracts, n_steps, n_paths)
    if samples is not None:
        n_steps, n_paths, plain = len(samples.times) - 1, samples.n_paths, True
    path_scheme = scheme if scheme in ("lead-lag", "mollifier") else "direct"
    options = {"lag": given.lag, "width": given.width, "rtol": given.rtol, "atol": given.atol}
    method = checked_method(description, samples, path_scheme, **options)

    wanted = arguments.read_wanted(description, underlying, given.greeks, given.sensitivities, given.extrapolate)
    wanted = arguments.with_early_exercise(wanted, contracts.payoff, given.upper_bound)
    if samples is not None:
        check_sensitivities(description, [entry.name for entry in wanted.sensitivities])
    if wanted.extrapolate:
        arguments.check_extrapolation(method, n_steps, samples)
    arguments.check_dimensions(contracts, wanted)

    spot, maturities = spot_of(description, underlying), np.unique(contracts.maturity)
    market_warnings.warn_of_distant_forward(spot, contracts, wanted)
    market_warnings.warn_of_implied_curve(spot, contracts)
    outputs = arguments.read_outputs(description, given.payoff)
    market_warnings.warn_of_assets(description, underlying, outputs, contracts)
    contracts = arguments.as_of_today(contracts, spot)
    for caution in description.cautions(maturities + (window or 0.0)):
        _checks.warn(caution)

    seed = _batches.resolve_seed(given.rng) if samples is None else samples.seed
    choices = Choices(
        key=_batches.stream_key(seed or 0),
        scheme=scheme,
        underlying=underlying,
        assets=contracts.assets.inputs,
        n_steps=n_steps,
        n_paths=n_paths,
        plain=plain,
        extrapolate=wanted.extrapolate,
        method=method,
        samples=samples,
        purpose="tolerance" if tolerance else "price",
        window=window,
    )
    models = [model, *bumped_models(model, wanted.sensitivities)]
    pricer = choose_pricer(models, contracts.payoff, maturities.tolist(), choices)
    return PreparedCall(Job(model, contracts, wanted, given.n_jobs, given.progress), choices, pricer, tolerance, seed)


def read_underlying(model: Description, given: PriceArguments) -> tuple[str, float | None]:
    """The variable to simulate, and the VIX's window if the options are on the VIX of that variable."""
    underlying = given.underlying
    window = _vix.read_window(given.window, _vix.is_index(model, underlying), "underlying='VIX'")
    if window is not None:
        _vix.check_price(model)
        unused = {"dividends": given.dividends, "assets": given.assets, "forward": given.forward, "noise": given.noise}
        vix.refuse_unused(payoff=given.payoff, dividend=given.dividend, greeks=given.greeks, **unused)
        underlying = _vix.UNDERLYING
    check_underlying(model, underlying)
    return underlying, window


def contracts_of(model: Description, underlying: str, given: PriceArguments) -> Contracts:
    """The options to price. Without named assets, they depend on the model only through the underlying's spot."""
    outputs = arguments.read_outputs(model, given.payoff)
    return read_contracts(
        spot_of(model, underlying),
        model=model,
        assets=read_assets(model, underlying, outputs, given.assets),
        dividends=given.dividends,
        **{name: getattr(given, name) for name in CONTRACT_ARGUMENTS},
    )


def _read_noise(
    noise: xr.Dataset, model: Description, contracts: Contracts, n_steps: int | None, n_paths: int | None
) -> Samples:
    sizes = {name: size for name, size in (("n_steps", n_steps), ("n_paths", n_paths)) if size is not None}
    samples = read_samples(noise, model, **sizes)
    arguments.check_maturities(contracts, samples)
    return samples
