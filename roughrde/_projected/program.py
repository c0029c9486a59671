"""One cell of the projected scheme, compiled for the kernels' interpreter.

A volatility may have several profiles, each with its own Brownian motions. With a_r the conditional mean of profile r
and b_r its loadings on the sources, the part of the log return that the grid's increments z explain is the Skorokhod
integral of u = sum of a_r b_r, which is u . z - div u. Its variance is the mean of |u|**2 + trace(Du Du); see Nualart,
*The Malliavin Calculus and Related Topics*, proposition 1.3.1.
"""

import functools
import itertools
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from .._equations import ONE, ZERO, Max
from .._schemes import HIDDEN_VARIANCE, LOG_GROWTH, QUADRATIC_VARIATION, Channel, Program, SectionBuilder, scalar
from .._structure import COARSE, SPARSE, GaussianVolatility
from .importance import LIKELIHOOD_RATIO, likelihood_ratio
from .smoothing import Smoothed, Smoothing

MARTINGALE_DEFECT = "[martingale defect]"  # the growth times one plus this has mean 1, to fourth order
REST = Channel("rest", "z")  # the normal that stands for all that the increments leave unexplained


def factor_channel(index: int) -> Channel:
    """A factor's conditional mean over the cell, less its unconditional mean."""
    return Channel(f"factor {index}", "value")


def source_channel(index: int) -> Channel:
    """A source's standardised increment over the cell."""
    return Channel(f"source {index}", "z")


class Smoothings(NamedTuple):
    levels: list[Smoothing]  # of each profile
    squares: list[Smoothing]  # of its square
    drifts: list[Smoothing]  # of each drift of a process of bounded variation


@functools.lru_cache(maxsize=256)
def smoothings(volatility: GaussianVolatility) -> Smoothings:
    return Smoothings(
        [Smoothing(f"level {r}", each, COARSE) for r, each in enumerate(volatility.levels)],
        [Smoothing(f"square {r}", each, COARSE) for r, each in enumerate(volatility.squares)],
        [Smoothing(f"drift {i}", each, SPARSE) for i, each in enumerate(volatility.drifts)],
    )


@functools.lru_cache(maxsize=256)
def compile_projected(volatility: GaussianVolatility, n_sources: int, conditional: bool, weighted: bool) -> Program:
    """Compile one step of the projected scheme.

    If `conditional`, the unexplained normal is left out, and its variance is reported. Otherwise it is sampled.

    If `weighted`, the increments are shifted, and each path's likelihood ratio is reported: see `importance`. The
    program can run one grid after another, since the scalar "keep" is 0 in a grid's first cell, and 1 elsewhere.
    """
    # The states are the reported sums, each source's total increment for the likelihood ratio, and for each process of
    # bounded variation its value ("offset") and its change over the last cell ("speed").
    sums = [LOG_GROWTH, QUADRATIC_VARIATION, MARTINGALE_DEFECT]
    if conditional:
        sums.append(HIDDEN_VARIANCE)
    totals = [f"total {j}" for j in range(n_sources)] if weighted else []
    offsets = [(f"offset {i}", f"speed {i}") for i in range(len(volatility.drifts))]
    names = [*sums, *totals, *itertools.chain(*offsets)]

    step = SectionBuilder(names)
    old = {name: scalar("keep") * row for name, row in step.states.items()}
    means = _conditional_means(step, volatility, [old[offset] + old[speed] / 2 for offset, speed in offsets])
    normals = [step.read(*source_channel(j)) for j in range(n_sources)]
    new = {name: old[name] + z for name, z in zip(totals, normals, strict=False)}
    exponentials: dict[Any, sympy.Expr] = {}
    levels, squares, drifts = (
        [smoothing.emit(step, means, exponentials) for smoothing in kind] for kind in smoothings(volatility)
    )
    for (offset, speed), drift in zip(offsets, drifts, strict=True):
        new |= {offset: old[offset] + drift.value * scalar("width"), speed: drift.value * scalar("width")}
    shifted = [z + scalar(f"shift {j}") if weighted else z for j, z in enumerate(normals)]
    changes = _price_changes(step, levels, squares, shifted, conditional)
    new |= {name: old[name] + _collected(step, change) for name, change in zip(sums, changes, strict=False)}

    report = SectionBuilder(names)
    outputs = {name: report.states[name] for name in sums}
    if totals:
        outputs[LIKELIHOOD_RATIO] = report.bind(likelihood_ratio([report.states[name] for name in totals]))
    nan_if_failed = sympy.Add(*(scalar("zero") * report.states[name] for name in sums))  # 0 * inf is NaN
    return Program(
        SectionBuilder().section([ZERO] * len(names)),
        step.section([new[name] for name in names]),
        report.section([*outputs.values(), nan_if_failed]),
        tuple(outputs),
        len(outputs),
    )


def _conditional_means(step: SectionBuilder, volatility: GaussianVolatility, middles: list[Expr]) -> list[Expr]:
    """Each factor's conditional mean over the cell: its Gaussian part, plus its processes of bounded variation.

    Those are taken at the cell's `middles`, which they reach along the last cell's drift, so that they have not seen
    this cell's increments. That is the two-step midpoint rule, which is of second order.
    """
    means = [step.read(*factor_channel(p)) for p in range(len(volatility.factors.symbols))]
    for process, middle in zip(volatility.drift_formulas, middles, strict=True):
        value = step.bind(middle)
        means = [m + form.get(process, ZERO) * value for m, form in zip(means, volatility.factors.forms, strict=True)]
    return [step.bind(m) for m in means]


def _collected(step: SectionBuilder, formula: Expr) -> Expr:
    """The formula multiplied out, with one term, and so one instruction, for each product of rows."""
    scales: dict[Expr, Expr] = {}
    for scale, rows in _monomials(step, formula):
        scales[rows] = scales.get(rows, ZERO) + scale
    return sympy.Add(*(sympy.Mul(scale, rows) for rows, scale in scales.items()))


def _monomials(step: SectionBuilder, node: Expr) -> list[tuple[Expr, Expr]]:
    """Pairs of a scalar and a product of rows, whose products sum to the formula."""
    if step.is_scalar(node):
        return [(node, ONE)]
    if node.is_Add:
        return [pair for term in node.args for pair in _monomials(step, term)]
    if not node.is_Mul:
        return [(ONE, node)]
    choices = itertools.product(*(_monomials(step, factor) for factor in node.args))
    return [(sympy.Mul(*(s for s, _ in each)), sympy.Mul(*(r for _, r in each))) for each in choices]


def _price_changes(
    step: SectionBuilder, levels: list[Smoothed], squares: list[Smoothed], normals: list[Expr], conditional: bool
) -> tuple[Expr, Expr, Expr, Expr]:
    """Over the cell: the log return, its variance, its martingale defect, and the variance that is left unexplained.

    With d_rs the derivative of a_r along b_s, in this cell's own increments z, the Skorokhod integral is

        move = sum over r of (a_r b_r . z - d_rr),

    and its variance is the mean of

        explained = sum over r and s of (a_r a_s b_r . b_s + d_rs d_sr).
    """
    profiles = range(len(levels))
    slopes = {}
    for r, s in itertools.product(profiles, repeat=2):
        by_factor = (scalar(f"reach {s} {p}") * derivative for p, derivative in enumerate(levels[r].gradient))
        slopes[r, s] = step.bind(_collected(step, sympy.Add(*by_factor)))
    move = explained = ZERO
    for r in profiles:
        shock = step.bind(sympy.Add(*(scalar(f"loading {r} {j}") * z for j, z in enumerate(normals))))
        move += levels[r].value * shock - slopes[r, r]
        for s in profiles if normals else ():
            explained += scalar(f"overlap {r} {s}") * levels[r].value * levels[s].value + slopes[r, s] * slopes[s, r]
    variance = sympy.Add(*(scalar(f"gain {r}") * squares[r].value for r in profiles))
    hidden = _collected(step, variance - explained)
    if not conditional:
        # Skew matching can explain slightly more than the whole variance. The drift must then follow the sum.
        kept = step.bind(Max(hidden, 0))
        variance = step.bind(variance + kept - hidden)
        move += sympy.sqrt(kept) * step.read(*REST)
    # By Ramer's change of variables, (1 - d) exp(a z - a**2 / 2) has mean 1. The log return has the first two terms
    # of log(1 - d) = -d - d**2/2 - d**3/3 - ..., so the third is what its exponential lacks to be a martingale.
    wick = sympy.Add(*(slopes[r, r] for r in profiles))
    return move - variance / 2, variance, -(step.bind(wick) ** 3) / 3, hidden
