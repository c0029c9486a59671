"""The times at which paths are observed, and those among them at which the option may be exercised."""

import math
from typing import NamedTuple

import numpy as np

from ... import _times
from ..._arrays import Flags, Floats, Indices
from ..._payoffs import American

_HEDGE_TIMES = 24  # at least so many where the grid has them, since the hedge removes less noise with fewer
_ROUNDING = 1e-12  # relative to the maturity


class Timeline(NamedTuple):
    """The first row is today and the last is maturity. A dividend's row may have the time of the row after it."""

    times: Floats
    cum_dividend: Flags  # the rows that see the price just before it drops
    # (schedule, row): sets of exercise dates after today. A Bermudan option has one. Exercise at any time has three,
    # each with half the dates of the one before, from which the price is extrapolated.
    schedules: Flags
    today: bool  # whether the option may be exercised at once

    @property
    def any_time(self) -> bool:
        return len(self.schedules) > 1


def build_timeline(payoff: American, maturity: float, n_cells: int, n_dates: int, ex_dates: Floats) -> Timeline:
    """The exercise dates, and regular times on a grid of `n_cells` equal cells, at which the hedge is adjusted.

    For exercise at any time, the regular times are the dates too, and there are at most `n_dates` of them.
    """
    dates = payoff._dates(maturity)
    stride = math.ceil(n_cells / n_dates) if dates is None else max(n_cells // _HEDGE_TIMES, 1)
    regular = np.append(np.arange(0, n_cells, stride) * (maturity / n_cells), maturity)
    if dates is None:
        return _any_time_timeline(payoff.kind, regular, maturity, ex_dates)
    slack = _times.rounding(dates, maturity, double=_ROUNDING) * maturity
    early = dates[(dates > 0) & (dates < maturity - slack)]
    distinct = np.abs(regular[1:-1, None] - early).min(axis=1, initial=np.inf) > slack
    times = np.sort(np.concatenate([[0.0, maturity], early, regular[1:-1][distinct]]))
    allowed = np.isin(times, [*early, maturity])
    return Timeline(times, cum_dividend=np.zeros(len(times), bool), schedules=allowed[None], today=bool(dates[0] == 0))


def _any_time_timeline(kind: str, regular: Floats, maturity: float, ex_dates: Floats) -> Timeline:
    """The three schedules have every `regular` time, every second and every fourth. All have the ex-dividend dates."""
    counts = np.arange(len(regular))
    schedules = np.array([(counts > 0) & (counts % spacing == 0) for spacing in (1, 2, 4)])
    schedules[:, -1] = True
    # Around a dividend, a call is best exercised just before the drop, and a put just after it.
    slack = _times.rounding(ex_dates, maturity, double=_ROUNDING) * maturity
    places = np.searchsorted(regular[1:-1], ex_dates - slack) + 1
    return Timeline(
        times=np.insert(regular, places, np.minimum(ex_dates, regular[places])),
        cum_dividend=np.insert(np.zeros(len(regular), bool), places, kind == "call"),
        schedules=np.insert(schedules, places, True, axis=1),
        today=True,
    )


def place_on_grid(times: Floats, n_steps: int) -> tuple[Indices, Floats]:
    """For each time, the last row of an even grid that is not after it, and its share of the next cell."""
    positions = times / times[-1] * n_steps
    nearest = np.round(positions)
    on_grid = np.abs(positions - nearest) <= _times.rounding(times, double=_ROUNDING) * n_steps
    rows = np.where(on_grid, nearest, np.floor(positions))
    return rows.astype(np.intp), np.where(on_grid, 0.0, positions - rows)
