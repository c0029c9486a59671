"""JSON text as Python objects, and the forms in which those hold a table without having a record for each row."""

import json
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks
from . import limits
from .headings import STRIKES, TIMES, VALUES

Record = dict[str, Any]
RoleOf = Callable[[Any], str]  # the role of a key, or ""

PLAIN_TYPES = {str, float, int, bool, type(None)}
_LISTS = (list, tuple, np.ndarray)
_NEXT_DOCUMENT = re.compile(r"\S")
_JSON_START = re.compile(r"\s*(\{|\[\s*[{\[\]])")  # {, [{, [[ or [], but not a heading such as [QUOTE_DATE]
_OPENING_CHARACTERS = 1000  # in which that start must be


def is_json(text: str) -> bool:
    """Whether a text starts as JSON does, even after comments or a Markdown fence, which the parser then reports."""
    start = re.sub(r"(?m)^(//|#|```).*", "", text[:_OPENING_CHARACTERS])
    return _JSON_START.match(start) is not None


def parsed_json(text: str) -> Any:
    """The document in a text, or the list of them if it has several, as JSON Lines does."""
    limits.check_count(text.count("{") + text.count("["), limits.MAX_CONTAINERS, "lists and records")
    decoder, documents, end = json.JSONDecoder(parse_int=float), [], 0
    try:
        while start := _NEXT_DOCUMENT.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            # The decoder shares equal keys only within one document.
            documents.append({sys.intern(k): v for k, v in document.items()} if type(document) is dict else document)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"The file is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Correct it there, or download it again."
        ) from None
    except RecursionError:
        limits.check_depth(limits.MAX_DEPTH + 1)
    return documents[0] if len(documents) == 1 else documents


def is_container(value: Any) -> bool:
    """Whether a value holds others: a mapping, a DataFrame, a list or an array."""
    if type(value) in PLAIN_TYPES:
        return False
    return isinstance(value, (Mapping, pd.DataFrame, *_LISTS)) and getattr(value, "ndim", 1) > 0


def is_list(value: Any) -> bool:
    return isinstance(value, _LISTS) and is_container(value)


def first_item(value: Any) -> Any:
    """The first value of a mapping or a list, and None for anything else."""
    if isinstance(value, Mapping):
        return next(iter(value.values()), None)
    return next(iter(value), None) if is_list(value) else None


def unboxed(value: Any) -> Any:
    """The single value in a list of one, which is how R writes every scalar. Anything else is returned as it is."""
    return value[0] if _is_row(value) and len(value) == 1 else value


def _is_row(value: Any) -> bool:
    return is_list(value) and not is_container(first_item(value))


def is_matrix(value: Any) -> bool:
    """Whether it is a list of lists of single values."""
    return is_list(value) and len(value) > 0 and all(map(_is_row, value))


def with_shared_headings(document: Any, role_of: RoleOf) -> Any:
    """Turn bare rows into records, in a document that names their columns once in a header. Others are returned as is.

    The rows may be one list, or be grouped by contract as ThetaData does:

        {"header": {"format": ["bid", "ask"]}, "response": [{"contract": {"strike": 100}, "ticks": [[5.1, 5.3]]}]}
    """
    if not isinstance(document, Mapping):
        return document
    candidates = (value for part in document.values() if isinstance(part, Mapping) for value in part.values())
    headings = next((value for value in candidates if _are_headings(value, role_of)), None)
    if headings is None:
        return document
    result = dict(document)
    for name, items in document.items():
        if is_list(items):
            limits.check_shape(len(items), len(headings), len(items) * len(headings))
            result[name] = [record for item in items for record in _records_under(headings, item)]
    return result


def _are_headings(value: Any, role_of: RoleOf) -> bool:
    if not is_list(value) or len(value) > limits.MAX_COLUMNS:
        return False
    return all(isinstance(name, str) for name in value) and any(role_of(name) in VALUES for name in value)


def _records_under(headings: Any, item: Any) -> list[Any]:
    """The records in one bare row, or in a mapping that holds bare rows beside the fields which they share."""
    if is_list(item):
        return [_record(headings, item)]
    if not isinstance(item, Mapping):
        return [item]
    for name, value in item.items():
        if is_matrix(value) or (_is_row(value) and len(value) == len(headings)):
            shared = {field: cell for field, cell in item.items() if field != name}
            rows = value if is_matrix(value) else [value]
            n_columns = len(shared) + len(headings)
            limits.check_shape(len(rows), n_columns, len(rows) * n_columns)
            return [shared | _record(headings, row) for row in rows]
    return [item]


def _record(headings: Any, row: Any) -> Record:
    if len(row) != len(headings):
        raise ValueError(
            f"The row {_checks.show(row)} has {len(row)} values, but the header names {len(headings)} columns. "
            "Correct that row, or download the file again."
        )
    return dict(zip(headings, row, strict=True))


def table_in(node: Mapping[Any, Any], role_of: RoleOf) -> tuple[list[Record], set[Any]]:
    """The rows of the table that a mapping holds, if any, and the keys that hold it."""
    flat = {name: value for name, value in node.items() if is_container(value) and not is_container(first_item(value))}
    vectors = {name: value for name, value in flat.items() if is_list(value) and len(value)}
    for name, matrix in node.items():
        if is_matrix(matrix):
            limits.check_shape(len(matrix), max(map(len, matrix)), sum(map(len, matrix)))
            if rows := _under_headings(matrix, vectors, role_of) or _on_axes(name, matrix, vectors, role_of):
                return rows, {name, *_columns_among(vectors, rows)}
    if vectors:
        rows = _from_columns({_singular(name, role_of): value for name, value in vectors.items()}, role_of)
        return rows, _columns_among(vectors, rows)
    keyed = {name: value for name, value in flat.items() if isinstance(value, Mapping)}
    return _from_keyed_columns(keyed, role_of), {*keyed}


def _columns_among(vectors: Mapping[Any, Any], rows: list[Record]) -> set[Any]:
    """The keys of the lists that belong to a table. A list of one value, such as "rate": [0.05], stands beside it."""
    return {name for name, values in vectors.items() if len(values) > 1 or len(rows) == 1}


def _under_headings(matrix: Any, vectors: Mapping[Any, Any], role_of: RoleOf) -> list[Record]:
    """The records of {"columns": ["strike", "bid"], "data": [[100, 5.1], ...]}, or of rows under a header row."""
    for header, rows in [*((vector, matrix) for vector in vectors.values()), (matrix[0], matrix[1:])]:
        if len(header) == len(matrix[0]) and any(isinstance(name, str) and role_of(name) in VALUES for name in header):
            return [dict(zip(map(str, header), row, strict=False)) for row in rows]
    return []


def _on_axes(name: Any, matrix: Any, vectors: Mapping[Any, Any], role_of: RoleOf) -> list[Record]:
    """The records of {"strikes": [...], "maturities": [...], "vols": [[...], ...]}."""
    axes = {_singular(plural, role_of): values for plural, values in vectors.items()}
    strike = next((axis for axis in axes if role_of(axis) in STRIKES), None)
    time = next((axis for axis in axes if role_of(axis) in TIMES), None)
    quote = _singular(name, role_of)
    if strike is None or time is None or role_of(quote) not in VALUES:
        return []
    n_times, n_strikes = len(axes[time]), len(axes[strike])
    if n_times == n_strikes == len(matrix) > 1:
        raise ValueError(
            f"The matrix {name!r} is square, so nothing says whether its rows are maturities or strikes. Pass it as "
            "a DataFrame whose first column is headed 'maturity', and whose others are headed by the strikes."
        )
    rows = matrix if len(matrix) == n_times else list(zip(*matrix, strict=False))
    if len(rows) != n_times or {len(row) for row in matrix} != {n_strikes if rows is matrix else n_times}:
        return []
    # Other vectors along the maturities, such as forwards, go with them.
    along = {axis: values for axis, values in axes.items() if axis != strike and len(values) == n_times}
    return [
        {axis: values[i] for axis, values in along.items()} | {strike: label, quote: value}
        for i, row in enumerate(rows)
        for label, value in zip(axes[strike], row, strict=True)
    ]


def _from_columns(columns: Mapping[str, Any], role_of: RoleOf) -> list[Record]:
    """The records of {"strike": [100, ...], "bid": [5.1, ...]}."""
    lengths = [len(values) for name, values in columns.items() if role_of(name) in VALUES]
    count = next((length for length in lengths if length > 1), max(lengths, default=0))
    uneven = {name: values for name, values in columns.items() if len(values) != count}
    columns = {name: values for name, values in columns.items() if name not in uneven}
    roles = set(map(role_of, columns))
    if not roles.isdisjoint(("symbol", *STRIKES)):  # Otherwise they are no options, but perhaps a history of prices.
        for name, values in uneven.items():
            # Beside the quotes of one expiry, a list of times may name all the expiries that there are.
            if len(values) > 1 and role_of(name) not in ("", *roles, *TIMES):
                raise ValueError(
                    f"The list {name!r} has {len(values):,} values, but there are {count:,} quotes. Give one value for "
                    "each quote, or a single value for all."
                )
    limits.check_shape(count, len(columns), count * len(columns))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _from_keyed_columns(columns: Mapping[Any, Any], role_of: RoleOf) -> list[Record]:
    """The records of {"strike": {"0": 100, ...}, "bid": {"0": 5.1, ...}}, which pandas writes by default."""
    quotes: Mapping[Any, Any] = next((column for name, column in columns.items() if role_of(name) in VALUES), {})
    columns = {name: column for name, column in columns.items() if column.keys() == quotes.keys()}
    if len(columns) < 2 or not all(re.search(r"\d", str(row)) and not role_of(row) for row in quotes):
        return []
    limits.check_shape(len(quotes), len(columns), len(quotes) * len(columns))
    return [{"index": row} | {str(name): column[row] for name, column in columns.items()} for row in quotes]


def _singular(name: Any, role_of: RoleOf) -> str:
    """The name in the singular, if that is a known heading and the plural is not."""
    forms = (str(name), re.sub("ies$", "y", str(name)), str(name).removesuffix("s"))
    return next(filter(role_of, forms), str(name))
