"""Black-Scholes, Heston, rough Heston and Stein-Stein."""

from collections.abc import Mapping

from .._curve import Value
from .._model import Model
from ..drivers import ExponentialKernel, SquareRoot, Volterra
from ._factory import HURST_BOUNDS, PRICE, RHO_BOUNDS, VARIANCE_BOUNDS, Default, build, refuse_beside_xi


def black_scholes(*, sigma: Value = 0.2, spot: float = 1.0) -> Model:
    r"""The Black-Scholes model, whose volatility is not random.

    .. math:: dS = \sigma(t) \, S \, dW, \qquad \text{variance} = \sigma(t)^2

    Parameters
    ----------
    sigma : float or Curve
        The volatility, at least 0.
    spot : float
        The initial price.

    Notes
    -----
    The model of [1]_ has no smile: every option's implied vol is the root mean square of `sigma` up to its maturity. It
    is useful for checking a payoff against a closed form.

    References
    ----------
    .. [1] Black, F. and Scholes, M., "The pricing of options and corporate liabilities", Journal of Political Economy
       81(3), 1973.

    Examples
    --------
    >>> from roughrde import models, price
    >>> round(float(price(models.black_scholes(sigma=0.3), 1.1, 0.5, rng=0).implied_vol), 10)
    0.3
    """
    return build(
        "black_scholes",
        ["variance = sigma**2", "dS = S * sigma * dW"],
        params={"spot": spot, "sigma": sigma},
        bounds={"sigma": (1e-3, 5.0)},
        constraints=["sigma >= 0"],
        curve="sigma",
    )


_DEFAULT_VARIANCE = Default(0.04)
_SQUARE_ROOT_BOUNDS = {
    "xi": VARIANCE_BOUNDS,
    "v0": VARIANCE_BOUNDS,
    "kappa": (0.0, 50.0),
    "theta": VARIANCE_BOUNDS,
    "nu": (0.0, 10.0),
    "rho": RHO_BOUNDS,
    "hurst": HURST_BOUNDS,
}


def _square_root(name: str, params: Mapping[str, Value], xi: Value | None) -> Model:
    """Heston's model, or rough Heston if `params` has a hurst. With `xi`, that curve replaces both v0 and theta."""
    initial, theta = "v0", "theta"
    if xi is not None:
        refuse_beside_xi(v0=params["v0"], theta=params["theta"])
        kept = {key: value for key, value in params.items() if key not in ("v0", "theta")}
        params = {"spot": params["spot"], "xi": xi} | kept
        initial = theta = "xi"
    hurst = "hurst" if "hurst" in params else 0.5
    return build(
        name,
        ["variance = V", PRICE],
        params,
        bounds={key: pair for key, pair in _SQUARE_ROOT_BOUNDS.items() if key in params},
        constraints=[],
        curve=None if xi is None else "xi",
        drivers={"V": SquareRoot(initial=initial, kappa="kappa", theta=theta, nu="nu", rho="rho", hurst=hurst)},
    )


def heston(
    *,
    v0: float = _DEFAULT_VARIANCE,
    kappa: float = 1.5,
    theta: float = _DEFAULT_VARIANCE,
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
        The correlation of the price's Brownian motion W with B, in [-1, 1].
    spot : float
        The initial price.
    xi : float or Curve, optional
        The forward variance, in place of `v0` and `theta`. Then :math:`V = \xi(t) + Y`, with
        :math:`dY = -\kappa Y \, dt + \nu \sqrt{V} \, dB` from 0, so that `xi` is exactly the mean variance.
        :ref:`forward-variance-form` says how fast the curve may fall.

    Notes
    -----
    In this model [1]_, `nu` sets the smile's curvature and `rho` times `nu` its skew. The skew levels off at short
    maturities, where that of `rough_heston` keeps steepening.

    Calls, puts and digitals are priced by :doc:`Fourier inversion </fourier>`. V is a `~roughrde.drivers.SquareRoot`
    driver, so paths need the scheme ``"direct"``, and the variance reported is the mean over the cell just ended.
    Writing V as a state, as [2]_ does, holds only until V reaches zero.

    References
    ----------
    .. [1] Heston, S. L., "A closed-form solution for options with stochastic volatility with applications to bond and
       currency options", Review of Financial Studies 6(2), 1993.
    .. [2] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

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
    v0: float = _DEFAULT_VARIANCE,
    kappa: float = 0.3,
    theta: float = _DEFAULT_VARIANCE,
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
        The correlation of the price's Brownian motion W with B, in [-1, 1].
    hurst : float
        The Hurst parameter H, in (0, 0.5]. At 0.5 this is `heston`.
    spot : float
        The initial price.
    xi : float or Curve, optional
        The forward variance, in place of `v0` and `theta`. It replaces both in the equation above, and is then exactly
        the mean variance. :ref:`forward-variance-form` says how fast the curve may fall.

    Notes
    -----
    Here :math:`K(t) = t^{H - 1/2} / \Gamma(H + 1/2)`, and the star is convolution in time. The characteristic function
    of the log-price solves a fractional Riccati equation [1]_, so calls, puts and digitals are priced by :doc:`Fourier
    inversion </fourier>`, without sampling error.

    V is a `~roughrde.drivers.SquareRoot` driver, so paths need the scheme ``"direct"``, and the variance reported is
    the mean over the cell just ended. The equation printed in [2]_ lacks the factor :math:`\nu`.

    References
    ----------
    .. [1] El Euch, O. and Rosenbaum, M., "The characteristic function of rough Heston models", Mathematical Finance
       29(1), 2019.
    .. [2] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import models, simulate
    >>> bool((simulate(models.rough_heston(), n_paths=100, rng=0).variance >= 0).all())
    True
    """
    params = {"spot": spot, "v0": v0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho, "hurst": hurst}
    return _square_root("rough_heston", params, xi)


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
        The correlation of the price's Brownian motion W with B, in [-1, 1].
    spot : float
        The initial price.

    Notes
    -----
    The volatility is an Ornstein-Uhlenbeck process [1]_, correlated with the price as in [2]_. Y is a
    `~roughrde.drivers.Volterra` driver with an exponential kernel, so it is sampled exactly at any step. The equation
    printed in [3]_ differs: it has the root of the Gaussian process as the volatility, and a drift without
    :math:`\rho`.

    References
    ----------
    .. [1] Stein, E. M. and Stein, J. C., "Stock price distributions with stochastic volatility: an analytic approach",
       Review of Financial Studies 4(4), 1991.
    .. [2] Schöbel, R. and Zhu, J., "Stochastic volatility with an Ornstein-Uhlenbeck process: an extension", European
       Finance Review 3(1), 1999.
    .. [3] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import models
    >>> print(models.stein_stein().equations)
    variance = Y**2
    dS = S * Y * dW
    """
    # Y = sigma0 + K * (b dt + nu dB) with K = exp(-kappa t) solves dY = (b - kappa (Y - sigma0)) dt + nu dB.
    driver = Volterra(
        ExponentialKernel("kappa"), drift="kappa * (theta - sigma0)", diffusion="nu", initial="sigma0", rho="rho"
    )
    return build(
        "stein_stein",
        ["variance = Y**2", "dS = S * Y * dW"],
        params={"spot": spot, "sigma0": sigma0, "kappa": kappa, "theta": theta, "nu": nu, "rho": rho},
        bounds={
            "sigma0": (0.0, 2.0),
            "kappa": (0.0, 50.0),
            "theta": (0.0, 2.0),
            "nu": (0.0, 5.0),
            "rho": RHO_BOUNDS,
        },
        constraints=["nu >= 0"],
        curve="theta",
        drivers={"Y": driver},
    )
