"""Barriers that the spot has reached or is about to, and options that can never pay."""

import numpy as np
import pytest
import QuantLib as ql
from numpy.testing import assert_allclose
from pricing_oracles import (
    BLACK_SCHOLES,
    CARRY,
    HALF_HIDDEN,
    SPOT,
    assert_within_errors,
    black_scholes,
    curvature,
    ql_process,
    ql_terms,
    ql_value,
    slope,
)

from roughrde import payoffs, price

RISK = {"greeks": ["delta", "gamma"], "sensitivities": "spot", "n_steps": 4, "n_paths": 2**13, "rng": 0, **CARRY}
REACHED = [("down", 100.0, None), ("up", 100.0, None), ("down", 100.5, None), ("up", 99.0, [0.0, 0.5])]


@pytest.mark.parametrize(("side", "level", "fixings"), REACHED)
def test_an_option_knocked_out_today_is_nothing_for_certain(side, level, fixings):
    option = payoffs.Barrier(level, f"{side}-and-out", fixings=fixings)
    result = price(HALF_HIDDEN, 90.0, 1.0, payoff=option, **RISK)
    for name in ("price", "stderr", "error", "delta", "gamma", "gamma_stderr", "sensitivity"):
        assert result[name] == 0


@pytest.mark.parametrize(("side", "level", "fixings"), REACHED)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_an_option_knocked_in_today_is_european(side, level, fixings, kind):
    def exact(spot):
        return black_scholes(95.0, kind=kind, spot=spot)

    result = price(
        HALF_HIDDEN, 95.0, 1.0, payoff=payoffs.Barrier(level, f"{side}-and-in", kind, fixings=fixings), **RISK
    )
    assert_within_errors(result, exact(SPOT), 0.01)
    assert_within_errors(result, slope(exact, SPOT, 1e-3), 1e-3, "delta")
    assert_within_errors(result, slope(exact, SPOT, 1e-3), 1e-3, "sensitivity", bias=1e-5)
    assert_within_errors(result, curvature(exact, SPOT, 1e-2), 1e-4, "gamma")


@pytest.mark.parametrize("gap", [1e-9, 1e-4, 1e-2])
@pytest.mark.parametrize(("knock", "kind"), [("down-and-out", "call"), ("down-and-in", "call"), ("up-and-in", "put")])
def test_greeks_next_to_the_barrier_are_those_of_the_spots_side(knock, kind, gap):
    away = 1 if knock.startswith("down") else -1
    level = SPOT * (1 - away * gap)
    barrier = getattr(ql.Barrier, knock.title().replace("-And-", ""))
    option = ql.BarrierOption(barrier, level, 0.0, *ql_terms(100.0, kind))
    near = [ql_value(option, ql.AnalyticBarrierEngine(ql_process(SPOT + away * k * 0.01))) for k in range(3)]
    delta = away * (near[1] - near[0]) / 0.01
    result = price(BLACK_SCHOLES, 100.0, 1.0, payoff=payoffs.Barrier(level, knock, kind), **RISK | {"n_paths": 2**15})
    assert_within_errors(result, delta, 0.01, "delta", bias=1e-3)
    assert_within_errors(result, delta, 0.01, "sensitivity", bias=5e-3)
    assert_within_errors(result, (near[2] - 2 * near[1] + near[0]) / 0.01**2, 4e-3, "gamma", bias=2e-4)


def test_a_fixing_today_that_the_spot_has_passed_plays_no_further_part():
    today, later = (payoffs.Barrier(99.99, "down-and-out", fixings=dates) for dates in ([0.0, 0.5], [0.5]))
    first, second = (price(BLACK_SCHOLES, 100.0, 1.0, payoff=option, **RISK) for option in (today, later))
    assert_allclose(first.to_dataarray(), second.to_dataarray())


def test_a_decided_option_still_has_its_dates_checked():
    with pytest.raises(ValueError, match="must not pass the maturity"):
        price(BLACK_SCHOLES, 100.0, 1.0, payoff=payoffs.Barrier(100.0, "down-and-out", fixings=[0.0, 2.0]))


@pytest.mark.parametrize(
    ("payoff", "never", "seldom"),
    [
        (payoffs.Barrier(120.0, "up-and-out"), 120.0, 119.9999),
        (payoffs.Barrier(80.0, "down-and-out", "put", fixings=2), 75.0, 80.0001),
        (payoffs.Barrier(80.0, "down-and-in", fixings=1), 80.0, 79.9999),
        (payoffs.Digital("put"), 0.0, 1e-9),
        (payoffs.Asian("put"), 0.0, 1.0),
        (payoffs.Lookback("put", floating=True), 0.0, 0.01),
        (payoffs.ForwardStart(0.5, "put"), 0.0, 0.01),
    ],
)
def test_only_a_price_that_is_certainly_zero_has_no_error(payoff, never, seldom):
    result = price(BLACK_SCHOLES, [never, seldom], 1.0, payoff=payoff, n_steps=2, n_paths=256, rng=0)
    assert_allclose(result.price, 0.0, atol=1e-12)
    assert np.sign(result.error).values.tolist() == [0, 1]
