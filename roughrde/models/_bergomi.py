"""The Bergomi family: lognormal variance around a forward variance curve."""

from collections.abc import Sequence

from .. import _checks
from .._curve import Value
from .._equations.parse import FormulaError, parse
from .._model import Model
from ..drivers import ExponentialKernel, FractionalBM, Volterra
from ._factory import HURST_BOUNDS, PRICE, RHO_BOUNDS, VARIANCE_BOUNDS, build, numbered

_ETA_BOUNDS = (0.0, 6.0)
_MAX_FACTORS = 16  # dS grows with the square of this, and a model limits the size of its formulas


def _one_factor(name: str, lines: list[str], params: dict[str, Value]) -> Model:
    return build(
        name,
        [*lines, PRICE, "dY_variance = (1 - 2 * kappa * Y_variance) * dt"],
        params,
        {"xi": VARIANCE_BOUNDS, "eta": (0.0, 30.0), "kappa": (0.0, 100.0), "rho": RHO_BOUNDS},
        ["xi >= 0", "eta >= 0"],
        curve="xi",
        initial={"Y_variance": 0.0},
        drivers={"Y": Volterra(ExponentialKernel("kappa"), diffusion=1, rho="rho")},
    )


def bergomi(*, xi: Value = 0.04, eta: float = 3.0, kappa: float = 3.0, rho: float = -0.7, spot: float = 1.0) -> Model:
    r"""Bergomi's one-factor model.

    .. math::

        \text{variance} = \xi(t) \exp\left(\eta Y - \tfrac12 \eta^2 \operatorname{Var} Y\right), \qquad
        dY = -\kappa Y \, dt + dB

    Parameters
    ----------
    xi : float or Curve
        The forward variance, which is the mean of ``variance``.
    eta, kappa : float
        The volatility of variance, and the rate of reversion; neither negative.
    rho : float
        In [-1, 1].
    spot : float
        The initial price.

    Notes
    -----
    Y is sampled exactly at any step, and the state ``Y_variance`` is its variance. The paper prints a volatility
    :math:`e^V` with V geometric; this is the standard model.

    Examples
    --------
    >>> from roughrde import Curve, models
    >>> model = models.bergomi(xi=Curve([0.5, 1.0], [0.03, 0.05]))
    """
    lines = ["variance = xi * exp(eta * Y - eta**2 * Y_variance / 2)"]
    return _one_factor("bergomi", lines, {"spot": spot, "xi": xi, "eta": eta, "kappa": kappa, "rho": rho})


def _leverage_formula(leverage: object, names: list[str]) -> str:
    if not isinstance(leverage, str):
        try:
            return str(_checks.real("leverage", leverage, at_least=0))
        except TypeError:
            raise TypeError(
                f"leverage must be a formula, as text, or a number, got {_checks.show(leverage)}. "
                "Pass, for example, leverage='(S / spot)**-0.25'."
            ) from None
    try:
        parse(leverage, names)
    except FormulaError as error:
        # Its advice on where to declare a name is for those who write a whole model.
        reason = str(error).partition(" A new name")[0]
        raise ValueError(f"leverage must be a formula in S and t, got {_checks.show(leverage)}: {reason}") from None
    return " ".join(leverage.split())


def local_stochastic_vol(
    *,
    leverage: str | float = "(S / spot)**-0.25",
    xi: Value = 0.04,
    eta: float = 2.0,
    kappa: float = 3.0,
    rho: float = -0.5,
    spot: float = 1.0,
) -> Model:
    r"""Bergomi's volatility times a local factor.

    .. math::

        \text{variance} = \text{leverage}(S, t)^2 \, \xi(t)
        \exp\left(\eta Y - \tfrac12 \eta^2 \operatorname{Var} Y\right), \qquad dY = -\kappa Y \, dt + dB

    Parameters
    ----------
    leverage : str or float
        A formula in ``S``, ``t`` and the parameters; only its absolute value counts. S is the price without
        rates. With ``eta=0``, the leverage ``"S**(beta - 1)"``, for a number beta below 1, gives the CEV
        model, absorbed at zero.
    xi, eta, kappa, rho, spot
        As in `bergomi`.

    Notes
    -----
    Where S is absorbed, ``leverage`` and ``variance`` are reported as huge finite numbers. The Bergomi part differs
    from the paper as `bergomi` does.

    Examples
    --------
    >>> from roughrde import models
    >>> print(models.local_stochastic_vol(leverage="1 + exp(-t) * max(1 - S, 0)").equations.splitlines()[0])
    leverage = 1 + exp(-t) * max(1 - S, 0)
    """
    params = {"spot": spot, "xi": xi, "eta": eta, "kappa": kappa, "rho": rho}
    lines = [
        f"leverage = {_leverage_formula(leverage, ['S', 't', *params])}",
        "variance = leverage**2 * xi * exp(eta * Y - eta**2 * Y_variance / 2)",
    ]
    return _one_factor("local_stochastic_vol", lines, params)


def rough_bergomi(
    *, xi: Value = 0.235**2, eta: float = 1.9, hurst: float = 0.07, rho: float = -0.9, spot: float = 1.0
) -> Model:
    r"""The rough Bergomi model.

    .. math:: \text{variance} = \xi(t) \exp\left(\eta X - \tfrac12 \eta^2 t^{2H}\right)

    Parameters
    ----------
    xi : float or Curve
        The forward variance, which is the mean of ``variance``.
    eta : float
        The volatility of variance, at least 0.
    hurst : float
        The Hurst parameter of the fractional Brownian motion X, in (0, 1).
    rho : float
        In [-1, 1]. Above 0, S is not a true martingale.
    spot : float
        The initial price.

    Notes
    -----
    The compensator printed in the paper does not keep the mean variance at :math:`\xi`; this one does.

    Examples
    --------
    >>> from roughrde import models, price
    >>> round(float(price(models.rough_bergomi(), 1.0, 0.25, rng=0).implied_vol), 3)
    0.206
    """
    return build(
        "rough_bergomi",
        ["variance = xi * exp(eta * X - eta**2 * t**(2 * hurst) / 2)", PRICE],
        {"spot": spot, "xi": xi, "eta": eta, "hurst": hurst, "rho": rho},
        {"xi": VARIANCE_BOUNDS, "eta": _ETA_BOUNDS, "hurst": HURST_BOUNDS, "rho": RHO_BOUNDS},
        ["xi >= 0", "eta >= 0"],
        curve="xi",
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )


def mixed_rough_bergomi(
    *,
    xi: Value = 0.04,
    mu: float = 0.25,
    eta: Sequence[float] = (3.2, 1.5),
    hurst: float = 0.1,
    rho: float = -0.8,
    spot: float = 1.0,
) -> Model:
    r"""Rough Bergomi with a mixture of two exponentials of one fractional Brownian motion.

    .. math::

        \text{variance} = \xi(t) \left(\mu \, \mathcal{E}(\eta_1 X) + (1 - \mu) \, \mathcal{E}(\eta_2 X)\right),
        \qquad \mathcal{E}(\eta X) = \exp\left(\eta X - \tfrac12 \eta^2 t^{2H}\right)

    The variance has a heavier right tail than a lognormal one, so that the VIX smile slopes upwards.

    Parameters
    ----------
    xi : float or Curve
        The forward variance, which is exactly the mean of ``variance``.
    mu : float
        The weight of the first exponential, in [0, 1].
    eta : pair of float
        Their volatilities, neither negative, which become the parameters ``eta_1`` and ``eta_2``.
    hurst, rho, spot
        As in `rough_bergomi`.

    Examples
    --------
    >>> from roughrde import models
    >>> models.mixed_rough_bergomi(eta=(3.0, 1.0)).params["eta_2"]
    1.0
    """
    return build(
        "mixed_rough_bergomi",
        [
            *(f"factor_{j} = exp(eta_{j} * X - eta_{j}**2 * t**(2 * hurst) / 2)" for j in (1, 2)),
            "variance = xi * (mu * factor_1 + (1 - mu) * factor_2)",
            PRICE,
        ],
        {"spot": spot, "xi": xi, "mu": mu, **numbered(2, eta=eta), "hurst": hurst, "rho": rho},
        {"xi": VARIANCE_BOUNDS, "mu": (0.0, 1.0), "eta_1": _ETA_BOUNDS, "eta_2": _ETA_BOUNDS}
        | {"hurst": HURST_BOUNDS, "rho": RHO_BOUNDS},
        ["xi >= 0", "0 <= mu <= 1", "eta_1 >= 0", "eta_2 >= 0"],
        curve="xi",
        drivers={"X": FractionalBM("hurst", rho="rho")},
    )


def _check_factors(weights: list[float], rho: list[float]) -> None:
    if len(weights) > _MAX_FACTORS:
        raise ValueError(f"weights must have at most {_MAX_FACTORS} values, got {len(weights):,}. Use fewer factors.")
    if min(weights) < 0 or not any(weights):
        raise ValueError(
            f"weights must be at least 0 and sum to 1, got {_checks.show(weights)}. "
            "Pass each factor's share of the variance."
        )
    if abs((total := sum(weights)) - 1) > 1e-9:
        raise ValueError(f"weights must sum to 1, got {_checks.show(weights)}. Divide them by {total:.12g}.")
    if (squares := sum(value * value for value in rho)) > 1 + 1e-12:
        raise ValueError(
            f"rho must have squares that sum to at most 1, since the factors are independent, got "
            f"{_checks.show(rho)}, whose squares sum to {squares:.12g}. Pass weaker correlations."
        )


def multifactor_rough_bergomi(
    *,
    xi: Value = 0.04,
    weights: Sequence[float] = (0.6, 0.4),
    eta: Sequence[float] = (2.0, 1.5),
    hurst: Sequence[float] = (0.07, 0.35),
    rho: Sequence[float] = (-0.75, -0.45),
    spot: float = 1.0,
) -> Model:
    r"""A mixture of independent rough Bergomi factors.

    .. math::

        \text{variance} = \xi(t) \sum_j w_j \exp\left(\eta_j X_j - \tfrac12 \eta_j^2 t^{2 H_j}\right), \qquad
        \frac{dS}{S} = \sqrt{\text{variance}}
        \Big(\sum_j \rho_j \, dW_j + \sqrt{1 - \textstyle\sum_j \rho_j^2} \, dW\Big)

    Parameters
    ----------
    xi : float or Curve
        The forward variance.
    weights, eta, hurst, rho : sequence of float
        One value for each of up to 16 factors, which become the parameters ``weights_1``, ``eta_1`` and so on.
        :math:`X_j` is the fractional Brownian motion of :math:`W_j`, with `hurst` in (0, 1). The weights are
        not negative and sum to 1, `eta` is not negative, and the squares of `rho` sum to at most 1.
    spot : float
        The initial price.

    Notes
    -----
    The equations divide by the weights' sum, so that one can be changed alone. `~roughrde.calibrate` holds the
    largest fixed by default, and the fitted weights are then shares only once divided by their sum. The
    paper's compensators do not keep the mean variance, and its drift has a wrong sign; neither is followed.

    Examples
    --------
    >>> from roughrde import models
    >>> models.multifactor_rough_bergomi(hurst=(0.1, 0.7)).params["hurst_2"]
    0.7
    """
    params = numbered(weights=weights, eta=eta, hurst=hurst, rho=rho)
    factors = range(1, len(params) // 4 + 1)
    shares = {f"weights_{j}": params[f"weights_{j}"] for j in factors}
    _check_factors(list(shares.values()), [params[f"rho_{j}"] for j in factors])

    def summed(term: str) -> str:
        return " + ".join(term.format(j=j) for j in factors)

    bounds = {"weights": (0.0, 20.0), "eta": _ETA_BOUNDS, "hurst": (0.01, 0.99), "rho": RHO_BOUNDS}
    return build(
        "multifactor_rough_bergomi",
        [
            *(f"factor_{j} = exp(eta_{j} * X_{j} - eta_{j}**2 * t**(2 * hurst_{j}) / 2)" for j in factors),
            f"variance = xi * ({summed('weights_{j} * factor_{j}')}) / ({summed('weights_{j}')})",
            f"remainder = sqrt(max(1 - ({summed('rho_{j}**2')}), 0))",
            f"dS = S * sqrt(variance) * ({summed('rho_{j} * dW_{j}')} + remainder * dW)",
        ],
        {"spot": spot, "xi": xi, **params},
        {"xi": VARIANCE_BOUNDS} | {f"{name}_{j}": pair for name, pair in bounds.items() for j in factors},
        [
            "xi >= 0",
            f"{summed('rho_{j}**2')} <= 1 + 1e-12",
            f"{summed('weights_{j}')} > 0",
            *(f"{name}_{j} >= 0" for name in ("weights", "eta") for j in factors),
        ],
        curve="xi",
        fixed=[max(shares, key=shares.__getitem__)],
        drivers={f"X_{j}": FractionalBM(f"hurst_{j}", rho={f"W_{j}": 1.0}) for j in factors},
        brownian=["W", *(f"W_{j}" for j in factors)],
    )
