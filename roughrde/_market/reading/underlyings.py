"""The one underlying whose options are read."""

import os
import re
from collections import defaultdict
from os.path import commonprefix

import numpy as np
from numpy.typing import NDArray

from ... import _checks
from ..exchanges import CRYPTO, VOLATILITY_INDICES
from ..tables import Cell, Table, chinese_name, kind_of, numerals
from .request import ReadRequest

# Weekly, quarterly and afternoon series have their underlying's root and one of these endings.
_SERIES = re.compile(r"(SPX|NDX|RUT|VIX|XSP|DJX|OEX)(?:W|Q|P|PM)")
_HIGHEST_VIX_STRIKE = 200  # A chain whose median strike is higher is on something else, whatever its title says.
# A file's name is weaker evidence, and is believed only if the median strike lies in this range.
_LOWEST_VIX_STRIKE, _HIGHEST_USUAL_VIX_STRIKE = 8, 90


def _ticker(cell: Cell) -> str:
    """A ticker without the marks that vendors add to an index, as in ^SPX, I:SPX, $SPX.X and "SPX Index"."""
    return re.sub(r"^(I:|[\^$._]+)|(\.X| INDEX)$", "", str(cell).upper())


def roots(table: Table) -> NDArray[np.str_]:
    """Each row's option root, such as SPXW, or "" where the table gives none."""
    in_names = table.parsed("name", lambda cell: (name := chinese_name(cell)) and _ticker(name["root"]))
    stated = zip(table.contracts, table.parsed("root", _ticker), in_names, strict=True)
    return np.array([contract.root if contract else root or name or "" for contract, root, name in stated], dtype=str)


def keep_one_underlying(table: Table, request: ReadRequest) -> str:
    """Keep the rows of the only underlying, or of the one asked for. Return its name, or "" if nothing gives one."""
    series = roots(table)
    pairs = list(zip(_stated_names(table, request), series.tolist(), strict=True))
    families = {pair: _underlying_of(*pair) for pair in set(pairs)}
    names = np.array([families[pair] for pair in pairs], dtype=str)
    found = sorted(set(families.values()) - {""})
    if request.underlying is None:
        if len(found) > 1:
            raise ValueError(
                f"The table holds options on {len(found)} underlyings: {_checks.show(found)}. "
                f"Choose one, as in underlying={found[0]!r}."
            )
        return found[0] if found else ""
    wanted = _ticker(request.underlying)
    if not found:
        return _underlying_of(wanted, "")
    chosen = names == wanted if wanted in found else series == wanted
    if not chosen.any():
        raise ValueError(
            f"underlying must be one that the table holds, got {_checks.show(request.underlying)}. "
            f"{_checks.suggest(wanted, found)}"
        )
    table.keep(chosen)
    return str(names[chosen][0])


def named_in_path(source: object, table: Table, request: ReadRequest) -> str:
    """The volatility index that a file is named after, if its strikes suit one; or else ""."""
    name = os.path.basename(os.fsdecode(source)) if isinstance(source, str | os.PathLike) else ""
    found = VOLATILITY_INDICES.intersection(re.findall("[A-Z]+", name.upper()))
    if len(found) != 1 or not table.has("strike") or request.strike_as not in (None, "price"):
        return ""
    if not _LOWEST_VIX_STRIKE <= _median_strike(table) <= _HIGHEST_USUAL_VIX_STRIKE:
        return ""
    (index,) = found
    request.assume(f"The file's name says that these are options on the {index}. If not, pass underlying.")
    return index


def _median_strike(table: Table) -> float:
    return float(np.median([numerals.number(cell, ".") or 0.0 for cell in table.cells("strike")]))


def _stated_names(table: Table, request: ReadRequest) -> list[str | None]:
    """Each row's underlying as a column or a title states it. None leaves it to the row's root."""
    if any(contract and contract.exchange is CRYPTO for contract in table.contracts[:1]):
        return [None] * len(table)  # There, each expiry's future counts as an underlying.
    if table.has("underlying"):
        names = table.parsed("underlying", _ticker)
        if not _are_contract_symbols(names, table):
            return names
        request.assume(f"The column {table.headings['underlying']!r} names contracts, not underlyings.")
        return [None] * len(table) if table.has("symbol") else _stems(names)
    numbers = table.parsed("underlying_id", lambda cell: str(cell).removesuffix(".0"))
    # A vendor's number for the underlying tells several apart, but is no name for a single one.
    if len(set(numbers) - {None}) > 1 and not any(roots(table)) and not _are_contract_symbols(numbers, table):
        return numbers
    titles = table.parsed("title underlying", _ticker)
    found = set(titles) - {None}
    if table.has("symbol") or table.has("root") or (request.underlying and len(found) < 2):
        return [None] * len(table)
    if found & VOLATILITY_INDICES and _median_strike(table) > _HIGHEST_VIX_STRIKE:
        return [None] * len(table)  # The title gives the VIX's level, above options on the S&P 500.
    return titles


def _are_contract_symbols(names: list[str | None], table: Table) -> bool:
    """Whether the names are symbols in a style that is not parsed: each has digits, and only one strike."""
    strikes: dict[str, set[Cell]] = defaultdict(set)
    for name, strike, contract in zip(names, table.cells("strike"), table.contracts, strict=True):
        if name:
            strikes[name].add(contract.strike if contract else strike)
    return len(strikes) > 1 and all(len(own) == 1 and re.search(r"\d", name) for name, own in strikes.items())


def _stems(symbols: list[str | None]) -> list[str | None]:
    """The letters with which unparsed symbols start. Later letters may stand for a month or a kind."""
    groups = defaultdict(list)
    for symbol in set(symbols):
        if (letters := re.match("[A-Z]{2,}", symbol or "")) and not kind_of(letters[0]):
            groups[letters[0][:2]].append(letters[0])
    stems = {start: commonprefix(group) for start, group in groups.items()}  # noqa: RUF071
    return [stems.get((symbol or "")[:2]) for symbol in symbols]


def _underlying_of(underlying: str | None, root: str) -> str:
    """The name under which a row's options are grouped, so that SPX and SPXW count as one underlying."""
    # A digit after the ticker marks contracts adjusted for a split or merger, which deliver something else.
    adjusted = underlying and root[:-1] == underlying and root[-1].isdigit()
    name = root if adjusted or not underlying else underlying
    return match[1] if (match := _SERIES.fullmatch(name)) else name
