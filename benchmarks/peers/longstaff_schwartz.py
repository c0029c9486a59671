"""Bermudan puts by Longstaff and Schwartz's regression. Each function returns a price and its standard error."""

import numpy as np
from scipy import linalg

from .with_numpy import Array, Params, hybrid_weights

_CHUNK = 250  # pairs of paths, so that the arrays stay in cache


def _rough_bergomi_paths(p: Params, terms: Params, n_dates: int, n_steps: int, n_pairs: int) -> Array:
    """(3, date, pair, 2): the price, the volatility and the driver's mean known future, on antithetic pairs."""
    dt, generator = terms["maturity"] / n_steps, np.random.Generator(np.random.SFC64(1))
    weights, residual = hybrid_weights(p["hurst"], dt, n_steps + 1)
    rows = np.arange(1, n_dates + 1) * (n_steps // n_dates)
    matrix = linalg.toeplitz(weights, np.zeros(n_steps))
    futures = np.array([matrix[row:].mean(axis=0) * (np.arange(n_steps) < row) for row in rows])
    compensator = p["eta"] ** 2 * (dt * np.arange(1, n_steps + 1)[:, None]) ** (2 * p["hurst"]) / 2
    drift = terms["rate"] * dt * rows[:, None]
    out = np.empty((3, n_dates, n_pairs, 2))
    for start in range(0, n_pairs, _CHUNK):
        z, y, independent = generator.standard_normal((3, n_steps, min(_CHUNK, n_pairs - start)))
        x, future = p["eta"] * (matrix[:-1] @ z + residual * y), futures @ z
        shocks = p["rho"] * z + np.sqrt(1 - p["rho"] ** 2) * independent
        for side, sign in enumerate((1, -1)):
            vol = np.full((n_steps + 1, z.shape[1]), np.sqrt(p["xi"] * dt))
            vol[1:] *= np.exp((sign * x - compensator) / 2)
            returns = (vol[:-1] * (sign * shocks - vol[:-1] / 2)).reshape(n_dates, -1, z.shape[1]).sum(axis=1)
            level = p["spot"] * np.exp(returns.cumsum(axis=0) + drift)
            out[:, :, start : start + _CHUNK, side] = level, vol[rows] / np.sqrt(dt), sign * future
    return out


def rough_bergomi(p: Params, terms: Params, n_dates: int, n_steps: int, n_paths: int) -> tuple[float, float]:
    """As in the original paper: antithetic paths, of which one set both fits the rule and prices the option."""
    levels, vols, futures = _rough_bergomi_paths(p, terms, n_dates, n_steps, n_paths // 2).reshape(3, n_dates, -1)
    strike, discount = terms["strike"], np.exp(-terms["rate"] * terms["maturity"] / n_dates)
    cash = np.maximum(strike - levels[-1], 0) * discount
    for date in range(n_dates - 2, -1, -1):
        paths = np.flatnonzero(levels[date] < strike)
        gain, vol, future = 1 - levels[date, paths] / strike, vols[date, paths], np.exp(futures[date, paths])
        powers = [np.ones(len(paths)), gain, gain**2, gain**3, gain**4]
        design = np.array([*powers, vol, vol * gain, future**2, *(future * power for power in powers[:3])])
        holding = np.linalg.solve(design @ design.T, design @ cash[paths]) @ design
        cash[paths] = np.where(strike * gain > holding, strike * gain, cash[paths])
        cash *= discount
    pairs = cash.reshape(-1, 2).mean(axis=1)
    return float(pairs.mean()), float(pairs.std() / np.sqrt(len(pairs)))


def quantlib(p: Params, terms: Params, n_dates: int, n_paths: int) -> tuple[float, float]:
    """``MCAmericanEngine`` with antithetic paths. Its European control variate made it no more accurate."""
    import QuantLib as ql

    today, days = ql.Date(4, 1, 2021), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(p["spot"])),
        ql.YieldTermStructureHandle(ql.FlatForward(today, terms["rate"], days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), p["sigma"], days)),
    )
    exercise = ql.AmericanExercise(today, today + round(365 * terms["maturity"]))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, terms["strike"]), exercise)
    sizes = {"timeSteps": n_dates, "requiredSamples": n_paths // 2, "nCalibrationSamples": 4096}
    option.setPricingEngine(
        ql.MCAmericanEngine(process, "pseudorandom", antitheticVariate=True, polynomOrder=3, seed=1, **sizes)
    )
    return option.NPV(), option.errorEstimate()
