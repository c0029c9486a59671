"""A payoff's fixing dates on a time grid. They are never moved: a grid that lacks one is refused."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from .. import _times
from .._arrays import Floats, Indices
from .._payoffs import Payoff

_ROUNDING = 1e-12  # relative to the last time
_MOST_STEPS = 10**6  # of the grids that are searched for one that has the dates


def rows_of(dates: Floats, times: Floats, what: str) -> Indices:
    """The place of each date among the `times`. `what` names the dates in the error for one that is not there."""
    rows = np.searchsorted((times[1:] + times[:-1]) / 2, dates)
    missed = np.abs(times[rows] - dates) > _times.rounding(dates, times, double=_ROUNDING) * abs(times[-1])
    if missed.any():
        first = np.argmax(missed)
        raise ValueError(
            f"{what} must be on the noise's grid, got {dates[first]}, where the nearest time is "
            f"{times[rows[first]]}. Choose times of the grid, or leave noise out."
        )
    return rows


def check_fixings(payoff: Payoff, maturities: Iterable[float], n_steps: int | None, halved: bool) -> None:
    """Raise ValueError unless the dates are on each maturity's grid, and say which `n_steps` would have them.

    `halved` asks for them on a grid of half as many steps too. Without `n_steps`, they need only precede the maturity.
    """
    needed, met, coarsening = 1, True, 2 if halved else 1
    for maturity in maturities:
        if (dates := payoff._dates(maturity)) is None:
            continue
        rounding = _times.rounding(dates, maturity, double=_ROUNDING)
        if dates[-1] > maturity * (1 + rounding):
            raise ValueError(
                f"The payoff's dates must not pass the maturity, got {dates[-1]} against {maturity}. "
                "Drop that date, or price a later maturity."
            )
        if n_steps is not None:
            met &= not len(_missed(dates / maturity, n_steps // coarsening, rounding))
            needed = _steps_for(dates / maturity, needed, rounding)
    if n_steps is None or met:
        return
    needed *= coarsening
    fix = (
        f"Pass n_steps={math.ceil(n_steps / needed) * needed}, or another multiple of {needed}."
        if needed
        else f"No grid of up to {_MOST_STEPS:,} steps has them: write dates and maturities as multiples of one "
        "unit, such as k / 365."
    )
    grids = "the grid, and on the one of half as many steps" if halved else "the grid"
    raise ValueError(f"n_steps must put every fixing date on {grids}, got {n_steps}. {fix}")


def steps_unit(payoff: Payoff, maturities: Iterable[float]) -> int:
    """The fewest equal steps whose grid has every fixing date, at each maturity; 0 if no grid has."""
    unit = 1
    for maturity in maturities:
        if (dates := payoff._dates(maturity)) is not None:
            unit = _steps_for(dates / maturity, unit, _times.rounding(dates, maturity, double=_ROUNDING))
    return unit


def _missed(shares: Floats, steps: int, rounding: float) -> Floats:
    """The fixing dates, as shares of the maturity, that do not lie on a grid of this many steps."""
    return shares[np.abs(shares - np.round(shares * steps) / steps) > rounding]


def _steps_for(shares: Floats, steps: int, rounding: float) -> int:
    """The least multiple of `steps` whose grid has these shares of the maturity, or 0 if there is none."""
    while 0 < steps <= _MOST_STEPS:
        if not len(missed := _missed(shares, steps, rounding)):
            return steps
        # Fractions with denominators up to n lie about 1 / n**2 apart, so rounding tells apart only so many.
        fraction = Fraction(missed[0]).limit_denominator(min(_MOST_STEPS, round(rounding**-0.5)))
        # In double precision, a fraction must fit ten times as closely, since most dates are within rounding of one.
        allowed = _ROUNDING / 10 if rounding == _ROUNDING else rounding
        steps = math.lcm(steps, fraction.denominator) if abs(fraction - missed[0]) <= allowed else 0
    return 0
