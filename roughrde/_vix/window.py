"""The VIX's conventions, and rules for integrating over its window."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Floats
from .._curve import Curve
from .._model import Description
from .._structure import gauss_legendre

NAME = "VIX"
UNDERLYING = "S"  # whose variance it measures
USUAL_WINDOW = 30 / 365
POINTS = 100.0  # for a volatility of 1
_SHORTEST_WINDOW, _LONGEST_WINDOW = 1e-6, 10.0  # years. A longer one was most likely meant in days.
_ROUNDING = 1e-9  # of an interval's length, or of a number of panels
_MOST_JUMPS = 64  # at which a rule is cut. A curve with more in one window is close to a smooth one.


def is_index(model: Description, name: Any) -> bool:
    """Whether the name asks for the VIX. A model's own variable of that name comes first."""
    return isinstance(name, str) and name == NAME and NAME not in model.system.variables


def check_price(model: Description) -> None:
    """Raise ValueError unless the model has the price whose variance the VIX measures."""
    if UNDERLYING not in (*model.system.fields, *model.system.definitions):
        raise ValueError(
            f"The VIX measures the variance of a price named {UNDERLYING}, got the states {list(model.initial)}. "
            f"Rename the price, or add a line such as `{UNDERLYING} = ...` that defines it."
        )


def read_window(window: Any, wanted: bool, how: str) -> float | None:
    """The checked window, or None unless the VIX is `wanted`. `how` is the argument that would ask for it."""
    fix = "Pass it in years, as in window=30 / 365."
    window = _checks.real("window", window, at_least=_SHORTEST_WINDOW, at_most=_LONGEST_WINDOW, fix=fix)
    if not wanted and window != USUAL_WINDOW:
        raise ValueError(
            f"window would be ignored, since only the VIX has one, got window={window:g}. Leave it out, or pass {how} "
            f"for a model that has no variable named {NAME}."
        )
    return window if wanted else None


def jumps_between(model: Description, start: float, end: float) -> Floats:
    """The times at which one of the model's curves changes, strictly inside the interval.

    Of more than `_MOST_JUMPS` such times, every n-th is taken.
    """
    curves = [value.times[:-1] for value in model.params.values() if isinstance(value, Curve)]
    times, margin = np.unique(np.concatenate([np.zeros(0), *curves])), _ROUNDING * (end - start)
    inside = times[(start + margin < times) & (times < end - margin)]
    return inside[:: math.ceil(len(inside) / _MOST_JUMPS) or 1]


def graded_rule(length: float, smallest: float, ratio: float, cuts: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, length): Gauss rules of `count` nodes on panels that shrink geometrically towards 0.

    That suits a power of the distance from 0, and an exponential of any speed. The panels are also cut at `cuts`.
    """
    n_panels = max(math.ceil(math.log(length / smallest, ratio) - _ROUNDING), 0)
    edges = np.unique(np.concatenate([[0.0], length * ratio ** -np.arange(n_panels + 1.0), cuts]))
    (nodes, weights), widths = gauss_legendre(count), np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()
