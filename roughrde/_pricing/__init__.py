"""`price`: from options to scenarios, to sums over groups of paths, to estimates with standard errors."""

from .price import price

__all__ = ["price"]
