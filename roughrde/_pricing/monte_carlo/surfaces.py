"""Whole surfaces by the projected scheme, for the many trials of a calibration.

With few steps and paths, setting up a maturity takes longer than simulating it. So the maturities of a model are laid
end to end, and share one set of tables, one recursion and one regression.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._engine import SCRAMBLINGS, Plan
from ..._kernels import options
from ..._market import kinds
from ..._model import Model, description_of
from ..._projected import LIKELIHOOD_RATIO, Sampling, scheme_for
from ..._schemes import HIDDEN_VARIANCE, LOG_GROWTH
from ..._structure import NotGaussianError
from ..contracts import Contracts
from ..pricer import Case
from . import estimates
from .reduction import control_variates, sums_by_group

_ROWS_A_TASK = 256  # cells of all its grids, so that a block of paths stays in the cache
_PATHS_A_TASK = 2**14  # a multiple of the number of groups


class SurfaceMethod(NamedTuple):
    """All that the surfaces need of a `Projected` pricer."""

    sampling: Sampling
    n_paths: int
    underlying: str
    joins_grids: bool  # whether several maturities can share their tables


class _SurfaceTask(NamedTuple):
    method: SurfaceMethod
    model: Model
    maturities: tuple[float, ...]
    strikes: list[Floats]  # over the forward, by maturity
    paths: range


def runs_of_maturities(maturities: Sequence[float], n_steps: int) -> list[tuple[float, ...]]:
    """Consecutive runs of nearly equal length, each with as many grids of `n_steps` as are best laid end to end."""
    n_runs = math.ceil(len(maturities) / max(_ROWS_A_TASK // n_steps, 1))
    parts = _batches.split(len(maturities), math.ceil(len(maturities) / n_runs))
    return [tuple(maturities[part.start : part.stop]) for part in parts]


def surface_values(
    method: SurfaceMethod, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None
) -> list[Floats]:
    """As `Pricer.time_values`."""
    maturities = np.unique(contracts.maturity).tolist()
    if method.joins_grids:
        runs = runs_of_maturities(maturities, method.sampling.n_steps)
    else:
        runs = [(maturity,) for maturity in maturities]
    run_of = {maturity: run for run in runs for maturity in run}
    # The cases that have the same model and the same run of maturities make one task for each range of paths.
    groups: dict[tuple[int, tuple[float, ...]], list[int]] = {}
    for index, case in enumerate(cases):
        groups.setdefault((id(case.model), run_of[contracts.maturity[case.options[0]]]), []).append(index)
    tasks, ranges = [], _batches.split(method.n_paths, _PATHS_A_TASK)
    for members in groups.values():
        first, places = cases[members[0]], [cases[index].options for index in members]
        wanted = tuple(float(contracts.maturity[at[0]]) for at in places)
        strikes = [contracts.strike[at] / contracts.forward[at] for at in places]
        tasks += [_SurfaceTask(method, first.model, wanted, strikes, paths) for paths in ranges]
    found: dict[int, Floats] = {}
    with contextlib.closing(_batches.run_batches(_sums, tasks, n_jobs=n_jobs)) as results:
        for members in groups.values():
            by_range = [next(results) for _ in ranges]
            payoffs, controls = (np.sum(sums, axis=0) for sums in zip(*by_range, strict=True))
            counts = [len(cases[index].options) for index in members]
            values = estimates.trial_values(payoffs, controls, counts, method.n_paths)
            for index, each in zip(members, np.split(values, np.cumsum(counts)), strict=False):
                found[index] = each * contracts.forward[cases[index].options]
    return [found[index] for index in range(len(cases))]


def _sums(task: _SurfaceTask) -> tuple[Floats, Floats]:
    """By group of paths, the sums of the out-of-the-money payoffs and of the controls. NaN where paths fail.

    Their shapes are (option, group) and (maturity, control, group).
    """
    plan, sampling, n_grids = Plan(), task.method.sampling, len(task.maturities)
    try:
        scheme = scheme_for(description_of(task.model), task.method.underlying, task.maturities, sampling.n_steps)
        solution = scheme.add_to(plan, sampling, sampling.n_steps * np.arange(1, n_grids + 1))
    except NotGaussianError:  # at these parameters alone, as for a variance without a floor
        return np.full((sum(map(len, task.strikes)), SCRAMBLINGS), np.nan), np.zeros((n_grids, 1, SCRAMBLINGS))
    outputs = dict(zip(solution.outputs, plan.recipe().run(task.paths).results[solution.result][0], strict=True))
    last, hidden, weights = outputs[LOG_GROWTH], outputs[HIDDEN_VARIANCE], outputs.get(LIKELIHOOD_RATIO)
    payoffs = []
    for row, strikes in enumerate(task.strikes):
        signs, own_weights = kinds.out_of_the_money(strikes, np.ones(1)), None if weights is None else weights[row]
        sums, _ = options.option_sums(
            last[row], hidden[row], strikes, signs, 0, SCRAMBLINGS, logarithm=True, squares=False, weights=own_weights
        )
        payoffs.append(np.full_like(sums, np.nan) if np.isnan(last[row]).any() else sums)
    with np.errstate(all="ignore"):
        controls = np.stack(control_variates(last, outputs), axis=1)
        by_group = sums_by_group(controls, 0, SCRAMBLINGS)
    return np.vstack(payoffs), by_group
