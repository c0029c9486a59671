"""Each payoff under Black-Scholes, with a rate and a dividend, against a closed form or QuantLib."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from pricing_oracles import (
    BLACK_SCHOLES,
    CARRY,
    DIVIDEND,
    HALF_HIDDEN,
    NOT_HIDDEN,
    QL_KIND,
    RATE,
    SIGMA,
    SIGN,
    SPOT,
    STRIKES,
    TODAY,
    assert_within_errors,
    black,
    black_scholes,
    curvature,
    geometric_asian,
    ql_process,
    ql_terms,
    ql_value,
    slope,
)
from scipy.integrate import quad
from scipy.stats import ncx2, norm

from roughrde import models, payoffs, price, simulate

KINDS = pytest.mark.parametrize("kind", ["call", "put"])
LOG_DRIFT = RATE - DIVIDEND - SIGMA**2 / 2


def run(payoff, strike=STRIKES, n_steps=5, model=BLACK_SCHOLES, **options):
    return price(model, strike, 1.0, payoff=payoff, n_steps=n_steps, rng=0, **CARRY, **options)


@KINDS
@pytest.mark.parametrize("model", [BLACK_SCHOLES, HALF_HIDDEN, NOT_HIDDEN])
def test_digital_and_its_greeks_against_the_formula(model, kind):
    def exact(spot):
        return np.exp(-RATE) * norm.cdf(SIGN[kind] * (np.log(spot / STRIKES) + LOG_DRIFT) / SIGMA)

    result = run(payoffs.Digital(kind), model=model, greeks=["delta", "gamma"], n_paths=2**14)
    assert_within_errors(result, exact(SPOT), 5e-4)
    assert_within_errors(result, slope(exact, SPOT, 1e-3), 5e-4, "delta", bias=1e-7)
    assert_within_errors(result, curvature(exact, SPOT, 1e-2), 1e-3, "gamma", bias=1e-7)
    assert result.implied_vol.isnull().all()


def test_groups_that_agree_exactly_still_report_an_error():
    """Sobol points put one path in each of 64 strata, and this strike is a hair inside one of them."""
    chance = 0.5 + 1e-6
    strike = SPOT * np.exp(LOG_DRIFT - SIGMA * norm.ppf(chance))
    result = run(payoffs.Digital(), strike, model=NOT_HIDDEN, n_paths=32 * 64)
    assert_within_errors(result, np.exp(-RATE) * chance, 1e-3)


@KINDS
@pytest.mark.parametrize(("fixings", "dates"), [(5, [0.2, 0.4, 0.6, 0.8, 1.0]), ([0.0, 0.2, 0.8], [0.0, 0.2, 0.8])])
def test_geometric_asian_against_the_formula(fixings, dates, kind):
    result = run(payoffs.Asian(kind, average="geometric", fixings=fixings))
    assert_within_errors(result, geometric_asian(STRIKES, dates, kind), 0.01)


def test_continuous_geometric_asian_against_quantlib():
    engine = ql.AnalyticContinuousGeometricAveragePriceAsianEngine(ql_process())
    exact = [ql_value(ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *ql_terms(k)), engine) for k in STRIKES]
    assert_within_errors(run(payoffs.Asian(average="geometric"), n_steps=64, n_paths=2**14), exact, 0.02)


@KINDS
def test_arithmetic_asian_against_quantlib(kind):
    dates, engine = [TODAY + 73 * k for k in range(1, 6)], ql.ChoiAsianEngine(ql_process())
    options = (
        ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *ql_terms(k, kind)) for k in STRIKES
    )
    exact = [ql_value(option, engine) for option in options]
    assert_within_errors(run(payoffs.Asian(kind, fixings=5)), exact, 0.01, bias=1e-4)


@KINDS
@pytest.mark.parametrize("knock", ["up-and-out", "up-and-in", "down-and-out", "down-and-in"])
def test_continuous_barrier_and_its_derivatives_against_quantlib(knock, kind):
    level = 125.0 if knock.startswith("up") else 90.0
    barrier = getattr(ql.Barrier, knock.title().replace("-And-", ""))

    def exact(spot=SPOT, sigma=SIGMA):
        engine = ql.AnalyticBarrierEngine(ql_process(spot, sigma))
        return np.array([ql_value(ql.BarrierOption(barrier, level, 0.0, *ql_terms(k, kind)), engine) for k in STRIKES])

    result = run(payoffs.Barrier(level, knock, kind), greeks=["delta", "gamma"], sensitivities="sigma", n_paths=2**14)
    assert_within_errors(result, exact(), 0.08)
    assert_within_errors(result, slope(exact, SPOT, 1e-3), 0.01, "delta")
    assert_within_errors(result, curvature(exact, SPOT, 1e-2), 0.005, "gamma")
    assert_within_errors(result, slope(lambda sigma: exact(sigma=sigma), SIGMA, 1e-5), 0.7, "sensitivity", bias=0.01)


def after_half_a_year(value, lowest=0.0):
    """The discounted mean of value(spot then), over spots above `lowest`."""
    middle, deviation = np.log(SPOT) + LOG_DRIFT / 2, SIGMA * 0.5**0.5
    start = (np.log(lowest) - middle) / deviation if lowest else -9
    return np.exp(-RATE / 2) * quad(lambda z: norm.pdf(z) * value(np.exp(middle + deviation * z)), start, 9)[0]


def test_discrete_barrier_against_quadrature():
    exact = after_half_a_year(lambda spot: black_scholes(100.0, 0.5, spot=spot), lowest=95.0)
    assert_within_errors(run(payoffs.Barrier(95.0, "down-and-out", fixings=[0.5]), 100.0, 4), exact, 0.02)


def test_barrier_that_is_already_breached():
    assert not run(payoffs.Barrier(SPOT, "down-and-out"), n_paths=100).price.any()
    assert_within_errors(run(payoffs.Barrier(90.0, "up-and-in")), black_scholes(STRIKES), 0.01)


@KINDS
def test_fixed_lookback_and_its_delta_against_quantlib(kind):
    def exact(spot):
        engine = ql.AnalyticContinuousFixedLookbackEngine(ql_process(spot))
        return np.array([ql_value(ql.ContinuousFixedLookbackOption(spot, *ql_terms(k, kind)), engine) for k in STRIKES])

    result = run(payoffs.Lookback(kind), greeks="delta", n_paths=2**17)
    assert_within_errors(result, exact(SPOT), 0.03)
    assert_within_errors(result, slope(exact, SPOT, 1e-4), 1.5e-3, "delta", bias=1e-4)


@KINDS
def test_floating_lookback_against_quantlib(kind):
    option = ql.ContinuousFloatingLookbackOption(SPOT, ql.FloatingTypePayoff(QL_KIND[kind]), ql_terms(1)[1])
    exact = ql_value(option, ql.AnalyticContinuousFloatingLookbackEngine(ql_process()))
    assert_within_errors(run(payoffs.Lookback(kind, floating=True), 1.0), exact, 0.04)


def test_discrete_lookback_against_quadrature():
    def given_middle(spot):
        highest = max(spot, SPOT)
        return np.exp(-RATE / 2) * (highest - 90.0) + black_scholes(highest, 0.5, spot=spot)

    assert_within_errors(run(payoffs.Lookback(fixings=2), 90.0, 4), after_half_a_year(given_middle), 0.01)


def test_lookback_draws_the_same_bridges_however_many_scenarios_run():
    options = {"payoff": payoffs.Lookback(), "n_steps": 4, "n_paths": 2**14, "rng": 0, "sensitivities": "sigma"}
    alone = price(BLACK_SCHOLES, 110.0, 1.1, **options)
    among_many = price(BLACK_SCHOLES, 110.0, np.arange(1, 12) / 10, **options).isel(maturity=-1)
    assert_allclose(among_many.sensitivity, alone.sensitivity, rtol=1e-7)


@KINDS
def test_forward_start_against_the_formula(kind):
    shares = np.array([0.9, 1.0, 1.1])
    exact = SPOT * np.exp(-DIVIDEND * 0.4) * black_scholes(shares, 0.6, kind, spot=1.0)
    assert_within_errors(run(payoffs.ForwardStart(0.4, kind), shares), exact, 0.01)


def test_variance_swaps_against_their_means():
    strikes = np.array([0.0, 0.1])
    assert_allclose(run(payoffs.VarianceSwap(), strikes, n_paths=64).price, np.exp(-RATE) * (SIGMA**2 - strikes))
    exact = np.exp(-RATE) * (SIGMA**2 + LOG_DRIFT**2 / 5 - strikes)
    assert_within_errors(run(payoffs.VarianceSwap(fixings=5), strikes), exact, 1e-4)


def test_variance_swap_under_heston_and_rough_bergomi_against_the_mean_variance():
    heston = price(models.heston(v0=0.09), 0.0, 1.0, payoff=payoffs.VarianceSwap(), n_steps=64, extrapolate=True, rng=0)
    assert_within_errors(heston, 0.04 + 0.05 * -np.expm1(-1.5) / 1.5, 3e-4)
    rough = price(models.rough_bergomi(xi=0.04), 0.0, 1.0, payoff=payoffs.VarianceSwap(), n_steps=32, rng=0)
    assert_within_errors(rough, 0.04, 2e-4, bias=1e-4)


@KINDS
def test_variance_option_against_the_chi_squared_law(kind):
    law = ncx2(5, (LOG_DRIFT / SIGMA) ** 2, scale=SIGMA**2 / 5)
    put = quad(law.cdf, 0, 0.06)[0]
    exact = np.exp(-RATE) * (put + (kind == "call") * (law.mean() - 0.06))
    assert_within_errors(run(payoffs.VarianceOption(kind, fixings=5), 0.06), exact, 1e-4)


def test_custom_power_option_against_the_formula():
    option = payoffs.Custom(lambda paths, strike: np.maximum(paths.S.isel(time=-1) ** 2 - strike, 0), fixings=1)
    exact = np.exp(-RATE) * black(SPOT**2 * np.exp(2 * LOG_DRIFT + 2 * SIGMA**2), 1e4, 2 * SIGMA)
    assert_within_errors(run(option, 1e4), exact, 3.0)


def test_custom_payoff_sees_the_simulated_paths_scaled_to_the_forward():
    def payoff(paths, strike):
        assert_allclose(paths.time, [0.0, 0.25, 1.0])
        return (paths.S * paths.variance).sum("time") - strike

    model = models.rough_bergomi()
    paths = simulate(model, 1.0, n_steps=8, n_paths=300, rng=0)
    result = price(
        model, 0.5, 1.0, payoff=payoffs.Custom(payoff, fixings=[0.25], outputs="variance"), noise=paths, **CARRY
    )
    seen = paths.isel(time=[0, 2, 8])
    expected = payoff(seen.assign(S=seen.S * np.exp((RATE - DIVIDEND) * seen.time)), 0.5).mean()
    assert_allclose(result.price, np.exp(-RATE) * expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("payoff", "maturity", "extrapolate", "works"),
    [
        (payoffs.Asian(fixings=12), 1.0, False, 264),
        (payoffs.Asian(fixings=256), 1.0, True, 512),
        (payoffs.Barrier(90.0, "down-and-in", fixings=[30 / 365, 60 / 365]), 91 / 365, False, 273),
        (payoffs.ForwardStart(0.25), [0.75, 1.25], False, 270),
    ],
)
def test_dates_off_the_grid_are_refused_with_the_steps_that_work(payoff, maturity, extrapolate, works):
    options = {"payoff": payoff, "extrapolate": extrapolate, "n_paths": 64, "rng": 0}
    with pytest.raises(ValueError, match=f"got 256. Pass n_steps={works},"):
        price(BLACK_SCHOLES, 1.0, maturity, n_steps=256, **options)
    assert f'"n_steps": {works},' in price(BLACK_SCHOLES, 1.0, maturity, scheme="direct", **options).attrs["settings"]
    assert price(BLACK_SCHOLES, 1.0, maturity, n_steps=works, **options).price.notnull().all()


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: payoffs.Digital("otm"), ValueError, "kind must be one of"),
        (lambda: payoffs.Asian(average="geometrc"), ValueError, "Did you mean 'geometric'"),
        (lambda: payoffs.Asian(fixings=0), ValueError, "fixings must be at least 1"),
        (lambda: payoffs.Asian(fixings=0.5), ValueError, r"pass \[date\]"),
        (lambda: payoffs.Asian(fixings=[0.5, 0.2]), ValueError, "Sort the dates"),
        (lambda: payoffs.Asian(fixings=[np.nan]), ValueError, r"fixings\[0\] must be finite"),
        (lambda: payoffs.Barrier(0.0, "up-and-in"), ValueError, "level must be finite and above 0"),
        (lambda: payoffs.Barrier(1.0, "up"), ValueError, "knock must be one of"),
        (lambda: payoffs.Lookback(floating="yes"), TypeError, "floating must be True or False"),
        (lambda: payoffs.ForwardStart(-1.0), ValueError, "start must be"),
        (lambda: payoffs.VarianceSwap(fixings=[0.0]), ValueError, "a date after 0"),
        (lambda: payoffs.VarianceOption(fixings=[0.0]), ValueError, "a date after 0"),
        (lambda: payoffs.Custom("S"), TypeError, "function must be callable"),
        (lambda: run(payoffs.ForwardStart(2.0)), ValueError, "must not pass the maturity"),
        (lambda: run(payoffs.ForwardStart(0.5 + 1e-9)), ValueError, "No grid of up to"),
        (lambda: run(payoffs.Custom(max, outputs="varaince")), ValueError, "Did you mean 'variance'"),
        (lambda: run(payoffs.Custom(lambda paths, strike: paths.S)), ValueError, "one real number for each path"),
        (lambda: run(payoffs.Custom(lambda paths, strike: paths.S[:, 0] / 0)), ValueError, "finite on every path"),
    ],
)
def test_bad_payoffs_are_refused(make, error, message):
    with pytest.raises(error, match=message):
        make()
