"""Black-Scholes, and the affine models: Heston, rough Heston and Stein-Stein."""

from .._curve import Value
from .._model import Model
from ..drivers import ExponentialKernel, SquareRoot, Volterra
from ._factory import HURST_BOUNDS, PRICE, RHO_BOUNDS, VARIANCE_BOUNDS, build


def black_scholes(*, sigma: Value = 0.2, spot: float = 1.0) -> Model:
    r"""Volatility that is not random: :math:`\text{variance} = \sigma^2`.

    Parameters
    ----------
    sigma : float or Curve
        The volatility, at least 0.
    spot : float
        The initial price.

    Examples
    --------
    >>> from roughrde import models, price
    >>> round(float(price(models.black_scholes(sigma=0.3), 1.1, 0.5, rng=0).implied_vol), 10)
    0.3
    """
    return build(
        "black_scholes",
        ["variance = sigma**2", "dS = S * sigma * dW"],
        {"spot": spot, "sigma": sigma},
        {"sigma": (1e-3, 5.0)},
        ["sigma >= 0"],
        curve="sigma",
    )


def _square_root(name: str, params: dict[str, float], **bounds: tuple[float, float]) -> Model:
    hurst = "hurst" if "hurst" in params else 0.5
    driver = SquareRoot(initial="v0", kappa="kappa", theta="theta", nu="nu", rho="rho", hurst=hurst)
    shared = {"v0": VARIANCE_BOUNDS, "kappa": (0.0, 50.0), "theta": VARIANCE_BOUNDS, "nu": (0.0, 10.0)}
    return build(
        name,
        ["variance = V", PRICE],
        params,
        shared | {"rho": RHO_BOUNDS} | bounds,
        [],
        drivers={"V": driver},
    )


def heston(
    *,
    v0: float = 0.04,
    kappa: float = 1.5,
    theta: float = 0.04,
    nu: float = 0.6,
    rho: float = -0.7,
    spot: float = 1.0,
) -> Model:
    r"""Heston's model.

    .. math:: \text{variance} = V, \qquad dV = \kappa (\theta - V) \, dt + \nu \sqrt{V} \, dB

    Parameters
    ----------
    v0, kappa, theta, nu : float
        The initial variance, its rate of reversion, its long-run level and its volatility; none negative.
        Feller's condition need not hold.
    rho : float
        In [-1, 1].
    spot : float
        The initial price.

    Notes
    -----
    The paper writes V as a state, which holds only until V reaches zero. Here it is a
    `~roughrde.drivers.SquareRoot` driver, so the variance reported is the mean over the cell just ended,
    and the scheme must be ``"direct"``.

    Examples
    --------
    >>> from roughrde import models
    >>> models.heston(nu=1.0).params["nu"]
    1.0
    """
    return _square_root("heston", {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho})


def rough_heston(
    *,
    v0: float = 0.04,
    kappa: float = 0.3,
    theta: float = 0.04,
    nu: float = 0.4,
    rho: float = -0.7,
    hurst: float = 0.1,
    spot: float = 1.0,
) -> Model:
    r"""The rough Heston model.

    .. math:: \text{variance} = V = v_0 + K * \left(\kappa (\theta - V) \, dt + \nu \sqrt{V} \, dB\right)

    Parameters
    ----------
    v0, kappa, theta, nu : float
        As in `heston`. Some sources write :math:`\kappa \nu` for this :math:`\nu`.
    rho : float
        In [-1, 1].
    hurst : float
        In (0, 0.5]. At 0.5 this is `heston`.
    spot : float
        The initial price.

    Notes
    -----
    The paper's equation lacks the factor :math:`\nu`. V is a `~roughrde.drivers.SquareRoot` driver, so the
    variance reported is the mean over the cell just ended, and the scheme must be ``"direct"``.

    Examples
    --------
    >>> from roughrde import models, simulate
    >>> bool((simulate(models.rough_heston(), n_paths=100, rng=0).variance >= 0).all())
    True
    """
    params = {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho, "hurst": hurst}
    return _square_root("rough_heston", params, hurst=HURST_BOUNDS)


def stein_stein(
    *,
    sigma0: float = 0.2,
    kappa: float = 4.0,
    theta: Value = 0.18,
    nu: float = 0.3,
    rho: float = -0.7,
    spot: float = 1.0,
) -> Model:
    r"""The Stein-Stein model, with correlation.

    .. math:: dS = S Y \, dW, \qquad dY = \kappa (\theta - Y) \, dt + \nu \, dB

    Parameters
    ----------
    sigma0 : float
        The initial value of the volatility Y, which may change sign.
    theta : float or Curve
        The level that Y reverts to.
    kappa, nu : float
        Its rate of reversion and its volatility; neither negative.
    rho : float
        In [-1, 1].
    spot : float
        The initial price.

    Notes
    -----
    Y is a `~roughrde.drivers.Volterra` driver with an exponential kernel, so it is sampled exactly at any step.
    The paper prints the root of the Gaussian process as the volatility, and a drift without :math:`\rho`.

    Examples
    --------
    >>> from roughrde import models
    >>> print(models.stein_stein().equations)
    variance = Y**2
    dS = S * Y * dW
    """
    # The kernel does the reverting, but not of the initial value, which the drift therefore takes out.
    driver = Volterra(
        ExponentialKernel("kappa"), drift="kappa * (theta - sigma0)", diffusion="nu", initial="sigma0", rho="rho"
    )
    return build(
        "stein_stein",
        ["variance = Y**2", "dS = S * Y * dW"],
        {"spot": spot, "sigma0": sigma0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho},
        {
            "sigma0": (0.0, 2.0),
            "kappa": (0.0, 50.0),
            "theta": (0.0, 2.0),
            "nu": (0.0, 5.0),
            "rho": RHO_BOUNDS,
        },
        ["nu >= 0"],
        curve="theta",
        drivers={"Y": driver},
    )
