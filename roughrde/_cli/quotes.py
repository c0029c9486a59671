"""`roughrde quotes`: show how a file is understood, and save its clean table and its smiles."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from .. import plot
from .._market import kinds
from .._market.reading import read_quotes
from .._market.tables import DAYS_A_YEAR
from . import arguments, files, text

_SUFFIXES = files.SUFFIXES | {"--output": (".csv", ".nc")}
_STRIKES = {
    "moneyness": "shares of the spot",
    "forward_moneyness": "shares of the forward",
    "log_moneyness": "log(strike / forward)",
}
_LONGEST_TITLE = 80
_MONEYNESS_DECIMALS = 9  # so that a strike which is the forward but for rounding counts as at the money
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_file(options: argparse.Namespace, say: Callable[[str], None]) -> None:
    source, label = arguments.source_of(options)
    outputs = files.outputs_of(options)
    files.check_outputs(outputs, [source], _SUFFIXES)
    quotes = read_quotes(**arguments.for_reader(options))
    say("\n\n".join([text.assumed(label, quotes), _layout(quotes), _expiries(quotes)]))
    if options.output is not None:
        is_netcdf = Path(options.output).suffix.lower() == ".nc"
        files.write(options.output, bytes(quotes.to_netcdf(engine="scipy")) if is_netcdf else _as_csv(quotes))
    if options.plot is not None:
        known = [quotes.attrs[name] for name in ("underlying", "quote_date") if name in quotes.attrs]
        title = text.printable(", ".join(known) or Path(label).name)
        title = title[:_LONGEST_TITLE].encode("ascii", "replace").decode()  # The default font lacks many characters.
        files.write_picture(options.plot, plot._quoted_smiles(quotes, title))
    if outputs:
        say(f"\nWrote {' and '.join(outputs.values())}.")


def _layout(quotes: xr.Dataset) -> str:
    """The lines that say how the table was understood."""
    attrs, layout = quotes.attrs, json.loads(quotes.attrs["layout"])
    if layout["quoted_as"] == "vol":
        unit = "implied vols, " + ("in percent" if layout["vol_unit"] == "percent" else "as decimals or with a % sign")
    else:
        unit = "prices" + ", in units of the underlying" * (layout["price_unit"] == "underlying")
    strikes = _STRIKES.get(layout["strike_as"], layout["strike_as"].replace("_", " ") + "s")
    unused = {"bid", "ask", "mid", "price", "last", "bid_vol", "ask_vol", "mid_vol", "delta"} - set(layout["quotes"])
    columns = [f"{role}={name!r}" for role, name in layout["columns"].items() if role not in unused]
    facts = {
        "Layout": layout["name"],
        "Columns": ", ".join(columns),
        "Quotes": unit,
        "Strikes": strikes + f", times {layout['strike_scale']:g}" * (layout["strike_scale"] != 1),
        "Exchange": layout["exchange"] + f", on the clock of {layout['zone']}" * (layout["exchange"] != "unknown"),
        "Exercise": layout["exercise"].title(),
        "Underlying": attrs.get("underlying", "not given"),
        "Quote date": attrs.get("quote_date", "not given"),
        "Spot": f"{attrs['spot']:.8g}" if "spot" in attrs else "not given",
    }
    return "\n".join(text.indented(f"{name + ':':<12}{value}" for name, value in facts.items()))


def _expiries(quotes: xr.Dataset) -> str:
    """The table with a row for each expiry."""
    rows = [("expiry", "days", "quotes", "forward", "rate", "discount", "ATM vol", "call - put")]
    dates = dict(json.loads(quotes.attrs.get("expiries", "[]")))
    for maturity in np.unique(quotes["maturity"]).tolist():
        smile = quotes.isel(quote=quotes["maturity"].values == maturity)
        forward, discount = float(smile["forward"][0]), float(smile["discount"][0])
        is_call = smile["kind"].values == "call"
        is_otm = is_call == (kinds.out_of_the_money(smile["strike"].values, forward) > 0)
        of_otm, of_calls, of_puts = (_at_the_money(smile, chosen) for chosen in (is_otm, is_call, ~is_call))
        vol = next(filter(np.isfinite, (of_otm, of_calls, of_puts)), np.nan)
        rows.append(
            (
                dates.get(maturity, "-"),
                f"{DAYS_A_YEAR * maturity:.2f}",
                f"{smile.sizes['quote']:,}",
                f"{forward:#.7g}".removesuffix("."),
                _percent(-np.log(discount) / maturity),
                f"{discount:.5f}",
                _percent(vol),
                _percent(of_calls - of_puts),
            )
        )
    return text.table(rows, "<>>>>>>>")


def _at_the_money(smile: xr.Dataset, rows: np.ndarray) -> float:
    """The mid vol at the forward, between the nearest of these quotes on either side. NaN if there is none."""
    if not rows.any():
        return np.nan
    moneyness = np.log(smile["strike"].values / smile["forward"].values)[rows]
    moneyness = moneyness.round(_MONEYNESS_DECIMALS)
    return float(np.interp(0, moneyness, smile["mid_vol"].values[rows], left=np.nan, right=np.nan))


def _percent(value: float) -> str:
    return f"{round(value, 4) + 0.0:.2%}" if np.isfinite(value) else "-"  # Adding zero turns -0.0 into 0.0.


def _as_csv(quotes: xr.Dataset) -> bytes:
    """The quotes with what is needed to read them back: date, spot, underlying, and that they are European."""
    known = {name: quotes.attrs[name] for name in ("underlying", "quote_date", "spot") if name in quotes.attrs}
    if known.get("underlying", "").startswith(_FORMULA_STARTS):
        known["underlying"] = "'" + known["underlying"]
    table = quotes.to_dataframe().assign(**known, exercise_style="european")
    return table.to_csv(index=False, lineterminator="\n").encode(errors="replace")
