"""What the direct and the ODE schemes share: the solver's variables, their start, and the report of the outputs.

The solver works in *coordinates*. A state's coordinate is the state itself, with two exceptions. For a state that is a
factor of all its coefficients, it is log(y / y0), which keeps the state positive. For a state that is absorbed at a
level other than zero, it is the distance above that level.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from .._equations import (
    ZERO,
    Abs,
    Evaluator,
    Exp,
    Flows,
    Max,
    Step,
    System,
    calculus,
    coefficients_to_degree,
    names_in,
)
from .averages import Averages, CellDetail
from .sections import Program, Section, SectionBuilder, scalar

# Outputs for pricing, all about the request's underlying.
LOG_GROWTH = "[log growth]"  # log(S / S_0)
HIDDEN_VARIANCE = "[hidden variance]"  # of the part of that logarithm which is not simulated
QUADRATIC_VARIATION = "[quadratic variation]"  # of that logarithm
SPOT_VARIANCE = "[spot variance]"  # the rate at which that grows
_VARIANCE_INTEGRALS = (HIDDEN_VARIANCE, QUADRATIC_VARIATION)  # these are summed along the path, as extra coordinates

# Formulas see a state that can fall to zero, as under CEV, no lower than exp(-100) times its start, so that its
# negative powers stay finite.
_LOG_FLOOR = -100
_LEAST_FLOOR = 1e-150  # for a state that starts at zero
_ROUNDING = 1e-14  # of a displaced boundary: a smaller distance from it would be lost in the sum


@dataclass(frozen=True)
class Request:
    """What a program is to report. With an `underlying`, it solves only the states that a price needs."""

    outputs: tuple[str, ...]
    underlying: str | None = None
    # The Brownian motions of which only the part that is correlated with the drivers is simulated. The conditional
    # Black formula integrates the rest out, and needs its variance, HIDDEN_VARIANCE.
    hidden: tuple[str, ...] = ()


def states_behind(system: System, names: Iterable[str]) -> tuple[str, ...]:
    """The states that these variables depend on, however indirectly."""

    def read_by(name: str) -> set[str]:
        formulas = system.fields[name].values() if name in system.fields else ()
        return names_in(system.expression(name), *formulas, *system.guards.get(name, ())) & system.fields.keys()

    found = {state for name in names for state in read_by(name)}
    while True:
        more = {state for name in found for state in read_by(name)}
        if more <= found:
            return tuple(state for state in system.fields if state in found)
        found |= more


@functools.lru_cache(maxsize=256)
def states_solved(system: System, request: Request) -> tuple[str, ...]:
    """For a price, only the states that the request depends on."""
    if request.underlying is None:
        return tuple(system.fields)
    return states_behind(system, [request.underlying, *request.outputs])


class Equation:
    """One step of a scheme under construction.

    `coordinates` has a symbol for each of the solver's variables, and `values` that symbol's value at the current stage
    of the step. A scheme updates `values`, directly or through `flow`, and then calls `program`.
    """

    def __init__(self, system: System, request: Request, closed_forms: bool, averages: Averages | None = None) -> None:
        self.system, self.request = system, request
        self.averages = averages or Averages(system, CellDetail())
        self.states = states_solved(system, request)
        self.absorbed = tuple(state for state in self.states if state in self.averages.detail.absorbed)
        self.variance_integrals = tuple(name for name in _VARIANCE_INTEGRALS if name in request.outputs)
        self.coordinates = {name: scalar(name, "coordinate") for name in (*self.states, *self.variance_integrals)}
        self.builder = SectionBuilder(list(self.coordinates))
        self.values = {self.coordinates[name]: row for name, row in self.builder.states.items()}
        logarithmic = [self.coordinates[state] for state in self.states if state in system.relative]
        self.flows = Flows(self.builder, logarithmic, closed_forms)

    def boundary(self, state: str) -> Expr:
        """The level at which a state is absorbed, if it is."""
        return scalar(state, "boundary") if state in self.averages.detail.displaced else ZERO

    def _level(self, state: str, coordinate: Expr, floored: bool = True) -> Expr:
        """The state, from its coordinate. For use in formulas it is `floored`, just above where it is absorbed."""
        if (boundary := self.boundary(state)) != ZERO:
            return boundary + (Max(coordinate, _ROUNDING * Abs(boundary)) if floored else coordinate)
        if state in self.absorbed and floored:
            return Max(coordinate, scalar(state, "initial") * Exp(_LOG_FLOOR) + _LEAST_FLOOR)
        if state not in self.system.relative:
            return coordinate
        reads_itself = floored and state in names_in(*self.system.relative[state].values())
        return scalar(state, "initial") * Exp(Max(coordinate, _LOG_FLOOR) if reads_itself else coordinate)

    def at(self, others: Mapping[str, Expr], coordinates: Mapping[str, Expr] | None = None) -> dict[Expr, Expr]:
        """The substitution for a formula's symbols: states by their coordinates, t and noises by `others`."""
        coordinates = self.coordinates if coordinates is None else coordinates
        levels = {state: self._level(state, coordinates[state]) for state in self.states}
        return {sympy.Symbol(name): value for name, value in {**levels, **others}.items()}

    def current(self) -> dict[str, Expr]:
        """Each coordinate's value at this stage of the step."""
        return {name: self.values[symbol] for name, symbol in self.coordinates.items()}

    def speed(self, state: str, formula: Expr, at: Mapping[Expr, Expr]) -> Expr:
        """One of a state's coefficients, for use in a flow. It is 0 once the state has been absorbed."""
        if state not in self.absorbed:
            return formula.xreplace(at)
        own, coordinate = sympy.Symbol(state), self.coordinates[state]
        if self.boundary(state) == ZERO and coefficients_to_degree(formula, own, 1) is not None:
            return formula.xreplace({**at, own: coordinate})  # it vanishes by itself, and keeps its closed form
        return Step(coordinate) * formula.xreplace(at)

    def flow(self, fields: Mapping[str, Expr], short: bool = False) -> None:
        """Move the coordinates along these fields, as `Flows.advance` does."""
        by_symbol = {symbol: fields.get(name, ZERO) for name, symbol in self.coordinates.items()}
        self.values = self.flows.advance(self.values, by_symbol, short)
        for symbol in (self.coordinates[state] for state in self.absorbed if fields.get(state, ZERO) != ZERO):
            self.values[symbol] = self.builder.bind(Max(self.values[symbol], 0))  # the solver may overshoot zero

    def log_variance(self, at: Mapping[Expr, Expr], coordinates: Mapping[str, Expr]) -> Expr:
        """The rate at which the quadratic variation of the underlying's logarithm grows, until it is absorbed."""
        name = str(self.request.underlying)
        rate = self.averages.mean(calculus.log_variance(self.system, name)).xreplace(at)
        return Step(coordinates[name]) * rate if name in self.absorbed else rate

    def guard(self, at: Mapping[Expr, Expr]) -> None:
        """Make each state NaN where, at this substitution, its text takes a root or logarithm that has no value."""
        for state in self.states:
            if guards := self.system.guards.get(state):
                symbol = self.coordinates[state]
                self.values[symbol] = self.builder.bind(self.values[symbol] + sympy.Add(*guards).xreplace(at))

    def program(self) -> Program:
        step = self.builder.section([self.values[symbol] for symbol in self.coordinates.values()])
        start = SectionBuilder().section([self._initial(name) for name in self.coordinates])
        # A failed path keeps its noise, so that it can be tried again. The noises therefore come last.
        noises = (*self.system.source.drivers, *self.system.source.brownian)
        outputs = tuple(sorted(self.request.outputs, key=lambda name: name in noises))
        n_masked = sum(name not in noises for name in outputs)
        conditions = Evaluator(self.flows.conditions) if self.flows.conditions else None
        return Program(start, step, self._report(outputs, noises), outputs, n_masked, conditions, self.averages.terms)

    def _initial(self, name: str) -> Expr:
        if name in self.variance_integrals or name in self.system.relative:
            return ZERO
        return scalar(name, "initial") - self.boundary(name)

    def _report(self, outputs: tuple[str, ...], noises: tuple[str, ...]) -> Section:
        report = SectionBuilder(list(self.coordinates))
        substitution = self.at({noise: report.read(noise, "value") for noise in noises}, report.states)
        values = [report.bind(self._output(name, report.states, substitution)) for name in outputs]
        # A path has failed once any of these is not finite.
        watched = [*report.states.values(), *values]
        if self.request.underlying is None:
            watched += [report.bind(self._output(state, report.states, substitution)) for state in self.states]
        defined = [name for name in outputs if name in self.system.definitions]
        watched += [guard.xreplace(substitution) for name in defined for guard in self.system.guards.get(name, ())]
        # 0 times an infinity or a NaN is NaN. The 0 is a scalar from the engine, so that SymPy keeps the terms.
        failure = sympy.Add(*(scalar("zero") * value for value in dict.fromkeys(watched)))
        return report.section([*values, failure])

    def _output(self, name: str, rows: Mapping[str, Expr], substitution: Mapping[Expr, Expr]) -> Expr:
        if name == LOG_GROWTH:
            return rows[str(self.request.underlying)]
        if name == SPOT_VARIANCE:
            return calculus.log_variance(self.system, str(self.request.underlying)).xreplace(substitution)
        if name in rows:
            return self._level(name, rows[name], floored=False)
        return self.system.expression(name).xreplace(substitution)
