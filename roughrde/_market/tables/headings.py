"""What a column's heading says that it holds."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from ... import _checks
from .cells import Cell, folded, from_value

_VOL = "iv impliedvolatility impliedvol implvol impvol implvolatility ivol volatility sigma vola vol"


def _vol_of(sides: str) -> str:
    pairs = [(side, vol) for vol in _VOL.split() for side in sides.split()]
    return " ".join(f"{side}{vol} {vol}{side}" for side, vol in pairs)


# Spellings without case, accents or punctuation. Of two columns with one role, the earlier spelling wins.
_SPELLINGS = {
    "strike": "strike strikeprice strikes exerciseprice strikepr strkpric strk k basispreis ausubungspreis "
    "prixdexercice preciodeejercicio",
    "kind": "kind callput putcall cpflag cp pc right callorput putorcall callputflag putcallflag typ optntp "
    "putcallindicator contracttype type iscall isput cepe side flag class instrumenttype art",
    "expiry": "expiry expiration expirationdate expirydate expiredate expirdate expdate exdate expires "
    "expire exp expirydt xprydt "
    " maturitydate expirationdatetime expirationtimestamp expirationtime expirytime "
    "expirytimestamp expireunix lasttradedateorcontractmonth lasttradingday verfall verfallstag verfalltag "
    "verfallsdatum verfalldatum falligkeit faelligkeit echeance vencimiento scadenza expirymonth "
    "contractmonth",
    "maturity": "maturity maturities tenor term laufzeit maturite",
    "term": "texp ttm tte tau t timetomaturity timetoexpiry timetoexpiration timetoexp restlaufzeit",
    "years": "years yte yearfraction yearfrac",
    "months": "months",
    "days": "days dte dtm daystoexp daysleft",
    "quote_date": "quotedatetime quotereadtime quotedate tradedate datadate asofdate asof valuationdate "
    "pricingdate pricedate snapshotdate snapshottime businessdate tradingdate observationdate traddt date "
    "datetime quotetime quotetimestamp timestamp creationtimestamp quoteunixtime datum handelstag fecha",
    "bid": "bid bidprice bids geld geldkurs achat compra denaro",
    "ask": "ask askprice asks offer offerprice brief briefkurs vente venta lettera",
    "mid": "mid midpoint midquote midmarket mark value quote",
    "price": "midprice price prices markprice marketprice premium settlementprice settleprice settle "
    "dailysettlementprice dailysettlemprice settlemprice settlepr sttlmpric preis pramie abrechnungspreis "
    "prix precio prezzo",
    "last": "last lastprice lastsale ltp lasttradeprice close closeprice closingprice clspric latest",
    "bid_vol": _vol_of("bid"),
    "ask_vol": _vol_of("ask offer"),
    "mid_vol": f"{_vol_of('mid mark market')} blackvol bsvol implizitevolatilitat volatilitat {_VOL}",
    "forward": "forward fwd forwardprice fwdprice forwards futureprice futuresprice future futures f",
    "discount": "discount discountfactor df",
    "rate": "rate interestrate riskfreerate riskfree irate zerorate r rf zins",
    "dividend": "dividendyield divyield divrate dividendrate dividend q",
    "spot": "spot spotprice indexprice estimateddeliveryprice stockprice indexlevel s0 s kassakurs",
    "underlying_price": "activeunderlyingprice underlyingprice underlyinglast underlyinglastprice "
    "underlyingclose underlyingmid underlyingvalue underlyingassetprice undprice undrlygpric stkpx "
    "baselastprice",
    "spot_bid": "underlyingbid",
    "spot_ask": "underlyingask",
    "symbol": "contractsymbol osi occsymbol opra localsymbol instrumentname contractname contract symbol "
    "instrument financialinstrument description security name option code",
    "root": "root rootsymbol tradingclass",
    "underlying": "underlyingsymbol underlyingticker underlyingassetticker underlying ticker basesymbol "
    "actsymbol product basiswert",
    "settlement": "amsettlement ampm settlementtype settlementtime settlement",
    "exercise": "exercisestyle exercisetype style",
}
_KNOWN = {
    spelling: (role, rank) for role, spellings in _SPELLINGS.items() for rank, spelling in enumerate(spellings.split())
}
PRICES = ("bid", "ask", "mid", "price", "last")
VALUES = (*PRICES, "bid_vol", "ask_vol", "mid_vol")
TIMES = ("years", "term", "maturity", "expiry", "months", "days")
_SIDED = (*VALUES, "symbol", "strike")
_SIDES = {"calls": "call", "call": "call", "ce": "call", "c": "call"} | {
    "puts": "put",
    "put": "put",
    "pe": "put",
    "p": "put",
}
# Words that add nothing. Snapshots before the close come first because their spreads are tighter.
_PREFIXES = ("", "best", "option", "opt", "details", "lastquote", "day", "closing", "close")
_SUFFIXES = ("", "1545", "eod", "px", "pct", "percent", "close", "usd", "eur", "gbp", "chf", "inr", "utc")
_UNIT = re.compile(r"(?:in)?(year|yr|month|day)s?(?:to|until)?")
_UNITS = {"year": "years", "yr": "years", "y": "years", "month": "months", "m": "months"} | {
    "day": "days",
    "d": "days",
}
_ALIASES = {"maturity": "years", "implied_vol": "mid_vol"}
ROLES = (
    *(role for role in _SPELLINGS if role not in ("term", "underlying_price", "spot_bid", "spot_ask")),
    "implied_vol",
    *(f"{side}_{role}" for side in ("call", "put") for role in VALUES),
)


class Heading(NamedTuple):
    role: str
    side: str = ""
    rank: tuple[int, int] = (0, 0)


def key(cell: Cell) -> str:
    """A heading without case, accents, punctuation or the ".1" that pandas adds to a repeated name."""
    return re.sub(r"\W|_", "", re.sub(r"(?<=[^\d.])\.\d$", "", folded(cell)))


def side_named(cell: Cell) -> str:
    """The kind that a cell such as "Calls" or "PUT OPTIONS" names, else ""."""
    match = re.fullmatch(r"(call|put)s?(?:options?|side)?", key(cell))
    return match[1] if match else ""


@lru_cache(2**12)
def recognise(cell: Cell) -> Heading | None:
    if not isinstance(cell, str) or len(cell) > 60 or re.search(r"^% ?\w+ ?$", cell):
        return None
    if side := side_named(cell):
        return Heading("mid", side, (99, 0))
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", cell)
    note = key(cell).removeprefix(key(bare))
    heading = _look_up(key(cell)) or _time_with_unit(key(cell))
    if heading is None and (heading := _look_up(key(bare))):
        if heading.role in TIMES and note in _UNITS:
            return Heading(_UNITS[note])
        if re.search("size|qty|quantity|volume|ch(an)?g|time", note) and heading.role in VALUES:
            return None
    return heading


def _time_with_unit(name: str) -> Heading | None:
    unit = _UNIT.search(name)
    rest = _UNIT.sub("", name, count=1)
    if unit and (rest == "time" or _KNOWN.get(rest, ("",))[0] in TIMES):
        return Heading(_UNITS[unit[1]], rank=(50, 0))
    return None


def _look_up(name: str) -> Heading | None:
    for core, trimmed in _trimmings(name):
        if core in _KNOWN:
            role, rank = _KNOWN[core]
            return Heading(role, "", (rank, trimmed))
    for mark, side in _SIDES.items():
        for rest in (name.removeprefix(mark), name.removesuffix(mark)):
            for core, trimmed in _trimmings(rest) if rest != name else ():
                if len(core) > 1 and core in _KNOWN and _KNOWN[core][0] in _SIDED:
                    role, rank = _KNOWN[core]
                    return Heading(role, side, (rank, trimmed))
    return None


def _trimmings(name: str) -> Iterator[tuple[str, int]]:
    """The name less a prefix and a suffix, each time with a number that ranks what was cut."""
    yield name, 0
    for i, prefix in enumerate(_PREFIXES):
        for j, suffix in enumerate(_SUFFIXES) if name.startswith(prefix) else ():
            if name.endswith(suffix):
                core = name.removeprefix(prefix).removesuffix(suffix)
                # One letter is too little to be left with, and a distance in percent is not a strike.
                if len(core) > 1 and not (core == "strike" and suffix in ("pct", "percent")):
                    yield core, i * len(_SUFFIXES) + j


class Vocabulary:
    """The usual spellings, overruled by the caller's `columns`."""

    def __init__(self, columns: Mapping[Any, Any] | None) -> None:
        if columns is not None and not isinstance(columns, Mapping):
            raise TypeError(f"columns must be a dict, got {_checks.show(columns)}. Write columns={{'strike': 'K'}}.")
        pairs = list((columns or {}).items())
        if not all(role in ROLES for role, _ in pairs) and all(role in ROLES for _, role in pairs):
            pairs = [(role, name) for name, role in pairs]  # The order of DataFrame.rename.
        self.named: dict[str, Heading] = {}
        self.spellings: dict[str, Any] = {}  # of the keys of `named`, as the caller wrote them
        self.ignored = set()
        for role, name in pairs:
            if role not in ROLES:
                raise ValueError(
                    f"columns must map roles to headings, got the role {_checks.show(role)}. "
                    f"{_checks.suggest(role, ROLES)}"
                )
            side, _, rest = role.partition("_")
            side, role = (side, rest) if side in ("call", "put") else ("", role)
            if name is None:
                self.ignored.add(role)
            else:
                self.spellings[plain := folded(from_value(name))] = name
                self.named[plain] = Heading(_ALIASES.get(role, role), side, (-1, 0))

    def heading(self, cell: Cell) -> Heading | None:
        if self.named and (named := self.named.get(folded(cell))):
            return named
        heading = recognise(cell)
        return None if heading is None or heading.role in self.ignored else heading

    def roles(self, row: list[Cell]) -> set[str]:
        return {heading.role for cell in row if (heading := self.heading(cell))}

    def score(self, row: list[Cell]) -> int:
        return len(self.roles(row))
