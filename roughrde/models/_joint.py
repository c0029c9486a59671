"""A model for fitting an index's options and those on its VIX together."""

from collections.abc import Sequence

from .. import _checks
from .._curve import Value
from .._model import Model
from ..drivers import ExponentialKernel, Volterra
from ._factory import PRICE, VARIANCE_BOUNDS, build, numbered

# With a faster reversion, a fit would exploit the error of the default grid at maturities near a year.
_FASTEST_REVERSION = 100.0


def quadratic_feedback(
    *,
    xi: Value = 0.02,
    b: Value = 1.5,
    eta: Value = 6.2,
    kappa: Sequence[float] = (70.0, 1.0),
    weight: float = 0.16,
    centre: float = 1.15,
    floor: float = 1.0,
    term_structure: bool = True,
    spot: float = 1.0,
) -> Model:
    r"""A variance that is quadratic in a trend of the price's own noise, with a fast and a slow memory.

    .. math::

        \text{variance} &= \xi(t) \, \frac{(Z - b(t))^2 + 1}{b(t)^2 + 1}, \qquad Z = \eta(t) \, (X_1 + w X_2) \\
        dX_j &= -\kappa_j X_j \, dt + \sqrt{(Z - \text{centre})^2 + \text{floor}^2} \, dW, \qquad X_j(0) = 0

    This is quadratic rough Heston with the kernel :math:`e^{-\kappa_1 t} + w e^{-\kappa_2 t}`, and with a quadratic of
    its own for the noise of Z. Of the catalogue, it fits the options on an index and on its VIX together best: see
    :doc:`/vix`.

    Parameters
    ----------
    xi : float or Curve
        The variance where Z is 0, which is **not the mean variance**.
    b : float or Curve
        The Z at which the variance is lowest. A larger one makes the smile more skewed and less convex.
    eta : float or Curve
        The scale of Z, at least 0.
    kappa : pair of float
        The rates of reversion of the fast and the slow factor, which become ``kappa_1`` and ``kappa_2``.
    weight : float
        That of the slow factor, w.
    centre, floor : float
        The Z at which its noise is lowest, and that lowest noise. With ``centre=b`` and ``floor=1``, the noise is
        proportional to the volatility, so that Z is a trend of the returns.
    term_structure : bool
        Whether `~roughrde.calibrate` fits curves for `b` and `eta` by default, or single numbers.
    spot : float
        The initial price.

    Notes
    -----
    The mean variance stays bounded only if :math:`\eta^2` times the integral of the kernel's square is below 1.

    Examples
    --------
    >>> from roughrde import models
    >>> models.quadratic_feedback(kappa=(50, 2)).params["kappa_2"]
    2.0
    """
    params: dict[str, Value] = {"spot": spot, "xi": xi, "b": b, "eta": eta, **numbered(2, kappa=kappa)}
    bounds = {"xi": VARIANCE_BOUNDS, "b": (0.0, 20.0), "eta": (0.01, 30.0)}
    bounds |= {"kappa_1": (1.0, _FASTEST_REVERSION), "kappa_2": (0.0, 50.0), "weight": (-1.0, 2.0)}
    return build(
        "quadratic_feedback",
        [
            "Z = eta * (X_1 + weight * X_2)",
            "variance = xi * ((Z - b)**2 + 1) / (b**2 + 1)",
            "noise = sqrt((Z - centre)**2 + floor**2)",
            PRICE,
        ],
        params | {"weight": weight, "centre": centre, "floor": floor},
        bounds | {"centre": (0.0, 10.0), "floor": (0.01, 10.0)},
        ["xi >= 0", "eta >= 0"],
        curve=("xi", "b", "eta"),
        drivers={f"X_{j}": Volterra(ExponentialKernel(f"kappa_{j}"), diffusion="noise", rho=1.0) for j in (1, 2)},
        by_maturity=["b", "eta"] * _checks.flag("term_structure", term_structure),
    )
