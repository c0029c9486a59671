"""python -m benchmarks.surfaces [MODEL ...]: calibration to real quotes, on all cores. Run nothing else meanwhile.

ROUGHRDE_MARKET_DATA names the folder that holds surfaces/. Naming models leaves out the other tables.
"""

import argparse
import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from roughrde import Model, calibrate, models, price, read_quotes, select_quotes

from .measure import print_table

FILES = {"2023-02-15": "spx_20230215.csv", "2017-05-19": "spx_20170519.csv", "2019-12-20": "spx_20191220.csv"}
MATURITIES = [7 / 365, 14 / 365, 1 / 12, 2 / 12, 0.25, 0.5, 1.0]
STRIKES = 15
WITH_CURVE = ("heston", "rough_heston", "quadratic_rde_heston", "quadratic_rough_heston")
NAMES = sorted([*models.__all__, *(f"{name}:xi" for name in WITH_CURVE)])


def model_named(name: str) -> Model:
    factory, _, curve = name.partition(":")
    return getattr(models, factory)(**({"xi": 0.04} if curve else {}))


def timed(model: Model, quotes: xr.Dataset, **options: Any) -> tuple[xr.Dataset, str]:
    start = time.perf_counter()
    fit = calibrate(model, quotes, rng=0, n_jobs=-1, progress=False, **options)
    return fit, f"{time.perf_counter() - start:.1f}"


def surface_cells(model: Model, quotes: xr.Dataset) -> list[str]:
    fit, seconds = timed(model, quotes)
    inside = f"{float(fit.share_inside_spread):.0%}"
    return [f"{100 * float(fit.rmse_vol):.2f}" + ("" if fit.success else " (not converged)"), inside, seconds]


def catalogue(folder: Path, names: list[str]) -> None:
    surfaces = [
        select_quotes(read_quotes(folder / file), maturities=MATURITIES, per_maturity=STRIKES)
        for file in FILES.values()
    ]
    timed(models.rough_bergomi(), surfaces[0])  # imports what SciPy loads lazily
    rows = [
        [f"``{name}``", *(cell for quotes in surfaces for cell in surface_cells(model_named(name), quotes))]
        for name in names
    ]
    header = ["Model", *(cell for date in FILES for cell in (date, "Inside", "s"))]
    print_table("Seven maturities of 15 strikes: error in vol points", header, rows)


def all_expiries(folder: Path) -> None:
    date, file = next(iter(FILES.items()))
    quotes = select_quotes(read_quotes(folder / file), per_maturity=STRIKES)
    row = ["``rough_bergomi``", len(np.unique(quotes.maturity)), quotes.sizes["quote"]]
    header = ["Model", "Expiries", "Quotes", "Vol points", "Inside", "Seconds"]
    print_table(f"Every expiry of {date}", header, [row + surface_cells(models.rough_bergomi(), quotes)])


def paper_slice(folder: Path) -> None:
    quotes, sizes = read_quotes(folder / "paper_slice.csv", spot=179.83), {"n_steps": 50, "n_paths": 100_000}
    published, names = models.quadratic_rde_heston(spot=179.83), ["a", "b", "c", "theta", "eta", "z0"]
    rows = []
    for label, kappa, options in [
        ("The paper's values", 0, {"scheme": "direct"}),
        ("With ``kappa=1``", 1, {"scheme": "direct"}),
        ("Lead-lag scheme", 0, {"scheme": "lead-lag"}),
        ("Both", 1, {"scheme": "lead-lag"}),
    ]:
        model = published.with_params(kappa=kappa)
        prices = price(model, quotes.strike, quotes.maturity, rng=0, n_jobs=-1, **sizes, **options).price
        rows.append([label, f"{float(np.sqrt(np.mean((prices - quotes.mid) ** 2))):.2f}", ""])
    fit, seconds = timed(published, quotes, free=names, objective="price", scheme="direct", **sizes)
    rows.append(["Calibrated", f"{float(fit.rmse_price):.2f}", seconds])
    print_table("The authors' 41 quotes", ["Parameters", "Price error", "Seconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="by default the whole catalogue")
    names = parser.parse_args().models
    if unknown := set(names) - set(NAMES):
        parser.error(f"MODEL must be one of {', '.join(NAMES)}, got {min(unknown)!r}.")
    folder = Path(os.environ.get("ROUGHRDE_MARKET_DATA", "")) / "surfaces"
    if not folder.is_dir():
        parser.error("ROUGHRDE_MARKET_DATA must name the folder that holds surfaces/.")
    print(f"cores: {os.cpu_count()}")
    if not names:
        paper_slice(folder)
        all_expiries(folder)
    catalogue(folder, names or NAMES)


if __name__ == "__main__":
    main()
