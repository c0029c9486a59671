"""Which option each row is, as the table states it: its kind, expiry and style of exercise."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import _checks
from ..._arrays import Flags, Floats
from ..exchanges import Exchange, Moment
from ..tables import Cell, Table, dates, folded, kind_of, normalised, numerals
from .request import ReadRequest
from .underlyings import roots

# "10" and "00" are 1.0 and 0.0 without their punctuation.
_TRUTHS = dict.fromkeys(["true", "yes", "y", "1", "10"], True) | dict.fromkeys(["false", "no", "n", "0", "00"], False)
# Whether a word in a settlement column means the morning.
_SETTLEMENTS = {"am": True, "a": True, "open": True, "pm": False, "p": False, "close": False}
# How the name of a style of exercise starts. The first two may also be a single letter.
_STYLES = {"american": r"a$|am|美", "european": r"e$|eu|欧|歐"}
_EXOTIC_STYLE = r"asia|average|bermud|亚式|百慕大"
# How far a column may be from the symbol: its expiry in days, and its strike in the logarithm to base 10.
_DAYS_TOLERANCE, _LOG_STRIKE_TOLERANCE = 2, 0.005


def signs(table: Table) -> Floats:
    """1 for calls, -1 for puts and 0 where the table does not say. The first source that gives a kind is used."""
    # A column of kinds that has a -1 in it holds signs.
    signed = any(numerals.number(cell, ".") == -1 for cell in set(table.cells("kind")))
    codes = {1.0: "call", -1.0: "put"} if signed else table.vendor.kind_codes
    sources: list[list[Any]] = [
        table.parsed("kind", lambda cell: _kind(cell, codes)),
        table.parsed("name", kind_of),
        _flagged_kinds(table, "is_call", if_true="call", if_false="put"),
        _flagged_kinds(table, "is_put", if_true="put", if_false="call"),
        [contract and contract.kind for contract in table.contracts],
        table.cells("side"),
    ]
    if not second_in_row(table).any():
        sources.append(table.cells("title kind"))
    sign = np.zeros(len(table))
    for kinds in sources:
        stated = np.array([(kind == "call") - (kind == "put") for kind in kinds])
        sign = np.where(sign == 0, stated, sign)
    return sign


def second_in_row(table: Table) -> Flags:
    """True for the second of two options in a row whose header gives no kinds."""
    return np.array([side == 1.0 for side in table.cells("side")], dtype=bool)


def _kind(cell: Cell, codes: Mapping[float, str]) -> str | None:
    if kind := kind_of(cell) or codes.get(numerals.number(cell, ".") or 0):
        return kind
    if cell == "XX":  # India's exchanges list their futures among the options.
        return None
    raise ValueError("is neither a call nor a put. Correct or remove that row")


def _flagged_kinds(table: Table, role: str, if_true: str, if_false: str) -> list[str | None]:
    """The kinds in a column of flags. Beside 1, -1 is a sign and means false. Beside 0, it is Visual Basic's true."""
    numbers = {numerals.number(cell, ".") for cell in set(table.cells(role))}

    def kind(cell: Cell) -> str:
        if numerals.number(cell, ".") == -1:
            if (1 in numbers) == (0 in numbers):
                raise ValueError("could mean true or false. Write the column as 1 and 0")
            return if_false if 1 in numbers else if_true
        if normalised(cell) not in _TRUTHS:
            raise ValueError("is neither true nor false. Correct or remove that row")
        return if_true if _TRUTHS[normalised(cell)] else if_false

    return table.parsed(role, kind)


def expiries(table: Table, request: ReadRequest, *, from_any_title: bool) -> list[Moment | None]:
    """Each row's expiry: from its column, or else from its symbol, or else from the title above it.

    `from_any_title` allows a date in the title that is not labelled as an expiry.
    """
    fallback = [contract.expiry if contract else None for contract in table.contracts]
    whole_dates = has_expiry_dates(table)
    if not whole_dates and not any(fallback):
        unlabelled = from_any_title and request.expiry is None and not table.has("title expiry")
        if table.has(title := "title date" if unlabelled else "title expiry"):
            fallback = table.moments(title)
            if from_any_title:
                request.assume("Expiries come from the text above the rows.")
    # A column without days or years, such as "Mar 24", yields to anything that has them.
    caller_gives_it = request.expiry is not None and len(set(table.cells("expiry"))) == 1
    replaced = any(fallback) or table.has("days") or caller_gives_it
    if not table.has("expiry") or (replaced and not whole_dates):
        return fallback
    return [_more_precise(own, other) for own, other in zip(table.moments("expiry"), fallback, strict=True)]


def _more_precise(own: Moment | None, other: Moment | None) -> Moment | None:
    """The column's own expiry, unless it has none, or the other is on the same date and may add an hour."""
    return other if own is None or (other and other.date == own.date and own.hour is None) else own


def has_expiry_dates(table: Table) -> bool:
    return any(map(_is_date, set(table.cells("expiry"))))


def _is_date(cell: Cell) -> bool:
    """Whether it looks like a date, even an impossible one, which is reported when the column is read."""
    try:
        return dates.moment(cell, True) is not None
    except ValueError:
        return True


def mornings(table: Table, exchange: Exchange, expiry: list[Moment | None]) -> Flags:
    """Which options settle on the opening prices, by a settlement column or else by their root."""
    is_flag = normalised(table.headings.get("settlement", "")) == "amsettlement"
    words = _SETTLEMENTS | (_TRUTHS if is_flag else {})
    stated = table.parsed("settlement", lambda cell: words.get(normalised(cell)))
    rows = list(zip(roots(table).tolist(), expiry, strict=True))
    by_root = {row: exchange.settles_in_the_morning(*row) for row in set(rows)}
    return np.array([by_root[row] if said is None else said for said, row in zip(stated, rows, strict=True)], bool)


def exercise_styles(table: Table, request: ReadRequest) -> list[str | None]:
    """Each row's style of exercise: "american", "european" or None."""
    names = table.parsed("exercise", folded)
    stated = sorted({name for name in names if name})
    if exotic := [name for name in stated if re.match(_EXOTIC_STYLE, name)]:
        request.warn(
            f"The column {table.headings['exercise']!r} has the style {_checks.show(exotic[0])}, but only European and "
            "American options can be read, so the vols of those rows are wrong. Remove those rows."
        )
    styles = {name: style for name in stated for style, start in _STYLES.items() if re.match(start, name)}
    return [styles.get(name or "") for name in names]


def check_symbols(
    table: Table, expiry: list[Moment | None], strike: Floats, sign: Floats, request: ReadRequest
) -> None:
    """Warn where a column and the contract's symbol disagree. The column is the one that was read."""
    for row, (contract, date) in enumerate(zip(table.contracts, expiry, strict=True)):
        if contract is None:
            continue
        # A symbol may hold the Saturday after the expiry, and its strike may have any number of implied decimals.
        ratio = contract.strike / strike[row] if strike[row] > 0 and contract.strike > 0 else 1.0
        disagrees = {
            "expiry": date is not None and abs((date.date - contract.expiry.date).days) > _DAYS_TOLERANCE,
            "kind": (contract.kind == "call") != (sign[row] > 0),
            "strike": ratio != 1 and abs(np.log10(ratio) - round(np.log10(ratio))) > _LOG_STRIKE_TOLERANCE,
        }
        for role in (role for role in disagrees if disagrees[role] and role in table.headings):
            request.warn(
                f"The column {table.headings[role]!r} contradicts the symbol in {table.place(row)}, and was read in "
                f"its place. To go by the symbols, pass columns={{{role!r}: None}}."
            )
            return
