"""The paper's table of L2 errors at full size, from the gallery's code: python docs/scripts/l2_errors.py"""

import argparse
import resource
import runpy
import sys
import time
from pathlib import Path

from tqdm import tqdm

from roughrde import models

EXAMPLE = Path(__file__).parents[1] / "examples" / "paper" / "plot_4_l2_errors.py"
STEPS = (10**3, 10**4, 10**5)
CELLS_AT_ONCE = 8 * 10**6  # the size of the engine's blocks on long grids: more would cost memory and save no time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1000, help="the number of paths (default: 1000)")
    parser.add_argument("--finest", type=int, default=10**6, choices=(10**4, 10**5, 10**6), help="reference steps")
    parser.add_argument("--unscaled", action="store_true", help="leave the factor sqrt(2 H) out of X")
    options = parser.parse_args()
    if options.paths < 2:
        parser.error(f"--paths must be at least 2 for a standard error, got {options.paths}.")
    model = models.rough_cev()
    if options.unscaled:
        model = model.with_params(sigma0=model.params["sigma0"] / (2 * model.params["hurst"]) ** 0.5)
    size = CELLS_AT_ONCE // options.finest
    batches = tqdm([min(size, options.paths - done) for done in range(0, options.paths, size)], unit="batch")
    l2_errors = runpy.run_path(str(EXAMPLE))["l2_errors"]
    table, stderr = l2_errors(model, batches, options.finest, [n for n in STEPS if n < options.finest])
    print("Relative L2 errors", table.to_string(float_format="{:.3g}".format), sep="\n")
    print("Standard errors", stderr.to_string(float_format="{:.1g}".format), sep="\n")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"CPU time {time.process_time():.0f} s, peak memory {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
