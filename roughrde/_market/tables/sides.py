"""Which columns of a header describe one option: one set a row, or two for calls beside puts."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from . import dates, numerals, symbols
from .cells import Cell
from .headings import (
    PRICES,
    RELATIVE_STRIKES,
    TIMES,
    VALUES,
    Heading,
    Vocabulary,
    chinese_name,
    key,
    kind_of,
    side_named,
)

_LAST_RANK = 10_000


class Side(NamedTuple):
    """Column numbers by role. `kind` is "" where the header does not say."""

    kind: str
    columns: dict[str, int]


def find_sides(
    header: list[Cell], banner: list[Cell], sample: list[list[Cell]], vocabulary: Vocabulary, relative: bool
) -> list[Side]:
    """`banner` is the row above the header, and `sample` the first rows below it.

    `relative` says that a column of moneyness or deltas is meant to give the strikes.
    """
    headings = {}
    others = [name for name in header if key(name) not in ("quote", "vol")]  # "Vol" may be the volume.
    other_values = bool(vocabulary.roles(others) & {"mid", "price", "mid_vol"})
    for i in range(max(map(len, [header, *sample]))):
        cells = [row[i] for row in sample if i < len(row) and row[i] != ""]
        name = header[i] if i < len(header) else ""
        heading = _checked(vocabulary.heading(name), name, cells, other_values)
        heading = heading and _by_content(heading, cells)
        if heading and (heading.role not in vocabulary.ignored or heading.rank[0] < 0):
            headings[i] = heading
    best = _best_columns(headings)
    _let_relative_strikes_stand_in(best, headings, relative)
    shared = {role: found for (side, role), found in best.items() if not side}
    own = {kind: {role: found[0] for (side, role), found in best.items() if side == kind} for kind in ("call", "put")}
    identified = any(role in ("strike", "symbol") for _, role in best)
    if identified and any(len(found) > 1 for role, found in shared.items() if role in VALUES):
        return _repeated(shared, own, header, banner)
    single = {role: found[0] for role, found in shared.items()}
    named = [kind for kind in own if own[kind].keys() & set(VALUES)]
    if not named or (len(named) == 1 and single.keys() >= {"bid", "ask"}):
        return [Side("", single)]
    # Beside prices for calls and for puts, a bare "price" is the underlying's and a bare "type" says nothing.
    common = {role: i for role, i in single.items() if role not in (*PRICES, "kind")}
    return [Side(kind, common | own[kind]) for kind in named]


def _checked(heading: Heading | None, name: Cell, cells: list[Cell], other_values: bool) -> Heading | None:
    """Let the cells settle a heading that has several meanings."""
    if heading and heading.rank[0] < 0:
        return heading
    if heading and heading.role == "kind" and heading.rank[1] < 0:
        return heading  # Its vendor may write kinds as numbers.
    if _mostly(cells, symbols.contract):
        return Heading("symbol", heading.side if heading else "")
    if heading is None:
        return None
    numeric = any(map(numerals.is_number, cells))
    if heading.role == "quote_time" and key(name) != "msofday" and not _mostly(cells, dates.is_clock):
        return Heading("quote_date", rank=(99, 0)) if _mostly(cells, dates.is_timestamp) else None
    if heading.role == "symbol" and _mostly(cells, chinese_name):
        return Heading("name", heading.side)
    if heading.role == "symbol" and _mostly(cells, kind_of):
        return Heading("kind", rank=(99, 0))
    if heading.role == "symbol":
        is_ticker = key(name) in ("symbol", "instrument") and not heading.side and not numeric
        return Heading("underlying", rank=(99, heading.rank[0])) if is_ticker else None
    if heading.role == "underlying" and numeric:
        return Heading("underlying_price", rank=(99, 0)) if key(name) == "underlying" else None
    if heading.role == "settlement" and key(name) == "settlement" and numeric:
        return Heading("price", rank=(99, 0))
    if heading.role == "kind" and key(name) == "isput":
        return Heading("is_put")
    if heading.role == "kind" and not any(kind_of(cell) for cell in cells if not numeric):
        return Heading("is_call") if key(name) == "iscall" else None
    if key(name) == "quote" and _labels_rows(cells, other_values):
        return None  # the index of an earlier result
    if side_named(name) and not numeric:
        return None
    if heading.role.endswith("_vol") and re.fullmatch("(calls?|puts?|c|p)?(bid|ask)?vol", key(name)):
        volumes = all(re.fullmatch(r"\d+(,\d{3})*(\.0)?", str(cell)) for cell in cells)
        return heading._replace(role=f"maybe {heading.role}") if volumes else heading
    return heading


def _mostly(cells: list[Cell], test: Callable[[Cell], Any]) -> bool:
    """A vote, so that one mistyped cell is reported as such and does not change its column's meaning."""
    return 2 * sum(bool(test(cell)) for cell in cells[:9]) > len(cells[:9])


def _is_term(cell: Cell) -> bool:
    value = numerals.number(cell, ".")
    return value is not None and abs(value) < dates.FIRST_DAY_NUMBER


def _by_content(heading: Heading, cells: list[Cell]) -> Heading:
    """Headings such as "Maturity" stand over dates, tenors and numbers alike. An empty column yields to any other."""
    role, rank = heading.role, heading.rank
    if not cells:
        return heading if role in VALUES or role == "strike" else heading._replace(rank=(_LAST_RANK, rank[0]))
    if role not in TIMES:
        return heading
    if _mostly(cells, dates.tenor):
        role = "tenor"
    elif role not in ("months", "days") and not _mostly(cells, _is_term):
        role = "expiry"
    elif role in ("maturity", "expiry"):
        role = "term"
    if role != heading.role and rank[0] >= 0:  # It ranks behind the columns whose headings name that role.
        rank = (100 * (1 + TIMES.index(heading.role)) + rank[0], rank[1])
    return Heading(role, heading.side, rank)


def _let_relative_strikes_stand_in(
    best: dict[tuple[str, str], list[int]], headings: dict[int, Heading], relative: bool
) -> None:
    """Beside prices, a column of deltas is only a Greek, and the strikes have a heading that we do not know."""
    roles = {role for _, role in best}
    for role in RELATIVE_STRIKES:
        if found := best.get(("", role)):
            named = headings[found[0]].rank[0] < 0
            if named or (roles.isdisjoint({"strike", "symbol"}) and (relative or roles.isdisjoint(PRICES))):
                best["", "strike"] = best.pop(("", role))
                return


def _labels_rows(cells: list[Cell], other_values: bool) -> bool:
    """Whether they count from 0, or are whole numbers or text in a table that has its quotes elsewhere."""
    numbers = [numerals.number(cell, ".") for cell in cells]
    if other_values:
        return all(number is None or number.is_integer() for number in numbers)
    return bool(cells) and numbers == list(range(len(cells)))


def _best_columns(headings: dict[int, Heading]) -> dict[tuple[str, str], list[int]]:
    """For each side and role, the columns that share the best spelling."""
    has_values = any(heading.role in VALUES for heading in headings.values())
    groups = defaultdict(list)
    for i, heading in headings.items():
        role = heading.role if has_values else heading.role.removeprefix("maybe ")  # "Vol" is often the volume.
        groups[heading.side, role].append(i)
    return {
        group: [i for i in found if headings[i].rank == min(headings[j].rank for j in found)]
        for group, found in groups.items()
    }


def _repeated(
    shared: dict[str, list[int]], own: dict[str, dict[str, int]], header: list[Cell], banner: list[Cell]
) -> list[Side]:
    """Two sets of columns under the same names, side by side or mirrored."""
    for role, found in shared.items():
        if len(found) > 2 and role in VALUES:
            raise ValueError(
                f"The heading {header[found[0]]!r} stands {len(found)} times, but a row can hold only a call "
                "and a put. Put each expiry in rows of its own."
            )
    kinds = _order(header) or _order(banner) or ["", ""]
    return [
        Side(
            kind,
            {
                role: found[end]
                for role, found in shared.items()
                if len(found) > 1 or role not in (*VALUES, "symbol", "kind")
            }
            | own.get(kind, {}),
        )
        for kind, end in zip(kinds, (0, -1), strict=True)
    ]


def _order(row: list[Cell]) -> list[str]:
    kinds = list(dict.fromkeys(filter(None, map(side_named, row))))
    return kinds if len(kinds) == 2 else []
