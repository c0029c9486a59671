"""Names for the types of arrays, and a floor for denominators."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

TINY = 1e-300  # in place of a denominator of zero, so that 0 / 0 is 0
