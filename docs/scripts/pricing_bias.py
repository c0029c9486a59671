"""The rough Bergomi smile under each scheme, in vol points: python docs/scripts/pricing_bias.py"""

import time
import warnings

import numpy as np

from roughrde import models, price

MODEL = models.rough_bergomi(xi=0.235**2, eta=1.9, hurst=0.07, rho=-0.9)
LOG_STRIKES, MATURITY = [-0.1787, 0.0, 0.1041], 0.25


def report(label: str, **options: object) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smile = price(MODEL, np.exp(LOG_STRIKES), MATURITY, payoff="otm", n_paths=2**18, rng=0, **options)
    cells = zip(100 * smile.implied_vol.values, 100 * smile.implied_vol_stderr.values, strict=True)
    print(f"{label:26}", *(f"{vol:6.2f} ({stderr:.3f})" for vol, stderr in cells), flush=True)
    for warning in caught:
        print(f"    {warning.message}")


def main() -> None:
    print(f"Implied volatility (standard error) at log-strikes {LOG_STRIKES}")
    for scheme in ("direct", "lead-lag", "mollifier"):
        for n_steps in (50, 200, 800):
            report(f"{scheme}, {n_steps}", scheme=scheme, n_steps=n_steps)
    for n_steps in (200, 3200):
        report(f"direct, {n_steps}, extrapolated", n_steps=n_steps, extrapolate=True)
    print(f"CPU time {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
