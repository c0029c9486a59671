import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Complexes = NDArray[np.complex128]

N_TERMS: int
N_DEGREES: int

def riccati_sums(
    constant: _Complexes,
    linear: _Complexes,
    quadratic: float,
    x: _Floats,
    derivative: _Floats,
    eigenvalues: _Floats,
    latest_start: int,
    memory: int,
    on_slope: _Floats,
    on_psi: _Floats,
) -> _Complexes: ...
def oscillatory_sums(
    coefficients: _Complexes,
    frequency: _Floats,
    remainder: _Floats,
    decay: _Floats,
    middle: _Floats,
    half_width: _Floats,
    rows: NDArray[np.intp],
    log_strike: _Floats,
) -> tuple[_Complexes, _Floats]: ...
