import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lift_oracles import random_walks
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

from roughrde import lead_lag
from roughrde._control import build_control

UNEVEN = np.array([0.5, 0.6, 0.9, 1.0, 1.05, 1.7, 2.0])
VALUES = np.array([0.3, -1.0, 0.4, 2.0, 1.1, -0.7, 0.2])


@pytest.mark.parametrize(
    ("method", "options"),
    [("linear", {"lag": lag}) for lag in (0, 0.3, 1, 1.2, 5.5, 6, 1e300)]
    + [("axis", {})]
    + [("mollifier", {"width": width}) for width in (None, 0.003, 0.2, 50.0)],
)
def test_knots_hold_the_grid_and_rows_are_averages(method, options):
    control = build_control(UNEVEN, method, **options)
    assert (np.diff(control.times) > 0).all()
    assert_array_equal(control.times[control.grid_knots], UNEVEN)
    assert_array_equal(control.grid_knots[[0, -1]], [0, len(control.times) - 1])
    for matrix in (control.lead, control.lagged):
        matrix.check_format()
        assert matrix.shape == (len(control.times), len(UNEVEN))
        assert_allclose(matrix @ np.ones(len(UNEVEN)), 1, rtol=1e-14)
        assert matrix.data.min() > -1e-13


@settings(derandomize=True, deadline=None, max_examples=60)
@given(lag=st.floats(0, 8))
def test_linear_control_matches_interpolation_along_the_index(lag):
    control = build_control(UNEVEN, "linear", lag=lag)
    times, index = np.linspace(0.5, 2, 301), np.arange(len(UNEVEN))
    position = np.interp(times, UNEVEN, index)
    for matrix, delay in ((control.lead, 0), (control.lagged, lag)):
        expected = np.interp(position - delay, index, VALUES)
        assert_allclose(np.interp(times, control.times, matrix @ VALUES), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("lag", [0.3 / 0.1, 0.1 * 3 * 10, 1e-17])
def test_a_lag_that_is_whole_but_for_rounding_adds_no_knots(lag):
    assert_array_equal(build_control(UNEVEN, "linear", lag=lag).times, UNEVEN)


def test_default_is_the_papers_lead_and_lag():
    paths = random_walks({"X": 0.2})
    control = lead_lag(paths)
    assert_array_equal(control.W, paths.W)
    assert_array_equal(control.X[:, 1:], paths.X[:, :-1])
    assert_array_equal(control.X[:, 0], paths.X[:, 0])


def test_axis_control_moves_w_and_then_x():
    paths = random_walks({"X": 0.2})
    control = lead_lag(paths, method="axis")
    assert_array_equal(control.W, np.repeat(paths.W.values, 2, axis=1)[:, 1:])
    assert_array_equal(control.X, np.repeat(paths.X.values, 2, axis=1)[:, :-1])


def mollified(grid, values, time, width):
    def bump(y):
        return np.exp(-1 / (1 - y * y)) if abs(y) < 1 else 0.0

    kinks = [y for y in (time - grid) / width if abs(y) < 0.99] or None
    total = quad(lambda y: bump(y) * np.interp(time - width * y, grid, values), -1, 1, points=kinks, epsabs=1e-12)
    return total[0] / quad(bump, -1, 1, epsabs=1e-13)[0]


@pytest.mark.parametrize("width", [0.04, 0.3, 2.0])
@pytest.mark.parametrize("fourth_cell", [0.05, 1e-13])
def test_mollifier_matches_quadrature(width, fourth_cell):
    grid = UNEVEN.copy()
    grid[4] = grid[3] + fourth_cell
    control = build_control(grid, "mollifier", width=width)
    some = slice(None, None, len(control.times) // 12 + 1)
    for matrix, delay in ((control.lead, 0), (control.lagged, 2 * width)):
        expected = [mollified(grid, VALUES, time - delay, width) for time in control.times[some]]
        assert_allclose((matrix @ VALUES)[some], expected, rtol=0, atol=1e-9)


def test_mollifier_stays_near_quadrature_between_its_knots():
    control = build_control(UNEVEN, "mollifier", width=0.3)
    middles = (control.times[1:] + control.times[:-1]) / 2
    expected = [mollified(UNEVEN, VALUES, time, 0.3) for time in middles]
    gap = np.interp(middles, control.times, control.lead @ VALUES) - expected
    assert abs(gap).max() < 0.02 * np.ptp(VALUES)


def test_default_width_is_twice_the_longest_cell():
    assert build_control(UNEVEN, "mollifier").width == pytest.approx(1.3)


@pytest.mark.parametrize(
    ("grid", "method", "options", "message"),
    [
        (UNEVEN, "liner", {}, "Did you mean 'linear'"),
        (UNEVEN, "linear", {"lag": -1}, "lag must be finite and at least 0, got -1"),
        (UNEVEN, "linear", {"lag": np.nan}, "lag must be finite"),
        (UNEVEN, "linear", {"width": 0.1}, "width=0.1 would be ignored"),
        (UNEVEN, "axis", {"lag": 2}, "lag=2.0 would be ignored"),
        (UNEVEN, "mollifier", {"lag": 0}, "lag=0.0 would be ignored"),
        (UNEVEN, "mollifier", {"width": 0}, "width must be finite and above 0"),
        (UNEVEN, "mollifier", {"width": 1e-320}, "a larger width"),
        (np.linspace(0, 1, 50_000), "mollifier", {"width": 0.3}, "a smaller width"),
        (np.array([0, 0.3, 0.1 + 0.2]), "axis", {}, "closer than floating point"),
    ],
)
def test_refusals(grid, method, options, message):
    with pytest.raises(ValueError, match=message):
        build_control(grid, method, **options)
