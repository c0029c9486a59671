"""The public function."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ... import _results
from .. import kinds

if TYPE_CHECKING:
    from .chain import Chain


def read_quotes(
    source: Any,
    *,
    spot: float | None = None,
    quote_date: Any = None,
    expiry: Any = None,
    rate: float | None = None,
    dividend: float | None = None,
    quoted_as: str | None = None,
    kind: str | None = None,
    dayfirst: bool | None = None,
    columns: Mapping[Any, Any] | None = None,
    decimal: str | None = None,
    underlying: str | None = None,
) -> xr.Dataset:
    """Read option quotes on one underlying and one date.

    Headings, layout, encoding and locale are recognised from the table. Where it is ambiguous or
    incomplete, the error names the argument that settles it, so start with none.

    Parameters
    ----------
    source : path, open file, DataFrame or dict
        A CSV, TSV or Excel file, perhaps zipped or gzipped, or columns in memory. A URL is not fetched.
    spot : float, optional
        The underlying's price. Needed only if neither the table nor put-call parity gives forwards.
    quote_date : str or date, optional
        The date of the quotes, perhaps with a time. It chooses one if the table has several.
    expiry : str, date or float, optional
        The expiry of a table that has none, as a date or in years. It chooses one if the table has several.
    rate, dividend : float, optional
        Continuously compounded decimals. `rate` fixes the discount factors, and `dividend` with a spot
        fixes the forwards.
    quoted_as : {"price", "vol"}, optional
        Whether the quotes are prices or implied vols. ``"implied_vol"`` is the same as ``"vol"``.
    kind : {"call", "put", "otm"}, optional
        The kind of the quotes in a table that does not state it. It chooses one if the table does.
        ``"otm"`` means puts below the forward and calls from there up.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    columns : dict, optional
        Headings by role, such as ``{"strike": "X", "days": "Life"}``. None as a heading ignores that role.
    decimal : {".", ","}, optional
        The decimal mark, for a table in which every number reads both ways, as 1,250 does.
    underlying : str, optional
        The ticker or option root to read from a table that has several.

    Returns
    -------
    xarray.Dataset
        Along ``quote``, sorted by maturity and strike: ``maturity`` (actual days over 365), ``strike``,
        ``kind``, the discounted prices ``bid``, ``ask`` and ``mid``, their Black vols ``bid_vol``,
        ``ask_vol`` and ``mid_vol``, ``forward`` and ``discount``. Bids and asks are NaN if the source has
        no spread. The attribute ``assumptions`` lists what was inferred, and those named ``rejected_*``
        count the quotes left out for each reason.

    See Also
    --------
    select_quotes : Choose the quotes to calibrate to.

    Notes
    -----
    American options are read as if they were European. Files may have up to 64 MiB, also when unpacked,
    and a million rows.

    Examples
    --------
    >>> from roughrde import read_quotes
    >>> table = {"maturity": 0.5, "strike": [90, 100, 110], "price": [12.1, 5.6, 1.9]}
    >>> quotes = read_quotes(table, spot=100)
    >>> quotes.mid_vol.values.round(3).tolist()
    [0.216, 0.199, 0.187]
    >>> print(quotes.assumptions.splitlines()[0])
    The prices fall with the strike, so they are calls.
    """
    # Compiling the reader's patterns would slow every import of the package.
    from ..tables.table import read_table
    from . import contracts, maturities
    from .chain import build_chain
    from .quote_date import keep_one_date
    from .request import checked_request, text_of
    from .screening import screen

    request = checked_request(
        spot=spot, quote_date=quote_date, expiry=expiry, rate=rate, dividend=dividend, quoted_as=quoted_as,
        kind=kind, dayfirst=dayfirst, decimal=decimal, underlying=underlying,
    )  # fmt: skip
    table = read_table(source, columns, request.decimal, request.dayfirst)
    # NaN marks what is missing or impossible, and the screening counts it.
    with np.errstate(all="ignore"):
        contracts.keep_one_underlying(table, request)
        now = keep_one_date(table, request)
        chain = build_chain(table, maturities.maturities(table, now, request), request)
        rows, rejected = screen(table, chain, request.kind)
    contracts.note_exercise(table, request)
    attrs: dict[str, Any] = {"quotes_read": len(table)}
    attrs |= {f"rejected_{reason}": count for reason, count in rejected.items()}
    attrs |= _results.attributes("read_quotes", request.settings() | {"columns": table.headings})
    attrs |= {"spot": float(chain.spot)} if np.isfinite(chain.spot) else {}
    attrs |= {"quote_date": text_of(now)} if now else {}
    return _dataset(chain, rows, attrs | {"assumptions": "\n".join(request.assumptions)})


def _dataset(chain: "Chain", rows: Any, attrs: dict[str, Any]) -> xr.Dataset:
    variables = {
        "maturity": chain.maturity,
        "strike": chain.strike,
        "kind": kinds.names(chain.sign),
        "bid": chain.price.bid,
        "ask": chain.price.ask,
        "mid": chain.price.mid,
        "forward": chain.forward,
        "discount": chain.discount,
        "bid_vol": chain.vol.bid,
        "ask_vol": chain.vol.ask,
        "mid_vol": chain.vol.mid,
    }
    return xr.Dataset({name: ("quote", column[rows]) for name, column in variables.items()}, attrs=attrs)
