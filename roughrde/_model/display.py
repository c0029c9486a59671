"""A model as text, and as LaTeX for notebooks."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import sympy

from .._curve import Curve
from ..drivers._settings import Configured
from .description import Description


def _setting(value: Any) -> str:
    if isinstance(value, Configured):
        fields = sorted(dataclasses.fields(value), key=lambda field: field.name == "rho")
        return f"{type(value).__name__}({_listed({f.name: getattr(value, f.name) for f in fields})})"
    if isinstance(value, Curve):
        times, values = (", ".join(map(_setting, part)) for part in (value.times, value.values))
        return f"Curve([{times}], [{values}])"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{name}: {_setting(item)}' for name, item in value.items())}}}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={_setting(value)}" for name, value in values.items())


def as_text(model: Description) -> str:
    name = "" if model.name is None else f" {model.name!r}"
    lines = [f"Model{name} ({model.calculus})"]
    lines += [f"    {line}" for line in model.equations.splitlines() if line.strip()]
    groups: dict[str, Mapping[str, Any]] = {
        "initial": model.initial,
        "drivers": model.drivers,
        "params": model.params,
    }
    return "\n".join(lines + [f"  {label}: {_listed(values)}" for label, values in groups.items() if values])


def as_latex(model: Description) -> str:
    """Built from the parsed equations alone, so no free text reaches the page."""

    def differential(name: str) -> str:
        return rf"\mathrm{{d}}{sympy.latex(sympy.Symbol(name))}"

    def term(noise: str, coefficient: sympy.Expr) -> str:
        text = "" if coefficient == 1 else sympy.latex(coefficient)
        product = r" \circ " if model.calculus == "stratonovich" and noise in model.brownian else r"\,"
        return (rf"\left({text}\right)" if coefficient.is_Add else text) + product + differential(noise)

    rows = [
        f"{differential(name)} &= {' + '.join(term(*item) for item in value.items()).replace('+ -', '-') or 0}"
        if isinstance(value, dict)
        else f"{sympy.latex(sympy.Symbol(name))} &= {sympy.latex(value)}"
        for name, value in model.system.written.items()
    ]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"
