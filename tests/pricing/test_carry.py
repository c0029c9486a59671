"""Curves of rates and yields, and cash dividends in the escrowed model."""

import json

import numpy as np
import pytest
import QuantLib as ql
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pricing_oracles import (
    BLACK_SCHOLES,
    CARRY,
    DIVIDEND,
    HALF_HIDDEN,
    RATE,
    SIGMA,
    SPOT,
    STRIKES,
    TODAY,
    assert_within_errors,
    black,
    ql_process,
    ql_terms,
)
from scipy.integrate import quad
from scipy.stats import norm

from roughrde import Curve, Model, models, payoffs, price, simulate

RATES, YIELDS = Curve([1.0, 2.0], [0.01, 0.09]), Curve([0.5, 2.0], [0.04, 0.0])
SMALL = {"n_paths": 2**13, "rng": 0}
STILL = models.black_scholes(sigma=1e-9, spot=SPOT)


def log_growth(t):
    return np.interp(t, [0, 1, 2], [0, 0.01, 0.1]) - np.interp(t, [0, 0.5, 2], [0, 0.02, 0.02])


@pytest.mark.parametrize("scheme", ["direct", "projected", "lead-lag"])
def test_a_forward_start_has_rubinsteins_value_and_delta_on_curves(scheme):
    option = payoffs.ForwardStart(1.0)
    terms = {"rate": RATES, "dividend": YIELDS, "scheme": scheme, "n_steps": 2, "greeks": "delta"}
    result = price(BLACK_SCHOLES, 1.0, 2.0, payoff=option, **terms, **SMALL)
    exact = SPOT * np.exp(log_growth(1.0) - 0.1) * black(np.exp(0.09), 1.0, SIGMA)
    assert_within_errors(result, exact, 0.05)
    assert_within_errors(result, exact / SPOT, 5e-4, "delta")


def test_a_geometric_asian_follows_the_curves():
    dates = np.arange(1, 11) / 5
    variance = SIGMA**2 * np.minimum.outer(dates, dates).mean()
    forward = SPOT * np.exp(log_growth(dates).mean() - SIGMA**2 * dates.mean() / 2 + variance / 2)
    option = payoffs.Asian(average="geometric", fixings=10)
    result = price(BLACK_SCHOLES, STRIKES, 2.0, payoff=option, rate=RATES, dividend=YIELDS, n_steps=10, **SMALL)
    assert_within_errors(result, np.exp(-0.1) * black(forward, STRIKES, np.sqrt(variance)), 0.03)


def test_a_given_forward_is_met_by_a_constant_yield_on_top_of_the_rate_curve():
    first_year = payoffs.Custom(lambda paths, _: paths.S.sel(time=1.0), fixings=2)
    result = price(STILL, 0.0, 2.0, payoff=first_year, rate=RATES, forward=SPOT * np.exp(0.06), n_steps=2, n_paths=8)
    assert_allclose(result.price, SPOT * np.exp(0.01 - 0.02 - 0.1), rtol=1e-7)


@pytest.mark.parametrize("scheme", ["auto", "direct", "projected"])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_european_options_and_their_greeks_match_quantlibs_escrowed_dividends(kind, scheme):
    days, cash = [73, 365, 500], [3.0, 4.0, 5.0]  # before, at and after the later maturity
    engine = ql.AnalyticDividendEuropeanEngine(ql_process(), ql.DividendVector([TODAY + day for day in days], cash))
    options = [ql.VanillaOption(*ql_terms(strike, kind, day)) for day in (30, 365) for strike in STRIKES]
    for option in options:
        option.setPricingEngine(engine)
    terms = CARRY | {"dividends": np.column_stack([np.divide(days, 365), cash]), "scheme": scheme, "n_steps": 4}
    risks = {"greeks": ["delta", "gamma"], "sensitivities": "spot"}
    result = price(HALF_HIDDEN, STRIKES, [30 / 365, 1.0], payoff=kind, **terms, **risks, **SMALL)
    for name, method, cap in (("price", "NPV", 0.01), ("delta", "delta", 1e-3), ("gamma", "gamma", 1e-4)):
        exact = np.reshape([getattr(option, method)() for option in options], (2, 3))
        assert_within_errors(result, exact, cap, name, bias=1e-7)
    assert_allclose(result.sensitivity.sel(parameter="spot"), result.delta, atol=1e-5)


@pytest.mark.parametrize("payoff", ["put", payoffs.Digital()])
def test_the_fourier_scheme_prices_the_simulated_part(payoff):
    terms = {"payoff": payoff, "scheme": "fourier", "greeks": ["delta", "gamma"], "sensitivities": "spot"}
    with_carry = price(models.heston(spot=SPOT), STRIKES, 2.0, rate=RATES, dividends=[(1.0, 5.0)], **terms)
    flat = price(models.heston(spot=SPOT - 5 * np.exp(-0.01)), STRIKES, 2.0, rate=0.05, **terms)
    for name in ("price", "delta", "gamma", "sensitivity"):
        assert_allclose(with_carry[name], flat[name], rtol=1e-5, atol=1e-9)


def test_a_local_volatility_is_simulated_from_the_spot_less_the_escrow():
    cev = Model("dS = 2 * sqrt(S) * dW", initial={"S": "spot"}, params={"spot": SPOT})
    sizes = {"n_steps": 8, "n_paths": 1024, "rng": 0, "greeks": "delta"}
    with_cash = price(cev, 90, 1.0, dividends=[(0.5, 10.0)], **sizes)
    lower = price(cev.with_params(spot=90.0), 90, 1.0, **sizes)
    assert_allclose([with_cash.price, with_cash.delta], [lower.price, lower.delta], rtol=1e-8)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    cash=st.lists(st.tuples(st.integers(1, 24), st.floats(0, 5)), max_size=4),
    rates=st.tuples(st.floats(-0.05, 0.2), st.floats(-0.05, 0.2)),
)
def test_without_volatility_the_path_grows_at_the_rate_and_drops_by_each_dividend(cash, rates):
    path = [SPOT]
    for step in range(1, 21):
        path.append(path[-1] * np.exp((rates[step > 7] - DIVIDEND) / 20) - sum(c for day, c in cash if day == step))
    fixing = payoffs.Custom(lambda paths, row: paths.S.isel(time=int(row)), fixings=20)
    carry = {"rate": Curve([0.35, 1.0], rates), "dividend": DIVIDEND, "dividends": [(day / 20, c) for day, c in cash]}
    result = price(STILL, np.arange(21), 1.0, payoff=fixing, n_steps=20, n_paths=2, rng=0, **carry)
    assert_allclose(result.price / result.discount, path, rtol=1e-7)
    assert_allclose(result.forward, path[-1], rtol=1e-12)


@pytest.mark.parametrize("dates", [(0.3, 0.4), (0.25, 0.5), (0.6, 1.0)], ids=["in a cell", "on the grid", "at expiry"])
def test_continuous_payoffs_see_each_drop_at_its_own_time(dates):
    def value(payoff, strike=0.0):
        cash = list(zip(dates, (10.0, 5.0), strict=True))
        return price(STILL, strike, 1.0, payoff=payoff, dividends=cash, n_steps=4, n_paths=4, rng=0).price

    assert_allclose(value(payoffs.Asian()), 85 + 10 * dates[0] + 5 * dates[1], rtol=1e-7)
    assert_allclose(value(payoffs.VarianceSwap()), np.log(0.9) ** 2 + np.log(85 / 90) ** 2, rtol=1e-6)
    assert_allclose(value(payoffs.Lookback("put"), 100.0), 15.0, rtol=1e-7)
    assert value(payoffs.Barrier(86.0, "down-and-out")) == 0


def _stays_clear(start, barrier, time):
    """The density of the logarithm of a driftless geometric Brownian motion that has not met the barrier."""
    spread = SIGMA * np.sqrt(time)
    direct, mirrored = np.log(start) - spread**2 / 2, np.log(barrier**2 / start) - spread**2 / 2
    return lambda x: norm.pdf(x, direct, spread) - start / barrier * norm.pdf(x, mirrored, spread)


def _legendre(lower, upper):
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return lower + (nodes + 1) * (upper - lower) / 2, weights * (upper - lower) / 2


def _up_and_out(payoff, lowest, barrier, cash=8.0, date=0.3):
    """Without rates, the simulated part must stay below the barrier less the cash, and later below the barrier."""
    x, dx = _legendre(np.log(30.0), np.log(barrier - cash))
    y, dy = _legendre(np.log(lowest), np.log(barrier))
    later = _stays_clear(np.exp(x)[:, None], barrier, 1 - date)(y) @ (payoff(np.exp(y)) * dy)
    return np.sum(_stays_clear(SPOT - cash, barrier - cash, date)(x) * later * dx)


def test_a_barrier_and_a_lookback_are_exact_with_a_dividend_between_the_times_of_the_grid():
    terms = {"dividends": [(0.3, 8.0)], "n_steps": 2, "n_paths": 2**15, "rng": 0}
    barrier = price(BLACK_SCHOLES, 80.0, 1.0, payoff=payoffs.Barrier(112.0, "up-and-out"), **terms)
    assert_within_errors(barrier, _up_and_out(lambda s: s - 80, 80.0, 112.0), 0.02)
    lookback = price(BLACK_SCHOLES, 105.0, 1.0, payoff=payoffs.Lookback(), **terms)
    levels, weights = _legendre(105.0, 400.0)
    assert_within_errors(lookback, weights @ [1 - _up_and_out(np.ones_like, 15.0, level) for level in levels], 0.05)


def test_the_realised_variance_counts_the_escrows_calm_and_the_drop():
    cash, date = 20.0, 0.6
    normals, weights = np.polynomial.hermite_e.hermegauss(40)

    def mean(function, t):
        simulated = (SPOT - cash) * np.exp(SIGMA * np.sqrt(t) * normals - SIGMA**2 * t / 2)
        return weights @ function(simulated / (simulated + cash)) / weights.sum()

    before = quad(lambda t: mean(np.square, t), 0, date)[0]
    exact = SIGMA**2 * (before + 1 - date) + mean(lambda share: np.log(share) ** 2, date)
    result = price(BLACK_SCHOLES, 0.0, 1.0, payoff=payoffs.VarianceSwap(), dividends={date: cash}, n_steps=8, **SMALL)
    assert_within_errors(result, exact, 3e-4)


def test_given_noise_gets_the_same_carry():
    noise = simulate(BLACK_SCHOLES, 1.0, n_steps=4, n_paths=64, rng=0)
    times = noise.time.values
    escrow = np.where(times < 0.5, 5 * np.exp(RATE * (times - 0.5)), 0.0)
    path = noise.S.values * (1 - escrow[0] / SPOT) * np.exp(RATE * times) + escrow
    option = payoffs.Asian(fixings=4)
    result = price(BLACK_SCHOLES, 0.0, 1.0, payoff=option, rate=RATE, dividends=[(0.5, 5.0)], noise=noise)
    assert_allclose(result.price, np.exp(-RATE) * path[:, 1:].mean(), rtol=1e-12)


def test_bridges_to_a_dividend_give_the_same_bits_for_any_n_jobs():
    terms = {"payoff": payoffs.Lookback(), "dividends": [(0.3, 8.0)], "n_steps": 64, "n_paths": 20_000, "rng": 1}
    one, two = (price(BLACK_SCHOLES, 100.0, 1.0, n_jobs=n_jobs, **terms) for n_jobs in (1, 2))
    assert_array_equal(one.price, two.price)


def test_the_settings_record_the_carry_and_survive_netcdf(tmp_path):
    cash = [(0.75, 1.0), (0.25, 2.0), (0.75, 0.5)]
    result = price(BLACK_SCHOLES, 100.0, 1.0, rate=RATES, dividend=YIELDS, dividends=cash, n_paths=32, rng=0)
    result.to_netcdf(tmp_path / "price.nc")
    recorded = json.loads(xr.load_dataset(tmp_path / "price.nc").attrs["settings"])
    assert (Curve(**recorded["rate"]), Curve(**recorded["dividend"])) == (RATES, YIELDS)
    assert recorded["dividends"] == [[0.25, 2.0], [0.75, 1.5]]


ASIAN = {"payoff": payoffs.Asian(fixings=2)}


@pytest.mark.parametrize(
    "terms",
    [
        ASIAN | {"rate": [0.01, 0.05]},
        ASIAN | {"dividend": [0.01, 0.05], "rate": RATES},
        ASIAN | {"forward": [101.0, 110.0]},
        ASIAN | {"discount": [0.99, 0.9]},
        {"dividends": [(0.5, 1.0)], "rate": [0.01, 0.05]},
    ],
)
def test_values_by_maturity_that_imply_a_curve_warn_where_the_way_matters(terms):
    with pytest.warns(RuntimeWarning, match=r"imply a curve.*rate=Curve"):
        price(BLACK_SCHOLES, 100.0, [1.0, 2.0], n_steps=2, n_paths=32, rng=0, **terms)


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": [0.01, 0.05]},
        {"payoff": payoffs.Digital(), "forward": [101.0, 110.0]},
        ASIAN | {"forward": [103.05, 106.18], "discount": [0.9704, 0.9418]},
        ASIAN | {"rate": xr.DataArray([0.01, 0.05], dims="scenario")},
        ASIAN | {"rate": RATES, "dividends": [(0.5, 1.0), (1.5, 1.0)]},
    ],
)
def test_other_rates_do_not_warn(terms, recwarn):
    price(BLACK_SCHOLES, 100.0, [1.0, 2.0], n_steps=2, n_paths=32, rng=0, **terms)
    assert not [warning for warning in recwarn if "curve" in str(warning.message)]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"dividends": 0.02}, "pairs .time, cash.*dividend="),
        ({"dividends": (0.5, 1.0)}, "pairs .time, cash"),
        ({"dividends": [(0.5, 1.0), (0.7,)]}, "dividends must hold real numbers"),
        ({"dividends": [(0.0, 1.0)]}, r"time of dividends\[0\] must be finite and above 0"),
        ({"dividends": [(0.5, -1.0)]}, r"cash of dividends\[0\] must be finite and at least 0"),
        ({"dividends": [(0.5, np.nan)]}, r"cash of dividends\[0\]"),
        ({"dividends": [(np.datetime64("2030-01-01"), 1.0)]}, "Times are in years"),
        ({"dividends": [(0.5, 60.0), (0.7, 60.0)]}, "worth less than the spot of 100, got 120"),
        ({"dividends": np.ones((1001, 2))}, "at most 1,000"),
        ({"dividend": [(0.5, 1.0)]}, "pass dividends="),
        ({"dividends": [(0.5, 1.0)], "forward": 99.0}, "dividends would be ignored, given forward"),
        ({"dividend": YIELDS, "forward": 99.0}, "dividend would be ignored"),
        ({"rate": RATES, "forward": 99.0, "discount": 0.9}, "rate would be ignored"),
    ],
)
def test_bad_carry_is_refused(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        price(BLACK_SCHOLES, 100.0, 1.0, **terms)
