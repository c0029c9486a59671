"""python -m benchmarks.fourier: a surface of 105 calls by the Fourier scheme and by QuantLib, on one core."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import QuantLib as ql
import xarray as xr

from roughrde import Model, models, price

from .measure import print_table

DAYS = np.array([7, 14, 30, 61, 91, 182, 365])
MATURITY = xr.DataArray(DAYS / 365, dims="expiry")
# From 3.5 standard deviations below the spot of 1 to 1.5 above it, as an index's quotes run.
STRIKE = np.exp(0.2 * np.sqrt(MATURITY) * xr.DataArray(np.linspace(-3.5, 1.5, 15), dims="moneyness"))
ADAMS_STEPS = (64, 256, 1024)
AGREEMENT = 1e-4  # of the spot: a peer that is further off prices something else, and is not timed
TODAY = ql.Date(4, 1, 2021)


def ours(model: Model, **options: Any) -> xr.Dataset:
    return price(model, STRIKE, MATURITY, **options)


def quantlib(model: Model, engine_of: Callable[[Any], Any]) -> np.ndarray:
    ql.Settings.instance().evaluationDate = TODAY
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    params = (model.params[name] for name in ("v0", "kappa", "theta", "nu", "rho"))
    engine = engine_of(ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *params))
    prices = np.empty(STRIKE.shape)
    for (row, column), strike in np.ndenumerate(STRIKE.values):
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, float(strike))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(DAYS[row])))
        option.setPricingEngine(engine)
        prices[row, column] = option.NPV()
    return prices


def least_time(call: Callable[[], object]) -> float:
    """In CPU seconds, over up to seven runs or two seconds."""
    times: list[float] = []
    while len(times) < 7 and sum(times) < 2:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def compare(title: str, model: Model, peers: dict[str, Callable[[Any], Any]]) -> None:
    """Errors are distances to our prices at a tolerance of 1e-12, which the peers are seen to approach."""
    reference = ours(model, price_tol=1e-12).price.transpose(*STRIKE.dims).values
    own_time = least_time(lambda: ours(model))
    own_error = np.abs(ours(model).price.transpose(*STRIKE.dims).values - reference).max()
    rows = [["``price``", f"{own_error:.0e}" if own_error else "reference", f"{1e3 * own_time:.0f}", "1"]]
    for name, engine_of in peers.items():
        if (error := np.abs(quantlib(model, engine_of) - reference).max()) > AGREEMENT:
            raise RuntimeError(f"{name} differs by {error:.1e} of the spot, so its time says nothing.")
        seconds = least_time(lambda engine_of=engine_of: quantlib(model, engine_of))  # type: ignore[misc]
        rows.append([name, f"{error:.0e}", f"{1e3 * seconds:.0f}", f"{seconds / own_time:.1f}"])
    print_table(title, ["Method", "Largest error", "Milliseconds", "Ratio"], rows)


def main() -> None:
    rough = models.rough_heston()

    def adams(n_steps: int) -> Callable[[Any], Any]:
        hurst = rough.params["hurst"]
        return lambda process: ql.AnalyticRoughHestonEngine(ql.RoughHestonModel(process, hurst), 128, n_steps)

    def adaptive(process: Any) -> Any:
        return ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 10**6)

    def laguerre(process: Any) -> Any:
        return ql.AnalyticHestonEngine(ql.HestonModel(process))

    compare("Rough Heston", rough, {f"QuantLib, Adams, {n_steps:,} steps": adams(n_steps) for n_steps in ADAMS_STEPS})
    compare("Heston", models.heston(), {"QuantLib, default": laguerre, "QuantLib, adaptive": adaptive})


if __name__ == "__main__":
    main()
