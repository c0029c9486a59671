"""What a driver needs from the model that holds it and from the engine that samples it, and what it tells them.

The model and the engine come later in the order of imports, so a driver sees them through these protocols.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

from sympy import Expr

from .._arrays import Floats
from .._curve import Value
from .._equations import System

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
    """The parts of `_model.description.Description` that the drivers, and the analysis of its structure, read."""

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
    """The engine's ways to sample a driver on a grid. Each adds stages to the plan and returns their buffers.

    `RandomNoise`, in `_engine/noise.py`, implements them. docs/recipes/sampler.rst shows how to add one.
    """

    def convolve(self, name: str) -> Channels_co:
        """X = K * dB by the hybrid scheme, for a driver with X_0 = 0, no drift and a diffusion of 1.

        It reads only the driver's `_shape`. A kernel with a power of 0 is taken as constant, whatever its decay, so a
        driver whose kernel can be exponential needs `solve_volterra`.
        """

    def solve_volterra(self, name: str) -> Channels_co:
        """The hybrid scheme for any kernel, with the coefficients held at each cell's left end.

        It reads the driver's `_shape`, its `_formulas`, and X_0 from its setting named "initial".
        """

    def solve_square_root(self, name: str) -> Channels_co:
        """The inverse Gaussian scheme for the integrals of a square-root process over each cell.

        It reads the driver's `_shape`, and its settings named "initial", "kappa", "theta" and "nu".
        """
