"""Which of a model's variables are Gaussian processes, or known functions of them.

Each such variable is written as a formula in *components*, which solve linear Volterra equations with
deterministic coefficients:

    U = initial + K * ((level + sum of slope U') dt + sum of loading dB),

where the star is convolution with the kernel K, and U' runs over the components. A driver is one component, with its
own kernel. A linear state is one whose kernel is exp(-decay t), and so is the logarithm of a lognormal state.
"""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from .._curve import Curve
from .._drivers import Dynamics, ModelView
from .._equations import ONE, ZERO, Exp, Form, System, calculus, evaluator, names_in
from .algebra import affine_parts
from .flows import HyperbolicFlow, hyperbolic_flow


class NotGaussianError(ValueError):
    """A variable is not Gaussian. The message is a clause that says which one, and why."""


@dataclass(frozen=True, eq=False)
class Component:
    """The coefficients of one component's equation, named as above."""

    driver: str | None  # whose kernel it has; None for exp(-decay t)
    decay: Expr
    initial: Expr
    level: Expr
    slopes: dict[Expr, Expr]  # by component
    loadings: dict[str, Expr]  # by Brownian motion: one of the model's, or a driver's own under the driver's name


@dataclass(frozen=True, eq=False)
class GaussianVariables:
    """Some of a model's variables, written in components."""

    components: dict[Expr, Component]
    formulas: dict[Expr, Expr]  # each variable, and some formulas in them, in terms of the components
    random: tuple[Expr, ...]  # the components that some noise reaches. The others are known functions of time.
    timed: frozenset[str]  # the names of all that is deterministic and changes with time
    # The components that are not Gaussian after all, with their drifts. See `flows`.
    drifts: dict[Expr, Expr]
    conditions: tuple[Expr, ...]  # formulas in the parameters, which must be positive for those to hold

    @cached_property
    def coupled(self) -> bool:
        """Whether a component's drift reads a component."""
        return any(component.slopes for component in self.components.values())

    @cached_property
    def read_by_inputs(self) -> set[str]:
        """The names in the components' levels and loadings."""
        return names_in(*(c for each in self.components.values() for c in (each.level, *each.loadings.values())))

    @property
    def needs_fine_grid(self) -> bool:
        """Whether the law is found on a grid that depends on the horizon, and not in closed form."""
        return self.coupled or "t" in self.read_by_inputs

    def is_timed(self, formula: Expr) -> bool:
        """Whether the formula reads t, a curve, or a component without noise."""
        return not self.timed.isdisjoint(names_in(formula))


def component_of(name: str) -> Expr:
    return sympy.Symbol(f"[component {name}]")


def initial_of(state: str) -> Expr:
    """The symbol for a state's initial value, which `GaussianLaw` supplies."""
    return sympy.Symbol(f"[{state} initial]")


def gaussian_variables(model: ModelView, names: Iterable[str], flows: bool = False) -> GaussianVariables:
    """The states, drivers and Brownian motions among `names`, and all that they depend on.

    Raises NotGaussianError if one of them is not a formula in Gaussian processes. With `flows`, a state may
    also be a formula in a Gaussian driver plus a process of bounded variation, as in the module of that name.
    """
    system = model.system
    dynamics = tuple((name, driver._dynamics(system, name)) for name, driver in model.drivers.items())
    curves = frozenset(name for name, value in model.params.items() if isinstance(value, Curve))
    found = _analyse(system, dynamics, curves, frozenset(names), flows)
    if isinstance(found, str):
        raise NotGaussianError(found)
    if found.conditions and not all(value > 0 for value in evaluator(found.conditions)(model.params)):
        raise NotGaussianError("the quadratic under a root in a driver's term must have a positive lowest value")
    return found


@functools.lru_cache(maxsize=256)
def _analyse(
    system: System,
    dynamics: tuple[tuple[str, Dynamics], ...],
    curves: frozenset[str],
    names: frozenset[str],
    flows: bool,
) -> GaussianVariables | str:
    """The named variables in Gaussian components, or the reason why they are not, so that it is cached too."""
    try:
        return _GaussianReader(system, dict(dynamics), curves | {"t"}).read(names, flows)
    except NotGaussianError as error:
        return str(error)


class _GaussianReader:
    """Reads the components off the equations, or raises NotGaussianError at the first term that does not fit."""

    def __init__(self, system: System, dynamics: Mapping[str, Dynamics], timed: frozenset[str]) -> None:
        self.system, self.dynamics, self.timed = system, dynamics, timed
        self.brownian = system.source.brownian
        self.variables = (*dynamics, *self.brownian, *system.fields)

    def read(self, names: frozenset[str], allow_flows: bool) -> GaussianVariables:
        needed = self._closure(names)
        flows = {name: flow for name in needed if allow_flows and (flow := self._flow(name)) is not None}
        lognormal = {name for name in needed if self._is_lognormal(name)}
        formulas = {sympy.Symbol(x): self._formula(x, x in lognormal) for x in needed if x not in flows}
        for flow in flows.values():
            formulas |= flow.formulas
        components = {}
        for name in needed:
            if name in flows:  # its component is U, whose drift is not linear and is kept apart in `drifts`
                components[component_of(name)] = Component(None, ZERO, flows[name].start, ZERO, {}, {})
            else:
                components[component_of(name)] = self._component(name, name in lognormal, formulas)
        drifts = {component_of(name): flow.drift.xreplace(formulas) for name, flow in flows.items()}
        random = {symbol for symbol, component in components.items() if component.loadings} | drifts.keys()
        # A component without noise of its own is random too if its drift reads one that is.
        while more := {x for x, each in components.items() if x not in random and random & each.slopes.keys()}:
            random |= more
        timed = self.timed | {symbol.name for symbol in components.keys() - random}
        conditions = tuple(condition for flow in flows.values() for condition in flow.conditions)
        ordered = tuple(x for x in components if x in random)
        return GaussianVariables(components, formulas, ordered, timed, drifts, conditions)

    def _flow(self, name: str) -> HyperbolicFlow | None:
        """The state's closed form, if its only noise is one driver, with a coefficient that `flows` can integrate."""
        form = self.system.fields.get(name, {})
        noises = [noise for noise in form if noise != "t"]
        if len(noises) != 1 or noises[0] not in self.dynamics:
            return None
        (driver,) = noises
        if not names_in(form[driver]) <= {name, *self.system.source.params} - self.timed:
            return None
        change = component_of(driver) - self.dynamics[driver].initial
        return hyperbolic_flow(
            sympy.Symbol(name), initial_of(name), form[driver], form.get("t", ZERO), component_of(name), change
        )

    def _closure(self, names: frozenset[str]) -> list[str]:
        """The variables among the names, and all that their equations read in turn, in the model's order."""
        found = set(names).intersection(self.variables)
        while more := set().union(*map(self._reads, found)).intersection(self.variables) - found:
            found |= more
        return [name for name in self.variables if name in found]

    def _reads(self, name: str) -> set[str]:
        if name in self.dynamics:
            return names_in(*self.dynamics[name])
        form = self.system.fields.get(name, {})
        return names_in(*form.values()) | (form.keys() & self.dynamics.keys())

    def _is_deterministic(self, formula: Expr) -> bool:
        return names_in(formula).isdisjoint(self.variables)

    def _is_lognormal(self, name: str) -> bool:
        """Whether it is a state whose noise is proportional to it."""
        return name in self.system.relative and any(noise != "t" for noise in self.system.fields[name])

    def _form(self, state: str, lognormal: bool) -> Form:
        """The Itô equation of the state, or of its logarithm."""
        form = dict(self.system.relative[state] if lognormal else self.system.fields[state])
        for noise, coefficient in form.items():
            if noise != "t" and not self._is_deterministic(coefficient):
                raise NotGaussianError(f"the state {state} is not Gaussian, since its term in d{noise} is random")
            if noise in self.dynamics and self.timed & names_in(coefficient):
                raise NotGaussianError(f"the term in d{noise} of the state {state} changes with time")
        if lognormal:  # by Itô's formula, the drift of log y is drift / y - sum of (vol / y)**2 / 2
            squares = sympy.Add(*(form[noise] ** 2 for noise in self.brownian if noise in form))
            form["t"] = calculus.ito_drift(self.system, state) - squares / 2
        return form

    def _formula(self, name: str, lognormal: bool) -> Expr:
        """A state's terms in the drivers have constant coefficients, so they integrate to the drivers' changes."""
        if name not in self.system.fields:
            return component_of(name)
        form = self._form(name, lognormal)
        changes = (form[x] * (component_of(x) - each.initial) for x, each in self.dynamics.items() if x in form)
        linear = sympy.Add(component_of(name), *changes)
        return initial_of(name) * Exp(linear) if lognormal else linear

    def _component(self, name: str, lognormal: bool, formulas: Mapping[Expr, Expr]) -> Component:
        if name in self.brownian:
            return Component(None, ZERO, ZERO, ZERO, {}, {name: ONE})
        if name in self.dynamics:
            initial, drift, diffusion = self.dynamics[name]
            if not self._is_deterministic(diffusion):
                raise NotGaussianError(f"the driver {name} is not Gaussian, since its diffusion is random")
            if self.timed & names_in(initial):
                raise NotGaussianError(f"the initial value of the driver {name} is a curve")
            loadings = {name: diffusion} if diffusion != ZERO else {}
            return Component(name, ZERO, initial, *self._linear_drift(name, drift, formulas), loadings)
        form, initial = self._form(name, lognormal), ZERO if lognormal else initial_of(name)
        level, slopes = self._linear_drift(name, form.get("t", ZERO), formulas)
        # Constant reversion goes into the kernel, where it is exact at any speed.
        constant = not self.timed & names_in(slopes.get(component_of(name), ZERO))
        decay = -slopes.pop(component_of(name), ZERO) if constant else ZERO
        loadings = {noise: form[noise] for noise in self.brownian if noise in form}
        return Component(None, decay, initial, level - decay * initial, slopes, loadings)

    def _linear_drift(self, name: str, drift: Expr, formulas: Mapping[Expr, Expr]) -> tuple[Expr, dict[Expr, Expr]]:
        """The level and the slopes of a drift, once it is written in the components."""
        parts = affine_parts(drift.xreplace(formulas), {component_of(each) for each in self.variables})
        if parts is None:
            raise NotGaussianError(f"{name} is not Gaussian, since its drift is not linear in Gaussian variables")
        return parts
