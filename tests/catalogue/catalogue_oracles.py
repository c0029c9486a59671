"""Values that owe nothing to the library: closed forms, QuantLib and plain NumPy."""

import numpy as np
import QuantLib as ql
from scipy import special, stats

VOL_POINT = 0.01


def assert_close(estimate, stderr, exact, *, cap, allowance=0.0):
    """Within 4 standard errors plus an allowance for discretisation, and with standard errors below `cap`."""
    estimate, stderr, exact = np.broadcast_arrays(*(np.asarray(x, float) for x in (estimate, stderr, exact)))
    assert np.all(stderr < cap), f"standard errors {stderr} reach {cap}"
    assert np.all(np.abs(estimate - exact) <= 4 * stderr + allowance), f"{estimate} +- {stderr} misses {exact}"


def assert_mean(samples, exact, *, cap, allowance=0.0):
    samples = np.asarray(samples)
    stderr = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert_close(samples.mean(axis=0), stderr, exact, cap=cap, allowance=allowance)


def black(strike, maturity, vol, forward=1.0):
    """The undiscounted call, its delta and its vega."""
    spread = vol * np.sqrt(maturity)
    d = np.log(forward / np.asarray(strike)) / spread + spread / 2
    call = forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - spread)
    return call, stats.norm.cdf(d), forward * stats.norm.pdf(d) * np.sqrt(maturity)


def black_vol(call, strike, maturity, forward=1.0):
    low, high = np.zeros(np.shape(call)), np.full(np.shape(call), 5.0)
    for _ in range(50):
        above = black(strike, maturity, (low + high) / 2, forward)[0] > call
        low, high = np.where(above, low, (low + high) / 2), np.where(above, (low + high) / 2, high)
    return (low + high) / 2


def ten_delta_strikes(calls, maturity):
    """The 10-delta put's strike, the forward and the 10-delta call's, on the smile of `calls(strikes)`."""
    d, strikes = stats.norm.ppf([0.9, 0.1]), np.ones(2)
    for _ in range(12):
        spread = black_vol(calls(strikes), strikes, maturity) * np.sqrt(maturity)
        strikes = np.sqrt(strikes * np.exp(spread**2 / 2 - d * spread))
    return np.array([strikes[0], 1.0, strikes[1]])


def quantlib_calls(params, days):
    """Calls on a spot of 1 as a function of the strikes: Heston's, or rough Heston's if `params` has a hurst."""
    today = ql.Settings.instance().evaluationDate
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    values = (params[name] for name in ("v0", "kappa", "theta", "nu", "rho"))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *values)
    if "hurst" in params:
        engine = ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, params["hurst"]), 128, 512)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process))

    def call(strike):
        option = ql.EuropeanOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        return option.NPV()

    return lambda strikes: np.array([call(float(strike)) for strike in strikes])


def cev_call(strike, maturity, sigma, beta):
    """For dS = sigma S**beta dW from 1, absorbed at zero, by the noncentral chi-squared law."""
    x, degrees = 1 / ((1 - beta) ** 2 * sigma**2 * maturity), 1 / (1 - beta)
    y = x * np.asarray(strike) ** (2 * (1 - beta))
    return stats.ncx2.sf(y, degrees + 2, x) - strike * stats.ncx2.cdf(x, degrees, y)


def cev_absorbed(maturity, sigma, beta):
    return stats.gamma.sf(1 / (2 * (1 - beta) ** 2 * sigma**2 * maturity), 1 / (2 * (1 - beta)))


def quadratic_rough_moments(p, horizon, n=2000):
    """Times, E[Z] and E[variance]. The resolvent R is a Mittag-Leffler series, for lam t**(H + 1/2) below 3.

    m = z0 + R * (theta - z0), and v = a (m - b)**2 + c + a eta**2 R**2 * v by the product trapezoidal rule.
    The grid is graded, since v starts like t**(2H).
    """
    alpha, k = p["hurst"] + 0.5, np.arange(1, 81)
    series = -((-p["lam"]) ** k) * special.rgamma(alpha * k)  # R = sum of series * t**(alpha k - 1)

    def integral(coefficients, powers, t):
        """Of the sum of coefficients * s**(powers - 1) from 0 to t; the powers are alpha apart."""
        t = np.maximum(t, 0.0)
        return t ** powers[0] * np.polynomial.polynomial.polyval(t**alpha, coefficients / powers)

    t = horizon * np.linspace(0, 1, n + 1) ** 3
    theta = p["theta"]
    starts, levels = ((0.0, *theta.times[:-1]), theta.values) if hasattr(theta, "times") else ((0.0,), (theta,))
    jumps = np.diff([p["z0"], *levels])
    m = p["z0"] + sum(jump * integral(series, alpha * k, t - start) for start, jump in zip(starts, jumps, strict=True))
    squared = p["a"] * p["eta"] ** 2 * np.convolve(series, series)[: len(k)]
    masses = -np.diff(integral(squared, alpha * (k + 1) - 1, t[:, None] - t), axis=1)
    v = p["a"] * (m - p["b"]) ** 2 + p["c"]
    for i in range(1, n + 1):
        weights = np.convolve(masses[i, :i], [0.5, 0.5])
        v[i] = (v[i] + weights[:-1] @ v[:i]) / (1 - weights[-1])
    return t, m, v


def guyon_lekeufack_paths(p, increments, dt):
    """The final S and vol along increments of W by (step, path), by an exponential Euler scheme."""

    def pair(name):
        return np.array([[p[f"{name}_1"]], [p[f"{name}_2"]]])

    def volatility():
        trend = (1 - p["theta1"]) * r1[0] + p["theta1"] * r1[1]
        activity = (1 - p["theta2"]) * r2[0] + p["theta2"] * r2[1]
        return np.minimum(p["beta0"] + p["beta1"] * trend + p["beta2"] * np.sqrt(activity), p["vol_cap"])

    lam1, lam2, r1, r2, log_s = pair("lam1"), pair("lam2"), pair("r1"), pair("r2"), 0.0
    for dw in increments:
        vol = volatility()
        log_s = log_s + vol * dw - vol**2 * dt / 2
        r1 = r1 * np.exp(-lam1 * dt) + lam1 * np.exp(-lam1 * dt / 2) * vol * dw
        r2 = vol**2 + (r2 - vol**2) * np.exp(-lam2 * dt)
    return p["spot"] * np.exp(log_s), volatility()
