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

import sympy
from sympy import Expr

from .._curve import Curve
from .._equations import calculus
from .._equations.functions import ONE, ZERO, Exp
from .._equations.parse import Form
from .._equations.system import System, names_in
from .._model.description import Description
from ..drivers._interfaces import Dynamics
from .algebra import affine_parts


class NotGaussianError(ValueError):
    """Its text is a clause that says which variable is not Gaussian, and why."""


@dataclass(frozen=True, eq=False)
class Component:
    driver: str | None  # whose kernel it has; None for exp(-decay t)
    decay: Expr
    initial: Expr
    level: Expr
    slopes: dict[Expr, Expr]  # by component
    loadings: dict[str, Expr]  # by Brownian motion: one of the model's, or a driver's own under the driver's name


@dataclass(frozen=True, eq=False)
class GaussianVariables:
    components: dict[Expr, Component]
    formulas: dict[Expr, Expr]  # each variable in terms of the components
    random: tuple[Expr, ...]  # the components that some noise reaches. The others are known functions of time.
    timed: frozenset[str]  # the names of all that is deterministic and changes with time

    def is_timed(self, formula: Expr) -> bool:
        return not self.timed.isdisjoint(names_in(formula))


def component_of(name: str) -> Expr:
    return sympy.Symbol(f"[component {name}]")


def initial_of(state: str) -> Expr:
    """The symbol for a state's initial value, which `GaussianLaw` supplies."""
    return sympy.Symbol(f"[{state} initial]")


def gaussian_variables(model: Description, names: Iterable[str]) -> GaussianVariables:
    """The states, drivers and Brownian motions among `names`, and all that they depend on.

    Raises NotGaussianError if one of them is not a formula in Gaussian processes.
    """
    system = model.system
    dynamics = tuple((name, driver._dynamics(system, name)) for name, driver in model.drivers.items())
    curves = frozenset(name for name, value in model.params.items() if isinstance(value, Curve))
    found = _analyse(system, dynamics, curves, frozenset(names))
    if isinstance(found, str):
        raise NotGaussianError(found)
    return found


@functools.lru_cache(maxsize=256)
def _analyse(
    system: System, dynamics: tuple[tuple[str, Dynamics], ...], curves: frozenset[str], names: frozenset[str]
) -> GaussianVariables | str:
    """Returns the reason of a refusal, so that it is cached too."""
    try:
        return _Reader(system, dict(dynamics), curves | {"t"}).read(names)
    except NotGaussianError as error:
        return str(error)


class _Reader:
    def __init__(self, system: System, dynamics: Mapping[str, Dynamics], timed: frozenset[str]) -> None:
        self.system, self.dynamics, self.timed = system, dynamics, timed
        self.brownian = system.source.brownian
        self.variables = (*dynamics, *self.brownian, *system.fields)

    def read(self, names: frozenset[str]) -> GaussianVariables:
        needed = self._closure(names)
        lognormal = {name for name in needed if self._is_lognormal(name)}
        formulas = {sympy.Symbol(name): self._formula(name, name in lognormal) for name in needed}
        components = {component_of(name): self._component(name, name in lognormal, formulas) for name in needed}
        random = {symbol for symbol, component in components.items() if component.loadings}
        while more := {x for x, each in components.items() if x not in random and random & each.slopes.keys()}:
            random |= more
        timed = self.timed | {symbol.name for symbol in components.keys() - random}
        return GaussianVariables(components, formulas, tuple(x for x in components if x in random), timed)

    def _closure(self, names: frozenset[str]) -> list[str]:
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
        if lognormal:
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
        parts = affine_parts(drift.xreplace(formulas), {component_of(each) for each in self.variables})
        if parts is None:
            raise NotGaussianError(f"{name} is not Gaussian, since its drift is not linear in Gaussian variables")
        return parts
