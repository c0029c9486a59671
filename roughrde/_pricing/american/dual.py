"""An upper bound on the value that the fitted rule misses, by the nested simulation of Andersen and Broadie (2004).

Let h(k) be the discounted payoff at date k, C(k) the value of holding and then following the rule, and L(k) the one of
the two that the rule chooses. The martingale part of L gives a dual bound, which exceeds the rule's own value by

    gap = E max over k of [ h(k) - L(k) + the sum of C(j) - h(j) over the earlier dates j at which it exercises ].

Only dates at which exercise can be right need to count. At each of them, C is the mean over inner paths that branch off
an outer one. Their noise can only raise the bound.

A rough model has no finite state to restart from. So an inner path is simulated from time 0, with the outer path's own
normals up to the branch and fresh ones after it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats, Indices
from ..._batches import Key
from ..._engine import Batch, Buffers, Normals, Plan, Recipe, Stream
from ..._kernels import engine
from .paths import Observer
from .rule import Decisions, Induction
from .training import Policy, Simulation, Workers, simulate

_INNER_A_PRICING_PATH = 4  # the number of inner paths in all, for each path of the price, if half the dates count
_FEWEST_OUTER, _MOST_OUTER = 32, 4096
_INNER_UNIT = 120  # inner paths come in multiples of this, which is one block of the kernels
_ROOT_PATHS_A_UNIT, _MOST_UNITS = 200, 32  # one such block for each 200 of sqrt(n_paths), up to 32 of them
_NORMAL_COST = 3  # nanoseconds for a path and a step


def sizes_for(n_paths: int, n_dates: int) -> tuple[int, int]:
    """The numbers of outer paths, and of inner paths for each branch. Both grow like the root of `n_paths`."""
    n_inner = _INNER_UNIT * min(math.ceil(math.sqrt(n_paths) / _ROOT_PATHS_A_UNIT), _MOST_UNITS)
    n_outer = 2 * _INNER_A_PRICING_PATH * n_paths // (n_inner * n_dates)
    return min(max(n_outer, _FEWEST_OUTER), _MOST_OUTER), n_inner


def duality_gaps(simulation: Simulation, policy: Policy, n_paths: int, workers: Workers) -> Floats:
    """(2, strike): the gap on the first schedule's dates, and its standard error."""
    policy, timeline = policy.on_first_schedule(), simulation.timeline
    n_outer, n_inner = sizes_for(n_paths, int(timeline.schedules[0].sum()))
    recipe, observer = simulation.prepare(simulation.normals("outer", stratified=False))
    state = policy.forecast.state(simulate((recipe, observer, range(n_outer))))
    decisions = []  # by strike, forwards in time
    for option, rule in zip(policy.options, policy.rules, strict=True):
        backwards = list(Induction(option, rule, state, observer.forwards, mode="bound").dates())
        decisions.append(backwards[::-1])
    # One set of inner paths serves all the strikes, so it branches off wherever any of them could be exercised.
    needed = np.zeros(state.level.shape, bool)
    for date in itertools.chain(*decisions):
        needed[date.row, date.candidates] = True
    rows, outer = np.nonzero(needed)
    holding = _holding_values(simulation, policy, rows, outer, n_inner, workers)
    places = np.cumsum(needed).reshape(needed.shape) - 1
    gaps = np.array([_gaps(dates, values, places) for dates, values in zip(decisions, holding, strict=True)])
    return np.array([gaps.mean(axis=1), gaps.std(axis=1, ddof=1) / math.sqrt(n_outer)])


def _gaps(dates: Sequence[Decisions], holding: Floats, places: Indices) -> Floats:
    """By outer path, the maximum in the formula above. `places` (row, path) says where `holding` has each branch.

    `forgone` is the running sum of C - h over the dates of exercise. h - L is 0 at those, and h - C at the others.
    """
    forgone, best = np.zeros(places.shape[1]), np.full(places.shape[1], -np.inf)
    for row, paths, payoffs, exercised in dates:
        gain = holding[places[row, paths]] - payoffs
        best[paths] = np.maximum(best[paths], forgone[paths] - np.where(exercised, 0.0, gain))
        forgone[paths] += np.where(exercised, gain, 0.0)
    return np.maximum(best, forgone)  # at maturity, h = L


class _BranchTask(NamedTuple):
    recipe: Recipe
    observer: Observer
    policy: Policy
    first: int  # the number of its first branch
    rows: Indices  # by branch, in increasing order
    outer: Indices
    n_inner: int


def _holding_values(
    simulation: Simulation, policy: Policy, rows: Indices, outer: Indices, n_inner: int, workers: Workers
) -> Floats:
    """The value C of holding, by strike and branch. A branch is one of the `rows` on one of the `outer` paths."""
    normals = _Branching(Plan(), simulation.n_steps, simulation.key_for("inner"), outer=simulation.key_for("outer"))
    recipe, observer = simulation.prepare(normals)
    tasks = [
        _BranchTask(recipe, observer, policy, part.start, rows[part], outer[part], n_inner)
        for part in _batches.split(len(rows), max(simulation.batch_size // n_inner, 1))
    ]
    note = f"upper bound, maturity {simulation.part.maturity:g}"
    return np.hstack([np.zeros((len(policy.options), 0)), *workers.map(_run, tasks, note)])


def _run(task: _BranchTask) -> Floats:
    """(strike, branch): the mean cash flow of each branch's inner paths, from holding and then following the rule."""
    observer, policy = task.observer, task.policy
    # A time inside a cell shares that whole cell with its outer path. The mean is still C, given what is known then.
    shared = (observer.rows + (observer.shares > 0))[task.rows]
    given: dict[str, Any] = {"outer": task.outer.repeat(task.n_inner), "shared": shared.repeat(task.n_inner)}
    paths = range(task.first * task.n_inner, (task.first + len(task.rows)) * task.n_inner)
    holding = np.zeros((len(policy.options), len(task.rows)))
    with np.errstate(all="ignore"):  # what is not finite is found and reported
        state = policy.forecast.state(observer(task.recipe.run(paths, given).results))
        for out, option, rule in zip(holding, policy.options, policy.rules, strict=True):
            induction = Induction(option, rule, state, observer.forwards)
            for date in induction.dates():
                branches = task.rows == date.row
                out[branches] = induction.values[0].reshape(-1, task.n_inner)[branches].mean(axis=1)
                if date.row <= task.rows[0]:
                    break
    return holding


@dataclass(frozen=True, eq=False)
class _Branching(Normals):
    """Each path has the normals of the `outer` path that its batch names, in as many cells as the batch says."""

    outer: Key = (0, 0)

    def __getitem__(self, stream: Stream) -> int:
        arguments = self.key, self.outer, stream
        return self.plan.add(arguments, _branch, [self.n_steps], [], *arguments, cost=_NORMAL_COST * self.n_steps)[0]


def _branch(
    batch: Batch, outputs: Buffers, inputs: Buffers, key: Key, outer_key: Key, stream: Stream
) -> Sequence[engine.Stage]:
    (out,), uniform = outputs, stream.kind == "u"
    past = engine.buffer(len(out), 1)
    draw_past = engine.Random(past, outer_key, stream.number, uniform)

    def overwrite(offset: int, n_lanes: int) -> None:
        """For each run of paths from one branch, draw their outer path's numbers again, and copy the shared cells."""
        outer, shared = (batch.given[name][offset : offset + n_lanes] for name in ("outer", "shared"))
        starts = np.flatnonzero((np.diff(outer, prepend=-1) != 0) | (np.diff(shared, prepend=-1) != 0))
        for start, stop in zip(starts, [*starts[1:], n_lanes], strict=True):
            engine.run([draw_past], int(outer[start]), 1)
            out[: int(shared[start]), start:stop] = past[: int(shared[start])]

    return [engine.Random(out, key, stream.number, uniform), engine.Callback(overwrite, batch.width)]
