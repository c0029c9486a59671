"""Layouts: what a table's columns hold, and in which units. To add a vendor, add a record to `VENDORS`.

A vendor's record states only what the headings and the numbers cannot tell. Whatever it leaves at None is guessed in
`reading/guessing`, and the result shows the completed record as its attribute ``layout``.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from .exchanges import CHINA, COINS, INDIA, UNITED_STATES, Exchange

MONEYNESS = ("moneyness", "forward_moneyness", "log_moneyness")
DELTAS = ("spot_delta", "forward_delta", "adjusted_spot_delta", "adjusted_forward_delta")
STRIKES_AS = ("price", *MONEYNESS, *DELTAS)


@dataclass(frozen=True)
class Layout:
    name: str = "generic"
    signature: str = ""  # headings that together identify the vendor, without case or punctuation
    columns: Mapping[str, str] = field(default_factory=dict)  # headings by role
    unreliable: tuple[str, ...] = ()  # roles whose columns hold something else, or a placeholder
    exchange: Exchange | None = None
    stamps_in_utc: bool = False  # whether a quote time without a zone is UTC, and not the exchange's time
    kind_codes: Mapping[float, str] = field(default_factory=dict)  # kinds that are written as numbers
    fixed_point: float | None = None  # the unit of its prices, in downloads that write them as whole numbers
    symbols: str | None = None  # the style of the contract symbols
    quotes: tuple[str, ...] | None = None  # the roles that are read as quotes
    quoted_as: str | None = None  # "price" or "vol"
    price_unit: str | None = None  # "currency" or "underlying"
    vol_unit: str | None = None  # "decimal" or "percent", for numbers without a percent sign
    kinds: tuple[str, ...] | None = None  # of rows without a kind, on each side: "call", "put", "otm" or ""
    strike_as: str | None = None  # one of STRIKES_AS
    strike_scale: float | None = None  # what strikes are divided by
    derived_from_vols: bool = False  # whether its prices and deltas were computed from the vols, and reveal the carry
    vols_need_spreads: bool = False  # whether its vols are placeholders while it has no bids and asks
    exercise: str | None = None

    def to_json(self) -> str:
        shown = {each.name: getattr(self, each.name) for each in fields(self) if each.name != "signature"}
        if self.exchange:
            shown |= {"exchange": self.exchange.name, "zone": str(self.exchange.zone)}
        return json.dumps({name: value for name, value in shown.items() if value})


VENDORS = (
    Layout("Cboe download", "calls puts lastsale", exchange=UNITED_STATES),
    Layout("Cboe delayed quotes", "option bid ask iv theo", exchange=UNITED_STATES, stamps_in_utc=True),
    Layout(
        "OptionMetrics surface",
        "delta implvolatility implstrike",
        {"price": "implpremium"},
        quoted_as="vol",
        derived_from_vols=True,
    ),
    Layout(
        "OptionMetrics surface",
        "delta impliedvolatility impliedstrike impliedpremium",
        {"price": "impliedpremium"},
        quoted_as="vol",
        derived_from_vols=True,
    ),
    Layout("OptionMetrics standardized options", "days forwardprice premium implvolatility", quoted_as="vol"),
    Layout("OptionMetrics prices", "exdate cpflag bestbid bestoffer", exchange=UNITED_STATES),
    Layout("OptionsDX", "quotereadtime underlyinglast cbid pbid", exchange=UNITED_STATES),
    # Its dividend yield leaves out cash dividends and the cost of borrowing.
    Layout("ORATS", "stkpx cbidpx pbidpx", unreliable=("dividend",), exchange=UNITED_STATES),
    Layout("ORATS", "expirdate callbidprice smvvol", exchange=UNITED_STATES),
    *(
        Layout(
            "Databento",
            f"tsrecv {bid} {ask}",
            {"quote_date": "tsrecv", "bid": bid, "ask": ask},
            unreliable=("kind", "price"),  # those of the last trade
            fixed_point=1e-9,
        )
        for bid, ask in [("bidpx00", "askpx00"), ("bidpx", "askpx")]
    ),
    Layout("ThetaData", "msofday right", exchange=UNITED_STATES),
    Layout(
        "Schwab",
        "putcall strikeprice quotetimeinlong",
        {"quote_date": "quotetimeinlong"},
        unreliable=("rate", "dividend"),
        exchange=UNITED_STATES,
    ),
    Layout("Yahoo", "contractsymbol impliedvolatility inthemoney bid ask", vols_need_spreads=True),
    Layout("Tradier", "biddate askdate rootsymbol", {"quote_date": "askdate"}, exchange=UNITED_STATES),
    Layout(
        "Alpaca",
        "latestquotebp latestquoteap",
        {"bid": "latestquotebp", "ask": "latestquoteap", "quote_date": "latestquotet"},
        exchange=UNITED_STATES,
    ),
    Layout("Bloomberg surface", "expdate implfwd", quoted_as="vol"),
    Layout("NSE option chain", "chnginoi ltp", exchange=INDIA),
    Layout("NSE option chain", "changeinopeninterest underlyingvalue", exchange=INDIA),
    Layout("NSE bhavcopy", "tckrsymb xprydt optntp", {"underlying": "tckrsymb"}, exchange=INDIA),
    Layout("NSE bhavcopy", "strikepr optiontyp settlepr", exchange=INDIA),
    Layout(
        "J-Quants",
        "putcalldivision specialquotationday",
        {"kind": "putcalldivision", "expiry": "specialquotationday"},
        kind_codes={1: "put", 2: "call"},
    ),
    Layout("Chinese option chain", "行权价", exchange=CHINA),
    Layout("FX surface", "rd rf", {"rate": "rd", "dividend": "rf"}),
    Layout("Deribit", "instrumentname underlyingindex", exchange=COINS),
    Layout("Bybit", "bid1price ask1price", exchange=COINS),
    Layout(
        "OKX",
        "instid markvol",
        {"bid_vol": "bidvol", "ask_vol": "askvol", "quote_date": "ts"},
        exchange=COINS,
    ),
    Layout("OKX", "instid bidpx askpx", {"quote_date": "ts"}, exchange=COINS),
)


def vendor_of(headings: set[str]) -> Layout | None:
    return next((vendor for vendor in VENDORS if headings.issuperset(vendor.signature.split())), None)
