"""Chen's product with one straight segment, written out as multiply-adds for the signature kernel.

Along a segment with increments d, a word w of n letters gains the sum over its proper prefixes p of
S[p] d[letter] ... d[letter] / (n - len(p))!, over the letters after p. Horner's rule evaluates that as

    T[empty] = 1,    T[p a] = S[p a] + T[p] d[a] / (n - len(p)),    new S[w] = T[w],

and words of one length share the T of their common prefixes. Longer words go first, so that S is updated
in place. A letter that stands still has T[p a] = S[p a] and costs nothing.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from ._words import Word, words_of

Step = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Program:
    steps: NDArray[np.intc]  # rows (target, left, right, addend): target = left * right + addend
    phases: NDArray[np.intp]  # segment k runs steps[phases[i]:phases[i + 1]], with i = k mod their number
    constants: Floats
    n_rows: int
    n_words: int


@functools.lru_cache(maxsize=4)
def compile_program(weights: tuple[float, ...], moving: tuple[range, ...]) -> Program:
    """The program for a control on whose successive segments the letters in `moving` take turns."""
    table = _Table(words_of(weights), len(weights))
    phases = [np.fromiter(table.steps(letters), np.dtype((np.intc, 4))) for letters in moving]
    return Program(
        steps=np.concatenate(phases),
        phases=np.cumsum([0, *map(len, phases)], dtype=np.intp),
        constants=np.append(0.0, 1 / np.arange(1, table.depth + 1)),
        n_rows=table.scratch + len(table.words),
        n_words=len(table.words),
    )


class _Table:
    """The kernel's rows: S by word, d by letter, the constants 0, 1, 1/2, ..., each d / k, and T by word."""

    def __init__(self, words: tuple[Word, ...], n_letters: int) -> None:
        self.words = words
        self.depth = len(words[-1])
        self.zero = len(words) + n_letters
        self.quotients = self.zero + 1 + self.depth
        self.scratch = self.quotients + n_letters * self.depth
        rows = {word: row for row, word in enumerate(words)}
        self.parents = [rows.get(word[:-1], -1) for word in words]

    def steps(self, moving: range) -> Iterator[Step]:
        ready: set[int] = set()
        for length in range(self.depth, 0, -1):
            for row in self._needed(length, moving):
                word = self.words[row]
                factor = increment = len(self.words) + word[-1]
                if (divisor := length - len(word) + 1) > 1:
                    factor = self.quotients + word[-1] * self.depth + divisor - 1
                    if factor not in ready:
                        ready.add(factor)
                        yield factor, increment, self.zero + divisor, self.zero
                target = row if len(word) == length else self.scratch + row
                yield target, self._partial_sum(self.parents[row], moving), factor, row

    def _needed(self, length: int, moving: range) -> list[int]:
        """The words of this length that change, and the prefixes whose T they need, shortest first."""
        needed: set[int] = set()
        for row in [row for row, word in enumerate(self.words) if len(word) == length]:
            while row >= 0 and row not in needed and self.words[row][-1] in moving:
                needed.add(row)
                row = self.parents[row]
        return sorted(needed)

    def _partial_sum(self, row: int, moving: range) -> int:
        """Where T of a word is found. The empty word has the row -1."""
        if row < 0:
            return self.zero + 1
        return self.scratch + row if self.words[row][-1] in moving else row
