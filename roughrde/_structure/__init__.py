"""What a model's equations say of its law. Every fast route is chosen from here, and never from a model's name."""

from .affine import AffineLaw, NotAffineError, Riccati, affine_law
from .components import GaussianVariables, NotGaussianError, gaussian_variables
from .expectation import Expectation, cholesky
from .factors import Factors, in_factors
from .law import GaussianLaw
from .means import MeanFunction
from .quadratic import NotQuadraticError, QuadraticVariance, quadratic_variance
from .volatility import GaussianVariance, GaussianVolatility, gaussian_variance, gaussian_volatility

__all__ = [
    "AffineLaw",
    "Expectation",
    "Factors",
    "GaussianLaw",
    "GaussianVariables",
    "GaussianVariance",
    "GaussianVolatility",
    "MeanFunction",
    "NotAffineError",
    "NotGaussianError",
    "NotQuadraticError",
    "QuadraticVariance",
    "Riccati",
    "affine_law",
    "cholesky",
    "gaussian_variables",
    "gaussian_variance",
    "gaussian_volatility",
    "in_factors",
    "quadratic_variance",
]
