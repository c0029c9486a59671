"""Paths of the direct scheme at the times of a timeline, with the features that decide an exercise."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices
from ..._engine import (
    CoarseNormals,
    Method,
    Normals,
    RandomNoise,
    Result,
    Scaled,
    Solution,
    Stream,
    accumulate,
    count_failures,
    export,
    solve,
)
from ..._equations import System, calculus, names_in
from ..._model import description_of
from ..._schemes import LOG_GROWTH, QUADRATIC_VARIATION, SPOT_VARIANCE, Request, states_behind
from ..differences import Variant
from ..market import Market
from ..monte_carlo import bridge, no_price_error
from ..quantities import Slice, started_at
from ..underlying import spot_of
from .known_parts import known_parts, stretches
from .timeline import Timeline, place_on_grid

Singles = NDArray[np.float32]  # enough for whatever only decides an exercise or sizes a hedge, and twice as fast
_Rows = Indices | slice
_ALL = slice(None)
_BRIDGE_ORDER = 10_000  # of the first stream of normals for times inside a cell, beyond those of the schemes


class Sources(NamedTuple):
    """What the underlying's future depends on, according to the equations."""

    variables: tuple[str, ...]  # the states and noises whose values matter
    drivers: tuple[str, ...]  # those whose past matters
    noises: tuple[str, ...]  # those whose Brownian motions move something other than the underlying

    @property
    def is_random(self) -> bool:
        """Whether the variance is random."""
        return bool(self.variables)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The features that the scheme itself reports."""
        return (SPOT_VARIANCE, *self.variables) if self.is_random else ()


@functools.lru_cache(maxsize=256)
def sources_of(system: System, underlying: str) -> Sources:
    """Everything that the underlying's equation reads, directly or through other states and drivers."""
    states = states_behind(system, [underlying])
    forms = [calculus.coordinate_form(system, state) for state in states]
    variance = calculus.log_variance(system, underlying)
    read = names_in(variance, *(coefficient for form in forms for coefficient in form.values()))
    read |= names_in(system.expression(underlying), *map(system.expression, states)) - {underlying}
    # Add whatever those drivers' own formulas read, until nothing is new.
    drivers = read.union(*forms) & set(system.source.drivers)
    while more := names_in(*(f for (x, _), f in system.driver_formulas.items() if x in drivers)) - read:
        read |= more
        drivers |= more & set(system.source.drivers)
    variables = tuple(name for name in system.variables if name in read | drivers)
    moving = (read | drivers).union(*(system.fields[state] for state in states if state != underlying))
    noises = tuple(name for name in (*system.source.drivers, *system.source.brownian) if name in moving)
    return Sources(variables, tuple(name for name in noises if name in drivers), noises)


class Forwards(NamedTuple):
    """By row of a timeline. Unless the underlying is a basket, its price is ``mean * growth + escrow``."""

    mean: Floats
    escrow: Floats
    discount: Floats


class Paths(NamedTuple):
    """Arrays (row, path)."""

    level: Floats  # the traded price
    growth: Floats  # the model's own underlying over its initial value: a martingale, unless it has a drift
    variation: Floats  # of the logarithm of that
    features: Singles  # (feature, row, path): the variance, the variables, and the drivers' known parts
    # These two are over the step from each row to the next, and have mean zero given the past.
    shocks: Singles  # (noise, step, path): the increments of the Brownian motions behind the variance
    convexity: Singles  # the squared martingale part of the log return, less its variance; or 0 if that is not exact


@dataclass(frozen=True, eq=False)
class Observer:
    """Reads one scenario's `Paths` from the results of a batch."""

    solution: Solution
    known: list[tuple[int, float]]  # the drivers' known parts: their places among the results, and their scales
    motions: list[tuple[int, float]]  # the same for the Brownian motions of `Sources.noises`
    normals: list[int]  # the places of the bridges' normals: for the first time within each cell, the second, ...
    market: Market
    sources: Sources
    start: float  # of the model's own underlying
    times: Floats  # of the saved rows
    saved: Indices  # the rows of the grid that the solution reports
    rows: Indices  # by row of the timeline: the grid's last row that is not after it, and its share of the next cell
    shares: Floats
    forwards: Forwards

    @property
    def n_features(self) -> int:
        return len(self.sources.outputs) + len(self.known)

    def __call__(self, results: Mapping[int, Result]) -> Paths:
        values, status = results[self.solution.result]
        if status.any():
            raise no_price_error(f"At maturity {self.times[-1]:g}, in one batch,", count_failures(status))
        outputs, name = dict(zip(self.solution.outputs, values, strict=True)), self.market.underlying
        growth = np.exp(outputs[LOG_GROWTH]) if LOG_GROWTH in outputs else outputs[name] / self.start
        variation = outputs[QUADRATIC_VARIATION]
        # The saved row at or before each of the timeline's times. A slice, if possible, saves copying the arrays.
        left = np.searchsorted(self.saved, self.rows) if self.shares.any() or len(self.saved) < len(self.rows) else _ALL
        simulated = growth = self._between_rows(growth, variation, left, results)
        if self.market.is_basket:
            mean, escrow = self.market.parts(self.times)
            on_grid = (self.market.levels(outputs, self.times)[name] - escrow[:, None]) / mean[:, None]
            simulated = self._between_rows(on_grid, variation, left, results)
        level = simulated * self.forwards.mean[:, None] + self.forwards.escrow[:, None]
        if not np.isfinite(level).all():
            raise no_price_error(f"At maturity {self.times[-1]:g},", count_failures(status))
        features, shocks = self._features(outputs, left, results), self._shocks(results, level.shape[1])
        return Paths(level, growth, variation[left], features, shocks, self._convexity(outputs, left))

    def _shocks(self, results: Mapping[int, Result], n_paths: int) -> Singles:
        shocks = np.empty((len(self.motions), len(self.rows) - 1, n_paths), np.float32)
        for out, (place, scale) in zip(shocks, self.motions, strict=True):
            np.multiply(np.diff(results[place][0], axis=0), scale, out=out, casting="same_kind")
        shocks[:, self.shares[:-1] > 0] = 0.0  # a time inside a cell has seen a part of that cell's increment
        return shocks

    def _convexity(self, outputs: Mapping[str, Floats], left: _Rows) -> Singles:
        """(change of log S + v / 2)**2 - v, with v the step's variance: the gain of a hedged unit of gamma."""
        variance = np.diff(outputs[QUADRATIC_VARIATION][left], axis=0)
        if LOG_GROWTH not in outputs:
            return np.zeros(variance.shape, np.float32)
        convexity = (np.diff(outputs[LOG_GROWTH][left], axis=0) + variance / 2) ** 2 - variance
        convexity[self.shares[:-1] > 0] = 0.0
        return convexity.astype(np.float32)

    def _between_rows(self, values: Floats, variation: Floats, left: _Rows, results: Mapping[int, Result]) -> Floats:
        """The values at the timeline's times. Within a cell they follow a Brownian bridge, one time after another."""
        observed, ranks = values[left], _ranks_in_cell(self.rows, self.shares)
        for row in np.flatnonzero(self.shares):
            cell, rank = np.searchsorted(self.saved, self.rows[row]), ranks[row]
            start, passed = (observed[row - 1], self.shares[row - 1]) if rank else (values[cell], 0.0)
            share, end = (self.shares[row] - passed) / (1 - passed), values[cell + 1]
            variance = np.abs(variation[cell + 1] - variation[cell]) * (1 - passed)
            normal = results[self.normals[rank]][0][row]
            observed[row] = bridge(start, end, share, variance, normal, start + share * (end - start))
        return observed

    def _features(self, outputs: Mapping[str, Floats], left: _Rows, results: Mapping[int, Result]) -> Singles:
        names = self.sources.outputs
        features = np.empty((self.n_features, len(self.rows), outputs[QUADRATIC_VARIATION].shape[1]), np.float32)
        for row, name in zip(features, names, strict=False):
            row[:] = outputs[name][left]
        for row, (place, scale) in zip(features[len(names) :], self.known, strict=True):
            np.multiply(results[place][0], scale, out=row, casting="same_kind")
        return features if np.isfinite(features).all() else np.nan_to_num(features, posinf=0.0, neginf=0.0)


def _ranks_in_cell(rows: Indices, shares: Floats) -> Indices:
    """For each time inside a cell, how many others come before it in that cell."""
    ranks = np.zeros(len(rows), np.intp)
    for row in np.flatnonzero((shares[1:] > 0) & (shares[:-1] > 0) & (np.diff(rows) == 0)) + 1:
        ranks[row] = ranks[row - 1] + 1
    return ranks


def observe(
    part: Slice, variant: Variant, timeline: Timeline, normals: Normals | CoarseNormals, method: Method
) -> Observer:
    """Add a variant's stages to the plan of the `normals`, whose grid it is solved on."""
    model, name, plan = description_of(variant.model), part.underlying, normals.plan
    sources, market = sources_of(model.system, name), part.market(variant)
    noise = RandomNoise(model, part.maturity, normals)
    rows, shares = place_on_grid(timeline.times, normals.n_steps)
    saved = np.union1d(rows, rows[shares > 0] + 1)
    own = LOG_GROWTH if name in model.system.relative else name
    outputs = dict.fromkeys((own, QUADRATIC_VARIATION, *sources.outputs, *part.contracts.assets.inputs))
    solution = solve(model, noise, method, Request(tuple(outputs), name), saved, market.initial)
    # The unbumped model decides which features there are, since the rule is fitted under it.
    needed = {driver: stretches(description_of(part.model), driver) for driver in sources.drivers}
    known = [scaled for driver, each in needed.items() for scaled in known_parts(noise, driver, rows, each)]
    # The independent normals themselves: a Brownian motion that a square-root driver has moved has no mean of zero.
    noises = enumerate((*model.drivers, *model.brownian))
    increments = [Scaled(normals[Stream(i)], math.sqrt(noise.dt)) for i, each in noises if each in sources.noises]
    motions = [accumulate(plan, each) for each in increments]
    n_streams = int(_ranks_in_cell(rows, shares).max()) + 1 if shares.any() else 0
    streams = [normals[Stream(0, "z", _BRIDGE_ORDER + rank)] for rank in range(n_streams)]
    return Observer(
        solution=solution,
        known=[(export(plan, scaled, np.arange(len(rows))), scaled.scale) for scaled in known],
        motions=[(export(plan, motion, rows), motion.scale) for motion in motions],
        normals=[export(plan, Scaled(stream), np.minimum(rows, normals.n_steps - 1)) for stream in streams],
        market=market,
        sources=sources,
        start=market.simulated_starts.get(name) or spot_of(started_at(model, market.initial), name),
        times=noise.grid.times[saved],
        saved=saved,
        rows=rows,
        shares=shares,
        forwards=forwards_of(part, variant, timeline),
    )


def forwards_of(part: Slice, variant: Variant, timeline: Timeline) -> Forwards:
    """The parts of the forward, and the discount factor, at each of the timeline's times."""
    return Forwards(*part.market(variant).parts(timeline.times, timeline.cum_dividend), part.discounts(timeline.times))
