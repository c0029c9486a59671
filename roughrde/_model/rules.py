"""What must hold of a model as a whole, at its parameters' values, for its equation to have a meaning."""

import itertools
from collections.abc import Mapping

import numpy as np
import sympy

from .. import _checks
from .._curve import Curve, plain
from .._equations import calculus
from .._equations.functions import symbols_in
from .._equations.numeric import evaluator, vanishes
from .._equations.system import names_in
from ..drivers._processes import FractionalBM, SquareRoot, Volterra
from ..drivers._settings import ANY, check_resolved
from .description import Description

ROUNDING = 1e-12
MAX_BRACKET_TERMS = 40_000


def check(model: Description) -> None:
    if not model.system.written and not model.drivers:
        raise ValueError("equations must define something, got none. Write, for example, `dS = S * dW`.")
    for state, value in model.initial.items():
        check_resolved(f"the initial value of {state}", value, ANY, model.params)
    for name in model.drivers:
        _check_driver(model, name)
    _check_constraints(model)
    for name in model.drivers_of(Volterra):
        _check_volterra(model, name)
    for name in model.drivers_of(SquareRoot):
        _check_square_root(model, name)
    _check_bracket_count(model)
    for first, second in itertools.combinations(model.drivers, 2):
        _check_pair(model, first, second)


def _check_driver(model: Description, name: str) -> None:
    driver = model.drivers[name]
    for label, setting, limits in driver._settings():
        check_resolved(f"the {label} of driver {name}", setting, limits, model.params)
    for brownian in driver.rho if isinstance(driver.rho, Mapping) else ():
        if brownian not in model.brownian:
            raise ValueError(
                f"The rho of driver {name} must name Brownian motions in brownian, got {_checks.show(brownian)}. "
                + _checks.suggest(brownian, model.brownian)
            )
    if not model.brownian and driver.rho:
        raise ValueError(f"Driver {name} has a rho, but brownian is empty. Name a Brownian motion, or drop rho.")
    if (total := float(np.sum(model.correlations(name) ** 2))) > 1 + ROUNDING:
        raise ValueError(
            f"The squares of driver {name}'s rho must sum to at most 1, got {total:.6g}, since the Brownian "
            "motions are independent. Lower the correlations."
        )


def _check_constraints(model: Description) -> None:
    constraints = model.system.constraints
    function = evaluator(tuple(constraint.margin for constraint in constraints))
    curves = {name: value for name in function.names if isinstance(value := model.params[name], Curve)}
    times = sorted({time for curve in curves.values() for time in curve.times})
    margins = function(model.params | {name: curve(times) for name, curve in curves.items()})
    for constraint, margin in zip(constraints, margins, strict=True):
        if not np.all(margin > 0 if constraint.strict else margin >= 0):
            names = sorted(names_in(constraint.margin))
            values = ", ".join(f"{name}={_checks.show(plain(model.params[name]))}" for name in names)
            raise ValueError(
                f"The parameters must satisfy {constraint.text.strip()}, got {values}. Pass values that do."
            )


def _reads(model: Description, name: str) -> set[str]:
    """The variables in a driver's own formulas."""
    formulas = [formula for (owner, _), formula in model.system.driver_formulas.items() if owner == name]
    return names_in(*formulas) - {"t", *model.params}


def _check_volterra(model: Description, name: str) -> None:
    if barred := _reads(model, name) - {*model.drivers_of(Volterra), *model.drivers_of(FractionalBM)}:
        raise ValueError(
            f"The drift and diffusion of driver {name} may use t, parameters, and Volterra and fractional "
            f"drivers, got {min(barred)!r}. Drivers are solved before the states: make it a Volterra driver too."
        )


def _check_square_root(model: Description, name: str) -> None:
    """Its scheme gives the integrals of V dt and sqrt(V) dW over each cell, and no values of V."""
    system, rho = model.system, model.correlations(name)
    tied = {brownian for brownian, value in zip(model.brownian, rho, strict=True) if value}
    for other in model.drivers.keys() - {name}:
        if np.any(rho * model.correlations(other)):
            raise ValueError(
                f"The square-root driver {name} and driver {other} are correlated with the same Brownian motion, "
                "which the square-root scheme cannot serve. Give each its own, or make it a Volterra driver."
            )
    roots = model.drivers_of(SquareRoot)
    v, others = (
        sympy.Symbol(name),
        {sympy.Symbol(root): 2 * sympy.Symbol(root) for root in roots if root != name},
    )

    def linear(f: sympy.Expr) -> bool:
        moved = [f.xreplace({v: factor * v} | change) for factor, change in [(2, {}), (3, others), (2, others)]]
        return vanishes((f, -moved[0], moved[1], -moved[2]), model.params, positive=roots)

    for state in system.fields:
        form = calculus.coordinate_form(system, state) | {"t": calculus.ito_drift(system, state)}
        for noise, c in form.items():
            if noise not in tied and v not in symbols_in(c):
                served = noise != name
            elif noise in tied:
                served = vanishes((c.xreplace({v: 4 * v} | others), -2 * c), model.params, positive=roots)
            elif noise in model.drivers:
                served = False
            else:
                served = linear(c if noise == "t" else c**2)
            if not served or names_in(c) & tied:
                raise ValueError(
                    f"The term in d{noise} of d{state} needs more than the square-root driver {name} gives, "
                    f"which is each cell's integrals of {name} dt and of sqrt({name}) dW. Keep drifts linear in "
                    f"{name} and give each term in a correlated dW the factor sqrt({name}), or make {name} a "
                    "state or a Volterra driver."
                )


def _sources(model: Description, name: str) -> set[str]:
    found = {name}
    while (more := found.union(*(_reads(model, driver) for driver in found))) != found:
        found = more
    return found


def _independent(model: Description, first: str, second: str) -> bool:
    return all(
        a != b and abs(model.correlations(a) @ model.correlations(b)) < ROUNDING
        for a, b in itertools.product(_sources(model, first), _sources(model, second))
    )


def _check_bracket_count(model: Description) -> None:
    n_terms = sum(len(form.keys() & model.drivers.keys()) for form in model.system.fields.values())
    if n_terms * len(model.drivers) > MAX_BRACKET_TERMS:
        raise ValueError(
            f"The number of drivers times the number of terms in their differentials must be at most "
            f"{MAX_BRACKET_TERMS:,}, got {len(model.drivers)} times {n_terms:,}. Use fewer drivers or states."
        )


def _check_pair(model: Description, first: str, second: str) -> None:
    """Two drivers' iterated integrals must exist, unless the equation has no need of them."""
    total = model.hurst_of(first) + model.hurst_of(second)
    if total > 1 + ROUNDING:
        return
    terms = calculus.bracket(model.system, first, second)
    states = [state for state, pair in terms.items() if not vanishes(pair, model.params)]
    if not states or ((independent := _independent(model, first, second)) and total > 0.5 + ROUNDING):
        return
    raise ValueError(
        f"The equation has no canonical meaning: the vector fields of drivers {first} and {second} do not "
        f"commute (in d{states[0]}), so it needs their iterated integrals. Those exist if the Hurst parameters "
        f"sum to more than 1, or to more than 1/2 for independent drivers. These sum to {total:.6g}, and the "
        f"drivers are {'' if independent else 'not '}independent. Raise hurst, or let each move its own state."
    )
