"""VIX prices against published values and closed forms, and the three routes against one another."""

import json

import numpy as np
import pytest
import vix_oracles as oracles
from scipy.integrate import simpson

from roughrde import Curve, Model, implied_vol, models, price, simulate
from roughrde.drivers import ExponentialKernel, GammaKernel, Volterra

WINDOW = oracles.WINDOW
XI = Curve([0.1, 0.13, 0.16, 1.0], [0.03, 0.035, 0.05, 0.06])
pytestmark = pytest.mark.filterwarnings("ignore:The method's error is large")


def vix(model, strikes, maturity, **options):
    return price(model, strikes, maturity, underlying="VIX", rng=0, **options)


def scheme(result):
    return json.loads(result.attrs["settings"])["scheme"]


def two_exponentials():
    """Quadratic feedback through a kernel that is a sum of two exponentials."""
    noise = {"diffusion": "sqrt(variance)", "rho": 1.0}
    return Model(
        "variance = (0.13 - 2 * X - 0.5 * Y)**2 + 0.008\ndS = S * sqrt(variance) * dW",
        initial={"S": 1.0},
        drivers={"X": Volterra(ExponentialKernel(30.0), **noise), "Y": Volterra(ExponentialKernel(2.0), **noise)},
    )


def reverting_rough(volatility):
    """The drift couples the driver to itself."""
    driver = Volterra(GammaKernel(0.2, 1.0), drift="3 * (0.1 - Y)", diffusion=0.5, rho=-0.7)
    return Model(
        f"variance = ({volatility})**2\ndS = S * sqrt(variance) * dW", initial={"S": 1.0}, drivers={"Y": driver}
    )


def test_rough_bergomi_has_the_published_future_and_call():
    # The future is from F. Bourgey's notebooks, and the call from exact sampling of the window.
    result = vix(models.rough_bergomi(xi=0.235**2, hurst=0.1, eta=0.3), 23.4023, 0.5, window=1 / 12)
    assert scheme(result) == "gaussian"
    assert result.forward == pytest.approx(23.4023, abs=2e-4)
    assert result.price == pytest.approx(0.8521, abs=2e-4)


def test_the_quintic_model_has_the_published_future_and_its_calls():
    model = models.quintic(xi=0.02, kappa=31.2, eta=52**0.6, alpha=(0.01, 1, 0, 0.214, 0, 0.227))
    result = vix(model, [13, 15, 20, 30], 1 / 12, window=1 / 12)
    np.testing.assert_allclose(result.forward, 13.1733, atol=1e-4)
    np.testing.assert_allclose(result.price, [1.36937, 0.95181, 0.48290, 0.18977], atol=1e-4)
    assert result.error.max() < 3e-3


@pytest.mark.parametrize("as_state", [False, True])
def test_heston_follows_the_noncentral_chi_square_law(as_state):
    params, strikes = {"v0": 0.0313, "kappa": 0.75, "theta": 0.0678, "nu": 0.7593}, [0, 10, 16, 25]
    text = "dS = S * sqrt(max(V, 0)) * dW\ndV = kappa * (theta - V) * dt + nu * sqrt(max(V, 0)) * dB"
    typed = Model(text, initial={"S": 1.0, "V": "v0"}, params=params, brownian=["W", "B"])
    result = vix(typed if as_state else models.heston(**params), strikes, 30 / 365, n_paths=2**15)
    exact = oracles.heston(*params.values(), 30 / 365, strikes)
    assert exact[0] == pytest.approx(16.0444, abs=1e-3)
    assert scheme(result) == "linear"
    np.testing.assert_allclose(result.price, exact, atol=1e-3)
    assert result.error.max() < 2e-3


def test_heston_far_from_fellers_condition():
    result = vix(models.heston(nu=2.5), [0, 20], 0.1, n_paths=2**14)
    np.testing.assert_allclose(result.price, oracles.heston(0.04, 1.5, 0.04, 2.5, 0.1, [0, 20]), atol=3e-3)


def test_hestons_grid_covers_its_bias():
    """A curve within the window takes the exact law away, although this one is flat."""
    model, strikes = models.heston(xi=Curve([0.12, 1], [0.04, 0.04])), [0, 15, 25]
    result, exact = vix(model, strikes, 0.1, n_paths=2**14), oracles.heston(0.04, 1.5, 0.04, 0.6, 0.1, strikes)
    assert np.all(np.abs(result.price - exact) < result.error + 2 * result.stderr)
    assert 1e-3 < result.stderr.max() < 0.05


def test_the_papers_model_matches_its_closed_form_without_drift():
    model, strikes = models.quadratic_rde_heston(theta=0.0), [0, 20, 22, 26]
    result = vix(model, strikes, 1 / 12, n_paths=2**14)
    assert scheme(result) == "regression"
    exact = oracles.paper_without_drift(model.params, 1 / 12, strikes)
    assert np.all(np.abs(result.price - exact) < result.error + 2 * result.stderr)
    assert result.error.max() < 0.04


@pytest.mark.parametrize(
    ("model", "route", "cap"),
    [
        (models.rough_bergomi(xi=XI, eta=1.2), "gaussian", 0.3),
        (models.quintic(), "gaussian", 0.3),
        (models.multifactor_rough_bergomi(), "gaussian", 0.3),
        (reverting_rough("0.2 * exp(Y)"), "gaussian", 0.2),
        (models.rough_heston(xi=XI, nu=0.2), "linear", 0.3),
        (models.quadratic_rough_heston(), "linear", 0.3),
        (models.quadratic_feedback(eta=4.0), "linear", 0.3),
    ],
)
def test_each_closed_form_agrees_with_the_general_route(model, route, cap):
    closed, general = (
        vix(model, [0, 17, 24], 0.1, scheme=s, n_steps=64, n_paths=2**13) for s in ("auto", "regression")
    )
    assert scheme(closed) == route
    noise = np.hypot(closed.stderr, general.stderr)
    assert np.all(np.abs(closed.price - general.price) < np.hypot(closed.error, general.error) + 2 * noise)
    assert general.error.max() < cap


@pytest.mark.parametrize(
    "model", [models.stein_stein(theta=Curve([0.27, 1], [0.15, 0.3])), reverting_rough("0.2 + Y / 4")]
)
def test_the_two_closed_forms_agree_where_both_apply(model):
    exact, linear = (vix(model, [0, 18, 24], 0.25, scheme=name, n_paths=2**14) for name in ("gaussian", "linear"))
    np.testing.assert_allclose(exact.price, linear.price, atol=0.01)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (models.rough_bergomi(xi=XI), 1e-4),
        (models.quintic(xi=XI), 2e-3),
        (models.rough_heston(xi=XI, nu=0.2), 0.01),
        (models.local_stochastic_vol(leverage="1 + 1e-9 * S", xi=XI), 0.01),
    ],
)
def test_the_mean_of_the_squared_vix_is_the_windows_mean_of_xi(model, tolerance):
    """Twice the integral of the calls over the strikes is that mean."""
    strikes = 20 * np.sinh(np.linspace(0, 4.5, 201))
    calls = vix(model, strikes, 0.11, n_steps=64, n_paths=2**14).price.values
    expected = XI(0.11 + WINDOW * (np.arange(10**5) + 0.5) / 10**5).mean()
    assert 2 * simpson(calls, x=strikes) / 100**2 == pytest.approx(expected, rel=tolerance)


def test_a_variance_that_is_not_random_has_a_certain_vix():
    result = vix(models.black_scholes(sigma=Curve([1 + WINDOW / 4, 2], [0.4, 0.2])), [20, 30], 1.0)
    future = 100 * np.sqrt(0.16 / 4 + 0.04 * 3 / 4)
    np.testing.assert_allclose(result.price, [future - 20, 0], atol=1e-10)
    assert result.error.max() < 1e-9
    assert vix(models.rough_bergomi(eta=0), [20, 30], 1.0).error.max() < 1e-6


@pytest.mark.parametrize("model", [models.rough_bergomi(), models.local_stochastic_vol(leverage="1 + 1e-9 * S")])
def test_the_sensitivity_to_xi_follows_from_scaling(model):
    """The VIX is proportional to the root of xi, so 2 xi dC/dxi = C - K dC/dK."""
    result = vix(model, [0, 19.9, 20, 20.1], 0.2, sensitivities="xi", n_steps=32, n_paths=2**13)
    calls, slopes = result.price.values, 2 * model.params["xi"] * result.sensitivity.values[0]
    assert slopes[0] == pytest.approx(calls[0], rel=1e-5)
    assert slopes[2] == pytest.approx(calls[2] - 20 * (calls[3] - calls[1]) / 0.2, rel=0.02)


def test_the_errors_of_the_general_route_cover_the_true_vols():
    """On so few paths and steps, the regression's and the grid's biases are as large as the noise."""
    model, strikes = models.quadratic_rde_heston(theta=0.0), [20.0, 22.0, 25.0]
    future, *calls = oracles.paper_without_drift(model.params, 1 / 12, [0, *strikes])
    exact = implied_vol(calls, future, strikes, 1 / 12)
    runs = [price(model, strikes, 1 / 12, underlying="VIX", n_steps=16, n_paths=1024, rng=seed) for seed in range(10)]
    shares = np.array([np.abs(run.implied_vol - exact) / run.implied_vol_error for run in runs])
    assert np.mean(shares < 1) >= 0.85
    assert np.median(shares) > 0.1


def test_simulated_vix_is_the_closed_form_in_the_state():
    text = "dS = S * sqrt(V) * dW\ndV = 3 * (0.05 - V) * dt + V * dB"
    model = Model(text, initial={"S": 1.0, "V": 0.03}, brownian=["W", "B"])
    paths = simulate(model, 0.5, n_steps=16, n_paths=50, outputs=["VIX", "V"], window=0.2, rng=0)
    np.testing.assert_allclose(paths.VIX, oracles.heston_vix(paths.V, 3, 0.05, 0.2), rtol=1e-4)


def test_simulated_vix_of_a_lognormal_state():
    model = Model("dS = S * vol * dW\ndvol = 0.8 * vol * dB", initial={"S": 1.0, "vol": 0.2}, brownian=["W", "B"])
    paths = simulate(model, n_steps=8, n_paths=50, outputs=["vol", "VIX"], rng=0)
    np.testing.assert_allclose(paths.VIX, 100 * paths.vol * np.sqrt(np.expm1(0.64 * WINDOW) / (0.64 * WINDOW)))


@pytest.mark.parametrize(
    "model",
    [
        models.rough_bergomi(),
        models.quintic(),
        models.rough_heston(),
        two_exponentials(),
        reverting_rough("0.2 * exp(Y)"),
    ],
)
def test_simulated_vix_has_the_law_that_is_priced(model):
    paths = simulate(model, 0.1, n_steps=64, n_paths=2**13, outputs=["VIX", "S"], save_every=32, rng=1)
    priced = vix(model, [0, 20], 0.1, n_steps=64, n_paths=2**13)
    payoffs = np.maximum(paths.VIX.values[:, -1] - priced.strike.values[:, None], 0)
    noise = np.hypot(payoffs.std(axis=1) / 2**6.5, priced.stderr)
    assert np.all(np.abs(payoffs.mean(axis=1) - priced.price) < 4 * noise)
    assert noise.max() < 0.2
    assert np.ptp(paths.VIX.values[:, 0]) < 1e-12
    assert np.corrcoef(paths.VIX[:, -1], paths.S[:, -1])[0, 1] < -0.3
