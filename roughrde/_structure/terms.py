"""A formula as a sum of terms  coefficient * exp(tilt . x) * rest(x),  which is how its expectation is taken."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy import Expr

from .._equations import HALF, ONE, ZERO, Abs, Cosh, Exp, Log, Sinh, Step, symbols_in
from .algebra import affine_parts, polynomial_coefficients

_MOST_TERMS = 40  # a product that would multiply out to more is left to the quadrature
_HIGHEST_POWER = 6  # likewise, of a sum of terms


class Term(NamedTuple):
    coefficient: Expr  # free of the variables x
    tilt: tuple[Expr, ...]  # one for each variable, and free of them
    rest: Expr


@functools.lru_cache(maxsize=4096)
def terms_of(node: Expr, variables: tuple[Expr, ...]) -> tuple[Term, ...]:
    """The formula as a sum of terms, each with its exponential of a linear form drawn out.

    Nothing else is drawn out: a polynomial, for example, stays whole in one term's `rest`.
    """
    flat = (ZERO,) * len(variables)
    if symbols_in(node).isdisjoint(variables):
        return (Term(node, flat, ONE),)
    found: Sequence[Term] | None = None
    if node.is_Add:
        found = [term for part in node.args for term in terms_of(part, variables)]
    elif node.is_Mul:
        found = _product([terms_of(part, variables) for part in node.args], variables)
    elif node.is_Pow:
        found = _power(node.base, node.exp, variables)
    elif isinstance(node, Exp) and (parts := affine_parts(node.args[0], set(variables))) is not None:
        found = [Term(Exp(parts[0]), tuple(parts[1].get(x, ZERO) for x in variables), ONE)]
    elif isinstance(node, Cosh | Sinh) and affine_parts(node.args[0], set(variables)) is not None:
        sign = 1 if isinstance(node, Cosh) else -1
        found = terms_of(Exp(node.args[0]) / 2 + sign * Exp(-node.args[0]) / 2, variables)
    elif isinstance(node, Abs) and len(inner := terms_of(node.args[0], variables)) == 1:
        found = [Term(Abs(inner[0].coefficient), inner[0].tilt, Abs(inner[0].rest))]
    return (Term(ONE, flat, node),) if found is None else _merged(found)


def _merged(terms: Sequence[Term]) -> tuple[Term, ...]:
    """One term for each tilt."""
    by_tilt: dict[tuple[Expr, ...], list[Term]] = {}
    for term in terms:
        by_tilt.setdefault(term.tilt, []).append(term)
    merged = []
    for tilt, alike in by_tilt.items():
        if len({term.rest for term in alike}) == 1:
            merged.append(Term(sympy.Add(*(term.coefficient for term in alike)), tilt, alike[0].rest))
        else:
            merged.append(Term(ONE, tilt, sympy.Add(*(term.coefficient * term.rest for term in alike))))
    return tuple(merged)


def _product(factors: Sequence[Sequence[Term]], variables: tuple[Expr, ...]) -> list[Term] | None:
    """The terms of a product of sums of terms, or None if it is better left whole."""
    count = math.prod(map(len, factors))
    # Each term would need a quadrature of its own, where the whole product needs one.
    polynomial = all(
        polynomial_coefficients(t.rest, x) is not None for each in factors for t in each for x in variables
    )
    if count > (_MOST_TERMS if polynomial else 1):
        return None
    return [
        Term(
            sympy.Mul(*(term.coefficient for term in chosen)),
            tuple(sympy.Add(*slopes) for slopes in zip(*(term.tilt for term in chosen), strict=True)),
            sympy.Mul(*(term.rest for term in chosen)),
        )
        for chosen in itertools.product(*factors)
    ]


def _power(base: Expr, exponent: Expr, variables: tuple[Expr, ...]) -> Sequence[Term] | None:
    """The terms of base**exponent, or None if no exponential can be drawn out of it."""
    if not symbols_in(exponent).isdisjoint(variables):
        constant_base = symbols_in(base).isdisjoint(variables)
        return terms_of(Exp(Log(base) * exponent), variables) if constant_base else None
    if isinstance(base, Abs) and exponent.is_even:
        return terms_of(base.args[0] ** exponent, variables)
    squares, others = sympy.sift(sympy.Mul.make_args(base), lambda f: bool(f.is_Pow and f.exp == 2), binary=True)
    if squares and exponent == HALF:  # sqrt(f**2 g) = |f| sqrt(g)
        roots = (each.base if isinstance(each.base, Cosh | Exp) else Abs(each.base) for each in squares)
        return terms_of(sympy.Mul(*roots, sympy.sqrt(sympy.Mul(*others))), variables)
    inner = terms_of(base, variables)
    if len(inner) > 1:
        multiplies_out = exponent.is_Integer and 0 < exponent <= _HIGHEST_POWER
        return _product([inner] * int(exponent), variables) if multiplies_out else None
    coefficient, tilt, rest = inner[0]
    if rest != ONE and not exponent.is_Integer:
        # A root is real if the product under it is not negative, so the coefficient's sign stays inside.
        coefficient, rest = Abs(coefficient), (1 - 2 * Step(-coefficient)) * rest
    return [Term(coefficient**exponent, tuple(slope * exponent for slope in tilt), rest**exponent)]
