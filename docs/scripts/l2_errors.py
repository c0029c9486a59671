"""The paper's table of L2 errors at full size, from the gallery's code: python docs/scripts/l2_errors.py"""

import argparse
import resource
import runpy
import sys
import time
from pathlib import Path

from tqdm import tqdm

EXAMPLE = Path(__file__).parents[1] / "examples" / "paper" / "plot_4_l2_errors.py"
BATCH = 8  # the width of the engine's blocks at a million steps: more would cost memory and save no time


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1000, help="the number of paths (default: 1000)")
    n_paths = parser.parse_args().paths
    if n_paths < 2:
        parser.error(f"--paths must be at least 2 for a standard error, got {n_paths}.")
    batches = [min(BATCH, n_paths - done) for done in range(0, n_paths, BATCH)]
    l2_errors = runpy.run_path(str(EXAMPLE))["l2_errors"]
    table, stderr = l2_errors(tqdm(batches, unit="batch"), finest=10**6, steps=[10**3, 10**4, 10**5])
    print("Relative L2 errors", table.to_string(float_format="{:.3g}".format), sep="\n")
    print("Standard errors", stderr.to_string(float_format="{:.1g}".format), sep="\n")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"CPU time {time.process_time():.0f} s, peak memory {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
