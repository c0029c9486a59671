"""What a driver needs from the model that holds it and from the engine that samples it, and what it tells them.

The model and the engine come later in the order of imports, so a driver sees them through these protocols.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from sympy import Expr

from .._arrays import Floats
from .._curve import Value
from .._equations.system import System

Channels_co = TypeVar("Channels_co", covariant=True)


class Dynamics(NamedTuple):
    """The coefficients of X = initial + K * (drift dt + diffusion dB), the form that every driver has.

    The star is convolution with the driver's kernel K. Whether a driver is Gaussian or affine, and so its mean
    given the past, is read from these.
    """

    initial: Expr
    drift: Expr
    diffusion: Expr


class ModelView(Protocol):
    """The parts of a model's description that the drivers, and the analysis of its structure, read."""

    @property
    def system(self) -> System: ...

    @property
    def params(self) -> Mapping[str, Value]: ...

    @property
    def drivers(self) -> Mapping[str, Any]: ...

    @property
    def brownian(self) -> tuple[str, ...]: ...

    @property
    def cell_mean_drivers(self) -> tuple[str, ...]: ...

    @property
    def mean_functions(self) -> Mapping[str, Callable[..., Any]]: ...

    def initial_values(self) -> dict[str, float]: ...

    def correlations(self, name: str) -> Floats: ...


class Samplers(Protocol[Channels_co]):
    """The engine's ways to sample a driver on a grid. Each adds stages to the plan and returns their buffers."""

    def convolve(self, name: str) -> Channels_co:
        """The kernel convolved with the increments of B, by the hybrid scheme."""

    def solve_volterra(self, name: str) -> Channels_co:
        """The hybrid scheme, with coefficients that the drivers' formulas give at each cell's left end."""

    def solve_square_root(self, name: str) -> Channels_co:
        """The inverse Gaussian scheme for the integrals of a square-root process over each cell."""
