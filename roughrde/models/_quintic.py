"""The quintic Ornstein-Uhlenbeck model."""

import dataclasses
from collections.abc import Sequence

from .. import _checks
from .._curve import Value
from .._model import Model
from ..drivers import ExponentialKernel, Volterra
from ._factory import RHO_BOUNDS, VARIANCE_BOUNDS, build, numbered

_DEGREE = 5
_DEFAULT_THETA = 0.8
# With a faster reversion, a fit would exploit the error of the default grid at maturities near a year.
_KAPPA_BOUNDS = (0.01, 60.0)


def quintic(
    *,
    xi: Value = 0.03,
    alpha: Sequence[float] = (1.0, 0.6, 0.9, 0.3, 0.0, 0.0),
    eta: Value = 4.0,
    kappa: float | Sequence[float] = (22.0, 2.2),
    theta: float | None = None,
    x0: float = 0.0,
    rho: float = -0.95,
    term_structure: bool = True,
    spot: float = 1.0,
) -> Model:
    r"""The quintic Ornstein-Uhlenbeck model, with one or two factors.

    .. math::

        \frac{dS}{S} &= \sqrt{\xi(t)} \, \frac{p(Z)}{\sqrt{\mathbb{E} \, p(Z)^2}} \, dW, \qquad
        p(z) = \sum_{k=0}^{5} \alpha_k z^k \\
        Z &= \eta(t) \, (\theta X_1 + (1 - \theta) X_2), \qquad dX_j = -\kappa_j X_j \, dt + dB

    Parameters
    ----------
    xi : float or Curve
        The forward variance, which is exactly the mean of ``variance``.
    alpha : sequence of float
        The six coefficients of p, from the constant up, which become the parameters ``alpha_0`` to ``alpha_5``. The
        constant must not be zero. The volatility keeps the sign of p.
    eta : float or Curve
        The scale of Z. A curve gives the vol-of-vol a term structure.
    kappa : float or pair of float
        The rate of reversion, for one factor. For two, those of the fast and the slow one, which become ``kappa_1``
        and ``kappa_2``. Both factors have the same Brownian motion B.
    theta : float, optional
        For two factors, the weight of the first; 0.8 by default.
    x0 : float
        The initial value of the first factor. A slow second factor starts at 0.
    rho : float
        The correlation of B and W, in [-1, 1].
    term_structure : bool
        Whether `~roughrde.calibrate` fits a curve for `eta` by default, or a single number.
    spot : float
        The initial price.

    Notes
    -----
    The model has one factor in [1]_ and two in [2]_, and was designed to fit the smiles of an index and of its VIX
    together. The squared VIX is a polynomial in the factors, so VIX options need no nested simulation.

    Scaling p changes nothing, and scaling Z is the same as rescaling the coefficients. So `~roughrde.calibrate` holds
    ``alpha_0`` and ``alpha_1`` fixed by default. With ``eta=1`` and ``x0=0`` the coefficients are those of the
    references.

    References
    ----------
    .. [1] Abi Jaber, E., Illand, C. and Li, S., "The quintic Ornstein-Uhlenbeck volatility model that jointly
       calibrates SPX & VIX smiles", arXiv:2212.10917.
    .. [2] Abi Jaber, E. and Li, S., "Capturing smile dynamics with the quintic volatility model: SPX, skew-stickiness
       ratio and VIX", arXiv:2503.14158.

    Examples
    --------
    >>> from roughrde import Curve, models
    >>> one_factor = models.quintic(kappa=31.2, eta=52**0.6, alpha=(0.01, 1, 0, 0.214, 0, 0.227))
    >>> with_term_structure = models.quintic(eta=Curve([0.1, 1.0], [6.0, 4.0]))
    """
    coefficients = _checks.reals("alpha", alpha)
    if coefficients.shape != (_DEGREE + 1,):
        raise ValueError(
            f"alpha must hold the {_DEGREE + 1} coefficients of the polynomial, got {_checks.show(alpha)}. "
            "Pass them from the constant up, with zeros for the powers that it lacks."
        )
    params: dict[str, Value] = {"spot": spot, "xi": xi, "eta": eta, "x0": x0}
    params |= {f"alpha_{k}": value for k, value in enumerate(coefficients.tolist())}
    bounds = {"xi": VARIANCE_BOUNDS, "eta": (0.05, 200.0), "x0": (-2.0, 2.0)}
    bounds |= {f"alpha_{k}": (-20.0, 20.0) for k in range(_DEGREE + 1)}
    if _checks.reals("kappa", kappa).size == 1:
        if theta is not None:
            raise ValueError(
                f"theta weighs two factors, got theta={theta} with one kappa. Pass two values of kappa, or no theta."
            )
        factor, rates = "X", {"X": "kappa"}
        params["kappa"] = _checks.reals("kappa", kappa).item()
    else:
        factor, rates = "(theta * X_1 + (1 - theta) * X_2)", {"X_1": "kappa_1", "X_2": "kappa_2"}
        params |= numbered(2, kappa=kappa) | {"theta": _DEFAULT_THETA if theta is None else theta}
        bounds["theta"] = (0.0, 2.0)
    drivers = {name: Volterra(ExponentialKernel(rate), diffusion=1, rho={"B": 1.0}) for name, rate in rates.items()}
    # The exponential kernel pulls X back to its initial value x0. The drift -kappa x0 moves that target to 0.
    first, rate = next(iter(rates.items()))
    drivers[first] = dataclasses.replace(drivers[first], initial="x0", drift=f"-{rate} * x0")
    powers = " + ".join(f"alpha_{k} * Z**{k}" for k in range(2, _DEGREE + 1))
    return build(
        "quintic",
        [
            f"Z = eta * {factor}",
            f"p = alpha_0 + alpha_1 * Z + {powers}",
            "vol = sqrt(xi) * p / sqrt(mean(p**2))",
            "variance = vol**2",
            "dS = S * vol * (rho * dB + sqrt(1 - rho**2) * dW)",
        ],
        params=params | {"rho": rho},
        bounds=bounds | dict.fromkeys(rates.values(), _KAPPA_BOUNDS) | {"rho": RHO_BOUNDS},
        constraints=["xi >= 0", "eta >= 0", "alpha_0**2 > 0", "-1 <= rho <= 1"],
        curve=("xi", "eta"),
        fixed=["alpha_0", "alpha_1"],
        drivers=drivers,
        by_maturity=["eta"] if _checks.flag("term_structure", term_structure) else [],
        brownian=["W", "B"],
    )
