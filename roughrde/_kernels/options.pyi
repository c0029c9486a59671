import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def option_sums(
    underlying: _Floats,
    variance: _Floats | None,
    strikes: _Floats,
    signs: _Floats,
    first: int,
    n_groups: int,
    logarithm: bool,
    squares: bool,
    weights: _Floats | None = None,
) -> tuple[_Floats, _Floats]: ...
