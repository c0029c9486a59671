"""What a model's equations say of its law. Every fast route is chosen from here, and never from a model's name."""

from .affine import AffineLaw, NotAffineError, Riccati, affine_law
from .components import GaussianVariables, NotGaussianError, gaussian_variables
from .expectation import Expectation, cholesky
from .factors import Factors, in_factors
from .law import GaussianLaw
from .means import MeanFunction
from .volatility import GaussianVolatility, gaussian_volatility

__all__ = [
    "AffineLaw",
    "Expectation",
    "Factors",
    "GaussianLaw",
    "GaussianVariables",
    "GaussianVolatility",
    "MeanFunction",
    "NotAffineError",
    "NotGaussianError",
    "Riccati",
    "affine_law",
    "cholesky",
    "gaussian_variables",
    "gaussian_volatility",
    "in_factors",
]
