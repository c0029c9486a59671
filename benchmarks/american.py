"""American puts: the duality gap, and the time to one standard error against Longstaff-Schwartz and QuantLib.

Both sides run on one core, and times are CPU time. A peer would need minutes to reach our standard error, so its time
is scaled from a shorter run by the square of the ratio of the standard errors.
"""

import math
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import roughrde
from roughrde import models, payoffs

from .measure import print_table
from .peers import longstaff_schwartz

ROUGH = models.rough_bergomi(xi=0.09, eta=1.9, hurst=0.07, rho=-0.9, spot=100.0)
ROUGH_TERMS = {"strike": 110.0, "maturity": 1.0, "rate": 0.05}
ROUGH_DATES, ROUGH_STEPS = 12, 120
FLAT = models.black_scholes(sigma=0.2, spot=36.0)
FLAT_TERMS = {"strike": 40.0, "maturity": 1.0, "rate": 0.06}
FLAT_DATES = 50
_SEEDS = 12
_RULE_SHORTFALL = 0.003  # of the price: what a peer's simpler exercise rule may leave

Estimate = tuple[float, float]  # a price and its standard error


def _timed(call: Callable[[], Estimate]) -> tuple[float, float, float]:
    start = time.process_time()
    value, stderr = call()
    return value, stderr, time.process_time() - start


def _ours(model: roughrde.Model, seed: int, **options: object) -> Estimate:
    result = roughrde.price(model, rng=seed, n_jobs=1, **options)  # type: ignore[arg-type]
    return float(result["price"]), float(result["stderr"])


def _race(name: str, ours: Callable[[int], Estimate], peer: Callable[[], Estimate]) -> list[str]:
    ours(_SEEDS)  # compiles the model
    values, stderrs, seconds = np.transpose([_timed(partial(ours, seed)) for seed in range(_SEEDS)])
    # The spread over seeds also has the noise of the fitted rule, so the larger of the two counts against us.
    mine, my_time = max(math.sqrt(np.mean(stderrs**2)), values.std(ddof=1)), np.median(seconds)
    value, stderr, their_time = _timed(peer)
    if abs(value - values.mean()) > 4 * math.hypot(stderr, mine) + _RULE_SHORTFALL * value:
        raise AssertionError(f"{name} gives {value:.4f} +- {stderr:.4f}, and roughrde {values.mean():.4f}.")
    scaled = their_time * (stderr / mine) ** 2
    prices = f"{values.mean():.3f}", f"{value:.3f} ± {stderr:.3f}"
    return [name, *prices, f"{mine:.4f}", f"{my_time:.2f}", f"{scaled:.0f}", f"{scaled / my_time:.0f}"]


def main() -> None:
    rough = ROUGH_TERMS | {"payoff": payoffs.American("put", dates=ROUGH_DATES), "n_steps": ROUGH_STEPS}
    flat = FLAT_TERMS | {"payoff": payoffs.American("put", dates=FLAT_DATES)}
    in_numpy = partial(longstaff_schwartz.rough_bergomi, dict(ROUGH.params), ROUGH_TERMS, ROUGH_DATES, ROUGH_STEPS)
    in_quantlib = partial(longstaff_schwartz.quantlib, dict(FLAT.params), FLAT_TERMS, FLAT_DATES)
    with threadpool_limits(1):
        rows = [
            _race("NumPy, rough Bergomi", partial(_ours, ROUGH, **rough), partial(in_numpy, 500_000)),
            _race("QuantLib, Black-Scholes", partial(_ours, FLAT, **flat), partial(in_quantlib, 200_000)),
        ]
        start = time.process_time()
        bounds = roughrde.price(ROUGH, upper_bound=True, rng=0, n_jobs=1, **rough)  # type: ignore[arg-type]
        seconds = time.process_time() - start
    header = ["Peer", "Our price", "Its price", "Standard error", "Our seconds", "Its seconds", "Ratio"]
    print_table("A Bermudan put, to the same standard error", header, rows)
    lower, upper = float(bounds["price"]), float(bounds["upper_bound"])
    print_table(
        "Bounds under rough Bergomi",
        ["Lower", "Upper", "Gap", "Seconds"],
        [
            [
                f"{lower:.3f} ± {float(bounds['stderr']):.3f}",
                f"{upper:.3f} ± {float(bounds['upper_bound_stderr']):.3f}",
                f"{100 * (upper / lower - 1):.2f}%",
                f"{seconds:.1f}",
            ]
        ],
    )
