"""What a column's heading says that it holds."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ... import _checks
from ..layouts import MONEYNESS, VENDORS, Layout
from .cells import Cell, folded, from_value
from .spellings import EASTERN, WESTERN

_EASTERN_KINDS = {
    folded(name): kind
    for kind, names in [("call", "认购 看涨 認購 買權 コール"), ("put", "认沽 看跌 認沽 賣權 プット")]
    for name in names.split()
}
KIND_WORDS = {"call": "call", "put": "put"} | _EASTERN_KINDS
# Of two columns with one role, the lower rank is read: the caller's, else the vendor's, else the usual spelling.
_CALLERS_RANK, _VENDORS_RANK = (-1, 0), (0, -1)
_COMPOSED = 50  # the rank of a heading such as "days to maturity", which is put together from known words
LAST_RESORT = 99  # the rank of a role that a column gets from its cells, or from a heading that only hints at it
_LONGEST_HEADING = 60
# The role and the rank of each usual spelling.
_KNOWN = {
    folded(spelling): (role, rank)
    for role, spellings in WESTERN.items()
    for rank, spelling in enumerate(f"{spellings} {EASTERN.get(role, '')}".split())
}
# What stands for the strike in a table that has none.
RELATIVE_STRIKES = (*MONEYNESS, "delta")
STRIKES = ("strike", *RELATIVE_STRIKES)
PRICES = ("bid", "ask", "mid", "price", "last")
VALUES = (*PRICES, "bid_vol", "ask_vol", "mid_vol")
TIMES = ("years", "term", "maturity", "expiry", "months", "days", "tenor")
_SIDED = (*VALUES, "symbol", "strike")  # the roles that a call and a put may each have a column for
# What marks a heading as that of calls or of puts, as in "C Bid". CE and PE are India's European calls and puts.
_SIDES = {"calls": "call", "call": "call", "ce": "call", "c": "call"}
_SIDES |= {"puts": "put", "put": "put", "pe": "put", "p": "put"}
_SIDES |= {name + ending: kind for name, kind in _EASTERN_KINDS.items() for ending in ("", "合约", "期权")}
# What a column of kinds may hold besides "call" and "put".
_KIND_CODES = dict.fromkeys(["c", "ce", "ca", "kauf", "kaufoption", "购", "cal"], "call")
_KIND_CODES |= dict.fromkeys(["p", "pe", "pa", "verkauf", "verkaufsoption", "沽"], "put")
# Words that may be cut from a heading, as from "best_bid_eod", in order of preference. A snapshot at 15:45 comes before
# that of the close because its spreads are tighter.
_PREFIXES = ("", "best", "option", "opt", "details", "lastquote", "day", "closing", "close")
_SUFFIXES = ("", "1545", "eod", "px", "pct", "percent", "close", "usd", "eur", "gbp", "chf", "inr", "utc")
_UNIT = re.compile(r"(?:in)?(year|yr|month|day)s?(?:to|until)?")  # "indays" or "yearsto"
_UNITS = {"year": "years", "yr": "years", "y": "years", "month": "months", "m": "months", "day": "days", "d": "days"}
# Words that make an unknown heading look like a role, unless it also has one of the words of _NOT_A_LEVEL.
_HINTS = {
    "bid": {"bid", "buy"},
    "ask": {"ask", "offer", "sell"},
    "forward": {"fwd", "forward", "future", "futures", "fut"},
    "dividend": {"div", "dividend"},
    "rate": {"rate", "rates", "rf", "riskfree", "sofr", "libor", "euribor", "shibor", "ois", "treasury", "tbill"},
}
_NOT_A_LEVEL = re.compile(
    "size|sz|qty|quantity|amount|volume|count|orders|lots|time|date|timestamp|exch|exchange|id|change|chg|spread|"
    "ratio|points|pts|variance|pe|eps|fee|funding|margin|underlying|residual|pv"
)
_PERCENT_OF = re.compile(r"^% ?\w+ ?$")  # A heading such as "% Last" or "%Price" is that of a change.
_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")
_NOT_A_QUOTE = re.compile("size|qty|quantity|volume|ch(an)?g|time")  # in the brackets after "Bid" or "Last"
# The roles in `columns` that have another name here.
_ALIASES = {"maturity": "years", "implied_vol": "mid_vol"}
# The roles that the caller knows by one name, and we by several.
_ALSO_IGNORED = {
    "spot": ("underlying_price", "spot_bid", "spot_ask"),
    "underlying": ("underlying_id",),
    "years": ("term",),
    "maturity": ("term", "years"),
    "implied_vol": ("mid_vol",),
}
# The roles that the caller cannot name in `columns`.
_INTERNAL = ("term", "underlying_price", "underlying_id", "spot_bid", "spot_ask")
ROLES = (
    *(role for role in WESTERN if role not in _INTERNAL),
    "implied_vol",
    *(f"{side}_{role}" for side in ("call", "put") for role in VALUES),
)


class Heading(NamedTuple):
    """What one heading says. Of two columns with the same role and side, the one of lower rank is read.

    The rank's first part is the place of the spelling in `spellings.py`, or `LAST_RESORT`, and its second part says how
    much had to be cut from the heading to find that spelling.
    """

    role: str
    side: str = ""  # "call" or "put" in a heading such as "Call Bid"
    rank: tuple[int, int] = (0, 0)
    could_be_volume: bool = False  # for "Vol" over whole numbers, which is read only if the table has no other quotes

    @property
    def named_by_caller(self) -> bool:
        return self.rank == _CALLERS_RANK

    @property
    def named_by_vendor(self) -> bool:
        return self.rank == _VENDORS_RANK


@lru_cache(2**12)
def normalised(cell: Cell) -> str:
    """A heading without case, accents, punctuation or the ".1" that pandas adds to a repeated name."""
    unnumbered = re.sub(r"(?<=[^\d.])\.\d$", "", folded(cell))
    return re.sub(r"\W|_", "", unnumbered)


def side_named(cell: Cell) -> str:
    """The kind that a cell such as "Calls" or "PUT OPTIONS" names, else ""."""
    return KIND_WORDS.get(re.sub(r"s?(options?|side|期权|合约)?$", "", normalised(cell), count=1), "")


def kind_of(cell: Cell) -> str:
    """The kind that a cell in a column of kinds names, where a letter is enough, or else ""."""
    name = chinese_name(cell)
    return _KIND_CODES.get(name["kind"] if name else normalised(cell)) or side_named(cell)


def chinese_name(cell: Cell) -> re.Match[str] | None:
    """The root and kind in a contract's short name, such as 50ETF购4月2800 or 沪铜24年7月沽80000."""
    return re.match(r"(?P<root>.*?)(?:\d\d年\d\d?月|\d{4}认)?(?P<kind>[购沽])\d", str(cell))


@lru_cache(2**12)
def recognise(cell: Cell) -> Heading | None:
    """What a heading means by the usual spellings, or None."""
    if not isinstance(cell, str) or len(cell) > _LONGEST_HEADING or _PERCENT_OF.search(cell):
        return None
    if side := side_named(cell):
        return Heading("mid", side, (LAST_RESORT, 0))
    # A note in brackets may give a unit, as in "Maturity (d)", or another meaning, as in "Bid (size)".
    bare = _BRACKETED.sub("", cell)
    note = normalised(cell).removeprefix(normalised(bare))
    heading = _look_up(normalised(cell)) or _time_with_unit(normalised(cell))
    if heading is None and (heading := _look_up(normalised(bare))):
        if heading.role in TIMES and note in _UNITS:
            return Heading(_UNITS[note])
        if _NOT_A_QUOTE.search(note) and heading.role in VALUES:
            return None
    return heading


def _time_with_unit(name: str) -> Heading | None:
    """The role of a heading such as "time to expiry in days"."""
    unit = _UNIT.search(name)
    rest = _UNIT.sub("", name, count=1)
    if unit and (rest == "time" or _KNOWN.get(rest, ("",))[0] in TIMES):
        return Heading(_UNITS[unit[1]], rank=(_COMPOSED, 0))
    return None


def _look_up(name: str) -> Heading | None:
    """The role of a normalised heading, perhaps with a mark for calls or puts at either end."""
    for core, trimmed in _trimmings(name):
        if core in _KNOWN:
            role, rank = _KNOWN[core]
            return Heading(role, "", (rank, trimmed))
    for mark, side in _SIDES.items():
        for rest in (name.removeprefix(mark), name.removesuffix(mark)):
            if rest == name:
                continue
            for core, trimmed in _trimmings(rest):
                if len(core) > 1 and core in _KNOWN and _KNOWN[core][0] in _SIDED:
                    role, rank = _KNOWN[core]
                    return Heading(role, side, (rank, trimmed))
    return None


def _trimmings(name: str) -> Iterator[tuple[str, int]]:
    """The name less a prefix and a suffix, each time with a number that ranks what was cut."""
    yield name, 0
    for i, prefix in enumerate(_PREFIXES):
        if not name.startswith(prefix):
            continue
        for j, suffix in enumerate(_SUFFIXES):
            if name.endswith(suffix):
                core = name.removeprefix(prefix).removesuffix(suffix)
                # One letter is too little to be left with, and a distance in percent is not a strike.
                if len(core) > 1 and not (core == "strike" and suffix in ("pct", "percent")):
                    yield core, i * len(_SUFFIXES) + j


def _words(cell: Cell) -> set[str]:
    """The words of a heading in lower case: "USDRiskFree_3m" has usd, risk, free and m."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(cell))}


def side_in(cell: Cell) -> str:
    """The kind that a word of a heading names, else ""."""
    return next((side for word, side in _SIDES.items() if word in _words(cell)), "")


@lru_cache(2**12)
def resembled_role(cell: Cell) -> str | None:
    """The role that a word in an unknown heading suggests, as "rf" does in "usd_rf_3m"."""
    words = _words(cell)
    if any(map(_NOT_A_LEVEL.fullmatch, words)):
        return None
    return next((role for role, hints in _HINTS.items() if words & hints), None)


def _vendors_headings(vendors: Iterable[Layout]) -> dict[str, Heading]:
    return {name: Heading(role, "", _VENDORS_RANK) for vendor in vendors for role, name in vendor.columns.items()}


class Vocabulary:
    """The usual spellings, overruled by the vendor's, and both by the caller's `columns`."""

    def __init__(self, columns: Mapping[Any, Any] | None) -> None:
        if columns is not None and not isinstance(columns, Mapping):
            raise TypeError(f"columns must be a dict, got {_checks.show(columns)}. Write columns={{'strike': 'K'}}.")
        pairs = list((columns or {}).items())
        if not all(role in ROLES for role, _ in pairs) and all(role in ROLES for _, role in pairs):
            pairs = [(role, name) for name, role in pairs]  # The order of DataFrame.rename.
        self.named: dict[str, Heading] = {}  # by the caller's headings, folded
        self.spellings: dict[str, Any] = {}  # of the keys of `named`, as the caller wrote them
        self.ignored: set[str] = set()  # roles
        self._vendors = _vendors_headings(VENDORS)  # All of them, until the table's vendor is known.
        for role, name in pairs:
            if role not in ROLES:
                raise ValueError(
                    f"columns must map roles to headings, got the role {_checks.show(role)}. "
                    f"{_checks.suggest(role, ROLES)}"
                )
            side, _, rest = role.partition("_")
            side, role = (side, rest) if side in ("call", "put") else ("", role)
            if name is None:
                self.ignored |= {role, *_ALSO_IGNORED.get(role, ())}
            else:
                self._name(name, Heading(_ALIASES.get(role, role), side, _CALLERS_RANK))

    def _name(self, name: Any, heading: Heading) -> None:
        """Record what the caller says that the column `name` holds."""
        plain = folded(from_value(name))
        if self.named.get(plain, heading) != heading:
            _checks.warn(
                f"columns names the heading {_checks.show(name)} for two roles, and only the later one was read from "
                "it. To use it for both, copy the column under another heading."
            )
        self.spellings[plain], self.named[plain] = name, heading

    def adopt(self, vendor: Layout) -> None:
        """Use only this vendor's headings from now on, and ignore its unreliable columns."""
        self._vendors = _vendors_headings([vendor])
        self.ignored |= set(vendor.unreliable) - {heading.role for heading in self.named.values()}

    def foreign_words(self) -> list[str]:
        """The headings that not every code page can write."""
        return [word for word in [*_KNOWN, *_EASTERN_KINDS, *self.named] if not word.isascii()]

    def heading(self, cell: Cell) -> Heading | None:
        """What a heading means, or None if it is unknown or its role is ignored."""
        if self.named and (named := self.named.get(folded(cell))):
            return named
        heading = (isinstance(cell, str) and self._vendors.get(normalised(cell))) or recognise(cell)
        return None if heading is None or heading.role in self.ignored else heading

    def roles(self, row: list[Cell]) -> set[str]:
        return {heading.role for cell in row if (heading := self.heading(cell))}

    def score(self, row: list[Cell]) -> int:
        """How much a row looks like a header: the number of roles that it names."""
        return len(self.roles(row))
