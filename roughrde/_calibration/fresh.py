"""The fitted model's prices on paths that the search never saw, and what they say of the fit."""

from typing import NamedTuple

import numpy as np

from .. import _batches
from .._arrays import TINY, Floats
from .._model import Model
from .._pricing import PRICE_ALONE, Choices, Job, choose_pricer, describe_large_bias, implied_vols
from .markets import Markets
from .search import Search
from .surface import Surface
from .targets import Targets
from .vix import VixTargets

# The search has fitted its own paths if fresh ones raise the root mean square error by this share of itself, and by
# this share of the quotes (0.045 vol points at a vol of 15%).
_OVERFIT_SHARE, _OVERFIT_SIZE = 0.25, 3e-3


class MarketPrices(NamedTuple):
    """The fitted model's prices for one market, on paths that the search never saw. They are NaN if paths fail."""

    prices: Floats  # and their standard errors, (2, quote)
    forwards: Floats  # the model's, by quote
    values: Floats  # the time values, and for the VIX then the futures, as `Surface.time_values` gives them
    remark: str
    warnings: list[str]


class FreshPrices(NamedTuple):
    """The fitted model's out-of-sample prices for all the markets, and what they show about the fit."""

    markets: list[MarketPrices]
    misses: Floats  # the weighted residuals
    remarks: list[str]
    warnings: list[str]
    overfitted: bool


def price_afresh(search: Search, markets: Markets, seed: int) -> FreshPrices:
    """Price the search's best model out of sample, and compare its error there with the one in sample."""
    model = markets.space.feasible(search.best).model
    found = [_price_market(surface, model, seed) for surface in markets.surfaces]
    misses = markets.measure(np.concatenate([each.values for each in found])) - markets.measure(markets.quoted)
    out_of_sample_error = float(np.linalg.norm(misses))
    in_sample_error = float(np.linalg.norm(search.objective.corrected_residuals(search.best)[: len(misses)]))
    tolerated = max(_OVERFIT_SHARE * in_sample_error, _OVERFIT_SIZE * search.objective.size)
    overfitted = bool(markets.simulated and out_of_sample_error - in_sample_error > tolerated)
    remarks = [each.remark for each in found]
    if overfitted:
        ratio = out_of_sample_error / max(in_sample_error, TINY)
        remarks.append(f"The error on fresh paths is {ratio:.2g} times that on the search's own. Raise n_paths.")
    return FreshPrices(found, misses, remarks, [text for each in found for text in each.warnings], overfitted)


def _price_market(surface: Surface, model: Model, seed: int) -> MarketPrices:
    """Price one market as `price` would with the same seed and sizes.

    Paths that fail give NaN and a remark, since the fit is still worth returning.
    """
    targets, settings = surface.targets, surface.pricer.settings
    options, window = (targets.options, targets.window) if isinstance(targets, VixTargets) else (targets, None)
    assert isinstance(options, Targets)
    contracts, sizes = options.contracts, {name: settings[name] for name in ("n_steps", "n_paths")}
    choices = Choices(_batches.stream_key(seed), settings["scheme"], purpose="fit", window=window, **sizes)
    pricer = choose_pricer([model], None, np.unique(contracts.maturity).tolist(), choices)
    try:
        prices = pricer.price(Job(model, contracts, PRICE_ALONE, surface.n_jobs, False))
    except RuntimeError as error:
        failure = f"The fitted model fails on fresh paths. {error}"
        unknown = np.full((2, len(contracts.strike)), np.nan)
        forwards = contracts.forward if window is None else unknown[0]
        return MarketPrices(unknown, forwards, np.full(len(targets.market), np.nan), failure, [failure])
    bias = describe_large_bias(contracts, pricer, prices, implied_vols(contracts, prices), suggest_tolerance=False)
    found = prices.quantities["price"]
    if prices.future is None:
        return MarketPrices(found, contracts.forward, options.time_value(found[0]), bias or "", prices.warnings)
    assert isinstance(targets, VixTargets)
    futures, hedged = (each.quantities["price"][0] for each in prices.future)
    values = np.append(hedged / contracts.discount, targets.by_maturity(futures))
    return MarketPrices(found, futures, values, f"For the VIX: {bias}" if bias else "", prices.warnings)
