"""Quotes with a known answer."""

import numpy as np

from roughrde import Model, price, read_quotes
from roughrde._calibration.quotes import Quotes
from roughrde._calibration.space import build_space
from roughrde._calibration.targets import read_targets

QUICK = {"n_steps": 16, "n_paths": 2048, "rng": 0}


def flat(vol=0.3, maturity=0.5, strike=(90, 100, 110), **columns):
    """Black-Scholes quotes. A column of maturities crosses the strikes."""
    table = {"maturity": maturity, "strike": np.array(strike), "forward": 100}
    return read_quotes(table | (columns or {"implied_vol": vol}))


def quotes_of(model, maturities=(0.1, 0.5, 1.0), n_steps=16, **options):
    """On other and many more paths than a fit uses."""
    rows = {"maturity": [], "strike": [], "implied_vol": []}
    for maturity in maturities:
        strikes = 100 * np.exp(0.2 * np.sqrt(maturity) * np.linspace(-1.5, 1.0, 7))
        smile = price(model, strikes, maturity, forward=100, n_steps=n_steps, n_paths=2**16, rng=99, **options)
        rows["maturity"] += [maturity] * len(strikes)
        rows["strike"] += strikes.tolist()
        rows["implied_vol"] += smile.implied_vol.values.tolist()
    return read_quotes(rows | {"forward": 100})


def lognormal(vol, params, **options):
    """A model whose prices are exact on any paths, if `vol` is a formula in its parameters."""
    return Model(f"dS = S * ({vol}) * dW", initial={"S": 1.0}, params=params, **options)


def space_of(model, quotes, free, bounds):
    return build_space(model, Quotes(read_targets(quotes, "implied_vol", None), None), free, bounds)


def values(fit):
    return dict(zip(fit.parameter.values.tolist(), fit.value.values.tolist(), strict=True))
