"""A fit as a Dataset: its errors on fresh paths, and what the quotes do and do not determine."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from .._market import black_price, kinds
from .._vix import NAME, UNDERLYING
from .fresh import MarketPrices
from .quotes import Quotes
from .space import Space
from .targets import Targets

_RANK_CUTOFF = 1e-4  # a singular value this far below the largest is the error of the finite differences
_LARGEST_STDERR = 10.0  # in units of the parameters' sizes: a direction with a larger one is not identified
_INVOLVED = 0.02  # the loading from which a parameter counts as part of a direction


class Identification(NamedTuple):
    """How well the quotes determine the parameters."""

    stderr: Floats
    singular_values: Floats
    loadings: Floats  # (direction, parameter), in units of `scale`
    identified: Flags
    scale: Floats

    @property
    def unidentified(self) -> Flags:
        """The parameters that take part in a direction which the quotes do not identify."""
        return np.linalg.norm(self.loadings[~self.identified], axis=0) > _INVOLVED


def identify(space: Space, point: Floats, jacobian: Floats | None, residuals: Floats, n_quotes: int) -> Identification:
    """The usual errors of least squares, which take the residuals for independent noise of one variance s**2.

    With the singular value decomposition J = U S V' of the Jacobian, the parameters' covariance is s**2 V S**-2 V'.
    A direction, a column of V, is not identified if its singular value is tiny, or small against s.
    """
    count, scale = len(point), space.sizes(point)
    if jacobian is None:
        unknown = np.full(count, np.nan)
        return Identification(unknown, unknown, np.full((count, count), np.nan), np.zeros(count, bool), scale)
    padded = np.vstack([jacobian * scale, np.zeros((max(count - len(jacobian), 0), count))])
    _, values, loadings = np.linalg.svd(padded, full_matrices=False)
    identified = values > _RANK_CUTOFF * values[0]
    degrees_of_freedom = n_quotes - int(identified.sum())
    noise = np.sqrt(residuals @ residuals / degrees_of_freedom) if degrees_of_freedom > 0 else np.nan
    identified &= ~(noise > _LARGEST_STDERR * values)
    stderr = noise * scale * np.linalg.norm(loadings[identified] / values[identified, None], axis=0)
    result = Identification(stderr, values, loadings, identified, scale)
    stderr[result.unidentified] = np.inf
    return result


def parameter_variables(space: Space, point: Floats, found: Identification) -> dict[str, Any]:
    by_parameter = {"value": point, "stderr": found.stderr, "at_bound": space.at_bound(point)}
    by_parameter |= {"start": space.start, "lower": space.lower, "upper": space.upper}
    return {name: ("parameter", values) for name, values in by_parameter.items()} | {
        "singular_value": ("direction", found.singular_values),
        "identified": ("direction", found.identified),
        "loading": (("direction", "parameter"), found.loadings * found.scale),
    }


class MarketReport(NamedTuple):
    """One market's variables by quote, and its scalars, under their names in the result."""

    by_quote: dict[str, Any]
    rmse_vol: float
    rmse_price: float
    share_inside_spread: float


def _market_report(targets: Targets, found: MarketPrices, model_vols: Floats) -> MarketReport:
    market_prices, market_vols = targets.column("mid"), targets.vols(targets.market)
    prices, errors = found.prices
    # A strike that no path reached has no vol to show, but it is a miss: it counts as a vol of zero.
    unreached = found.values[: len(market_prices)] <= 0
    model_vols[unreached] = np.nan
    misses = (np.where(unreached, 0.0, model_vols) - market_vols)[~np.isnan(market_vols)]
    by_quote = {"market_price": market_prices, "model_price": prices, "model_price_stderr": errors}
    by_quote |= {"market_vol": market_vols, "model_vol": model_vols, "weight": targets.weights}
    by_quote |= {name: targets.column(name) for name in ("bid", "ask", "bid_vol", "ask_vol", "forward", "discount")}
    share = _share_inside_spread(targets, found, model_vols)
    return MarketReport(by_quote, _root_mean_square(misses), _root_mean_square(prices - market_prices), share)


def _share_inside_spread(targets: Targets, found: MarketPrices, model_vols: Floats) -> float:
    """Of the quotes that have a bid and an ask. It is NaN if there are none, or if the model's paths failed."""
    contracts, prices = targets.contracts, found.prices[0]
    if np.isnan(prices).any():
        return np.nan
    if not np.array_equal(found.forwards, contracts.forward):
        # A VIX option's vol is against the model's own future, so it is turned into a price at the market's.
        terms = contracts.forward, contracts.strike, contracts.maturity, np.nan_to_num(model_vols)
        prices = black_price(*terms, kind=kinds.names(contracts.sign), discount=contracts.discount)
    bid, ask = targets.column("bid"), targets.column("ask")
    inside = ((bid <= prices) & (prices <= ask))[np.isfinite(ask - bid)]
    return float(np.mean(inside)) if inside.size else np.nan


def _root_mean_square(misses: Floats) -> float:
    return float(np.sqrt(np.mean(misses**2))) if misses.size else np.nan


def quote_variables(quotes: Quotes, found: Sequence[MarketPrices]) -> tuple[dict[str, Any], dict[Hashable, Any]]:
    """The variables and the coordinates. The VIX's quotes follow the others, and have scalars of their own."""
    equity, vix = quotes
    markets, reports = [], []
    if equity is not None:
        markets.append(equity)
        reports.append(_market_report(equity, found[0], equity.vols(found[0].values)))
    scalars = {name: getattr(reports[0], name) if reports else np.nan for name in MarketReport._fields[1:]}
    coordinates = dict(equity.contracts.coordinates) if equity else {}
    if vix is not None:
        own, count = found[-1], len(vix.options.market)
        markets.append(vix.options)
        reports.append(_market_report(vix.options, own, vix.vols(np.maximum(own.values[:count], 0.0), own.forwards)))
        for report, each in zip(reports, found, strict=True):
            report.by_quote["model_forward"] = each.forwards
        scalars |= {"rmse_vix_vol": reports[-1].rmse_vol, "share_inside_vix_spread": reports[-1].share_inside_spread}
        scalars["rmse_vix_future"] = _root_mean_square(own.values[count:] - vix.futures)
        coordinates = _coordinates_with_vix(markets)
    coordinates["kind"] = "quote", kinds.names(np.concatenate([market.contracts.sign for market in markets]))
    by_quote = {
        name: ("quote", np.concatenate([each.by_quote[name] for each in reports])) for name in reports[0].by_quote
    }
    return by_quote | scalars, coordinates


def _coordinates_with_vix(markets: Sequence[Targets]) -> dict[Hashable, Any]:
    """The last of the `markets` is the VIX's. Any before it is that of the price."""
    underlyings = [UNDERLYING, NAME][-len(markets) :]
    return {
        "maturity": ("quote", np.concatenate([each.contracts.maturity for each in markets])),
        "strike": ("quote", np.concatenate([each.contracts.strike for each in markets])),
        "underlying": ("quote", np.repeat(underlyings, [len(each.market) for each in markets])),
    }


def remarks(space: Space, point: Floats, found: Identification, model_vols: Floats) -> list[str]:
    """Sentences for the result's message, on bounds, on directions not identified and on missing vols."""

    def listed(chosen: Flags) -> str:
        return ", ".join(entry.label for entry, is_chosen in zip(space.entries, chosen, strict=True) if is_chosen)

    given = np.array([entry.value(space.model.params) for entry in space.entries])
    sentences = []
    if (outside := (given < space.lower) | (given > space.upper)).any():
        sentences.append(f"The start was moved within the bounds for {listed(outside)}.")
    if (at_bound := space.at_bound(point)).any():
        sentences.append(f"At a bound: {listed(at_bound)}.")
    if found.unidentified.any():
        sentences.append(
            f"The quotes identify only {found.identified.sum()} of {len(point)} directions; the others involve "
            f"{listed(found.unidentified)}."
        )
    if missing := np.isnan(model_vols).sum():
        sentences.append(f"The model has no implied vol for {missing} of the quotes.")
    return sentences
