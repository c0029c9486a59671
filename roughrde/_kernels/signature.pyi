import numpy as np
from numpy.typing import NDArray

LANES: int

class Walk:
    def __init__(
        self,
        steps: NDArray[np.intc],
        phases: NDArray[np.intp],
        constants: NDArray[np.float64],
        n_rows: int,
        knots: NDArray[np.float64],
        edges: NDArray[np.float64],
        state: NDArray[np.float64],
        out: NDArray[np.float64],
    ) -> None: ...
    def advance(
        self, values: NDArray[np.float64], first_knot: int, first_interval: int, start: float, stop: float
    ) -> None: ...
