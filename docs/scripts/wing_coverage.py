"""How often price +- 1.96 stderr holds the grid's price, far into the wings: python docs/scripts/wing_coverage.py"""

import warnings

import numpy as np

from roughrde import models, price

CASES = [
    ("Rough Bergomi", models.rough_bergomi(), 0.25, [0.67, 0.84, 1, 1.11, 1.2], ("projected", "direct")),
    ("Heston", models.heston(), 1.0, [0.5, 0.8, 1, 1.2, 1.4], ("direct",)),
    ("Quadratic RDE Heston", models.quadratic_rde_heston(), 0.548, [0.6, 0.8, 1, 1.2, 1.5], ("projected", "direct")),
]
SEEDS = {256: 400, 1024: 400, 16_384: 300}  # by the number of paths


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    for label, model, maturity, strikes, schemes in CASES:
        for scheme in schemes:
            options, cells = {"payoff": "otm", "n_steps": 16, "scheme": scheme}, []
            truth = price(model, strikes, maturity, n_paths=2**22, rng=10**6, **options).price.values
            for n_paths, count in SEEDS.items():
                runs = (price(model, strikes, maturity, n_paths=n_paths, rng=seed, **options) for seed in range(count))
                shares = np.mean([np.abs(run.price.values - truth) <= 1.96 * run.stderr.values for run in runs], axis=0)
                cells.append(" ".join(f"{100 * share:3.0f}" for share in shares))
            print(f"{label:21} {scheme:10}", *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
