"""The quotes that ``roughrde calibrate`` fits: read, selected and described."""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _vix, data
from .._market import select_quotes
from .._market.reading import read_quotes
from . import arguments, text

# The reader's flags that hold for both files. The others describe FILE, or the VIX's file if that is alone.
_SHARED_FLAGS = ("quote_date", "rate", "dayfirst", "decimal")


class QuoteSources(NamedTuple):
    """The files of the index's and the VIX's options. Each is a path and its name in messages, or None."""

    equity_index: tuple[str, str] | None
    vix: tuple[str, str] | None

    @property
    def paths(self) -> list[str]:
        return [source[0] for source in self if source]


def sources_of(options: argparse.Namespace) -> QuoteSources:
    """The files that the flags name. A combination that makes no sense is a UsageError."""
    index = arguments.source_of(options) if options.sample or options.file is not None else None
    if options.vix is None:
        if index is None:
            raise arguments.UsageError("one of the arguments FILE --sample is required. See roughrde calibrate --help.")
        count_was_changed = options.vix_per_maturity != arguments.DEFAULT_VIX_PER_MATURITY
        if options.vix_maturities or options.vix_column or options.vix_weights or count_was_changed:
            raise arguments.UsageError("the flags that start with --vix- need VIX quotes. Add --vix FILE.")
        return QuoteSources(index, None)
    if not options.vix:
        if not options.sample:
            raise arguments.UsageError("--vix needs a FILE, as in roughrde calibrate spx.csv --vix vix.csv.")
        return QuoteSources(index, (str(data.sample_vix_chain()), "the synthetic VIX sample"))
    if options.vix == options.file == "-":
        raise arguments.UsageError("only one of FILE and --vix can be standard input. Save the other as a file.")
    return QuoteSources(index, (options.vix, "standard input" if options.vix == "-" else options.vix))


def read(
    sources: QuoteSources, options: argparse.Namespace, say: Callable[[str], None]
) -> tuple[xr.Dataset | None, xr.Dataset | None]:
    """The selected quotes of the index and of the VIX."""
    index = vix = None
    if sources.equity_index:
        chain = read_quotes(**arguments.for_reader(options))
        index = _select(chain, options.maturities, arguments.DEFAULT_MATURITIES, options.per_maturity, options.delta)
        say(text.reading(sources.equity_index[1], chain, index))
    if sources.vix:
        chain = _read_vix(*sources.vix, options, alone=sources.equity_index is None)
        usual, count = arguments.DEFAULT_VIX_MATURITIES, options.vix_per_maturity
        wanted = options.vix_maturities or (None if sources.equity_index else options.maturities)
        vix = _select(chain, wanted, usual, count, options.delta)
        say(text.reading(sources.vix[1], chain, vix))
    return index, vix


def _read_vix(path: str, label: str, options: argparse.Namespace, alone: bool) -> xr.Dataset:
    """Read VIX options as such, so that their forwards are never taken from the index's level."""
    given: dict[str, Any] = {
        name: getattr(options, name) for name in (arguments.READER_FLAGS if alone else _SHARED_FLAGS)
    }
    given["underlying"] = given.get("underlying") or _vix.NAME
    columns = dict([*options.column, *options.vix_column] if alone else options.vix_column)
    try:
        return read_quotes(sys.stdin.buffer if path == "-" else path, columns=columns, **given)
    except ValueError as error:
        hint = " For this file, --column is --vix-column." * ("columns=" in str(error) and not alone)
        raise ValueError(f"In {label}, given as --vix: {error}{hint}") from None


def _select(chain: xr.Dataset, wanted: Any, usual: str, count: int | None, delta: Any) -> xr.Dataset:
    """Select the `wanted` maturities. By default, a chain with more than the `usual` ones is cut to those."""
    if wanted is None:
        tenors = arguments.maturities(usual)
        wanted = tenors if len(np.unique(chain["maturity"])) > len(tenors) else "all"
    return select_quotes(chain, maturities=None if wanted == "all" else wanted, delta=delta, per_maturity=count)
