"""Prices from SciPy and QuantLib, and models whose law on any grid is that of Black and Scholes."""

import numpy as np
import QuantLib as ql
from numpy.testing import assert_array_less
from scipy.stats import norm

from roughrde import Model, models
from roughrde.drivers import FractionalBM

SPOT, SIGMA, RATE, DIVIDEND = 100.0, 0.25, 0.05, 0.02
CARRY = {"rate": RATE, "dividend": DIVIDEND}
STRIKES = np.array([85.0, 100.0, 120.0])
SIGN = {"call": 1, "put": -1}

BLACK_SCHOLES = models.black_scholes(sigma=SIGMA, spot=SPOT)
_SHARED = {"initial": {"S": "spot"}, "params": {"spot": SPOT, "sigma": SIGMA, "zero": 0.0}}
# Only the part of W that X does not see can be integrated out.
HALF_HIDDEN = Model("dS = S * sigma * exp(zero * X) * dW", drivers={"X": FractionalBM(0.2, rho=-0.8)}, **_SHARED)
# A volatility that reads the price rules out the conditional formula, and the projected scheme.
NOT_HIDDEN = Model("dS = S * sigma * exp(zero * S) * dW", **_SHARED)


def black(forward, strike, deviation, kind="call"):
    d1, sign = np.log(forward / strike) / deviation + deviation / 2, SIGN[kind]
    return sign * (forward * norm.cdf(sign * d1) - strike * norm.cdf(sign * (d1 - deviation)))


def black_scholes(strike, maturity=1.0, kind="call", spot=SPOT, sigma=SIGMA):
    forward = spot * np.exp((RATE - DIVIDEND) * maturity)
    return np.exp(-RATE * maturity) * black(forward, strike, sigma * np.sqrt(maturity), kind)


def geometric_asian(strike, dates, kind="call"):
    """Paid at time 1. The average's logarithm is normal."""
    variance = SIGMA**2 * np.minimum.outer(dates, dates).mean()
    forward = SPOT * np.exp((RATE - DIVIDEND - SIGMA**2 / 2) * np.mean(dates) + variance / 2)
    return np.exp(-RATE) * black(forward, strike, np.sqrt(variance), kind)


def slope(function, at, step):
    return (function(at + step) - function(at - step)) / (2 * step)


def curvature(function, at, step):
    return (function(at + step) - 2 * function(at) + function(at - step)) / step**2


def assert_within_errors(result, expected, cap, name="price", bias=0.0):
    """Four standard errors, each at most `cap`. `bias` allows for the grid, or for the reference's own error."""
    errors = result["stderr" if name == "price" else f"{name}_stderr"].values
    assert_array_less(errors, np.broadcast_to(cap, errors.shape))
    assert_array_less(np.abs(result[name].values - expected), 4 * errors + bias + 1e-11)


TODAY = ql.Date(4, 1, 2021)
QL_KIND = {"call": ql.Option.Call, "put": ql.Option.Put}


def _curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def ql_process(spot=SPOT, sigma=SIGMA):
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), sigma, ql.Actual365Fixed()))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), _curve(DIVIDEND), _curve(RATE), vol)


def ql_terms(strike, kind="call", days=365):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.PlainVanillaPayoff(QL_KIND[kind], float(strike)), ql.EuropeanExercise(TODAY + days)


def ql_value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def ql_heston(params, strikes=STRIKES, days=365, **changes):
    p = dict(params) | changes
    spot = ql.QuoteHandle(ql.SimpleQuote(p["spot"]))
    process = ql.HestonProcess(_curve(RATE), _curve(DIVIDEND), spot, p["v0"], p["kappa"], p["theta"], p["nu"], p["rho"])
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000)
    return np.array([ql_value(ql.VanillaOption(*ql_terms(strike, days=days)), engine) for strike in strikes])
