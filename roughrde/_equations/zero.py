"""Which states are absorbed at zero, read from how their coefficients behave there.

A state y whose Brownian coefficient is like y**beta near zero, with 0 < beta < 1, reaches zero. It stays there
if its drift vanishes too. The exponents are measured, by evaluating each coefficient at two tiny values of y, so
max(y, 0)**beta, abs(y)**beta, y * y**(beta - 1) and sqrt(y + y**2) are all recognised. A displaced state, as
under (y + d)**beta, is absorbed in the same way at its own level, here -d.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .._arrays import Floats
from .._curve import Curve, Value
from . import calculus
from .flows import coefficients_to_degree
from .functions import ZERO, Abs, Max, symbols_in
from .numeric import evaluator, vanishes
from .parse import Form
from .system import System, names_in

# An exponent is the slope of log |formula| against log y between a pair of values of y. There are two pairs. The
# second is used where a formula overflows, underflows or rounds to 0 at the first.
_TINY_VALUES = np.array([[1e-40], [1e-80], [1e-7], [1e-14]])
# Two more pairs, as shares of the state's start. They lie above any floor that is only there to keep a power defined,
# as in max(y, 1e-12)**beta. If their exponents agree to the share _SAME_POWER, the formula counts as that power.
_SMALL_SHARES = np.array([[1e-3], [1e-4], [1e-5], [1e-6]])
_SAME_POWER = 0.01
_PROBES = 64  # sets of values for the formula's other variables
_NEGATIVE_SHARE = 0.25  # of the probes, in which a parameter of unknown value is given a negative one
_SMALLEST_EXPONENT = 1e-4  # a coefficient with a smaller exponent counts as tending to a constant
# From this exponent on, steps in logarithms follow a state down to zero about as well as the absorbing step does.
_LOGARITHMS_FROM = 0.7


class Boundary(NamedTuple):
    level: float
    exponent: float  # of the state's Brownian coefficient, in the distance from the level


class _Shifted(NamedTuple):
    """A state's coefficients, with its symbol standing for its distance above a level."""

    level: Expr
    drift: Expr
    vols: tuple[Expr, ...]
    others: tuple[Expr, ...]  # of the drivers' terms


def _exponents(formula: Expr, state: str, values: Mapping[str, Any], start: float = 0.0) -> Floats:
    """At each probe, the p with formula ~ state**p. It is infinite where the formula is 0, and NaN if undefined.

    Given the state's `start`, a formula that is one power down to a millionth of it counts as that power all the way.
    """
    levels = np.vstack([_TINY_VALUES, start * _SMALL_SHARES])
    (sizes,) = evaluator((formula,))({**values, state: levels})
    sizes = np.abs(np.broadcast_to(sizes, (len(levels), _PROBES)))
    with np.errstate(all="ignore"):
        slopes = np.log(sizes[::2] / sizes[1::2]) / np.log(levels[::2] / levels[1::2])
        tiniest, tiny, upper, lower = slopes  # between the two pairs of tiny values, and the two of small ones
        is_zero = sizes[len(_TINY_VALUES) - 1] == 0
        exponents = np.where(np.isfinite(tiniest), tiniest, np.where(is_zero, np.inf, tiny))
        is_floored_power = (exponents <= _SMALLEST_EXPONENT) & (np.abs(upper - lower) < _SAME_POWER * lower)
        return np.where(is_floored_power, lower, exponents)


@functools.lru_cache(maxsize=1024)
def _scattered(names: tuple[str, ...]) -> dict[str, Floats]:
    """Fixed points between 0.05 and 2, on which a formula is tried."""
    return dict(zip(names, np.random.default_rng(0).uniform(0.05, 2, (len(names), _PROBES)), strict=True))


def falls_to_zero(state: str, relative: Form, brownian: tuple[str, ...], params: tuple[str, ...]) -> bool:
    """Whether a state that is a factor of all its terms can still reach zero, as under dS = S * S**(beta - 1) * dW.

    `relative` has its coefficients divided by the state. The answer is yes if it is so for any values of the
    parameters, since the variable in which a state is solved must not change while they are bumped or calibrated.
    """
    vols = [vol for noise, vol in relative.items() if noise in brownian and state in names_in(vol)]
    if not vols or not relative.keys() <= {"t", *brownian}:
        return False
    signs = np.random.default_rng(1)
    values = {
        name: points * np.where(signs.random(_PROBES) < _NEGATIVE_SHARE, -1, 1) if name in params else points
        for name, points in _scattered(tuple(sorted(names_in(*relative.values())))).items()
    }
    steep = np.any([1 + _exponents(vol, state, values) < _LOGARITHMS_FROM for vol in vols], axis=0)
    drift_vanishes = 1 + _exponents(relative.get("t", ZERO), state, values) > _SMALLEST_EXPONENT
    return bool(np.any(steep & drift_vanishes))


def absorbed_states(system: System, params: Mapping[str, Value], starts: Mapping[str, float]) -> dict[str, Boundary]:
    """The states that are absorbed at these parameters, each with the highest such boundary below its start."""
    found = {}
    for state in _candidates(system):
        boundaries = []
        for shifted in _possible_boundaries(system, state):
            if any(isinstance(params[name], Curve) for name in names_in(shifted.level)):
                continue
            level = float(evaluator((shifted.level,))(params)[0])
            if -np.inf < level <= starts[state]:
                exponent = _absorbing_exponent(system, state, shifted, params, starts[state] - level)
                boundaries += [] if exponent is None else [Boundary(level, exponent)]
        if boundaries:
            found[state] = max(boundaries, key=lambda boundary: boundary.level)
    return found


@functools.lru_cache(maxsize=256)
def _possible_boundaries(system: System, state: str) -> tuple[_Shifted, ...]:
    """Zero, and each level at which a line in the state vanishes under a power, a floor or an absolute value."""
    form, y = system.fields[state], sympy.Symbol(state)
    drift = calculus.ito_drift(system, state)
    vols = tuple(form[w] for w in system.source.brownian if w in form)
    others = tuple(form[x] for x in system.source.drivers if x in form)
    arguments = {node.base for vol in vols for node in vol.atoms(sympy.Pow) if not node.exp.is_Integer}
    arguments |= {part for vol in vols for node in vol.atoms(Abs, Max) for part in node.args}
    found = [_Shifted(ZERO, drift, vols, others)]
    for argument in sorted(arguments, key=str):
        line = coefficients_to_degree(argument, y, 1)
        if line is None or ZERO in line or not symbols_in(argument) <= system.param_symbols | {y}:
            continue
        level = -line[0] / line[1]
        # The line is replaced whole, so that it vanishes exactly.
        shift = {argument: line[1] * y, y: y + level}
        moved = (tuple(each.xreplace(shift) for each in kind) for kind in (vols, others))
        found.append(_Shifted(level, drift.xreplace(shift), *moved))
    return tuple(found)


@functools.lru_cache(maxsize=256)
def _candidates(system: System) -> tuple[str, ...]:
    """The states outside logarithms whose own value stands in one of their Brownian coefficients."""
    return tuple(
        state
        for state, form in system.fields.items()
        if state not in system.relative and state in names_in(*(form[w] for w in system.source.brownian if w in form))
    )


def _absorbing_exponent(
    system: System, state: str, shifted: _Shifted, params: Mapping[str, Value], start: float
) -> float | None:
    """The exponent of the state's Brownian coefficient at the level, if the level absorbs it."""
    level, drift, vols, others = shifted
    names = tuple(sorted(names_in(drift, *vols, *others)))
    values = _scattered(names) | _parameter_probes({name: params[name] for name in names if name in params})
    exponents = np.min([_exponents(vol, state, values, start) for vol in vols], axis=0)
    exponents = exponents[np.isfinite(exponents)]
    if not len(exponents):
        return None
    exponent = float(exponents.min())
    if exponent <= _SMALLEST_EXPONENT and (level != ZERO or state not in system.proportional):
        return None  # the noise does not die out at zero, so the state crosses it, as in Bachelier's model
    if exponent > 1 - _SMALLEST_EXPONENT and (
        others or not any(_is_singular(vol, sympy.Symbol(state)) for vol in vols)
    ):
        return None  # zero is out of reach, and nothing in the formula breaks down beyond it
    # Feller's test: a drift changes the boundary's kind unless it vanishes at least as fast as vol**2 / state.
    least = max(min(2 * exponent - 1, 1) - _SMALLEST_EXPONENT, _SMALLEST_EXPONENT)
    for term in (drift, *others):
        if np.any(_exponents(term, state, values, start) < least) and not vanishes(sympy.Add.make_args(term), params):
            return None
    return exponent


def _parameter_probes(params: Mapping[str, Value]) -> dict[str, Any]:
    """Curves are tried at their own times, spread over the probes."""
    times = np.unique([time for value in params.values() if isinstance(value, Curve) for time in value.times])
    chosen = times[np.arange(_PROBES) * len(times) // _PROBES] if len(times) else times
    return {name: value(chosen) if isinstance(value, Curve) else value for name, value in params.items()}


@functools.lru_cache(maxsize=2**12)
def _is_singular(node: Expr, y: Expr) -> bool:
    """Whether y stands under a floor, an absolute value, or a power that need not be whole."""
    if y not in symbols_in(node):
        return False
    kinked = isinstance(node, Abs | Max) or bool(node.is_Pow and not node.exp.is_Integer)
    return kinked or any(_is_singular(part, y) for part in node.args)
