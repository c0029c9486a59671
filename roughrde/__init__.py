"""Rough volatility by rough differential equations: simulate, lift, price and calibrate."""

from ._version import __version__

__all__ = ["__version__"]
