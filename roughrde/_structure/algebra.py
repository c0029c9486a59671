"""Reading a formula as a linear form or a polynomial, without expanding anything else."""

from collections.abc import Set

import sympy
from sympy import Expr

from .._equations import ONE, ZERO, symbols_in

MAX_DEGREE = 24  # higher polynomials are left to quadrature, since multiplying them out is slow


def affine_parts(node: Expr, variables: Set[Expr]) -> tuple[Expr, dict[Expr, Expr]] | None:
    """The constant term and the slope in each variable, if the formula is affine in the variables."""
    if variables.isdisjoint(symbols_in(node)):
        return node, {}
    if node in variables:
        return ZERO, {node: ONE}
    if node.is_Mul:
        scale, rest = split_product(node, variables)
        inner = None if rest.is_Mul else affine_parts(rest, variables)
        if inner is None:
            return None
        return scale * inner[0], {x: scale * slope for x, slope in inner[1].items()}
    if not node.is_Add:
        return None
    constant = ZERO
    slopes: dict[Expr, Expr] = {}
    for term in node.args:
        if (parts := affine_parts(term, variables)) is None:
            return None
        constant += parts[0]
        slopes |= {x: slopes.get(x, ZERO) + slope for x, slope in parts[1].items()}
    return constant, {x: slopes[x] for x in sorted(slopes, key=str) if slopes[x] != ZERO}


def split_product(node: Expr, variables: Set[Expr]) -> tuple[Expr, Expr]:
    """The product of the factors that are free of the variables, and the product of the others."""
    free, others = sympy.sift(sympy.Mul.make_args(node), lambda f: variables.isdisjoint(symbols_in(f)), binary=True)
    return sympy.Mul(*free), sympy.Mul(*others)


def polynomial_coefficients(node: Expr, x: Expr) -> list[Expr] | None:
    """The coefficients of 1, x, x**2, ..., if the formula is a polynomial in x of at most `MAX_DEGREE`."""
    if node == x:
        return [ZERO, ONE]
    if x not in symbols_in(node):
        return [node]
    whole_power = node.is_Pow and node.exp.is_Integer and 0 < node.exp <= MAX_DEGREE
    if not (node.is_Add or node.is_Mul or whole_power):
        return None
    total = [ZERO if node.is_Add else ONE]
    for part in [node.base] * int(node.exp) if whole_power else node.args:
        if (terms := polynomial_coefficients(part, x)) is None:
            return None
        size = max(len(total), len(terms)) if node.is_Add else len(total) + len(terms) - 1
        if size > MAX_DEGREE + 1:
            return None
        left, right = (each + [ZERO] * (size - len(each)) for each in (total, terms))
        if node.is_Add:
            total = [a + b for a, b in zip(left, right, strict=True)]
        else:  # a product's coefficients are the convolution of its factors'
            total = [sympy.Add(*(left[i] * right[k - i] for i in range(k + 1))) for k in range(size)]
    return total
