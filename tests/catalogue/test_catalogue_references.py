"""Prices against published values, QuantLib and closed forms. Steps are 512 unless a source says otherwise."""

import numpy as np
import pytest
from catalogue_oracles import (
    VOL_POINT,
    assert_close,
    assert_mean,
    black,
    black_vol,
    cev_absorbed,
    cev_call,
    quantlib_calls,
    ten_delta_strikes,
)

from roughrde import Curve, Model, models, price, simulate
from roughrde.drivers import FractionalBM

ALLOWANCE = 0.05 * VOL_POINT  # for discretisation at 512 steps
ROUGH_HESTON = models.rough_heston(v0=0.04, kappa=0.3, theta=0.04, nu=0.4, rho=-0.7, hurst=0.1, spot=100)

# Model, maturity, rate, dividend, and calls by strike.
PUBLISHED = {
    # Lewis's values; recomputed with QuantLib's AnalyticHestonEngine.
    "heston_lewis": (
        models.heston(v0=0.04, kappa=4, theta=0.25, nu=1, rho=-0.5, spot=100),
        *(1.0, 0.01, 0.02, {80: 26.774759, 100: 16.070155, 120: 9.024913}),
    ),
    # Andersen's case I, far from Feller's condition; recomputed likewise.
    "heston_andersen": (
        models.heston(v0=0.04, kappa=0.5, theta=0.04, nu=1, rho=-0.9, spot=100),
        *(10.0, 0.0, 0.0, {70: 35.849770, 100: 13.084670, 140: 0.295774}),
    ),
    # QuantLib's test suite; recomputed with AnalyticRoughHestonEngine.
    "rough_heston_quantlib_3m": (ROUGH_HESTON, 0.25, 0.03, 0.0, {75: 25.7624, 100: 3.7933, 130: 0.0016}),
    "rough_heston_quantlib_1y": (ROUGH_HESTON, 1.0, 0.03, 0.0, {75: 28.3941, 100: 8.3366, 130: 0.2023}),
    "rough_heston_quantlib_2y": (ROUGH_HESTON, 2.0, 0.03, 0.0, {75: 31.5206, 100: 12.7227, 130: 1.2858}),
    # Li and Wu, as tabulated in PyFENG 0.5.
    "stein_stein_li_wu": (
        models.stein_stein(sigma0=0.25, kappa=8, theta=0.25, nu=0.3, rho=-0.6, spot=100),
        *(1.0, 0.09531, 0.0, {90: 21.418717, 100: 15.16797, 110: 10.174469}),
    ),
}


@pytest.mark.parametrize("case", PUBLISHED)
def test_calls_match_published_values(case):
    model, maturity, rate, dividend, table = PUBLISHED[case]
    strikes, calls = np.array(list(table), float), np.array(list(table.values()))
    forward, discount = 100 * np.exp((rate - dividend) * maturity), np.exp(-rate * maturity)
    _, delta, vega = black(strikes, maturity, black_vol(calls / discount, strikes, maturity, forward), forward)
    result = price(model, strikes, maturity, rate=rate, dividend=dividend, n_steps=512, n_paths=2**16, rng=0)
    # The rough Heston values have four decimals. Past a delta of 1%, few paths reach the strike.
    allowance, cap = ALLOWANCE * discount * vega + 5e-5, np.where(delta > 0.01, 0.07, 0.5) * VOL_POINT * vega
    assert_close(result.price, result["stderr"], calls, cap=cap, allowance=allowance)


def test_rough_bergomi_matches_mccrickerd_and_pakkanen():
    """Turbocharging Monte Carlo pricing for the rough Bergomi model, table 2: Monte Carlo on 312 steps, to 0.1."""
    model = models.rough_bergomi(xi=0.235**2, eta=1.9, hurst=0.07, rho=-0.9)
    smile = price(model, np.exp([-0.1787, 0, 0.1041]), 0.25, n_steps=312, scheme="direct", n_paths=2**17, rng=0)
    published = [0.2961, 0.2061, 0.1576]
    assert_close(smile.implied_vol, smile.implied_vol_stderr, published, cap=0.06 * VOL_POINT, allowance=0.001)


def assert_quantlib_smile(model, params, days, *, cap=0.07 * VOL_POINT, allowance=ALLOWANCE, **options):
    calls, maturity = quantlib_calls(params, days), days / 365
    strikes = ten_delta_strikes(calls, maturity)
    smile = price(model, strikes, maturity, **{"n_steps": 512, "n_paths": 2**15, "rng": 0} | options)
    exact = black_vol(calls(strikes), strikes, maturity)
    assert_close(smile.implied_vol, smile.implied_vol_stderr, exact, cap=cap, allowance=allowance)


@pytest.mark.parametrize(
    ("days", "params"),
    [
        (7, dict(hurst=0.05)),
        (365, dict(hurst=0.05)),
        (7, dict(hurst=0.1, v0=0.09, nu=0.6, rho=-0.9)),
        (91, dict(hurst=0.2, kappa=3.0, theta=0.09, rho=0.4)),
        (730, dict(hurst=0.35, kappa=1e-9)),
    ],
    ids=str,
)
def test_rough_heston_matches_quantlib_between_the_ten_deltas(days, params):
    model = models.rough_heston(**params)
    assert_quantlib_smile(model, model.params, days)


@pytest.mark.parametrize(
    ("days", "n_steps", "params"),
    [(1, 64, {}), (365, 365, dict(kappa=60, nu=3, v0=0.09)), (365, 512, dict(kappa=1e-9)), (91, 512, dict(rho=-1))],
    ids=str,
)
def test_heston_matches_quantlib_at_its_limits(days, n_steps, params):
    model = models.heston(**params)
    # QuantLib refuses the ends of the domain.
    inside = model.params | {"rho": max(model.params["rho"], -1 + 1e-9)}
    assert_quantlib_smile(model, inside, days, n_steps=n_steps, cap=0.1 * VOL_POINT)


@pytest.mark.parametrize("scheme", ["direct", "lead-lag"])
def test_the_papers_embedding_of_heston_matches_quantlib(scheme):
    """Well inside Feller's condition: 2 kappa theta is 4 nu**2. A driver's term is geometric, hence the nu**2 / 4."""
    params = dict(v0=0.04, kappa=2.0, theta=0.09, nu=0.3, rho=-0.7)
    model = Model(
        """
        dS = S * sqrt(max(V, 0)) * dW
        dV = (kappa * (theta - V) - nu**2 / 4) * dt + nu * sqrt(max(V, 0)) * dX
        """,
        initial={"S": 1.0, "V": "v0"},
        params=params,
        drivers={"X": FractionalBM(0.5, rho="rho")},
    )
    assert_quantlib_smile(model, params, 365, scheme=scheme, n_paths=2**14, allowance=0.1 * VOL_POINT)


def test_stein_stein_with_a_level_of_zero_is_heston():
    """Y**2 is then a square-root process, and Y dW its root's integral against another Brownian motion."""
    heston = dict(v0=0.3**2, kappa=2 * 1.5, theta=0.4**2 / (2 * 1.5), nu=2 * 0.4, rho=-0.6)
    assert_quantlib_smile(models.stein_stein(sigma0=0.3, kappa=1.5, theta=0, nu=0.4, rho=-0.6), heston, 365)


def test_black_scholes_with_a_curve_has_the_root_mean_square_vol():
    smile = price(models.black_scholes(sigma=Curve([0.25, 1], [0.4, 0.2])), [0.7, 1, 1.4], 1.0, n_paths=64, rng=0)
    np.testing.assert_allclose(smile.implied_vol, np.sqrt(0.25 * 0.4**2 + 0.75 * 0.2**2), rtol=1e-9)


def cev(sigma, beta):
    return models.local_stochastic_vol(leverage=f"S**({beta} - 1)", xi=sigma**2, eta=0)


def test_local_stochastic_vol_without_eta_matches_the_cev_formula():
    strikes = ten_delta_strikes(lambda k: cev_call(k, 1.0, 0.25, 0.5), 1.0)
    smile = price(cev(0.25, 0.5), strikes, 1.0, n_steps=512, n_paths=2**14, rng=0)
    exact = black_vol(cev_call(strikes, 1.0, 0.25, 0.5), strikes, 1.0)
    assert_close(smile.implied_vol, smile.implied_vol_stderr, exact, cap=0.05 * VOL_POINT, allowance=ALLOWANCE)


@pytest.mark.parametrize(("sigma", "beta"), [(0.8, 0.5), (0.6, 0.0)])
def test_cev_paths_are_absorbed_as_often_as_the_formula_says(sigma, beta):
    """Over a fifth are. Puts are bounded, so their standard errors can be trusted."""
    strikes, model = np.array([0.2, 1.0, 1.5]), cev(sigma, beta)
    final = simulate(model, 2.0, n_steps=512, n_paths=2**14, save_every=512, rng=0).isel(time=-1)
    assert all(np.isfinite(values).all() for values in final.values())
    assert_mean(final.S < 1e-8, cev_absorbed(2.0, sigma, beta), cap=0.004, allowance=0.003)
    puts = price(model, strikes, 2.0, payoff="put", n_steps=512, n_paths=2**15, rng=0)
    exact = cev_call(strikes, 2.0, sigma, beta) - 1 + strikes
    assert_close(puts.price, puts["stderr"], exact, cap=0.004, allowance=5e-4)


def test_a_leverage_in_time_alone_scales_the_forward_variance():
    model = models.local_stochastic_vol(leverage="sqrt(1 + t)", xi=0.04, eta=0, rho=0)
    vol = price(model, 1.1, 1.0, n_steps=100, n_paths=64, rng=0).implied_vol
    assert float(vol) == pytest.approx(np.sqrt(0.04 * 1.5), rel=1e-9)
