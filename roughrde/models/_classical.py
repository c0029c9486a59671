"""Black-Scholes, and the affine models: Heston, rough Heston and Stein-Stein."""

from .._curve import Value
from .._model import Model
from ..drivers import ExponentialKernel, SquareRoot, Volterra
from ._factory import HURST_BOUNDS, PRICE, RHO_BOUNDS, VARIANCE_BOUNDS, Default, build, refuse_beside_xi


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


_VARIANCE = Default(0.04)


def _square_root(name: str, params: dict[str, Value], xi: Value | None, **bounds: tuple[float, float]) -> Model:
    shared = {"v0": VARIANCE_BOUNDS, "kappa": (0.0, 50.0), "theta": VARIANCE_BOUNDS, "nu": (0.0, 10.0)}
    initial, theta = "v0", "theta"
    if xi is not None:
        refuse_beside_xi(v0=params.pop("v0"), theta=params.pop("theta"))
        del shared["v0"], shared["theta"]
        params, shared = {"spot": params["spot"], "xi": xi} | params, {"xi": VARIANCE_BOUNDS} | shared
        initial = theta = "xi"
    hurst = "hurst" if "hurst" in params else 0.5
    return build(
        name,
        ["variance = V", PRICE],
        params,
        shared | {"rho": RHO_BOUNDS} | bounds,
        [],
        curve=None if xi is None else "xi",
        drivers={"V": SquareRoot(initial=initial, kappa="kappa", theta=theta, nu="nu", rho="rho", hurst=hurst)},
    )


def heston(
    *,
    v0: float = _VARIANCE,
    kappa: float = 1.5,
    theta: float = _VARIANCE,
    nu: float = 0.6,
    rho: float = -0.7,
    spot: float = 1.0,
    xi: Value | None = None,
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
    xi : float or Curve, optional
        The forward variance, in place of `v0` and `theta`. Then :math:`V = \xi(t) + Y`, with
        :math:`dY = -\kappa Y \, dt + \nu \sqrt{V} \, dB` from 0, so that `xi` is exactly the mean variance.
        :ref:`forward-variance-form` says how fast the curve may fall.

    Notes
    -----
    Calls, puts and digitals are priced by :doc:`Fourier inversion </fourier>`. The paper writes V as a state, which
    holds only until V reaches zero. Here it is a `~roughrde.drivers.SquareRoot` driver, so paths need the scheme
    ``"direct"``, and the variance reported is the mean over the cell just ended.

    Examples
    --------
    >>> from roughrde import models
    >>> models.heston(nu=1.0).params["nu"]
    1.0
    >>> list(models.heston(xi=0.04).params)
    ['spot', 'xi', 'kappa', 'nu', 'rho']
    """
    return _square_root("heston", {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho}, xi)


def rough_heston(
    *,
    v0: float = _VARIANCE,
    kappa: float = 0.3,
    theta: float = _VARIANCE,
    nu: float = 0.4,
    rho: float = -0.7,
    hurst: float = 0.1,
    spot: float = 1.0,
    xi: Value | None = None,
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
    xi : float or Curve, optional
        The forward variance, in place of `v0` and `theta`. It replaces both in the equation above, and is then exactly
        the mean variance. :ref:`forward-variance-form` says how fast the curve may fall.

    Notes
    -----
    Here :math:`K(t) = t^{H - 1/2} / \Gamma(H + 1/2)`, and the star is convolution in time. The paper's equation lacks
    the factor :math:`\nu`. Calls, puts and digitals are priced by :doc:`Fourier inversion </fourier>`. V is a
    `~roughrde.drivers.SquareRoot` driver, so paths need the scheme ``"direct"``, and the variance reported is the mean
    over the cell just ended.

    Examples
    --------
    >>> from roughrde import models, simulate
    >>> bool((simulate(models.rough_heston(), n_paths=100, rng=0).variance >= 0).all())
    True
    """
    params = {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho, "hurst": hurst}
    return _square_root("rough_heston", dict(params), xi, hurst=HURST_BOUNDS)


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
