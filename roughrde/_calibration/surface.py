"""The model's prices for the quotes, and their derivatives, on fixed random numbers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._arrays import Floats, Indices
from .._model import Model, description_of
from .._pricing import Case, Pricer
from .._vix import parameters_beyond_price
from .space import Space
from .targets import MarketTargets
from .vix import VixTargets

_FEW_VALUES = 4  # a curve with no more is bumped value by value
# Otherwise values are bumped together whose segments end within a factor of one another. The forward variance acts
# on a price almost wholly through its integral, so its factor can be larger.
_SPAN, _FORWARD_VARIANCE_SPAN = 1.4, 4.5


@dataclass(frozen=True, eq=False)
class Surface:
    """One market under one pricer. Its values are the time values of the targets' contracts."""

    space: Space
    targets: MarketTargets
    pricer: Pricer
    n_jobs: int | None
    cheap_pricer: Pricer | None = None  # in place of the one that the pricer itself offers

    def time_values(self, point: Floats) -> Floats:
        """The model's time value for each quote. They are NaN at a maturity where paths fail."""
        return self._time_values([self.space.feasible(point).model], [0.0])[0]

    def cheaper(self) -> Self:
        pricer = self.cheap_pricer or self.pricer.cheaper()
        return self if pricer is self.pricer else dataclasses.replace(self, pricer=pricer)

    def jacobian(self, point: Floats, values: Floats) -> Floats:
        """The Jacobian of the vols or prices, (quote, parameter), given the time `values` at the point.

        A bump for each value of a curve would cost the square of the number of maturities. But a price depends on
        nearby segments of a curve mostly through their integral. So neighbours are bumped together, and the change of
        each price is shared among them by the time that they cover before its maturity. With c[i, j]
        that time for quote i and value j, and h the bumps, J[i, j] = change[i] c[i, j] / (sum over k of c[i, k] h[k]).
        """
        if self._for_slopes is not self:
            return self._for_slopes.jacobian(point, self._for_slopes.time_values(point))
        space, groups = self.space, self._groups
        models, bumps = self._bumped(point)
        starts = [space.entries[group[0]].start(space.model.params) for group in groups]
        moved_values = self._time_values(models, starts, values)
        measured, *bumped = self.targets.measure(np.vstack([values, moved_values]))
        jacobian = np.zeros((len(values), len(point)))
        with np.errstate(all="ignore"):
            for group, row in zip(groups, bumped, strict=True):
                covered = self._time_covered[:, group] if len(group) > 1 else np.ones((1, 1))
                jacobian[:, group] = ((row - measured) / (covered @ bumps[group]))[:, None] * covered
        # A bump that explodes says nothing of the slope. The search finds that edge by itself.
        return np.nan_to_num(jacobian, posinf=0.0, neginf=0.0)

    def _bumped(self, point: Floats) -> tuple[list[Model], Floats]:
        """A model for each group, and each parameter's bump. A group goes down if going up would pass a bound."""
        space, models = self.space, []
        bumps = self.pricer.bump * space.sizes(point)
        for group in self._groups:
            if np.any(point[group] + bumps[group] > space.upper[group]):
                bumps[group] *= -1
            moved = point.copy()
            moved[group] = np.clip(point[group] + bumps[group], space.lower[group], space.upper[group])
            bumps[group] = moved[group] - point[group]
            models.append(space.feasible(moved).model)
        return models, bumps

    @cached_property
    def _for_slopes(self) -> "Surface":
        """The surface whose differences give the slopes, which may have fewer paths still."""
        pricer = self.pricer.cheaper(for_slopes=True)
        return self if pricer is self.pricer else dataclasses.replace(self, pricer=pricer)

    @cached_property
    def _groups(self) -> list[Indices]:
        """The parameters that are bumped together."""
        space = self.space
        groups = [np.array([index]) for index, entry in enumerate(space.entries) if entry.piece is None]
        for name, places in space.curves.items():
            span = _FORWARD_VARIANCE_SPAN if name == "xi" else _SPAN
            ends = np.minimum(self._segments[1, places], self._horizons.max())
            groups += _neighbours(places, ends, span)
        return groups

    @cached_property
    def _horizons(self) -> Floats:
        """For each value, the time up to which it depends on the model."""
        return self.targets.contracts.maturity

    @cached_property
    def _segments(self) -> Floats:
        """The time from which each parameter acts, and the time to which it does."""
        params = self.space.model.params
        return np.transpose([(entry.start(params), entry.end(params)) for entry in self.space.entries])

    @cached_property
    def _time_covered(self) -> Floats:
        """(quote, parameter): the length of the parameter's segment before the quote's maturity."""
        starts, ends = self._segments
        return np.clip(self.targets.contracts.maturity[:, None], starts, ends) - starts

    @cached_property
    def _slices(self) -> list[Indices]:
        return list(self.targets.contracts.slices())

    def _time_values(self, models: Sequence[Model], starts: Sequence[float], base: Floats | float = np.nan) -> Floats:
        """(model, quote). Maturities up to a model's start, where its bump begins, reuse the values in `base`."""
        contracts = self.targets.contracts
        rows, cases = [], []
        for options in self._slices:
            for row, (model, start) in enumerate(zip(models, starts, strict=True)):
                if self._horizons[options[0]] > start:
                    rows.append(row)
                    cases.append(Case(model, options))
        values = np.full((len(models), len(contracts.strike)), base)
        priced = self.pricer.time_values(contracts, cases, self.n_jobs) if cases else []
        for row, case, each in zip(rows, cases, priced, strict=True):
            values[row, case.options] = each
        return values


def _neighbours(places: Indices, ends: Floats, span: float) -> list[Indices]:
    """A curve's places in runs, within each of which the segments' `ends` differ by at most the factor `span`."""
    if len(places) <= _FEW_VALUES:
        return list(places[:, None])
    firsts = [0]
    for index, end in enumerate(ends):
        if end > span * ends[firsts[-1]]:
            firsts.append(index)
    return np.split(places, firsts[1:])


@dataclass(frozen=True, eq=False)
class VixSurface(Surface):
    """The VIX's options and futures, which depend on the model up to the end of each window."""

    targets: VixTargets

    @cached_property
    def _horizons(self) -> Floats:
        return self.targets.contracts.maturity + self.targets.window

    @cached_property
    def _groups(self) -> list[Indices]:
        """A curve that moves no other variable acts only within each window, and there through its mean."""
        space, together = self.space, np.zeros(0, np.intp)
        if "xi" not in parameters_beyond_price(description_of(space.model)):
            together = space.curves.get("xi", together)
        alone = np.setdiff1d(np.flatnonzero(space.quoted), together)
        return [*alone[:, None], *([together] if len(together) else [])]

    @cached_property
    def _time_covered(self) -> Floats:
        """(quote, parameter): the length of the parameter's segment within the quote's window."""
        starts, ends = self._segments
        window_starts, window_ends = self.targets.contracts.maturity[:, None], self._horizons[:, None]
        return np.clip(window_ends, starts, ends) - np.clip(window_starts, starts, ends)
