"""VIX options and futures as a market to fit.

Each vol is taken against its own future, the model's or the market's, and the futures have residuals of their own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._arrays import Floats, Indices
from .._market import implied_vol, kinds
from .._pricing import Contracts, read_contracts
from .._vix import POINTS
from .targets import BELOW_CEILING, PRICE_OFFSET, Targets


class _Maturities(NamedTuple):
    distinct: Floats
    first_quotes: Indices  # by maturity
    of_quotes: Indices  # by quote: the place of its maturity among the distinct ones


@dataclass(frozen=True, eq=False)
class VixTargets:
    """Values are the options' time values, and then the future of each maturity, as the VIX's pricers give them."""

    options: Targets
    window: float
    # Factors on the residuals. They put vols, and futures in points, on the scale of the other market's vols.
    vol_scale: float
    future_scale: float

    @cached_property
    def _maturities(self) -> _Maturities:
        return _Maturities(*np.unique(self.options.contracts.maturity, return_index=True, return_inverse=True))

    @property
    def maturities(self) -> Floats:
        return self._maturities.distinct

    @cached_property
    def futures(self) -> Floats:
        return self.by_maturity(self.options.contracts.forward)

    def by_maturity(self, by_quote: Floats) -> Floats:
        """The value of each maturity's first quote."""
        return by_quote[self._maturities.first_quotes]

    @cached_property
    def contracts(self) -> Contracts:
        """The options, and then for each future one of strike zero."""
        options = self.options.contracts
        strike = xr.DataArray(np.append(options.strike, np.zeros(len(self.maturities))), dims="quote")
        maturity = xr.DataArray(np.append(options.maturity, self.maturities), dims="quote")
        terms: dict[str, Any] = {"payoff": "otm", "rate": 0.0, "dividend": 0.0, "forward": None, "discount": None}
        return read_contracts(1.0, strike=strike, maturity=maturity, **terms)

    @cached_property
    def market(self) -> Floats:
        return np.append(self.options.market, self.futures)

    @property
    def spread_cost(self) -> float:
        return self.vol_scale**2 * self.options.spread_cost

    def worthless(self, values: Floats) -> bool:
        return False  # the futures have a slope wherever the model is

    def vols(self, time_values: Floats, futures: Floats) -> Floats:
        """Each quote's implied vol, from its time value and its future. It is NaN where the model has no prices."""
        options, has_future = self.options.contracts, futures > 0
        futures = np.where(has_future, futures, 1.0)
        prices = np.minimum(time_values, BELOW_CEILING * np.minimum(futures, options.strike))
        kind = kinds.names(kinds.out_of_the_money(options.strike, futures))
        return np.where(has_future, implied_vol(prices, futures, options.strike, options.maturity, kind=kind), np.nan)

    def measure(self, values: Floats) -> Floats:
        """The weighted vols and then the weighted futures, whose differences from the market's are the residuals."""
        time_values, futures = np.split(values, [len(self.options.market)], axis=-1)
        offset_values = np.maximum(time_values, 0) + PRICE_OFFSET * self.options.market
        vols = self.vols(offset_values, futures[..., self._maturities.of_quotes])
        scaled = self.vol_scale * np.sqrt(self.options.weights) * vols, self.future_scale * futures
        return np.concatenate(scaled, axis=-1)

    def at_the_money_vols(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """As `Targets.at_the_money_vols`. Each future stands for the vol up to the end of its window."""
        return self.maturities + self.window, self.futures / POINTS, values[-len(self.futures) :] / POINTS
