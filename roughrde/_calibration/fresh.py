"""The fitted model's prices on paths that the search never saw, and what they say of the fit."""

from typing import NamedTuple

import numpy as np

from .. import _batches
from .._arrays import Floats
from .._pricing import PRICE_ALONE, Choices, Job, choose_pricer, describe_large_bias, implied_vols
from .search import Search
from .surface import Surface

# The search has fitted its own paths if fresh ones raise the root mean square error by this share of itself, and by
# this share of the quotes (0.045 vol points at a vol of 15%).
_OVERFIT_SHARE, _OVERFIT_SIZE = 0.25, 3e-3


class FreshPrices(NamedTuple):
    prices: Floats  # and their standard errors, (2, quote); NaN if paths fail
    remarks: list[str]
    warnings: list[str]
    overfitted: bool = False


def price_afresh(search: Search, surface: Surface, seed: int) -> FreshPrices:
    """As `price` would with the same seed and sizes. A fit is worth returning even if its paths fail here."""
    targets, settings, model = surface.targets, surface.pricer.settings, surface.space.allowed(search.best)[1]
    contracts, sizes = targets.contracts, {name: settings[name] for name in ("n_steps", "n_paths")}
    choices = Choices(_batches.stream_key(seed), settings["scheme"], **sizes)
    pricer = choose_pricer([model], None, np.unique(contracts.maturity).tolist(), choices)
    try:
        prices = pricer.price(Job(model, contracts, PRICE_ALONE, surface.n_jobs, False))
    except RuntimeError as error:
        failure = f"The fitted model fails on fresh paths. {error}"
        return FreshPrices(np.full((2, len(contracts.strike)), np.nan), [failure], [failure])
    bias = describe_large_bias(contracts, pricer, prices, implied_vols(contracts, prices), suggest_tolerance=False)
    misses = targets.measure(targets.time_value(prices.quantities["price"][0])) - targets.measure(targets.market)
    fresh = float(np.linalg.norm(misses))
    own = float(np.linalg.norm(search.objective.peek(search.best)[: len(misses)]))
    allowed = max(_OVERFIT_SHARE * own, _OVERFIT_SIZE * search.objective.size)
    overfitted = bool(sizes["n_paths"] and fresh - own > allowed)
    overfit = (
        f"The error on fresh paths is {fresh / max(own, 1e-300):.2g} times that on the search's own. Raise n_paths."
    )
    return FreshPrices(prices.quantities["price"], [bias or "", overfit * overfitted], prices.warnings, overfitted)
