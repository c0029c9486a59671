"""What happens inside the cells of one run: curves that jump, states that revert fast, and states that reach zero."""

import math
from typing import Any

import numpy as np

from .. import _checks
from .._drivers import Shape
from .._equations import ONE, ZERO, names_in
from .._model import Description
from .._schemes import CellDetail, CellTerms, Request, label, linear_states, states_solved
from .cells import Cells, Integrals
from .given import GivenNoise
from .noise import RandomNoise
from .propagators import Propagators, is_fast
from .recursion import Grid

# A weight is far from constant if this share of its mean square over a cell is variance. For exp(-x s) that is so
# from x = 1/2 on, where putting a constant in its place overstates a correlation by 1%.
_UNEVEN = 0.02
_UNEVEN_EXPONENT = 0.5
_MAX_ELASTICITY = 1 - 1e-12  # keeps log(1 - elasticity) finite


def fastest_rate(model: Description, request: Request, horizon: float) -> float:
    """The fastest reversion among the linear states that the request needs, with rates averaged up to the horizon."""
    linear = linear_states(model.system, states_solved(model.system, request), tuple(model.absorbed_states))
    if not linear.rates:
        return 0.0
    read = names_in(*linear.rates.values())
    params = {name: value for name, value in model.params.items() if name in read}
    return Cells(Grid.uniform(horizon, 1), params, quiet=True).propagators(linear).radius / horizon


class Interior:
    """Chooses the `detail` that a scheme is compiled with, and supplies the numbers that the program then needs."""

    def __init__(self, model: Description, noise: RandomNoise | GivenNoise, request: Request, scheme: str) -> None:
        self._model, self._noise, system = model, noise, model.system
        self._states = states_solved(system, request)
        forms = [system.fields[state] for state in self._states]
        read = names_in(*(c for form in forms for c in form.values()), system.expression(request.underlying or "t"))
        # The mollifier spreads each increment over several cells, so even a jump on the grid lies inside one.
        params = {name: value for name, value in model.params.items() if name in read}
        self._cells = Cells(noise.grid, params, noise.quiet, all_jumps=scheme == "mollifier")
        self._hursts = {name: model.hurst_of(name) for name in model.drivers} | dict.fromkeys(model.brownian, 0.5)
        self._boundaries = model.absorbed_states
        self._linear_noises: list[str] = []
        self._propagators = self._fast_states() if scheme == "direct" else None
        self.detail = CellDetail(
            jumping=self._cells.jumping,
            n_pieces=self._cells.n_pieces,
            resolved=tuple(name for name in self._hursts if noise.has_residuals and self._is_brownian(name)),
            smooth=tuple(name for name, hurst in self._hursts.items() if hurst > 0.5),
            absorbed=tuple(self._boundaries),
            displaced=tuple(state for state, boundary in self._boundaries.items() if boundary.level),
            fast=self._propagators is not None,
        )

    def _is_brownian(self, name: str) -> bool:
        """Whether a noise is a Brownian motion: one of the model's, or a driver that is its own."""
        if (driver := self._model.drivers.get(name)) is None:
            return True
        _, drift, diffusion = driver._dynamics(self._model.system, name)
        return (drift, diffusion) == (ZERO, ONE) and driver._shape(self._model.params) == Shape(scale=1.0, power=0.0)

    def _fast_states(self) -> Propagators | None:
        """The linear states' propagators, if they revert so fast that they must be stepped exactly."""
        system = self._model.system
        linear = linear_states(system, self._states, tuple(self._boundaries))
        if not linear.rates:
            return None
        self._linear_noises = [x for x in self._hursts if any(x in system.fields[y] for y in linear.sources)]
        propagators = self._cells.propagators(linear)
        roughest = min((self._hursts[name] for name in self._linear_noises), default=0.5)
        return propagators if is_fast(propagators.radius, roughest) else None

    def scalars(self, terms: CellTerms) -> dict[str, Any]:
        """The program's scalars that describe the inside of a cell. Each is one number, or has one for each cell."""
        values = self._cells.scalars(terms)
        for state, (level, exponent) in self._boundaries.items():
            # These are e and a = -log(1 - e) / e of `_schemes/absorption.py`.
            elasticity = min(exponent, _MAX_ELASTICITY)
            depth = -math.log1p(-elasticity) / elasticity if elasticity else 1.0
            values |= {
                label(state, "elasticity"): elasticity,
                label(state, "depth"): depth,
                label(state, "boundary"): level,
            }
        if self._propagators is not None:
            hursts = {x: self._hursts[x] for x in self._linear_noises if x not in self.detail.resolved}
            with np.errstate(all="ignore"):  # a state that explodes makes the paths fail, which is reported
                weights = self._propagators.scalars(self._cells.grid.dt, hursts)
            values |= {name: array if len(array) > 1 else array[0] for name, array in weights.items()}
        return values

    def integrals(self, terms: CellTerms) -> Integrals:
        if not self._noise.quiet:
            self._warn_of_unresolved(terms)
        return Integrals(self._noise.plan, self._cells, terms, self._noise, self._propagators)

    def _warn_of_unresolved(self, terms: CellTerms) -> None:
        """Where only a noise's increments are known, one number a cell stands for a weight that varies within it."""
        for name, hurst in self._hursts.items():
            curves = [c for c in sorted(terms.unresolved.get(name, ())) if self._cells.unevenness(c) > _UNEVEN]
            if curves and hurst not in (0.5, 1.0):
                _checks.warn(
                    f"The curve {curves[0]} jumps inside a cell and multiplies d{name}, whose increments are not "
                    "independent. That term's variance is only approximate. Choose n_steps so that the curve's times "
                    "lie on the grid."
                )
            fast = self._propagators is not None and self._propagators.radius > _UNEVEN_EXPONENT
            uneven = bool(curves) or (fast and name in self._linear_noises)
            if uneven and not self._noise.has_residuals and self._is_brownian(name) and self._is_shared(name):
                _checks.warn(
                    f"noise gives {name} only at its times, and between them a curve jumps or a state reverts "
                    f"markedly. Variances are right, but correlations through {name} are overstated. Use a finer "
                    "grid, or set noise.attrs['seed'] to an integer, from which the rest of each cell is then drawn."
                )

    def _is_shared(self, name: str) -> bool:
        """Whether a Brownian motion moves more than one of the states and drivers."""
        model = self._model
        if name in model.drivers:
            correlated = bool(model.correlations(name).any())
        else:
            correlated = any(model.correlations(x)[model.brownian.index(name)] for x in model.drivers)
        return correlated or sum(name in model.system.fields[state] for state in self._states) > 1
