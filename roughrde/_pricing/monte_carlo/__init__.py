"""Monte Carlo pricers: from options to scenarios, to sums over groups of paths, to estimates with errors."""

from .direct import Direct, Interpolated
from .projected import Projected

__all__ = ["Direct", "Interpolated", "Projected"]
