"""The memory kernels K of a `Volterra` driver, X = X_0 + K * (b dt + sigma dB)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .._curve import Value
from .settings import DECAY, HURST, POWER, SHIFT, Configured, Limits, Setting, resolve


class Shape(NamedTuple):
    """The kernel K(t) = scale (t + shift)**-power exp(-decay t). The rest of the package knows kernels only as these.

    At most one of `shift` and `decay` may be positive. Without a shift, `power` must be below 1/2, so that K is
    square integrable. A power of 0 means that K is exponential, so that the driver's past is one number.
    docs/recipes/kernel.rst shows how to add a kernel of another form.
    """

    scale: float
    power: float
    shift: float = 0.0
    decay: float = 0.0


def fractional_shape(hurst: float, decay: float = 0.0) -> Shape:
    """K(t) = t**(H - 1/2) exp(-decay t) / Gamma(H + 1/2)."""
    return Shape(1 / math.gamma(hurst + 0.5), 0.5 - hurst, decay=decay)


@dataclass(frozen=True)
class Kernel(Configured, ABC):
    """A family of kernels. A subclass is a frozen dataclass that lists its settings in `_limits`, as a driver does."""

    @abstractmethod
    def _shape(self, params: Mapping[str, Value]) -> Shape:
        """The kernel at these values of the parameters."""

    def _hurst(self, params: Mapping[str, Value]) -> float:
        """The regularity of K * dB: the setting `hurst`, or 1/2 for a kernel without one, which is finite at 0."""
        return resolve(getattr(self, "hurst", 0.5), params)


@dataclass(frozen=True)
class FractionalKernel(Kernel):
    r"""The kernel :math:`K(t) = t^{H - 1/2} / \Gamma(H + 1/2)`.

    Convolution with it is the Riemann-Liouville fractional integral of order :math:`H + 1/2`. It is the kernel of the
    rough Heston models. `FractionalBM` has the same power of t, but another constant factor.

    Parameters
    ----------
    hurst : float or str
        H, in (0, 1).
    """

    hurst: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"hurst": HURST}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return fractional_shape(resolve(self.hurst, params))


@dataclass(frozen=True)
class GammaKernel(Kernel):
    r"""The kernel :math:`K(t) = t^{H - 1/2} e^{-\lambda t} / \Gamma(H + 1/2)`.

    The process is as rough as with `FractionalKernel`, but forgets its past at the rate :math:`\lambda`. With a
    constant diffusion and a positive decay, its variance stays bounded.

    Parameters
    ----------
    hurst : float or str
        H, in (0, 1).
    decay : float or str
        The rate :math:`\lambda \ge 0`, per year.
    """

    hurst: Setting
    decay: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"hurst": HURST, "decay": DECAY}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return fractional_shape(resolve(self.hurst, params), resolve(self.decay, params))


@dataclass(frozen=True)
class ExponentialKernel(Kernel):
    r"""The kernel :math:`K(t) = e^{-\lambda t}`. With constant coefficients it is simulated exactly.

    The process is Markovian. With a constant diffusion and no drift, it is an Ornstein-Uhlenbeck process that reverts
    to its initial value.

    Parameters
    ----------
    decay : float or str
        The rate :math:`\lambda \ge 0`, per year.
    """

    decay: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"decay": DECAY}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return Shape(1.0, 0.0, decay=resolve(self.decay, params))


@dataclass(frozen=True)
class ShiftedPowerLawKernel(Kernel):
    r"""The kernel :math:`K(t) = (t + \delta)^{-\alpha}`, without a normalising factor.

    It is finite at 0, so the process is a semimartingale, but its memory fades like a power over times above
    :math:`\delta`.

    Parameters
    ----------
    power : float or str
        :math:`\alpha`, in [0, 10].
    shift : float or str
        :math:`\delta > 0`, in years.
    """

    power: Setting
    shift: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"power": POWER, "shift": SHIFT}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return Shape(1.0, resolve(self.power, params), resolve(self.shift, params))


# The classes that `Volterra` accepts, and that a model's JSON may name.
KERNELS = (FractionalKernel, GammaKernel, ExponentialKernel, ShiftedPowerLawKernel)
