"""The SABR model, and its rough variant."""

from .. import _checks
from .._model import Model
from ..drivers import FractionalBM
from ._factory import HURST_BOUNDS, RHO_BOUNDS, build

_LOWEST_VOL, _HIGHEST_VOL = 1e-4, 100.0  # at the model's own spot: see `_alpha_bounds`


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
        The correlation of the price's Brownian motion W with B, in [-1, 1].
    spot : float
        The initial price.
    hurst : float
        The Hurst parameter of X, in (0, 1).

    Notes
    -----
    At ``hurst=0.5`` this is the model of [1]_. Its prices here come from simulation, not from the asymptotic formula
    for the implied vol given there.

    A price that reaches zero stays there, also at ``beta=0``. The output ``variance`` is that of the price's
    logarithm, :math:`\text{vol}^2 S^{2 \beta - 2}`, so on such a path it is reported as a huge finite number.

    One smile hardly tells `beta` from `rho`. So `~roughrde.calibrate` fits `alpha`, `nu` and `rho` by default, and
    `hurst` too if it is not 1/2.

    References
    ----------
    .. [1] Hagan, P. S., Kumar, D., Lesniewski, A. S. and Woodward, D. E., "Managing smile risk", Wilmott Magazine,
       2002.

    Examples
    --------
    >>> from roughrde import models, price
    >>> smile = price(models.sabr(), [0.8, 1.0, 1.2], 1.0, rng=0)
    >>> smile.implied_vol.values.round(2).tolist()
    [0.23, 0.2, 0.19]
    """
    params = {"spot": spot, "alpha": alpha, "beta": beta, "nu": nu, "rho": rho, "hurst": hurst}
    bounds = {"alpha": _alpha_bounds(spot, beta), "beta": (0.0, 1.0), "nu": (0.0, 10.0)}
    return build(
        "sabr",
        [
            "vol = alpha * exp(nu * X - nu**2 * t**(2 * hurst) / 2)",
            "variance = (vol * S**(beta - 1))**2",
            # With S as a factor, the price keeps its sign at beta = 0 too.
            "dS = S * vol * S**(beta - 1) * dW",
        ],
        params=params,
        bounds=bounds | {"rho": RHO_BOUNDS, "hurst": HURST_BOUNDS},
        constraints=["alpha >= 0", "0 <= beta <= 1", "nu >= 0"],
        fixed=["beta", "hurst"] if hurst == 0.5 else ["beta"],
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )


def _alpha_bounds(spot: float, beta: float) -> tuple[float, float]:
    """alpha is a vol times spot**(1 - beta). The range is wide, since a calibration takes its spot from the quotes.

    A spot or a beta that is out of range only has to give some bounds here, since the constraints then refuse it.
    """
    scale = abs(_checks.real("spot", spot)) or 1.0
    elasticity = min(max(_checks.real("beta", beta), 0.0), 1.0)
    unit = scale ** (1 - elasticity)
    return _LOWEST_VOL * unit, _HIGHEST_VOL * unit
