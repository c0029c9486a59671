"""A Dataset of quotes as one out-of-the-money smile for each maturity."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _checks
from .._arrays import Floats, Indices


class Smile(NamedTuple):
    """By rising strike: positions along ``quote``, log(strike / forward) and mid vols."""

    maturity: float
    rows: Indices
    moneyness: Floats
    vol: Floats

    def take(self, chosen: Any) -> "Smile":
        return Smile(self.maturity, self.rows[chosen], self.moneyness[chosen], self.vol[chosen])


def check_quotes(quotes: Any, needed: Iterable[str], argument: str = "quotes") -> None:
    if not isinstance(quotes, xr.Dataset):
        raise TypeError(f"{argument} must be a Dataset, got {type(quotes).__name__}. Pass read_quotes(your_table).")
    for name in needed:
        if name not in quotes or quotes[name].dims != ("quote",):
            raise ValueError(
                f"{argument} must have {name!r} along the dimension 'quote', got the variables "
                f"{_checks.show(list(quotes.variables))}. Pass what read_quotes or select_quotes returns."
            )
    if not quotes.sizes["quote"]:
        raise ValueError(f"{argument} must hold at least one quote, got none. Select more of them.")


def smiles(quotes: xr.Dataset) -> list[Smile]:
    check_quotes(quotes, ("maturity", "strike", "kind", "bid", "ask", "mid", "forward", "discount", "mid_vol"))
    for name in ("maturity", "strike", "forward", "mid_vol"):
        _checks.reals(f"quotes.{name}", quotes[name].values, above=0)
    maturity, vol = quotes["maturity"].values, quotes["mid_vol"].values
    moneyness = np.log(quotes["strike"].values / quotes["forward"].values)
    otm = (quotes["kind"].values == "call") == (moneyness >= 0)
    spread = quotes["ask"].values - quotes["bid"].values
    # A bid at or below intrinsic value would be no bid at all on the other side.
    intrinsic = quotes["discount"].values * np.abs(quotes["forward"].values - quotes["strike"].values)
    convertible = ~otm & ~(quotes["bid"].values <= intrinsic)
    result = []
    for time in np.unique(maturity):
        chosen = np.zeros_like(otm)
        for wing in (moneyness < 0, moneyness >= 0):
            here = wing & (maturity == time)
            chosen |= here & (otm if np.any(here & otm) else convertible)
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(spread[rows], kind="stable")]  # Of two quotes at a strike, the tighter stays.
        rows = rows[np.unique(moneyness[rows], return_index=True)[1]]
        if rows.size:
            result.append(Smile(float(time), rows, moneyness[rows], vol[rows]))
    if not result:
        raise ValueError("quotes holds only options that are bid at intrinsic value or less. Pass more strikes.")
    return result
