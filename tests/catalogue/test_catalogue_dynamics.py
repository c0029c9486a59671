"""Paths and moments against the equations that they must solve."""

import numpy as np
import pytest
import xarray as xr
from catalogue_oracles import VOL_POINT, assert_close, assert_mean, guyon_lekeufack_paths, quadratic_rough_moments
from hypothesis import given, settings
from hypothesis import strategies as st

from roughrde import Curve, models, price, simulate

XI = Curve([0.3, 0.6, 1.0], [0.02, 0.09, 0.05])
# a, b and c as used in third-party code, with lam near 1.2 and z0 near 0.1.
THIRD_PARTY = dict(a=0.384, b=0.095, c=0.0025, lam=1.2, z0=0.1, eta=1.0, theta=0.0)


@pytest.mark.parametrize(
    "model",
    [
        models.bergomi(xi=XI, eta=2.0),
        models.bergomi(xi=XI, eta=1.0, kappa=0),
        models.bergomi(xi=XI, eta=10.0, kappa=60),
        models.local_stochastic_vol(xi=XI, leverage=1),
        models.rough_bergomi(xi=XI, eta=1.0),
        models.multifactor_rough_bergomi(xi=XI, eta=(1.0, 0.7), hurst=(0.07, 0.8)),
        models.multifactor_rough_bergomi(xi=XI, eta=(1.0, 0.7)).with_params(weights_2=2.0),
    ],
    ids=lambda model: model.name,
)
def test_the_bergomi_familys_mean_variance_is_xi(model):
    paths = simulate(model, n_steps=64, n_paths=2**15, save_every=8, outputs="variance", rng=0)
    assert_mean(paths.variance / XI(paths.time.values), 1.0, cap=0.01, allowance=0.002)


def test_bergomis_log_variance_has_the_ornstein_uhlenbeck_law_on_four_steps():
    paths = simulate(models.bergomi(xi=0.04, eta=2.0, kappa=3.0, rho=-0.7), n_steps=4, n_paths=2**16, rng=0)
    t, logs = paths.time.values, np.log(paths.variance / 0.04)
    spread = 2.0**2 * -np.expm1(-6 * t) / 6
    assert_mean((logs + spread / 2) ** 2, spread, cap=0.005, allowance=1e-12)
    assert_mean((logs + spread / 2) * paths.W, -0.7 * 2.0 * -np.expm1(-3 * t) / 3, cap=0.005, allowance=1e-12)


def test_each_factor_of_the_multifactor_model_has_its_own_hurst_and_rho():
    eta, hurst, rho = np.array([1.0, 0.5]), np.array([0.1, 0.7]), np.array([-0.6, 0.3])
    paths = simulate(
        models.multifactor_rough_bergomi(eta=eta, hurst=hurst, rho=rho), 0.5, n_steps=32, n_paths=2**14, rng=0
    )
    left = paths.variance.values[:, :-1]
    motion = ((np.diff(np.log(paths.S)) + left * 0.5 / 32 / 2) / np.sqrt(left)).sum(axis=1)
    noises = np.log([paths.factor_1[:, -1], paths.factor_2[:, -1]]).T + eta**2 * 0.5 ** (2 * hurst) / 2
    covariance = eta * rho * np.sqrt(2 * hurst) * 0.5 ** (hurst + 0.5) / (hurst + 0.5)
    assert_mean(motion**2, 0.5, cap=0.01)
    assert_mean(noises * motion[:, None], covariance, cap=0.01)
    assert_mean(noises**2, eta**2 * 0.5 ** (2 * hurst), cap=0.02, allowance=0.002)


def test_one_factor_is_rough_bergomi():
    single = models.multifactor_rough_bergomi(xi=0.05, weights=[1], eta=[1.5], hurst=[0.1], rho=[-0.7])
    first, second = (
        price(model, [0.85, 1.0, 1.1], 0.5, n_steps=64, n_paths=2**15, rng=seed)
        for seed, model in enumerate([single, models.rough_bergomi(xi=0.05, eta=1.5, hurst=0.1, rho=-0.7)])
    )
    stderr = np.hypot(first.implied_vol_stderr, second.implied_vol_stderr)
    assert_close(first.implied_vol, stderr, second.implied_vol, cap=0.06 * VOL_POINT, allowance=0.02 * VOL_POINT)


def relaxation(start, rate, level, times):
    """The solution of y' = rate (level(t) - y), for a Curve with one jump."""
    (jump, _), (before, after) = level.times, level.values
    since = np.maximum(times - jump, 0)
    return before + (start - before) * np.exp(-rate * times) - (after - before) * np.expm1(-rate * since)


def test_stein_stein_reverts_to_a_theta_curve_from_where_it_is():
    theta = Curve([0.5, 1.0], [0.1, 0.4])
    paths = simulate(models.stein_stein(sigma0=0.3, kappa=3, theta=theta, nu=0), n_steps=4, n_paths=1, rng=0)
    np.testing.assert_allclose(paths.Y[0], relaxation(0.3, 3, theta, paths.time.values), rtol=1e-12)


def test_the_papers_model_follows_a_theta_curve():
    theta, size = Curve([0.5, 1.0], [0.4, -0.2]), dict(n_steps=8, n_paths=1, rng=0)
    paths = simulate(models.quadratic_rde_heston(theta=theta, eta=0, z0=0.1, lam=2), **size)
    t = paths.time.values
    np.testing.assert_allclose(paths.Z[0], 0.1 + 2 * (0.4 * t - 0.6 * np.maximum(t - 0.5, 0)), rtol=1e-12)
    paths = simulate(models.quadratic_rde_heston(theta=theta, eta=0, z0=0.1, lam=2, kappa=1), **size)
    np.testing.assert_allclose(paths.Z[0], relaxation(0.1, 2, theta, t), atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    a=st.floats(0.05, 1),
    b=st.floats(-0.5, 0.5),
    c=st.floats(0.001, 0.1),
    eta=st.floats(0, 0.8),
    lam=st.floats(0.1, 1.2),
    hurst=st.floats(0.05, 0.9),
    scheme=st.sampled_from(["direct", "lead-lag"]),
)
def test_the_papers_model_without_drift_is_the_sinh_flow_of_x(a, b, c, eta, lam, hurst, scheme):
    model = models.quadratic_rde_heston(a=a, b=b, c=c, eta=eta, lam=lam, hurst=hurst, theta=0, z0=0.1)
    paths = simulate(model, n_steps=32, n_paths=8, scheme=scheme, rtol=1e-8, atol=1e-10, rng=0)
    x = paths.X.shift(time=int(scheme == "lead-lag"), fill_value=0.0)
    scale = np.sqrt(c / a)
    z = b + scale * np.sinh(np.arcsinh((0.1 - b) / scale) + lam * eta * np.sqrt(a) * x)
    np.testing.assert_allclose(paths.Z, z, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(paths.variance, a * (z - b) ** 2 + c, rtol=1e-5)


def exact_moments(model, times):
    grid, mean, variance = quadratic_rough_moments(model.params, 1.0, 500)
    return np.interp(times, grid, mean), np.interp(times, grid, variance)


@pytest.mark.parametrize(
    "params", [dict(eta=0.4), dict(hurst=0.3, theta=Curve([0.4, 1], [0.2, -0.3])), THIRD_PARTY | dict(hurst=0.4)]
)
def test_quadratic_rough_heston_solves_its_linear_volterra_equations(params):
    model = models.quadratic_rough_heston(**params)
    paths = simulate(model, n_steps=160, n_paths=2**15, save_every=40, outputs=["Z", "variance"], rng=0)
    mean, variance = exact_moments(model, paths.time)
    assert_mean(paths.Z, mean, cap=0.001, allowance=5e-4)
    assert_mean(paths.variance / variance, 1.0, cap=0.01, allowance=0.01)


def scheme_moments(model, n_steps):
    """The simulation's own E[Z] and E[variance] on [0, 1], free of the heavy tail that spoils sample means.

    Z is linear in each cell's noise, so its response to a variance that lasts one cell gives its second moment.
    The response is a combination of that cell's W and Z, whose moments many paths of a single step give.
    """
    p, dt = model.params, 1 / n_steps
    pulse = model.with_params(a=0, c=Curve([dt, 1], [1, 0]), theta=0, z0=0)
    few, many = (simulate(pulse, n * dt, n_steps=n, n_paths=size, rng=0) for n, size in [(n_steps, 8), (1, 2**20)])
    loadings = np.linalg.lstsq(np.c_[few.W[:, 1], few.Z[:, 1]], few.Z.values, rcond=None)[0]
    response = np.einsum("it,ij,jt->t", loadings, np.cov(many.W[:, 1], many.Z[:, 1]), loadings)
    mean = simulate(model.with_params(eta=0), n_steps=n_steps, n_paths=1, rng=0).Z.values[0]
    variance = p["a"] * (mean - p["b"]) ** 2 + p["c"]
    for k in range(1, n_steps + 1):
        variance[k] += p["a"] * response[k:0:-1] @ variance[:k]
    return mean, variance


@pytest.mark.parametrize(("params", "allowance"), [({}, 0.01), (THIRD_PARTY, 0.04)], ids=["defaults", "third_party"])
def test_quadratic_rough_heston_with_strong_feedback_solves_them_too(params, allowance):
    model = models.quadratic_rough_heston(**params)
    mean, variance = exact_moments(model, [0.25, 0.5, 0.75, 1.0])
    found_mean, found_variance = (moment[128::128] for moment in scheme_moments(model, 512))
    np.testing.assert_allclose(found_mean, mean, atol=1e-4)
    np.testing.assert_allclose(found_variance, variance, rtol=allowance)
    paths = simulate(model, n_steps=128, n_paths=2**14, save_every=32, outputs="Z", rng=0)
    assert_mean(paths.Z[:, 1:], mean, cap=0.004, allowance=3e-4)


def test_quadratic_rough_heston_is_driven_by_the_prices_own_motion():
    """At H = 1/2 the equation is an ordinary one, and a rise in W raises Z by lam eta sqrt(variance) dW."""
    paths = simulate(models.quadratic_rough_heston(hurst=0.5, lam=1.2, eta=0.7), 1e-4, n_steps=4, n_paths=8, rng=0)
    moves = 1.2 * 0.7 * np.sqrt(paths.variance[:, :-1]) * np.diff(paths.W)
    np.testing.assert_allclose(np.diff(paths.Z), moves, atol=1e-6)


@pytest.mark.parametrize(
    "params", [{}, dict(vol_cap=0.12, theta2=0.2, spot=50), dict(beta0=-0.05, r1=(0.5, 0.3), r2=(0.01, 0.02))]
)
def test_guyon_lekeufack_matches_numpy_path_by_path(params):
    """Two first-order schemes on one noise. The cap binds in the second case, and vol is negative in the third."""
    model, n_steps, dt = models.guyon_lekeufack(**params), 4096, 0.25 / 4096
    increments = np.random.default_rng(0).standard_normal((n_steps, 64)) * np.sqrt(dt)
    motion = np.vstack([np.zeros(64), increments.cumsum(axis=0)])
    noise = xr.Dataset({"W": (("path", "time"), motion.T)}, {"time": np.arange(n_steps + 1) * dt})
    final = simulate(model, noise=noise, save_every=n_steps).isel(time=-1)
    spot, vol = guyon_lekeufack_paths(model.params, increments, dt)
    # The schemes' gap grows with a path's volatility, whose tail is heavy: bound the typical path, and not the worst.
    assert np.median(np.abs(final.S / spot - 1)) < 2e-5
    assert np.median(np.abs(final.vol - vol)) < 2e-5
    np.testing.assert_allclose(final.vol, vol, atol=0.01)
    np.testing.assert_allclose(final.variance, final.vol**2)


def test_rough_cev_with_linear_coefficients_is_a_stratonovich_exponential():
    model = models.rough_cev(sigma0=0.4, sigma1=0.3, gamma1=1, alpha=0, beta=0.2, z0=2)
    paths = simulate(model, n_steps=4096, n_paths=16, rng=0)
    np.testing.assert_allclose(paths.Z, 2 * np.exp(0.4 * paths.X + 0.3 * paths.W + 0.2 * paths.time), rtol=0.007)
