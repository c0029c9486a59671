"""One cell of the projected scheme, compiled for the kernels' interpreter.

A volatility may have several profiles, each with its own Brownian motions. With a_r the conditional mean of profile r
and b_r its loadings on the sources, the part of the log return that the grid's increments z explain is the Skorokhod
integral of u = sum of a_r b_r, which is u . z - div u. Its variance is the mean of |u|**2 + trace(Du Du); see Nualart,
*The Malliavin Calculus and Related Topics*, proposition 1.3.1.
"""

import functools
import itertools
from typing import Any

import sympy

from .._equations.functions import ZERO, Max
from .._schemes.equation import HIDDEN_VARIANCE, LOG_GROWTH, QUADRATIC_VARIATION
from .._schemes.sections import Channel, Program, SectionBuilder, scalar
from .._structure import GaussianVolatility
from .smoothing import Smoothing

REST = Channel("rest", "z")  # the normal that stands for all that the increments leave unexplained


def factor_channel(index: int) -> Channel:
    """A factor's conditional mean over the cell, less its unconditional mean."""
    return Channel(f"factor {index}", "value")


def source_channel(index: int) -> Channel:
    return Channel(f"source {index}", "z")


@functools.lru_cache(maxsize=256)
def smoothings(volatility: GaussianVolatility) -> tuple[list[Smoothing], list[Smoothing]]:
    """Of each profile, and of each one's square."""
    levels = [Smoothing(f"level {r}", each) for r, each in enumerate(volatility.levels)]
    return levels, [Smoothing(f"square {r}", each) for r, each in enumerate(volatility.squares)]


@functools.lru_cache(maxsize=256)
def compile_projected(volatility: GaussianVolatility, n_sources: int, conditional: bool) -> Program:
    """If `conditional`, the unexplained normal is left out, and its variance is reported. Otherwise it is sampled."""
    outputs = (LOG_GROWTH, QUADRATIC_VARIATION, *[HIDDEN_VARIANCE] * conditional)
    step = SectionBuilder(outputs)
    means = [step.read(*factor_channel(p)) for p in range(len(volatility.factors.symbols))]
    normals = [step.read(*source_channel(j)) for j in range(n_sources)]
    exponentials: dict[Any, sympy.Expr] = {}
    levels, squares = ([each.emit(step, means, exponentials) for each in kind] for kind in smoothings(volatility))
    profiles = range(len(levels))
    # slopes[r, s] is the derivative of a_r along b_s, in this cell's own increments.
    slopes = {
        (r, s): step.bind(sympy.Add(*(scalar(f"reach {s} {p}") * each for p, each in enumerate(levels[r].gradient))))
        for r, s in itertools.product(profiles, repeat=2)
    }
    move = explained = ZERO
    for r in profiles:
        shock = step.bind(sympy.Add(*(scalar(f"loading {r} {j}") * z for j, z in enumerate(normals))))
        move += levels[r].value * shock - slopes[r, r]
        for s in profiles if n_sources else ():
            explained += scalar(f"overlap {r} {s}") * levels[r].value * levels[s].value + slopes[r, s] * slopes[s, r]
    variance = step.bind(sympy.Add(*(scalar(f"gain {r}") * squares[r].value for r in profiles)))
    hidden = step.bind(variance - explained)
    if not conditional:
        # Skew matching can explain slightly more than the whole variance. The drift must then follow the sum.
        kept = step.bind(Max(hidden, 0))
        variance = step.bind(variance + kept - hidden)
        move += sympy.sqrt(kept) * step.read(*REST)
    changes = [move - variance / 2, variance, hidden]
    section = step.section([step.states[name] + change for name, change in zip(outputs, changes, strict=False)])
    report = SectionBuilder(outputs)
    health = sympy.Add(*(scalar("zero") * row for row in report.states.values()))
    start = SectionBuilder().section([ZERO] * len(outputs))
    return Program(start, section, report.section([*report.states.values(), health]), outputs, len(outputs))
