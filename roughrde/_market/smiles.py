"""A Dataset of quotes as one out-of-the-money smile for each maturity."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks
from .._checks import Floats

if TYPE_CHECKING:
    import xarray as xr


class Smile(NamedTuple):
    """By rising strike: positions along ``quote``, log(strike / forward) and mid vols."""

    maturity: float
    rows: NDArray[np.intp]
    moneyness: Floats
    vol: Floats

    def take(self, chosen: Any) -> "Smile":
        return Smile(self.maturity, self.rows[chosen], self.moneyness[chosen], self.vol[chosen])


def _check(quotes: Any) -> None:
    import xarray as xr

    if not isinstance(quotes, xr.Dataset):
        raise TypeError(f"quotes must be a Dataset, got {type(quotes).__name__}. Pass it through read_quotes first.")
    for name in ("maturity", "strike", "kind", "bid", "ask", "mid", "forward", "discount", "mid_vol"):
        if name not in quotes.variables or quotes[name].dims != ("quote",):
            raise ValueError(
                f"quotes must have the variable {name!r} along the dimension 'quote', but has not. "
                "Pass it through read_quotes first."
            )
    if not quotes.sizes["quote"]:
        raise ValueError("quotes must hold at least one quote, got none. Select more of them.")
    for name in ("maturity", "strike", "forward", "mid_vol"):
        _checks.reals(f"quotes.{name}", quotes[name].values, above=0)


def smiles(quotes: "xr.Dataset") -> list[Smile]:
    _check(quotes)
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
