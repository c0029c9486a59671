"""The smiles of rough Bergomi and of the paper's model under each scheme: python docs/scripts/pricing_bias.py"""

import time
import warnings

import numpy as np

from roughrde import Model, models, price

MODEL = models.rough_bergomi(xi=0.235**2, eta=1.9, hurst=0.07, rho=-0.9)
LOG_STRIKES, MATURITY = [-0.1787, 0.0, 0.1041], 0.25
PAPERS_MODEL = models.quadratic_rde_heston(xi=0.018, b=0.7, eta=0.9, kappa=3, hurst=0.1, rho=0.9)


def report(label: str, model: Model = MODEL, maturity: float = MATURITY, **options: object) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.process_time()
        smile = price(model, np.exp(LOG_STRIKES), maturity, payoff="otm", n_paths=2**18, rng=0, **options)
    cells = zip(100 * smile.implied_vol.values, 100 * smile.implied_vol_stderr.values, strict=True)
    print(
        f"{label:26}",
        *(f"{vol:6.3f} ({stderr:.3f})" for vol, stderr in cells),
        f"{time.process_time() - start:.1f} s",
        flush=True,
    )
    for warning in caught:
        if "grid's error" not in str(warning.message):
            print(f"    {warning.message}")


def main() -> None:
    print(f"Implied volatility (standard error) at log-strikes {LOG_STRIKES}")
    for n_steps in (16, 32, 64, 128):
        report(f"projected, {n_steps}", scheme="projected", n_steps=n_steps)
    print("The paper's model")
    for scheme, n_steps in (("direct", 64), ("direct", 256), ("projected", 32), ("projected", 96)):
        report(f"{scheme}, {n_steps}", PAPERS_MODEL, 0.5, scheme=scheme, n_steps=n_steps)
    report("direct, 1024, extrapolated", PAPERS_MODEL, 0.5, scheme="direct", n_steps=1024, extrapolate=True)
    print("Rough Bergomi")
    for scheme in ("direct", "lead-lag", "mollifier"):
        for n_steps in (50, 200, 800):
            report(f"{scheme}, {n_steps}", scheme=scheme, n_steps=n_steps)
    for n_steps in (200, 3200):
        report(f"direct, {n_steps}, extrapolated", scheme="direct", n_steps=n_steps, extrapolate=True)
    print(f"CPU time {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
