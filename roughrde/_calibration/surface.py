"""The model's prices for the quotes, and their derivatives, on fixed random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Indices
from .._market import kinds
from .._model import Model, check_model
from .._pricing import estimates
from .._pricing.differences import has_jumps
from .._pricing.reduction import Claims, Sums
from .._pricing.sampler import Sampler, Scenario
from .space import Space
from .targets import Targets

# Bumps, relative to a parameter's size. Where paths can jump, a narrow one would measure only the jumps.
_NARROW, _WIDE = 1e-5, 2e-2


@dataclass(frozen=True, eq=False)
class Surface:
    space: Space
    targets: Targets
    sampler: Sampler
    n_jobs: int | None

    def time_values(self, point: Floats) -> Floats:
        """NaN at a maturity where paths fail."""
        return self._time_values([self.space.allowed(point)[1]], [0.0])[0]

    def slopes(self, point: Floats, values: Floats) -> Floats:
        """Of the objective's measure, (quote, parameter), given the time `values` at the point."""
        space, measured = self.space, self.targets.measure(values)
        size = _WIDE if has_jumps(check_model(space.model)) else _NARROW
        bumps = size * space.sizes(point)
        bumps[point + bumps > space.upper] *= -1
        models = [space.allowed(moved)[1] for moved in point + np.diag(bumps)]
        starts = [entry.start(space.model.params) for entry in space.entries]
        moved = self._time_values(models, starts, values)
        columns = [self.targets.measure(row) - measured for row in moved]
        # A bump that explodes says nothing of the slope. The trust region finds that edge by itself.
        return np.nan_to_num(np.transpose(columns) / bumps)

    def _time_values(self, models: Sequence[Model], starts: Sequence[float], base: Floats | float = np.nan) -> Floats:
        """(model, quote). Each model differs from the one that gave `base` only after its start."""
        contracts = self.targets.contracts
        far = kinds.out_of_the_money(contracts.strike, contracts.forward)
        signs = far if self.sampler.martingale else contracts.sign
        intrinsic = kinds.intrinsic(signs, contracts.strike, contracts.forward)
        places: list[tuple[int, Indices]] = []
        scenarios = []
        for options in contracts.slices():
            maturity = float(contracts.maturity[options[0]])
            claims = Claims(contracts.strike[options], contracts.forward[options], signs[options])
            for row, (model, start) in enumerate(zip(models, starts, strict=True)):
                if maturity > start:
                    places.append((row, options))
                    scenarios.append(Scenario(check_model(model), maturity, claims))
        values = np.full((len(models), len(signs)), base)
        for (row, options), sums in zip(places, self.sampler.run(scenarios, self.n_jobs), strict=True):
            values[row, options] = self._estimate(sums) - intrinsic[options]
        return values

    def _estimate(self, sums: Sums) -> Floats:
        plain = sums.payoffs.sum(axis=1) / self.sampler.n_paths
        if not np.isfinite(plain).all():
            return np.full(len(plain), np.nan)
        if not self.sampler.has_controls(check_model(self.space.model)):
            return plain
        # Far in a wing the regression can overshoot zero. Unlike price's switch, this floor is continuous.
        return np.maximum(estimates.controlled(sums, self.sampler.n_paths).value, plain / 4)
