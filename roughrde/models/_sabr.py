"""The SABR model, and its rough variant."""

from .. import _checks
from .._model import Model
from ..drivers import FractionalBM
from ._factory import HURST_BOUNDS, RHO_BOUNDS, build


def sabr(
    *, alpha: float = 0.2, beta: float = 0.5, nu: float = 0.4, rho: float = -0.3, spot: float = 1.0, hurst: float = 0.5
) -> Model:
    r"""The SABR model, absorbed at zero, with a rough volatility if `hurst` is below 1/2.

    .. math::

        dS = \text{vol} \, S^\beta \, dW, \qquad
        \text{vol} = \alpha \exp\left(\nu X - \tfrac12 \nu^2 t^{2H}\right)

    X is a fractional Brownian motion of variance :math:`t^{2H}`. At :math:`H = 1/2` it is the Brownian motion B,
    so that :math:`d\text{vol} = \nu \, \text{vol} \, dB`.

    Parameters
    ----------
    alpha : float
        The initial value of ``vol``, at least 0. The implied volatility at the money is near
        ``alpha * spot**(beta - 1)``, so `alpha` changes with the units of the price.
    beta : float
        The elasticity, in [0, 1]: 0 is the normal model and 1 the lognormal one.
    nu : float
        The volatility of ``vol``, at least 0.
    rho : float
        In [-1, 1].
    spot : float
        The initial price.
    hurst : float
        The Hurst parameter of X, in (0, 1).

    Notes
    -----
    A price that reaches zero stays there, also at ``beta=0``. The output ``variance`` is that of the price's
    logarithm, :math:`\text{vol}^2 S^{2 \beta - 2}`, so on such a path it is reported as a huge finite number.

    One smile hardly tells `beta` from `rho`. So `~roughrde.calibrate` fits `alpha`, `nu` and `rho` by default, and
    `hurst` too if it is not 1/2.

    References
    ----------
    Hagan, Kumar, Lesniewski and Woodward, "Managing smile risk", Wilmott Magazine, 2002.

    Examples
    --------
    >>> from roughrde import models, price
    >>> smile = price(models.sabr(), [0.8, 1.0, 1.2], 1.0, rng=0)
    >>> smile.implied_vol.values.round(2).tolist()
    [0.23, 0.2, 0.19]
    """
    params = {"spot": spot, "alpha": alpha, "beta": beta, "nu": nu, "rho": rho, "hurst": hurst}
    # The bounds on alpha follow its units, and leave room for the spot that a calibration takes from the quotes.
    unit = abs(_checks.real("spot", spot) or 1.0) ** (1 - min(max(_checks.real("beta", beta), 0.0), 1.0))
    bounds = {"alpha": (1e-4 * unit, 100 * unit), "beta": (0.0, 1.0), "nu": (0.0, 10.0)}
    return build(
        "sabr",
        [
            "vol = alpha * exp(nu * X - nu**2 * t**(2 * hurst) / 2)",
            "variance = (vol * S**(beta - 1))**2",
            # With S as a factor, the price keeps its sign at beta = 0 too.
            "dS = S * vol * S**(beta - 1) * dW",
        ],
        params,
        bounds | {"rho": RHO_BOUNDS, "hurst": HURST_BOUNDS},
        ["alpha >= 0", "0 <= beta <= 1", "nu >= 0"],
        fixed=["beta", "hurst"] if hurst == 0.5 else ["beta"],
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )
