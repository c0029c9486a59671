"""Parsed JSON and other nested data, as a sheet with one row for each option.

A record is a mapping that has a quote, and a strike or a symbol, of its own or from the keys that lead to it.
Whatever holds records is a container. A container's other fields, such as a date or a spot, go to every record inside
it. So does each key on the way that is itself data: a date, a strike, a kind, a symbol or a ticker.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import pandas as pd

from . import dates, documents, limits, numerals, symbols, titles
from .cells import LONGEST_TEXT, Cell, Sheet, folded, from_value
from .documents import PLAIN_TYPES, Record, first_item, is_container, is_matrix
from .grids import is_label
from .headings import RELATIVE_STRIKES, TIMES, VALUES, Vocabulary, kind_of, normalised, resembled_role, side_named
from .pillars import pillar

# A container's own price, time and name are those of the underlying. Earlier spellings win.
_OF_THE_UNDERLYING = {
    "underlying_price": ["regularmarketprice", "currentprice", "last", "lastprice", "lasttradeprice", "price", "close"],
    "underlying": ["symbol"],
    "timestamp": ["time", "servertime"],
}
_DESCRIBES_THE_UNDERLYING = re.compile("underlying|stock|index|spot")
_NUMERIC_ROLES = ("spot", "underlying_price", "forward", "rate", "dividend", "discount", "strike")
_IDENTITY = ("strike", "expiry", "kind")
_TICKER = re.compile(r"[\^$_]?[A-Z]{1,9}")  # AAPL, ^SPX or $SPX
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+|[^\x00-\x7f]+")  # "callExpDateMap" has call, Exp, Date and Map


class _Path(NamedTuple):
    """What is known of a node from the keys that lead to it."""

    labels: dict[str, Cell]  # the keys that are data, by role
    identifies: bool = False  # whether the last key singles out an option, as a strike or a symbol does
    in_list: bool = False  # whether the node is an item of a list
    depth: int = 0


def holds_records(source: Mapping[Any, Any], vocabulary: Vocabulary) -> bool:
    """Whether a mapping is nested data, and not one from headings to columns."""
    values = source.values()
    if any(isinstance(value, pd.DataFrame) or isinstance(first_item(value), Mapping) for value in values):
        return True
    has_quotes = not vocabulary.roles([str(name) for name in source]).isdisjoint(VALUES)
    return not has_quotes and any(isinstance(value, Mapping) or is_matrix(value) for value in values)


def flattened(data: Any, vocabulary: Vocabulary) -> Sheet:
    """The sheet whose rows are the records in `data`, under the names of their fields."""
    if is_matrix(data):
        limits.check_shape(len(data), max(map(len, data)), sum(map(len, data)))
        return _sheet("row", data, start=1)
    search = _Search(vocabulary)
    records = search.records(data, _Path({}))
    if not records:
        data = documents.with_shared_headings(data, search.role_of)
        records = search.records(data, _Path({})) or search.likeliest_records(data)
    names = list(dict.fromkeys(name for shape in dict.fromkeys(map(tuple, records)) for name in shape))
    names.sort(key=is_label)  # A grid has its headings before its labels.
    limits.check_shape(len(records), len(names), len(records) * len(names))
    return _sheet("record", [names, *(map(record.get, names) for record in records)], start=0)


def _sheet(unit: str, rows: Any, start: int) -> Sheet:
    sheet, plain = Sheet(unit=unit), lru_cache(2**16)(from_value)

    def cell(value: Any) -> Cell:
        if type(value) in PLAIN_TYPES:
            return plain(value)
        return "" if is_container(value) else from_value(value)

    for number, row in enumerate(rows, start):
        sheet.add(number, list(map(cell, row)))
    return sheet


class _Search:
    """A walk through nested data that collects its records."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        def role(name: Any) -> str:
            heading = vocabulary.heading(from_value(name))
            return heading.role if heading else ""

        self.role_of = lru_cache(2**12)(role)
        # Most records have the same fields, whose roles are then looked up once.
        self._by_role = lru_cache(2**8)(lambda names: {self.role_of(name): name for name in reversed(names)})
        self._n_visits = 0

    def _visit(self, depth: int) -> None:
        self._n_visits += 1  # Objects in memory can share their parts, so that few of them make a vast tree.
        limits.check_depth(depth)
        n_containers = self._n_visits // 2  # Each may be visited as a container, and again for its fields.
        limits.check_count(n_containers, limits.MAX_CONTAINERS, "lists and records")

    def records(self, node: Any, path: _Path) -> list[Record]:
        """The records at or under a node, each with what its containers say of it."""
        self._visit(path.depth)
        if isinstance(node, pd.DataFrame):
            limits.check_shape(len(node), len(node.columns), node.size)
            node = node.reset_index(drop=node.index.names == [None]).to_dict("records")
        if not isinstance(node, Mapping):
            return self._in_list(node, path)
        if PLAIN_TYPES.issuperset(map(type, node.values())):
            return self._as_option({str(name): value for name, value in node.items()}, path) or _by_strike(node, path)
        return self._in_mapping(node, path)

    def _in_mapping(self, node: Mapping[Any, Any], path: _Path) -> list[Record]:
        """The records in a mapping that holds lists or other mappings."""
        rows, used = documents.table_in(node, self.role_of)
        found = {None: self._in_list(rows, path)} if rows else {}  # by the key that holds them, if one key does
        if not any(found.values()):
            used = set()
        for name, child in node.items():
            if name not in used and is_container(child):
                found[name] = self.records(child, self._through(name, node, path))
        found = {name: records for name, records in found.items() if records}
        inside = [record for records in found.values() for record in records]
        # One option may be spread over several mappings, such as "details" and "last_quote".
        parts = all(isinstance(node.get(name), Mapping) and not _meaning_of_key(str(name))[0] for name in found)
        if len(inside) <= 1 and parts and (whole := self._as_option(self._fields(node, path.depth), path)):
            return whole
        beside = {name: value for name, value in node.items() if name not in found and name not in used}
        return self._with_context(inside, self._context(beside)) if inside else []

    def _in_list(self, items: Any, path: _Path) -> list[Record]:
        """The records in a list. An item that holds none may say something of those after it."""
        limits.check_count(len(items), limits.MAX_ROWS, "rows")
        path = path._replace(in_list=True, depth=path.depth + 1)
        items = [item for item in items if is_container(item)]
        groups = [self.records(item, path) for item in items]
        if not any(groups):
            return []
        found: list[Record] = []
        context: Record = {}
        for item, group in zip(items, groups, strict=True):
            if not group and isinstance(item, Mapping):
                fields = self._fields(item, path.depth)
                if "strike" in self._by_role(tuple(fields)) or _contract_in(fields):
                    group = [self._labelled(fields, path)]  # an option without a quote, or the title of a section
                else:
                    context = context | self._context(item)  # such as the first line of JSON Lines
            found += self._with_context(group, context)
        return found

    def _through(self, name: Any, parent: Mapping[Any, Any], path: _Path) -> _Path:
        """The path to the child `name` of `parent`."""
        role, cell = _meaning_of_key(str(name))
        labels = path.labels | {role: cell} if role else path.labels
        if role == "expiry" and role in path.labels:  # Of two dates, the outer is that of the quotes.
            labels["quote_date"] = path.labels[role]
        strike_is_known = "strike" in labels or (role == "kind" and "strike" in map(self.role_of, parent))
        identifies = role in ("strike", "symbol") or (role == "kind" and strike_is_known)
        return _Path(labels, identifies, in_list=False, depth=path.depth + 1)

    def _fields(self, node: Mapping[Any, Any], depth: int, prefix: str = "") -> Record:
        """A mapping's single values, with those of the mappings inside it."""
        self._visit(depth)
        fields: Record = {}
        for name, value in node.items():
            if not prefix and documents.is_list(value) and len(value) == 1 and isinstance(value[0], Mapping):
                value = value[0]  # the one level of an order book, or the one leg of a strategy
            if isinstance(value, Mapping):
                fields = self._fields(value, depth + 1, f"{prefix}{name}.") | fields
            elif not is_container(value):
                fields[self._heading(prefix, str(name))] = value
        return fields

    def _heading(self, prefix: str, name: str) -> str:
        """A nested field's heading: its whole path, unless only the last part is known, as in market_data.bid."""
        if name in ("raw", "value") and self.role_of(prefix) and self.role_of(prefix) != "underlying":
            return prefix.removesuffix(".")  # {"bid": {"raw": 5.1, "fmt": "5.10"}}
        # The last part alone would mislead in underlying.price, last_trade.price or prev_day.close.
        elsewhere = _DESCRIBES_THE_UNDERLYING.search(normalised(prefix)) or re.search("trade|prev", normalised(prefix))
        if prefix and len(name) > 1 and self.role_of(name) and not elsewhere and not self.role_of(prefix + name):
            return name
        return prefix + name

    def _as_option(self, fields: Record, path: _Path) -> list[Record]:
        """The fields as a list of one record if they describe an option or a smile, and otherwise []."""
        names = self._by_role(tuple(fields))
        if names.keys().isdisjoint(VALUES):
            is_smile = (names.keys() & {*TIMES} or "expiry" in path.labels) and sum(map(_is_relative, fields)) > 1
            return [self._labelled(fields, path)] if is_smile else []  # a row of a grid
        # An option's Greeks also have a delta and a vol, but they do not come in a list.
        strikes = ["strike", *RELATIVE_STRIKES] if path.in_list else ["strike"]
        own = any(role in names and re.search(r"\d|^ATM", str(fields[names[role]])) for role in strikes)
        return [self._labelled(fields, path)] if path.identifies or own or _contract_in(fields) else []

    def _labelled(self, record: Record, path: _Path) -> Record:
        """The record, with what the keys on its path say and it does not."""
        if not path.labels:
            return record
        names, labels = self._by_role(tuple(record)), dict(path.labels)
        contract = symbols.contract(labels.get("symbol", "")) or (None if "strike" in names else _contract_in(record))
        expiry = contract.expiry.date.isoformat() if contract else record.get(names.get("expiry", ""))
        if "expiry" in labels and _days_between(labels["expiry"], expiry) > 1:
            labels.setdefault("quote_date", labels.pop("expiry"))  # A key well before the expiry dates the quotes.
        stated = {role for role in ("strike", "expiry", "underlying") if record.get(names.get(role, "")) is not None}
        if contract:
            stated.add("strike")  # A number among the keys may then be that of a row.
        if "kind" in names and kind_of(from_value(record[names["kind"]])):
            stated.add("kind")
        return record | {role: cell for role, cell in labels.items() if role not in stated}

    def _context(self, container: Mapping[Any, Any]) -> Record:
        """What a container says of all its records, itself or in a mapping such as "meta" or "quote"."""
        context: Record = {}
        for name, value in container.items():
            if isinstance(value, Mapping):
                inner = self._facts(value)
                if normalised(str(name)) == "quote" or _DESCRIBES_THE_UNDERLYING.search(normalised(str(name))):
                    # Its other fields are a share's, whose "dividendRate" is in cash.
                    roles = ("underlying_price", "spot", "underlying", "quote_date")
                    inner = {field: cell for field, cell in inner.items() if self.role_of(field) in roles}
                context = inner | context
        return context | self._facts(container)

    def _facts(self, node: Mapping[Any, Any]) -> Record:
        """The fields of a container that may describe the options in it, such as a date, a spot or a rate."""
        fields = {str(name): documents.unboxed(value) for name, value in node.items()}
        fields = {name: value for name, value in fields.items() if not is_container(value) and from_value(value)}
        by_key, facts = {normalised(name): value for name, value in fields.items()}, {}
        for heading, spellings in _OF_THE_UNDERLYING.items():
            value = next((by_key[spelling] for spelling in spellings if spelling in by_key), None)
            if value is not None and (heading != "timestamp" or _moment(value)):
                facts["symbol" if symbols.contract(value) else heading] = value
        for name, value in fields.items():
            role = self.role_of(name)
            if role in _NUMERIC_ROLES or (not role and resembled_role(name)):
                if numerals.is_number(from_value(value)):
                    facts[name] = value
            elif role and role not in (*VALUES, "symbol", "delta", "quote_time"):
                facts[name] = value
            elif date := _date_in_sentence(value):
                facts["as of"] = date
        return facts

    def _with_context(self, records: list[Record], context: Record) -> list[Record]:
        """Add the context's fields to each record, in place. A record's own strike, expiry and kind prevail."""
        limits.check_count(len(records) * len(context), limits.MAX_CELLS, "cells")
        if not context:
            return records
        for record in records:
            own = self._by_role(tuple(record))
            for name, value in context.items():
                role = self.role_of(name)
                if record.get(name) is None and not (role in (*_IDENTITY, *TIMES) and role in own):
                    record[name] = value
        return records

    def likeliest_records(self, data: Any) -> list[Record]:
        """Where none was recognised, the longest list of mappings, so that the error can show their headings."""
        best = [data] if isinstance(data, Mapping) else []
        level = [data]  # the nodes at one depth
        while level:
            level = [[*node.values()] if isinstance(node, Mapping) else node for node in level if is_container(node)]
            level = [node for node in level if not isinstance(node, pd.DataFrame)]
            candidates = [best, *([item for item in node if isinstance(item, Mapping)] for node in level)]
            best = max(candidates, key=lambda records: (len(records), len(records[0]) if records else 0))
            level = [item for node in level for item in node]
        return [self._fields(item, 0) for item in best]


def _by_strike(node: Mapping[Any, Any], path: _Path) -> list[Record]:
    """The records of a mapping from strikes to single quotes, under an expiry."""
    if "expiry" not in path.labels or any(_meaning_of_key(str(name))[0] != "strike" for name in node):
        return []
    return [path.labels | {"strike": name, "value": value} for name, value in node.items()]


def _date_in_sentence(value: Any) -> Cell | None:
    """The quote date in a sentence such as "Last trade as of 13 Mar 2024"."""
    is_sentence = isinstance(value, str) and " " in value
    return titles.facts([value[:LONGEST_TEXT]]).get("quote_date") if is_sentence else None


def _is_relative(name: str) -> bool:
    """Whether a key is a relative strike, such as 25DP or 90%."""
    return bool(pillar(name)) or (name.endswith("%") and numerals.is_number(name))


def _contract_in(fields: Record) -> symbols.ListedContract | None:
    return next(filter(None, map(symbols.contract, fields.values())), None)


def _moment(value: Any) -> dates.Moment | None:
    try:
        return dates.moment(from_value(value), None)
    except ValueError:
        return None


@lru_cache(2**12)
def _days_between(start: Any, end: Any) -> int:
    """0 unless both are dates."""
    first, last = _moment(start), _moment(end)
    return (last.date - first.date).days if first and last else 0


@lru_cache(2**12)
def _meaning_of_key(name: str) -> tuple[str, Cell]:
    """The role of a key that is itself data, or else "", and the key as a cell."""
    cell = from_value(name)
    if symbols.contract(cell):
        return "symbol", cell
    if numerals.is_number(cell):
        is_date = re.fullmatch(r"\d{8,}", str(cell)) and _moment(cell)  # YYYYMMDD or a Unix time
        return ("expiry" if is_date else "strike"), cell
    if dates.tenor(cell) or dates.search(folded(cell)):
        return "expiry", cell
    words = _WORD.findall(str(cell))
    if len(kinds := {kind_of(cell), *map(side_named, words)} - {""}) == 1:
        return "kind", kinds.pop()
    return ("underlying" if _TICKER.fullmatch(str(cell)) else ""), cell
