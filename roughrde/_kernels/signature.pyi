from typing import Protocol

import numpy as np
from numpy.typing import NDArray

LANES: int

class _Program(Protocol):
    @property
    def steps(self) -> NDArray[np.intc]: ...
    @property
    def phases(self) -> NDArray[np.intp]: ...
    @property
    def closing(self) -> NDArray[np.intc]: ...
    @property
    def constants(self) -> NDArray[np.float64]: ...
    @property
    def n_rows(self) -> int: ...

class Walk:
    def __init__(
        self,
        program: _Program,
        knots: NDArray[np.float64],
        edges: NDArray[np.float64],
        state: NDArray[np.float64],
        out: NDArray[np.float64],
    ) -> None: ...
    def advance(
        self, values: NDArray[np.float64], first_knot: int, first_interval: int, start: float, stop: float
    ) -> None: ...
