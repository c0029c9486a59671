"""What a compiled scheme consists of, and the scalars and buffers that it asks the engine for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy
from sympy import Expr

from .._equations.builder import Builder
from .._equations.numeric import Evaluator
from .._equations.program import Code

# The current cell. Brackets keep these apart from any name of the user's.
LEFT, RIGHT, DT = (sympy.Symbol(name) for name in ("[left]", "[right]", "[dt]"))


def label(*words: str) -> str:
    return f"[{' '.join(words)}]"


def scalar(*words: str) -> Expr:
    return sympy.Symbol(label(*words))


class Channel(NamedTuple):
    """A buffer of one noise, `offset` rows on from the current one.

    Kinds: "value" on the grid, "increment" over a cell, "knot" for values along a control, and for a
    driver's own scheme the normals "z" and "y", the uniforms "u", and "shock", its increment of B. Four kinds
    end in a number j: "integral j" is that of a `Weight` over a cell and "knot j" its running sum along a control;
    "residual j" and "uniform j" are further draws for each cell, independent of the increments.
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
    unresolved: dict[str, set[str]] = field(default_factory=dict)  # by noise: the curves put as one value a cell


@dataclass(frozen=True, eq=False)
class Section:
    code: Code
    scalars: Evaluator
    reads: tuple[Channel, ...]
    writes: tuple[Channel, ...]


@dataclass(frozen=True, eq=False)
class Program:
    start: Section
    step: Section
    report: Section
    outputs: tuple[str, ...] = ()
    n_poisoned: int = 0  # this many of the first outputs are NaN once a path has failed
    conditions: Evaluator | None = None  # scalars that must be positive for the closed forms to hold
    cell_terms: CellTerms = field(default_factory=CellTerms)


class SectionBuilder(Builder):
    def __init__(self, states: Sequence[str] = ()) -> None:
        super().__init__()
        self.states = {name: self.input() for name in states}
        self._channels: dict[Channel, Expr] = {}

    def read(self, noise: str, kind: str, offset: int = 0) -> Expr:
        channel = Channel(noise, kind, offset)
        if channel not in self._channels:
            self._channels[channel] = self.input()
        return sympy.Symbol(channel.scale) * self._channels[channel]

    def change(self, noise: str, kind: str) -> Expr:
        """A channel's increment over the cell, computed when it is first used."""
        return sympy.factor_terms(self.read(noise, kind, 1) - self.read(noise, kind))

    def section(self, outputs: Sequence[Expr], writes: dict[Channel, Expr] | None = None) -> Section:
        writes = writes or {}
        code, used = self.finish([*self.states.values()], [*outputs, *writes.values()], [*self._channels.values()])
        reads = tuple(channel for channel, symbol in self._channels.items() if symbol in used)
        return Section(code, Evaluator(list(self.scalars)), reads, tuple(writes))
