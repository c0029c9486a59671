"""python -m benchmarks.vix [smiles] [joint] [MODEL ...]: VIX smiles against NumPy, and joint fits of real quotes.

``smiles`` compares CPU times on one core. A peer's time is scaled from a shorter run to the paths at which its 95%
error would meet the tolerance, with no allowance for its bias. ``joint`` fits the command's default model on two cores.
Those two are the default. A name such as ``heston:xi`` fits that model instead, and ``all`` the table of the manual,
which takes a quarter of an hour. The fits read their quotes from the folder that ROUGHRDE_MARKET_DATA names.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import roughrde
from roughrde import models
from roughrde._cli import arguments, catalogue

from .measure import CORES, print_table
from .peers import vix_in_numpy

MATURITY = vix_in_numpy.WINDOW
DATES = ("20230215", "20191220")
# Where a model has a forward-variance form, the table takes that.
TABLE = [name + catalogue.XI_FORM * catalogue.has_xi_form(name) for name in models.__all__]
_SEEDS = 5


def _vols(
    samples: NDArray[np.float64], strikes: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Against the samples' own mean, and their standard errors, which are those of the delta-hedged calls."""
    future, payoffs = samples.mean(), np.maximum(samples - strikes[:, None], 0)
    vols = roughrde.implied_vol(payoffs.mean(axis=1), future, strikes, MATURITY)
    d1 = np.log(future / strikes) / (vols * MATURITY**0.5) + vols * MATURITY**0.5 / 2
    vegas = future * np.exp(-(d1**2) / 2) * np.sqrt(MATURITY / 2 / np.pi)
    return vols, (payoffs - ndtr(d1)[:, None] * samples).std(axis=1) / np.sqrt(len(samples)) / vegas


def _race(
    name: str,
    model: roughrde.Model,
    strikes: Sequence[float],
    tolerance: float,
    peer: Callable[[], NDArray[np.float64]],
) -> list[str]:
    seconds = []
    for seed in range(_SEEDS + 1):  # the first run compiles the model
        start = time.process_time()
        ours = roughrde.price(model, strikes, MATURITY, underlying="VIX", vol_tol=tolerance, rng=seed, n_jobs=1)
        seconds.append(time.process_time() - start)
    start = time.process_time()
    samples = peer()
    their_time = time.process_time() - start
    vols, stderrs = _vols(samples, np.array(strikes))
    if np.any(np.abs(vols - ours["implied_vol"].values) > 4 * stderrs + tolerance):
        raise AssertionError(f"{name}: NumPy gives {vols} +- {stderrs}, and roughrde {ours['implied_vol'].values}.")
    mine, scaled = np.median(seconds[1:]), their_time * (1.96 * stderrs.max() / tolerance) ** 2
    return [name, f"{100 * tolerance:g}", f"{mine:.3f}", f"{scaled:.2f}", f"{scaled / mine:.0f}"]


def smiles() -> None:
    """The strikes run from about the 5-delta put to the 5-delta call."""
    rough, paper = models.rough_bergomi(), models.quadratic_rde_heston()
    by_cholesky = partial(vix_in_numpy.rough_bergomi, dict(rough.params), MATURITY, 32, 2**20)
    nested = partial(vix_in_numpy.paper_nested, dict(paper.params), 32, 64, 2**14)
    with threadpool_limits(1):
        rows = [
            _race("Rough Bergomi, Cholesky", rough, np.geomspace(14, 40, 12).tolist(), 1e-3, by_cholesky),
            _race("The paper's, nested", paper, np.geomspace(19, 26.5, 12).tolist(), 1e-2, nested),
        ]
    print_table(
        "A one-month VIX smile of 12 strikes",
        ["Model, peer", "Vol points", "Our seconds", "Its seconds", "Ratio"],
        rows,
    )


def read_day(date: str) -> tuple[xr.Dataset, xr.Dataset]:
    """As the command selects them."""
    folder = Path(os.environ["ROUGHRDE_MARKET_DATA"]) / "surfaces"
    spx, vix = (
        roughrde.select_quotes(
            roughrde.read_quotes(folder / f"{name}_{date}.csv"),
            maturities=arguments.maturities(tenors),
            per_maturity=count,
        )
        for name, tenors, count in (
            ("spx", arguments.DEFAULT_MATURITIES, 15),
            ("vix", arguments.DEFAULT_VIX_MATURITIES, 12),
        )
    )
    return spx, vix


def joint_fit(name: str, spx: xr.Dataset, vix: xr.Dataset) -> list[str]:
    """The three errors on fresh paths, the shares inside the spreads, and the seconds."""
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        fit = roughrde.calibrate(catalogue.named("MODEL", name), spx, vix=vix, rng=0, n_jobs=CORES)
    index, vols, futures = (fit[name].item() for name in ("rmse_vol", "rmse_vix_vol", "rmse_vix_future"))
    errors = f"{100 * index:.2f}, {100 * vols:.1f}, {futures:.2f}"
    inside = f"{fit['share_inside_spread'].item():.0%}, {fit['share_inside_vix_spread'].item():.0%}"
    return [errors + " (not converged)" * (not fit.attrs["success"]), inside, f"{time.perf_counter() - start:.1f}"]


def joint(names: Sequence[str]) -> None:
    if "ROUGHRDE_MARKET_DATA" not in os.environ:
        print("\nThe joint fits are skipped, since ROUGHRDE_MARKET_DATA is not set.")
        return
    for date in DATES:
        quotes = read_day(date)
        spreads = (100 * float((each["ask_vol"] - each["bid_vol"]).median()) for each in quotes)
        title = "Joint fits on {}, whose median spreads are {:.2f} and {:.1f} vol points".format(date, *spreads)
        header = ["Model", "SPX vols, VIX vols, futures", "Inside the spreads", "Seconds"]
        print_table(title, header, [[name, *joint_fit(name, *quotes)] for name in names])


def main(parts: Sequence[str] = ("smiles", "joint")) -> None:
    if "smiles" in parts:
        smiles()
    named = {"smiles": [], "joint": [catalogue.DEFAULT_JOINT_MODEL], "all": TABLE}
    if names := [name for part in parts for name in named.get(part, [part])]:
        joint(names)


if __name__ == "__main__":
    main(sys.argv[1:] or ("smiles", "joint"))
