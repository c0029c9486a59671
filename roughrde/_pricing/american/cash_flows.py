"""Following the fitted rules on fresh paths, batch by batch, for sums of the cash flows."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._engine import Recipe
from ..._model import description_of
from ..differences import Variant
from ..noises import coarsened
from .paths import Observer, observe
from .rule import Induction
from .training import Policy, Simulation, Workers

# The rows of `CashFlowTotals.flows`.
VALUE = 0  # the option's value
UNEXTRAPOLATED = 1  # its value on the first schedule of dates alone
CHANGE = 2  # what one more halving of the dates changes in the value
EUROPEAN = 3  # the European option's value
# By the number of schedules: the weights of their values in the first three rows. With n dates, a Bermudan price falls
# short of the American one by about a constant over n, so R(n) = 2 P(n) - P(n / 2) removes the leading term. The rows
# are then R(n), P(n) and R(n) - R(n / 2).
_FROM_SCHEDULES = {1: [[1.0], [1.0], [0.0]], 3: [[2.0, -1.0, 0.0], [1.0, 0.0, 0.0], [2.0, -3.0, 1.0]]}
_VARIANTS_A_PLAN = 6  # each holds its own paths while a batch runs


class CashFlowTotals(NamedTuple):
    """Path p belongs to group p % n_groups. The groups are independent of one another."""

    flows: Floats  # (kind of flow, strike, group)
    products: Floats  # (2, strike): of the European flow with the option's, and with itself
    stopped: Floats  # (strike,): the number of paths that were exercised early
    n_paths: int

    def plus(self, other: "CashFlowTotals") -> "CashFlowTotals":
        return CashFlowTotals._make(map(operator.add, self, other))


class _CashFlowTask(NamedTuple):
    recipe: Recipe
    observers: Sequence[Observer]
    policy: Policy
    paths: range
    n_groups: int


class PathDesign(NamedTuple):
    """How the pricing paths are drawn."""

    n_paths: int
    n_groups: int
    stratified: bool  # whether by Sobol points
    top: int  # the number of steps that the normals are drawn on. A variant's `halvings` count from it.


def follow(
    simulation: Simulation,
    policy: Policy,
    variants: Sequence[Variant],
    comparison: Variant | None,
    design: PathDesign,
    workers: Workers,
) -> tuple[dict[Variant, CashFlowTotals], dict[Variant, CashFlowTotals]]:
    """The variants' totals over all the paths, and their totals over the first half of the paths.

    The second also has the `comparison`, a variant on another grid, which needs fewer paths to show the grid's error.
    """
    batches = _batches.split(design.n_paths, simulation.batch_size)
    n_compared = math.ceil(len(batches) / 2)
    stages = [
        (batches[:n_compared], [*variants, comparison] if comparison else variants),
        (batches[n_compared:], variants),
    ]
    totals: dict[Variant, CashFlowTotals] = {}
    after_each_stage = []
    for ranges, each in stages:
        tasks, owners = [], []
        for group in _batches.split(len(each) if ranges else 0, _VARIANTS_A_PLAN):
            together = each[group.start : group.stop]
            recipe, observers = _prepare(simulation, together, design)
            tasks += [_CashFlowTask(recipe, observers, policy, paths, design.n_groups) for paths in ranges]
            owners += [together] * len(ranges)
        results = workers.map(_run, tasks, f"pricing, maturity {simulation.part.maturity:g}")
        for parts, together in zip(results, owners, strict=True):
            for variant, part in zip(together, parts, strict=True):
                totals[variant] = totals[variant].plus(part) if variant in totals else part
        after_each_stage.append(dict(totals))
    on_first_half, on_all = after_each_stage
    return on_all, on_first_half


def _prepare(simulation: Simulation, variants: Sequence[Variant], design: PathDesign) -> tuple[Recipe, list[Observer]]:
    fine, observers = simulation.normals("price", design.stratified, design.top), []
    for variant in variants:
        normals = coarsened(fine, description_of(variant.model), simulation.part.maturity, variant.halvings)
        observers.append(observe(simulation.part, variant, simulation.timeline, normals, simulation.method))
    return fine.plan.recipe(), observers


def _run(task: _CashFlowTask) -> list[CashFlowTotals]:
    results, policy = task.recipe.run(task.paths).results, task.policy
    groups = np.arange(task.paths.start, task.paths.stop) % task.n_groups
    totals = []
    for observer in task.observers:
        with np.errstate(all="ignore"):  # what is not finite is found and reported
            state = policy.forecast.state(observer(results))
            count = len(policy.options)
            total = CashFlowTotals(
                flows=np.empty((EUROPEAN + 1, count, task.n_groups)),
                products=np.empty((2, count)),
                stopped=np.empty(count),
                n_paths=len(groups),
            )
            for index, (option, rule) in enumerate(zip(policy.options, policy.rules, strict=True)):
                end = Induction(option, rule, state, observer.forwards).run()
                flows = [*np.einsum("fs,sp->fp", _FROM_SCHEDULES[len(end.values)], end.values), end.european]
                total.flows[:, index] = [np.bincount(groups, flow, task.n_groups) for flow in flows]
                total.products[:, index] = np.sum(flows[VALUE] * end.european), np.sum(end.european**2)
                total.stopped[index] = end.stopped.sum()
        totals.append(total)
    return totals
