"""The expectation of a formula at m + R, as kernel code: m is a row of paths, and R a normal that no path sees.

`Smoothing.emit` writes the instructions once for a formula. `Smoothing.tables` gives the numbers that they read, for
each cell, from the covariance of R. As in `Expectation`, the formula is a sum of parts exp(tilt . x) rest(x). For R
with the mean mu and the covariance C, completing the square gives

    E[exp(tilt . (m + R)) rest(m + R)] = exp(tilt . m) exp(tilt . mu + tilt' C tilt / 2) E rest(m + R + C tilt).

The last expectation is exact for a polynomial in one factor, and otherwise takes a Gauss-Hermite rule.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .._arrays import Floats
from .._equations import ONE, ZERO, Exp, Sinh, derivative, evaluator, symbols_in
from .._schemes import Channel, SectionBuilder, label, scalar
from .._structure import Expectation, Part, Resolution, cholesky, completed_square


class Smoothed(NamedTuple):
    value: Expr
    gradient: list[Expr]  # in m, by factor


def residual_channel(axis: int) -> Channel:
    """Standard normals, for a formula in so many factors that R is sampled, in antithetic pairs."""
    return Channel(f"residual {axis}", "z")


class Smoothing:
    """One formula's expectation. `name` keeps its scalars apart from those of other formulas in the same step."""

    def __init__(self, name: str, expectation: Expectation, resolution: Resolution) -> None:
        self.name, self.expectation, self.resolution = name, expectation, resolution

    def _scalar(self, *words: object) -> Expr:
        return scalar(self.name, *map(str, words))

    def _label(self, *words: object) -> str:
        return label(self.name, *map(str, words))

    def emit(self, builder: SectionBuilder, means: Sequence[Expr], exponentials: dict[Any, Expr]) -> Smoothed:
        """Add the instructions for the expectation and its gradient, at the factors' conditional `means`.

        `exponentials` holds the rows exp(tilt . m) that the step has already, by tilt, and gains the new ones.
        """
        value, gradient = ZERO, [ZERO] * len(means)
        for index, part in enumerate(self.expectation.parts):
            growth = self._scalar(index, "weight") * _exponential(builder, part.tilt, means, exponentials)
            if part.polynomial is not None:
                rest, slopes = self._polynomial(builder, index, part, means)
            else:
                rest, slopes = self._quadrature(builder, index, part, means)
            term = builder.bind(growth * rest) if part.axes else growth * rest
            value += term
            for axis, tilt in enumerate(part.tilt):
                gradient[axis] += tilt * term + growth * slopes.get(axis, ZERO)
        return Smoothed(builder.bind(value) if value.is_Add else value, gradient)

    def _polynomial(
        self, builder: SectionBuilder, index: int, part: Part, means: Sequence[Expr]
    ) -> tuple[Expr, dict[int, Expr]]:
        """A smoothed polynomial is another of the same degree, evaluated by Horner's rule."""
        if not part.axes:
            return part.rest, {}
        assert part.polynomial is not None
        coefficients = [self._scalar(index, "power", power) for power in range(len(part.polynomial))]

        def horner(terms: Sequence[Expr]) -> Expr:
            return functools.reduce(lambda total, c: builder.bind(total * means[part.axes[0]] + c), reversed(terms))

        return horner(coefficients), {part.axes[0]: horner([power * c for power, c in enumerate(coefficients)][1:])}

    def _quadrature(
        self, builder: SectionBuilder, index: int, part: Part, means: Sequence[Expr]
    ) -> tuple[Expr, dict[int, Expr]]:
        """The expectation of the part's `rest` as a weighted sum over nodes, and its slope along each axis."""
        variables = self.expectation.variables
        constants = frozenset(symbols_in(part.rest) - set(variables))
        # Written so, the hyperbolic functions of one argument share one exponential.
        formula = part.rest.replace(Sinh, lambda x: (Exp(x) - 1 / Exp(x)) / 2)
        gradient = [derivative(formula, variables[axis], constants) for axis in part.axes]
        value, slopes = ZERO, dict.fromkeys(part.axes, ZERO)
        for node, (weight, offsets) in enumerate(self._nodes(builder, index, part)):
            at = {
                variables[axis]: builder.bind(means[axis] + offset)
                for axis, offset in zip(part.axes, offsets, strict=True)
            }
            sample = builder.bind(formula.xreplace(at))
            value = builder.bind(value + weight * sample)
            for axis, slope in zip(part.axes, gradient, strict=True):
                if self._uses_stein(part):
                    slopes[axis] += self._scalar(index, "score", node, axis) * sample
                else:
                    slopes[axis] += weight * builder.bind(slope.xreplace(at))
        return value, slopes

    def _nodes(self, builder: SectionBuilder, index: int, part: Part) -> list[tuple[float, list[Expr]]]:
        """Each node's weight, and its offset from m along each of the part's axes."""
        if (rule := part.rule(self.resolution)) is not None:
            return [
                (w, [self._scalar(index, "node", i, axis) for axis in part.axes])
                for i, w in enumerate(rule[1].tolist())
            ]
        normals = [builder.read(*residual_channel(axis)) for axis in part.axes]
        draws = [
            builder.bind(sympy.Add(*(self._scalar(index, "factor", i, j) * normals[j] for j in range(i + 1))))
            for i in range(len(normals))
        ]
        shifts = [self._scalar(index, "shift", i) for i in range(len(normals))]
        return [(0.5, [shift + sign * draw for shift, draw in zip(shifts, draws, strict=True)]) for sign in (1, -1)]

    def tables(self, mean: Floats, covariance: Floats, values: Mapping[str, Any]) -> dict[str, Floats]:
        """By cell, for R with this `mean` (cell, factor) and `covariance` (cell, factor, factor)."""
        found = {}
        coefficients, tilts = self.expectation.scalars(values, len(mean))
        for index, (part, coefficient, tilt) in enumerate(
            zip(self.expectation.parts, coefficients, tilts, strict=True)
        ):
            shift, growth = completed_square(mean, covariance, tilt)
            found[self._label(index, "weight")] = coefficient * growth
            if not (axes := list(part.axes)):
                continue
            centre, block = (mean + shift)[:, axes], covariance[:, axes][:, :, axes]
            if part.polynomial is not None:
                smoothed = _smoothed_polynomial(evaluator(part.polynomial)(values), centre[:, 0], block[:, 0, 0])
                found |= {self._label(index, "power", power): row for power, row in enumerate(smoothed)}
            else:
                found |= self._node_tables(index, part, centre, cholesky(block))
        return found

    def _node_tables(self, index: int, part: Part, centre: Floats, factor: Floats) -> dict[str, Floats]:
        """The offsets that `_nodes` names, for R with this mean and Cholesky `factor`, and Stein's weights if used."""
        if (rule := part.rule(self.resolution)) is None:
            count = len(part.axes)
            found = {self._label(index, "shift", i): centre[:, i] for i in range(count)}
            return found | {
                self._label(index, "factor", i, j): factor[:, i, j] for i in range(count) for j in range(i + 1)
            }
        nodes, weights = rule
        tables = {"node": centre.T + np.einsum("kab,nb->nak", factor, nodes)}
        if self._uses_stein(part):
            tables["score"] = np.einsum("kba,nb->nak", _inverse(factor), nodes * weights[:, None])
        return {
            self._label(index, kind, node, axis): table[node, position]
            for kind, table in tables.items()
            for node in range(len(nodes))
            for position, axis in enumerate(part.axes)
        }

    def _uses_stein(self, part: Part) -> bool:
        """Whether the gradient comes from Stein's identity, E g'(m + s G) = E[g(m + s G) G] / s.

        It needs no derivative, which is unbounded for a formula such as sqrt(max(X, 0)). But the Wick correction must
        match the quadrature's own derivative closely, and the identity does so only with many nodes along each axis.
        """
        return part.rule(self.resolution) is not None and part.degree is None and (len(part.axes) == 1 or part.kinked)


def _exponential(
    builder: SectionBuilder, tilt: tuple[Expr, ...], means: Sequence[Expr], known: dict[Any, Expr]
) -> Expr:
    """The row exp(tilt . m). A square or a reciprocal of a `known` one is cheaper than a new exponential."""
    if all(slope == ZERO for slope in tilt):
        return ONE
    if tilt not in known:
        half, opposite = tuple(slope / 2 for slope in tilt), tuple(-slope for slope in tilt)
        if half in known or opposite in known:
            known[tilt] = known[half] ** 2 if half in known else builder.bind(1 / known[opposite])
        else:
            known[tilt] = builder.bind(Exp(sympy.Add(*(slope * m for slope, m in zip(tilt, means, strict=True)))))
    return known[tilt]


def _inverse(factor: Floats) -> Floats:
    """The pseudo-inverse of each Cholesky factor, which inverts it on the directions in which R varies."""
    if factor.shape[1] == 1:
        return np.divide(1.0, factor, out=np.zeros_like(factor), where=factor > 0)
    return np.linalg.pinv(np.nan_to_num(factor))


def _smoothed_polynomial(coefficients: Sequence[Any], mean: Floats, variance: Floats) -> Floats:
    """(power, cell): the coefficients in m of E p(m + R).

    By the binomial theorem, that of m**i is the sum over j of binomial(i + j, i) p_(i+j) E R**j.
    """
    count = len(coefficients)
    moments, table = np.ones((count + 1, len(mean))), np.zeros((2 * count, len(mean)))
    moments[1] = mean  # E R**n = mean E R**(n - 1) + (n - 1) variance E R**(n - 2), by Stein's identity
    for order in range(2, count):
        moments[order] = mean * moments[order - 1] + (order - 1) * variance * moments[order - 2]
    for row, coefficient in zip(table, coefficients, strict=False):
        row[:] = coefficient
    powers, binomials = _binomials(count)
    return np.einsum("ij,ijk,jk->ik", binomials, table[powers], moments[:count])


@functools.cache
def _binomials(count: int) -> tuple[Any, Floats]:
    """i + j, and the binomial coefficient of that over i."""
    table = np.array([[math.comb(i + j, i) for j in range(count)] for i in range(count)], np.float64)
    return np.add.outer(np.arange(count), np.arange(count)), table
