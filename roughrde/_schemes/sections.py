"""What a compiled scheme consists of, and the scalars and buffers that it asks the engine for.

A `Program` has three sections: one sets the states, one moves them over a cell, and one reports the outputs. A section
is code for the interpreter. It names the scalars that it needs by labels in brackets, such as "[S initial]", and the
buffers of noise by `Channel`. The engine supplies both when it runs the program on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from sympy import Expr

from .._equations import Builder, Code, Evaluator

# The current cell's two ends and its length. Brackets keep these apart from any name of the user's.
LEFT, RIGHT, DT = (sympy.Symbol(name) for name in ("[left]", "[right]", "[dt]"))


def label(*words: str) -> str:
    """The name under which the engine supplies a scalar."""
    return f"[{' '.join(words)}]"


def scalar(*words: str) -> Expr:
    """The symbol for the scalar of that label."""
    return sympy.Symbol(label(*words))


class Channel(NamedTuple):
    """A buffer of one noise, read `offset` rows after the current cell's. The kinds are:

    "value"       the noise at the times of the grid
    "increment"   its change over each cell
    "knot"        its values at the knots of a control
    "integral j"  the integral of the `Weight` numbered j against the noise, over each cell
    "knot j"      the running sum of those integrals, at the knots of a control
    "residual j"  a further normal for each cell, independent of the increments
    "uniform j"   a further uniform variable for each cell
    "z", "y"      for a driver's own scheme: the normal of the cell's increment, and the hybrid scheme's second one
    "u"           for the square-root scheme: a uniform variable
    "shock"       written by that scheme: the normalised increment of the driver's Brownian motion
    """

    noise: str
    kind: str
    offset: int = 0

    @property
    def scale(self) -> str:
        """The scalar that the buffer is to be multiplied by. It lets maturities share one buffer."""
        return label(self.noise, self.kind, "scale")


class Weight(NamedTuple):
    """A function of the time s within a cell, to be integrated against a noise.

    It is the sum over `terms` (source, a) of a(s) times the entry (state, source) of exp(A (dt - s)), where a is a
    formula in the parameters and A has the linear states' rates. If the names are empty, it is a(s) alone.
    """

    state: str
    terms: tuple[tuple[str, Expr], ...]


@dataclass(eq=False)
class CellTerms:
    """What a program needs to know of the inside of each cell."""

    means: dict[Expr, Expr] = field(default_factory=dict)  # the symbol for each formula's mean
    weights: dict[str, dict[Weight, int]] = field(default_factory=dict)  # by noise, with their numbers
    by_piece: bool = False  # whether it reads the curves' values on each piece of a cell
    # By noise: the curves that jump inside a cell, and had to be replaced by one value for the whole cell.
    unresolved: dict[str, set[str]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Section:
    """The code's inputs are the states and then `reads`. Its last outputs are `writes`."""

    code: Code
    scalars: Evaluator
    reads: tuple[Channel, ...]
    writes: tuple[Channel, ...]


@dataclass(frozen=True, eq=False)
class Program:
    """A compiled scheme. The report gives the `outputs`, and then a row that is NaN for a failed path and else 0."""

    start: Section
    step: Section
    report: Section
    outputs: tuple[str, ...] = ()
    n_masked: int = 0  # this many of the first outputs are masked with NaN once a path has failed
    conditions: Evaluator | None = None  # scalars that must be positive for the closed forms to hold
    cell_terms: CellTerms = field(default_factory=CellTerms)


class SectionBuilder(Builder):
    """Builds a section. `states` has a symbol for the value that each state has when the section begins."""

    def __init__(self, states: Sequence[str] = ()) -> None:
        super().__init__()
        self.states = {name: self.input() for name in states}
        self._channels: dict[Channel, Expr] = {}

    def read(self, noise: str, kind: str, offset: int = 0) -> Expr:
        """An expression for a channel's value."""
        channel = Channel(noise, kind, offset)
        return sympy.Symbol(channel.scale) * self._unscaled(channel)

    def change(self, noise: str, kind: str) -> Expr:
        """A channel's increment over the cell, computed when it is first used."""
        right, left = Channel(noise, kind, 1), Channel(noise, kind)
        return sympy.Symbol(left.scale) * (self._unscaled(right) - self._unscaled(left))

    def _unscaled(self, channel: Channel) -> Expr:
        if channel not in self._channels:
            self._channels[channel] = self.input()
        return self._channels[channel]

    def section(self, outputs: Sequence[Expr], writes: dict[Channel, Expr] | None = None) -> Section:
        writes = writes or {}
        code, used = self.finish([*self.states.values()], [*outputs, *writes.values()], [*self._channels.values()])
        reads = tuple(channel for channel, symbol in self._channels.items() if symbol in used)
        return Section(code, Evaluator(list(self.scalars)), reads, tuple(writes))
