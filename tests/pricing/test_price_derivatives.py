"""Greeks and sensitivities against formulas, QuantLib, and differences of separate prices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pricing_oracles import (
    BLACK_SCHOLES,
    CARRY,
    HALF_HIDDEN,
    NOT_HIDDEN,
    SIGMA,
    SPOT,
    STRIKES,
    assert_within_errors,
    black,
    black_scholes,
    curvature,
    ql_heston,
    slope,
)
from scipy.stats import norm

from roughrde import Curve, Model, models, payoffs, price

HESTON = models.heston(spot=SPOT)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    ("model", "estimator", "cap"),
    [
        (BLACK_SCHOLES, "auto", 1e-5),
        (HALF_HIDDEN, "auto", 0.01),
        (NOT_HIDDEN, "auto", 0.2),
        (BLACK_SCHOLES, "plain", 1),
    ],
)
def test_black_scholes_greeks(model, estimator, cap, kind):
    wanted = {"greeks": ["delta", "gamma"], "sensitivities": ["sigma", "spot"]}
    result = price(model, STRIKES, 0.5, payoff=kind, estimator=estimator, n_steps=2, rng=0, **wanted, **CARRY)

    def by_spot(spot):
        return black_scholes(STRIKES, 0.5, kind, spot)

    delta, vega = slope(by_spot, SPOT, 1e-3), slope(lambda s: black_scholes(STRIKES, 0.5, kind, sigma=s), SIGMA, 1e-5)
    assert_within_errors(result, delta, 3e-3 * cap, "delta", bias=1e-6)
    assert_within_errors(result, curvature(by_spot, SPOT, 1e-2), 1e-3 * cap + 1e-7, "gamma", bias=1e-7)
    assert_within_errors(result.sel(parameter="sigma"), vega, 0.4 * cap, "sensitivity", bias=1e-6)
    assert_within_errors(result.sel(parameter="spot"), delta, 1e-2 * cap, "sensitivity", bias=1e-6)


def test_heston_greeks_and_sensitivities_against_quantlib():
    names = ["v0", "kappa", "theta", "nu", "rho", "spot"]
    wanted = {"greeks": ["delta", "gamma"], "sensitivities": names}
    result = price(HESTON, STRIKES, 1.0, n_steps=32, n_paths=2**15, extrapolate=True, rng=0, **wanted, **CARRY)

    def by(name):
        return lambda value: ql_heston(HESTON.params, **{name: value})

    assert_within_errors(result, ql_heston(HESTON.params), 0.02)
    assert_within_errors(result, slope(by("spot"), SPOT, 0.01), 2e-3, "delta")
    assert_within_errors(result, curvature(by("spot"), SPOT, 0.05), 3e-4, "gamma")
    for name in names:
        exact = slope(by(name), HESTON.params[name], 1e-4)
        assert_within_errors(result.sel(parameter=name), exact, 0.2 * np.abs(exact).max(), "sensitivity")


def test_spot_sensitivity_of_a_one_day_option_against_quantlib():
    strikes = [99.0, 100.0, 101.0]
    result = price(HESTON, strikes, 1 / 365, sensitivities="spot", n_steps=16, n_paths=2**14, rng=0, **CARRY)
    exact = slope(lambda spot: ql_heston(HESTON.params, strikes, 1, spot=spot), SPOT, 1e-3)
    assert_within_errors(result, exact, 1e-3, "sensitivity", bias=5e-4)


def test_spot_sensitivity_of_a_one_day_digital_is_the_density():
    deviation = SIGMA / 365**0.5
    result = price(BLACK_SCHOLES, SPOT, 1 / 365, payoff=payoffs.Digital(), sensitivities="spot", n_paths=64, rng=0)
    assert_allclose(result.sensitivity, norm.pdf(deviation / 2) / (SPOT * deviation), rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "value", "stencil", "step", "cap"),
    [
        ("hurst", 0.1, {-1: -0.5, 1: 0.5}, 0.01, 1e-3),
        ("hurst", 0.5, {-1: -0.5, 1: 0.5}, 0.03, 1e-3),
        ("eta", 1.5, {-1: -0.5, 1: 0.5}, 0.05, 2e-4),
        ("rho", -0.6, {-1: -0.5, 1: 0.5}, 0.05, 3e-4),
        ("rho", -1.0, {0: -1.5, 1: 2.0, 2: -0.5}, 0.05, 1e-3),
        ("rho", 1.0, {0: 1.5, -1: -2.0, -2: 0.5}, 0.05, 1e-3),
    ],
)
def test_rough_sensitivities_against_differences_of_other_prices(name, value, stencil, step, cap):
    def run(at, **options):
        model = models.rough_bergomi(**{"eta": 1.0, name: at})
        return price(model, [0.9, 1.0, 1.1], 0.25, n_steps=8, **options)

    parts = {k: run(value + k * step, n_paths=2**18, rng=1).price.values for k in stencil}
    expected = sum(weight * parts[k] for k, weight in stencil.items()) / step
    assert_within_errors(run(value, sensitivities=name, rng=0), expected, cap, "sensitivity", bias=cap / 5)


def test_sensitivity_to_a_perfect_correlation_stays_quiet_without_the_conditional_formula():
    model, options = models.rough_bergomi(rho=-1.0), {"n_steps": 8, "sensitivities": "rho", "rng": 0}
    exact = price(model, 1.0, 0.25, **options)
    result = price(model, 1.0, 0.25, estimator="plain", **options)
    assert_within_errors(result, exact.sensitivity.values, 1e-2, "sensitivity", 4 * exact.sensitivity_stderr.values)


def test_curve_sensitivities_are_blacks_by_piece():
    model = models.rough_bergomi(xi=Curve([0.25, 1.0, 2.0], [0.04, 0.08, 0.1]), eta=0.0, rho=0.0)
    result = price(model, 1.1, 0.75, sensitivities="xi", n_steps=5, n_paths=64, rng=0)
    by_total = slope(lambda total: black(1.0, 1.1, total**0.5), 0.05, 1e-6)
    assert result.parameter.values.tolist() == ["xi[0]", "xi[1]", "xi[2]"]
    assert_allclose(result.sensitivity, by_total * np.array([0.25, 0.5, 0.0]), rtol=1e-6, atol=1e-9)
    one = price(model, 1.1, 0.75, sensitivities="xi[1]", n_steps=5, n_paths=64, rng=0)
    assert_allclose(one.sensitivity, result.sensitivity.sel(parameter="xi[1]"))


def test_curve_sensitivity_of_a_rough_model_against_differences_of_other_prices():
    def run(second, **options):
        return price(models.rough_bergomi(xi=Curve([0.25, 1.0], [0.04, second])), 1.0, 0.5, n_steps=8, **options)

    expected = slope(lambda second: run(second, n_paths=2**19, rng=1).price.values, 0.06, 1e-3)
    assert_within_errors(run(0.06, sensitivities="xi[1]", rng=0), expected, 2e-3, "sensitivity", bias=1.5e-3)


def test_sensitivity_to_a_drift_that_is_switched_off_is_blacks():
    model = Model("dS = S * (mu * dt + 0.2 * dW)", initial={"S": 1.0}, params={"mu": 0.0})
    strikes = np.array([0.8, 1.2])
    result = price(model, strikes, 1.0, sensitivities="mu", n_steps=2, n_paths=2048, rng=0)
    assert_allclose(result.sensitivity[0], slope(lambda mu: black(np.exp(mu), strikes, 0.2), 0.0, 1e-5), rtol=1e-6)


def test_delta_moves_a_given_forward_and_the_spot_parameter_does_not():
    result = price(BLACK_SCHOLES, 100.0, 1.0, forward=110.0, greeks="delta", sensitivities="spot", n_paths=64, rng=0)
    assert_allclose(result.delta, 1.1 * slope(lambda f: black(f, 100.0, SIGMA), 110.0, 1e-3), rtol=1e-7)
    assert_allclose(result.sensitivity, 0.0, atol=1e-9)


def test_delta_under_local_volatility_holds_the_formula_fixed():
    model = Model("dS = S * 0.4 * spot / (spot + S) * dW", initial={"S": "start"}, params={"spot": 1.0, "start": 1.0})
    tied = Model(model.equations, initial={"S": "spot"}, params={"spot": 1.0})
    expected = slope(lambda s: price(model.with_params(start=s), 1.0, 1.0, n_steps=8, rng=1).price.values, 1.0, 0.01)
    assert_within_errors(price(tied, 1.0, 1.0, greeks="delta", n_steps=8, rng=0), expected, 5e-4, "delta", bias=1e-3)
