"""Linear states that revert within a cell or two, against their Gaussian laws."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad_vec
from scipy.linalg import expm
from simulation_oracles import assert_mean, contents, dataset, last

from roughrde import Curve, Model, fbm, models, price, simulate
from roughrde._engine.normals import CoarseNormals, Normals, Stream
from roughrde._engine.plan import Plan
from roughrde.drivers import ExponentialKernel, FractionalBM, Volterra

MANY = {"n_steps": 4, "n_paths": 40_000, "save_every": 4, "rng": 0}


def assert_gaussian(samples, rates, loadings, start):
    """Of dY = rates Y dt + loadings dW at time 1, to four standard errors of about 1% of each moment's scale."""
    rates, loadings = np.array(rates, float), np.array(loadings, float)
    covariance = quad_vec(lambda s: (spread := expm(rates * s) @ loadings) @ spread.T, 0, 1, points=[0.01, 0.1])[0]
    scales = np.sqrt(np.diag(covariance))
    deviations = (np.array(samples) - (expm(rates) @ start)[:, None]) / scales[:, None]
    for i, j in zip(*np.tril_indices(len(rates)), strict=True):
        assert_mean(deviations[i], 0.0, 0.006)
        assert_mean(deviations[i] * deviations[j], covariance[i, j] / scales[i] / scales[j], 0.008)


@pytest.mark.parametrize("kappa", [-3.0, 0.5, 6.0, 1000.0])
@pytest.mark.parametrize("rate", ["kappa", "kappa * Z"], ids=["constant rate", "rate from a state"])
def test_one_state_has_its_mean_its_variance_and_its_covariance_with_w(rate, kappa):
    text = f"dY = {rate} * (0.3 - Y) * dt + 2 * Z * dW\ndZ = 0"
    paths = simulate(Model(text, initial={"Y": 1, "Z": 1}, params={"kappa": kappa}), **MANY)
    assert_gaussian([last(paths.Y) - 0.3, last(paths.W)], [[-kappa, 0], [0, 0]], [[2], [1]], [0.7, 0])


@pytest.mark.parametrize(
    ("text", "rates", "loadings"),
    [
        ("dP = -6 * P * dt + dW\ndQ = -80 * Q * dt + dW + dB", [[-6, 0], [0, -80]], [[1, 0], [1, 1]]),
        ("dP = 6 * (Q - P) * dt + dW\ndQ = -6 * Q * dt + 3 * dB", [[-6, 6], [0, -6]], [[1, 0], [0, 3]]),
        ("dP = Q * dt\ndQ = -6 * Q * dt + dW", [[0, 1], [0, -6]], [[0, 0], [1, 0]]),
        ("dP = Q * dt\ndQ = -(900 * P + Q) * dt + dW", [[0, 1], [-900, -1]], [[0, 0], [1, 0]]),
    ],
    ids=["two rates on one noise", "a cascade with equal rates", "an integral", "an oscillator"],
)
def test_a_linear_system_has_its_joint_law_with_w(text, rates, loadings):
    paths = simulate(Model(text, initial={"P": 1, "Q": -1}, brownian=["W", "B"]), **MANY)
    samples = [last(paths[name]) for name in "PQW"]
    assert_gaussian(samples, np.pad(rates, (0, 1)), [*loadings, [1, 0]], [1, -1, 0])


@pytest.mark.parametrize("form", ["state", "driver"])
def test_reversion_around_a_correlated_brownian_driver_or_in_a_drivers_drift(form):
    if form == "state":
        model = Model("dY = -6 * Y * dt + dX", initial={"Y": 1}, drivers={"X": FractionalBM(0.5, rho=-0.6)})
    else:
        driver = Volterra(ExponentialKernel(1.0), drift="-5 * Y - 1", diffusion=1, initial=1, rho=-0.6)
        model = Model("", initial={}, drivers={"Y": driver})
    paths = simulate(model, **MANY)
    assert_gaussian([last(paths.Y), last(paths.W)], [[-6, 0], [0, 0]], [[-0.6, 0.8], [1, 0]], [1, 0])


@pytest.mark.parametrize("pull", ["log(0.5) - log(V)", "log(0.5 / V)", "-log(2 * V)"])
def test_a_state_whose_logarithm_is_linear(pull):
    paths = simulate(Model(f"dV = V * ((6 * ({pull}) + 2) * dt + 2 * dW)", initial={"V": 3}), **MANY)
    assert_gaussian([np.log(2 * last(paths.V)), last(paths.W)], [[-6, 0], [0, 0]], [[2], [1]], [np.log(6), 0])


@pytest.mark.parametrize("hurst", [0.1, 0.7])
def test_reversion_around_a_fractional_driver_has_the_stationary_variance(hurst):
    """Far from time 0, X has the increments of a multiple of the stationary fractional Brownian motion."""
    model = Model("dY = -48 * Y * dt + dX", initial={"Y": 0}, drivers={"X": FractionalBM(hurst)})
    paths = simulate(model, noise=fbm(hurst, rho=0, n_steps=32, n_paths=40_000, method="cholesky", rng=0))
    expected = hurst * math.gamma(hurst + 0.5) ** 2 / math.sin(math.pi * hurst) / 48 ** (2 * hurst)
    assert_mean(last(paths.Y) ** 2 / expected, 1.0, 0.008)


def test_a_state_that_reads_a_fast_one_sees_its_whole_variance():
    text = "dY = -6 * Y * dt + sqrt(12) * dW\ndI = Y**2 * dt\ndM = Y * dW"
    paths = simulate(Model(text, initial={"Y": 1, "I": 0, "M": 0}), **MANY)
    assert_mean(last(paths.I), 1.0, 0.004)
    assert_mean(last(paths.M) ** 2, 1.0, 0.015)


def test_a_square_root_state_that_reverts_fast_has_its_stationary_variance():
    model = Model("dV = 6 * (1 - V) * dt + 0.5 * sqrt(max(V, 0)) * dW", initial={"V": 1})
    assert_mean((last(simulate(model, **MANY).V) - 1) ** 2, 0.25 / 12, 2e-4)


def test_a_curve_in_the_noise_of_a_fast_state_counts_where_it_falls_in_the_cell():
    model = Model("dY = -6 * Y * dt + a * dW", initial={"Y": 0}, params={"a": Curve([0.78, 0.83, 1], [0, 5, 0])})
    expected = 25 * (math.exp(-12 * 0.17) - math.exp(-12 * 0.22)) / 12
    assert_mean(last(simulate(model, **MANY).Y) ** 2, expected, 0.001)


def test_a_price_correlated_with_a_fast_state_has_the_smile_of_the_exactly_sampled_driver():
    text = "dS = S * Y * dW\ndY = 24 * (0.2 - Y) * dt + 1.2 * (-0.8 * dW + 0.6 * dB)"
    own = Model(text, initial={"S": 1, "Y": 0.2}, brownian=["W", "B"])
    catalogue = models.stein_stein(sigma0=0.2, kappa=24, theta=0.2, nu=1.2, rho=-0.8)
    options = {"n_steps": 16, "n_paths": 2**15, "scheme": "direct", "extrapolate": True, "rng": 0}
    first, second = (price(model, [0.7, 1.0, 1.3], 1.0, **options) for model in (own, catalogue))
    error = np.hypot(first.stderr, second.stderr)
    assert np.all(abs(first.price - second.price) < 4 * error)
    assert error.max() < 5e-4


def test_given_noise_returns_its_paths_and_without_a_seed_is_all_that_moves_them():
    model = Model("dY = -6 * Y * dt + dW", initial={"Y": 1})
    paths = simulate(model, n_steps=4, n_paths=200, rng=0)
    xr.testing.assert_allclose(simulate(model, noise=paths), paths, rtol=1e-10)
    times = np.array([0.0, 0.1, 0.5, 1.0])
    np.testing.assert_allclose(simulate(model, noise=dataset(times, W=0 * times)).Y[0], np.exp(-6 * times))
    increments = np.random.default_rng(0).normal(0, np.sqrt(np.diff(times, prepend=0)), (40_000, 4))
    for attributes in ({}, {"seed": 1}):
        noise = dataset(times, W=increments.cumsum(axis=1)).assign_attrs(attributes)
        assert_mean((last(simulate(model, noise=noise).Y) - math.exp(-6)) ** 2, 1 / 12, 7e-4)


@pytest.mark.parametrize("angle", [0.0, 0.7])
def test_a_coarse_grids_residuals_are_independent_standard_normals(angle):
    coarse = CoarseNormals(Normals(Plan(), 2, (1, 2)), {0: angle})
    streams = [Stream(0), Stream(0, "y"), Stream(0, "z", 1), Stream(0, "z", 2)]
    draws = np.vstack(contents(coarse.plan, [coarse[stream] for stream in streams], range(40_000)))
    for i, j in zip(*np.tril_indices(4), strict=True):
        assert_mean(draws[i] * draws[j], float(i == j), 0.008)
