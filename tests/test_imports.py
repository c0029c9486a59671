"""A program pays only for the libraries that it uses."""

import subprocess
import sys

PROGRAM = """
import sys
import roughrde
print(*sorted({"pandas", "scipy", "sympy", "xarray"} & sys.modules.keys()), sep=",")
roughrde.price(roughrde.models.rough_bergomi(), [0.9, 1.0], 0.25, rng=0)
roughrde.fbm(0.1, n_paths=20_000, n_steps=32, rng=0, n_jobs=2)
roughrde.plot.fit
unneeded = {"dask", "holidays", "joblib", "matplotlib", "scipy.special", "scipy.stats", "tqdm"}
print(*sorted(unneeded & sys.modules.keys()), sep=",")
"""


def test_a_first_price_imports_no_library_that_it_does_not_need():
    finished = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert finished.stdout.splitlines() == ["", ""]
