"""Itô and Stratonovich drifts, Itô's formula, and Lie brackets.

With F the whole vector field that multiplies one dW,

    Itô drift = Stratonovich drift + sum over the Brownian motions of (F . grad) F / 2.

Drivers' values add no correction, because the lift integrates them against W in Itô's sense.
"""

import functools
import itertools

import sympy
from sympy import Expr

from .definitions import check_derived_size
from .derivatives import derivative, merge_powers
from .functions import ONE, ZERO, name_of, symbols_in, times
from .parse import Form
from .system import TIME, System


def _slope(system: System, expression: Expr, symbol: Expr) -> Expr:
    return derivative(expression, symbol, system.param_symbols)


def along(system: System, noise: str, expression: Expr) -> Expr:
    """The derivative along the field of `noise`, under which that noise's own value moves at unit speed."""
    terms = []
    # Sorted, because SymPy adds numeric coefficients in the order given, and a set's order varies between processes.
    for symbol in sorted(symbols_in(expression), key=name_of):
        speed = ONE if symbol.name == noise else system.fields.get(symbol.name, {}).get(noise, ZERO)
        if speed != ZERO:
            terms.append(speed * _slope(system, expression, symbol))
    return sympy.Add(*terms)


def coordinate_form(system: System, state: str) -> Form:
    """A state's coefficients as the solver uses them: divided by the state, if that moves in logarithms."""
    return system.relative.get(state, system.fields[state])


@functools.lru_cache(maxsize=256)
def _corrections(system: System) -> dict[str, Expr]:
    """By state. Their size is limited, because a derivative can be many times as long as its formula."""
    return check_derived_size((state, _correction(system, state)) for state in system.fields)


def _correction(system: System, state: str) -> Expr:
    """(F . grad) F / 2. For a state y with the coefficient c y, it is divided by y: (F . grad c + c**2) / 2."""
    form, terms = coordinate_form(system, state), []
    for noise in system.source.brownian:
        if noise in form:
            terms.append(along(system, noise, form[noise]) / 2)
            if state in system.relative:
                terms.append(form[noise] ** 2 / 2)
    return sympy.Add(*terms)


def ito_drift(system: System, state: str) -> Expr:
    """The Itô drift, divided by the state if that moves in logarithms."""
    written = coordinate_form(system, state).get("t", ZERO)
    return written if system.source.calculus == "ito" else merge_powers(written + _corrections(system)[state])


def stratonovich_drift(system: System, state: str) -> Expr:
    """The drift of the rough equation itself, divided by the state if that moves in logarithms."""
    written = coordinate_form(system, state).get("t", ZERO)
    return merge_powers(written - _corrections(system)[state]) if system.source.calculus == "ito" else written


@functools.lru_cache(maxsize=256)
def non_martingale_parts(system: System, name: str) -> tuple[tuple[Expr, ...], ...]:
    """Sums that all vanish if the variable is a local martingale, each as its terms.

    They are the variable's coefficient for each driver, and then its drift by Itô's formula.
    """
    value = system.expression(name)
    parts = [(along(system, driver, value),) for driver in system.source.drivers]
    return (*parts, tuple(_ito_formula_drift(system, value)))


def _ito_formula_drift(system: System, value: Expr) -> list[Expr]:
    """The terms of f_t + sum of drift_x f_x + sum of vol_x vol_y f_xy / 2, for a formula f in the variables.

    They are kept apart, so that a sum which is only rounding can be measured against their sizes.
    """
    drift = [_slope(system, value, TIME)]
    for state in system.fields:
        symbol = sympy.Symbol(state)
        slope = _slope(system, value, symbol) * (symbol if state in system.relative else ONE)
        if slope != ZERO:
            terms = [*sympy.Add.make_args(coordinate_form(system, state).get("t", ZERO))]
            if system.source.calculus != "ito":
                terms += sympy.Add.make_args(_corrections(system)[state])
            drift += [slope * term for term in terms]
    for noise in system.source.brownian:
        vols = {sympy.Symbol(state): form[noise] for state, form in system.fields.items() if noise in form}
        vols[sympy.Symbol(noise)] = ONE
        for x, y in itertools.product(filter(value.has, vols), repeat=2):
            drift.append(times(vols[x] * vols[y] / 2, _slope(system, _slope(system, value, x), y)))
    return drift


@functools.lru_cache(maxsize=4096)
def bracket(system: System, first: str, second: str) -> dict[str, tuple[Expr, Expr]]:
    """The terms (F . grad) G and -(G . grad) F of two drivers' Lie bracket, for each state where they do not cancel."""
    terms = {
        state: (along(system, first, form.get(second, ZERO)), -along(system, second, form.get(first, ZERO)))
        for state, form in system.fields.items()
        if first in form or second in form
    }
    return {state: pair for state, pair in terms.items() if sympy.Add(*pair) != ZERO}


def log_variance(system: System, name: str) -> Expr:
    """The instantaneous variance of a variable's logarithm: the sum of (F . grad value / value)**2."""
    value, brownian = system.expression(name), system.source.brownian
    if name in system.relative:
        return sympy.Add(*(system.relative[name].get(noise, ZERO) ** 2 for noise in brownian))
    return sympy.Add(*((along(system, noise, value) / value) ** 2 for noise in brownian))
