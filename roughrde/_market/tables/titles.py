"""Facts in the rows around a table: its date, spot, expiry, kind and rates."""

import re
from itertools import pairwise

from . import dates, numerals
from .cells import Cell, Percentage, folded
from .headings import KIND_WORDS, normalised, recognise

_MOST_CELLS = 30  # of a row that are searched
_LONGEST_SECTION_TITLE = 60  # characters. In a longer text, a word such as "calls" or "bid" labels no section.
_LONGEST_CLOCK = 30  # characters after a date that may hold its time and zone
_NUMERIC_ROLES = ("spot", "forward", "rate", "dividend", "discount")
_EXPIRY_WORDS = re.compile(r"\bexp(?!ort)|matur|verfall|fallig|echeance|到期|满期|満期|行权日")
_QUOTE_WORDS = re.compile(r"date|datum|as of|quot|valu|trade|download|close|stand\b|日期|交易日|日付|取引日")
# The date on which someone saved a report says nothing of its quotes.
_PRINT_WORDS = re.compile(r"export|generat|print|creat|saved|copyright")
# The start of a comment, a total or a footnote.
_SUMMARY = re.compile(r"#|(grand |sub)?totals?\b|(sum|summe|gesamt|average|mean|count|source|notes?)\b")
_VOL_WORDS = re.compile(r"\b(implied vol|vol(atility)? surface|vols\b|ivs?\b)|波动率")
_KIND = re.compile("|".join(rf"\b{word}s?\b" if word.isascii() else word for word in KIND_WORDS))
# How a title or a heading says what the strikes are, as in "ln(K/F)", "% of forward" or "K/S". The first match is used.
_STRIKE_FORMS = {
    "log moneyness": r"log.?(moneyness|strike)|(log|ln) ?\(k",
    "forward moneyness": r"(forward|fwd).?money|moneyness.{0,4}(forward|fwd)|(to|of) (the )?(forward|fwd)|\bk ?/ ?f\b",
    "spot moneyness": r"spot.?money|(to|of) (the )?spot|\bk ?/ ?s0?\b",
    "moneyness": r"moneyness",
    "forward delta": r"(forward|fwd).?delta",
    "delta": r"\bdeltas?\b",
}
_CURRENCY = "(?:USD|EUR|JPY|GBP|CHF|AUD|NZD|CAD|SEK|NOK|DKK|CN[YH]|HKD|SGD|INR|KRW|BRL|MXN|ZAR|TRY|PLN|HUF|CZK|XA[UG])"
# An underlying in a title: "EUR/USD", "SPX Index" as Bloomberg writes it, or "VIX options".
_UNDERLYING = re.compile(
    rf"\b(?P<pair>{_CURRENCY}/?{_CURRENCY})|^(?P<ticker>[A-Z][A-Z0-9]{{1,5}}(?= Index\b)|VIX(?= [Oo]ption| \(|$))"
)
# A label and a number in one cell, as in "spot: 4,780.2" or "rate = 5%". The start of a date or a time is no number.
_LABELLED_NUMBER = re.compile(r"([a-z][a-z0 _-]*?) ?[:= ] ?([-+$€£]?\d(?:[\d.,']*\d)?(?: ?%)?)(?![-/:\w])")


def facts(row: list[Cell]) -> dict[str, Cell]:
    """What a row of text states, by role. A date that has no label has the role "date"."""
    cells = [cell for cell in row[:_MOST_CELLS] if cell != ""]
    text = " ".join(map(folded, cells))
    found = _numbers(cells) | _dates(text)
    as_written = " ".join(map(str, cells))
    words = folded(re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", as_written))  # "CallBids" and "call_bids" have two words.
    kinds = {KIND_WORDS[word.removesuffix("s")] for word in _KIND.findall(words)}
    sides = {"ask" if word == "offer" else word for word in re.findall(r"\b(bid|ask|offer|mid)s?\b", words)}
    for role, named in [("kind", kinds), ("quote_side", sides)]:
        if len(named) == 1 and len(text) < _LONGEST_SECTION_TITLE:
            found[role] = named.pop()
    if _VOL_WORDS.search(words) and not re.search("pri[cx]|premi", words) and not any(map(numerals.is_number, cells)):
        found["vols"] = "vols"
    if form := strike_form(text):
        found["strike_as"] = form
    if name := _UNDERLYING.search(as_written):
        found["underlying"] = (name["pair"] or name["ticker"]).replace("/", "")
    return found


def first_cell(row: list[Cell]) -> Cell:
    """The first that is not empty."""
    return next(cell for cell in row if cell != "")


def is_comment(row: list[Cell]) -> bool:
    return folded(first_cell(row)).startswith("#")


def is_summary(row: list[Cell]) -> bool:
    """Whether a row starts as a total, a footnote or a comment does."""
    return bool(_SUMMARY.match(folded(first_cell(row))))


def is_currency_pair(name: str) -> bool:
    return re.fullmatch(f"{_CURRENCY}/?{_CURRENCY}", name) is not None


def strike_form(text: str) -> str | None:
    """The heading for strikes that the text says are relative, or None."""
    return next((heading for heading, pattern in _STRIKE_FORMS.items() if re.search(pattern, folded(text))), None)


def _dates(text: str) -> dict[str, Cell]:
    """The dates in a text, each with the role that the words before it give."""
    found: dict[str, Cell] = {}
    while match := dates.search(text):
        label, text = text[: match.start()], text[match.end() :]
        following = dates.search(text)
        stamp = match[0] + text[: following.start() if following else _LONGEST_CLOCK]
        if _EXPIRY_WORDS.search(label) or (not following and re.match(r" ?expir\w+$", text)):
            found.setdefault("expiry", stamp)
        elif not _PRINT_WORDS.search(label):
            labelled = _QUOTE_WORDS.search(label) or re.search(r"\d:\d\d", stamp.replace("00:00:00", ""))
            found.setdefault("quote_date" if labelled else "date", stamp)
    return found


def _numbers(cells: list[Cell]) -> dict[str, Cell]:
    """The labelled numbers in a row, whether the label is in the cell before or in the same one."""
    pairs: list[tuple[Cell, Cell]] = list(pairwise(cells))
    pairs += [pair for cell in cells for pair in _LABELLED_NUMBER.findall(folded(cell))]
    found: dict[str, Cell] = {}
    for label, value in pairs:
        if isinstance(label, str) and numerals.is_number(value) and (role := _role(label)):
            found.setdefault(role, _as_percentage(value) if "%" in label and role in ("rate", "dividend") else value)
    # A ticker line: the name, the last price and a signed change, as in "SPX (S&P 500 INDEX), 1290.5, +7.2".
    ticker_line = len(cells) == 3 and [numerals.is_number(cell) for cell in cells] == [False, True, True]
    if ticker_line and not found and re.fullmatch(r"\S+ \(.+\)", str(cells[0])):
        found["spot"] = cells[1]
    return found


def _as_percentage(number: Cell) -> Cell:
    if isinstance(number, float):
        return number if isinstance(number, Percentage) else Percentage(number / 100)
    return f"{str(number).removesuffix('%')}%"


def _role(label: str) -> str | None:
    """The role of the number after a label, by the whole label or else its last word."""
    for name in (label, label.split()[-1] if label.split() else ""):
        heading = recognise(name)
        is_underlying_price = heading is not None and heading.role == "underlying_price"
        if is_underlying_price or normalised(name) in ("last", "lastprice", "underlying", "index"):
            return "spot"
        if heading and heading.role in _NUMERIC_ROLES and (len(normalised(name)) > 1 or name == label):
            return heading.role
    return None
