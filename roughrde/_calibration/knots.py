"""The curves that a fit makes of numbers: where their knots lie, and where the forward variance starts."""

from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._curve import Curve, cell_means
from .._market import forward_variance
from .._model import BY_MATURITY, Model
from .._vix import POINTS
from .quotes import Quotes

_KNOT_RATIO = 1.3  # closer maturities cannot tell a vol-of-vol's segments apart
_VIX_KNOT_RATIO = 2.2  # with VIX options, whose windows average over a month and make every segment cost more time
_SHORTEST_SEGMENT = 0.25  # of the window: a knot for the VIX that is nearer to another one is left out


def horizons(quotes: Quotes) -> Floats:
    """The times up to which the prices depend on the model: the maturities, and the ends of the VIX's windows."""
    equity, vix = quotes
    return np.union1d(equity.contracts.maturity if equity else [], vix.maturities + vix.window if vix else [])


def starting_forward_variance(quotes: Quotes) -> Curve:
    """The forward variance curve from which a fit starts.

    It has a knot at each maturity, and at the end of each VIX window, so that every future can be moved.
    """
    equity, vix = quotes
    if vix is None:
        assert equity is not None
        return forward_variance(equity.quotes)
    ends = vix.maturities + vix.window
    if equity is None:
        return Curve(ends, (vix.futures / POINTS) ** 2)
    curve = forward_variance(equity.quotes)
    apart = np.abs(ends[:, None] - curve.times).min(axis=1) > _SHORTEST_SEGMENT * vix.window
    knots = np.union1d(curve.times, ends[apart])
    return Curve(knots, cell_means(curve, np.append(0.0, knots)))


def with_term_structures(model: Model, free: Any, quotes: Quotes) -> Model:
    """Each number that is named as ``eta[:]`` becomes a flat curve, with knots at maturities that are well apart."""
    knots: list[float] = []
    ratio = _KNOT_RATIO if quotes.vix is None else _VIX_KNOT_RATIO
    for maturity in horizons(quotes)[::-1].tolist():
        if not knots or maturity * ratio <= knots[0]:
            knots.insert(0, maturity)
    names = [name.removesuffix(BY_MATURITY) for name in _checks.one_or_many(free) if name.endswith(BY_MATURITY)]
    numbers = {name: value for name in names if not isinstance(value := model.params[name], Curve)}
    try:
        return model.with_params(**{name: Curve(knots, [value] * len(knots)) for name, value in numbers.items()})
    except TypeError as error:
        raise TypeError(
            f"free may have {BY_MATURITY} only after parameters that can change with time, got "
            f"{[name + BY_MATURITY for name in numbers]}. Leave it off the one that cannot: {error}"
        ) from None
