"""What the default estimator saves: variance at equal paths, and time to a given accuracy."""

import math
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
_SEEDS = 200


def _variance_rows() -> list[list[str]]:
    """The spread of the default's prices over seeds, so that its own error bars are not taken on trust."""
    cases = {
        "Rough Bergomi": (models.rough_bergomi(), SMILE, MATURITY),
        "Quadratic RDE Heston": (models.quadratic_rde_heston(), [0.8, 1.0, 1.2], 0.548),
    }
    rows = []
    for name, arguments in cases.items():
        run = partial(roughrde.price, *arguments, payoff="otm", n_jobs=CORES)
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
    ours = partial(roughrde.price, models.rough_bergomi(), SMILE, MATURITY, n_steps=N_STEPS, n_jobs=CORES)

    def worst_error(n_paths: int) -> float:
        errors = [ours(n_paths=n_paths, rng=seed)["implied_vol_stderr"].values for seed in range(16)]
        return float(np.sqrt(np.mean(np.square(errors), axis=0)).max())

    mine = 2**15
    while (error := worst_error(mine)) > TARGET:
        mine += 2**15
    trial = 400_000
    theirs = math.ceil(trial * (_numpy_vol_errors(trial).max() / TARGET) ** 2)
    print(f"At {mine:,} paths the largest standard error is {100 * error:.4f} vol points.")
    my_time = best_times({"ours": partial(ours, n_paths=mine, rng=0)})["ours"]
    trial_time = best_times({"numpy": partial(_numpy_vol_errors, trial)}, rounds=2)["numpy"]
    their_time = trial_time * theirs / trial
    return [
        ["roughrde", f"{mine:,}", f"{my_time:.2f}", "1"],
        [
            f"NumPy, plain (scaled from {trial:,} paths)",
            f"{theirs:,}",
            f"{their_time:.1f}",
            f"{their_time / my_time:.0f}",
        ],
    ]


def main() -> None:
    header = ["Model", "Paths", "Low strike", "At the money", "High strike"]
    print_table("Variance of the plain estimator over the default's", header, _variance_rows())
    print_table("To a standard error of 0.02 vol points", ["Method", "Paths", "Seconds", "Ratio"], _accuracy_rows())
