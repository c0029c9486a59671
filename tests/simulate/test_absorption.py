"""States that reach zero: absorbed, against QuantLib, or free to cross it or leave it."""

import numpy as np
import pytest
import QuantLib as ql
import xarray as xr
from scipy.special import gammaincc, ndtr
from simulation_oracles import assert_mean, last

from roughrde import Curve, Model, black_price, calibrate, models, price, read_quotes, simulate

TODAY = ql.Date(1, 1, 2024)
ZERO_RATE = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
STRIKES = [0.001, 0.02, 0.1]


def puts(engine, strikes):
    """Of one year."""
    ql.Settings.instance().evaluationDate = TODAY
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, k), ql.EuropeanExercise(TODAY + 365)) for k in strikes
    ]
    for option in options:
        option.setPricingEngine(engine)
    return np.array([option.NPV() for option in options])


def absorbed_by_one_year(spot, sigma, beta):
    return gammaincc(1 / (2 - 2 * beta), spot ** (2 - 2 * beta) / (2 * sigma**2 * (1 - beta) ** 2))


def assert_prices(result, expected, cap, bias):
    """`bias` is what the grid may add, relatively."""
    assert np.all(result.stderr < cap * expected)
    assert np.all(abs(result.price - expected) < 4 * result.stderr + bias * expected), result.price / expected


@pytest.mark.parametrize(
    ("vol", "beta"),
    [
        ("max(S, 0)**beta", 0.3),
        ("abs(S)**beta", 0.3),
        ("max(S, 1e-10)**beta", 0.3),
        ("S**beta", 0.3),
        ("S**0.3", 0.3),
        ("S * S**(beta - 1)", 0.3),
        ("exp(beta * log(S))", 0.3),
        ("S * local", 0.3),
        ("sqrt(S)", 0.5),
        ("sqrt(max(S, 0))", 0.5),
        ("max(S, 0)**beta", 0.8),
    ],
)
def test_cev_is_absorbed_however_it_is_written(vol, beta):
    sigma = 1.5 * 0.05 ** (1 - beta)
    text = f"local = S**-0.7\ndS = sigma * {vol} * dW"
    model = Model(text, initial={"S": 0.05}, params={"beta": beta, "sigma": sigma})
    result = price(
        model, STRIKES, 1.0, payoff="put", n_steps=64, n_paths=2**14, scheme="direct", extrapolate=True, rng=0
    )
    assert_prices(result, puts(ql.AnalyticCEVEngine(0.05, sigma, beta, ZERO_RATE), STRIKES), cap=0.03, bias=0.001)


@pytest.mark.parametrize(("sigma", "beta"), [(1.0, 0.3), (1.5, 0.5), (0.5, -1.0)])
def test_paths_end_exactly_at_zero_as_often_as_the_formula_says_and_stay_there(sigma, beta):
    model = Model("dS = S * sigma * S**(beta - 1) * dW", initial={"S": 1}, params={"sigma": sigma, "beta": beta})
    paths = simulate(model, n_steps=128, n_paths=20_000, outputs="S", save_every=8, rng=0).S.values
    assert paths.min() == 0
    assert np.all(paths[:, 1:][paths[:, :-1] == 0] == 0)
    assert_mean(paths[:, -1] == 0, absorbed_by_one_year(1, sigma, beta), 0.004)


def test_a_leverage_so_steep_that_it_overflows_near_zero_gives_the_cev_price():
    model = models.local_stochastic_vol(leverage="S**-2", xi=0.25, eta=0)
    result = price(model, [0.5, 1.0], 1.0, payoff="put", n_paths=2**14, scheme="direct", rng=0)
    assert_prices(result, puts(ql.AnalyticCEVEngine(1.0, 0.5, -1.0, ZERO_RATE), [0.5, 1.0]), cap=0.02, bias=0.005)


def test_one_cell_has_the_chance_that_brownian_motion_touches_zero():
    """Twice the chance of ending below it, by reflection. The draw's ramp leaves up to 0.5% of paths just above."""
    paths = simulate(models.sabr(alpha=1, beta=0, nu=0), n_steps=1, n_paths=40_000, outputs="S", rng=0)
    assert_mean(last(paths.S) == 0, 2 * ndtr(-1), 0.003, allowance=0.005)


@pytest.mark.parametrize("beta", [0.0, 0.3, 0.9, 1.0])
def test_an_absorbed_price_is_a_martingale_on_two_steps(beta):
    paths = simulate(models.sabr(alpha=1, beta=beta, rho=-0.6), n_steps=2, n_paths=200_000, outputs="S", rng=0)
    assert_mean(last(paths.S), 1.0, 0.003)


@pytest.mark.parametrize("drift", ["0.5 * S", "0.5 * abs(S)", "kappa * (theta - S)"])
def test_a_drift_that_vanishes_at_zero_leaves_it_absorbing(drift):
    """Feller's branching diffusion dies out by time t with probability exp(-2 r / (sigma**2 (1 - exp(-r t))))."""
    model = Model(f"dS = {drift} * dt + 1.5 * sqrt(S) * dW", initial={"S": 1}, params={"kappa": -0.5, "theta": 0})
    ends = last(simulate(model, n_steps=64, n_paths=20_000, save_every=64, rng=0).S)
    assert_mean(ends == 0, np.exp(-1 / (2.25 * -np.expm1(-0.5))), 0.004)
    assert_mean(ends, np.exp(0.5), 0.02)


def test_absorption_with_two_brownian_motions_and_a_curve_that_jumps_within_a_cell():
    curve = Curve([0.3, 0.31, 1.0], [0.8, 3.0, 0.8])
    text = "dS = sigma * S**0.3 * (0.6 * dW + 0.8 * dB)"
    model = Model(text, initial={"S": 1}, params={"sigma": curve}, brownian=["W", "B"])
    ends = last(simulate(model, n_steps=64, n_paths=20_000, outputs="S", save_every=64, rng=0).S)
    assert_mean(ends == 0, absorbed_by_one_year(1, np.sqrt(0.99 * 0.64 + 0.09), 0.3), 0.004)


@pytest.mark.parametrize(
    "terms", ["dW", "abs(Y)**beta * dW", "-Y * dt + dW", "sqrt(1 + Y**2) * dW", "(0.1 + abs(Y)**0.3) * dW"]
)
def test_a_state_whose_noise_lives_on_at_zero_crosses_it(terms):
    model = Model(f"dY = {terms}", initial={"Y": 0.1}, params={"beta": 0})
    assert (last(simulate(model, n_steps=64, n_paths=1000, rng=0).Y) < 0).mean() > 0.3


@pytest.mark.parametrize("theta", [0.04, Curve([0.5, 1.0], [0.0, 0.04])], ids=["number", "curve"])
def test_a_variance_with_a_positive_drift_leaves_zero(theta):
    model = Model("dV = (theta - V) * dt + sqrt(max(V, 0)) * dW", initial={"V": 0.01}, params={"theta": theta})
    paths = simulate(model, n_paths=500, rng=0).V.values
    assert (paths[paths[:, 100] <= 0, 101:].max(axis=1) > 0).all()
    assert (paths[:, 100] <= 0).sum() > 50


@pytest.mark.parametrize("scheme", ["lead-lag", "mollifier"])
@pytest.mark.parametrize("vol", ["max(S, 0)**0.3", "sqrt(S)"])
def test_the_papers_schemes_stop_at_zero_too(vol, scheme):
    paths = simulate(Model(f"dS = {vol} * dW", initial={"S": 0.3}), n_steps=32, n_paths=200, scheme=scheme, rng=0)
    assert paths.S.min() == 0
    assert np.all(paths.S.values[:, 1:][paths.S.values[:, :-1] == 0] == 0)


def test_two_states_with_one_equation_are_absorbed_together():
    paths = simulate(Model("dA = sqrt(A) * dW\ndB = sqrt(B) * dW", initial={"A": 0.2, "B": 0.2}), n_paths=200, rng=0)
    np.testing.assert_allclose(paths.A, paths.B, atol=1e-9)


def test_given_noise_returns_absorbed_paths():
    model = models.sabr(alpha=1, beta=0.2)
    paths = simulate(model, n_steps=8, n_paths=200, rng=0).isel(path=slice(50, None))
    xr.testing.assert_allclose(simulate(model, noise=paths).S, paths.S, atol=1e-9)


def test_the_delta_and_the_vega_of_an_absorbed_price_match_quantlib():
    def put(spot=1.0, sigma=1.0):
        return puts(ql.AnalyticCEVEngine(spot, sigma, 0.2, ZERO_RATE), [0.5])[0]

    options = {"payoff": "put", "n_steps": 32, "n_paths": 2**15, "scheme": "direct", "rng": 0}
    result = price(models.sabr(alpha=1, beta=0.2, nu=0), 0.5, 1.0, greeks="delta", sensitivities="alpha", **options)
    assert abs(result.delta - (put(spot=1.01) - put(spot=0.99)) / 0.02) < 4 * result.delta_stderr < 0.02
    assert abs(result.sensitivity - (put(sigma=1.01) - put(sigma=0.99)) / 0.02) < 4 * result.sensitivity_stderr < 0.06


@pytest.mark.parametrize(
    ("spot", "alpha", "beta", "nu", "rho"),
    [(1.0, 0.2, 0.5, 0.4, -0.3), (0.05, 0.15, 0.3, 0.6, -0.4), (100.0, 0.5, 0.9, 0.8, 0.2)],
)
def test_sabr_matches_quantlibs_finite_differences(spot, alpha, beta, nu, rho):
    strikes = spot * np.array([0.8, 1.0, 1.3])
    expected = puts(ql.FdSabrVanillaEngine(spot, alpha, beta, nu, rho, ZERO_RATE, 40, 300, 40), strikes)
    model = models.sabr(alpha=alpha, beta=beta, nu=nu, rho=rho, spot=spot)
    result = price(model, strikes, 1.0, payoff="put", n_steps=128, n_paths=2**15, scheme="direct", rng=0)
    assert_prices(result, expected, cap=0.007, bias=0.003)


def test_rough_sabr_with_beta_one_is_rough_bergomi():
    """With eta = 2 nu, their variances differ by the factor exp(nu**2 t**(2 H)), here a curve on the grid."""
    times = np.arange(1, 17) / 16
    xi = Curve(times, 0.04 * np.exp(0.64 * (times - 1 / 16) ** 0.2))
    pair = models.sabr(beta=1, nu=0.8, rho=-0.7, hurst=0.1), models.rough_bergomi(xi=xi, eta=1.6, rho=-0.7, hurst=0.1)
    first, second = (simulate(model, n_steps=16, n_paths=100, rng=0).S for model in pair)
    np.testing.assert_allclose(first, second, rtol=1e-9)


def test_sabr_is_recovered_from_hagans_expansion():
    strikes = np.linspace(80, 120, 5)
    vols = [ql.sabrVolatility(strike, 100.0, 0.25, 2.5, 0.5, 0.7, -0.5) for strike in strikes]
    table = {"maturity": 0.25, "strike": strikes, "kind": "call", "mid": black_price(100, strikes, 0.25, vols)}
    fit = calibrate(
        models.sabr(alpha=2, spot=100), read_quotes(table, spot=100, rate=0), n_steps=64, n_paths=2**13, rng=0
    )
    np.testing.assert_allclose(fit.value.sel(parameter=["alpha", "nu", "rho"]), [2.5, 0.7, -0.5], rtol=0.1)


@pytest.mark.parametrize(
    ("vol", "shift"), [("max(S + d, 0)**0.3", 0.04), ("(S + d)**0.3", -0.5), ("abs(S / 3 + d / 3)**0.3 * 3**0.3", 0.04)]
)
def test_a_displaced_state_is_absorbed_at_its_shift(vol, shift):
    model = Model(f"dS = 0.3 * {vol} * dW", initial={"S": 0.1 - shift}, params={"d": shift})
    ends = simulate(model, n_steps=64, n_paths=20_000, save_every=64, rng=0).S.values[:, -1] + shift
    assert ends.min() == pytest.approx(0, abs=1e-16)
    assert np.mean(ends < 1e-15) == pytest.approx(absorbed_by_one_year(0.1, 0.3, 0.3), abs=4 * 0.0036)
    result = price(model, np.array([0.05, 0.1]) - shift, 1.0, payoff="put", n_steps=64, n_paths=2**14, rng=0)
    expected = puts(ql.AnalyticCEVEngine(0.1, 0.3, 0.3, ZERO_RATE), [0.05, 0.1])
    assert_prices(result, expected, cap=0.005, bias=0.003)
