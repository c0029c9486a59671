"""The shape of the quotes along the strikes, which tells prices from vols and calls from puts."""

import numpy as np

from ...._arrays import Flags, Floats, Indices
from ... import kinds
from ...black import implied_vol
from ..values import known_median

# The share of steps along the strikes that must go one way, which leaves room for stale quotes.
_MOSTLY = 0.7
# An option that is _DEEP of the forward in the money is worth at least _LEAST_OF_INTRINSIC of its intrinsic value,
# even if the forward is only the spot.
_DEEP, _LEAST_OF_INTRINSIC = 0.01, 0.3
_FLATTER = 4  # Along the strikes, log prices vary more than this many times as much as their log implied vols.


class Slices:
    """Quotes along the strikes of each expiry. `forward` may be only the spot, and NaN where nothing gives it."""

    def __init__(self, groups: list[Indices], maturity: Floats, strike: Floats, value: Floats, forward: Floats) -> None:
        self.maturity = maturity
        self.strike, self.value, self.forward = strike, value, forward
        usable = [rows[np.isfinite(value[rows] + strike[rows])] for rows in groups]
        self.groups = [rows[np.argsort(strike[rows], kind="stable")] for rows in usable]

    def otm_signs(self) -> Floats:
        return np.where(np.isnan(self.forward), 0.0, kinds.out_of_the_money(self.strike, self.forward))

    def _steps(self, chosen: Flags) -> Floats:
        """1 for each rise and -1 for each fall of the chosen values from one strike to the next, leaving out ties."""
        slices = [rows[chosen[rows]] for rows in self.groups]
        steps = np.concatenate([np.sign(np.diff(self.value[rows]) * np.diff(self.strike[rows])) for rows in slices])
        return np.asarray(steps[steps != 0])

    def slope_like_prices(self, sign: Floats) -> bool:
        """Whether the calls' values mostly fall with the strike, and the puts' mostly rise."""
        steps = [self._steps(sign == side) * side for side in (1, -1)]
        return all(np.mean(each < 0) >= _MOSTLY for each in steps if each.size)

    def bounded_like_prices(self, sign: Floats) -> bool:
        """Whether options well in the money are worth about their intrinsic value, or more."""
        intrinsic = sign * (self.forward - self.strike)
        deep = (intrinsic > _DEEP * self.forward) & np.isfinite(self.value)
        return not deep.any() or bool(np.mean(self.value[deep] > _LEAST_OF_INTRINSIC * intrinsic[deep]) >= _MOSTLY)

    def kind_by_slope(self, chosen: Flags) -> str | None:
        """Whether the chosen values slope like the prices of a "call", a "put" or "otm" options, or like none."""
        # Out-of-the-money prices mostly rise or mostly fall too, if the strikes are lopsided.
        peaked = all(self._steps(chosen & (self.otm_signs() == each)).size for each in (1, -1))
        if not self._steps(chosen).size:
            return None
        candidates = ["otm", "call", "put"] if peaked else ["call", "put"]
        return next((kind for kind in candidates if self.slope_like_prices(self.signs(kind) * chosen)), None)

    def signs(self, kind: str) -> Floats:
        """Each row's sign if all are of this kind: "call", "put", "otm", or "" for unknown."""
        return self.otm_signs() if kind == "otm" else np.full(len(self.strike), kinds.SIGNS.get(kind, 0.0))

    def give_flat_smiles(self, sign: Floats) -> bool:
        """Whether the values, taken as prices, have implied vols that vary far less than they do."""
        years, kind = np.abs(self.maturity), kinds.names(sign)
        vols = implied_vol(self.value, self.forward, self.strike, years, kind=kind)
        smiles = Slices(self.groups, years, self.strike, np.where(vols > 0, vols, np.nan), self.forward)
        return smiles.span() ** _FLATTER < self.span()

    def span(self, trim: float = 0.0) -> float:
        """The ratio of high to low values at the typical expiry, without the share `trim` at either end."""
        ends = [np.quantile(self.value[rows], [trim, 1 - trim]) for rows in self.groups if rows.size]
        return known_median(np.array([high / low for low, high in ends]))
