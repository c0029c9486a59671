"""Whether the options are American: by the caller, else the table, else the exchange, else the quotes themselves."""

import numpy as np

from ..._arrays import Flags
from ..exchanges import Exchange
from ..tables.table import Table
from . import contracts
from .carry import Carry
from .early_exercise import AmericanParity
from .parity import Pairs, Parity
from .request import Request

# One style is taken over the other if it leaves at most the first of these shares of its misfit to parity. Up to the
# second, it is only suspected.
_DECISIVE, _SUSPICIOUS = 0.5, 0.75
# A misfit below this share of the spreads shows nothing, unless early exercise leaves only that share of it.
_NEGLIGIBLE, _OVERWHELMING = 0.1, 0.2
_STEEP_SHARE = 0.2  # of the expiries
_UNCERTAIN_RATE = 0.01  # its standard error


def american_expiries(
    table: Table, carry: Carry, pairs: list[Pairs | None], exchange: Exchange, underlying: str, request: Request
) -> Flags:
    stated = np.array(contracts.exercise_styles(table), dtype=object)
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
    european, american = AmericanParity(pairs, carry.times, everywhere, carry.spot, carry.on_futures).misfits()
    if usual == "american":
        if np.isnan(european) or american * _DECISIVE < european:
            request.assume(f"Listed options on {underlying} are taken to be American.")
            if american * _SUSPICIOUS > european:
                request.warn(
                    f"The options on {underlying} were read as American, but they fit put-call parity somewhat better "
                    "as European. Pass exercise='american' or exercise='european' to settle it."
                )
            return everywhere
        request.assume(f"The quotes satisfy put-call parity, so these options on {underlying} were read as European.")
        return ~everywhere
    ratio = np.divide(american, european)
    decisive = ratio < (_DECISIVE if european > _NEGLIGIBLE else _OVERWHELMING)
    decisive |= european > _NEGLIGIBLE and ratio < 1 / _SUSPICIOUS and _too_steep(pairs, carry)
    if decisive or (european > _NEGLIGIBLE and ratio < _SUSPICIOUS):
        request.warn(
            "The options look American, because their calls and puts depart from parity as early exercise would make "
            f"them. They were read as {'American' if decisive else 'European'}. Pass exercise='american' or "
            "exercise='european' to settle it."
        )
        return everywhere & decisive
    request.assume("The options were read as European: if American, no early-exercise premium is removed.")
    return ~everywhere


def _too_steep(pairs: list[Pairs | None], carry: Carry) -> bool:
    """Early exercise steepens the line of parity, which then shows rates lower than any currency has had."""
    rate, variance = Parity(pairs, carry.times).own_rates
    return bool(np.sum(np.isinf(variance) & (rate < 0)) >= max(2, _STEEP_SHARE * len(pairs)))


def check_rate_is_known(parity: AmericanParity, request: Request) -> None:
    """The premium is interest on the strike, so it is no better known than the rate."""
    rate, variance = parity.own_rates
    best = int(variance.argmin())
    if np.sqrt(variance[best]) > _UNCERTAIN_RATE:
        found = (
            f"{rate[best]:.1%}, give or take {np.sqrt(variance[best]):.1%}" if np.isfinite(variance[best]) else "zero"
        )
        request.warn(
            f"The interest rate cannot be told from these American quotes, and was taken to be {found}. "
            "Pass rate, as a decimal."
        )
