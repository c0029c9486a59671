"""VIX options and futures for the trial models of a calibration, on common random numbers and without errors."""

import contextlib
import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._engine import SCRAMBLINGS
from ..._model import Description, description_of
from ..._structure import NotGaussianError, NotQuadraticError
from ..contracts import Contracts
from ..pricer import Case
from .samplers import Sampler
from .sums import PATHS_A_TASK, VixTask, VixTotals, run_task

_LEAST_SHARE = 0.25  # of the mean payoff, that is left after a regression's first-order correction


class TrialSmile(NamedTuple):
    """The options of one maturity under one model. A strike of zero stands for the future."""

    model: Description
    maturity: float
    strikes: Floats


class Route(Protocol):
    """What the trials need of a pricer."""

    @property
    def n_paths(self) -> int: ...

    def path_key(self, smile: TrialSmile) -> Hashable:
        """Smiles with equal keys are sampled together."""

    def trial_samplers(self, smiles: Sequence[TrialSmile]) -> list[Sampler]:
        """For smiles with equal keys: one sampler for them all, or one for each."""


def time_values(route: Route, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
    """As `Pricer.time_values`."""
    smiles = [
        TrialSmile(description_of(model), float(contracts.maturity[at[0]]), contracts.strike[at]) for model, at in cases
    ]
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, smile in enumerate(smiles):
        groups[route.path_key(smile)].append(index)
    batches = [[smiles[index] for index in members] for members in groups.values()]
    results = _batches.run_batches(functools.partial(_value_together, route), batches, n_jobs=n_jobs)
    found: dict[int, Floats] = {}
    with contextlib.closing(results):
        for members, values in zip(groups.values(), results, strict=True):
            found |= dict(zip(members, values, strict=True))
    return [found[index] for index in range(len(cases))]


def _value_together(route: Route, smiles: list[TrialSmile]) -> list[Floats]:
    """Setting up the samplers is much of the work, so a worker does that too."""
    strikes = [smile.strikes for smile in smiles]
    try:
        samplers = route.trial_samplers(smiles)
    except (NotGaussianError, NotQuadraticError):  # at these parameters alone
        return [np.full(len(each), np.nan) for each in strikes]
    strikes_by_sampler = [strikes] if len(samplers) == 1 else [[each] for each in strikes]
    totals: list[VixTotals] = []
    for sampler, own_strikes in zip(samplers, strikes_by_sampler, strict=True):
        ranges = _batches.split(route.n_paths, PATHS_A_TASK)
        by_range = [run_task(VixTask(sampler, own_strikes, paths, SCRAMBLINGS)) for paths in ranges]
        totals += [functools.reduce(VixTotals.plus, parts) for parts in zip(*by_range, strict=True)]
    return [_time_values(*pair) for pair in zip(totals, strikes, strict=True)]


def _time_values(totals: VixTotals, strikes: Floats) -> Floats:
    """Dividing by the paths' total weight keeps put-call parity, so the values are continuous as the future moves."""
    weight = totals.corrected.n_paths + totals.corrected.controls.sum()  # the only control is each weight less 1
    # Far in a wing the first-order term can overshoot zero. A floor prevents that, and keeps the value continuous.
    values = np.maximum(totals.corrected.payoffs.sum(axis=1), _LEAST_SHARE * totals.plain.sum(axis=1)) / weight
    calls, puts = values[:-1].reshape(2, -1)
    return np.where(strikes == 0, values[-1], np.minimum(calls, puts))
