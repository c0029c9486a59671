"""American and Bermudan prices, against published values, QuantLib's finite differences and a tree."""

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less
from pricing_oracles import BLACK_SCHOLES, CARRY, SIGMA, SPOT, TODAY, assert_within_errors, ql_process, ql_terms

from roughrde import Curve, Model, models, price
from roughrde._pricing.american import rule
from roughrde.payoffs import American

LONGSTAFF_SCHWARTZ = models.black_scholes(sigma=0.2, spot=36.0)
ROUGH_BERGOMI = models.rough_bergomi(xi=0.09, eta=1.9, hurst=0.07, rho=-0.9, spot=100.0)
SMALL = {"n_paths": 2**13, "rng": 0}


def finite_differences(strikes, kind, days=(), cash=()):
    """The price, delta and gamma of each American option, with escrowed dividends."""
    dividends, engines = ql.DividendVector([TODAY + day for day in days], cash), ql.FdBlackScholesVanillaEngine
    engine = engines(ql_process(), dividends, 1500, 400, 0, ql.FdmSchemeDesc.Douglas(), False, -1, engines.Escrowed)
    values = []
    for strike in strikes:
        option = ql.VanillaOption(ql_terms(strike, kind)[0], ql.AmericanExercise(TODAY, TODAY + 365))
        option.setPricingEngine(engine)
        values.append([option.NPV(), option.delta(), option.gamma()])
    return np.transpose(values)


def put_on_a_lattice(strike, rates, rows, level=lambda w, t: SPOT * np.exp(SIGMA * w - SIGMA**2 * t / 2)):
    """For one year, with a rate for each step. `level` is the model's underlying, given its Brownian motion."""
    n, growth = len(rates), np.exp(np.cumsum([0, *rates]) / len(rates))

    def payoff(row):
        return np.maximum(strike - growth[row] * level(np.arange(-row, row + 1, 2) / np.sqrt(n), row / n), 0)

    value = payoff(n) / growth[n]
    for row in range(n - 1, -1, -1):
        value = (value[1:] + value[:-1]) / 2
        value = np.maximum(value, payoff(row) / growth[row]) if row in rows else value
    return value[0]


@pytest.mark.parametrize(("dates", "published"), [(50, 4.478), (None, 4.487)])
def test_black_scholes_puts_have_longstaff_and_schwartzs_values(dates, published):
    result = price(LONGSTAFF_SCHWARTZ, 40.0, 1.0, payoff=American(dates=dates), rate=0.06, rng=0)
    assert_allclose(result.price, published, rtol=0.003)
    assert_within_errors(result, published, 0.002, bias=5e-4)
    assert_allclose(result.price - result.premium, 3.844308, atol=1e-6)


def test_heston_puts_have_ikonen_and_toivanens_values():
    """As in QuantLib's test suite. A strike of 10 at each spot is a multiple of another strike at a spot of 10."""
    model, spots = models.heston(v0=0.0625, kappa=5, theta=0.16, nu=0.9, rho=0.1, spot=10.0), np.arange(8.0, 13)
    result = price(model, 100 / spots, 0.25, payoff=American(), rate=0.1, rng=0)
    published = np.array([2.0, 1.10763, 0.520038, 0.213681, 0.082046]) * 10 / spots
    assert_allclose(result.price, published, rtol=0.003)
    assert_array_less(result.stderr, 0.001 * published)


@pytest.mark.parametrize(("dates", "published"), [(4, 6.07), (16, 6.25), (None, 6.28)])
def test_rough_heston_puts_reach_breneiss_lower_bounds(dates, published):
    """From his repository, to two decimals, for Markovian approximations. His last figure is for 256 dates."""
    model = models.rough_heston(v0=0.02, kappa=0.3, theta=0.02 / 0.3, nu=0.3, rho=-0.7, hurst=0.1, spot=100.0)
    result = price(model, 105.0, 1.0, payoff=American(dates=dates), rate=0.06, n_steps=128, **SMALL)
    assert_within_errors(result, published, 0.02, bias=0.005)


def test_a_rough_bergomi_put_lies_within_pelizzaris_bounds():
    """His notebook has 13.18 and 13.76, on the same grid."""
    terms = {"payoff": American(dates=12), "rate": 0.05, "n_steps": 120, "upper_bound": True}
    result = price(ROUGH_BERGOMI, 110.0, 1.0, **terms, **SMALL)
    assert result.stderr < 0.03
    assert 13.18 - 2 * result.stderr < result.price < result.upper_bound < min(1.03 * result.price, 13.76)


def test_the_upper_bound_shows_what_a_poor_rule_leaves(monkeypatch):
    monkeypatch.setattr(rule, "_DEGREE", 1)
    result = price(BLACK_SCHOLES, 110.0, 1.0, payoff=American(dates=8), rate=0.1, upper_bound=True, **SMALL)
    exact = put_on_a_lattice(110.0, np.full(2000, 0.1), range(250, 2000, 250))
    assert result.price + 4 * result.stderr < exact < result.upper_bound + 2 * result.upper_bound_stderr < 1.03 * exact


@pytest.mark.parametrize(
    ("kind", "days", "cash"),
    [("call", [100, 300], [4.0, 5.0]), ("put", [100, 300], [2.0, 1.0]), ("call", [1, 2, 365], [3.0, 1.0, 4.0])],
)
def test_cash_dividends_match_quantlibs_escrowed_finite_differences(kind, days, cash):
    terms = {"payoff": American(kind), "dividends": np.column_stack([np.divide(days, 365), cash]), "n_steps": 32}
    result = price(BLACK_SCHOLES, [85.0, 110.0], 1.0, **terms, **CARRY, n_paths=2**14, rng=0)
    exact = finite_differences([85.0, 110.0], kind, days, cash)[0]
    assert_within_errors(result, exact, 0.006, bias=3e-4 * exact)


def test_greeks_match_finite_differences_up_to_the_exercise_boundary():
    strikes = [100.0, 136.0, 139.0, 150.0]  # the boundary is within a bump of the second, and all but at the third
    terms = {"payoff": American(), "greeks": ["delta", "gamma"], "sensitivities": "spot"}
    result = price(BLACK_SCHOLES, strikes, 1.0, **terms, **CARRY, **SMALL)
    value, delta, gamma = finite_differences(strikes, "put")
    # Finite differences oscillate at the boundary. There the pricing equation gives gamma, since theta is zero.
    gamma[2] = 2 * (CARRY["rate"] * strikes[2] - CARRY["dividend"] * SPOT) / (SIGMA * SPOT) ** 2
    assert_array_less(np.abs(result.price - value), result.error + 1e-4)
    assert_within_errors(result, delta, [0.001, 0.006, 0.01, 1e-12], "delta", bias=1e-3)
    assert_within_errors(result, gamma, [0.0005, 0.003, 0.01, 1e-12], "gamma", bias=1e-5)
    assert_allclose(result.sensitivity.sel(parameter="spot"), delta, atol=0.015)
    exercised = result.sel(strike=150.0)
    assert [exercised[name] for name in ("price", "stderr", "delta", "gamma")] == [50.0, 0.0, -1.0, 0.0]


def test_a_rate_curve_and_dates_between_the_times_of_the_grid_match_a_lattice():
    rows = [274, 278, 1106, 1500]  # the first two share a cell
    terms = {"payoff": American(dates=np.divide(rows, 2000)), "rate": Curve([0.5, 1.0], [0.0, 0.2]), "n_steps": 16}
    exact = put_on_a_lattice(120.0, np.repeat([0.0, 0.2], 1000), rows)
    assert_within_errors(price(BLACK_SCHOLES, 120.0, 1.0, **terms, **SMALL), exact, 0.02, bias=2e-3)


def test_a_model_whose_price_can_fall_below_zero_matches_a_lattice():
    bachelier = Model("dS = 40 * dW", initial={"S": SPOT})
    exact = put_on_a_lattice(110.0, np.full(2000, 0.1), range(500, 2000, 500), lambda w, t: SPOT + 40 * w)
    result = price(bachelier, 110.0, 1.0, payoff=American(dates=4), rate=0.1, n_steps=16, rng=0)
    assert_within_errors(result, exact, 0.02, bias=2e-3)


def test_a_drift_in_the_model_acts_as_a_yield_does():
    drifting = Model("dS = -0.1 * S * dt + 0.25 * S * dW", initial={"S": SPOT})
    terms = {"payoff": American("call", dates=4), "rate": 0.02, "n_steps": 4, "rng": 0}
    with pytest.warns(RuntimeWarning, match="Itô drift"):
        result = price(drifting, 90.0, 1.0, **terms)
    assert_within_errors(result, price(BLACK_SCHOLES, 90.0, 1.0, dividend=0.1, **terms).price.values, 0.04, bias=0.02)


def test_a_basket_of_assets_that_move_together_is_one_asset():
    twins = Model("dS = 0.25 * S * dW\ndU = 0.25 * U * dW\nboth = S + U", initial={"S": 40.0, "U": 60.0})
    assets = {"S": {"dividend": 0.02, "dividends": [(100 / 365, 1.6)]}, "U": 0.02}
    terms = {"payoff": American("call"), "rate": 0.05, "underlying": "both", "assets": assets, "n_steps": 16}
    exact = finite_differences([70.0], "call", [100], [1.6])[0]
    assert_within_errors(price(twins, [70.0], 1.0, **terms, **SMALL), exact, 0.01, bias=2e-3)


@pytest.mark.parametrize(("kind", "carry"), [("call", {"rate": 0.05}), ("put", {"dividend": 0.03})])
def test_an_option_that_gains_nothing_by_early_exercise_is_the_european_one(kind, carry):
    terms = {"greeks": "delta", "n_paths": 256, "rng": 0, **carry}
    american, european = (price(ROUGH_BERGOMI, [50, 150], 1.0, payoff=each, **terms) for each in (American(kind), kind))
    for name in ("price", "stderr", "error", "delta"):
        assert_array_equal(american[name], european[name])
    assert not american.premium.any()


def test_only_an_option_that_may_be_exercised_today_is_worth_its_intrinsic_value():
    terms = {"rate": 0.05, "n_steps": 16, "n_paths": 1024, "rng": 0}
    today, later = (price(BLACK_SCHOLES, 300.0, 1.0, payoff=American(dates=d), **terms) for d in ([0, 0.5], [0.5]))
    assert today.price == 200.0
    assert_within_errors(later, 300 * np.exp(-0.025) - SPOT, 0.01)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    kind=st.sampled_from(["put", "call"]),
    rate=st.floats(-0.05, 0.15),
    dividend=st.floats(-0.05, 0.15),
    cash=st.tuples(st.floats(0.01, 1.2), st.floats(0, 10)),
)
def test_an_american_option_is_worth_at_least_the_european_one_and_its_exercise(kind, rate, dividend, cash):
    strikes, terms = np.array([40.0, 100.0, 180.0]), {"rate": rate, "dividend": dividend, "dividends": [cash]}
    terms |= {"n_steps": 8, "n_paths": 256, "rng": 0}
    american, european = (price(BLACK_SCHOLES, strikes, 1.0, payoff=each, **terms) for each in (American(kind), kind))
    intrinsic = (SPOT - strikes) * (1 if kind == "call" else -1)
    assert_array_less(np.maximum(european.price, intrinsic), american.price + 1e-9)
    assert_allclose(american.price - american.premium, european.price, atol=1e-9)
