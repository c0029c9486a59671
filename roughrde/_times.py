"""How far a time may lie from the one that was meant, if it has passed through single precision.

A date such as 0.1 is 0.10000000149 in float32, and stays so when it is cast to float64, put in a list or read back
from a file. It is therefore recognised by its bits, and not by the type that it arrives in.
"""

import numpy as np
from numpy.typing import ArrayLike

SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)  # relative: room for a few operations in float32


def rounding(*times: ArrayLike, double: float = 0.0) -> float:
    """The relative tolerance for comparing these times: `double`, unless one of them was rounded to float32.

    Such a number has at most 24 significant bits. With 12 or fewer, like 0.25 or 30, it is exact in either precision.
    """
    for values in times:
        mantissas = np.frexp(np.asarray(values, np.float64))[0]
        if np.any((mantissas * 2**24 % 1 == 0) & (mantissas * 2**12 % 1 != 0)):
            return max(SINGLE_ROUNDING, double)
    return double
