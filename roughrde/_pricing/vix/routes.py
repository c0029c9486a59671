"""The three pricers, and the choice between them."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._arrays import Floats
from ..._model import Description, Model, description_of
from ..._structure import quadratic_variance
from ..._vix import UNDERLYING, gaussian_obstacle, linear_obstacle, parameters_beyond_price
from ..differences import Variant
from ..monte_carlo import Ladder, Sizes
from ..pricer import Choices
from .pricer import TotalsByVariant, VixPricer
from .regression import RegressionSampler
from .samplers import Draws, GaussianSampler, LinearSampler, Sampler
from .square_root import SquareRootSampler
from .trials import TrialSmile
from .valuation import VixValuation

SCHEMES = ("auto", "gaussian", "linear", "regression", "direct")
# The regression is fitted on one further path for every so many that are priced, within limits. Its bias is of second
# order in its error, so it needs few.
_TRAINING_SHARE, _FEWEST_TRAINING_PATHS, _MOST_TRAINING_PATHS = 8, 512, 2**15


@dataclass(frozen=True, eq=False)
class Gaussian(VixPricer):
    """For a variance that is a formula in Gaussian processes. It has no time grid, so `n_steps` has no effect."""

    scheme: ClassVar[str] = "gaussian"
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(1, 2**16),
        "tolerance": Sizes(1, 2**13),
        "fit": Sizes(1, 2**14),
        "cheap": Sizes(1, 2**11),
        "slopes": Sizes(1, 2**11),
    }

    def samplers(self, model: Description, maturities: Sequence[float], draws: Draws, checked: bool) -> list[Sampler]:
        return [GaussianSampler(model, maturities, self.window, draws, self.weighted)]

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"n_steps": None}

    @property
    def order(self) -> float:
        return math.inf  # so that extrapolation has nothing to correct

    @property
    def _ladder_halvings(self) -> Sequence[int]:
        """One halving stands for the coarser quadrature rules."""
        return 0, 1

    def _grid_bias(self, model: Model, valuation: VixValuation, on_ladder: TotalsByVariant) -> tuple[Floats, Floats]:
        """The distance to coarser quadratures, which converge so fast that it bounds the error of the finer."""
        value, stderr = valuation({Variant(model, halvings=1): 1.0, Variant(model): -1.0}, on_ladder)
        # The ladder has few paths. Its noise would swamp a difference that is far below the price's own noise.
        return np.maximum(np.abs(value) - stderr, 0.0), np.zeros_like(stderr)

    def advice(self, excess: float) -> str:
        return "The quadrature converges slowly for this formula, so compare with scheme='regression'."


@dataclass(frozen=True, eq=False)
class Linear(VixPricer):
    """For an affine or quadratic variance. The grid has `n_steps` to the maturity, unless the law there is known."""

    scheme: ClassVar[str] = "linear"
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(128, 2**16),
        "tolerance": Sizes(64, 2**13),
        "fit": Sizes(128, 2**14),
        "cheap": Sizes(64, 2**12),
        "slopes": Sizes(64, 2**12),
    }

    def samplers(self, model: Description, maturities: Sequence[float], draws: Draws, checked: bool) -> list[Sampler]:
        exact = (SquareRootSampler.build(model, each, self.window, draws, self.weighted) for each in maturities)
        return [
            sampler or LinearSampler.build([model], maturity, self.window, draws, self.weighted, trial=False)
            for sampler, maturity in zip(exact, maturities, strict=True)
        ]

    def path_key(self, smile: TrialSmile) -> Hashable:
        """Models share their paths if they differ only in how the variance is read from the variables."""
        return smile.maturity, *(smile.model.params[name] for name in self._path_parameters)

    @cached_property
    def _path_parameters(self) -> list[str]:
        if UNDERLYING in quadratic_variance(self.model, UNDERLYING).names:
            return list(self.model.params)
        return sorted(parameters_beyond_price(self.model))

    def trial_samplers(self, smiles: Sequence[TrialSmile]) -> list[Sampler]:
        models, maturity, draws = [smile.model for smile in smiles], smiles[0].maturity, self._trial_draws
        exact = (SquareRootSampler.build(model, maturity, self.window, draws, self.weighted) for model in models)
        samplers: list[Sampler] = [sampler for sampler in exact if sampler]
        if len(samplers) == len(models):
            return samplers
        return [LinearSampler.build(models, maturity, self.window, draws, self.weighted, trial=True)]


@dataclass(frozen=True, eq=False)
class Regression(VixPricer):
    """For any model. The grid has about `n_steps` to the end of the window."""

    scheme: ClassVar[str] = "regression"
    fewest_ladder_paths: ClassVar[int] = 2**13  # the second-order term is a product of two noisy residuals
    default_sizes: ClassVar[Mapping[str, Sizes]] = {
        "price": Sizes(128, 2**15),
        "tolerance": Sizes(64, 2**13),
        "fit": Sizes(128, 2**13),
        "cheap": Sizes(32, 2**11),
        "slopes": Sizes(32, 2**9),
    }

    def samplers(self, model: Description, maturities: Sequence[float], draws: Draws, checked: bool) -> list[Sampler]:
        n_training = min(max(self.n_paths // _TRAINING_SHARE, _FEWEST_TRAINING_PATHS), _MOST_TRAINING_PATHS)
        n_pairs = 2 if checked else 1
        return [
            RegressionSampler(model, maturity, self.window, draws, n_training, n_pairs, self.weighted)
            for maturity in maturities
        ]

    @property
    def ladder(self) -> Ladder:
        """The cells before and after the maturity can always be halved twice."""
        return Ladder(self.n_steps, 1)

    def advice(self, excess: float) -> str:
        return f"{super().advice(excess)} The regression's share of that error falls with more n_paths."


def choose_route(models: Sequence[Model], choices: Choices, window: float) -> VixPricer:
    """The first route that applies to all the models, or the one that is named.

    The scheme "direct" asks for the first that simulates paths.
    """
    descriptions = [description_of(model) for model in models]
    for route, find_obstacle in ((Gaussian, gaussian_obstacle), (Linear, linear_obstacle)):
        if choices.scheme in ("auto", route.scheme) or (choices.scheme == "direct" and route is Linear):
            obstacle = next(filter(None, map(find_obstacle, descriptions)), None)
            if obstacle is None:
                own = dataclasses.replace(choices, n_steps=None) if route is Gaussian else choices
                return route.build(descriptions[0], own, window)
            if choices.scheme == route.scheme:
                raise ValueError(
                    f"scheme={route.scheme!r} does not apply: {obstacle}. Leave scheme out, or pass 'regression'."
                )
    return Regression.build(descriptions[0], choices, window)
