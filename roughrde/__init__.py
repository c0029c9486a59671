"""Rough volatility by rough differential equations: simulate, lift, price and calibrate."""

from . import algebra
from ._lift import lead_lag, lift
from ._market.black import black_price, implied_vol
from ._market.reader import read_quotes
from ._market.selection import select_quotes
from ._market.term_structure import estimate_hurst, forward_variance
from ._version import __version__

__all__ = [
    "__version__",
    "algebra",
    "black_price",
    "estimate_hurst",
    "forward_variance",
    "implied_vol",
    "lead_lag",
    "lift",
    "read_quotes",
    "select_quotes",
]
