"""The few linear combinations of Gaussian components through which a formula depends on them.

The two-factor quintic volatility, for example, reads its two drivers only through theta X + (1 - theta) Y. Its
expectations are then one-dimensional, and one convolution serves both drivers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr

from .._equations import ONE, ZERO, Evaluator, symbols_in
from .algebra import affine_parts
from .components import GaussianVariables

_SAME_RATIO = 1e-13  # the relative difference that rounding may leave between two ratios

LinearForm = dict[Expr, Expr]  # a coefficient, constant in time, for each component


@dataclass(frozen=True, eq=False)
class Factors:
    """Each factor's symbol, and the linear combination of components that it stands for."""

    symbols: tuple[Expr, ...]
    forms: tuple[LinearForm, ...]


def in_factors(formulas: Sequence[Expr], variables: GaussianVariables) -> tuple[Factors, list[Expr]]:
    """The factors, and the formulas rewritten in them. The formulas are given in the model's own variables."""
    formulas = [formula.xreplace(variables.formulas) for formula in formulas]
    read = [x for x in variables.random if any(x in symbols_in(formula) for formula in formulas)]
    finder = _Finder(variables)
    rewritten = [finder.rewrite(formula) for formula in formulas] if len(read) > 1 else []
    if rewritten and len(finder.forms) < len(read):
        return Factors(tuple(map(_factor, range(len(finder.forms)))), tuple(finder.forms)), rewritten
    symbols = {component: _factor(index) for index, component in enumerate(read)}
    factors = Factors(tuple(symbols.values()), tuple({component: ONE} for component in read))
    return factors, [formula.xreplace(symbols) for formula in formulas]


def _factor(index: int) -> Expr:
    return sympy.Symbol(f"[factor {index:03}]")


class _Finder:
    """Replaces each largest linear part of a formula by a multiple of a factor."""

    def __init__(self, variables: GaussianVariables) -> None:
        self.variables, self.random = variables, set(variables.random)
        self.forms: list[LinearForm] = []
        self._done: dict[Expr, Expr] = {}

    def rewrite(self, node: Expr) -> Expr:
        if node not in self._done:
            self._done[node] = node if self.random.isdisjoint(symbols_in(node)) else self._rewrite(node)
        return self._done[node]

    def _rewrite(self, node: Expr) -> Expr:
        if node in self.random:
            return self._multiple({node: ONE})
        if not node.is_Add:
            return node.func(*map(self.rewrite, node.args))
        # A term such as a * (X + Y) keeps its bracket as the factor, which stays one when a is zero.
        linear = [term for term in node.args if self._is_constant_multiple(term)]
        parts = affine_parts(sympy.Add(*linear), self.random)
        assert parts is not None
        others = (self.rewrite(term) for term in node.args if term not in linear)
        return sympy.Add(self._multiple(parts[1]) if parts[1] else ZERO, *others)

    def _is_constant_multiple(self, term: Expr) -> bool:
        """Whether the term is one random component, times something that is constant in time."""
        random = [factor for factor in sympy.Mul.make_args(term) if not self.random.isdisjoint(symbols_in(factor))]
        return len(random) == 1 and random[0] in self.random and not self.variables.is_timed(term)

    def _multiple(self, form: LinearForm) -> Expr:
        """The linear form as a multiple of a factor: of a known one if it can be, and else of a new one."""
        for index, known in enumerate(self.forms):
            if known.keys() == form.keys() and (ratio := _numeric_ratio(form, known)) is not None:
                return ratio * _factor(index)
        if len(form) == 1:
            ((component, slope),) = form.items()
            if {component: ONE} not in self.forms:
                self.forms.append({component: ONE})
            return slope * _factor(self.forms.index({component: ONE}))
        self.forms.append(form)
        return _factor(len(self.forms) - 1)


def _numeric_ratio(form: LinearForm, known: LinearForm) -> Expr | None:
    """The number c with form = c * known, if there is one.

    SymPy multiplies out a number times a sum, so that 2 (a X + b Y) no longer shows its bracket. The ratios of the
    coefficients are therefore tried at a few scattered values of the parameters.
    """
    function = Evaluator([form[component] / known[component] for component in known])
    scatter = np.random.default_rng(0)
    values = {name: scatter.uniform(0.1, 0.9, 3) for name in function.names}
    ratios = np.array(np.broadcast_arrays(*function(values)))
    first = float(ratios.flat[0])
    if not np.allclose(ratios, first, rtol=_SAME_RATIO, atol=0):
        return None
    return ONE if form == known else sympy.Float(first)
