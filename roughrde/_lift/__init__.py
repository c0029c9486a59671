"""The Itô lift of sampled noise, and its lagged approximations."""

from ._api import lead_lag, lift

__all__ = ["lead_lag", "lift"]
