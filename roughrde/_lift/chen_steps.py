"""Chen's product with one straight segment, written out as multiply-adds for the signature kernel.

Write S[w] for the signature so far at the word w. Along a segment with increments d, a word w of n letters
gains the sum over its proper prefixes p of S[p] d[a_1] ... d[a_m] / m!, where a_1 ... a_m are the letters after p.
Horner's rule evaluates that as

    T[empty] = 1,    T[p a] = S[p a] + T[p] d[a] / (n - len(p)),    new S[w] = T[w],

and words of one length share the T of their common prefixes. Longer words go first, so that S is updated
in place. A letter that stands still has T[p a] = S[p a] and costs nothing.

Most words that end in the lightest letter x are not carried along the path at all. They follow at the end
of an interval from the shuffle of x with the rest of the word: see `_RowLayout.closing_steps`. At H = 0.1 that
leaves 12 of the 32 words, and a quarter of the multiply-adds.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices
from .words import Word, words_of

MultiplyAdd = tuple[int, int, int, int]  # the rows of target = left * right + addend
_STEP = np.dtype((np.intc, 4))


@dataclass(frozen=True, eq=False)
class ChenSteps:
    """What the signature kernel runs. Each step is one multiply-add on the rows of a `_RowLayout`."""

    steps: NDArray[np.intc]  # each is (target, left, right, addend), for target = left * right + addend
    phases: Indices  # segment k runs steps[phases[i]:phases[i + 1]], with i = k mod their number
    closing: NDArray[np.intc]  # the steps that end an interval
    constants: Floats  # the values of the table's constant rows
    n_rows: int  # of the table
    n_words: int


@functools.lru_cache(maxsize=4)
def compile_chen_steps(weights: tuple[float, ...], moving: tuple[range, ...]) -> ChenSteps:
    """The steps for an alphabet with these weights.

    On segment k of the control, only the letters moving[k % len(moving)] change. The control along the axes has two
    such phases, and any other control has one.
    """
    table = _RowLayout(words_of(weights), len(weights), lightest=weights.index(min(weights)))
    phases = [np.fromiter(table.steps(letters), _STEP) for letters in moving]
    counts = np.arange(1.0, table.depth + 1)
    return ChenSteps(
        steps=np.concatenate(phases),
        phases=np.cumsum([0, *map(len, phases)], dtype=np.intp),
        closing=np.fromiter(table.closing_steps(), _STEP),
        constants=np.concatenate([-counts[::-1], [0.0], 1 / counts]),
        n_rows=table.scratch + len(table.words),
        n_words=len(table.words),
    )


class _RowLayout:
    """The kernel's rows: S by word, d by letter, constants, each d / k, and T by word.

    Row `zero` holds 0, row `zero + k` holds 1 / k and row `zero - k` holds -k.
    """

    def __init__(self, words: tuple[Word, ...], n_letters: int, lightest: int) -> None:
        self.words = words
        self.lightest = lightest
        self.depth = len(words[-1])
        self.zero = len(words) + n_letters + self.depth
        self.quotients = self.zero + 1 + self.depth
        self.scratch = self.quotients + n_letters * self.depth
        self.rows = {word: row for row, word in enumerate(words)}
        self.parents = [self.rows.get(word[:-1], -1) for word in words]
        # The words that are updated along the path. Horner's rule needs their prefixes too.
        self.carried = [len(word) == 1 or word[-1] != lightest for word in words]
        for row in reversed(range(n_letters, len(words))):
            self.carried[self.parents[row]] |= self.carried[row]

    def closing_steps(self) -> Iterator[MultiplyAdd]:
        """Solve S[x] S[u x^(n-1)] = n S[u x^n] + sum of S[v x^(n-1)], for the words u x^n not carried.

        Here u does not end in x, and each v is u with an x put before one of its letters.
        """
        x = self.lightest
        derived = {word for word, carried in zip(self.words, self.carried, strict=True) if not carried}
        # Powers of x are redone even where carried, which rids them of the rounding gathered on the way.
        derived |= {(x,) * n for n in range(2, self.depth + 1)}
        # In this order, every word on the right of the equation is known before it is needed.
        for length, n, word in sorted((len(word), _trailing(word, x), word) for word in derived):
            row = self.rows[word]
            yield row, self.rows[(x,)], self.parents[row], self.zero
            for other, count in Counter((*word[:i], x, *word[i:-1]) for i in range(length - n)).items():
                yield row, self.zero - count, self.rows[other], row
            if n > 1:
                yield row, row, self.zero + n, self.zero

    def steps(self, moving: range) -> Iterator[MultiplyAdd]:
        """Horner's rule for one segment, on which only the letters in `moving` change."""
        ready: set[int] = set()  # the rows d / k that this segment has computed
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
        for row in [row for row, word in enumerate(self.words) if len(word) == length and self.carried[row]]:
            while row >= 0 and row not in needed and self.words[row][-1] in moving:
                needed.add(row)
                row = self.parents[row]
        return sorted(needed)

    def _partial_sum(self, row: int, moving: range) -> int:
        """Where T of a word is found. The empty word has the row -1."""
        if row < 0:
            return self.zero + 1
        return self.scratch + row if self.words[row][-1] in moving else row


def _trailing(word: Word, letter: int) -> int:
    """How many times the word repeats the letter at its end."""
    return next((count for count, other in enumerate(reversed(word)) if other != letter), len(word))
