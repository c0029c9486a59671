"""The Itô lift of sampled noise, and its lagged approximations."""

from .lead_lag import lead_lag
from .lift import lift

__all__ = ["lead_lag", "lift"]
