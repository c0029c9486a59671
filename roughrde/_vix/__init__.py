"""The VIX as a function of the past, for the models in which that has a closed form.

    VIX(T)**2 = 100**2 / window * (the integral over u from T to T + window of E[variance(u) | the past up to T])

Within the package, a squared VIX is a variance: the factor 100 is left to the callers.
"""

from .gaussian import GaussianReadout, GaussianWindows, normal_loadings
from .linear import LinearReadout
from .model_kinds import gaussian_obstacle, linear_obstacle, parameters_beyond_price
from .past import Past, PastReader, Readout
from .window import NAME, POINTS, UNDERLYING, USUAL_WINDOW, check_price, is_index, jumps_between, read_window

__all__ = [
    "NAME",
    "POINTS",
    "UNDERLYING",
    "USUAL_WINDOW",
    "GaussianReadout",
    "GaussianWindows",
    "LinearReadout",
    "Past",
    "PastReader",
    "Readout",
    "check_price",
    "gaussian_obstacle",
    "is_index",
    "jumps_between",
    "linear_obstacle",
    "normal_loadings",
    "parameters_beyond_price",
    "read_window",
]
