"""mean(formula) of the equation language: the expectation at time t of a formula in Gaussian processes."""

import functools
from typing import Any

import numpy as np
from sympy import Expr

from .. import _checks
from .._arrays import Floats
from .._drivers import ModelView
from .._equations import names_in
from .components import GaussianVariables, NotGaussianError, gaussian_variables
from .expectation import FINE, Expectation
from .factors import Factors, in_factors
from .law import GaussianLaw

_TIMES_AT_ONCE = 1024  # so that the quadrature's memory does not grow with the grid
_CELLS = 256  # of the grid for a law that has no closed form
_SHORTEST_HORIZON = 1e-12  # so that the grid has a length even if the only time is 0
_FIX = "Normalise a formula in Gaussian drivers and linear states, or write the expectation as a formula in t."


class MeanFunction:
    """The expectation of one formula, as a function of time.

    It is called with the times, and then with the values at those times of the parameters that the formula reads.
    Building it raises ValueError if the expectation cannot be taken.
    """

    def __init__(self, model: ModelView, call: Expr) -> None:
        formula = model.system.means[call]
        self._model, self._parameters = model, [symbol.name for symbol in call.args[2:]]
        try:
            self._variables = gaussian_variables(model, names_in(formula))
            self._factors, self._expectation = _expectation_of(formula, self._variables)
        except NotGaussianError as error:
            shown = _checks.show(str(formula))
            raise ValueError(
                f"mean() needs a formula in Gaussian processes, got {shown}, but {error}. {_FIX}"
            ) from None

    def __call__(self, t: Any, *parameters: Any) -> Any:
        shaped = np.broadcast_arrays(t, *parameters)
        times, *values = (np.ravel(each).astype(np.float64) for each in shaped)
        horizon = max(float(times.max(initial=0.0)), _SHORTEST_HORIZON)
        law = GaussianLaw(self._model, self._variables, horizon, _CELLS)
        means = np.empty(len(times))
        for start in range(0, len(times), _TIMES_AT_ONCE):
            part = slice(start, start + _TIMES_AT_ONCE)
            given = {name: each[part] for name, each in zip(self._parameters, values, strict=True)}
            means[part] = self._at(law, times[part], given)
        return means.reshape(shaped[0].shape)[()]

    def _at(self, law: GaussianLaw, times: Floats, given: dict[str, Floats]) -> Floats:
        components, mean, covariance = law.factor_moments(law.matrix_of(self._factors.forms), times)
        return self._expectation(mean, covariance, law.constants | components | given | {"t": times}, FINE)


@functools.lru_cache(maxsize=256)
def _expectation_of(formula: Expr, variables: GaussianVariables) -> tuple[Factors, Expectation]:
    slopes = (slope for component in variables.components.values() for slope in component.slopes.values())
    if any(name.startswith("[expectation") for name in variables.read_by_inputs | names_in(*slopes)):
        raise NotGaussianError("the equation of one of its processes has a mean() itself")
    factors, (rewritten,) = in_factors([formula], variables)
    expectation = Expectation(rewritten, factors.symbols)
    if any(part.rule(FINE) is None for part in expectation.parts):
        raise NotGaussianError(f"it has a term without a closed form in more than {max(FINE)} independent directions")
    return factors, expectation
