"""The Black formula and its inverse.

Both work on the out-of-the-money price as a share of its upper bound min(F, K). With s = vol sqrt(T),
h = |log(F / K)| / s, t = s / 2, the normal density n and Mills' ratio M(z) = N(-z) / n(z),

    share = n(h - t) (M(h - t) - M(h + t)),        1 - share = n(h - t) (M(t - h) + M(t + h)).

The first form serves small shares and the second large ones, so neither underflows nor cancels.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .. import _checks
from .._arrays import Flags, Floats
from .kinds import intrinsic

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
# Below this t the difference of Mills ratios cancels, and eight Gauss points integrate it to rounding.
_NARROW = 0.5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Halley's method cubes the error, so after a relative step this small only rounding is left.
_LAST_STEP = 1e-6
_MAX_ITERATIONS = 30


def black_price(
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    vol: ArrayLike,
    *,
    kind: ArrayLike = "call",
    discount: ArrayLike = 1.0,
) -> Any:
    """Price European options by Black's formula.

    All arguments broadcast like those of a ufunc, and DataArrays by name. NaN in gives NaN out.

    Parameters
    ----------
    forward, strike : array_like
        Not negative.
    maturity : array_like
        In years, not negative.
    vol : array_like
        Annual volatility as a decimal, not negative.
    kind : {"call", "put"} or array_like of them
        The kind of each option.
    discount : array_like
        Discount factor to the maturity.

    Returns
    -------
    float, ndarray or DataArray
        The discounted price. It keeps its relative accuracy far out of the money.

    See Also
    --------
    implied_vol : The inverse.

    Examples
    --------
    >>> from roughrde import black_price
    >>> black_price(100, [90, 110], 1.0, 0.2, kind=["put", "call"]).round(4).tolist()
    [3.5891, 4.292]
    """
    return _broadcast(_price, forward, strike, maturity, vol, kind, discount)


def implied_vol(
    price: ArrayLike,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    *,
    kind: ArrayLike = "call",
    discount: ArrayLike = 1.0,
) -> Any:
    """Find the volatility at which Black's formula gives each price.

    All arguments broadcast like those of a ufunc, and DataArrays by name. NaN in gives NaN out.

    Parameters
    ----------
    price : array_like
        Discounted option price.
    forward, strike : array_like
        Not negative.
    maturity : array_like
        In years, not negative.
    kind : {"call", "put"} or array_like of them
        The kind of each option.
    discount : array_like
        Discount factor to the maturity.

    Returns
    -------
    float, ndarray or DataArray
        Annual volatility as a decimal. It is 0 for a price equal to the discounted intrinsic value. It is
        NaN for a price below that, for one at or above the discounted forward (calls) or strike (puts), and
        at maturity 0.

    Notes
    -----
    Out of the money the result is within a few rounding errors of the exact inverse. Deep in the money
    a price holds few digits of its time value, so invert the other kind where you have it.

    Examples
    --------
    >>> from roughrde import implied_vol
    >>> implied_vol([4.292011, 101.0], 100, 110, 1.0).round(6).tolist()
    [0.2, nan]
    """
    return _broadcast(_vol, price, forward, strike, maturity, kind, discount)


def black_vega(forward: ArrayLike, strike: ArrayLike, maturity: ArrayLike, vol: ArrayLike) -> Floats:
    """The undiscounted price's derivative in `vol`, for plain arrays."""
    with np.errstate(all="ignore"):
        root = np.sqrt(maturity)
        s = np.multiply(vol, root)
        x = np.log(np.divide(forward, strike))
        d1 = np.where(x == 0, 0.0, x / s) + s / 2
        return np.asarray(np.multiply(forward, root) * np.exp(-d1 * d1 / 2 - _LOG_SQRT_2PI))


def _broadcast(function: Callable[..., Any], *arguments: Any) -> Any:
    if not any(isinstance(value, xr.DataArray) for value in arguments):
        return function(*arguments)
    result = xr.apply_ufunc(function, *arguments, join="exact", keep_attrs=False, dask="allowed")
    return result.rename(None)


def _not_negative(name: str, values: Any) -> Floats:
    array = _checks.floats(name, values)
    if (array < 0).any():
        raise ValueError(
            f"{name} must not be negative, got {_checks.show(array[array < 0][0])}. "
            "Correct that value, or pass NaN to skip it."
        )
    return array


def _signs(kind: Any) -> Floats:
    kinds = np.asarray(kind)
    if kinds.dtype.kind != "U":
        kinds = kinds.astype(object)
    signs = np.subtract(kinds == "call", kinds == "put", dtype=np.float64)
    if not signs.all():
        _checks.choice("kind", kinds[signs == 0][0], ("call", "put"))
    return np.asarray(signs)


def _flattened(**arrays: Floats) -> tuple[tuple[int, ...], list[Floats]]:
    try:
        shape = np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(
            f"The arguments must broadcast together, got the shapes {shapes}. "
            "For a grid, give one of them a new axis, as in maturity[:, None]."
        ) from None
    return shape, [np.full(shape, array).ravel() for array in arrays.values()]


def _price(forward: Any, strike: Any, maturity: Any, vol: Any, kind: Any, discount: Any) -> Any:
    shape, (forward, strike, maturity, vol, sign, discount) = _flattened(
        forward=_not_negative("forward", forward),
        strike=_not_negative("strike", strike),
        maturity=_not_negative("maturity", maturity),
        vol=_not_negative("vol", vol),
        kind=_signs(kind),
        discount=_not_negative("discount", discount),
    )
    with np.errstate(all="ignore"):
        bound, x = _bound_and_distance(forward, strike)
        s = vol * np.sqrt(maturity)
        h, t = x / s, s / 2
        large = t - h > 0.5
        part = np.exp(-((h - t) ** 2) / 2 - _LOG_SQRT_2PI) * _mills_terms(h, t, large)
        worthless = ((s == 0) | (h - t > 40) | (bound == 0)) & ~np.isnan(s)
        share = np.where(worthless, 0.0, np.where(large, 1 - part, part))
        value = discount * (intrinsic(sign, strike, forward) + bound * share)
    return value.reshape(shape)[()]


def _vol(price: Any, forward: Any, strike: Any, maturity: Any, kind: Any, discount: Any) -> Any:
    shape, (price, forward, strike, maturity, sign, discount) = _flattened(
        price=_checks.floats("price", price),
        forward=_not_negative("forward", forward),
        strike=_not_negative("strike", strike),
        maturity=_not_negative("maturity", maturity),
        kind=_signs(kind),
        discount=_not_negative("discount", discount),
    )
    with np.errstate(all="ignore"):
        bound, x = _bound_and_distance(forward, strike)
        share = (price - discount * intrinsic(sign, strike, forward)) / (discount * bound)
        possible = (price < discount * np.where(sign > 0, forward, strike)) & np.isfinite(x + maturity)
        s = np.where(possible & (share == 0), 0.0, np.nan)
        inside = possible & (share > 0) & (share < 1)
        s[inside] = _total_vol(share[inside], x[inside])
        vol = np.where(maturity > 0, s / np.sqrt(maturity), np.nan)
    return vol.reshape(shape)[()]


def _bound_and_distance(forward: Floats, strike: Floats) -> tuple[Floats, Floats]:
    """min(F, K), and |log(F / K)| without the rounding of a quotient near one."""
    bound = np.minimum(forward, strike)
    return bound, np.log1p(np.abs(forward - strike) / bound)


def _mills(z: Floats) -> Floats:
    from scipy.special import erfcx

    return np.asarray(math.sqrt(math.pi / 2) * erfcx(z * math.sqrt(0.5)))


def _mills_terms(h: Floats, t: Floats, large: Flags) -> Floats:
    """The bracket of the second form where `large`, else of the first."""
    narrow = (t < _NARROW) & ~large
    terms = np.empty_like(h)
    if narrow.any():
        half_width = t[narrow]
        z = h[narrow][:, None] + half_width[:, None] * _NODES
        terms[narrow] = half_width * ((1 - z * _mills(z)) * _WEIGHTS).sum(axis=1)  # -M'(z) = 1 - z M(z)
    if not narrow.all():
        wide = ~narrow
        h, t, sign = h[wide], t[wide], np.where(large[wide], -1.0, 1.0)
        terms[wide] = _mills(sign * (h - t)) - sign * _mills(h + t)
    return terms


def _total_vol(share: Floats, x: Floats) -> Floats:
    """Solve for s by Halley's method on the logarithm of the share, or of one minus it."""
    large = share > 0.5
    target, direction = np.where(large, 1 - share, share), np.where(large, -1.0, 1.0)
    s = _lower_bound(share, x)
    moving = np.ones(s.shape, dtype=bool)
    for _ in range(_MAX_ITERATIONS):
        h, t = x / s, s / 2
        terms = _mills_terms(h, t, large)
        # One logarithm of the ratio is the more accurate, but the ratio overflows for subnormal prices.
        log_ratio = np.log(terms / target)
        log_ratio = np.where(np.isinf(log_ratio), np.log(terms) - np.log(target), log_ratio)
        slope = direction * s / terms
        newton = ((h - t) ** 2 / 2 + _LOG_SQRT_2PI - log_ratio) / slope
        step = newton / np.maximum(1 + newton * (h * h - t * t - slope) / 2, 0.25)
        # Settled elements stay put, so that a result does not depend on its neighbours.
        s = np.where(moving, s + s * np.maximum(step, -0.5), s)
        moving &= np.abs(step) > _LAST_STEP
        if not moving.any():
            break
    return s


def _lower_bound(share: Floats, x: Floats) -> Floats:
    """The share is at most N(t - h), and at most its value at the money. Both invert in closed form."""
    from scipy.special import erfinv, ndtri

    d = ndtri(share)
    root = np.sqrt(d * d + 2 * x)
    return np.asarray(np.maximum(np.where(d < 0, 2 * x / (root - d), root + d), math.sqrt(8) * erfinv(share)))
