"""The direct scheme's weak order for each kind of driver: python docs/scripts/weak_order.py [CASE ...]

Figures are vol points at three strikes. With a square-root driver they are errors against QuantLib.
Otherwise there is no exact price, and they are the corrections that extrapolation makes. Those are a fixed
multiple of the change between coupled grids, so they fall with the true order whatever order is assumed.
"""

import argparse
import time

import numpy as np
import QuantLib as ql

from roughrde import Model, implied_vol, models, price

STRIKES = np.array([0.8, 1.0, 1.15])
MATURITY = 1.0
N_PATHS, N_SEEDS = 2**17, 6
# Each with its finest grid. The roughest reach their order late.
CASES = {
    "heston": (models.heston(), 128),
    "rough_heston_0.3": (models.rough_heston(hurst=0.3), 128),
    "rough_heston_0.1": (models.rough_heston(hurst=0.1), 128),
    "bergomi": (models.bergomi(), 128),
    "quadratic_rough_heston_0.3": (models.quadratic_rough_heston(hurst=0.3), 128),
    "quadratic_rough_heston_0.1": (models.quadratic_rough_heston(hurst=0.1), 1024),
    "rough_bergomi": (models.rough_bergomi(), 1024),
}


def vol_points(calls: np.ndarray) -> np.ndarray:
    return 100 * implied_vol(calls, 1.0, STRIKES, MATURITY)


def quantlib_vols(model: Model) -> np.ndarray:
    today, params = ql.Settings.instance().evaluationDate, model.params
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    settings = (params[name] for name in ("v0", "kappa", "theta", "nu", "rho"))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *settings)
    if "hurst" in params:
        engine = ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, params["hurst"]), 128, 2048)
    else:
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process))
    exercise = ql.EuropeanExercise(today + round(365 * MATURITY))
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise) for strike in STRIKES]
    for option in options:
        option.setPricingEngine(engine)
    return vol_points(np.array([option.NPV() for option in options]))


def sample(model: Model, n_steps: int, seed: int, exact: np.ndarray | None) -> np.ndarray:
    options = {"n_steps": n_steps, "n_paths": N_PATHS, "scheme": "direct", "rng": [seed, n_steps]}
    if exact is not None:
        return vol_points(price(model, STRIKES, MATURITY, **options).price.values) - exact
    smile = price(model, STRIKES, MATURITY, extrapolate=True, **options)
    return vol_points(smile.price.values) - vol_points((smile.price - smile.correction).values)


def report(name: str) -> None:
    model, finest = CASES[name]
    steps = [2**k for k in range(2, finest.bit_length())]
    exact = quantlib_vols(model) if model.name in ("heston", "rough_heston") else None
    samples = np.array([[sample(model, n, seed, exact) for n in steps] for seed in range(N_SEEDS)])
    mean, stderr = samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(N_SEEDS)
    print(f"{name}: {'correction' if exact is None else 'error'} (standard error) at strikes {STRIKES}")
    for n_steps, values, errors in zip(steps, mean, stderr, strict=True):
        print(f"{n_steps:5}", *(f"{value:8.4f} ({error:.4f})" for value, error in zip(values, errors, strict=True)))
    orders = -np.diff(np.log2(np.linalg.norm(mean, axis=1)))
    print(f"order of each doubling, in the norm over strikes: {orders.round(2)}; from 8 steps: {orders[1:].mean():.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"by default all of {', '.join(CASES)}")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"cases must be among {', '.join(CASES)}, got {min(unknown)}.")
    for name in names:
        report(name)
    print(f"CPU time {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
