"""The carry that a vendor used to turn its vols into prices, where a surface gives both and no forward."""

import numpy as np
from scipy.optimize import least_squares

from ..._arrays import Floats, Indices
from .. import kinds
from ..black import black_price
from .parity import Parity

_FEWEST = 3  # prices, for a forward and a discount factor


class PricedVols(Parity):
    source = "the prices beside the vols"

    def __init__(
        self, rows: list[Indices], maturity: Floats, strike: Floats, sign: Floats, vol: Floats, price: Floats
    ) -> None:
        super().__init__([None] * len(rows), maturity)
        usable = (price > 0) & (vol > 0) & (strike > 0) & (sign != 0)
        self._slices = [np.array([strike, sign, vol, price])[:, each[usable[each]]] for each in rows]
        rate = np.array([self._fit(i, None)[1] for i in range(len(rows))])
        self.own_rates = np.nan_to_num(rate), np.where(np.isnan(rate), np.inf, 0.0)

    def rates(self) -> Floats:
        return np.where(np.isfinite(self.own_rates[1]), self.own_rates[0], np.nan)

    def forwards(self, discount: Floats) -> Floats:
        return np.array([self._fit(i, rate)[0] for i, rate in enumerate(-np.log(discount) / self.maturity)])

    def leeways(self, discount: Floats) -> Floats:
        return np.zeros_like(discount)

    def _fit(self, expiry: int, rate: float | None) -> tuple[float, float]:
        """The forward and the rate at which Black's formula comes closest to the prices."""
        (strike, sign, vol, price), maturity = self._slices[expiry], self.maturity[expiry]
        if len(strike) < _FEWEST:
            return np.nan, np.nan
        level = float(np.median(strike))

        def errors(unknowns: Floats) -> Floats:
            discount = np.exp(-maturity * (unknowns[1] if rate is None else rate))
            model = black_price(
                level * np.exp(unknowns[0]), strike, maturity, vol, kind=kinds.names(sign), discount=discount
            )
            return np.asarray((model - price) / level)

        if not np.isfinite(errors(np.zeros(2)) ** 2).all():
            return np.nan, np.nan
        log_ratio, fitted = least_squares(errors, np.zeros(2), bounds=(-1, 1), gtol=1e-15).x
        return level * float(np.exp(log_ratio)), float(fitted)
