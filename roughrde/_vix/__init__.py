"""The VIX as a function of the past, for the models in which that has a closed form.

    VIX(T)**2 = 100**2 / window * (the integral over u from T to T + window of E[variance(u) | the past up to T])

Within the package, a squared VIX is a variance: the factor 100 is left to the callers.
"""

from .._model.description import Description
from .._structure import NotGaussianError, NotQuadraticError, gaussian_variance, quadratic_variance
from .gaussian import GaussianReadout, GaussianWindows, normal_loadings
from .linear import LinearReadout
from .past import Observer, Past, Readout
from .window import NAME, POINTS, UNDERLYING, USUAL_WINDOW, check_price, is_index, read_window

__all__ = [
    "NAME",
    "POINTS",
    "UNDERLYING",
    "USUAL_WINDOW",
    "GaussianReadout",
    "GaussianWindows",
    "LinearReadout",
    "Observer",
    "Past",
    "Readout",
    "check_price",
    "gaussian_obstacle",
    "is_index",
    "linear_obstacle",
    "normal_loadings",
    "read_window",
]


def gaussian_obstacle(model: Description) -> str | None:
    """Why the variance is no formula in Gaussian processes, as a clause; or None if it is one."""
    try:
        gaussian_variance(model, UNDERLYING)
    except NotGaussianError as error:
        return str(error)
    return None


def linear_obstacle(model: Description) -> str | None:
    """Why the expected variance solves no linear equation, as a clause; or None if it does."""
    try:
        quadratic_variance(model, UNDERLYING)
    except NotQuadraticError as error:
        return str(error)
    return None
