"""The quotes to match, and how a miss is measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .. import _checks
from .._arrays import Floats
from .._market import black_price, black_vega, check_quotes, implied_vol, kinds
from .._pricing import Contracts, read_contracts

OBJECTIVES = ("implied_vol", "price")
_NEEDED = ("maturity", "strike", "kind", "mid", "forward", "discount")
# A model price of zero has no implied vol and no slope. Adding this share of the market's price to both
# sides gives it one, and leaves a match a match.
PRICE_OFFSET = 1e-3
BELOW_CEILING = 1 - 1e-9  # of the highest price that any vol gives, at which the implied vol is still finite
_WORTHLESS = 0.1  # of the market's price: below it, a model's price counts as far too low
_SAME_VOL = 1e-4  # the difference up to which mid_vol counts as the implied vol of mid
_SAME_PRICE = 1e-6  # the same as a share of the price, for quotes that have almost no vega


class MarketTargets(Protocol):
    """What a search needs of one market. The members are documented in `Targets`."""

    @property
    def contracts(self) -> Contracts: ...

    @property
    def market(self) -> Floats: ...

    @property
    def spread_cost(self) -> float: ...

    def measure(self, values: Floats, /) -> Floats: ...

    def worthless(self, values: Floats, /) -> bool: ...

    def at_the_money_vols(self, values: Floats, /) -> tuple[Floats, Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class Targets:
    """Options of one market, with their quotes and weights."""

    quotes: xr.Dataset
    contracts: Contracts
    objective: str
    weights: Floats  # of the squared misses, with mean 1

    def column(self, name: str) -> Floats:
        """One variable of the quotes, or NaN where they do not have it."""
        return _column(self.quotes, name)

    def time_value(self, prices: Floats) -> Floats:
        """Undiscounted price less intrinsic value, which is the price of the strike's out-of-the-money option."""
        return prices / self.contracts.discount - self.contracts.intrinsic

    def vols(self, time_values: Floats) -> Floats:
        """The Black implied vols of these time values."""
        forward, strike = self.contracts.forward, self.contracts.strike
        kind = kinds.names(kinds.out_of_the_money(strike, forward))
        return np.asarray(implied_vol(time_values, forward, strike, self.contracts.maturity, kind=kind))

    @cached_property
    def market(self) -> Floats:
        """The time values of the mid prices."""
        return self.time_value(self.column("mid"))

    @cached_property
    def spread_cost(self) -> float:
        """The sum of squares if every quote were missed by half the median spread; 0 if they have no bids and asks."""
        bid, ask = (self.measure(self.time_value(self.column(side))) for side in ("bid", "ask"))
        spreads = (ask - bid)[np.isfinite(ask - bid) & (self.weights > 0)]
        return (float(np.median(spreads)) / 2) ** 2 * len(self.market) if spreads.size else 0.0

    def at_the_money_vols(self, time_values: Floats) -> tuple[Floats, Floats, Floats]:
        """The maturities, and the market's and a model's vols at the quote of each that is nearest the money."""
        contracts, market = self.contracts, self.vols(self.market)
        usable = (self.weights > 0) & (market > 0)
        distance = np.where(usable, np.abs(np.log(contracts.strike / contracts.forward)), np.inf)
        central = [at[np.argmin(distance[at])] for at in contracts.slices() if np.isfinite(distance[at]).any()]
        model = self.vols(time_values)[central]
        return contracts.maturity[central], market[central], np.where(model > 0, model, np.nan)

    def worthless(self, time_values: Floats) -> bool:
        """Whether a model's prices are all so far below the quotes that a search sees little slope."""
        return bool(np.all((time_values < _WORTHLESS * self.market)[self.weights > 0]))

    def measure(self, time_values: Floats) -> Floats:
        """Weighted prices or vols, whose differences are the residuals."""
        if self.objective == "price":
            return np.sqrt(self.weights) * self.contracts.discount * time_values
        ceiling = BELOW_CEILING * np.minimum(self.contracts.forward, self.contracts.strike)
        offset_values = np.maximum(time_values, 0) + PRICE_OFFSET * self.market
        return np.sqrt(self.weights) * self.vols(np.minimum(offset_values, ceiling))


def _column(quotes: xr.Dataset, name: str) -> Floats:
    return np.asarray(quotes[name].values, np.float64) if name in quotes else np.full(quotes.sizes["quote"], np.nan)


def read_targets(quotes: Any, objective: Any, weights: Any, argument: str = "quotes") -> Targets:
    check_quotes(quotes, _NEEDED, argument)
    objective = _checks.choice("objective", objective, OBJECTIVES)
    _checks.reals(f"{argument}.mid", quotes["mid"], at_least=0)
    columns = {name: quotes[name] for name in ("strike", "maturity", "forward", "discount")}
    contracts = read_contracts(1.0, payoff=quotes["kind"], rate=0.0, dividend=0.0, **columns)
    targets = Targets(quotes, contracts, objective, _weights(quotes, objective, weights))
    if objective == "implied_vol" and not (known := targets.vols(targets.market) > 0).all():
        raise ValueError(
            f"{argument} must all have a positive implied vol for objective='implied_vol', got {np.sum(~known)} "
            f"without, the first at position {np.argmin(known)}. Use select_quotes, or objective='price'."
        )
    _warn_of_other_vols(targets)
    return targets


def _warn_of_other_vols(targets: Targets) -> None:
    """Warn if `mid_vol` and `mid` disagree, since a user who shifts `mid_vol` alone gets the fit to the old vols."""
    contracts, vols, mids = targets.contracts, targets.column("mid_vol"), targets.column("mid")
    terms = contracts.forward, contracts.strike, contracts.maturity, np.where(vols > 0, vols, np.nan)
    prices = black_price(*terms, kind=kinds.names(contracts.sign), discount=contracts.discount)
    if (differ := np.abs(prices - mids) > _SAME_VOL * black_vega(*terms) + _SAME_PRICE * mids).any():
        _checks.warn(
            f"quotes.mid_vol is not the implied vol of quotes.mid for {differ.sum()} of {len(differ)} quotes, the "
            f"first at position {differ.argmax()}, and it is mid that is fitted. After changing vols, pass "
            "read_quotes(quotes, quoted_as='vol') with bid_vol and ask_vol changed alike or dropped. After "
            "changing mid, drop mid_vol."
        )


def _weights(quotes: xr.Dataset, objective: str, weights: Any) -> Floats:
    count = quotes.sizes["quote"]
    if weights is None:
        return np.ones(count)
    if isinstance(weights, str):
        _checks.choice("weights", weights, ["spread"])
        weights = _spreads(quotes, objective) ** -2.0
    labelled = isinstance(weights, xr.DataArray) and "quote" in weights.indexes and "quote" in quotes.indexes
    if labelled and not weights.indexes["quote"].equals(quotes.indexes["quote"]):
        raise ValueError("weights must have the quotes' labels in their order. Pass weights.sel(quote=quotes.quote).")
    values = _checks.reals("weights", weights, at_least=0)
    if values.shape != (count,) or not values.any():
        raise ValueError(
            f"weights must hold one number for each of the {count} quotes, not all zero, got "
            f"{_checks.show(values.tolist())} of shape {values.shape}. Pass those, 'spread' or None."
        )
    scaled = values / values.max()  # so that the mean cannot overflow
    return scaled / np.mean(scaled)


def _spreads(quotes: xr.Dataset, objective: str) -> Floats:
    spreads = _column(quotes, "ask") - _column(quotes, "bid")
    if objective == "implied_vol":
        # A bid below the intrinsic value has no vol: the spread then reaches down to zero.
        in_vols = _column(quotes, "ask_vol") - np.nan_to_num(_column(quotes, "bid_vol"))
        spreads = np.where(np.isfinite(spreads), in_vols, np.nan)
    if np.isnan(spreads).any() or not (spreads > 0).any():
        raise ValueError(
            f"weights='spread' needs a bid and a higher ask for the quotes, got {np.sum(~(spreads > 0))} of "
            f"{len(spreads)} without. Leave those out, or pass your own weights."
        )
    return np.maximum(spreads, spreads[spreads > 0].min())  # a locked quote counts as the tightest other one
