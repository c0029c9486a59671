"""Paths that go on over the VIX's window, for the regression of the variance realised there on the past.

Each path is simulated to the end of the window several times, with the same noise up to the maturity:

* Once with no further noise. That *noiseless* continuation is a function of the past, and carries all that the states
  and the drivers' known futures say of the window. Its variance over a few stretches gives the leading features.
* Once or twice with an antithetic pair of fresh noises. The pair's mean variance R over the window is an unbiased
  estimate of the squared VIX.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._engine import Batch, Buffers, Normals, Plan, Recipe, Result, Solution, Stream
from ..._kernels import engine
from ..._model import Description
from ..._schemes import QUADRATIC_VARIATION
from ..._vix import UNDERLYING, jumps_between
from ..american import sources_of
from ..importance import suits_widening, weights_in, widened_normals
from .samplers import Draws, recent_direction, solve_halved, stratified_streams, variance_request

MOST_PAIRS = 2  # one corrects the regression's error, and a second measures what that leaves
_STRETCHES = (0.125, 0.5)  # shares of the window, besides the whole of it
_MULTIPLE = 4  # of the cells before and after the maturity, so that the grid can be halved twice
_LEAST_SHARE = 1 / 16  # of the steps, that lie before the maturity
_MOST_CELLS = 2**17  # in the window, whose cells are as short as those before a tiny maturity
_UNREAD_ORDER = 1000  # of a stream: far above any that a scheme reads
_ROUNDING, _DIGITS = 1e-9, 9  # a number of cells that is this near to a whole one is whole
_JOIN_COST = 0.4  # nanoseconds for a path and a step


class CellCounts(NamedTuple):
    """The numbers of equal cells before and after the maturity. The last ones may reach past the window."""

    before: int
    after: int

    @classmethod
    def sharing(cls, n_steps: int, maturity: float, window: float) -> "CellCounts":
        """About `n_steps` in all, or more for a maturity that is much shorter than the window."""
        before = _rounded_up(n_steps * max(maturity / (maturity + window), _LEAST_SHARE))
        after = _rounded_up(before * window / maturity)
        if after > max(_MOST_CELLS, 2 * n_steps):
            raise ValueError(
                f"maturity must be longer for this model's VIX, got {maturity:g}, at which the window would take "
                f"{after:,} steps. Pass a maturity of at least {before * window / _MOST_CELLS:.2g}, or lower n_steps."
            )
        return cls(before, after)


def _rounded_up(n_cells: float) -> int:
    return _MULTIPLE * math.ceil(n_cells / _MULTIPLE - _ROUNDING)


@dataclass(frozen=True, eq=False)
class _Joined(Normals):
    """The normals of the `past`, and then those of the `future` times `sign`, which may be zero."""

    past: Normals | None = None
    future: Normals | None = None
    sign: float = 0.0

    def __getitem__(self, stream: Stream) -> int:
        assert self.past is not None
        assert self.future is not None
        parts = [self.past[stream], *([self.future[stream]] if self.sign else [])]
        arguments = self.sign, stream.kind == "u"
        return self.plan.add(arguments, _join, [self.n_steps], parts, *arguments, cost=_JOIN_COST * self.n_steps)[0]


def _join(batch: Batch, outputs: Buffers, inputs: Buffers, sign: float, uniform: bool) -> list[engine.Stage]:
    """Uniforms are not mirrored, and without noise they are a half."""
    head, tail = outputs[0][: len(inputs[0])], outputs[0][len(inputs[0]) :]
    copy = engine.Mix(head, inputs[:1], np.ones(1))
    if uniform and not sign:
        return [copy, engine.Callback(lambda offset, n_lanes: tail.fill(0.5), batch.width)]
    return [copy, engine.Mix(tail, inputs[1:], np.full(len(inputs) - 1, 1.0 if uniform else sign))]


class Continued(NamedTuple):
    """What the continuations of some paths show."""

    noiseless: Floats  # (stretch, path): the mean variance of the continuation without noise
    variables: Floats  # (variable, path): at maturity
    realised: Floats  # (pair, path): R
    weights: Floats | None  # (path,): likelihood ratios


@dataclass(frozen=True, eq=False)
class Continuations:
    """Simulates each path to the window's end, once without further noise and twice for each antithetic pair."""

    recipe: Recipe
    solutions: list[Solution]  # the one without noise, and then the pairs
    variables: tuple[str, ...]
    averages: Floats  # (stretch, saved row): from the integrated variance to its means, the whole window's first
    widened: int | None  # under importance sampling, the place among the results of the normal that was widened

    @classmethod
    def build(
        cls, model: Description, maturity: float, window: float, draws: Draws, n_pairs: int, weighted: bool
    ) -> "Continuations":
        plan, streams = Plan(), stratified_streams(model, draws)
        cells = CellCounts.sharing(draws.n_steps, maturity, window)
        past, widened = Normals(plan, cells.before, draws.key, _own_dimensions(streams, 0)), None
        if weighted and streams and suits_widening(model, UNDERLYING):
            past, widened = widened_normals(past, recent_direction(maturity, window, cells.before))
        futures = [
            Normals(plan, cells.after, _batches.derived_key(draws.key, pair), _own_dimensions(streams, 1 + pair))
            for pair in range(n_pairs)
        ]

        start = cells.before >> draws.halvings  # the maturity's row, on the grid that is solved
        cuts = np.concatenate([[maturity], jumps_between(model, maturity, maturity + window), [maturity + window]])
        cuts_in_cells = (start * cuts / maturity).round(_DIGITS).tolist()
        saved, averages = _averages(cuts_in_cells, left_ends=not model.cell_mean_drivers)

        variables, horizon = sources_of(model.system, UNDERLYING).variables, maturity * sum(cells) / cells.before
        request, solutions = variance_request(model, variables), []
        for future, sign in [(past, 0.0), *itertools.product(futures, (1.0, -1.0))]:
            normals = _Joined(plan, sum(cells), draws.key, past=past, future=future, sign=sign)
            solutions.append(solve_halved(model, horizon, normals, draws.halvings, request, saved)[1])
        return cls(plan.recipe(), solutions, variables, averages * start / maturity, widened)

    def __call__(self, paths: range) -> Continued:
        results = self.recipe.run(paths).results
        noiseless, *noisy = (self._means(results, solution) for solution in self.solutions)
        values, outputs = results[self.solutions[0].result][0], self.solutions[0].outputs
        variables = values[[outputs.index(name) for name in self.variables], 0]
        over_window = np.reshape([means[0] for means in noisy], (-1, 2, len(paths)))  # (pair, sign, path)
        realised = over_window.mean(axis=1)
        weights = None if self.widened is None else weights_in(results, self.widened)
        return Continued(noiseless, variables, realised, weights)

    def _means(self, results: Mapping[int, Result], solution: Solution) -> Floats:
        """(stretch, path): one continuation's mean variance. It is NaN where the path failed."""
        values, status = results[solution.result]
        means = np.einsum("sr,rp->sp", self.averages, values[solution.outputs.index(QUADRATIC_VARIATION)])
        return np.where(status == 0, np.maximum(means, 0.0), np.nan)


def _own_dimensions(streams: tuple[Stream, ...], part: int) -> tuple[Stream, ...]:
    """The streams to stratify for one part of a path: 0 for its past, and 1 or 2 for a pair of continuations.

    Stratified streams take the Sobol dimensions in turn. The parts must be independent, so each leaves the others'
    turns to streams that no scheme reads.
    """
    unread = tuple(stream._replace(order=_UNREAD_ORDER) for stream in streams)
    return unread * part + streams + unread * (MOST_PAIRS - part)


def _averages(cuts: list[float], left_ends: bool) -> tuple[list[int], Floats]:
    """The rows of the integrated variance to save, and the weights on them that give its mean over each stretch.

    `cuts` are the window's ends and the curves' jumps between them, counted in cells. If the scheme holds the variance
    at the cells' `left_ends`, then on each piece half of the first whole cell is exchanged for half of the last, which
    makes the sum the trapezoidal rule.
    """
    start, length = cuts[0], cuts[-1] - cuts[0]
    # Each stretch is a list of pairs (time, weight), since a mean is a difference of the integral over the length.
    stretches = [[(start + share * length, 1 / share), (start, -1 / share)] for share in (1.0, *_STRETCHES)]
    for first, last in zip(map(math.ceil, cuts), map(math.floor, cuts[1:]), strict=False):
        if left_ends and last > first:
            stretches[0] += [(last, 0.5), (last - 1, -0.5), (first + 1, -0.5), (first, 0.5)]
    # The integral is interpolated linearly between the rows around each of those times.
    times = [round(time, _DIGITS) for stretch in stretches for time, _ in stretch]
    rows = sorted({*map(math.floor, times), *map(math.ceil, times)})
    weights = np.zeros((len(stretches), len(rows)))
    for total, stretch in zip(weights, stretches, strict=True):
        for time, weight in stretch:
            total += weight * np.maximum(1 - np.abs(np.subtract(rows, round(time, _DIGITS))), 0.0)
    return rows, weights / length
