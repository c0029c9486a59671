"""Which option each row is: its underlying, root, strike and kind."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..._arrays import Floats
from ..tables.cells import Cell
from ..tables.headings import key
from ..tables.sides import kind_of
from ..tables.table import Table
from .request import Request

Texts = NDArray[np.str_]

# Weekly, quarterly and afternoon series have their underlying's root and one of these endings.
_SERIES = re.compile(r"(SPX|NDX|RUT|VIX|XSP|DJX|OEX)(?:W|Q|P|PM)")


def _ticker(cell: Cell) -> str:
    return str(cell).upper().lstrip("^$.")


def roots(table: Table) -> Texts:
    stated = zip(table.contracts, table.parsed("root", _ticker), strict=True)
    return np.array([contract.root if contract else root or "" for contract, root in stated], dtype=str)


def keep_one_underlying(table: Table, request: Request) -> None:
    series = roots(table)
    pairs = list(zip(table.parsed("underlying", _ticker), series.tolist(), strict=True))
    families = {pair: _family(*pair) for pair in set(pairs)}
    names = np.array([families[pair] for pair in pairs], dtype=str)
    found = sorted(set(families.values()) - {""})
    if request.underlying is not None and found:
        wanted = _ticker(request.underlying)
        chosen = names == wanted if wanted in found else series == wanted
        if not chosen.any():
            raise ValueError(
                f"underlying must be one that the table holds, got {_checks.show(request.underlying)}. "
                f"{_checks.suggest(wanted, found)}"
            )
        table.keep(chosen)
    elif len(found) > 1:
        raise ValueError(
            f"The table holds options on {len(found)} underlyings: {_checks.show(found)}. "
            f"Choose one, as in underlying={found[0]!r}."
        )


def _family(underlying: str | None, root: str) -> str:
    # A digit after the ticker marks contracts adjusted for a split or merger, which deliver something else.
    adjusted = underlying and root[:-1] == underlying and root[-1].isdigit()
    name = root if adjusted or not underlying else underlying
    return match[1] if (match := _SERIES.fullmatch(name)) else name


def strikes(table: Table) -> Floats:
    if table.percent_signs("strike").any():
        raise ValueError(
            f"The column {table.headings['strike']!r} holds percentages, but strikes must be prices. "
            "Multiply them by the spot or forward to which they refer."
        )
    stated = table.numbers("strike")
    coded = np.array([contract.strike if contract else np.nan for contract in table.contracts])
    return np.where(np.isnan(stated), coded, stated)


def in_currency(strike: Floats, price: Floats, sign: Floats, level: float, request: Request) -> Floats:
    """Undo the factor 1000 by which some vendors keep strikes whole.

    A put is worth at least its strike less the forward, and so strikes that span hundreds of times the
    dearest put and call cannot be in the prices' units. `level` is the spot or forward, NaN if unknown.
    """
    known = strike[np.isfinite(strike)]
    if not known.size or np.any(known % 10) or known.min() < 500:
        return strike
    if np.isfinite(level):
        scaled = np.median(known) > 200 * level
    else:
        puts, calls = (strike[(sign == side) & (price > 0)] for side in (-1, 1))
        overlap = min(puts.max(), calls.max()) - max(puts.min(), calls.min()) if puts.size * calls.size else 0
        scaled = overlap > 100 * np.max(price, initial=0, where=price > 0)
    if scaled:
        request.assume("Strikes were divided by 1000, because they are that far above the prices' scale.")
    return strike / 1000 if scaled else strike


def signs(table: Table) -> Floats:
    """1 for calls, -1 for puts and 0 where the table does not say."""
    sources: list[list[Any]] = [
        table.parsed("kind", _kind),
        table.parsed("is_call", lambda cell: "call" if _truth(cell) else "put"),
        table.parsed("is_put", lambda cell: "put" if _truth(cell) else "call"),
        [contract and contract.kind for contract in table.contracts],
        table.cells("side"),
    ]
    if not (np.array(table.cells("side"), dtype=object) == 1.0).any():
        sources.append(table.cells("title kind"))
    sign = np.zeros(len(table))
    for kinds in sources:
        stated = np.array([(kind == "call") - (kind == "put") for kind in kinds])
        sign = np.where(sign == 0, stated, sign)
    return sign


def _kind(cell: Cell) -> str:
    if kind := kind_of(cell):
        return kind
    raise ValueError("is neither a call nor a put. Correct or remove that row")


def _truth(cell: Cell) -> bool:
    if key(cell) not in ("true", "yes", "y", "1", "10", "false", "no", "n", "0", "00"):
        raise ValueError("is neither true nor false. Correct or remove that row")
    return key(cell)[0] in "ty1"


def note_exercise(table: Table, request: Request) -> None:
    styles = {key(cell)[:1] for cell in set(table.cells("exercise"))}
    if "a" in styles:
        request.assume("The options are American but were read as European: no early-exercise premium is removed.")
    elif styles != {"e"}:
        request.assume("The options were read as European: if American, no early-exercise premium is removed.")
