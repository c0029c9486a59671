"""The model's prices for the quotes, and their derivatives, on fixed random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._model import Model
from .._pricing import Case, Pricer
from .space import Space
from .targets import Targets


@dataclass(frozen=True, eq=False)
class Surface:
    space: Space
    targets: Targets
    pricer: Pricer
    n_jobs: int | None

    def time_values(self, point: Floats) -> Floats:
        """NaN at a maturity where paths fail."""
        return self._time_values([self.space.allowed(point)[1]], [0.0])[0]

    def slopes(self, point: Floats, values: Floats) -> Floats:
        """Of the objective's measure, (quote, parameter), given the time `values` at the point."""
        space, measured = self.space, self.targets.measure(values)
        bumps = self.pricer.bump * space.sizes(point)
        bumps[point + bumps > space.upper] *= -1
        models = [space.allowed(moved)[1] for moved in point + np.diag(bumps)]
        starts = [entry.start(space.model.params) for entry in space.entries]
        moved = self._time_values(models, starts, values)
        columns = [self.targets.measure(row) - measured for row in moved]
        # A bump that explodes says nothing of the slope. The trust region finds that edge by itself.
        return np.nan_to_num(np.transpose(columns) / bumps)

    def _time_values(self, models: Sequence[Model], starts: Sequence[float], base: Floats | float = np.nan) -> Floats:
        """(model, quote). Maturities before a model's start keep their values from `base`."""
        contracts = self.targets.contracts
        rows, cases = [], []
        for options in contracts.slices():
            for row, (model, start) in enumerate(zip(models, starts, strict=True)):
                if contracts.maturity[options[0]] > start:
                    rows.append(row)
                    cases.append(Case(model, options))
        values = np.full((len(models), len(contracts.strike)), base)
        for row, case, priced in zip(rows, cases, self.pricer.time_values(contracts, cases, self.n_jobs), strict=True):
            values[row, case.options] = priced
        return values
