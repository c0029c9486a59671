"""How time and memory grow, and what the smallest calls cost."""

import contextlib
import math
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import roughrde
from roughrde import _batches, models, payoffs

from .measure import CORES, best_times, in_fresh_process, print_table


def smile(n_paths: int, n_steps: int = 50, asian: bool = False) -> None:
    payoff = payoffs.Asian() if asian else "call"
    sizes = {"n_paths": n_paths, "n_steps": n_steps}
    roughrde.price(
        models.rough_bergomi(), [0.9, 1.0, 1.1], 0.25, payoff=payoff, scheme="direct", rng=0, n_jobs=CORES, **sizes
    )


def long_path(scheme: str, lag: float) -> None:
    roughrde.simulate(models.rough_cev(), n_steps=2_000_000, n_paths=1, scheme=scheme, lag=lag, rng=0)


def long_fbm() -> None:
    roughrde.fbm(0.1, rho=0.8, n_steps=10**7, n_paths=1, rng=0)


def _size_rows() -> list[list[str]]:
    cases = {
        "price, 10⁶ paths of 50 steps": (smile, 10**6),
        "price, 10⁷ paths": (smile, 10**7),
        "An Asian option, 10⁶ paths": (smile, 10**6, 50, True),
        "An Asian option, 10⁷ paths": (smile, 10**7, 50, True),
        "One path of rough_cev, 2 million steps": (long_path, "direct", 1.0),
        "The same, lead-lag at lag 1.2": (long_path, "lead-lag", 1.2),
        "One path of fbm, 10⁷ steps": (long_fbm,),
    }
    measured = {name: in_fresh_process(*case) for name, case in cases.items()}
    return [[name, f"{seconds:.1f}", f"{megabytes:.0f}"] for name, (seconds, megabytes) in measured.items()]


def _growth_rows() -> list[list[str]]:
    paths = best_times({str(n): partial(smile, n) for n in (10**6, 10**7)}, rounds=2)
    rows = [["10⁶ to 10⁷ paths", f"{paths['10000000'] / paths['1000000']:.1f}", "10.0"]]
    for n_steps, n_paths in ((100, 65_536), (1000, 16_384), (10_000, 1024)):
        short, long = best_times({str(n): partial(smile, n_paths, n) for n in (n_steps, 10 * n_steps)}, 2).values()
        allowed = 10 * math.log(10 * n_steps) / math.log(n_steps)
        rows.append([f"{n_steps:,} to {10 * n_steps:,} steps", f"{long / short:.1f}", f"{allowed:.1f}"])
    return rows


def _small_rows() -> list[list[str]]:
    def importing(modules: str) -> None:
        subprocess.run([sys.executable, "-c", f"import {modules}"], check=True)

    model, sizes = models.quadratic_rde_heston(), {"n_steps": 50, "n_paths": 1000, "rng": 0}
    calls = {
        "simulate, 1,000 paths of 50 steps": partial(roughrde.simulate, model, **sizes),
        "price, the same": partial(roughrde.price, model, [0.9, 1.0, 1.1], 1.0, scheme="direct", **sizes),
        "Start Python and import xarray and SymPy": partial(importing, "xarray, sympy"),
        "Start Python and import roughrde": partial(importing, "roughrde"),
    }
    return [[name, f"{1e3 * seconds:.1f}"] for name, seconds in best_times(calls).items()]


def _task_rows() -> list[list[str]]:
    """What a cluster would be sent for a price. Only the first task is run."""
    rows = []

    def weigh(function: Callable[[Any], object], tasks: Sequence[Any], **options: object) -> None:
        sizes = [f"{len(pickle.dumps(item)) / 1000:.0f} kB" for item in (tasks[0], function(tasks[0]))]
        seconds = best_times({"task": partial(function, tasks[0])}, 3)["task"]
        rows[-1] += [f"{len(tasks):,}", f"{len(tasks[0].paths):,}", *sizes, f"{seconds:.2f} s"]
        raise InterruptedError

    for n_maturities, n_paths in ((1, 2**16), (1, 10**8), (10, 10**8)):
        rows.append([str(n_maturities), f"{n_paths:,}"])
        contracts = np.linspace(0.8, 1.2, 20), np.arange(1, n_maturities + 1) / n_maturities
        with mock.patch.object(_batches, "run_batches", weigh), contextlib.suppress(InterruptedError):
            roughrde.price(models.rough_bergomi(), *contracts, n_paths=n_paths, scheme="direct", rng=0)
    return rows


def main() -> None:
    print_table("Large calls, each in a new process", ["Call", "Seconds", "Peak MB"], _size_rows())
    print_table("Ten times the size", ["From", "Time grows by", "Linear, or n log n"], _growth_rows())
    print_table("Small calls", ["Call", "Milliseconds"], _small_rows())
    header = ["Maturities", "Paths", "Tasks", "Paths a task", "Task size", "Result size", "Time a task"]
    print_table("Tasks of a price", header, _task_rows())
