"""The reader's steps, in order."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ... import _results
from ..._arrays import Indices
from .. import kinds
from ..tables import Table, Vocabulary, grids, read_sheets, subtables
from . import contracts, guessing, maturities, overlooked
from .carry import ChainCarry
from .chain import Chain, ChainBuilder
from .quote_time import keep_one_session, merge_update_times
from .request import ReadRequest
from .screening import screen
from .underlyings import keep_one_underlying, named_in_path


def read(source: Any, columns: Any, request: ReadRequest) -> xr.Dataset:
    """The result of `read_quotes`."""
    # Keep the rows of one underlying and one trading day, and find their times to expiry.
    table = _table(source, columns, request)
    maturities.check_expiries_exist(table, request)
    underlying = keep_one_underlying(table, request) or named_in_path(source, table, request)
    merge_update_times(table, request)
    exchange = guessing.exchange_of(table, underlying, request)
    layout = replace(table.vendor, exchange=exchange)
    now = keep_one_session(table, layout, exchange, request)
    maturity, expiries = maturities.maturities(table, now, exchange, underlying, request)
    if not np.any(maturity > 0):
        raise ValueError(
            f"No quote is usable: all {len(table):,} have expired or have no expiry. "
            "Check quote_date, expiry and dayfirst."
        )

    # Decide what the numbers mean, turn them into European prices and vols, and reject the unusable ones.
    carry = ChainCarry(table, maturity, exchange, underlying, request)
    layout = guessing.completed(layout, table, maturity, carry, underlying, request)
    chain = ChainBuilder(table, layout, maturity, carry, underlying, request).build()
    rows, rejected = screen(table, chain, request)
    contracts.check_symbols(table, expiries, chain.strike, chain.sign, request)
    overlooked.report_columns(table, layout, request)

    attrs: dict[str, Any] = {"quotes_read": len(table)}
    attrs |= {f"rejected_{reason}": count for reason, count in rejected.items()}
    attrs |= _results.attributes("read_quotes", request.settings() | {"columns": _recorded_columns(table)})
    if underlying:
        attrs["underlying"] = underlying
    if np.isfinite(carry.spot):
        attrs["spot"] = float(carry.spot)
    if now:
        attrs["quote_date"] = now.text()
    if dates := {float(maturity[row]): str(expiry.date) for row in rows if (expiry := expiries[row])}:
        attrs["expiries"] = json.dumps(list(dates.items()))
    attrs |= {"layout": chain.layout.to_json(), "assumptions": "\n".join(request.assumptions)}
    return _dataset(chain, rows, attrs)


def _table(source: Any, columns: Any, request: ReadRequest) -> Table:
    """The source's cells, with one row for each option and one column for each role."""
    vocabulary = Vocabulary(columns)
    sheets = read_sheets(source, vocabulary)
    vendor = subtables.find_vendor(sheets)
    vocabulary.adopt(vendor)
    if vendor.delta_columns:
        sheets = [grids.one_row_per_delta(sheet, vendor.delta_columns, vocabulary) for sheet in sheets]
    found = subtables.find_subtables(sheets, vocabulary, relative=request.strike_as not in (None, "price"))
    table = Table(found, vendor, vocabulary, request.decimal, request.dayfirst)
    overlooked.report_sheets(sheets, table, request)
    return table


def _dataset(chain: Chain, rows: Indices, attrs: dict[str, Any]) -> xr.Dataset:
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


def _recorded_columns(table: Table) -> dict[str, str]:
    """The heading found for each role. Numbers under a heading such as "Maturity" keep that role."""
    heading = table.vocabulary.heading(table.headings.get("term", ""))
    renamed = {"term": "maturity"} if heading and heading.role == "maturity" else {}
    return {renamed.get(role, role): name for role, name in table.headings.items()}
