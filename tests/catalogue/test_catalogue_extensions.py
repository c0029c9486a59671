"""Models beyond the catalogue, as the gallery writes them: several assets, two kinds of memory, power laws."""

import numpy as np
import pytest
from catalogue_oracles import VOL_POINT, assert_close, assert_mean, black, black_vol, quantlib_calls
from scipy import integrate

from roughrde import Model, models, price, simulate
from roughrde.drivers import ExponentialKernel, FractionalBM, SquareRoot, Volterra


def assert_same_smile(first, second):
    stderr = np.hypot(first.implied_vol_stderr, second.implied_vol_stderr)
    assert_close(first.implied_vol, stderr, second.implied_vol, cap=0.1 * VOL_POINT, allowance=0.02 * VOL_POINT)


def test_each_of_two_rough_assets_prices_as_it_does_alone():
    """The drivers are rough and correlated, which is allowed since each moves a state of its own."""
    pair = Model(
        """
        variance1 = 0.3 * (Z1 - 0.3)**2 + 0.03
        variance2 = 0.5 * (Z2 - 0.2)**2 + 0.01
        dS1 = S1 * sqrt(variance1) * dW1
        dS2 = S2 * sqrt(variance2) * (0.6 * dW1 + 0.8 * dW2)
        dZ1 = 0.2 * dt + 0.9 * sqrt(variance1) * dX1
        dZ2 = 0.6 * sqrt(variance2) * dX2
        """,
        initial={"S1": 1.0, "S2": 50.0, "Z1": 0.1, "Z2": -0.1},
        drivers={"X1": FractionalBM(0.2, rho={"W1": 0.9}), "X2": FractionalBM(0.1, rho={"W1": 0.5, "W2": 0.5})},
        brownian=["W1", "W2"],
    )
    alone = {
        "S1": dict(a=0.3, b=0.3, c=0.03, theta=0.2, eta=0.9, z0=0.1, hurst=0.2, rho=0.9, spot=1.0),
        "S2": dict(a=0.5, b=0.2, c=0.01, theta=0.0, eta=0.6, z0=-0.1, hurst=0.1, rho=0.7, spot=50.0),
    }
    for name, params in alone.items():
        strikes, size = params["spot"] * np.array([0.85, 1.0, 1.15]), dict(n_steps=32, n_paths=2**15)
        single = price(models.quadratic_rde_heston(**params), strikes, 0.5, rng=0, **size)
        assert_same_smile(price(pair, strikes, 0.5, underlying=name, rng=1, **size), single)


def test_two_heston_assets_match_quantlib():
    params = [dict(v0=0.04, kappa=1.5, theta=0.04, nu=0.6, rho=-0.7), dict(v0=0.1, kappa=3, theta=0.05, nu=1, rho=0.3)]
    drivers = {
        f"V{i}": SquareRoot(initial=p["v0"], kappa=p["kappa"], theta=p["theta"], nu=p["nu"], rho={f"W{i}": p["rho"]})
        for i, p in enumerate(params)
    }
    equations = "dS0 = S0 * sqrt(V0) * dW0\ndS1 = S1 * sqrt(V1) * dW1"
    model = Model(equations, initial={"S0": 1, "S1": 1}, drivers=drivers, brownian=["W0", "W1"])
    strikes = np.array([0.85, 1.0, 1.15])
    for i, p in enumerate(params):
        smile = price(model, strikes, 1.0, underlying=f"S{i}", n_paths=2**14, scheme="direct", rng=0)
        exact = black_vol(quantlib_calls(p, 365)(strikes), strikes, 1.0)
        assert_close(smile.implied_vol, smile.implied_vol_stderr, exact, cap=0.1 * VOL_POINT, allowance=5e-4)


def test_a_definition_of_two_assets_has_blacks_price():
    """The compensated geometric mean of two lognormal assets is a lognormal martingale."""
    variance = (0.2**2 + 0.4**2 + 2 * 0.6 * 0.2 * 0.4) / 4
    model = Model(
        """
        dS1 = 0.2 * S1 * dW1
        dS2 = 0.4 * S2 * (0.6 * dW1 + 0.8 * dW2)
        index = sqrt(S1 * S2) * exp(((0.2**2 + 0.4**2) / 4 - v / 2) * t)
        """,
        initial={"S1": 1.0, "S2": 4.0},
        params={"v": variance},
        brownian=["W1", "W2"],
    )
    strikes = np.array([1.6, 2.0, 2.6])
    calls = price(model, strikes, 1.0, underlying="index", n_steps=4, n_paths=2**14, rng=0)
    exact = black(strikes, 1.0, np.sqrt(variance), 2.0)[0]
    assert_close(calls.price, calls["stderr"], exact, cap=5e-4, allowance=5e-5)


TWO_MEMORIES = dict(
    initial={"S": 1.0, "Y": 0.0},
    drivers={"R": FractionalBM(0.1, rho=-0.7), "L": FractionalBM(0.8, rho=-0.4)},
)


def test_a_rough_and_a_long_memory_driver_have_their_joint_gaussian_law():
    model = Model("dS = 0.2 * S * exp(Y) * dW\ndY = 0.5 * dR + 0.8 * dL", **TWO_MEMORIES)
    paths = simulate(model, 2.0, n_steps=64, n_paths=2**15, save_every=16, rng=0)
    t = paths.time.values
    # Both are correlated with W alone, so with each other by 0.7 * 0.4.
    covariance = 0.28 * np.sqrt(0.2 * 1.6) * t**0.9 / 0.9
    np.testing.assert_allclose(paths.Y, 0.5 * paths.R + 0.8 * paths.L, atol=1e-12)
    assert_mean(paths.R * paths.L, covariance, cap=0.012, allowance=0.002)
    assert_mean(paths.Y**2, 0.25 * t**0.2 + 0.64 * t**1.6 + 0.8 * covariance, cap=0.025, allowance=0.002)


def test_a_rough_and_a_long_memory_driver_that_do_not_commute_give_youngs_integral():
    """Along straight lines it is the trapezoidal sum. Correlated drivers need Hurst parameters that sum past 1."""
    equations = "dS = 0.2 * S * exp(Y) * dW\ndY = R * dL"
    drivers = {"R": FractionalBM(0.3, rho=-0.7), "L": FractionalBM(0.8, rho=-0.4)}
    paths = simulate(Model(equations, initial={"S": 1, "Y": 0}, drivers=drivers), n_steps=64, n_paths=16, rng=0)
    np.testing.assert_allclose(paths.Y[:, -1], integrate.trapezoid(paths.R.values, paths.L.values), atol=1e-9)
    with pytest.raises(ValueError, match="no canonical meaning"):
        Model(equations, **TWO_MEMORIES)


def test_the_volterra_form_of_guyon_lekeufack_with_exponential_kernels_is_the_catalogues():
    catalogue = models.guyon_lekeufack(theta1=0, theta2=0, lam1=(10, 1), lam2=(5, 1), r1=(0, 0), r2=(0.04, 0))
    volterra = Model(
        "vol = min(0.04 - 0.13 * R1 + 0.65 * sqrt(R2), 1.5)\ndS = S * vol * dW",
        initial={"S": 1.0},
        drivers={
            "R1": Volterra(ExponentialKernel(10), diffusion="10 * vol", rho=1.0),
            "R2": Volterra(ExponentialKernel(5), drift="5 * (vol**2 - 0.04)", initial=0.04),
        },
    )
    paths = simulate(volterra, 0.25, n_steps=4096, n_paths=32, rng=0)
    same = simulate(catalogue, noise=paths[["W"]].drop_attrs())
    np.testing.assert_allclose(same.vol, paths.vol, rtol=0.01, atol=1e-3)
    np.testing.assert_allclose(same.S, paths.S, rtol=1e-3)
