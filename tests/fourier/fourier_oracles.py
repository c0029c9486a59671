"""Prices under Heston and rough Heston, by methods that share nothing with the package."""

import math

import numpy as np
import QuantLib as ql
from scipy.special import gammaln

TODAY = ql.Date(4, 1, 2021)


def _process(p, rate=0.0, dividend=0.0):
    ql.Settings.instance().evaluationDate = TODAY
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, ql.Actual365Fixed())) for x in (rate, dividend))
    spot = ql.QuoteHandle(ql.SimpleQuote(p["spot"]))
    return ql.HestonProcess(*curves, spot, p["v0"], p["kappa"], p["theta"], p["nu"], p["rho"])


def _calls(engine, strikes, days):
    exercise = ql.EuropeanExercise(TODAY + int(days))
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, float(k)), exercise) for k in strikes]
    for option in options:
        option.setPricingEngine(engine)
    return np.array([option.NPV() for option in options])


def quantlib_heston(params, strikes, days, **carry):
    model = ql.HestonModel(_process(params, **carry))
    return _calls(ql.AnalyticHestonEngine(model, 1e-13, 1_000_000), strikes, days)


def quantlib_rough_heston(params, strikes, days, n_steps, **carry):
    model = ql.RoughHestonModel(_process(params, **carry), params["hurst"])
    return _calls(ql.AnalyticRoughHestonEngine(model, 128, n_steps), strikes, days)


def _coefficients(p, z):
    return z * (z - 1) / 2, p["rho"] * p["nu"] * z - p["kappa"], p["nu"] ** 2 / 2


def series_exponent(p, maturity, z, n_terms=120):
    """log E exp(z X) from the Riccati equation's power series in t**alpha. It needs a small nu z t**alpha."""
    (a, b, c), alpha = _coefficients(p, z), p["hurst"] + 0.5
    psi, total = [0 * z], 0 * z
    for n in range(n_terms):
        slope = (a if n == 0 else b * psi[n]) + c * sum(psi[j] * psi[n - j] for j in range(1, n))
        psi.append(slope * maturity**alpha * math.exp(gammaln(n * alpha + 1) - gammaln(n * alpha + alpha + 1)))
        total += p["v0"] * slope / (n * alpha + 1) + p["kappa"] * p["theta"] * psi[n] / (n * alpha + 1)
    assert np.abs(psi[-1]).max() < 1e-13
    return maturity * total


def trapezoidal_exponent(p, maturity, z, n_steps, decay=0.0):
    """The same for the gamma kernel, by implicit product integration with F linear between equal steps."""
    from scipy.special import gammainc

    (a, b, c), alpha, t = _coefficients(p, z), p["hurst"] + 0.5, np.linspace(0, maturity, n_steps + 1)
    mass = np.diff(gammainc(alpha, decay * t)) / decay**alpha
    later = (alpha * np.diff(gammainc(alpha + 1, decay * t)) / decay ** (alpha + 1) - t[:-1] * mass) / t[1]
    psi, slope = np.zeros((2, n_steps + 1, len(z)), complex)
    slope[0], own = a, mass[0] - later[0]
    for n in range(1, n_steps + 1):
        known = later[:n] @ slope[n - 1 :: -1] + (mass - later)[1:n] @ slope[n - 1 : 0 : -1] + own * a
        psi[n] = 2 * known / (1 - own * b + np.sqrt((1 - own * b) ** 2 - 4 * own * c * known))
        slope[n] = a + b * psi[n] + c * psi[n] ** 2
    integrand = p["v0"] * slope + p["kappa"] * p["theta"] * psi
    return (integrand[1:] + integrand[:-1]).sum(axis=0) * t[1] / 2


def markov_exponent(p, maturity, z):
    """The same for Heston's model, in its textbook form."""
    a, b, c = _coefficients(p, z)
    root = np.sqrt(b * b - 4 * a * c)
    ratio, fading = (b + root) / (b - root), np.exp(-root * maturity)
    integral = -((b + root) * maturity / 2 + np.log((1 - ratio * fading) / (1 - ratio))) / c
    return p["kappa"] * p["theta"] * integral - p["v0"] * (b + root) / (2 * c) * (1 - fading) / (1 - ratio * fading)


def invert(exponent, strike, line, spacing, count):
    """The trapezoidal rule on a vertical line: the call if it is right of 1, and the put if left of 0. Spot 1."""
    z = line + 1j * spacing * (np.arange(count) + 0.5)
    return spacing / np.pi * np.sum(np.exp(exponent(z) + np.log(strike) * (1 - z)) / (z * (z - 1))).real
