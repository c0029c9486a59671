"""What a compiled scheme consists of, and the scalars and buffers that it asks the engine for."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    driver's own scheme the normals "z" and "y", the uniforms "u", and "shock", its increment of B.
    """

    noise: str
    kind: str
    offset: int = 0

    @property
    def scale(self) -> str:
        """The scalar that the buffer is to be multiplied by. It lets maturities share one buffer."""
        return label(self.noise, self.kind, "scale")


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
