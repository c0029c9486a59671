"""The convolution kernels with which a `Volterra` driver remembers its past."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from .._curve import Value
from ._settings import DECAY, HURST, POWER, SHIFT, Configured, Limits, Setting, resolve


class Shape(NamedTuple):
    """K(t) = scale (t + shift)**-power exp(-decay t), which covers every kernel."""

    scale: float
    power: float
    shift: float = 0.0
    decay: float = 0.0


def fractional_shape(hurst: float, decay: float = 0.0) -> Shape:
    return Shape(1 / math.gamma(hurst + 0.5), 0.5 - hurst, decay=decay)


@dataclass(frozen=True)
class Kernel(Configured):
    def _shape(self, params: Mapping[str, Value]) -> Shape:
        raise NotImplementedError

    def _hurst(self, params: Mapping[str, Value]) -> float:
        return resolve(getattr(self, "hurst", 0.5), params)


@dataclass(frozen=True)
class FractionalKernel(Kernel):
    r"""The kernel :math:`K(t) = t^{H - 1/2} / \Gamma(H + 1/2)`.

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

    Parameters
    ----------
    hurst : float or str
        H, in (0, 1).
    decay : float or str
        The rate :math:`\lambda \ge 0`, a year.
    """

    hurst: Setting
    decay: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"hurst": HURST, "decay": DECAY}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return fractional_shape(resolve(self.hurst, params), resolve(self.decay, params))


@dataclass(frozen=True)
class ExponentialKernel(Kernel):
    r"""The kernel :math:`K(t) = e^{-\lambda t}`. With constant coefficients it is simulated exactly.

    Parameters
    ----------
    decay : float or str
        The rate :math:`\lambda \ge 0`, a year.
    """

    decay: Setting
    _limits: ClassVar[Mapping[str, Limits]] = {"decay": DECAY}

    def _shape(self, params: Mapping[str, Value]) -> Shape:
        return Shape(1.0, 0.0, decay=resolve(self.decay, params))


@dataclass(frozen=True)
class ShiftedPowerLawKernel(Kernel):
    r"""The kernel :math:`K(t) = (t + \delta)^{-\alpha}`, without a normalising factor.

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


KERNELS = (FractionalKernel, GammaKernel, ExponentialKernel, ShiftedPowerLawKernel)
