"""What must hold of a model as a whole, at its parameters' values, for its equation to have a meaning."""

import itertools
from collections.abc import Mapping

import numpy as np

from .. import _checks
from .._curve import Curve, plain
from .._equations import calculus
from .._equations.numeric import evaluator, vanishes
from .._equations.system import names_in
from ..drivers._settings import ANY, check_resolved
from ..drivers._uses import variables_read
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
    for name, driver in model.drivers.items():
        driver._check_use(model, name)
    _ = model.mean_functions  # which refuse a formula that is not Gaussian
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


def _sources(model: Description, name: str) -> set[str]:
    found = {name}
    while (more := found.union(*(variables_read(model, driver) for driver in found))) != found:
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
