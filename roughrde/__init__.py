"""Rough volatility by rough differential equations: simulate, lift, price and calibrate."""

from . import algebra
from ._lift import lead_lag, lift
from ._market.black import black_price, implied_vol
from ._version import __version__

__all__ = ["__version__", "algebra", "black_price", "implied_vol", "lead_lag", "lift"]
