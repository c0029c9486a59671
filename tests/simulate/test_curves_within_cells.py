"""Curves that jump inside a cell, against the exact integrals of piecewise constant functions."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from simulation_oracles import assert_mean, dataset, last

from roughrde import Curve, Model, black_price, fbm, models, payoffs, price, simulate
from roughrde.drivers import ExponentialKernel, FractionalBM, FractionalKernel, SquareRoot, Volterra

EVENT = Curve([0.30, 0.35, 1.0], [0.25, 1.6, 0.25])
SIGNED = Curve([0.1, 0.32, 0.6, 1.0], [0.5, -0.5, 0.3, -0.2])
CURVES = {"a": EVENT, "b": SIGNED}
MANY = {"n_steps": 4, "n_paths": 40_000, "save_every": 4, "rng": 0}


def integral(function, curves=(EVENT, SIGNED), end=1.0):
    edges = np.unique([0.0, end, *(time for curve in curves for time in curve.times if time < end)])
    return np.diff(edges) @ function(*(curve(edges[1:]) for curve in curves))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(0.001, 0.3), st.floats(0.1, 2.0)), min_size=2, max_size=50),
    st.integers(1, 20),
)
def test_black_scholes_has_the_root_mean_square_of_any_curve(pieces, n_steps):
    curve = Curve(np.cumsum([length for length, _ in pieces]), [value for _, value in pieces])
    smile = price(models.black_scholes(sigma=curve), 1.0, 0.7, n_steps=n_steps, n_paths=64, scheme="direct", rng=0)
    assert smile.implied_vol == pytest.approx(np.sqrt(integral(np.square, [curve], 0.7) / 0.7), rel=1e-9)


FORMULAS = {
    "b": lambda a, b: b,
    "a * b": lambda a, b: a * b,
    "a * Y + b": lambda a, b: a * 0.7 + b,
    "sqrt(a * Y + b**2)": lambda a, b: np.sqrt(a * 0.7 + b**2),
    "exp(b * Y) / 4": lambda a, b: np.exp(b * 0.7) / 4,
    "min(a, Y) * Y**b": lambda a, b: np.minimum(a, 0.7) * 0.7**b,
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_any_formula_gives_its_mean_to_a_drift_and_its_mean_square_to_a_price(formula):
    text = f"f = {formula}\ndS = S * f * dW\ndI = f * dt\ndY = 0"
    model = Model(text, initial={"S": 1, "I": 0, "Y": 0.7}, params=CURVES)
    variance = integral(lambda a, b: FORMULAS[formula](a, b) ** 2)
    options = {"n_steps": 3, "n_paths": 64, "rng": 0}
    assert price(model, 1.1, 1.0, scheme="direct", **options).implied_vol == pytest.approx(np.sqrt(variance), rel=1e-9)
    for scheme in ({"scheme": "direct"}, {"scheme": "lead-lag", "lag": 1.2}, {"scheme": "mollifier"}):
        np.testing.assert_allclose(last(simulate(model, **scheme, **options).I), integral(FORMULAS[formula]))
    swap = price(model, 0.0, 1.0, payoff=payoffs.VarianceSwap(), scheme="direct", **options)
    assert swap.price == pytest.approx(variance, rel=1e-12)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "lead-lag", "lag": 1.2}], ids=["direct", "lead-lag"])
def test_states_on_one_brownian_motion_have_the_covariances_of_their_integrals(scheme):
    text = "dS = S * a * dW\ndM = b * dW\ndN = exp(b * Y) * dW\ndY = 0"
    paths = simulate(Model(text, initial={"S": 1, "M": 0, "N": 0, "Y": 2}, params=CURVES), **scheme, **MANY)
    variance = integral(lambda a, b: a**2)
    moves = np.log(last(paths.S)) + variance / 2, last(paths.M), last(paths.N), last(paths.W)
    weights = lambda a, b: [a, b, np.exp(2 * b), 1 + 0 * a]  # noqa: E731
    assert_mean(last(paths.S), 1.0, 0.003)
    for i, j in zip(*np.tril_indices(4), strict=True):
        expected = integral(lambda a, b, i=i, j=j: weights(a, b)[i] * weights(a, b)[j])
        assert_mean(moves[i] * moves[j], expected, 0.02)


def test_the_mollifier_keeps_an_event_that_is_narrower_than_its_bump():
    event = Curve([0.5, 0.5 + 1 / 32, 1.0], [0.0, 2.0, 0.0])
    model = Model("dS = S * a * dW", initial={"S": 1}, params={"a": event})
    paths = simulate(model, n_steps=32, n_paths=5, scheme="mollifier", rng=0)
    np.testing.assert_allclose(np.log(last(paths.S)), 2 * (paths.W[:, 17] - paths.W[:, 16]) - 2 / 32, atol=1e-9)


def test_the_part_of_a_price_that_a_driver_sees_and_the_hidden_rest_add_up():
    """X has no effect, so the price is Black's, but only the part of W that X shares is simulated."""
    drivers = {"X": FractionalBM(0.1, rho=-0.8)}
    model = Model("dS = S * a * exp(e * X) * dW", initial={"S": 1}, params={"a": EVENT, "e": 0}, drivers=drivers)
    result = price(model, 1.2, 1.0, n_steps=4, n_paths=4096, scheme="direct", extrapolate=True, rng=0)
    expected = black_price(1.0, 1.2, 1.0, np.sqrt(integral(lambda a, b: a**2)))
    assert abs(result.price - expected) < 4 * result.stderr < 4e-4


def test_a_curve_times_a_square_root_variance():
    variance = SquareRoot(initial=0.5, kappa=1, theta=0.5, nu=0.3, rho=-0.7)
    model = Model("dM = a * sqrt(V) * dW", initial={"M": 0}, params=CURVES, drivers={"V": variance})
    assert_mean(last(simulate(model, **MANY).M) ** 2, 0.5 * integral(lambda a, b: a**2), 0.001)


@pytest.mark.parametrize("kernel", [ExponentialKernel(0.0), FractionalKernel(0.5)], ids=["markov", "fractional"])
def test_a_volterra_driver_averages_its_drift_and_the_square_of_its_diffusion(kernel):
    drivers = {"Y": Volterra(kernel, drift="a**2 * b", diffusion="b", rho=1.0)}
    paths = simulate(Model("", initial={}, params=CURVES, drivers=drivers), **MANY)
    noise = last(paths.Y) - integral(lambda a, b: a**2 * b)
    assert_mean(noise, 0.0, 0.002)
    assert_mean(noise**2, integral(lambda a, b: b**2), 0.001)
    assert_mean(noise * last(paths.W), integral(lambda a, b: b), 0.002)


def test_a_curve_before_a_drivers_differential_is_exact_if_that_is_brownian_and_else_warned_of():
    model = Model("dZ = Z * b * dX", initial={"Z": 1}, params=CURVES | {"h": 0.5}, drivers={"X": FractionalBM("h")})
    paths = simulate(model, **MANY)
    assert_mean(np.log(last(paths.Z)) ** 2, integral(lambda a, b: b**2), 0.001)
    assert_mean(np.log(last(paths.Z)) * last(paths.X), integral(lambda a, b: b), 0.002)
    with pytest.warns(RuntimeWarning, match="The curve b jumps inside a cell and multiplies dX"):
        simulate(model.with_params(h=0.1), n_steps=4, n_paths=1, rng=0)
    simulate(model.with_params(h=0.1), n_steps=50, n_paths=1, rng=0)


def test_given_noise_returns_its_own_paths_and_without_a_seed_keeps_the_variance():
    model = Model("dS = S * (b + a * Y) * dW\ndY = 0", initial={"S": 1, "Y": 0.2}, params=CURVES)
    paths = simulate(model, n_steps=4, n_paths=300, rng=0)
    for chosen in (paths, paths.isel(path=[250, 3, 4])):
        xr.testing.assert_allclose(simulate(model, noise=chosen), chosen, rtol=1e-12)
    noise = fbm(0.5, n_steps=4, n_paths=40_000, rng=1)
    ends, variance = last(simulate(model, noise=noise.drop_attrs()).S), integral(lambda a, b: (b + 0.2 * a) ** 2)
    assert_mean(ends, 1.0, 0.003)
    assert_mean((np.log(ends) + variance / 2) ** 2, variance, 0.002)


def test_noise_without_a_seed_warns_where_a_correlation_would_be_overstated():
    model = Model("dM = a * dW\ndN = dW", initial={"M": 0, "N": 0}, params=CURVES)
    with pytest.warns(RuntimeWarning, match="correlations through W are overstated"):
        simulate(model, noise=dataset([0.0, 0.5, 1.0], W=[0.0, 0.3, 0.1]))


def test_more_values_in_a_cell_than_are_told_apart_give_a_warning():
    curve = Curve(np.arange(1, 101) / 100, np.linspace(0, 1, 100))
    model = Model("dI = exp(a * Y) * dt\ndY = 0", initial={"I": 0, "Y": 1}, params={"a": curve})
    with pytest.warns(RuntimeWarning, match="take 100 values within one cell"):
        paths = simulate(model, n_steps=1, n_paths=1)
    assert last(paths.I) == pytest.approx(integral(np.exp, [curve]), rel=1e-4)
