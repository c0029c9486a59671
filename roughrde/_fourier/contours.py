"""Choosing the line of integration, the panels and the Riccati step with which each option meets its tolerance.

The central line gives every option to a small absolute error. Far out of the money that is a large relative one,
since the integrand is much larger than the integral. Such options are valued again on a line near the saddle point
of exp(-k z) M(z), where the two are of one size (Lord and Kahl, "Optimal Fourier inversion in semi-analytical option
pricing", 2007).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .inversion import CENTRAL_LINE, Options, integrate
from .transform import Transform

_FIRST_STEP = 1 / 8  # of the Riccati equation's grid, in log t
# Halving the step divides the error by 32 or more in the limit. The error is taken as this share of the last change.
_ERROR_PER_CHANGE = 1 / 8
_MOST_SPLITS = 8  # panels for each doubling of y
# On the fixed grid, an option moves to a wing if its estimated relative error is above this. The estimate is about a
# hundred times the true error.
_FIXED_GRID_RELATIVE_ERROR = 1e-2
_LOG_CANCELLATION = np.log(1e3)  # by how much the integrand may exceed its least size, so that options can share a line
_LOG_UNDERFLOW = -750.0  # the exponential of this is zero in double precision
# Candidate lines lie at these distances from the nearer pole: from 2**-6 to 2**32, eight to each doubling. They are
# tried in four groups, since the first is nearly always enough.
_DISTANCES = np.split(2.0 ** (np.arange(-48, 256) / 8), [112, 176, 240])
_POLE_MARGIN = 4  # a line between the poles is 1 / (|k| + _POLE_MARGIN) from the nearer one, so at most a quarter


class Accuracy(NamedTuple):
    """Each value's error should be within both tolerances, unless it is negligible."""

    absolute: Floats  # by option, in the units of `inversion.ContourIntegrals`
    relative: float
    negligible: Floats  # by option: what is lost anyway when an intrinsic value is added
    finest_step: float  # of the Riccati equation's grid

    def allowed(self, options: Indices, values: Floats) -> Floats:
        """The error that each of these options may have, given its value."""
        with np.errstate(invalid="ignore"):
            return np.fmax(np.fmin(self.absolute[options], self.relative * abs(values)), self.negligible[options])


class Contour(NamedTuple):
    """A line of integration and its discretisation, as `inversion.integrate` takes them, for some of the options.

    Bumped models are valued on the same contours, so that finite differences are smooth.
    """

    options: Indices
    line: float
    step: float = _FIRST_STEP
    splits: int = 1


class Values(NamedTuple):
    """Values and their errors, with shape (derivative, option) and in the units of `inversion.ContourIntegrals`."""

    values: Floats
    errors: Floats
    contours: list[Contour]  # where several hold an option, the last counts


def values_within(transform: Transform, options: Options, accuracy: Accuracy) -> Values:
    """The options' values to the given accuracy, or as near as the finest step and panels come."""
    shape = options.n_derivatives + 1, len(options.rows)
    result = Values(np.zeros(shape), np.zeros(shape), [])
    if not len(uncertain := _with_time_value(transform, options)):
        return result
    result.errors[:, uncertain] = np.inf
    _refine(result, transform, options, Contour(uncertain, CENTRAL_LINE), accuracy._replace(relative=np.inf))
    missed = result.errors[0, uncertain] > accuracy.allowed(uncertain, result.values[0, uncertain])
    for contour in _wing_contours(transform, options, uncertain[missed]):
        _refine(result, transform, options, contour, accuracy)
    return result


def fixed_grid_values(transform: Transform, options: Options, step: float) -> Floats:
    """Values on a fixed grid. Without refinement, they are smooth in the parameters."""
    values = np.zeros(len(options.rows))
    uncertain = _with_time_value(transform, options)
    central = integrate(transform, options.take(uncertain), CENTRAL_LINE, step, splits=1)
    values[uncertain] = central.values[0].real
    errors = central.quadrature_error[0] + central.other_error[0]
    inaccurate = uncertain[errors > _FIXED_GRID_RELATIVE_ERROR * values[uncertain]]
    for contour in _wing_contours(transform, options, inaccurate):
        wing = _along(transform, options, contour)
        values[contour.options] = np.where(np.isfinite(wing), wing, values[contour.options])
    return values


def values_along(transform: Transform, options: Options, contours: Sequence[Contour]) -> Floats:
    """The options' values under a bumped model, on the contours that `values_within` chose for the original one."""
    values = np.zeros(len(options.rows))
    uncertain = _with_time_value(transform, options)
    # A bump can give a time value to an option that had none, and so no contour.
    covered = np.concatenate([np.zeros(0, np.intp), *(contour.options for contour in contours)])
    if len(uncovered := np.setdiff1d(uncertain, covered)):
        contours = [*contours, Contour(uncovered, CENTRAL_LINE)]
    for contour in contours:
        values[contour.options] = _along(transform, options, contour)
    return values


def _along(transform: Transform, options: Options, contour: Contour) -> Floats:
    transform, options = _restricted(transform, options, contour)
    return integrate(transform, options, contour.line, contour.step, contour.splits).values[0].real


def _with_time_value(transform: Transform, options: Options) -> Indices:
    """The options that can end on either side of their strike. The others have no time value."""
    return np.flatnonzero(transform.is_random[options.rows] & np.isfinite(options.log_strike))


def _restricted(transform: Transform, options: Options, contour: Contour) -> tuple[Transform, Options]:
    """The contour's own options, and the rows that they need.

    A line in a wing is for one row alone, since at a later maturity its moment may be infinite.
    """
    chosen = options.take(contour.options)
    if contour.line == CENTRAL_LINE:
        return transform, chosen
    return transform.of_row(chosen.rows[0]), chosen._replace(rows=np.zeros_like(chosen.rows))


def _refine(result: Values, transform: Transform, options: Options, contour: Contour, accuracy: Accuracy) -> None:
    """Refine the contour until it meets the accuracy, and keep its values wherever they are better than `result`'s."""
    transform, options = _restricted(transform, options, contour)
    current = integrate(transform, options, contour.line, contour.step, contour.splits)
    step_error = np.full(current.values.shape, 0.0 if transform.is_exact or np.isinf(contour.line) else np.inf)
    while True:
        # The panels and the Riccati step get half of the tolerance each. Neither can go below the rounding error.
        allowed = np.maximum(accuracy.allowed(contour.options, current.values[0].real) / 2, current.other_error[0])
        if contour.splits < _MOST_SPLITS and np.any(current.quadrature_error[0] > allowed):
            contour = contour._replace(splits=2 * contour.splits)
            current = integrate(transform, options, contour.line, contour.step, contour.splits)
        elif contour.step > accuracy.finest_step and np.any(step_error[0] > allowed):
            contour = contour._replace(step=contour.step / 2)
            previous, current = current, integrate(transform, options, contour.line, contour.step, contour.splits)
            # The real part's change is zero at some strikes, by chance. The complex change guards against that on
            # the central line, but in a wing it can be far larger than the value itself.
            change = current.values - previous.values
            step_error = _ERROR_PER_CHANGE * abs(change if contour.line == CENTRAL_LINE else 2 * change.real)
        else:
            break
    errors = current.quadrature_error + current.other_error + step_error
    better = errors[0] < result.errors[0, contour.options]
    kept = contour.options[better]
    result.values[:, kept], result.errors[:, kept] = current.values.real[:, better], errors[:, better]
    if len(kept):
        result.contours.append(contour._replace(options=kept))


def _wing_contours(transform: Transform, options: Options, chosen: Indices) -> Iterator[Contour]:
    """A few lines for each row and side, such that each chosen option has one near its saddle point."""
    wings = 2 * options.rows[chosen] + (options.log_strike[chosen] >= 0)  # one number for each row and side
    for wing in np.unique(wings):
        row, calls = divmod(int(wing), 2)
        members = chosen[wings == wing]
        members = members[np.argsort(-abs(options.log_strike[members]), kind="stable")]  # the farthest strike first
        k = options.log_strike[members]
        lines, heights = _candidate_lines(transform.of_row(row), k, bool(calls))
        if not len(lines):
            # Every moment on this side is infinite or nearly so. The best line lies just between the poles.
            distance = 1 / (abs(k[0]) + _POLE_MARGIN)
            yield Contour(members, 1 - distance if calls else distance)
            continue
        sizes = heights - k[:, None] * lines  # the logarithm of the integrand's size, by option and line
        least = sizes.min(axis=1)
        suitable = sizes <= least[:, None] + _LOG_CANCELLATION
        left = least > _LOG_UNDERFLOW
        if not left.all():  # these values underflow, and an infinite line gives them exactly 0
            yield Contour(members[~left], np.copysign(np.inf, lines[0]))
        while left.any():
            # The farthest strike takes the nearest line that suits it, which is the safest and suits most others.
            line = suitable[left.argmax()].argmax()
            yield Contour(members[left & suitable[:, line]], float(lines[line]))
            left &= ~suitable[:, line]


def _candidate_lines(transform: Transform, log_strikes: Floats, calls: bool) -> tuple[Floats, Floats]:
    """Lines with a finite moment, out to the last saddle point, and the log of each integrand's size at the money."""
    distances, log_moments = np.zeros((2, 0))
    for more in _DISTANCES:
        distances = np.append(distances, more)
        lines = 1 + distances if calls else -distances
        exponent = transform.exponent(lines[len(log_moments) :].astype(np.complex128), _FIRST_STEP)[0]
        log_moments = np.append(log_moments, np.where(exponent.imag == 0, exponent.real, np.nan))
        heights = log_moments - np.log1p(distances)  # |w| is about 1 / distance**2, over a width of about the distance
        # log M grows away from the poles. Where it seems to fall, the Riccati solution has passed through infinity.
        with np.errstate(invalid="ignore"):
            finite = np.isfinite(log_moments) & (np.diff(log_moments, prepend=0.0) > 0)
        if not finite.all():
            end = max(finite.argmin() - 1, 0)  # the last finite moment may be on the verge of explosion
            return lines[:end], heights[:end]
        # Go on only while some integrand is still shrinking, and has not yet underflowed.
        before, last = (heights[index] - log_strikes * lines[index] for index in (-2, -1))
        if not np.any((last < before) & (last > _LOG_UNDERFLOW)):
            break
    return lines, heights
