"""`simulate` and `fbm`: paths as Datasets."""

from .fbm import fbm
from .simulate import simulate

__all__ = ["fbm", "simulate"]
