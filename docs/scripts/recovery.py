"""Whether each model recovers its own quotes from its default start: python docs/scripts/recovery.py [MODEL ...]

The quotes come from the default model with its volatility scaled to each level, and its other parameters moved.
"""

import json
import sys
import time
import warnings

import numpy as np
import xarray as xr

from roughrde import Model, calibrate, models, price, read_quotes

LEVELS = (0.03, 0.4, 1.5)
MATURITIES = np.array([0.05, 0.15, 0.4])
# The powers of the volatility's factor by which parameters grow. Without any, a model has xi.
POWERS = {
    "black_scholes": {"sigma": 1},
    "heston": {"v0": 2, "theta": 2, "nu": 1},
    "rough_heston": {"v0": 2, "theta": 2, "nu": 1},
    "stein_stein": {"sigma0": 1, "theta": 1, "nu": 1},
    "sabr": {"alpha": 1},
    "quadratic_rde_heston": {"a": 2, "c": 2, "eta": -1},
    "quadratic_rough_heston": {"a": 2, "c": 2, "eta": -1},
    "rough_cev": {"a": 2, "c": 2},
    "guyon_lekeufack": {"beta0": 1, "r1_1": 1, "r1_2": 1, "r2_1": 2, "r2_2": 2, "vol_cap": 1},
}


def at_level(name: str, level: float) -> Model:
    model = getattr(models, name)()
    if "rho" in model.params:
        model = model.with_params(rho=0.8 * model.params["rho"])
    factor = level / float(price(model, 1.0, MATURITIES[1], n_paths=4096, rng=0).implied_vol)
    return model.with_params(
        **{key: model.params[key] * factor**power for key, power in POWERS.get(name, {"xi": 2}).items()}
    )


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    print("Root mean square error, as a share of the vol level; * marks a search that did not converge.")
    print("In brackets is that of the true parameters, on the fit's paths, which is sampling error alone.")
    for name in sys.argv[1:] or models.__all__:
        cells, start = [], time.process_time()
        # The models that need the direct scheme are slow, so both their quotes and their fits take a coarse grid.
        direct = name in ("guyon_lekeufack", "local_stochastic_vol", "quadratic_rough_heston", "rough_cev")
        sizes = {"n_steps": 32, "n_paths": 4096} if direct else {}
        for level in LEVELS:
            maturity = np.repeat(MATURITIES, 7)
            strike = np.exp(level * np.sqrt(maturity) * np.tile(np.linspace(-1.3, 0.9, 7), 3))
            terms = [xr.DataArray(each, dims="quote") for each in (strike, maturity)]
            truth = at_level(name, level)
            vols = price(truth, *terms, payoff="otm", rng=1, **sizes | {"n_paths": 2**15}).implied_vol
            quotes = read_quotes({"maturity": maturity, "strike": strike, "implied_vol": vols.values, "forward": 1.0})
            fit = calibrate(getattr(models, name)(), quotes, rng=0, **sizes)
            settings = json.loads(fit.attrs["settings"])
            method = {key: settings[key] for key in ("scheme", "n_steps", "n_paths")}
            noise = price(truth, *terms, payoff="otm", rng=0, **method).implied_vol - vols
            floor = float(np.sqrt((noise**2).mean())) / level
            mark = " " if fit.success else "*"
            cells.append(f"{level:4.0%}: {float(fit.rmse_vol) / level:6.2%}{mark}({floor:.2%})")
        print(f"{name:26}", *cells, f"{time.process_time() - start:.0f} s", sep="  ", flush=True)


if __name__ == "__main__":
    main()
