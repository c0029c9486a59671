"""Traded assets besides the underlying, and baskets of them."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pricing_oracles import assert_within_errors, black

from roughrde import Curve, Model, payoffs, price

PAIR = Model(
    """
    leverage = 0.3 * (U / u0) ** power
    dS = 0.2 * S * dW
    dU = U * leverage * (0.5 * dW + sqrt(0.75) * dB)
    spread = S - U
    basket = weight * S + (1 - weight) * U
    """,
    initial={"S": 100.0, "U": "u0"},
    params={"u0": 90.0, "weight": 0.25, "power": 0.0},
    brownian=["W", "B"],
)
EXCHANGE = payoffs.Custom(lambda p, _: np.maximum((p.S - p.U).isel(time=-1), 0), fixings=1, outputs="U")
ON_SPREAD = payoffs.Custom(lambda p, _: np.maximum(p.spread.isel(time=-1), 0), fixings=1, outputs="spread")
SMALL = {"n_steps": 2, "n_paths": 2**13, "rng": 0}
TINY = {"n_steps": 2, "n_paths": 32, "rng": 0}


def margrabe(first, second):
    """From today's values of the two assets delivered in two years."""
    return black(first, second, np.sqrt(0.07 * 2))


@pytest.mark.parametrize("payoff", [EXCHANGE, ON_SPREAD])
@pytest.mark.parametrize(
    "carry",
    [
        {"rate": 0.05},
        {"rate": Curve([1.0, 2.0], [-0.01, 0.2])},
        {"forward": 100 / 0.9, "discount": 0.9},
    ],
)
def test_an_exchange_option_has_margrabes_value_at_any_rate(payoff, carry):
    assert_within_errors(price(PAIR, 0.0, 2.0, payoff=payoff, assets="U", **carry, **SMALL), margrabe(100, 90), 0.05)


@pytest.mark.parametrize(
    ("payout", "delivered"),
    [
        (0.03, 90 * np.exp(-0.06)),
        (Curve([0.5, 1.0], [0.1, 0.02]), 90 * np.exp(-0.08)),
        ([(1.0, 5.0), (3.0, 5.0)], 90 - 5 * np.exp(-0.05)),
        ({"dividend": 0.03, "dividends": [(1.0, 5.0)]}, (90 - 5 * np.exp(-0.02)) * np.exp(-0.06)),
    ],
)
def test_each_asset_has_its_own_dividends(payout, delivered):
    terms = {"rate": 0.05, "dividend": 0.01, "assets": {"U": payout}, "greeks": "delta"}
    result = price(PAIR, 0.0, 2.0, payoff=EXCHANGE, **terms, **SMALL)
    exact = margrabe(np.array([100.0, 100.001, 99.999]) * np.exp(-0.02), delivered)
    assert_within_errors(result, exact[0], 0.05)
    assert_within_errors(result, (exact[1] - exact[2]) / 0.002, 2e-3, "delta")
    assert set(json.loads(result.attrs["settings"])["assets"]["U"]) == {"dividend", "dividends"}


def test_the_models_own_formulas_stay_as_simulated():
    last = payoffs.Custom(lambda p, _: p.leverage.isel(time=-1), fixings=1, outputs="leverage")
    model = PAIR.with_params(power=-0.5)
    grown, plain = (price(model, 0.0, 1.0, payoff=last, rate=rate, assets="U", **TINY) for rate in (0.2, 0.0))
    assert_allclose(grown.price / grown.discount, plain.price, rtol=1e-12)


BASKET = {"underlying": "basket", "rate": 0.05, "assets": {"S": 0.15, "U": [(0.7, 10.0)]}}


def test_a_basket_follows_its_assets_forwards():
    first, second = 100 * np.exp(-0.2), (90 - 10 * np.exp(-0.035)) * np.exp(0.1)
    # Given S, U is lognormal, and the option is one on U.
    normals, weights = np.polynomial.hermite_e.hermegauss(24)
    w, weights = np.sqrt(2) * normals, weights / weights.sum()
    left = np.maximum(85 - 0.25 * first * np.exp(0.2 * w - 0.04), 1e-9)
    put = weights @ black(0.75 * second * np.exp(0.15 * w - 0.0225), left, 0.3 * np.sqrt(1.5), "put")
    result = price(PAIR, 85.0, 2.0, payoff="put", **BASKET, **SMALL)
    assert_allclose(result.forward, 0.25 * first + 0.75 * second, rtol=1e-12)
    assert_within_errors(result, np.exp(-0.1) * put, 0.02)
    whole = price(PAIR, 0.0, 2.0, sensitivities=["u0", "weight"], **BASKET, **TINY)
    assert_allclose(whole.sensitivity, [0.75, np.exp(-0.1) * (first - second)], rtol=1e-6)


def test_a_baskets_average_and_variance_see_the_dividends_on_the_way():
    t = (np.arange(2000) + 0.5) / 1000
    forwards = 25 * np.exp(-0.1 * t) + 0.75 * np.exp(0.05 * t) * (90 - 10 * np.exp(-0.035) * (t > 0.7))
    sizes = SMALL | {"n_steps": 16}
    result = price(PAIR, 0.0, 2.0, payoff=payoffs.Asian(), **BASKET, **sizes)
    assert_within_errors(result, np.exp(-0.1) * forwards.mean(), 0.05)
    # A yield that soon wipes U out leaves the variance of S. The model's own basket keeps a variance near 0.065.
    sizes |= {"n_steps": 128, "n_paths": 2**11}
    terms = {"underlying": "basket", "assets": {"S": 0.0, "U": 50.0}, "payoff": payoffs.VarianceSwap()}
    assert_allclose(price(PAIR, 0.0, 2.0, **terms, **sizes).price, 0.04, atol=1e-3)


@pytest.mark.parametrize("payoff", [EXCHANGE, ON_SPREAD])
def test_an_output_that_looks_traded_must_be_named(payoff):
    with pytest.warns(RuntimeWarning, match=r"reads U, which may be traded.*assets=\{'U': 0.0\}"):
        warned = price(PAIR, 0.0, 2.0, payoff=payoff, rate=0.05, **TINY)
    assert price(PAIR, 0.0, 2.0, payoff=payoff, rate=0.05, assets={"U": False}, **TINY).price == warned.price
    price(PAIR, 0.0, 2.0, payoff=payoff, **TINY)  # without a rate there is nothing to warn of


def test_a_volatility_does_not_look_traded_and_a_drifting_asset_warns():
    model = Model(
        "dS = vol * S * dW\ndvol = 0.3 * vol * dB\ndU = 0.05 * U * dt + 0.1 * U * dB",
        initial={"S": 1.0, "vol": 0.2, "U": 1.0},
        brownian=["W", "B"],
    )
    option = payoffs.Custom(lambda p, _: p.vol.isel(time=-1), fixings=1, outputs=["vol", "U", "W"])
    price(model, 0.0, 1.0, payoff=option, rate=0.05, **TINY)
    with pytest.warns(RuntimeWarning, match="The asset U has an Itô drift"):
        price(model, 0.0, 1.0, payoff=option, rate=0.05, assets="U", **TINY)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"assets": "u"}, "Did you mean 'U'"),
        ({"assets": 0.02}, "assets must be a name"),
        ({"assets": ["S", "U"]}, "got the underlying 'S'"),
        ({"assets": {"U": "2%"}}, r"assets\['U'\] must be a real number"),
        ({"assets": {"U": {"yield": 0.02}}}, "must be one of 'dividend', 'dividends'"),
        ({"assets": {"U": [(0.5, 95.0)]}}, "less than the spot of 90"),
        ({"assets": ["U", "basket"]}, "both 'basket' and 'U'"),
        ({"assets": "U", "underlying": "basket"}, "got none for 'S'"),
        ({"assets": ["S", "U"], "underlying": "basket", "dividend": 0.01}, "dividend would be ignored"),
    ],
)
def test_bad_assets_are_refused(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        price(PAIR, 100.0, 1.0, **terms)
