"""Changes in the prices of calls and puts, measured in implied vol, for comparing grids."""

import numpy as np

from ..._arrays import Flags, Floats
from ..._market import kinds
from ..._market.black import black_price, black_vega, implied_vol
from ..quantities import Slice
from .ladder import Scale

_SMALL = 0.1  # of the time value. Over a smaller change, the price is linear in the vol to about 5%.


def vol_scale(part: Slice, values: Floats, resolved: Flags) -> Scale:
    """Around the undiscounted `values`. A change of vol is expressed in units of price, through the vega."""
    forwards, strikes = part.contracts.forward[part.options], part.strikes
    time_values = values - part.contracts.intrinsic[part.options]
    sides = kinds.names(kinds.out_of_the_money(strikes, forwards))

    def factors(changes: Floats, from_vols: bool) -> Floats:
        result = np.ones(len(changes))
        large = resolved & (strikes > 0) & (time_values > 0) & (np.abs(changes) > _SMALL * time_values)
        if not large.any():
            return result
        terms, side = (forwards[large], strikes[large], part.maturity), sides[large]
        value, change = time_values[large], changes[large]
        with np.errstate(all="ignore"):
            vol = implied_vol(value, *terms, kind=side)
            vega = black_vega(*terms, vol)
            if from_vols:
                moved = black_price(*terms, np.nan_to_num(vol + change / vega).clip(min=0), kind=side) - value
            else:
                moved = vega * (implied_vol((value + change).clip(min=0), *terms, kind=side) - vol)
            ratio = moved / change
        # Where either price has no implied vol, the change stays as it is.
        result[large] = np.where(
            np.isfinite(ratio * vol) & (ratio > 0) & ((value + change > 0) | from_vols), ratio, 1.0
        )
        return result

    return Scale(lambda changes: factors(changes, False), lambda changes: factors(changes, True))
