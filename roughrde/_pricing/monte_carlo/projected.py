"""The pricer of the projected scheme."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ... import _projected
from ..._arrays import Indices
from ..._engine.normals import CoarseNormals, Normals, Stream
from ..._engine.plan import Plan
from ..._engine.recursion import Grid
from ..._engine.solve import Solution
from ..._model import Model, check_model
from ..._structure import NotGaussianError, gaussian_volatility
from ...payoffs._base import Payoff
from ..pricer import Choices
from ..underlying import is_martingale
from .base import MonteCarlo
from .scenarios import Scenario
from .sizes import Sizes

_STEPS_FOR_PATH_PAYOFFS = 128  # they may look at a short stretch of the path, which should have several cells
_ORDER = 0.9  # measured on rough Bergomi, for H from 0.06 up


@dataclass(frozen=True, eq=False)
class Projected(MonteCarlo):
    """For an underlying without drift whose volatility is a formula in Gaussian processes."""

    scheme: ClassVar[str] = "projected"
    most_steps: ClassVar[int] = _projected.MAX_STEPS
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(64, 2**15),
        "tolerance": Sizes(64, 2**13),
        "fit": Sizes(64, 2**14),
        "cheap": Sizes(16, 2**11),
    }

    @staticmethod
    def obstacle(models: Sequence[Model], payoff: Payoff | None, choices: Choices) -> str | None:
        """Why the scheme does not apply, as a clause; or None if it does."""
        if choices.samples is not None:
            return "it integrates out the paths within each cell, so it cannot follow given noise"
        if payoff is not None and payoff._needs_direct_paths:
            return f"this {type(payoff).__name__} needs the path within cells, or the model's other variables"
        if (choices.n_steps or 0) > _projected.MAX_STEPS and choices.purpose != "tolerance":
            return f"n_steps must be at most {_projected.MAX_STEPS:,} for it, got {choices.n_steps:,}"
        try:
            gaussian_volatility(check_model(models[0]), choices.underlying)
        except NotGaussianError as error:
            return str(error)
        if not all(is_martingale(check_model(model), choices.underlying) for model in models):
            return f"{choices.underlying} has a drift, or a term in a driver"
        return None

    @classmethod
    def _usual_sizes(cls, payoff: Payoff | None, purpose: str) -> Sizes:
        sizes = cls.default_sizes[purpose]
        return sizes if payoff is None or payoff._conditional else Sizes(_STEPS_FOR_PATH_PAYOFFS, 2 * sizes.n_paths)

    @property
    def order(self) -> float:
        return _ORDER

    @property
    def has_controls(self) -> bool:
        return True

    def solve(self, plan: Plan, scenario: Scenario, saved: Indices, stratified: bool) -> Solution:
        def normals(leading: Sequence[Stream]) -> Normals | CoarseNormals:
            source: Normals | CoarseNormals = Normals(plan, self.n_steps, self.choices.key, tuple(leading) * stratified)
            for _ in range(scenario.halvings):
                source = CoarseNormals(source, {})
            return source

        grid = Grid.uniform(scenario.maturity, self.n_steps >> scenario.halvings)
        conditional = not self.choices.plain and (self.payoff is None or self.payoff._conditional)
        name = self.choices.underlying
        return _projected.solve_projected(plan, scenario.model, name, grid, saved, conditional, normals)
