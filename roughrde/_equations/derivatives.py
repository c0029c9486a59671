"""Derivatives of expressions.

SymPy's `diff` repeats its work on each copy of a shared subexpression, and brings in its own logarithm.
"""

import functools

import sympy
from sympy import Expr

from .functions import ONE, ZERO, Log, Max, Min, Step, gate_of, symbols_in


@functools.lru_cache(maxsize=2**15)
def derivative(node: Expr, x: Expr, params: frozenset[Expr]) -> Expr:
    """By the symbol `x`. `params` are the symbols that never move."""
    if x not in symbols_in(node):
        return ZERO
    if node == x:
        return ONE
    slopes = {i: derivative(part, x, params) for i, part in enumerate(node.args) if x in symbols_in(part)}
    return _gated_sum([_partial(node, i, params) * slope for i, slope in slopes.items()])


def _partial(node: Expr, index: int, params: frozenset[Expr]) -> Expr:
    if node.is_Add:
        return ONE
    if node.is_Mul:
        return sympy.Mul(*node.args[:index], *node.args[index + 1 :])
    if node.is_Pow:
        base, exponent = node.args
        if index == 0:
            return node * exponent / base
        return ZERO if Step(base) == ZERO else Step(base) * node * Log(base)
    if index == 1 and isinstance(node, Max | Min) and symbols_in(node.args[0]) - params:
        # Two moving arguments can be equal for good, and then one of them must count.
        return Step(1 - node.fdiff(1))
    return node.fdiff(index + 1)


def _gated_sum(terms: list[Expr]) -> Expr:
    """The sum, with the gates that all terms share in front, where they also guard the chain rule's factors."""
    factors = [sympy.Mul.make_args(term) for term in terms if term != ZERO]
    gates = [f for f in factors[0] if gate_of(f) is not None and all(f in rest for rest in factors)] if factors else []
    if len(factors) < 2 or not gates:
        return sympy.Add(*terms)
    return sympy.Mul(*gates, sympy.Add(*(sympy.Mul(*(f for f in term if f not in gates)) for term in factors)))


@functools.lru_cache(maxsize=2**15)
def merge_powers(node: Expr) -> Expr:
    """Rewrite x**p / x as x**(p - 1), which has a value at zero. Done last, as the first form cancels better."""
    parts = [merge_powers(part) for part in node.args]
    if node.is_Mul:
        for divisor in [part for part in parts if part.is_Pow and part.exp == -1]:
            for i, part in enumerate(parts):
                if part.is_Pow and part.base == divisor.base and not part.exp.is_Number:
                    parts[i] = part.base ** (part.exp - 1)
                    parts.remove(divisor)
                    break
    return node if tuple(parts) == node.args else node.func(*parts)
