"""The markets that one fit matches together: options on the price, options on its VIX, or both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Floats
from .space import Space
from .surface import Surface

# In the index's vols. However tight the spreads, a joint fit that is this close gains too little from more Jacobians.
_LEAST_JOINT_SPREAD = 2.2e-3


@dataclass(frozen=True, eq=False)
class Markets:
    """The values and the residuals of the `surfaces` are laid end to end."""

    surfaces: tuple[Surface, ...]

    @property
    def space(self) -> Space:
        return self.surfaces[0].space

    @property
    def simulated(self) -> bool:
        return any(surface.pricer.settings["n_paths"] for surface in self.surfaces)

    @cached_property
    def quoted(self) -> Floats:
        """The market's own values."""
        return np.concatenate([surface.targets.market for surface in self.surfaces])

    @property
    def spread_cost(self) -> float:
        """A sum of squares below which the quotes cannot tell fits apart; 0 if they have no bids and asks."""
        cost = sum(surface.targets.spread_cost for surface in self.surfaces)
        if cost and len(self.surfaces) > 1:
            return max(cost, _LEAST_JOINT_SPREAD**2 * len(self.surfaces[0].targets.market))
        return cost

    def cheaper(self) -> "Markets":
        """These markets themselves, if no pricer has a cheaper one."""
        surfaces = tuple(surface.cheaper() for surface in self.surfaces)
        return self if surfaces == self.surfaces else Markets(surfaces)

    def time_values(self, point: Floats) -> Floats:
        return np.concatenate([surface.time_values(point) for surface in self.surfaces])

    def jacobian(self, point: Floats, values: Floats) -> Floats:
        return np.vstack([surface.jacobian(point, own) for surface, own in self._each(values)])

    def measure(self, values: Floats) -> Floats:
        return np.concatenate([surface.targets.measure(own) for surface, own in self._each(values)])

    def worthless(self, values: Floats) -> bool:
        return all(surface.targets.worthless(own) for surface, own in self._each(values))

    def at_the_money_vols(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """As `Targets.at_the_money_vols`, of the first market."""
        surface, own = self._each(values)[0]
        return surface.targets.at_the_money_vols(own)

    def _each(self, values: Floats) -> list[tuple[Surface, Floats]]:
        ends = np.cumsum([len(surface.targets.market) for surface in self.surfaces])
        return list(zip(self.surfaces, np.split(values, ends[:-1]), strict=True))
