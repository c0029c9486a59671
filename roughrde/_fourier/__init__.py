"""European options under an affine model, by Fourier inversion of the log-price's characteristic function."""

from .inversion import Options
from .routes import Accuracy, Route, along_routes, quick_values, within
from .transform import Transform

__all__ = ["Accuracy", "Options", "Route", "Transform", "along_routes", "quick_values", "within"]
