"""python -m benchmarks.vix [smiles] [joint] [MODEL ...]: VIX smiles against NumPy, and joint fits of real quotes.

``smiles`` compares CPU times on one core, at a 95% error that counts bias and noise against a converged reference.
``joint`` fits the command's default model on two cores.
Those two are the default. A name such as ``heston:xi`` fits that model instead, and ``all`` the table of the manual,
which takes about five minutes. The fits read their quotes from the folder that ROUGHRDE_MARKET_DATA names.
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

import roughrde
from roughrde import models
from roughrde._cli import arguments, catalogue
from roughrde._pricing.confidence import error_bound

from .measure import CORES, print_table
from .peers import vix_in_numpy

MATURITY = vix_in_numpy.WINDOW
DATES = ("20230215", "20191220")
# Where a model has a forward-variance form, the table takes that.
TABLE = [name + catalogue.XI_FORM * catalogue.has_xi_form(name) for name in models.__all__]
_SEEDS = 12
_REFERENCE_SHARE = 0.25  # of the tolerance: the largest error that the reference may have

Rows = list[list[str]]
Peer = Callable[[], NDArray[np.float64]]  # returns independent samples of the VIX


class Race(NamedTuple):
    """One smile, to one tolerance on its vols."""

    model: roughrde.Model
    strikes: NDArray[np.float64]
    tolerance: float

    def price(self, seed: int, **options: Any) -> xr.Dataset:
        with warnings.catch_warnings(action="ignore"):
            return roughrde.price(self.model, self.strikes, MATURITY, underlying="VIX", rng=seed, n_jobs=1, **options)

    def reference(self, **sizes: int) -> NDArray[np.float64]:
        """The converged vols. Each peer is checked against them too, so they do not rest on this library alone."""
        smile = self.price(_SEEDS + 1, **sizes)
        if (error := smile["implied_vol_error"].max().item()) > _REFERENCE_SHARE * self.tolerance:
            raise AssertionError(f"The reference has an error of {error:.2g}, at a tolerance of {self.tolerance:g}.")
        return smile["implied_vol"].values

    def ours(self, reference: NDArray[np.float64], **options: Any) -> tuple[float, float]:
        """The median seconds, and the 95% error of the worst strike, both measured over several seeds."""
        self.price(_SEEDS, **options)  # compiles the model
        seconds, vols = [], []
        for seed in range(_SEEDS):
            start = time.process_time()
            vols.append(self.price(seed, **options)["implied_vol"].values)
            seconds.append(time.process_time() - start)
        error = error_bound(np.mean(vols, axis=0) - reference, np.std(vols, axis=0, ddof=1)).max()
        if not error <= self.tolerance:
            raise AssertionError(f"With {options} the error is {error:.2g}, above the tolerance {self.tolerance:g}.")
        return float(np.median(seconds)), float(error)

    def theirs(self, reference: NDArray[np.float64], peer: Peer) -> float:
        """The seconds in which the peer would meet the tolerance, given its bias. Infinite if that alone is too large.

        They are scaled from one run. The part of its distance to the reference that noise explains is no bias.
        """
        start = time.process_time()
        samples = peer()
        seconds = time.process_time() - start
        vols, stderrs = _vols(samples, self.strikes)
        bias = np.sqrt(np.maximum((vols - reference) ** 2 - stderrs**2, 0.0))
        factors = np.geomspace(1e-3, 1e3, 1001)  # on the number of paths
        errors = error_bound(bias, stderrs / np.sqrt(factors[:, None])).max(axis=1)
        return seconds * factors[errors <= self.tolerance].min(initial=np.inf)


def _vols(
    samples: NDArray[np.float64], strikes: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Against the samples' own mean, and their standard errors, which are those of the delta-hedged calls."""
    future, payoffs = samples.mean(), np.maximum(samples - strikes[:, None], 0)
    vols = roughrde.implied_vol(payoffs.mean(axis=1), future, strikes, MATURITY)
    d1 = np.log(future / strikes) / (vols * MATURITY**0.5) + vols * MATURITY**0.5 / 2
    vegas = future * np.exp(-(d1**2) / 2) * np.sqrt(MATURITY / 2 / np.pi)
    return vols, (payoffs - ndtr(d1)[:, None] * samples).std(axis=1) / np.sqrt(len(samples)) / vegas


def _rows(name: str, race: Race, reference: NDArray[np.float64], ours: dict[str, Any], peers: dict[str, float]) -> Rows:
    """Each way of calling `price` against each peer."""
    if not np.isfinite(list(peers.values())).all():
        raise AssertionError(f"{name}: a peer's bias against the reference is above the tolerance: {peers}.")
    rows = []
    for label, options in ours.items():
        seconds, error = race.ours(reference, **options)
        own = [f"{name}, {label}", f"{100 * error:.2f} of {100 * race.tolerance:g}", f"{seconds:.3f}"]
        rows += [[*own, peer, f"{theirs:.2f}", f"{theirs / seconds:.1f}"] for peer, theirs in peers.items()]
    return rows


def _rough_bergomi() -> Rows:
    race = Race(models.rough_bergomi(), np.geomspace(14, 40, 12), 1e-3)
    reference, seconds = race.reference(n_paths=2**21), {}
    for n_nodes in (32, 48):
        peer = partial(vix_in_numpy.rough_bergomi, dict(race.model.params), MATURITY, n_nodes, 2**22)
        seconds[f"Cholesky, {n_nodes} nodes"] = race.theirs(reference, peer)
    fastest = min(seconds, key=seconds.__getitem__)
    ours = {"vol_tol": {"vol_tol": race.tolerance}}
    return _rows("Rough Bergomi", race, reference, ours, {fastest: seconds[fastest]})


def _papers_model() -> Rows:
    """The nested simulation runs at common sizes, and at those of a few others that meet the tolerance fastest."""
    race = Race(models.quadratic_rde_heston(), np.geomspace(19, 26.5, 12), 1e-2)
    reference, seconds = race.reference(n_steps=256, n_paths=2**17), {}
    for n_steps, n_inner in [(32, 64), (16, 32), (16, 16), (16, 8), (8, 32), (8, 16)]:
        peer = partial(vix_in_numpy.paper_nested, dict(race.model.params), n_steps, n_inner, 2**17)
        seconds[f"nested, {2 * n_steps} steps, {n_inner} inner paths"] = race.theirs(reference, peer)
    peers = {label: seconds[label] for label in (next(iter(seconds)), min(seconds, key=seconds.__getitem__))}
    ours = {"vol_tol": {"vol_tol": race.tolerance}, "32 steps, 4,096 paths": {"n_steps": 32, "n_paths": 4096}}
    return _rows("The paper's", race, reference, ours, peers)


def smiles() -> None:
    """The strikes run from about the 5-delta put to the 5-delta call."""
    with threadpool_limits(1):
        rows = _rough_bergomi() + _papers_model()
    header = ["Model, call", "Error in vol points", "Our seconds", "Peer", "Its seconds", "Ratio"]
    print_table("A one-month VIX smile of 12 strikes", header, rows)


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
    """The three errors on fresh paths, the shares inside the spreads, and the wall and CPU seconds."""
    start, cpu_start = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = roughrde.calibrate(catalogue.named("MODEL", name), spx, vix=vix, rng=0, n_jobs=CORES)
    index, vols, futures = (fit[name].item() for name in ("rmse_vol", "rmse_vix_vol", "rmse_vix_future"))
    errors = f"{100 * index:.2f}, {100 * vols:.1f}, {futures:.2f}"
    inside = f"{fit['share_inside_spread'].item():.0%}, {fit['share_inside_vix_spread'].item():.0%}"
    seconds = f"{time.perf_counter() - start:.1f}", f"{time.process_time() - cpu_start:.1f}"
    return [errors + " (not converged)" * (not fit.attrs["success"]), inside, *seconds]


def joint(names: Sequence[str]) -> None:
    if "ROUGHRDE_MARKET_DATA" not in os.environ:
        print("\nThe joint fits are skipped, since ROUGHRDE_MARKET_DATA is not set.")
        return
    for date in DATES:
        quotes = read_day(date)
        spreads = (100 * float((each["ask_vol"] - each["bid_vol"]).median()) for each in quotes)
        title = "Joint fits on {}, whose median spreads are {:.2f} and {:.1f} vol points".format(date, *spreads)
        header = ["Model", "SPX vols, VIX vols, futures", "Inside the spreads", "Seconds", "CPU seconds"]
        print_table(title, header, [[name, *joint_fit(name, *quotes)] for name in names])


def main(parts: Sequence[str] = ("smiles", "joint")) -> None:
    if "smiles" in parts:
        smiles()
    named = {"smiles": [], "joint": [catalogue.DEFAULT_JOINT_MODEL], "all": TABLE}
    if names := [name for part in parts for name in named.get(part, [part])]:
        joint(names)


if __name__ == "__main__":
    main(sys.argv[1:] or ("smiles", "joint"))
