"""What a model's equations say of its law. Every fast route is chosen from here, and never from a model's name."""

from .components import GaussianVariables, NotGaussianError, gaussian_variables
from .expectation import Expectation, cholesky
from .factors import Factors, in_factors
from .law import GaussianLaw
from .volatility import GaussianVolatility, gaussian_volatility

__all__ = [
    "Expectation",
    "Factors",
    "GaussianLaw",
    "GaussianVariables",
    "GaussianVolatility",
    "NotGaussianError",
    "cholesky",
    "gaussian_variables",
    "gaussian_volatility",
    "in_factors",
]
