"""Which columns of a header describe one option: one set a row, or two for calls beside puts."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

from . import dates, numerals, symbols
from .cells import Cell, cell_at
from .headings import (
    LAST_RESORT,
    PRICES,
    RELATIVE_STRIKES,
    TIMES,
    VALUES,
    Heading,
    Vocabulary,
    chinese_name,
    kind_of,
    normalised,
    side_named,
)

_EMPTY_RANK = 10_000  # of a column without cells, which yields to any other
# "Vol", "Call Vol" or "Bid Vol" may stand over volumes, which are whole numbers such as 1,250.
_VOL_OR_VOLUME = re.compile("(calls?|puts?|c|p)?(bid|ask)?vol")
_WHOLE_NUMBER = re.compile(r"\d+(,\d{3})*(\.0)?")
_N_DECIDING_CELLS = 9  # at the top of a column, whose majority decides what it holds


class Side(NamedTuple):
    """The columns of one option in a row: their numbers, by role. `kind` is "" where the header does not say."""

    kind: str
    columns: dict[str, int]


def find_sides(
    header: list[Cell], banner: list[Cell], sample: list[list[Cell]], vocabulary: Vocabulary, relative: bool
) -> list[Side]:
    """The one or two sides of a header. `banner` is the row above it, and `sample` the first rows below it.

    `relative` says that a column of moneyness or deltas is meant to give the strikes.
    """
    headings = _headings(header, sample, vocabulary)
    best = _best_columns(headings)
    _let_relative_strikes_stand_in(best, headings, relative)
    shared = {role: found for (side, role), found in best.items() if not side}
    own = {kind: {role: found[0] for (side, role), found in best.items() if side == kind} for kind in ("call", "put")}
    identified = any(role in ("strike", "symbol") for _, role in best)
    if identified and any(len(found) > 1 for role, found in shared.items() if role in VALUES):
        return _sides_of_repeated_headings(shared, own, header, banner)
    single = {role: found[0] for role, found in shared.items()}
    named = [kind for kind in own if own[kind].keys() & set(VALUES)]
    if not named or (len(named) == 1 and single.keys() >= {"bid", "ask"}):
        return [Side("", single)]
    # Beside prices for calls and for puts, a bare "price" is the underlying's and a bare "type" says nothing.
    common = {role: i for role, i in single.items() if role not in (*PRICES, "kind")}
    return [Side(kind, common | own[kind]) for kind in named]


def _headings(header: list[Cell], sample: list[list[Cell]], vocabulary: Vocabulary) -> dict[int, Heading]:
    """What each known column holds, by its number, as its heading and its first cells show."""
    headings = {}
    others = [name for name in header if normalised(name) not in ("quote", "vol")]  # "Vol" may be the volume.
    other_values = bool(vocabulary.roles(others) & {"mid", "price", "mid_vol"})
    for i in range(max(map(len, [header, *sample]))):
        cells = [row[i] for row in sample if cell_at(row, i) != ""]
        name = cell_at(header, i)
        heading = _checked_by_cells(vocabulary.heading(name), name, cells, other_values)
        heading = heading and _time_role_by_cells(heading, cells)
        if heading and (heading.role not in vocabulary.ignored or heading.named_by_caller):
            headings[i] = heading
    return headings


def _checked_by_cells(heading: Heading | None, name: Cell, cells: list[Cell], other_values: bool) -> Heading | None:
    """Let the cells settle a heading that has several meanings, as "Symbol", "Type" and "Time" do.

    `other_values` says that the table has mids, prices or vols under headings that are not in doubt.
    """
    if heading and heading.named_by_caller:
        return heading
    if heading and heading.role == "kind" and heading.named_by_vendor:
        return heading  # Its vendor may write kinds as numbers.
    if _mostly(cells, symbols.contract):
        return Heading("symbol", heading.side if heading else "")
    if heading is None:
        return None
    numeric = any(map(numerals.is_number, cells))
    if heading.role == "quote_time" and normalised(name) != "msofday" and not _mostly(cells, dates.is_clock):
        return Heading("quote_date", rank=(LAST_RESORT, 0)) if _mostly(cells, dates.is_timestamp) else None
    if heading.role == "symbol":
        return _instead_of_symbols(heading, name, cells)
    if heading.role == "underlying" and numeric:
        return Heading("underlying_price", rank=(LAST_RESORT, 0)) if normalised(name) == "underlying" else None
    if heading.role == "settlement" and normalised(name) == "settlement" and numeric:
        return Heading("price", rank=(LAST_RESORT, 0))
    if heading.role == "kind" and normalised(name) == "isput":
        return Heading("is_put")
    if heading.role == "kind" and not any(kind_of(cell) for cell in cells if not numeric):
        return Heading("is_call") if normalised(name) == "iscall" else None
    if normalised(name) == "quote" and _labels_rows(cells, other_values):
        return None  # the index of an earlier result
    if side_named(name) and not numeric:
        return None
    if heading.role.endswith("_vol") and _VOL_OR_VOLUME.fullmatch(normalised(name)):
        volumes = all(_WHOLE_NUMBER.fullmatch(str(cell)) for cell in cells)
        return heading._replace(could_be_volume=volumes)
    return heading


def _instead_of_symbols(heading: Heading, name: Cell, cells: list[Cell]) -> Heading | None:
    """What a column such as "Symbol" holds if it is not option symbols: Chinese short names, kinds or tickers."""
    if _mostly(cells, chinese_name):
        return Heading("name", heading.side)
    if _mostly(cells, kind_of):
        return Heading("kind", rank=(LAST_RESORT, 0))
    if normalised(name) in ("symbol", "instrument") and not heading.side and not any(map(numerals.is_number, cells)):
        return Heading("underlying", rank=(LAST_RESORT, heading.rank[0]))
    return None


def _mostly(cells: list[Cell], test: Callable[[Cell], Any]) -> bool:
    """Whether most of the first cells pass. One mistyped cell is then an error, and does not change the role."""
    first = cells[:_N_DECIDING_CELLS]
    return sum(bool(test(cell)) for cell in first) > len(first) / 2


def _is_term(cell: Cell) -> bool:
    """Whether a cell is a number too small to be a date."""
    value = numerals.number(cell, ".")
    return value is not None and abs(value) < dates.FIRST_DAY_NUMBER


def _time_role_by_cells(heading: Heading, cells: list[Cell]) -> Heading:
    """Tell dates, tenors and numbers apart, since a heading such as "Maturity" stands over any of them."""
    role, rank = heading.role, heading.rank
    if not cells:
        return heading if role in VALUES or role == "strike" else heading._replace(rank=(_EMPTY_RANK, rank[0]))
    if role not in TIMES:
        return heading
    if _mostly(cells, dates.tenor):
        role = "tenor"
    elif role not in ("months", "days") and not _mostly(cells, _is_term):
        role = "expiry"
    elif role in ("maturity", "expiry"):
        role = "term"
    if role != heading.role and not heading.named_by_caller:
        # It ranks behind every column whose heading names its new role, and among its like in the order of TIMES.
        rank = ((LAST_RESORT + 1) * (1 + TIMES.index(heading.role)) + rank[0], rank[1])
    return Heading(role, heading.side, rank)


def _let_relative_strikes_stand_in(
    best: dict[tuple[str, str], list[int]], headings: dict[int, Heading], relative: bool
) -> None:
    """Give the role "strike" to a column of moneyness or deltas, in a table that has no other strikes.

    Beside prices, that needs the caller's word: the deltas may be a Greek, and the strikes have an unknown heading.
    """
    roles = {role for _, role in best}
    for role in RELATIVE_STRIKES:
        if found := best.get(("", role)):
            named = headings[found[0]].named_by_caller
            if named or (roles.isdisjoint({"strike", "symbol"}) and (relative or roles.isdisjoint(PRICES))):
                best["", "strike"] = best.pop(("", role))
                return


def _labels_rows(cells: list[Cell], other_values: bool) -> bool:
    """Whether the cells only number or name the rows, as the column "quote" of an earlier result does."""
    numbers = [numerals.number(cell, ".") for cell in cells]
    if other_values:
        return all(number is None or number.is_integer() for number in numbers)
    return bool(cells) and numbers == list(range(len(cells)))


def _best_columns(headings: dict[int, Heading]) -> dict[tuple[str, str], list[int]]:
    """For each side and role, the columns that share the best spelling."""
    has_values = any(heading.role in VALUES and not heading.could_be_volume for heading in headings.values())
    groups = defaultdict(list)
    for i, heading in headings.items():
        if not (heading.could_be_volume and has_values):
            groups[heading.side, heading.role].append(i)
    return {
        group: [i for i in found if headings[i].rank == min(headings[j].rank for j in found)]
        for group, found in groups.items()
    }


def _sides_of_repeated_headings(
    shared: dict[str, list[int]], own: dict[str, dict[str, int]], header: list[Cell], banner: list[Cell]
) -> list[Side]:
    """The sides of a header that has two sets of columns under the same names, side by side or mirrored."""
    for role, found in shared.items():
        if len(found) > 2 and role in VALUES:
            raise ValueError(
                f"The heading {header[found[0]]!r} stands {len(found)} times, but a row can hold only a call "
                "and a put. Put each expiry in rows of its own."
            )
    kinds = _kinds_in_order(header) or _kinds_in_order(banner) or ["", ""]
    # A quote, symbol or kind that stands only once belongs to neither option. Other single columns belong to both.
    usable = {
        role: found for role, found in shared.items() if len(found) > 1 or role not in (*VALUES, "symbol", "kind")
    }
    first, second = ({role: found[end] for role, found in usable.items()} for end in (0, -1))
    return [Side(kinds[0], first | own.get(kinds[0], {})), Side(kinds[1], second | own.get(kinds[1], {}))]


def _kinds_in_order(row: list[Cell]) -> list[str]:
    """The kinds "call" and "put" in the order in which a row names them, or [] unless it names both."""
    kinds = list(dict.fromkeys(filter(None, map(side_named, row))))
    return kinds if len(kinds) == 2 else []
