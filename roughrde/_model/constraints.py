"""A model's `constraints`, checked at its parameters' values.

Each has been parsed into a margin, which is positive where it holds: "a < b" becomes b - a.
"""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from sympy import Expr

from .. import _checks
from .._arrays import Floats
from .._curve import Curve, Value
from .._equations import Constraint, System, evaluator, names_in


class _Compiled(NamedTuple):
    constraint: Constraint
    names: frozenset[str]  # of the parameters that it reads
    lowest_margin: Callable[[Mapping[str, Value]], float]  # over all times, at the given parameters


def check_constraints(system: System, params: Mapping[str, Value], changed: Collection[str]) -> None:
    """Raise ValueError if a constraint fails. One that reads only parameters outside `changed` is known to hold."""
    for constraint, names, lowest_margin in _compile(system):
        if names and names.isdisjoint(changed):
            continue
        margin = lowest_margin(params)
        if not (margin > 0 if constraint.strict else margin >= 0):
            values = ", ".join(f"{name}={_shown(params[name])}" for name in sorted(names))
            raise ValueError(
                f"The parameters must satisfy {constraint.text.strip()}, got {values}. Pass values that do."
            )


def _shown(value: Value) -> str:
    if isinstance(value, Curve):
        return f"a Curve with values from {min(value.values)} to {max(value.values)}"
    return _checks.show(value)


@functools.lru_cache(maxsize=256)
def _compile(system: System) -> tuple[_Compiled, ...]:
    return tuple(
        _Compiled(each, frozenset(names_in(each.margin)), _margin_function(each.margin)) for each in system.constraints
    )


def _margin_function(margin: Expr) -> Callable[[Mapping[str, Value]], float]:
    """Most constraints bound one parameter, and plain floats check those several times faster than NumPy."""
    intercept, rest = margin.as_coeff_Add()
    slope, symbol = rest.as_coeff_Mul()
    if symbol.is_Symbol:
        return functools.partial(_lowest_linear_margin, float(intercept), float(slope), symbol.name)
    return functools.partial(_lowest_margin, margin)


def _lowest_linear_margin(intercept: float, slope: float, name: str, params: Mapping[str, Value]) -> float:
    value = params[name]
    if isinstance(value, Curve):
        value = min(value.values) if slope > 0 else max(value.values)
    return intercept + slope * value


def _lowest_margin(margin: Expr, params: Mapping[str, Value]) -> float:
    function = evaluator((margin,))
    curves = {name: value for name in function.names if isinstance(value := params[name], Curve)}
    if not curves:
        return float(function(params)[0])
    return float(function({**params, **_on_common_segments(curves)})[0].min())


def _on_common_segments(curves: Mapping[str, Curve]) -> dict[str, Floats]:
    """The values of each curve on the segments of time where all of them are constant."""
    if len({curve.times for curve in curves.values()}) == 1:
        return {name: np.array(curve.values) for name, curve in curves.items()}
    times = sorted({time for curve in curves.values() for time in curve.times})
    return {name: curve(times) for name, curve in curves.items()}
