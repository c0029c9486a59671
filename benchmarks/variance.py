"""What the default estimator saves: the direct scheme's variance at equal paths, and time to a given accuracy."""

import math
import time
from functools import partial

import numpy as np
from scipy.stats import norm

import roughrde
from roughrde import models

from .measure import CORES, best_times, print_table
from .peers import with_numpy

SMILE = np.exp([-0.1787, 0.0, 0.1041])
MATURITY, N_STEPS = 0.25, 312
TARGET = 0.02e-2
CONVERGED = np.array([0.29659, 0.20621, 0.15479])
_SEEDS, _TIMED_SEEDS = 200, 16


def _variance_rows() -> list[list[str]]:
    """The spread of the default's prices over seeds, so that its own error bars are not taken on trust."""
    cases = {
        "Rough Bergomi": (models.rough_bergomi(), SMILE, MATURITY),
        "Quadratic RDE Heston": (models.quadratic_rde_heston(), [0.8, 1.0, 1.2], 0.548),
    }
    rows = []
    for name, arguments in cases.items():
        run = partial(roughrde.price, *arguments, payoff="otm", scheme="direct", n_jobs=CORES)
        plain = 2**20 * run(estimator="plain", n_paths=2**20, rng=0)["stderr"].values ** 2
        for n_paths in (2**13, 2**16):
            spread = np.var([run(n_paths=n_paths, rng=seed)["price"].values for seed in range(_SEEDS)], axis=0, ddof=1)
            rows.append([name, f"{n_paths:,}", *(f"{ratio:.0f}" for ratio in plain / n_paths / spread)])
    return rows


def _numpy_vol_errors(n_paths: int) -> with_numpy.Array:
    last = with_numpy.rough_bergomi(dict(models.rough_bergomi().params), MATURITY, N_STEPS, n_paths)
    payoffs = np.maximum(np.where(SMILE < 1, -1, 1) * (last[:, None] - SMILE), 0)
    vols = roughrde.implied_vol(payoffs.mean(axis=0), 1.0, SMILE, MATURITY, kind=np.where(SMILE < 1, "put", "call"))
    deviation = vols * math.sqrt(MATURITY)
    vega = math.sqrt(MATURITY) * norm.pdf(deviation / 2 - np.log(SMILE) / deviation)
    return payoffs.std(axis=0) / math.sqrt(n_paths) / vega


def _accuracy_rows() -> list[list[str]]:
    """Ours must hold the grid's error within the target too, and the peer only its sampling error."""
    times, misses = [], []
    for seed in range(_TIMED_SEEDS):
        # A slightly different model each time, so that no tables are kept from the last call.
        model = models.rough_bergomi(spot=1 + 1e-9 * seed)
        start = time.perf_counter()
        smile = roughrde.price(model, SMILE, MATURITY, vol_tol=TARGET, rng=seed, n_jobs=CORES)
        times.append(time.perf_counter() - start)
        misses.append(np.abs(smile["implied_vol"].values - CONVERGED))
        assert smile["implied_vol_error"].max() <= TARGET
    print(f"The root mean square misses are {100 * np.sqrt(np.mean(np.square(misses), axis=0)).round(5)} vol points.")
    print(f"The times range from {min(times[1:]):.2f} to {max(times[1:]):.2f} s.")
    trial, my_time = 400_000, float(np.median(times[1:]))  # the first call compiles
    theirs = math.ceil(trial * (1.96 * _numpy_vol_errors(trial).max() / TARGET) ** 2)
    their_time = best_times({"numpy": partial(_numpy_vol_errors, trial)}, rounds=1)["numpy"] * theirs / trial
    return [
        [f"``price(vol_tol={TARGET:g})``", f"{my_time:.2f}", "1"],
        [f"NumPy, {theirs:,} paths (scaled from {trial:,})", f"{their_time:.0f}", f"{their_time / my_time:.0f}"],
    ]


def main() -> None:
    header = ["Model", "Paths", "Low strike", "At the money", "High strike"]
    print_table("Variance of the plain estimator over the default's", header, _variance_rows())
    print_table("To a 95% error of 0.02 vol points", ["Method", "Seconds", "Ratio"], _accuracy_rows())
