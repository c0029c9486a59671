"""Fourier prices and derivatives against published values, QuantLib and closed forms."""

import functools

import numpy as np
import pytest
from fourier_oracles import (
    invert,
    markov_exponent,
    quantlib_heston,
    quantlib_rough_heston,
    series_exponent,
    trapezoidal_exponent,
)
from numpy.testing import assert_allclose, assert_array_less
from scipy.stats import gamma, ncx2

from roughrde import Curve, Model, black_price, models, payoffs, price
from roughrde.drivers import GammaKernel, Volterra

# Boyarchenko, de Innocentis and Levendorskii, arXiv:2508.15080.
SHORT_DATED = {"v0": 0.0392, "kappa": 0.1, "theta": 0.3156, "nu": 0.0331, "rho": -0.681, "hurst": 0.12}


def random_cases(count, seed):
    """Parameters, a maturity and strikes out to six standard deviations, often on the edge of the domain."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        vol, maturity = rng.choice([0.03, 0.2, 1.5]), rng.choice([1 / 365, 0.1, 1.0, 30.0])
        params = {"v0": vol**2 * rng.choice([0.1, 1.0]), "theta": vol**2, "kappa": rng.choice([0.0, 0.5, 20.0])}
        params |= {"nu": rng.choice([0.0, 1e-5, 0.3, 2.0]), "rho": rng.choice([-1.0, -0.7, 0.0, 0.8, 1.0])}
        yield params, maturity, np.exp(np.array([-6, -3, -1, 0, 1, 3, 6]) * min(vol * np.sqrt(maturity), 2.0))


def test_heston_matches_lewis_and_andersen():
    lewis = models.heston(v0=0.04, kappa=4, theta=0.25, nu=1, rho=-0.5, spot=100)
    result = price(lewis, [80, 100, 120], 1, rate=0.01, dividend=0.02)
    assert_allclose(result.price, [26.774759, 16.070155, 9.024913], rtol=0, atol=5e-7)
    andersen = models.heston(v0=0.04, kappa=0.5, theta=0.04, nu=1, rho=-0.9, spot=100)
    assert_allclose(price(andersen, [70, 100, 140], 10).price, [35.849770, 13.084670, 0.295774], rtol=0, atol=5e-7)


def test_heston_matches_quantlib_from_a_day_to_thirty_years():
    rng = np.random.default_rng(0)
    for days in (1, 7, 91, 365, 3650, 10950):
        for vol in (0.03, 0.2, 1.5):
            model = models.heston(
                v0=vol**2,
                theta=vol**2 * rng.uniform(0.5, 2),
                kappa=rng.uniform(0.2, 5),
                nu=rng.uniform(0.5, 3) * vol,
                rho=rng.uniform(-0.95, 0.7),
            )
            strikes = np.exp(np.linspace(-2.5, 2.5, 5) * min(vol * np.sqrt(days / 365), 1))
            result = price(model, strikes, days / 365, rate=0.02, dividend=0.01)
            expected = quantlib_heston(model.params, strikes, days, rate=0.02, dividend=0.01)
            assert_allclose(result.price, expected, rtol=0, atol=1e-10)
            assert_array_less(result.error, 1e-9)


def test_rough_heston_matches_quantlibs_test_suite():
    model = models.rough_heston(v0=0.04, kappa=0.3, theta=0.04, nu=0.4, rho=-0.7, hurst=0.1, spot=100)
    expected = [[25.7624, 3.7933, 0.0016], [28.3941, 8.3366, 0.2023], [31.5206, 12.7227, 1.2858]]
    assert_allclose(price(model, [75, 100, 130], [0.25, 1, 2], rate=0.03).price, expected, rtol=0, atol=5e-5)


def test_quantlibs_adams_engine_converges_to_the_rough_heston_price():
    model = models.rough_heston(hurst=0.25, rho=-0.5, nu=0.3)
    ours = price(model, [0.8, 1.0, 1.1], 1).price.values
    coarse, fine = (quantlib_rough_heston(model.params, [0.8, 1.0, 1.1], 365, n_steps) for n_steps in (128, 256))
    limit = fine + (fine - coarse) / (2**1.75 - 1)  # the Adams method has order hurst + 3/2
    assert np.abs(limit - ours).max() < np.abs(fine - ours).max() / 10 < 1e-7


def test_one_day_rough_heston_matches_its_power_series_and_published_values():
    """The published values are good to about 1e-12, which for two of them is less than the digits printed."""
    strikes = [0.95, 0.975, 1, 1.025, 1.05]
    result = price(models.rough_heston(**SHORT_DATED), strikes, 1 / 252, payoff="otm", price_tol=2e-14)
    exponent = functools.partial(series_exponent, SHORT_DATED, 1 / 252)
    exact = [invert(exponent, strike, 100 if strike >= 1 else -100, 10, 70) for strike in strikes]
    assert_array_less(abs(result.price - exact), result.error + 1e-16)
    published = [2.4557955e-7, 1.29117047e-4, 5.0111443104e-3, 9.16277402e-5, 3.3118e-8]
    assert_allclose(result.price, published, rtol=0, atol=1.2e-12)


def test_far_wings_keep_their_relative_accuracy():
    model = models.heston()
    exponent = functools.partial(markov_exponent, model.params, 1 / 52)
    for strike, line in ((0.5, -150), (0.75, -130), (1.15, 300), (1.4, 480)):
        result = price(model, strike, 1 / 52, payoff="otm")
        exact = invert(exponent, strike, line, 1.0, 30_000)
        assert exact < 1e-11
        assert_allclose(result.price, exact, rtol=1e-7)
        assert result.implied_vol_error < 1e-7
    rough = price(models.rough_heston(**SHORT_DATED), 0.89, 1 / 252, payoff="put")
    exact = invert(functools.partial(series_exponent, SHORT_DATED, 1 / 252, n_terms=200), 0.89, -400, 20, 30)
    assert exact < 1e-17
    assert abs(rough.price - exact) < rough.error + 1e-8 * exact < 2e-6 * exact


def test_the_rough_solver_meets_the_closed_form_within_its_error_as_hurst_nears_a_half():
    for params, maturity, strikes in random_cases(10, seed=1):
        exact = price(models.heston(**params), strikes, maturity, payoff="otm")
        rough = price(models.rough_heston(hurst=0.5 - 1e-12, **params), strikes, maturity, payoff="otm")
        assert_array_less(abs(rough.price - exact.price), rough.error + exact.error + 1e-9 * exact.price)
        assert_array_less(rough.error, 1e-8)


@pytest.mark.parametrize("hurst", [1e-4, 0.1, 0.5])
def test_prices_admit_no_arbitrage(hurst):
    for params, maturity, strikes in random_cases(8, seed=2):
        result = price(models.rough_heston(hurst=hurst, **params), strikes, maturity, payoff="put")
        assert (result.price >= np.maximum(strikes - 1, 0)).all()
        assert (result.price <= strikes).all()
        slopes = np.diff(result.price) / np.diff(strikes)
        assert (np.diff(slopes) > -1e-7).all()
        assert_array_less(result.error, 1e-8 * np.maximum(strikes, 1))


@pytest.mark.parametrize("hurst", [0.05, 0.5])
@pytest.mark.parametrize("vol", [0.03, 1.5])
def test_without_vol_of_vol_the_smile_is_flat_to_twenty_deviations(hurst, vol):
    model = models.rough_heston(v0=vol**2, theta=vol**2, kappa=2.0, nu=0.0, hurst=hurst)
    for maturity in (1 / 365, 2.0):
        strikes = np.exp(np.array([-20, -5, 0, 5, 20]) * vol * np.sqrt(maturity))
        assert_allclose(price(model, strikes, maturity, payoff="otm").implied_vol, vol, rtol=1e-7)


def test_a_characteristic_function_that_falls_like_a_power():
    """At rho = 1 and nu = 2 kappa, the log-price is (V - v0 - kappa theta T) / nu, with V a noncentral chi-square."""
    v0, kappa, theta, nu, strikes = 0.04, 0.25, 0.09, 0.5, np.array([0.9, 1.0, 1.3])
    scale = nu**2 * -np.expm1(-kappa) / (4 * kappa)
    law = ncx2(4 * kappa * theta / nu**2, v0 * np.exp(-kappa) / scale, scale=scale)
    result = price(models.heston(v0=v0, kappa=kappa, theta=theta, nu=nu, rho=1), strikes, 1, payoff=payoffs.Digital())
    assert_array_less(abs(result.price - law.sf(nu * np.log(strikes) + v0 + kappa * theta)), result.error + 1e-14)
    assert_array_less(result.error, 1e-9)
    from_zero = price(
        models.heston(v0=0, kappa=kappa, theta=theta, nu=nu, rho=1), 1.0, 1, payoff=payoffs.Digital("put")
    )
    assert_allclose(from_zero.price, gamma(2 * kappa * theta / nu**2, scale=2 * scale).cdf(kappa * theta), atol=1e-9)


@pytest.mark.parametrize("decay", [2.0, 30.0])
def test_a_gamma_kernel_matches_the_trapezoidal_rule(decay):
    params = {"v0": 0.04, "kappa": 0.5, "theta": 0.06, "nu": 0.4, "rho": -0.6, "hurst": 0.2}
    driver = Volterra(
        GammaKernel("hurst", decay), drift="kappa * (theta - V)", diffusion="nu * sqrt(V)", initial="v0", rho="rho"
    )
    model = Model("dS = S * sqrt(V) * dW", initial={"S": 1.0}, params=params, drivers={"V": driver})
    coarse, fine = (
        invert(functools.partial(trapezoidal_exponent, params, 0.5, n_steps=n, decay=decay), 1.05, 6, 1.5, 120)
        for n in (200, 400)
    )
    limit = fine + (fine - coarse) / (2**1.7 - 1)
    assert abs(price(model, 1.05, 0.5).price - limit) < abs(fine - coarse) / 4 < 1e-6


def test_options_without_time_value():
    frozen = models.rough_heston(v0=0.0, theta=0.0)
    assert price(frozen, [0.9, 1.0, 1.1], 1).price.values.tolist() == [1 - 0.9, 0.0, 0.0]
    assert price(frozen, [0.9, 1.0, 1.1], 1, payoff=payoffs.Digital("put")).price.values.tolist() == [0.0, 0.0, 1.0]
    free = price(models.heston(spot=2.0), 0.0, 1, greeks=["delta", "gamma"], sensitivities="nu")
    assert (free.price, free.delta, free.gamma, free.sensitivity) == (2.0, 1.0, 0.0, 0.0)
    assert price(models.heston(v0=0.0, kappa=0.0), 1.0, 1, sensitivities="v0").sensitivity > 1
    # At rho = -1 the price cannot rise above exp((v0 + kappa theta T) / nu).
    assert price(models.heston(rho=-1), 1.001 * np.exp(0.1 / 0.6), 1).price == 0


@pytest.mark.parametrize("payoff", ["call", "put", payoffs.Digital("call"), payoffs.Digital("put")])
@pytest.mark.parametrize("factory", [models.heston, models.rough_heston])
def test_greeks_are_the_derivatives_of_prices(factory, payoff):
    terms = {"strike": [60, 95, 104, 150], "maturity": 0.5, "payoff": payoff, "rate": 0.03, "dividend": 0.01}
    result = price(factory(spot=100), **terms, greeks=["delta", "gamma"], sensitivities="spot")
    down, up = (price(factory(spot=spot), **terms, greeks="delta") for spot in (99.99, 100.01))
    assert_allclose(result.delta, (up.price - down.price) / 0.02, rtol=1e-5, atol=1e-12)
    assert_allclose(result.gamma, (up.delta - down.delta) / 0.02, rtol=1e-5, atol=1e-12)
    assert_allclose(result.sensitivity[0], result.delta, rtol=1e-6)
    assert not result.delta_stderr.any()


def test_a_greek_whose_integral_diverges_is_nan_with_a_warning():
    with pytest.warns(RuntimeWarning, match="gamma is NaN at strike 1 "):
        result = price(models.heston(rho=1, nu=2, kappa=1), 1.0, 1, greeks=["delta", "gamma"])
    assert np.isnan(result.gamma)
    assert 0 < result.delta < 1


def test_each_greek_that_is_nan_has_its_warning_however_many_maturities_there_are():
    # With rho = 1 and nu = 2 kappa, log S = (V - v0 - kappa theta T) / nu. So the law of S starts where V is 0, with an
    # unbounded density. Only the last maturity has that point at a strike, and it is not in the first batch.
    model = models.heston(v0=0.04, theta=0.04, rho=1, nu=2, kappa=1)
    strikes, maturities = [np.exp(-0.04), 1.0], [*np.linspace(0.5, 0.6, 16), 1.0]
    with pytest.warns(RuntimeWarning) as caught:
        result = price(model, strikes, maturities, greeks=["delta", "gamma"])
    assert np.argwhere(np.isnan(result.delta.values)).tolist() == [[16, 0]]
    assert [str(each.message).partition(", because")[0] for each in caught] == [
        "gamma is NaN at strike 1 and maturity 0.5",
        "delta is NaN at strike 0.960789 and maturity 1",
    ]


def test_a_digital_is_the_slope_of_a_call_in_its_strike():
    model, strikes = models.rough_heston(), np.array([0.6, 1.0, 1.1, 1.6])
    lower, upper = (price(model, strikes + move, 0.5, rate=0.02).price.values for move in (-1e-5, 1e-5))
    digital = price(model, strikes, 0.5, payoff=payoffs.Digital(), rate=0.02)
    assert_allclose(digital.price, (lower - upper) / 2e-5, rtol=1e-6)


def test_sensitivities_match_differences_of_quantlibs_prices():
    model, strikes, names = models.heston(), [0.8, 1.0, 1.2], ["v0", "kappa", "theta", "nu", "rho"]
    result = price(model, strikes, [91 / 365, 1], sensitivities=names)
    for name in names:
        down, up = (dict(model.params) | {name: model.params[name] + move} for move in (-1e-5, 1e-5))
        slopes = [
            (quantlib_heston(up, strikes, days) - quantlib_heston(down, strikes, days)) / 2e-5 for days in (91, 365)
        ]
        assert_allclose(result.sensitivity.sel(parameter=name), slopes, rtol=1e-6, atol=1e-8)


def test_sensitivities_in_a_wing_and_on_the_edge_of_the_domain():
    model = models.rough_heston()
    down, up = (price(model.with_params(hurst=h), 0.6, 0.02, payoff="put").price for h in (0.0999, 0.1001))
    assert_allclose(
        price(model, 0.6, 0.02, payoff="put", sensitivities="hurst").sensitivity, (up - down) / 2e-4, rtol=1e-3
    )
    edge = models.rough_heston(hurst=0.5, rho=-1)
    for name, move in (("hurst", -1e-3), ("rho", 1e-3)):
        here, near, far = (
            price(edge.with_params(**{name: edge.params[name] + n * move}), 0.9, 1).price for n in range(3)
        )
        expected = (4 * near - far - 3 * here) / (2 * move)
        assert_allclose(price(edge, 0.9, 1, sensitivities=name).sensitivity, expected, rtol=1e-3)


def test_a_variance_that_is_not_random_gives_blacks_prices_when_the_scheme_is_named():
    result = price(models.black_scholes(sigma=0.3), [0.5, 1.0, 3.0], 0.25, scheme="fourier")
    assert_allclose(result.price, black_price(1.0, [0.5, 1.0, 3.0], 0.25, 0.3), rtol=1e-9)


@pytest.mark.parametrize("payoff", ["call", payoffs.Digital("put")])
def test_cash_dividends_are_escrowed_from_the_spot(payoff):
    terms = {"strike": [80, 100, 120], "payoff": payoff, "rate": Curve([0.5, 2], [0.02, 0.06])}
    risks = {"greeks": ["delta", "gamma"], "sensitivities": ["spot", "nu"]}
    paid = price(models.heston(spot=100), maturity=[0.3, 1], dividends=[(0.25, 3), (0.75, 4)], **terms, **risks)
    escrows = np.cumsum([3 * np.exp(-0.005), 4 * np.exp(-0.025)])
    for maturity, escrow in zip([0.3, 1], escrows, strict=True):
        expected = price(models.heston(spot=100 - escrow), maturity=maturity, **terms, **risks)
        for name in ("price", "delta", "gamma", "sensitivity"):
            assert_allclose(paid[name].sel(maturity=maturity), expected[name], rtol=1e-6)
