"""Find the tables in a sheet, and tell their rows of quotes from titles, section rows and footers."""

import itertools
import re
from dataclasses import dataclass, field

from ... import _checks
from ..layouts import Layout, vendor_of
from . import dates, grids, limits, numerals, symbols, titles
from .cells import SAMPLE_ROWS, Cell, Sheet, cell_at, folded
from .headings import VALUES, Vocabulary, kind_of, normalised, side_named
from .pillars import STRATEGIES, pillar
from .sides import Side, find_sides

_LISTED_HEADINGS = 25  # in a message
# An FX risk reversal or butterfly, by a ticker such as EURUSD25R1M or by a word.
_FX_QUOTE = re.compile(r"[A-Z]{6}\d\d[RB]\w{2,3}\b|(?i:rr|bf|risk.?reversal|butterfly)$")


@dataclass
class Subtable:
    """The rows under one header, each with the facts that the text above it has stated."""

    sheet: Sheet
    header: list[Cell]
    sides: list[Side]
    relative: bool  # whether its strikes may be labels such as ATM or 25DP
    indices: list[int] = field(default_factory=list)  # of its rows in the sheet
    facts: list[dict[str, Cell]] = field(default_factory=list)  # by role, for each of those rows
    footer: dict[str, Cell] = field(default_factory=dict)  # the facts in the text after its header


def find_vendor(sheets: list[Sheet]) -> Layout:
    """The record of the vendor whose headings are in one of the first rows, or else the generic layout."""
    rows = (row for sheet in sheets for row in sheet.rows[:SAMPLE_ROWS])
    return next(filter(None, (vendor_of(set(map(normalised, row))) for row in rows)), Layout())


def find_subtables(sheets: list[Sheet], vocabulary: Vocabulary, relative: bool) -> list[Subtable]:
    """The subtables that have quotes, from all the sheets. It is an error if there is none.

    `relative` says that the caller has stated the strikes to be moneyness or deltas.
    """
    subtables = []
    for sheet in sheets:
        found = _scan(sheet, vocabulary, relative)
        if not found and (grid := grids.unstacked(sheet, vocabulary)):
            found = _scan(grid, vocabulary, relative=True)
        subtables += found
    _check_named_columns(sheets, subtables, vocabulary)
    if not subtables:
        raise ValueError(_why_no_table(sheets, vocabulary))
    if not any(subtable.indices for subtable in subtables):
        raise ValueError(
            f"The table has the header {_listed(subtables[0].header)} but no row with a strike under it. "
            "Check that the file is complete."
        )
    return [subtable for subtable in subtables if subtable.indices]


def _scan(sheet: Sheet, vocabulary: Vocabulary, relative: bool) -> list[Subtable]:
    """Go down a sheet, and take each row as a quote under the last header, as a new header, or as text with facts."""
    subtables: list[Subtable] = []
    facts = titles.facts([sheet.name])
    if "quote_date" in facts:  # In a sheet's name, words such as "Quotes" do not label the date.
        facts["date"] = facts.pop("quote_date")
    n_text_rows, n_text_cells, lower_header = 0, 0, -1  # the last is the second row of a header, if it has two
    for index, row in enumerate(sheet.rows):
        if index == lower_header:
            continue
        if subtables and _is_quote(subtables[-1], index):
            _add_quote(subtables[-1], index, facts)
            continue
        if not subtables and (index > limits.MAX_TITLE_ROWS or n_text_cells > limits.MAX_TEXT_CELLS / 2):
            break
        n_text_rows, n_text_cells = n_text_rows + 1, n_text_cells + len(row)
        limits.check_count(n_text_cells, limits.MAX_TEXT_CELLS, "cells in rows that hold no quote")
        limits.check_count(n_text_rows, limits.MAX_TEXT_ROWS, "rows that hold no quote")
        if merged := _two_row_header(row, sheet.rows[index + 1 : index + 2], vocabulary):
            lower_header = index + 1
        if subtable := _subtable(sheet, max(index, lower_header), merged or row, vocabulary, relative):
            subtables.append(subtable)
            continue
        stated = titles.facts(row)
        if subtables and not stated.keys() & {"spot", "forward"} and _lacks_only_a_strike(subtables[-1], index):
            _add_quote(subtables[-1], index, facts)  # It will be counted as incomplete.
            continue
        facts = facts | stated
        if subtables:
            subtables[-1].footer |= stated
    return subtables


def _subtable(sheet: Sheet, index: int, header: list[Cell], vocabulary: Vocabulary, relative: bool) -> Subtable | None:
    """An empty subtable if `header` names strikes or symbols and quotes, and otherwise None."""
    if vocabulary.score(header) < 2 and not any(map(side_named, header)):
        return None
    if not vocabulary.roles(header) & set(VALUES):
        return None
    sample = sheet.rows[index + 1 : index + 1 + SAMPLE_ROWS]
    sides = find_sides(header, sheet.rows[index - 1] if index else [], sample, vocabulary, relative)
    if not all(side.columns.keys() & {"strike", "symbol"} and side.columns.keys() & VALUES for side in sides):
        return None
    has_strikes = "strike" in vocabulary.roles(header)
    if not has_strikes and any(map(numerals.is_number, header)):
        return None  # It is a title such as "Last, 100", above a table of symbols.
    if sample and vocabulary.score(sample[0]) > vocabulary.score(header):
        return None  # The next row is the true header.
    return Subtable(sheet, header, sides, relative or not has_strikes)


def _two_row_header(upper: list[Cell], below: list[list[Cell]], vocabulary: Vocabulary) -> list[Cell]:
    """The header that this row and the next make together, or []. "Strike" may stand above "Bid" and "Ask"."""
    if not below or "strike" not in vocabulary.roles(upper) or sum(map(grids.is_time, upper)) > 1:
        return []
    lower = vocabulary.roles(below[0])
    if "strike" in lower or not lower & set(VALUES) or any(map(numerals.is_number, below[0])):
        return []
    return [low or up for up, low in itertools.zip_longest(upper, below[0], fillvalue="")]


def _cell(row: list[Cell], side: Side, role: str) -> Cell:
    return cell_at(row, side.columns[role]) if role in side.columns else ""


def _is_quote(subtable: Subtable, index: int) -> bool:
    """Whether a row has a strike or a symbol under that heading, and is no total or title."""
    row = subtable.sheet.rows[index]
    for side in subtable.sides:
        strike = _cell(row, side, "strike")
        if numerals.is_number(strike) or (subtable.relative and pillar(strike)):
            return not _is_summary(subtable, side, index) and not _is_label_and_number(row, subtable)
        if symbols.contract(_cell(row, side, "symbol")):
            return not titles.is_comment(row)
    return False


def _is_summary(subtable: Subtable, side: Side, index: int) -> bool:
    """Whether a row with a strike is a total or a comment.

    A word such as SUM or NOTE can also be a ticker. The row is an option if it names one, by a symbol or by a kind and
    an expiry, or if its ticker is that of a row next to it.
    """
    rows, row = subtable.sheet.rows, subtable.sheet.rows[index]
    if not titles.is_summary(row):
        return False
    if titles.is_comment(row):
        return True
    has_kind, has_expiry = kind_of(_cell(row, side, "kind")), dates.search(folded(_cell(row, side, "expiry")))
    if symbols.contract(_cell(row, side, "symbol")) or (has_kind and has_expiry):
        return False
    tickers = {role: _cell(row, side, role) for role in ("underlying", "root", "symbol")}
    neighbours = rows[index - 1 : index] + rows[index + 1 : index + 2]
    return not any(
        _cell(other, side, role) == ticker
        for role, ticker in tickers.items()
        if ticker == titles.first_cell(row)
        for other in neighbours
    )


def _is_label_and_number(row: list[Cell], subtable: Subtable) -> bool:
    """Whether it is a row such as "Spot, 100", which has a number under "Strike" by chance."""
    if len(row) != 2 or len(subtable.header) <= 2:
        return False
    label = row[0]
    return label != "" and not numerals.is_number(label) and not re.search(r"\d", str(label)) and not side_named(label)


def _add_quote(subtable: Subtable, index: int, facts: dict[str, Cell]) -> None:
    row = subtable.sheet.rows[index]
    if len(row) > len(subtable.header) and subtable.sheet.unit == "line":
        extra = row[len(subtable.header) :]
        if any(map(numerals.is_number, extra)):
            raise ValueError(
                f"There are {len(row)} cells in {subtable.sheet.place(index)} but {len(subtable.header)} headings. "
                "Give each column a heading, and put quotation marks round numbers that hold the separator."
            )
    subtable.indices.append(index)
    subtable.facts.append(facts)


def _lacks_only_a_strike(subtable: Subtable, index: int) -> bool:
    """Whether a row is a quote with an empty strike, which must not vanish as if it were a footer."""
    row = subtable.sheet.rows[index]
    for side in subtable.sides:
        priced = any(numerals.is_number(_cell(row, side, role)) for role in VALUES)
        mostly_filled = sum(cell != "" for cell in row) > len(subtable.header) / 2
        if priced and mostly_filled and not titles.is_summary(row):
            role = "strike" if "strike" in side.columns else "symbol"
            if (cell := _cell(row, side, role)) == "" or role == "symbol":
                return True
            raise ValueError(
                f"The strike {_checks.show(cell)} in {subtable.sheet.place(index)} is not a number. "
                "Correct or remove that row."
            )
    return False


def _listed(row: list[Cell]) -> str:
    names = [_checks.show(cell) for cell in row if cell != ""]
    return ", ".join(names[:_LISTED_HEADINGS]) + ", ..." * (len(names) > _LISTED_HEADINGS)


def _likeliest_header(sheets: list[Sheet], vocabulary: Vocabulary) -> list[Cell]:
    rows = [row for sheet in sheets for row in sheet.rows[:SAMPLE_ROWS]]
    return max(rows, key=lambda row: (vocabulary.score(row), len(row)), default=[])


def _check_named_columns(sheets: list[Sheet], subtables: list[Subtable], vocabulary: Vocabulary) -> None:
    """Refuse a heading in the caller's `columns` that the table does not have."""
    headers = [subtable.header for subtable in subtables] or [_likeliest_header(sheets, vocabulary)]
    present = {folded(cell): str(cell) for header in headers for cell in header}
    for name, spelling in vocabulary.spellings.items():
        if name not in present:
            raise ValueError(
                f"columns names the heading {_checks.show(spelling)}, which the table does not have. "
                f"{_checks.suggest(name, present.values())}"
            )


def _why_no_table(sheets: list[Sheet], vocabulary: Vocabulary) -> str:
    """The message for a source in which no header was recognised."""
    header = _likeliest_header(sheets, vocabulary)
    if not header:
        return "source is empty. Pass a table of option quotes."
    cells = (cell for sheet in sheets for row in sheet.rows[:SAMPLE_ROWS] for cell in row)
    if any(_FX_QUOTE.match(str(cell)) or ((label := pillar(cell)) and label.role in STRATEGIES) for cell in cells):
        return (
            "The table holds FX risk reversals or butterflies in a form that cannot be read. Give it a row for each "
            "expiry, under headings such as Tenor, ATM, 25D RR and 25D BF."
        )
    labels = [grids.is_label(cell) for cell in header]
    headings_then_labels = not labels[0] and labels == sorted(labels)
    if headings_then_labels and sum(labels) > 1:
        return (
            f"The table looks like a grid, but none of the headings {_listed(header[: labels.index(True)])} says what "
            "its rows are. Name that column, with columns={'expiry': ...} or columns={'strike': ...}."
        )
    if vocabulary.score(header) < 2 and sum(numerals.is_number(cell) for cell in header) > 1:
        return f"The table has no headings that name its columns, only {_listed(header)}. Add a row of them above it."
    lacks, example, sided = "strikes", "'strike': ...", ""
    if "strike" in vocabulary.roles(header):
        lacks, example = "prices or implied vols", "'bid': ..., 'ask': ..."
        sided = " For calls beside puts, the roles are call_bid, call_ask, put_bid and put_ask."
    return (
        f"Found no column of {lacks} among the headings {_listed(header)}. Say which it is with columns={{{example}}}, "
        f"or add one if the table has none.{sided}"
    )
