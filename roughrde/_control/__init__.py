"""The piecewise linear controls along which noise is lifted and equations are solved.

A control is linear in the sampled noise, so it is built once for a grid, as two sparse matrices, and
serves every path and every component.
"""

from .build import build_control, check_options
from .knots import Control

__all__ = ["Control", "build_control", "check_options"]
