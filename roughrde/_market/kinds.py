"""Calls and puts as signs: 1 for a call and -1 for a put."""

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

SIGNS = {"call": 1.0, "put": -1.0}


def names(sign: Floats) -> NDArray[np.str_]:
    return np.where(sign < 0, "put", "call")


def out_of_the_money(strike: Floats, forward: Floats) -> Floats:
    """The put below the forward, and the call from there up."""
    return np.where(strike >= forward, 1.0, -1.0)


def intrinsic(sign: Floats, strike: Floats, forward: Floats) -> Floats:
    """Undiscounted."""
    return np.maximum(sign * (forward - strike), 0.0)
