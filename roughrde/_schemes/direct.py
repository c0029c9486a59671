"""The direct scheme: the lead-lag path along the axes. In each cell W moves first, then the drivers.

1. Flow along the Itô drift for half the cell.
2. Add an Itô-Euler step in W, with coefficients from before step 1.
3. Flow along the drivers' fields alone.
4. Flow along the Itô drift for the other half.

Merging 3 and 4 would average the drift along interpolated X, which loses variance of order dt**(2H). An
unsplit drift, or coefficients taken after step 1, would damp a mean-reverting state's variance.
"""

import functools
from collections.abc import Mapping

import sympy
from sympy import Expr

from .._equations import calculus
from .._equations.flows import CLOCK
from .._equations.functions import ZERO
from .._equations.system import System
from .equation import HIDDEN_VARIANCE, QUADRATIC_VARIATION, Equation, Request
from .sections import DT, LEFT, RIGHT, Program, scalar


@functools.lru_cache(maxsize=256)
def compile_direct(system: System, request: Request, cell_means: tuple[str, ...], closed_forms: bool) -> Program:
    """`cell_means` names the drivers whose value at a cell's right end is their mean over it."""
    equation = Equation(system, request, closed_forms)
    builder, drivers = equation.builder, system.source.drivers
    noises = (*drivers, *system.source.brownian)
    left = {"t": LEFT} | {noise: builder.read(noise, "value", int(noise in cell_means)) for noise in noises}
    right = {"t": RIGHT} | {noise: builder.read(noise, "value", 1) for noise in noises}

    def half_drift(others: Mapping[str, Expr]) -> dict[str, Expr]:
        substitution = equation.at(others)
        return {y: calculus.ito_drift(system, y).xreplace(substitution) * DT / 2 for y in equation.states}

    moves = _brownian_moves(equation, equation.at(left, builder.states))
    equation.flow(half_drift(left))
    for name, move in moves.items():
        symbol = equation.coordinates[name]
        equation.values[symbol] = builder.bind(equation.values[symbol] + move)
    changes = {x: builder.bind(builder.change(x, "value")) for x in drivers if x not in cell_means}
    moving = equation.at(right | {"t": LEFT + DT / 2} | {x: left[x] + CLOCK * dx for x, dx in changes.items()})
    equation.flow({y: _driver_field(system, y, changes, moving) for y in equation.states})
    equation.flow(half_drift(right))
    equation.guard(equation.at(left, builder.states))
    return equation.program()


def _driver_field(system: System, state: str, changes: Mapping[str, Expr], at: Mapping[Expr, Expr]) -> Expr:
    form = calculus.coordinate_form(system, state)
    return sympy.Add(*(form[x].xreplace(at) * change for x, change in changes.items() if x in form))


def _brownian_moves(equation: Equation, at: Mapping[Expr, Expr]) -> dict[str, Expr]:
    """Step 2. In logarithms it includes -variance dt / 2, which makes the state an exact martingale."""
    system, request, builder = equation.system, equation.request, equation.builder
    moves = {}
    for state in equation.states:
        form = calculus.coordinate_form(system, state)
        vols = {w: builder.bind(form[w].xreplace(at)) for w in system.source.brownian if w in form}
        moves[state] = sympy.Add(*(vol * builder.read(w, "increment") for w, vol in vols.items()))
        if state in system.relative:
            moves[state] -= sympy.Add(*(vol**2 * DT / 2 for vol in vols.values()))
        if state == request.underlying and HIDDEN_VARIANCE in equation.tallies:
            hidden = {w: vol for w, vol in vols.items() if w in request.hidden}
            terms = (hidden[a] * hidden[b] * scalar(a, b, "hidden") * DT for a in hidden for b in hidden)
            moves[HIDDEN_VARIANCE] = sympy.Add(ZERO, *terms)
    if QUADRATIC_VARIATION in equation.tallies:
        moves[QUADRATIC_VARIATION] = calculus.log_variance(system, str(request.underlying)).xreplace(at) * DT
    return moves
