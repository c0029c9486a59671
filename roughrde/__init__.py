"""Rough volatility by rough differential equations: simulate, lift, price and calibrate."""

from ._market.black import black_price, implied_vol
from ._version import __version__

__all__ = ["__version__", "black_price", "implied_vol"]
