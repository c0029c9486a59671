"""The quotes of both markets, checked against what they are said to be, and against each other."""

import datetime as dt
import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _checks, _vix
from .._arrays import Floats
from .._market import VOLATILITY_INDICES
from .._model import Description
from .targets import Targets, read_targets
from .vix import VixTargets

# The objective is the sum of the squares of three root mean square errors: that of the price's vols, and those of the
# VIX's vols and futures times these. All three are in points.
VIX_WEIGHTS = 0.09, 0.75
_LOWEST_FUTURE, _HIGHEST_FUTURE = 2.0, 250.0  # in points: forwards outside this range are not the VIX's
_SAME_FORWARD = 1e-9  # the relative difference that rounding may leave between two forwards
_DATING_EXPIRIES = 4  # the first so many must agree on a quote date that is not stated


class Quotes(NamedTuple):
    """The quotes of the two markets. At least one of them is given."""

    equity: Targets | None  # the options on the price itself
    vix: VixTargets | None


def read_markets(
    model: Description, quotes: Any, vix: Any, objective: Any, weights: Any, vix_weights: Any, window: Any
) -> Quotes:
    """The quotes and their weights, from the arguments of `calibrate`, which it checks."""
    window = _vix.read_window(window, vix is not None, "vix=")
    scales = _checked_vix_weights(vix_weights, has_quotes=quotes is not None, has_vix=window is not None)
    equity = None if quotes is None and window is not None else read_targets(quotes, objective, weights)
    if equity is not None and (name := quotes.attrs.get("underlying")) in VOLATILITY_INDICES:
        _checks.warn(
            f"These are options on the {name}, but they are fitted as if it were the model's price S. To fit them as "
            "options on the model's volatility, pass them as vix=, with the index's own options or None as quotes."
        )
    if window is None:
        return Quotes(equity, None)
    _check_model_and_objective(model, objective)
    own_weights = weights if equity is None or isinstance(weights, str) else None
    options = read_targets(vix, objective, own_weights, "vix")
    _check_futures(vix)
    if equity is not None:
        _check_dates(quotes, vix)
    # These factors turn each sum of squares into a mean square, times the number of the first market's quotes.
    count, n_futures = len((equity or options).market), len(np.unique(options.contracts.maturity))
    vol_scale, future_scale = scales * np.sqrt([count / len(options.market), count / n_futures])
    return Quotes(equity, VixTargets(options, window, vol_scale, future_scale / _vix.POINTS))


def _checked_vix_weights(vix_weights: Any, has_quotes: bool, has_vix: bool) -> Floats:
    scales = _checks.reals("vix_weights", vix_weights, at_least=0)
    if scales.shape != (2,) or not (has_quotes or scales.any()):
        raise ValueError(
            f"vix_weights must be two numbers, for the VIX's vols and for its futures, got "
            f"{_checks.show(vix_weights)}. Pass a pair such as {VIX_WEIGHTS}, not both 0 if the VIX is fitted alone."
        )
    if not has_vix and tuple(scales) != VIX_WEIGHTS:
        raise ValueError("vix_weights would be ignored, given no VIX quotes. Pass vix= too, or leave vix_weights out.")
    return scales


def _check_model_and_objective(model: Description, objective: Any) -> None:
    if _vix.NAME in model.system.variables:
        raise ValueError(
            f"vix is fitted with the VIX that the variance of S implies, got a model with a variable of its own named "
            f"{_vix.NAME}. Rename that variable."
        )
    if _checks.choice("objective", objective, ("implied_vol", "price")) == "price":
        raise ValueError(
            "objective must be 'implied_vol' with VIX quotes, got 'price', in which the two markets and the futures "
            "cannot be compared. Leave objective out."
        )


def _check_futures(vix: xr.Dataset) -> None:
    maturity, forward, name = vix["maturity"].values, vix["forward"].values, vix.attrs.get("underlying")
    if forward.min() < _LOWEST_FUTURE or forward.max() > _HIGHEST_FUTURE:
        raise ValueError(
            f"vix must hold options on the VIX, in points, got forwards from {forward.min():.4g} to {forward.max():.4g}"
            f"{f' on {name}' if name else ''}. Check the order of the two sets of quotes, and the units."
        )
    if name and name not in VOLATILITY_INDICES:
        _checks.warn(f"vix holds options on {name}, which is not known as a volatility index. It is fitted as the VIX.")
    for time in np.unique(maturity):
        if np.ptp(own := forward[maturity == time]) > _SAME_FORWARD * own[0]:
            raise ValueError(
                f"vix must have one future for each maturity, got forwards from {own.min():g} to {own.max():g} at "
                f"maturity {time:g}. Pass it through read_quotes."
            )
    # The VIX cannot be held, so a forward of level / discount, with or without a dividend yield, is not its future.
    from_level = np.allclose(forward * vix["discount"].values, vix.attrs.get("spot", math.nan), rtol=_SAME_FORWARD)
    from_level |= json.loads(vix.attrs.get("settings", "{}")).get("dividend") is not None
    if from_level and name not in VOLATILITY_INDICES:
        raise ValueError(
            "vix must have the futures as its forwards, got forwards that were grown from the index's level. Read it "
            "with underlying='VIX', from a table that has the futures, or calls and puts at the same strikes."
        )


def _check_dates(quotes: xr.Dataset, vix: xr.Dataset) -> None:
    first, second = _quote_date(quotes), _quote_date(vix)
    if first and second and first != second:
        raise ValueError(
            f"vix must be quoted on the same date as the other options, got {second} against {first}. Pass quotes of "
            "one day, or if a file's date was misread, read it with quote_date."
        )


def _quote_date(quotes: xr.Dataset) -> str | None:
    """As stated, or else as the first expiries and their maturities in calendar time agree on it."""
    if "quote_date" in quotes.attrs:
        return str(quotes.attrs["quote_date"])[:10]
    expiries = sorted(json.loads(quotes.attrs.get("expiries", "[]")))[:_DATING_EXPIRIES]
    dates = {dt.date.fromisoformat(date) - dt.timedelta(round(365 * maturity)) for maturity, date in expiries}
    return str(dates.pop()) if len(dates) == 1 and len(expiries) > 1 else None
