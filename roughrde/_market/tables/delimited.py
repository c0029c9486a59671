"""Delimited text in any common encoding, as a sheet of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Collection
from functools import lru_cache

from . import limits
from .cells import Cell, Sheet, folded, from_text

Score = Callable[[list[Cell]], int]  # how many roles a row has as a header

# UTF-32 comes first because its mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western European, GBK, Shift-JIS and Big5, each with the subset that holds its everyday characters.
_CODE_PAGES = {"cp1252": "cp1252", "gb18030": "gb2312", "cp932": "shift_jis", "cp950": "big5"}
_SEPARATORS = ",;\t| "
_SAMPLE_CHARACTERS = 2**16
_SAMPLE_LINES = 200
_OPENING_BYTES = 400  # that are searched for the zeros of UTF-16
_OPENING_CHARACTERS = 1000  # that are searched for a tag of HTML or XML
_MARKUP = re.compile(r"\s*<[!?a-zA-Z]+[\s>]")  # <html>, <!DOCTYPE or <?xml
_CONTROL_CHARACTER = re.compile("[\x01-\x08\x0e-\x19]")  # which no text has, unlike a tab or a line break
# Western accents come one or two at a time among plain letters, and East Asian characters in longer runs: three bytes
# above ASCII, or three of Shift-JIS's pairs.
_EAST_ASIAN_RUN = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){3}")
_HALF_WIDTH_KANA = re.compile("[\uff61-\uff9f]")  # what Chinese text becomes when it is read as Japanese


def decode(data: bytes, words: Collection[str]) -> str:
    """The text of a file. `words` are the known headings, which tell the code pages of East Asia apart."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "utf-8-sig")
    # Without a byte-order mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[:_OPENING_BYTES:2], data[1:_OPENING_BYTES:2]
    if encoding == "utf-8-sig" and 2 * max(even.count(0), odd.count(0)) > len(even):
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        legacy = encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8)
        text = data.decode(_code_page(data[:_SAMPLE_CHARACTERS], words) if legacy else encoding, errors="replace")
    if _CONTROL_CHARACTER.search(text[:_SAMPLE_CHARACTERS]) and "\0" in text:
        raise ValueError("The file is neither text nor a workbook, nor Parquet. Save its table as CSV.")
    return text.replace("\0", "").rstrip("\x1a")  # The padding and end mark of old exports.


def _code_page(sample: bytes, words: Collection[str]) -> str:
    """The legacy encoding in which the most headings are found, and then the fewest rare characters.

    Digits are the same in every code page, so a wrong guess garbles headings and changes no number.
    """
    eastern = _EAST_ASIAN_RUN.search(sample) is not None

    def merit(encoding: str) -> tuple[int, int]:
        text = sample.decode(encoding, errors="replace")
        everyday = text.encode(_CODE_PAGES[encoding], errors="replace")
        rare = everyday.count(b"?") + len(_HALF_WIDTH_KANA.findall(text))
        plain = folded(text)
        n_headings = sum(word in plain for word in words)
        if not eastern:
            return n_headings, 0  # A tie goes to the first, which is the Western one.
        return n_headings, -len(text) if encoding == "cp1252" else -rare

    return max(_CODE_PAGES, key=merit)


def read_text(text: str, score: Score) -> Sheet:
    """Split `text` at the separator under which some row has the best `score` as a header."""
    limits.check_count(max(text.count("\n"), text.count("\r")), limits.MAX_ROWS, "rows")
    if _MARKUP.match(text[:_OPENING_CHARACTERS]):
        raise ValueError(
            "The file holds HTML or XML, not a delimited table. Load it with pandas and pass the DataFrame."
        )
    lines = text[:_SAMPLE_CHARACTERS].splitlines()[:_SAMPLE_LINES]
    separator = max(_SEPARATORS, key=lambda candidate: _merit_of_separator(lines, candidate, score))
    limits.check_count(text.count(separator), limits.MAX_CELLS, "cells")
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    sheet, clean = Sheet(), lru_cache(2**16)(from_text)
    start, width = 1, 0
    try:
        for fields in reader:
            if reader.line_num > start and _swallowed_a_row(fields, separator, width):
                raise csv.Error("a quotation mark is never closed")
            row: list[Cell] = list(map(clean, fields))
            sheet.add(start, row)
            limits.check_count(len(row), limits.MAX_COLUMNS, "columns")
            start, width = reader.line_num + 1, max(width, len(fields))
    except csv.Error as error:
        raise ValueError(f"Cannot split line {start} into cells: {error}. Correct that line.") from None
    return sheet


def _merit_of_separator(lines: list[str], separator: str, score: Score) -> tuple[int, int]:
    """The best score of any line as a header, and then the number of lines that the separator splits."""
    splitting = [line for line in lines if separator in line]
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in splitting)
    best = max((score([from_text(cell) for cell in row[: limits.MAX_COLUMNS]]) for row in rows), default=0)
    # Spaces also separate the words of titles and headings, so they count only where nothing else is in use.
    lines_with_others = (sum(other in line for line in lines) for other in _SEPARATORS if other != " ")
    if separator == " " and max(lines_with_others) > len(lines) / 2:
        return -1, 0
    if separator == " " and len(splitting) < len(lines) / 4:
        return 0, len(splitting)
    return best, len(splitting)


def _swallowed_a_row(fields: list[str], separator: str, width: int) -> bool:
    """Whether a quoted cell holds what looks like a whole row, as it does after a stray quotation mark."""
    inner_lines = (line for field in fields for line in field.split("\n")[1:])
    return any(line.count(separator) >= max(width - 1, 2) for line in inner_lines)
