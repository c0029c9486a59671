"""Rules on how a model's equations may use a driver."""

import numpy as np
import sympy

from .._equations import calculus
from .._equations.functions import symbols_in
from .._equations.numeric import vanishes
from .._equations.system import names_in
from ._interfaces import ModelView


def variables_read(model: ModelView, name: str) -> set[str]:
    """The variables in a driver's own formulas."""
    formulas = [formula for (owner, _), formula in model.system.driver_formulas.items() if owner == name]
    return names_in(*formulas).intersection(model.system.variables)


def check_formulas(model: ModelView, name: str) -> None:
    """A driver's formulas may read only drivers that have a value at each time of the grid."""
    if barred := variables_read(model, name) - (model.drivers.keys() - model.cell_mean_drivers):
        raise ValueError(
            f"The drift and diffusion of driver {name} may use t, parameters, and Volterra and fractional "
            f"drivers, got {min(barred)!r}. Drivers are solved before the states: make it a Volterra driver too."
        )


def check_cell_integrals(model: ModelView, name: str) -> None:
    """Its scheme gives the integrals of V dt and sqrt(V) dW over each cell, and no values of V."""
    system, rho = model.system, model.correlations(name)
    tied = {brownian for brownian, value in zip(model.brownian, rho, strict=True) if value}
    for other in sorted(model.drivers.keys() - {name}):
        if np.any(rho * model.correlations(other)):
            raise ValueError(
                f"The square-root driver {name} and driver {other} are correlated with the same Brownian motion, "
                "but SquareRoot cannot share one with another driver. Give each its own, or make it a Volterra driver."
            )
    roots = model.cell_mean_drivers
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
