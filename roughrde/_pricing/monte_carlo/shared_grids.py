"""A cheap surface by the direct scheme, in which nearby maturities share one simulation.

Setting up a simulation takes about as long as running a few thousand paths. So the maturities of a calibration are
gathered into groups, and each group is simulated once, on a grid up to its longest maturity. A shorter maturity's
prices are interpolated linearly in time between the two grid times around it.

A search follows the slopes of this surface, which a few paths in the wings would otherwise decide. So the paths are
drawn with importance sampling.
"""

import contextlib
import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..._engine import SCRAMBLINGS, Normals, Plan, RandomNoise, Stream, solve
from ..._kernels import options
from ..._market import kinds
from ..._model import Description, description_of
from ..._projected import LIKELIHOOD_RATIO
from ..._schemes import HIDDEN_VARIANCE, LOG_GROWTH
from ..cell_curves import averaged_over_cells
from ..contracts import Contracts
from ..importance import suits_widening, weights_in, widened_normals
from ..noises import streams_of
from ..pricer import Case, Pricer
from . import estimates
from .direct import Direct
from .reduction import control_variates, sums_by_group

_STEPS = 96  # of a group's grid
_MATURITY_RATIO = 3.5  # of the maturities in one group, which leaves the shortest of them 27 steps
_MODELS_A_TASK = 6  # they share their normals, and still leave tasks enough for several workers
_DIGITS = 9  # to which a position is rounded, so that a maturity on the grid reads only its own row


def cheaper_on_shared_grids(pricer: Pricer) -> Pricer:
    """As `Pricer.cheaper`, but with shared grids where the direct scheme solves for a martingale's logarithm."""
    cheap = pricer.cheaper()
    if type(cheap) is not Direct or pricer.settings["n_steps"] <= _STEPS:
        return cheap
    fields = {field.name: getattr(cheap, field.name) for field in dataclasses.fields(cheap)}
    shared = dataclasses.replace(SharedGrids(**fields), n_steps=_STEPS)
    return shared if shared.applies else cheap


class _CaseSmile(NamedTuple):
    """The options of one case."""

    place: int  # among the cases
    position: float  # of the maturity on its grid, counted in cells
    strikes: Floats  # over the forward


class _GridTask(NamedTuple):
    """Some models on one grid."""

    horizon: float
    direction: Floats  # for importance sampling
    smiles: dict[Description, list[_CaseSmile]]


@dataclass(frozen=True, eq=False)
class SharedGrids(Direct):
    """The direct pricer for a calibration's trials. It differs from `Direct` only in `time_values`."""

    @property
    def applies(self) -> bool:
        logarithmic = self.has_controls and LOG_GROWTH in self._request.outputs
        return logarithmic and bool(self._streams) and suits_widening(self.model, self.choices.underlying)

    @property
    def _streams(self) -> tuple[Stream, ...]:
        """The random streams of the noises that are simulated, and not integrated out."""
        return streams_of(self.model, leave_out=self._request.hidden)

    def cheaper(self, for_slopes: bool = False) -> Self:
        """Slopes on fewer paths are too noisy along the directions that the quotes determine least."""
        return self

    def time_values(self, contracts: Contracts, cases: Sequence[Case], n_jobs: int | None) -> list[Floats]:
        horizon_of = _horizons(np.unique(contracts.maturity).tolist())
        grids: dict[float, dict[Description, list[_CaseSmile]]] = defaultdict(lambda: defaultdict(list))
        for place, (model, at) in enumerate(cases):
            maturity = float(contracts.maturity[at[0]])
            position = self.n_steps * maturity / horizon_of[maturity]
            smile = _CaseSmile(place, position, contracts.strike[at] / contracts.forward[at])
            grids[horizon_of[maturity]][description_of(model)].append(smile)
        tasks = []
        for horizon, by_model in grids.items():
            shares = [maturity / horizon for maturity, own in horizon_of.items() if own == horizon]
            direction, pairs = _direction(shares, self.n_steps), list(by_model.items())
            for part in _batches.split(len(pairs), _MODELS_A_TASK):
                tasks.append(_GridTask(horizon, direction, dict(pairs[part.start : part.stop])))
        with contextlib.closing(_batches.run_batches(self._run, tasks, n_jobs=n_jobs)) as results:
            found = {place: values for result in results for place, values in result.items()}
        return [found[place] * contracts.forward[case.options] for place, case in enumerate(cases)]

    def _run(self, task: _GridTask) -> dict[int, Floats]:
        """By case, the out-of-the-money prices over the forward. NaN where paths fail."""
        plan, solved = Plan(), []
        normals, widened = widened_normals(Normals(plan, self.n_steps, self.choices.key, self._streams), task.direction)
        for model, smiles in task.smiles.items():
            averaged = averaged_over_cells(model, task.horizon, self.n_steps)
            saved = sorted({row for smile in smiles for row, _ in _rows_around(smile.position)})
            noise = RandomNoise(averaged, task.horizon, normals, self._request.hidden)
            solved.append((smiles, saved, solve(averaged, noise, self.choices.method, self._request, np.array(saved))))
        results, found = plan.recipe().run(range(self.n_paths)).results, {}
        weights = weights_in(results, widened)
        for smiles, saved, solution in solved:
            values, _ = results[solution.result]
            for smile in smiles:
                found[smile.place] = np.zeros(len(smile.strikes))
                for row, share in _rows_around(smile.position):
                    outputs = dict(zip(solution.outputs, values[:, saved.index(row)], strict=True))
                    found[smile.place] += share * _prices(outputs | {LIKELIHOOD_RATIO: weights}, smile.strikes)
        return found


def _prices(outputs: dict[str, Floats], strikes: Floats) -> Floats:
    """The prices of the out-of-the-money options on a forward of 1, from the paths' `outputs` at maturity."""
    last, hidden, weights = outputs[LOG_GROWTH], outputs.get(HIDDEN_VARIANCE), outputs[LIKELIHOOD_RATIO]
    if np.isnan(last).any():
        return np.full(len(strikes), np.nan)
    if hidden is not None and not hidden.any():
        hidden = None
    signs = kinds.out_of_the_money(strikes, np.ones(1))
    payoffs, _ = options.option_sums(
        last, hidden, strikes, signs, 0, SCRAMBLINGS, logarithm=True, squares=False, weights=weights
    )
    with np.errstate(all="ignore"):
        controls = sums_by_group(np.array(control_variates(last, outputs)), 0, SCRAMBLINGS)
    return estimates.trial_values(payoffs, controls[None], [len(strikes)], len(last))


def _direction(shares: list[float], n_steps: int) -> Floats:
    """A unit vector on the cells: the sum of those that give the Brownian motion at these shares of the grid."""
    middles = (np.arange(n_steps) + 0.5) / n_steps
    total = np.sum([(middles < share) / math.sqrt(share) for share in shares], axis=0)
    return total / np.sqrt(np.sum(total**2))


def _horizons(maturities: list[float]) -> dict[float, float]:
    """For each of these increasing maturities, the longest one of its group."""
    horizons, longest = {}, maturities[-1]
    for maturity in reversed(maturities):
        if maturity * _MATURITY_RATIO < longest:
            longest = maturity
        horizons[maturity] = longest
    return horizons


def _rows_around(position: float) -> list[tuple[int, float]]:
    """The rows of a grid, with their weights, that interpolate linearly at a position which is counted in cells."""
    position = round(position, _DIGITS)
    below = math.floor(position)
    return [(below, 1.0)] if position == below else [(below, below + 1 - position), (below + 1, position - below)]
