"""How fast the direct scheme's bias is expected to fall, read from the equations."""

import functools

import sympy
from sympy import Expr

from .._equations import System, calculus, names_in
from .._model import Description

_MARGIN_FOR_ROOTS = 1.5  # on the estimated bias, under a diffusion such as sqrt(V) dB: see `margin`


def direct_order(model: Description) -> float:
    """The power of the step with which the bias falls, where the coefficients are smooth."""
    return min([1.0, *(driver._weak_order(model, name) for name, driver in model.drivers.items())])


def margin(model: Description) -> float:
    """A factor on the estimated bias. Under a root that reaches zero, finer grids show ever lower orders."""
    return _MARGIN_FOR_ROOTS if _rooted_variables(model.system) else 1.0


def advice_on_roots(model: Description) -> str:
    """A sentence for a model with a square-root diffusion that is written by hand, or else nothing."""
    roots = _rooted_variables(model.system)
    if not roots:
        return ""
    return (
        f"The diffusion of {roots[0]} has a root of {roots[0]}, so steps converge slowly where it nears zero. If it "
        "is a Heston or rough Heston variance, make it a roughrde.drivers.SquareRoot driver, which has no such bias."
    )


@functools.lru_cache(maxsize=256)
def _rooted_variables(system: System) -> tuple[str, ...]:
    """The states and Volterra drivers whose own diffusion has a fractional power that vanishes with them."""
    diffusions: dict[str, list[Expr]] = {
        state: [c for noise, c in calculus.coordinate_form(system, state).items() if noise != "t"]
        for state in system.fields
        if state not in system.relative and "t" in system.fields[state]
    }
    diffusions |= {name: [formula] for (name, role), formula in system.driver_formulas.items() if role == "diffusion"}
    return tuple(name for name, formulas in diffusions.items() if any(_has_root_of(name, f) for f in formulas))


def _has_root_of(name: str, formula: Expr) -> bool:
    zero = {sympy.Symbol(name): sympy.S.Zero}
    powers = (node for node in formula.atoms(sympy.Pow) if not node.exp.is_Integer and name in names_in(node.base))
    return any(node.base.xreplace(zero) == 0 for node in powers)
