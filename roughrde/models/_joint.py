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
    b: Value = 0.6,
    c: Value = 2.5,
    eta: Value = 7.5,
    kappa: Sequence[float] = (60.0, 1.2),
    weight: float = 0.18,
    centre: float = 1.6,
    floor: float = 1.9,
    term_structure: bool = True,
    spot: float = 1.0,
) -> Model:
    r"""A variance that is a sum of squares of a fast and a slow trend of the price's own noise.

    .. math::

        \text{variance} &= \xi(t) \, \frac{(Z - b(t))^2 + (Y - c(t))^2 + 1}{b(t)^2 + c(t)^2 + 1},
        \qquad Z = \eta(t) X_1, \quad Y = w \, \eta(t) X_2 \\
        dX_j &= -\kappa_j X_j \, dt + \sqrt{(Z - \text{centre})^2 + \text{floor}^2} \, dW, \qquad X_j(0) = 0

    As in quadratic rough Heston [1]_, past returns feed back into the variance through a quadratic, and one Brownian
    motion drives everything. Here each of two time scales has a square of its own, and the trends' noise has a third.
    Of the catalogue, this model fits the options on an index and on its VIX together best: see :doc:`/vix`.

    Parameters
    ----------
    xi : float or Curve
        The variance where both trends are 0, which is **not the mean variance**.
    b, c : float or Curve
        The fast trend Z and the slow trend Y at which the variance is lowest. Larger values make the smile more skewed
        and less convex.
    eta : float or Curve
        The scale of both trends, at least 0.
    kappa : pair of float
        The rates of reversion of the fast and the slow trend, which become ``kappa_1`` and ``kappa_2``.
    weight : float
        The further factor w on the slow trend.
    centre, floor : float
        The Z at which the trends' noise is lowest, and that lowest noise.
    term_structure : bool
        Whether `~roughrde.calibrate` fits curves for `b`, `c` and `eta` by default, or single numbers.
    spot : float
        The initial price.

    Notes
    -----
    The mean variance stays bounded only if :math:`\eta^2 < 2 \kappa_1` and :math:`\kappa_2 > 0`.

    References
    ----------
    .. [1] Gatheral, J., Jusselin, P. and Rosenbaum, M., "The quadratic rough Heston model and the joint S&P 500/VIX
       smile calibration problem", arXiv:2001.01789.

    Examples
    --------
    >>> from roughrde import models
    >>> models.quadratic_feedback(kappa=(50, 2)).params["kappa_2"]
    2.0
    """
    params: dict[str, Value] = {"spot": spot, "xi": xi, "b": b, "c": c, "eta": eta, **numbered(2, kappa=kappa)}
    bounds = {
        "xi": VARIANCE_BOUNDS,
        "b": (-20.0, 20.0),
        "c": (-20.0, 20.0),
        "eta": (0.01, 30.0),
        "kappa_1": (1.0, _FASTEST_REVERSION),
        "kappa_2": (0.0, 50.0),
        "weight": (0.0, 2.0),
        "centre": (-10.0, 10.0),
        "floor": (0.01, 10.0),
    }
    return build(
        "quadratic_feedback",
        [
            "Z = eta * X_1",
            "Y = weight * eta * X_2",
            "variance = xi * ((Z - b)**2 + (Y - c)**2 + 1) / (b**2 + c**2 + 1)",
            "noise = sqrt((Z - centre)**2 + floor**2)",
            PRICE,
        ],
        params | {"weight": weight, "centre": centre, "floor": floor},
        bounds,
        ["xi >= 0", "eta >= 0"],
        curve=("xi", "b", "c", "eta"),
        drivers={f"X_{j}": Volterra(ExponentialKernel(f"kappa_{j}"), diffusion="noise", rho=1.0) for j in (1, 2)},
        by_maturity=["b", "c", "eta"] if _checks.flag("term_structure", term_structure) else [],
    )
