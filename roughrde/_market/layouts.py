"""Layouts: what the columns of a table hold, and in which units.

Most tables are read without a record of their vendor, from their headings and their numbers. A record in `VENDORS`
states only what those cannot tell, or would tell wrongly. `reading/guessing` completes it, `reading/chain.py` applies
it, and the result shows it as its attribute ``layout``. docs/recipes/layout.rst says how to add one.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from .exchanges import CHINA, CRYPTO, INDIA, UNITED_STATES, Exchange

MONEYNESS = ("moneyness", "forward_moneyness", "log_moneyness")
DELTAS = ("spot_delta", "forward_delta", "adjusted_spot_delta", "adjusted_forward_delta")
STRIKES_AS = ("price", *MONEYNESS, *DELTAS)


@dataclass(frozen=True)
class Layout:
    """How to read the tables of one vendor. A field that is left at None is guessed from the table.

    The caller's arguments to `read_quotes` overrule the record. Headings are written in lower case, without accents,
    spaces or punctuation, so that "Bid Px." is ``"bidpx"``. A role is the meaning of a column, such as ``"bid"``; the
    roles are the keys of `tables.spellings.WESTERN`, and ``"borrow"`` for a yield that adds to the dividend yield.

    Attributes
    ----------
    name
        What the result and ``roughrde quotes`` call the layout. Several records may share a name.
    signature
        Headings, separated by spaces, that together identify the vendor. The first record whose headings all stand in
        one row is used.
    columns
        The heading for each role that the usual spellings miss or give to the wrong column.
    unreliable
        Roles whose columns hold a placeholder or something else. They are read only if the caller names them.
    delta_columns
        For a table with one row for each expiry: the call delta, in percent, at which each heading gives the vol.
    exchange
        The exchange on which the options trade, if the vendor covers only one. Contract symbols overrule it.
    stamps_in_utc
        Whether a quote time without a zone is in UTC. Otherwise it is on the exchange's clock.
    kind_codes
        "call" or "put" for each number by which the vendor writes a kind.
    fixed_point
        The unit of the prices, such as 1e-9, in those downloads that write them as huge whole numbers.
    quoted_as
        "price" or "vol".
    vol_unit, rate_unit
        "decimal" or "percent", for implied vols and for rates and yields that are written without a percent sign.
    strike_as
        What stands for the strikes: one of `STRIKES_AS`.
    strike_scale
        The number by which strikes are divided, such as 100 for strikes in cents.
    derived_from_vols
        Whether the prices and deltas were computed from the vols, so that they reveal the vendor's forward and rate.
    vols_need_spreads
        Whether the vols are placeholders when the table has no bids and asks.
    symbols, quotes, price_unit, kinds, exercise
        The reader's own findings, which a vendor's record does not set.
    """

    name: str = "generic"
    signature: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    unreliable: tuple[str, ...] = ()
    delta_columns: Mapping[str, float] = field(default_factory=dict)
    exchange: Exchange | None = None
    stamps_in_utc: bool = False
    kind_codes: Mapping[float, str] = field(default_factory=dict)
    fixed_point: float | None = None
    quoted_as: str | None = None
    vol_unit: str | None = None
    rate_unit: str | None = None
    strike_as: str | None = None
    strike_scale: float | None = None
    derived_from_vols: bool = False
    vols_need_spreads: bool = False

    symbols: str | None = None  # the style of the contract symbols, as named in tables/symbols.py
    quotes: tuple[str, ...] | None = None  # the roles that were read as quotes, such as ("bid", "ask")
    price_unit: str | None = None  # "currency", or "underlying" for prices in coins
    # For the first and the second option in a row, the kind of those that state none: "call", "put", "otm" or "".
    kinds: tuple[str, ...] | None = None
    exercise: str | None = None  # "american" if an early-exercise premium was removed, and otherwise "european"

    def to_json(self) -> str:
        """The fields that are set, for the attribute ``layout`` of the result."""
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
    # For an index, its stock price is each expiry's forward. Its residual yield makes up the carry that parity implies.
    Layout(
        "ORATS by delta",
        "expirdate vol25 vol50 vol75",
        {
            "underlying_price": "stockprice",
            "dividend": "yieldrate",
            "borrow": "residualyieldrate",
            "settlement": "expirytod",
        },
        delta_columns={f"vol{delta}": delta for delta in range(0, 101, 5)},
        exchange=UNITED_STATES,
        vol_unit="decimal",
        rate_unit="decimal",
    ),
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
    Layout("Deribit", "instrumentname underlyingindex", exchange=CRYPTO),
    Layout("Bybit", "bid1price ask1price", exchange=CRYPTO),
    Layout(
        "OKX",
        "instid markvol",
        {"bid_vol": "bidvol", "ask_vol": "askvol", "quote_date": "ts"},
        exchange=CRYPTO,
    ),
    Layout("OKX", "instid bidpx askpx", {"quote_date": "ts"}, exchange=CRYPTO),
)


def vendor_of(headings: set[str]) -> Layout | None:
    """The first record whose signature is among these normalised headings, or None."""
    return next((vendor for vendor in VENDORS if headings.issuperset(vendor.signature.split())), None)
