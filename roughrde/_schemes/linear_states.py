"""Exact steps for the states whose drift is linear in themselves.

For dY = (A Y + b) dt + c dW, variation of constants gives, over a cell of length h,

    Y(h) = exp(A h) Y(0) + integral of exp(A (h - s)) (b ds + c dW(s)).

Splitting the drift around the noise would weigh all of the noise by exp(A h / 2), which loses a third of the variance
where the rate times h is 1.5. Here the stochastic integral is drawn jointly with the increment of W, so both its
variance and its covariance with whatever else W drives are right. The coefficient c is held at the left end, and
b takes one value in each half of the cell. Both may depend on any state.

A is a matrix, for the states whose rates are made of parameters and time. A state whose rate depends on other
states or on drivers is stepped by itself, at the rate of the cell's left end. For a state that moves in logarithms,
Y is the logarithm of its growth.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from .._equations import (
    ONE,
    TIME,
    ZERO,
    Exp,
    Exprel,
    Log,
    Max,
    System,
    calculus,
    coefficients_to_degree,
    names_in,
    symbols_in,
)
from .equation import Equation
from .sections import DT, Weight, scalar

_MOST_COUPLED = 64  # states. A full matrix costs the square of this in instructions.


@dataclass(frozen=True, eq=False)
class LinearStates:
    """The system dY = (A Y + b) dt + ..., and the states whose rate is random, which are stepped one by one."""

    rates: dict[tuple[str, str], Expr]  # the entries of A that are not zero, by row and column
    sources: dict[str, tuple[str, ...]]  # by state of that system: the states from which exp(A h) can reach it
    random_rates: dict[str, Expr]  # by state that is stepped by itself
    forcing: dict[str, Expr]  # b, for both kinds


@functools.lru_cache(maxsize=256)
def linear_states(system: System, states: tuple[str, ...], absorbed: tuple[str, ...]) -> LinearStates:
    """Among `states`: the linear ones that have noise, and those that are linear in these."""
    fixed = system.param_symbols | {TIME}
    # Each candidate's drift is own_forcing + own_rate * state.
    own_forcing, own_rates = {}, {}
    for state in states:
        if state not in absorbed and _drivers_only_add(system, state) and (line := _line(system, state)) is not None:
            own_forcing[state], own_rates[state] = line
    noisy = [state for state in own_rates if system.fields[state].keys() - {"t"}]
    constant = [state for state, rate in own_rates.items() if symbols_in(rate) <= fixed]
    random_rates = {state: own_rates[state] for state in noisy if state not in constant}

    # The system starts from the noisy states, and takes in every state whose drift is linear in its members.
    members = [state for state in constant if state in noisy]
    plain = [state for state in members if state not in system.relative]  # those that a formula can be linear in
    candidates = [state for state in constant if state not in system.relative]
    while followers := [y for y in candidates if y not in plain and _follows(own_forcing[y], plain, fixed)]:
        members, plain = members + followers, plain + followers

    rates: dict[tuple[str, str], Expr] = {}
    forcing = {state: own_forcing[state] for state in random_rates}
    for state in members:
        forcing[state], slopes = _linear_part(own_forcing[state], plain, fixed)
        row = slopes | {state: own_rates[state]}
        rates |= {(state, column): rate for column, rate in row.items() if rate != ZERO}
    coupled = {state for pair in rates if pair[0] != pair[1] for state in pair}
    if len(coupled) > _MOST_COUPLED:
        rates = {}
    members = [state for state in members if any(state in pair for pair in rates)]
    return LinearStates(rates, {y: _sources(y, members, rates) for y in members}, random_rates, forcing)


def _line(system: System, state: str) -> list[Expr] | None:
    """The forcing and the rate, if the drift of the state, or of its logarithm, is linear in that same variable."""
    symbol, drift = sympy.Symbol(state), calculus.ito_drift(system, state)
    if state not in system.relative:
        return coefficients_to_degree(drift, symbol, 1)
    if not drift.has(Log):
        return None
    growth = sympy.Dummy()
    # The formula's logarithm may be of a multiple of the state, as in log(V / theta).
    logarithms = {
        node: Log(node.args[0].xreplace({symbol: scalar(state, "initial")})) + power * growth
        for node in drift.atoms(Log)
        for power in (1, -1)
        if symbol not in symbols_in(node.args[0] / symbol**power)
    }
    vols = (c for noise, c in system.relative[state].items() if noise in system.source.brownian)
    drift = drift.xreplace(logarithms) - sympy.Add(*(vol**2 / 2 for vol in vols))
    return None if symbol in symbols_in(drift) or not logarithms else coefficients_to_degree(drift, growth, 1)


def _drivers_only_add(system: System, state: str) -> bool:
    """Whether the state's driver terms need no flow: their coefficients stand still, and no others read the state."""
    drivers = set(system.source.drivers)
    own = [c for noise, c in calculus.coordinate_form(system, state).items() if noise in drivers]
    if not own:
        return True
    moved = {y for y, form in system.fields.items() if form.keys() & drivers}
    read = names_in(*(c for y in moved for x, c in calculus.coordinate_form(system, y).items() if x in drivers))
    return state not in read and not names_in(*own) & (moved | drivers)


def _linear_part(formula: Expr, states: list[str], fixed: frozenset[Expr]) -> tuple[Expr, dict[str, Expr]]:
    """What is left of a formula without its terms that are a fixed multiple of a state, and those multiples."""
    slopes, read = {}, names_in(formula)
    for state in states:
        line = coefficients_to_degree(formula, sympy.Symbol(state), 1) if state in read else None
        if line is not None and symbols_in(line[1]) <= fixed:
            formula, slopes[state] = line
    return formula, slopes


def _follows(formula: Expr, states: list[str], fixed: frozenset[Expr]) -> bool:
    """Whether a formula reads these states, and only through terms that are fixed multiples of them."""
    rest, slopes = _linear_part(formula, states, fixed)
    return bool(slopes) and names_in(rest).isdisjoint(states)


def _sources(state: str, members: list[str], rates: Mapping[tuple[str, str], Expr]) -> tuple[str, ...]:
    """The columns in which the state's row of exp(A h) can differ from zero."""
    found = {state}
    while more := {column for row, column in rates if row in found} - found:
        found |= more
    return tuple(member for member in members if member in found)


class ExactSteps:
    """Adds the linear states' steps to an equation. `left` is the substitution for the cell's left end."""

    def __init__(self, equation: Equation, left: Mapping[Expr, Expr]) -> None:
        self._equation, self._builder, self._averages = equation, equation.builder, equation.averages
        self._linear = linear_states(equation.system, equation.states, equation.averages.detail.absorbed)
        self._sources = self._linear.sources if equation.averages.detail.fast else {}
        self._left = left
        self._exponents = {
            state: self._builder.bind(self._averages.mean(rate).xreplace(left) * DT)
            for state, rate in self._linear.random_rates.items()
        }
        self.states = (*self._sources, *self._exponents)

    def advance(self, right: Mapping[str, Expr], middle: Mapping[str, Expr], changes: Mapping[str, Expr]) -> None:
        """Take the states to the cell's right end. As elsewhere in the scheme, W moves before the drivers do.

        `right` and `middle` have time and the noises' values there, and `changes` the drivers' increments.
        """
        equation, builder = self._equation, self._builder
        forcing = {state: self._averages.mean(self._linear.forcing[state]) for state in self.states}
        early = {state: builder.bind(b.xreplace(self._left)) for state, b in forcing.items()}
        now = equation.at(right, equation.current())
        late = {state: builder.bind(b.xreplace(now)) for state, b in forcing.items()}
        increments = {w: builder.read(w, "increment") for w in equation.system.source.brownian}
        for state in self.states:
            end = self._drifted(state, early, late) + self._noise(state, increments, self._left)
            equation.values[equation.coordinates[state]] = builder.bind(end)
        now = equation.at(middle, equation.current())
        for state in self.states:
            symbol = equation.coordinates[state]
            equation.values[symbol] = builder.bind(equation.values[symbol] + self._noise(state, changes, now))

    def _drifted(self, y: str, early: Mapping[str, Expr], late: Mapping[str, Expr]) -> Expr:
        """exp(A h) Y(0) plus the integral of exp(A (h - s)) b ds, with b `early` in the first half and then `late`.

        For a constant A, the engine supplies the entries of exp(A h) as "whole", and the two halves' integrals.
        """
        starts = self._builder.states
        if y in self._exponents:
            half = self._builder.bind(Exp(self._exponents[y] / 2))
            span = self._builder.bind(Exprel(self._exponents[y] / 2)) * DT / 2
            return half * self._builder.bind(half * starts[y] + span * early[y]) + span * late[y]
        return sympy.Add(
            *(
                scalar("whole", y, x) * starts[x] + scalar("early", y, x) * early[x] + scalar("late", y, x) * late[x]
                for x in self._sources[y]
            )
        )

    def _noise(self, state: str, increments: Mapping[str, Expr], at: Mapping[Expr, Expr]) -> Expr:
        """The integrals of exp(A (h - s)) c against the noises that `increments` names.

        Where only a noise's increment is known, the engine's scalar "damping" gives it the variance of the integral.
        """
        sources, total = self._sources.get(state, (state,)), ZERO
        forms = {x: calculus.coordinate_form(self._equation.system, x) for x in sources}
        for noise, increment in increments.items():
            coefficients = {x: form[noise] for x, form in forms.items() if noise in form}
            if state in self._exponents and coefficients:
                vol = self._builder.bind(self._averages.constant(coefficients[state], noise).xreplace(at))
                total += vol * self._damped(self._exponents[state], noise, increment)
            elif noise in self._averages.detail.resolved:
                for g, weight in self._weights(state, coefficients).items():
                    integral = self._builder.read(noise, f"integral {self._averages.number(noise, weight)}")
                    total += self._builder.bind(g.xreplace(at)) * integral
            else:
                for x, c in coefficients.items():
                    vol = self._builder.bind(self._averages.constant(c, noise).xreplace(at))
                    total += scalar("damping", noise, state, x) * vol * increment
        return total

    def _weights(self, state: str, coefficients: Mapping[str, Expr]) -> dict[Expr, Weight]:
        """The terms that reach a state from one noise. Those with the same random factor share one integral."""
        terms: dict[Expr, list[tuple[str, Expr]]] = {}
        params = self._equation.system.param_symbols
        for source, coefficient in coefficients.items():
            for a, g in self._averages.separate(coefficient).items():
                fixed, rest = sympy.sift(sympy.Mul.make_args(g), lambda f: symbols_in(f) <= params, binary=True)
                terms.setdefault(sympy.Mul(*rest), []).append((source, sympy.Mul(a, *fixed)))
        return {g: Weight(state, tuple(parts)) for g, parts in terms.items()}

    def _damped(self, exponent: Expr, noise: str, increment: Expr) -> Expr:
        """The integral of exp(exponent (1 - s / h)) against a noise, from that weight's mean and mean square."""
        mean, square = (self._builder.bind(Exprel(power * exponent)) for power in (ONE, 2))
        if noise in self._averages.detail.resolved:
            deviation = sympy.sqrt(DT) * sympy.sqrt(Max(square - mean**2, 0))
            return self._builder.bind(mean * increment + deviation * self._builder.read(noise, "residual 1"))
        return self._builder.bind((mean if noise in self._averages.detail.smooth else sympy.sqrt(square)) * increment)
