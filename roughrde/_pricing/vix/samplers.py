"""What a sampler of the squared VIX returns, and the samplers of the two routes that have it in closed form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._arrays import Floats
from ..._batches import Key
from ..._engine import (
    Batch,
    Buffers,
    Method,
    Normals,
    Plan,
    RandomNoise,
    Recipe,
    Scaled,
    Solution,
    Stream,
    export,
    linear,
    sobol,
    solve,
)
from ..._kernels import engine
from ..._model import Description
from ..._schemes import QUADRATIC_VARIATION, Request
from ..._structure import quadratic_variance
from ..._vix import UNDERLYING, GaussianWindows, LinearReadout, PastReader, normal_loadings
from ..cell_curves import averaged_over_cells
from ..importance import SPREAD, likelihood_ratios, weights_in, widened_normals
from ..noises import coarsened, streams_of
from ..underlying import hidden_motions

# The linear equations take one cell of the window for every few steps before it. They converge faster than the paths.
_STEPS_A_CELL, _FEWEST_CELLS, _MOST_CELLS = 4, 4, 128
_YOUNGEST_AGE = 0.1  # of the window: added to each cell's age, since the VIX averages its response over time
_NORMAL_COST = 15  # nanoseconds for a path and a normal


class VixSample(NamedTuple):
    """Draws of the squared VIX at one maturity. They are NaN where a path failed."""

    squared: Floats  # (path,): the squared VIX, as a variance
    weights: Floats | None = None  # (path,): likelihood ratios
    # (draw, path): if `squared` is an approximation, independent and unbiased estimates of what it lacks.
    residuals: Floats | None = None
    ramp: float = 0.0  # in points: the width over which the expansion in those residuals smooths a payoff's kink


class Sampler(Protocol):
    """Picklable. A path's sample depends only on its number."""

    @property
    def recipe(self) -> Recipe:
        """What it simulates, from which its cost and its batches are taken."""

    def __call__(self, paths: range) -> list[VixSample]:
        """One for each of its maturities, or for each of its models."""


class Draws(NamedTuple):
    """How the random numbers are drawn: on `n_steps` cells, which are then merged in pairs `halvings` times."""

    key: Key
    n_steps: int
    halvings: int
    stratified: bool  # whether the leading directions come from Sobol points


class GaussianSampler:
    """Samples the squared VIX without a time grid, for a variance that is a formula in Gaussian processes.

    If `draws` has halvings, it takes the coarse quadrature rules with the same normals. If `weighted`, it uses
    importance sampling.
    """

    def __init__(
        self, model: Description, maturities: Sequence[float], window: float, draws: Draws, weighted: bool
    ) -> None:
        plan, windows = Plan(), GaussianWindows(model, maturities, window, coarse=draws.halvings > 0)
        with np.errstate(all="ignore"):
            loadings = normal_loadings(windows)
        count, known, self._first = loadings.shape[2], [], None
        if count:
            normals = leading_normals(plan, count, draws, weighted)
            known = [Scaled(linear.multiply(plan, p, each.copy(), normals.buffer)) for p, each in enumerate(loadings)]
            self._first = export(plan, normals, np.zeros(1, np.intp)) if weighted else None
        self._result = windows.add_to(plan, known, np.einsum("fnd,gnd->nfg", loadings, loadings))
        self.recipe = plan.recipe()

    def __call__(self, paths: range) -> list[VixSample]:
        results, weights = self.recipe.run(paths).results, None
        if self._first is not None:
            weights = likelihood_ratios(results[self._first][0][0])
        return [VixSample(squared, weights) for squared in results[self._result][0][0]]


def leading_normals(plan: Plan, count: int, draws: Draws, weighted: bool) -> Scaled:
    """A buffer of so many normals. If `weighted`, the first is wider, and the paths need `likelihood_ratios`."""
    arguments = draws.key, draws.stratified, SPREAD if weighted else 1.0
    return Scaled(*plan.add(arguments, _draw_normals, [count], [], *arguments, cost=_NORMAL_COST * count))


def _draw_normals(
    batch: Batch, outputs: Buffers, inputs: Buffers, key: Key, stratified: bool, spread: float
) -> list[engine.Stage]:
    """Row k is dimension k of the Sobol points, whatever the number of rows."""
    (normals,) = outputs
    stages: list[engine.Stage] = [engine.Random(normals, key, 0, False)]
    for k in range(len(normals) if stratified else 0):
        stages.append(sobol.stratify(batch, normals[k : k + 1], key, k, k, len(normals), 1, 1.0 if k else spread))
    return stages


def stratified_streams(model: Description, draws: Draws) -> tuple[Stream, ...]:
    """The random streams that get Sobol points: those of the Brownian motions that the variance depends on."""
    return streams_of(model, leave_out=hidden_motions(model.system, UNDERLYING)) if draws.stratified else ()


def variance_request(model: Description, variables: Sequence[str]) -> Request:
    """For the `variables` and the integrated variance. Noise that moves only the price is left out."""
    return Request((QUADRATIC_VARIATION, *variables), UNDERLYING, hidden_motions(model.system, UNDERLYING))


def solve_halved(
    model: Description, horizon: float, fine: Normals, halvings: int, request: Request, saved: Sequence[int]
) -> tuple[RandomNoise, Solution]:
    """By the direct scheme, on the grid of the `fine` normals or a coarser one."""
    noise = RandomNoise(model, horizon, coarsened(fine, model, horizon, halvings), request.hidden)
    return noise, solve(model, noise, Method(), request, np.array(saved, np.intp))


@dataclass(frozen=True, eq=False)
class LinearSampler:
    """Paths up to one maturity, from which each of the `readouts` takes one model's squared VIX."""

    recipe: Recipe
    past_reader: PastReader
    readouts: list[LinearReadout]
    widened: int | None  # under importance sampling, the place among the results of the normal that was widened

    @classmethod
    def build(
        cls, models: Sequence[Description], maturity: float, window: float, draws: Draws, weighted: bool, trial: bool
    ) -> "LinearSampler":
        """The `models` must have the same paths for the variables that their variance depends on.

        The window's cells are halved with the grid, so that coarser grids measure the error of both. The price is
        solved only to find paths on which its volatility has no value, which a fit's `trial` can skip.
        """
        plan, n_steps = Plan(), draws.n_steps >> draws.halvings
        n_fine_cells = min(math.ceil(draws.n_steps / _STEPS_A_CELL), _MOST_CELLS)
        n_cells = max(n_fine_cells >> draws.halvings, _FEWEST_CELLS)
        grid = np.linspace(0.0, maturity, n_steps + 1)
        readouts = [LinearReadout(model, grid, window, n_cells) for model in models]
        model = averaged_over_cells(models[0], maturity, n_steps) if trial else models[0]
        normals = Normals(plan, draws.n_steps, draws.key, stratified_streams(model, draws))
        widened = None
        # An affine variance has thin tails, and importance sampling was measured to raise its errors.
        if weighted and normals.stratified and quadratic_variance(model, UNDERLYING).covariations:
            normals, widened = widened_normals(normals, recent_direction(maturity, window, draws.n_steps))
        variables = tuple(readouts[0].variables)
        request = Request(variables, variables[0]) if trial and variables else variance_request(model, variables)
        noise, solution = solve_halved(model, maturity, normals, draws.halvings, request, [n_steps])
        past_reader = PastReader.of(readouts[0], noise, solution, np.array([n_steps]))
        return cls(plan.recipe(), past_reader, readouts, widened)

    def __call__(self, paths: range) -> list[VixSample]:
        results = self.recipe.run(paths).results
        failed = results[self.past_reader.solution.result][1] != 0
        (past,) = self.past_reader(results)
        weights = None if self.widened is None else weights_in(results, self.widened)
        return [VixSample(np.where(failed, np.nan, readout(past)), weights) for readout in self.readouts]


def recent_direction(maturity: float, window: float, n_steps: int) -> Floats:
    """For importance sampling: a unit vector on the cells that falls like the root of their age at maturity.

    That lies between the VIX's responses to a slowly and to a quickly reverting factor, and so serves both.
    """
    ages = maturity * (n_steps - 0.5 - np.arange(n_steps)) / n_steps
    squares = 1 / (ages + _YOUNGEST_AGE * window)
    return np.sqrt(squares / squares.sum())
