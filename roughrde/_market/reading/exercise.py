"""Whether the options are American: by the caller, else the table, else the exchange, else the quotes themselves."""

import numpy as np

from ..._arrays import Flags
from ..exchanges import Exchange
from ..tables import Table
from . import contracts
from .carry import ChainCarry
from .early_exercise import AmericanParity
from .parity import Pairs, Parity
from .request import ReadRequest

# The styles are compared by the ratio of their misfits to put-call parity.
_DECISIVE = 0.5  # A style with at most this share of the other's misfit is taken.
_SUSPICIOUS = 0.75  # One with at most this share earns a warning.
_NEGLIGIBLE = 0.1  # A European misfit below this share of the spreads shows nothing,
_OVERWHELMING = 0.2  # unless the American misfit is below this share of it.
_STEEP_SHARE = 0.2  # of the expiries, whose impossibly low rates then point to early exercise
_UNCERTAIN_RATE = 0.01  # A standard error of the rate above this earns a warning.


def american_expiries(
    table: Table,
    carry: ChainCarry,
    pairs: list[Pairs | None],
    exchange: Exchange,
    underlying: str,
    request: ReadRequest,
) -> Flags:
    """Whether each expiry's options are American."""
    stated = np.array(contracts.exercise_styles(table, request), dtype=object)
    everywhere = np.ones(len(carry.rows), bool)
    if request.exercise:
        if set(stated) - {None, request.exercise}:
            request.assume(f"The options were read as {request.exercise.title()}, although the table says otherwise.")
        return everywhere & (request.exercise == "american")
    if any(stated):
        return np.array(
            [np.sum(stated[rows] == "american") > np.sum(stated[rows] == "european") for rows in carry.rows]
        )
    usual = exchange.exercise_of(underlying)
    if usual == "european":
        return ~everywhere
    european, american = AmericanParity(pairs, carry.maturities, everywhere, carry.spot, carry.on_futures).misfits()
    if usual == "american":
        return everywhere & _still_american(european, american, underlying, request)
    return everywhere & _look_american(european, american, pairs, carry, request)


def _still_american(european: float, american: float, underlying: str, request: ReadRequest) -> bool:
    """Whether to read as American options that usually are, given their misfit to parity under each style."""
    if not (np.isnan(european) or american * _DECISIVE < european):
        request.assume(f"The quotes satisfy put-call parity, so these options on {underlying} were read as European.")
        return False
    request.assume(f"Listed options on {underlying} are taken to be American.")
    if american * _SUSPICIOUS > european:
        request.warn(
            f"The options on {underlying} were read as American, but they fit put-call parity somewhat better "
            "as European. Pass exercise='american' or exercise='european' to settle it."
        )
    return True


def _look_american(
    european: float, american: float, pairs: list[Pairs | None], carry: ChainCarry, request: ReadRequest
) -> bool:
    """Whether options of which nothing else is known are American, by their misfit to parity under each style."""
    ratio = np.divide(american, european)
    if european > _NEGLIGIBLE:
        decisive = ratio < _DECISIVE or (ratio < 1 / _SUSPICIOUS and _too_steep(pairs, carry))
        suspected = decisive or ratio < _SUSPICIOUS
    else:
        decisive = suspected = ratio < _OVERWHELMING
    if suspected:
        request.warn(
            "The options look American, because their calls and puts depart from parity as early exercise would make "
            f"them. They were read as {'American' if decisive else 'European'}. Pass exercise='american' or "
            "exercise='european' to settle it."
        )
    else:
        request.assume("The options were read as European: if American, no early-exercise premium is removed.")
    return bool(decisive)


def _too_steep(pairs: list[Pairs | None], carry: ChainCarry) -> bool:
    """Whether several expiries show rates lower than any currency has had, as early exercise makes them do."""
    rate, variance = Parity(pairs, carry.maturities).rate_estimates
    return bool(np.sum(np.isinf(variance) & (rate < 0)) >= max(2, _STEEP_SHARE * len(pairs)))


def check_rate_is_known(parity: AmericanParity, request: ReadRequest) -> None:
    """Warn if the implied rate is uncertain. The premium is interest on the strike, so it is no better known."""
    rate, variance = parity.rate_estimates
    best = int(variance.argmin())
    if (stderr := np.sqrt(variance[best])) > _UNCERTAIN_RATE:
        found = f"{rate[best]:.1%}, give or take {stderr:.1%}" if np.isfinite(stderr) else "zero"
        request.warn(
            f"The interest rate cannot be told from these American quotes, and was taken to be {found}. "
            "Pass rate, as a decimal."
        )
