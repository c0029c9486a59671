"""Raising a pricer's sizes until every option's error is within the caller's tolerance."""

from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._arrays import Floats
from .contracts import Contracts
from .pricer import Job, Pricer, Prices
from .vols import implied_vols

_MOST_ROUNDS = 8  # each round aims at the tolerance itself, so this is only a backstop
# An option that too few paths reached has no vol, and nothing says how many more it needs. For this many rounds its
# error is asked to shrink by this factor. Then the other options alone decide.
_ROUNDS_FOR_MISSING_VOLS, _SHRINKAGE = 2, 4.0


class Tolerance(NamedTuple):
    """The largest acceptable errors of an implied vol and of a price. None sets no limit."""

    vol: float | None
    price: float | None


def read_tolerance(vol_tol: Any, price_tol: Any, contracts: Contracts, given_noise: bool) -> Tolerance | None:
    if vol_tol is None and price_tol is None:
        return None
    if vol_tol is not None:
        vol_tol = _checks.real("vol_tol", vol_tol, above=0, fix="Pass a decimal, such as 2e-4 for 0.02 vol points.")
        if contracts.payoff is not None:
            raise ValueError(
                f"vol_tol needs calls or puts, got the payoff {type(contracts.payoff).__name__}, which has no "
                "implied vol. Pass price_tol instead."
            )
    if price_tol is not None:
        price_tol = _checks.real("price_tol", price_tol, above=0, fix="Pass it in the units of the price.")
    if given_noise:
        raise ValueError(
            "vol_tol and price_tol need to choose the grid and the paths, got noise, which fixes both. "
            "Leave one of them out."
        )
    return Tolerance(vol_tol, price_tol)


def price_within(pricer: Pricer, job: Job, tolerance: Tolerance) -> tuple[Pricer, Prices]:
    """The last pricer tried and its prices. If they miss the tolerance, they carry a warning."""
    for attempt in range(1, _MOST_ROUNDS + 1):
        prices = pricer.price(job)
        excess = _excess(prices, job.contracts, tolerance)
        if np.all(excess <= 1):
            return pricer, prices
        unknown = _SHRINKAGE if attempt <= _ROUNDS_FOR_MISSING_VOLS else 0.0
        factors = np.where(np.isfinite(excess), excess, unknown)
        if attempt == _MOST_ROUNDS or np.all(factors <= 1):
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            allowed = np.nan_to_num(prices.error / factors, nan=np.inf, posinf=np.inf)
        allowed[allowed == 0] = np.inf  # no size lowers an error of zero
        if (better := pricer.refined(prices, allowed)) is None:
            break
        pricer = better
    prices.warnings.append(_describe_unmet(pricer, job.contracts, tolerance, excess))
    return pricer, prices


def _excess(prices: Prices, contracts: Contracts, tolerance: Tolerance) -> Floats:
    """Each option's error over its tolerance. NaN where it has no implied vol that a tolerance asks about."""
    excess = np.zeros(len(contracts.strike))
    if tolerance.price is not None:
        excess = prices.error / tolerance.price
    if tolerance.vol is not None:
        errors = np.where(contracts.strike > 0, implied_vols(contracts, prices).error, 0.0)  # a forward has no vol
        excess = np.maximum(excess, errors / tolerance.vol)
    return excess


def _describe_unmet(pricer: Pricer, contracts: Contracts, tolerance: Tolerance, excess: Floats) -> str:
    """The warning for a tolerance that was not met."""
    names = " and ".join(f"{name}_tol={value:g}" for name, value in tolerance._asdict().items() if value is not None)
    worst = np.argmax(np.nan_to_num(excess, nan=np.inf))
    miss = f"has {excess[worst]:.3g} times that error" if np.isfinite(excess[worst]) else "has no error to compare"
    n_steps, n_paths = pricer.settings["n_steps"], pricer.settings["n_paths"]
    if n_steps and n_paths:
        fix = (
            f"This is the best result within the limits, from n_steps={n_steps} and n_paths={n_paths}. Loosen the "
            "tolerance, or pass larger n_steps and n_paths as caps, which lifts the limit on the time taken."
        )
    elif n_paths:
        fix = (
            f"This is the best result within the limits, from n_paths={n_paths}. Loosen the tolerance, or pass a "
            "larger n_paths as a cap."
        )
    else:
        fix = "This is the best result that the method reaches. Loosen the tolerance."
    return (
        f"The tolerance {names} was not met for {np.sum(~(excess <= 1))} of {len(excess)} options. The one at strike "
        f"{contracts.strike[worst]:g} and maturity {contracts.maturity[worst]:g} {miss}. {fix}"
    )
