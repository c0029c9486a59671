"""Warnings for rates, forwards and assets that are valid, but are probably not what the caller meant."""

from collections.abc import Sequence

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._model import Description
from .arguments import Wanted
from .assets import unnamed_assets
from .carry import integral
from .contracts import Contracts
from .underlying import is_martingale

_USUAL_BASIS, _USUAL_CARRY = 0.1, 0.5  # the most that log(forward / spot) is expected to be: at once, and a year
_SAME_GROWTH = 1e-4  # logarithms of forwards or discounts that differ by less may be one constant rate, rounded


def warn_of_assets(model: Description, underlying: str, outputs: Sequence[str], contracts: Contracts) -> None:
    """Of a named asset that has a drift, and of a variable that looks like a traded asset and is not named."""
    for name in contracts.assets.payouts:
        if not is_martingale(model, name):
            _checks.warn(
                f"The asset {name} has an Itô drift or a driver's term, so its mean is not its forward. Give rates "
                f"through rate= and assets=, and write d{name} with Brownian terms only, under calculus='ito'."
            )
    has_rate = contracts.rate.any() or integral(contracts.schedule.rate, contracts.maturity).any()
    if has_rate and (names := unnamed_assets(model, underlying, outputs, contracts.assets)):
        _checks.warn(
            f"The payoff reads {' and '.join(names)}, which may be traded, but only the underlying and the assets "
            f"that are named grow at the rate. Pass assets={dict.fromkeys(names, 0.0)}, with the dividend yield in "
            "place of 0.0, or with False for a variable that is not traded."
        )


def warn_of_implied_curve(spot: float, contracts: Contracts) -> None:
    """Values by maturity give each maturity its own constant rate, which is right only for what happens then."""
    maturity, schedule = contracts.maturity, contracts.schedule
    has_cash = contracts.escrow.any() or any(payout.cash for payout in contracts.assets.payouts.values())
    if not has_cash and not (contracts.payoff and contracts.payoff._sees_early_levels(float(maturity.max()))):
        return
    # What each option's constant rates add to the curves, in the logarithms of its forward and its discount factor.
    growth = np.log(contracts.forward / (spot - contracts.escrow)) - schedule.log_growth(0.0, maturity)
    if contracts.assets.basket:
        growth = contracts.rate * maturity
    discounting = -np.log(contracts.discount) - integral(schedule.rate, maturity)
    if any(_varies_with_maturity(contracts, total / maturity) for total in (growth, discounting)):
        what = "the value of cash dividends" if has_cash else "this payoff"
        _checks.warn(
            "The rates, dividend yields, forwards or discounts differ by maturity, and so imply a curve. But each "
            f"option is priced at its own maturity's constant rates, although {what} depends on the rates on "
            "the way. Pass the instantaneous forward rates as rate=Curve(times, values), and the yields as "
            "dividend=Curve(times, values)."
        )


def _varies_with_maturity(contracts: Contracts, rates: Floats) -> bool:
    """Whether a line of the result, along any one dimension, changes both its maturity and its constant rate."""
    maturity, rates = (values.reshape(tuple(contracts.sizes.values())) for values in (contracts.maturity, rates))
    for axis in range(maturity.ndim):
        # Each option's rate is compared with the longest one's, over its own life.
        longest = maturity.argmax(axis, keepdims=True)
        gaps = np.abs(rates - np.take_along_axis(rates, longest, axis)) * maturity
        if np.any((gaps > _SAME_GROWTH) & (maturity < np.take_along_axis(maturity, longest, axis))):
            return True
    return False


def warn_of_distant_forward(spot: float, contracts: Contracts, wanted: Wanted) -> None:
    """A model left at spot=1 prices an index's calls well, and so hides that all else is on the wrong scale."""
    gaps = np.abs(np.log(contracts.forward / spot))
    distant = gaps > _USUAL_BASIS + _USUAL_CARRY * contracts.maturity
    if contracts.follows_spot or not distant.any():
        return
    forward, maturity = (float(values[distant.argmax()]) for values in (contracts.forward, contracts.maturity))
    if wanted.greeks or (contracts.payoff is not None and contracts.payoff._sees_early_levels(maturity)):
        _checks.warn(
            f"forward={forward:g} at maturity {maturity:g} is far from the model's spot of {spot:g}. Greeks are "
            "derivatives in that spot, and a payoff's path starts there. If it is not the market's, set it, as in "
            "model.with_params(spot=...)."
        )
