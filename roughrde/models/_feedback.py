"""Models with volatility feedback: the quadratic Heston family, rough CEV and Guyon-Lekeufack."""

from collections.abc import Sequence

from .._curve import Value
from .._model import Model
from ..drivers import FractionalBM, FractionalKernel, GammaKernel, Volterra
from ._factory import HURST_BOUNDS, PRICE, RHO_BOUNDS, VARIANCE_BOUNDS, Default, build, numbered, refuse_beside_xi

_QUADRATIC = "variance = a * (Z - b)**2 + c"
_QUADRATIC_DOMAIN = ["a >= 0", "c >= 0"]
_QUADRATIC_BOUNDS = {"a": (1e-3, 10.0), "b": (-2.0, 2.0), "c": (1e-5, 1.0), "z0": (-2.0, 2.0)}
# The forward-variance forms. Shifting and scaling Z would change no price, so Z starts at 0 and the floor is 1.
_SCALED_QUADRATIC = ["shape = (Z - b)**2 + 1", "variance = xi * shape / (b**2 + 1)", PRICE]
_SCALED_BOUNDS = {"xi": VARIANCE_BOUNDS, "b": (0.0, 20.0), "eta": (0.0, 10.0), "hurst": HURST_BOUNDS}
# Z has another scale in those forms, so the parameters have other defaults there.
_SCALED_RDE_DEFAULTS = {"b": 0.8, "theta": 0.0, "eta": 1.2, "kappa": 2.0, "hurst": 0.15, "rho": 0.97}
_SCALED_VOLTERRA_DEFAULTS = {"b": 1.2, "eta": 0.6, "lam": 4.0}


def _passed(**arguments: Value) -> dict[str, Value]:
    """The arguments of a model's function that the caller did not leave at their defaults."""
    return {name: value for name, value in arguments.items() if not isinstance(value, Default)}


def quadratic_rde_heston(
    *,
    a: float = Default(0.3152),
    b: float = Default(0.3044),
    c: float = Default(0.0316),
    theta: Value = Default(0.2468),
    eta: float = Default(0.9102),
    z0: float = Default(0.1154),
    lam: float = Default(1.0),
    kappa: float = Default(0.0),
    hurst: float = Default(0.2),
    rho: float = Default(1.0),
    spot: float = 1.0,
    xi: Value | None = None,
) -> Model:
    r"""The quadratic Heston model, driven by fractional Brownian motion as a rough differential equation.

    .. math::

        \text{variance} = a (Z - b)^2 + c, \qquad
        dZ = \lambda (\theta(t) - \kappa Z) \, dt + \lambda \eta \sqrt{\text{variance}} \, dX

    Parameters
    ----------
    a, b, c : float
        The variance's curvature, vertex and floor; `a` and `c` not negative.
    theta : float or Curve
        The drift's level.
    eta, lam, kappa : float
        The volatility of Z, a common factor of its drift and its volatility, and its reversion; none negative.
        The equation printed in [1]_ has ``kappa=0``, and its authors' code has ``kappa=1``.
    z0 : float
        The initial Z. Below `b`, the skew is negative if `rho` is positive.
    hurst, rho : float
        The Hurst parameter of the fractional Brownian motion X, and the correlation of W with the B behind it.
    spot : float
        The initial price.
    xi : float or Curve, optional
        A level for the variance, in place of `a`, `c`, `z0` and `lam`. This is the form to fit:

        .. math::

            \text{variance} = \xi(t) \, \frac{(Z - b)^2 + 1}{b^2 + 1}, \qquad
            dZ = (\theta - \kappa Z) \, dt + \eta \sqrt{(Z - b)^2 + 1} \, dX, \qquad Z_0 = 0

        Its defaults are ``b=0.8``, ``theta=0``, ``eta=1.2``, ``kappa=2``, ``hurst=0.15`` and ``rho=0.97``. The quotes
        identify all its parameters, and `~roughrde.calibrate` frees them all. `xi` is the variance where Z is
        0, and **not the mean variance**.

    Notes
    -----
    The model is that of [1]_, and the defaults are the values calibrated there. It has the variance of
    `quadratic_rough_heston`, but Z solves a differential equation driven by X, and not a Volterra equation.

    With ``kappa=0``, prices depend on the first six parameters only through :math:`c`, :math:`\sqrt{a} (z_0 - b)`,
    :math:`\sqrt{a} \theta` and :math:`\sqrt{a} \eta`. So `~roughrde.calibrate` holds `a` and `b` fixed by default.

    The defaults suit short maturities. Without reversion the variance grows without bound, and over ten years nearly
    every path of S falls to zero, of which `~roughrde.price` warns. Raise `kappa` for those.

    References
    ----------
    .. [1] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import models
    >>> print(models.quadratic_rde_heston().equations)
    variance = a * (Z - b)**2 + c
    dS = S * sqrt(variance) * dW
    dZ = lam * (theta - kappa * Z) * dt + lam * eta * sqrt(variance) * dX
    """
    if xi is not None:
        refuse_beside_xi(a=a, c=c, z0=z0, lam=lam)
        passed = _passed(b=b, theta=theta, eta=eta, kappa=kappa, hurst=hurst, rho=rho)
        return build(
            "quadratic_rde_heston",
            [*_SCALED_QUADRATIC, "dZ = (theta - kappa * Z) * dt + eta * sqrt(shape) * dX"],
            params={"spot": spot, "xi": xi} | _SCALED_RDE_DEFAULTS | passed,
            bounds=_SCALED_BOUNDS | {"theta": (-50.0, 50.0), "kappa": (0.0, 50.0), "rho": RHO_BOUNDS},
            constraints=["xi >= 0", "eta >= 0", "kappa >= 0"],
            curve=("xi", "theta"),
            initial={"Z": 0.0},
            drivers={"X": FractionalBM("hurst", rho="rho")},
        )
    return build(
        "quadratic_rde_heston",
        [_QUADRATIC, PRICE, "dZ = lam * (theta - kappa * Z) * dt + lam * eta * sqrt(variance) * dX"],
        params=dict(spot=spot, a=a, b=b, c=c, theta=theta, eta=eta, z0=z0, lam=lam, kappa=kappa, hurst=hurst, rho=rho),
        bounds=_QUADRATIC_BOUNDS
        | {"theta": (-20.0, 20.0), "eta": (0.0, 10.0), "lam": (0.01, 20.0), "kappa": (0.0, 50.0)}
        | {"hurst": HURST_BOUNDS, "rho": RHO_BOUNDS},
        constraints=[*_QUADRATIC_DOMAIN, "eta >= 0", "lam >= 0", "kappa >= 0"],
        curve="theta",
        fixed=["a", "b", "lam", "rho"],
        initial={"Z": "z0"},
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )


def quadratic_rough_heston(
    *,
    a: float = Default(0.384),
    b: float = Default(0.095),
    c: float = Default(0.0025),
    lam: float = Default(1.2),
    eta: float = Default(0.7),
    theta: Value = Default(-0.1),
    z0: float = Default(-0.1),
    hurst: float = 0.1,
    spot: float = 1.0,
    xi: Value | None = None,
) -> Model:
    r"""The quadratic rough Heston model.

    .. math::

        \text{variance} = a (Z - b)^2 + c, \qquad
        Z = z_0 + \lambda K * \left((\theta(t) - Z) \, dt + \eta \sqrt{\text{variance}} \, dW\right)

    Parameters
    ----------
    a, b, c : float
        The variance's curvature, vertex and floor; `a` and `c` not negative.
    lam, eta : float
        The rate of reversion, and the strength of the feedback; neither negative.
    theta : float or Curve
        The level that Z reverts to.
    z0 : float
        The initial Z. Below `b`, the skew is negative.
    hurst : float
        The Hurst parameter H of the kernel, in (0, 1).
    spot : float
        The initial price.
    xi : float or Curve, optional
        A level for the variance, in place of `a`, `c`, `theta` and `z0`. This is the form to fit. It has the gamma
        kernel :math:`G(t) = K(t) e^{-\lambda t}`, whose decay `lam` takes the place of the reversion:

        .. math::

            \text{variance} = \xi(t) \, \frac{(Z - b)^2 + 1}{b^2 + 1}, \qquad
            Z = G * \left(\eta \sqrt{(Z - b)^2 + 1} \, dW\right)

        Its defaults are ``b=1.2``, ``eta=0.6`` and ``lam=4``. `xi` is the variance where Z is 0, and **not the mean
        variance**, which rises from it to :math:`\xi / (1 - \eta^2 \int_0^\infty G^2)`, or without bound if that
        denominator is not positive.

    Notes
    -----
    In this model [1]_, Z is a weighted sum of past returns, so a fall of the price raises the variance. One Brownian
    motion drives both. Z is a `~roughrde.drivers.Volterra` driver. The Itô equation for S printed in [2]_ has a drift,
    which a martingale cannot have.

    Shifting or scaling Z changes no price, so `~roughrde.calibrate` holds `a` and `b` fixed by default.

    The mean variance stays bounded only if :math:`a \eta^2 \int_0^\infty R^2 < 1`, where R is the resolvent of
    :math:`\lambda K`. That integral grows with `lam` and as `hurst` falls, so lower `eta` to match. Far past this
    limit, as with the defaults at ``hurst=0.01``, the variance explodes.

    References
    ----------
    .. [1] Gatheral, J., Jusselin, P. and Rosenbaum, M., "The quadratic rough Heston model and the joint S&P 500/VIX
       smile calibration problem", arXiv:2001.01789.
    .. [2] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import lift, models, simulate
    >>> paths = simulate(models.quadratic_rough_heston(hurst=0.25), n_paths=10, rng=0)
    >>> "Z.Z.W" in lift(paths).word
    True
    """
    if xi is not None:
        refuse_beside_xi(a=a, c=c, theta=theta, z0=z0)
        return build(
            "quadratic_rough_heston",
            _SCALED_QUADRATIC,
            params={"spot": spot, "xi": xi, "hurst": hurst}
            | _SCALED_VOLTERRA_DEFAULTS
            | _passed(b=b, eta=eta, lam=lam),
            bounds=_SCALED_BOUNDS | {"lam": (0.0, 100.0)},
            constraints=["xi >= 0", "eta >= 0"],
            curve="xi",
            drivers={"Z": Volterra(GammaKernel("hurst", "lam"), diffusion="eta * sqrt(shape)", rho=1.0)},
        )
    driver = Volterra(
        FractionalKernel("hurst"),
        drift="lam * (theta - Z)",
        diffusion="lam * eta * sqrt(variance)",
        initial="z0",
        rho=1.0,
    )
    return build(
        "quadratic_rough_heston",
        [_QUADRATIC, PRICE],
        params=dict(spot=spot, a=a, b=b, c=c, lam=lam, eta=eta, theta=theta, z0=z0, hurst=hurst),
        bounds=_QUADRATIC_BOUNDS
        | {"lam": (0.05, 20.0), "eta": (0.0, 10.0), "theta": (-2.0, 2.0), "hurst": HURST_BOUNDS},
        constraints=[*_QUADRATIC_DOMAIN, "eta >= 0", "lam >= 0"],
        curve="theta",
        fixed=["a", "b"],
        drivers={"Z": driver},
    )


def rough_cev(
    *,
    a: float = 0.1,
    b: float = 0.1,
    c: float = 0.1,
    sigma0: float = 0.1,
    sigma1: float = 0.1,
    gamma0: float = 1.0,
    gamma1: float = 1.5,
    alpha: float = 0.1,
    beta: float = 0.1,
    z0: float = 1.0,
    hurst: float = 0.1,
    rho: float = 0.8,
    spot: float = 1.0,
) -> Model:
    r"""A test equation, in which both noises move the volatility and their vector fields do not commute.

    .. math::

        \text{variance} = a (Z - b)^2 + c, \qquad
        dZ = \sigma_0 Z^{\gamma_0} \, dX + \sigma_1 Z^{\gamma_1} \circ dW + (\alpha + \beta Z) \, dt

    Parameters
    ----------
    a, b, c : float
        The variance's curvature, vertex and floor; `a` and `c` not negative.
    sigma0, sigma1, gamma0, gamma1, alpha, beta : float
        The coefficients of Z; the exponents not negative.
    z0 : float
        The initial Z, above 0.
    hurst, rho : float
        The Hurst parameter of the fractional Brownian motion X, and the correlation of W with the B behind it.
    spot : float
        The initial price.

    Notes
    -----
    The equation and the defaults are those of the numerical tests in [1]_, and do not give an equity smile. That source
    prints :math:`Z_0^{\gamma_0}` for :math:`Z_t^{\gamma_0}`, and gives neither H nor :math:`Z_0`.

    The model's text is in Itô form, so the drift of Z shows its Stratonovich correction. With `gamma1` above 1, Z can
    explode; with an exponent below 1, or on very long steps, it can cross zero. Either fails the path.

    References
    ----------
    .. [1] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import models, simulate
    >>> paths = simulate(models.rough_cev(), n_paths=10, scheme="lead-lag", lag=1.2, rng=0)
    """
    params = dict(spot=spot, a=a, b=b, c=c, sigma0=sigma0, sigma1=sigma1, gamma0=gamma0, gamma1=gamma1)
    return build(
        "rough_cev",
        [
            _QUADRATIC,
            "correction = gamma1 * (sigma1 * Z**gamma1)**2 / Z / 2  # makes the dW term of Z a Stratonovich one",
            PRICE,
            "dZ = sigma0 * Z**gamma0 * dX + sigma1 * Z**gamma1 * dW + (alpha + beta * Z + correction) * dt",
        ],
        params=params | dict(alpha=alpha, beta=beta, z0=z0, hurst=hurst, rho=rho),
        bounds={
            **_QUADRATIC_BOUNDS,
            "z0": (0.01, 10.0),
            "sigma0": (-3.0, 3.0),  # its sign sets the skew's, so rho can stay fixed
            "sigma1": (-1.0, 1.0),
            "gamma0": (0.5, 2.0),
            "gamma1": (0.5, 2.0),
            "alpha": (0.0, 20.0),
            "beta": (-20.0, 2.0),
            "hurst": HURST_BOUNDS,
            "rho": RHO_BOUNDS,
        },
        constraints=[*_QUADRATIC_DOMAIN, "z0 > 0", "gamma0 >= 0", "gamma1 >= 0"],
        fixed=["b", "z0", "sigma1", "gamma0", "gamma1", "rho"],
        initial={"Z": "z0"},
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )


def guyon_lekeufack(
    *,
    beta0: float = 0.04,
    beta1: float = -0.13,
    beta2: float = 0.65,
    theta1: float = 0.25,
    theta2: float = 0.5,
    lam1: Sequence[float] = (55.0, 10.0),
    lam2: Sequence[float] = (20.0, 3.0),
    r1: Sequence[float] = (0.078, 0.16),
    r2: Sequence[float] = (0.007, 0.016),
    vol_cap: float = 1.5,
    spot: float = 1.0,
) -> Model:
    r"""Guyon and Lekeufack's four-factor path-dependent volatility.

    .. math::

        dS &= S \, \text{vol} \, dW, \qquad
        \text{vol} = \min\left(\beta_0 + \beta_1 R_1 + \beta_2 \sqrt{R_2}, \text{cap}\right) \\
        R_n &= (1 - \theta_n) R_{n,1} + \theta_n R_{n,2} \\
        dR_{1,j} &= \lambda_{1,j} (\text{vol} \, dW - R_{1,j} \, dt), \qquad
        dR_{2,j} = \lambda_{2,j} (\text{vol}^2 - R_{2,j}) \, dt

    Parameters
    ----------
    beta0, beta1, beta2 : float
        The volatility's level, and its loadings on the trend and on the activity. It can be negative.
    theta1, theta2 : float
        The weights of each pair's second factor, in [0, 1].
    lam1, lam2 : pair of float
        The factors' rates, not negative. They become the parameters ``lam1_1``, ``lam1_2`` and so on.
    r1, r2 : pair of float
        The factors' initial values; `r2` not negative.
    vol_cap : float
        The highest volatility, above 0. Nothing bounds it from below.
    spot : float
        The initial price.

    Notes
    -----
    In this model [1]_ the volatility is a function of past returns alone. The trend :math:`R_1` is a weighted sum of
    them, and the activity :math:`R_2` one of their squares. The steps must be much shorter than ``1 / max(lam1)``: see
    :doc:`/catalogue` for the error that they leave.

    The form in [2]_ has general kernels where this has two exponentials each. The gallery shows it, with
    `~roughrde.drivers.Volterra`. It also puts a root around the volatility in dS alone, which is not followed.

    References
    ----------
    .. [1] Guyon, J. and Lekeufack, J., "Volatility is (mostly) path-dependent", Quantitative Finance 23(9), 2023.
    .. [2] Bonesini, O., Ferrucci, E., Gasteratos, I. and Jacquier, A., "Rough differential equations for volatility",
       arXiv:2412.21192.

    Examples
    --------
    >>> from roughrde import models
    >>> models.guyon_lekeufack(lam1=(60, 8)).params["lam1_2"]
    8.0
    """
    pairs = numbered(2, lam1=lam1, lam2=lam2, r1=r1, r2=r2)
    ranges = {"lam1": (0.1, 300.0), "lam2": (0.1, 200.0), "r1": (-3.0, 3.0), "r2": (1e-5, 2.0)}
    return build(
        "guyon_lekeufack",
        [
            *(f"R{n} = (1 - theta{n}) * R{n}_1 + theta{n} * R{n}_2" for n in (1, 2)),
            "vol = min(beta0 + beta1 * R1 + beta2 * sqrt(R2), vol_cap)",
            "variance = vol**2",
            "dS = S * vol * dW",
            *(f"dR1_{j} = lam1_{j} * (vol * dW - R1_{j} * dt)" for j in (1, 2)),
            *(f"dR2_{j} = lam2_{j} * (variance - R2_{j}) * dt" for j in (1, 2)),
        ],
        params=dict(spot=spot, beta0=beta0, beta1=beta1, beta2=beta2, theta1=theta1, theta2=theta2, vol_cap=vol_cap)
        | pairs,
        bounds={
            "beta0": (0.0, 1.0),
            "beta1": (-0.5, 0.0),
            "beta2": (0.0, 0.99),
            "theta1": (0.0, 1.0),
            "theta2": (0.0, 1.0),
        }
        | {f"{name}_{j}": pair for name, pair in ranges.items() for j in (1, 2)},
        constraints=["0 <= theta1 <= 1", "0 <= theta2 <= 1", "vol_cap > 0"]
        + [f"{name} >= 0" for name in pairs if not name.startswith("r1")],
        fixed=["lam1_2", "lam2_1", "lam2_2", "r1_2", "theta2"],
        initial={f"R{n}_{j}": f"r{n}_{j}" for n in (1, 2) for j in (1, 2)},
    )
