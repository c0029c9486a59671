"""The expectation of a formula in jointly normal variables.

For X normal with mean m and covariance C, completing the square gives

    E[exp(b . X) g(X)] = exp(b . m + b . C b / 2) E[g(X + C b)].

This is an exponential tilting of the law, and b is called the *tilt*. So exponentials are integrated in closed form.
What is left, g, goes to a Gauss-Hermite rule in the variables that it reads, which is exact if g is a polynomial.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from .. import _elimination
from .._arrays import Floats
from .._equations import Abs, Evaluator, Max, Min, symbols_in
from .algebra import polynomial_coefficients
from .terms import terms_of

# Gauss-Hermite nodes along each axis, by the number of axes, for a smooth formula and for one with a kink.
Resolution = Mapping[int, tuple[int, int]]
COARSE: Resolution = {1: (8, 12), 2: (4, 8), 3: (3, 5)}  # enough for an expectation over one cell of a grid
SPARSE: Resolution = {1: (4, 6), 2: (3, 4), 3: (3, 3)}  # likewise, where its slope is not needed
MEDIUM: Resolution = {1: (24, 48), 2: (8, 12), 3: (5, 6), 4: (3, 4)}
FINE: Resolution = {1: (201, 4001), 2: (48, 161), 3: (20, 24), 4: (10, 10)}
# With more nodes than this, the trapezoidal rule over so many standard deviations is the better one: it is of second
# order across a kink, where Gauss's is of first order.
_MOST_GAUSS_NODES, _REACH = 64, 10.0
_DETERMINED = 1e-13  # of a variable's variance: if the earlier ones leave less of it, the rest is rounding
_SCATTERED_NODES = 128  # with more axes than a resolution lists
_MOST_EXACT_NODES = 512  # a polynomial whose exact rule needs more is treated like any other smooth formula


@dataclass(frozen=True, eq=False)
class Part:
    """One term, coefficient * exp(tilt . x) * rest(x), with what its quadrature needs to know."""

    coefficient: Expr
    tilt: tuple[Expr, ...]
    rest: Expr
    axes: tuple[int, ...]  # the variables that `rest` reads
    polynomial: tuple[Expr, ...] | None  # its coefficients, if it is a polynomial in at most one variable
    degree: int | None  # a bound on its total degree, if it is a polynomial
    kinked: bool  # whether a variable stands under abs, max or min

    def rule(self, resolution: Resolution) -> tuple[Floats, Floats] | None:
        """Nodes (node, axis) and weights for standard normals, or None if a product rule would be too large."""
        count = len(self.axes)
        if count and count not in resolution:
            return None
        if self.degree is not None:
            return _product_rule(count, _nodes_for_degree(self.degree))
        for_smooth, for_kinked = resolution[count]
        return _product_rule(count, for_kinked if self.kinked else for_smooth)


def _nodes_for_degree(degree: int) -> int:
    """A Gauss rule of n nodes is exact for polynomials up to the degree 2 n - 1."""
    return degree // 2 + 1


class Expectation:
    """The expectation of `formula` over the jointly normal `variables`.

    Its other symbols are given by name, as numbers or arrays.
    """

    def __init__(self, formula: Expr, variables: Sequence[Expr]) -> None:
        self.formula, self.variables = formula, tuple(variables)
        self.parts = [self._part(*term) for term in terms_of(formula, self.variables)]
        self._scalars = Evaluator([value for part in self.parts for value in (part.coefficient, *part.tilt)])
        self._rests = [Evaluator([_in_horner_form(part.rest, self.variables)]) for part in self.parts]

    def _part(self, coefficient: Expr, tilt: tuple[Expr, ...], rest: Expr) -> Part:
        axes = tuple(index for index, x in enumerate(self.variables) if x in symbols_in(rest))
        by_axis = [polynomial_coefficients(rest, self.variables[axis]) for axis in axes] or [[rest]]
        polynomials = [each for each in by_axis if each is not None]
        # A change of variables mixes the axes, so the rule must be exact to the total degree.
        degree = sum(len(each) - 1 for each in polynomials) if len(polynomials) == len(by_axis) else None
        if degree is not None and _nodes_for_degree(degree) ** len(axes) > _MOST_EXACT_NODES:
            degree = None
        single = tuple(polynomials[0]) if degree is not None and len(axes) <= 1 else None
        kinked = any(not symbols_in(node).isdisjoint(self.variables) for node in rest.atoms(Abs, Max, Min))
        return Part(coefficient, tilt, rest, axes, single, degree, kinked)

    def scalars(self, values: Mapping[str, Any], size: int) -> tuple[Floats, Floats]:
        """The coefficients (part, point) and the tilts (part, point, variable)."""
        table = np.empty((len(self.parts) * (1 + len(self.variables)), size))
        for row, value in zip(table, self._scalars(values), strict=True):
            row[:] = value
        by_part = table.reshape(len(self.parts), -1, size)
        return by_part[:, 0], by_part[:, 1:].transpose(0, 2, 1)

    def __call__(
        self, mean: Floats, covariance: Floats, values: Mapping[str, Any], resolution: Resolution = MEDIUM
    ) -> Floats:
        """The value under many laws: `mean` is (point, variable), and `covariance` (point, variable, variable)."""
        total = np.zeros(len(mean))
        with np.errstate(all="ignore"):
            coefficients, tilts = self.scalars(values, len(mean))
            for part, rest, coefficient, tilt in zip(self.parts, self._rests, coefficients, tilts, strict=True):
                shift, growth = completed_square(mean, covariance, tilt)
                term = coefficient * growth
                if not part.axes:
                    total += term * rest(values)[0]
                    continue
                axes = list(part.axes)
                nodes, weights = part.rule(resolution) or _scattered_rule(len(axes))
                factor = cholesky(covariance[:, axes][:, :, axes])
                # (axis, node, point): the shifted mean, plus the Cholesky factor times each node.
                points = (mean + shift)[:, axes].T[:, None, :] + np.einsum("pab,nb->anp", factor, nodes)
                at_nodes = {self.variables[axis].name: x for axis, x in zip(axes, points, strict=True)}
                total += term * np.einsum("n,np->p", weights, rest({**values, **at_nodes})[0])
        return total


def completed_square(mean: Floats, covariance: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """By point, with b the tilt: the shift C b of the mean, and the factor exp(b . m + b . C b / 2)."""
    if not tilt.any():
        return tilt, np.ones(len(mean))
    shift = np.einsum("pab,pb->pa", covariance, tilt)
    return shift, np.exp(np.einsum("pa,pa->p", tilt, mean + shift / 2))


def _in_horner_form(node: Expr, variables: Sequence[Expr]) -> Expr:
    """The formula with its polynomials in Horner's nested form, since NumPy's high powers are slow."""
    read = [x for x in variables if x in symbols_in(node)]
    if node.is_Add and len(read) == 1 and len(coefficients := polynomial_coefficients(node, read[0]) or []) > 3:
        return functools.reduce(lambda total, coefficient: total * read[0] + coefficient, reversed(coefficients))
    return node.func(*(_in_horner_form(part, variables) for part in node.args)) if read and node.args else node


def cholesky(covariance: Floats) -> Floats:
    """Lower factors of a stack of covariances. A variable that the earlier ones determine gets a column of zeros."""
    if covariance.shape[-1] == 1:
        return np.sqrt(np.maximum(covariance, 0.0))
    factor = np.zeros_like(covariance)
    for j in range(covariance.shape[-1]):
        column = covariance[..., j:, j] - (factor[..., j:, :j] * factor[..., j : j + 1, :j]).sum(axis=-1)
        pivot = column[..., :1]
        free = pivot > _DETERMINED * np.abs(covariance[..., j : j + 1, j])
        factor[..., j:, j] = free * column / np.sqrt(np.where(free, pivot, 1.0))
    return factor


def normal_rule(n_axes: int, resolution: Resolution) -> tuple[Floats, Floats]:
    """Nodes (node, axis) and weights for a smooth function of so many standard normals."""
    return _product_rule(n_axes, resolution[n_axes][0]) if n_axes in resolution else _scattered_rule(n_axes)


@functools.cache
def _product_rule(n_axes: int, count: int) -> tuple[Floats, Floats]:
    """The tensor product of a rule of `count` nodes for one standard normal."""
    if count <= _MOST_GAUSS_NODES:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        nodes = np.linspace(-_REACH, _REACH, count)
        weights = np.exp(-(nodes**2) / 2)
    chosen = np.array(list(itertools.product(range(count), repeat=n_axes)), np.intp)
    return nodes[chosen], (weights / weights.sum())[chosen].prod(axis=1)


@functools.cache
def _scattered_rule(n_axes: int) -> tuple[Floats, Floats]:
    """Fixed normal points in antithetic pairs, transformed so that their covariance is exactly the identity."""
    half = np.random.default_rng(n_axes).standard_normal((max(_SCATTERED_NODES // 2, 2 * n_axes), n_axes))
    factor = np.asarray(np.linalg.cholesky(half.T @ half / len(half)), np.float64)
    half = np.einsum("pa,ba->pb", half, _elimination.inverse(factor))
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))


def with_placeholders(
    formulas: Sequence[Expr], random: Sequence[Expr], is_timed: Callable[[Expr], bool]
) -> tuple[list[Expr], dict[str, Expr]]:
    """The formulas with a new symbol for each largest part that depends on time alone, and those parts by name."""
    found: dict[Expr, Expr] = {}

    @functools.cache
    def replace(node: Expr) -> Expr:
        if not is_timed(node):
            return node
        if symbols_in(node).isdisjoint(random):
            return found.setdefault(node, sympy.Symbol(f"[timed {len(found):03}]"))
        if not (node.is_Add or node.is_Mul):
            return node.func(*map(replace, node.args))
        known, others = sympy.sift(node.args, lambda part: symbols_in(part).isdisjoint(random), binary=True)
        return node.func(replace(node.func(*known)), *map(replace, others))

    return [replace(formula) for formula in formulas], {symbol.name: node for node, symbol in found.items()}
