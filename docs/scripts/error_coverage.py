"""How often `error` covers the miss, over the catalogue: python docs/scripts/error_coverage.py [CACHE.json]

A case is a model, its parameters, a maturity, a payoff, sizes and a seed, with three strikes. The true values are by
Fourier inversion where that applies, and otherwise from an extrapolated fine grid with many paths. They take most of
the time, and are kept in the optional cache file.
"""

import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from roughrde import Model, models, payoffs, price

HAND_WRITTEN_HESTON = Model(
    "dS = S * sqrt(max(V, 0)) * dW\ndV = (0.01 - V) * dt + 1.5 * sqrt(max(V, 0)) * (-0.6 * dW + 0.8 * dB)",
    initial={"S": 1.0, "V": 0.01},
    brownian=["W", "B"],
)
VARIATIONS = {
    "bergomi": {"eta": 5.0, "kappa": 10.0, "rho": -0.9},
    "heston": {"nu": 1.2, "kappa": 0.5},
    "quadratic_rde_heston": {"xi": 0.02, "hurst": 0.1},
    "rough_bergomi": {"eta": 2.4, "hurst": 0.15, "rho": -1.0},
    "rough_heston": {"nu": 0.6},
    "sabr": {"hurst": 0.2},
}
EXOTICS = {
    "Asian": payoffs.Asian(fixings=4),
    "Barrier": payoffs.Barrier(0.85, "down-and-out"),
    "Digital": payoffs.Digital(),
}
# These are priced at a year, and at 0.1 years when varied. The others are at three months, and at a year when varied.
LONG_DATED = ["black_scholes", "heston", "mixed_rough_bergomi", "quadratic_rde_heston", "quintic", "rough_cev", "sabr"]
SEEDS = range(3)


def settings() -> Iterator[tuple[str, Model, float, Any]]:
    for name in models.__all__:
        factory = getattr(models, name)
        yield name, factory(), 1.0 if name in LONG_DATED else 0.25, "otm"
        if name in VARIATIONS:
            yield f"{name}, varied", factory(**VARIATIONS[name]), 0.1 if name in LONG_DATED else 1.0, "otm"
    yield "Heston by hand", HAND_WRITTEN_HESTON, 2.0, "otm"
    for name, payoff in EXOTICS.items():
        yield f"rough_bergomi, {name}", models.rough_bergomi(), 0.5, payoff


def true_values(model: Model, maturity: float, payoff: Any) -> dict[str, Any]:
    """At strikes about 1.3 standard deviations below the forward, at it, and one above it."""
    centre = price(model, 1.0, maturity, n_paths=2048, rng=0)
    strikes = np.exp(np.array([-1.3, 0.0, 1.0]) * float(centre.implied_vol) * np.sqrt(maturity))
    if (scheme := json.loads(centre.attrs["settings"])["scheme"]) == "fourier":
        result = price(model, strikes, maturity, payoff=payoff)
    else:
        fine = {"n_steps": 192, "n_paths": 2**18} if scheme == "projected" else {"n_steps": 1024, "n_paths": 2**17}
        fine["n_steps"] = 1024 if payoff is EXOTICS["Barrier"] else fine["n_steps"]
        result = price(model, strikes, maturity, payoff=payoff, extrapolate=True, rng=10**6, **fine)
    return {"strikes": strikes.tolist(), "prices": result.price.values.tolist(), "scheme": scheme}


def trials(scheme: str) -> list[dict[str, Any]]:
    """Sizes at which the noise is the larger share of the error, and sizes at which the grid is."""
    direct = [
        {"scheme": "direct", "n_steps": 256, "n_paths": 4096},
        {"scheme": "direct", "n_steps": 64, "n_paths": 8192},
    ]
    others = [{}, {"n_steps": 16, "n_paths": 4096}] if scheme == "projected" else []
    return [*direct[bool(others) :], *others, {"scheme": "direct", "n_steps": 64, "n_paths": 4096, "extrapolate": True}]


def main() -> None:
    warnings.simplefilter("ignore", RuntimeWarning)
    cache = Path(sys.argv[1]) if len(sys.argv) > 1 else None
    truths = json.loads(cache.read_text()) if cache and cache.exists() else {}
    covered, ratios = [], []
    for number, (label, model, maturity, payoff) in enumerate(settings()):
        if label not in truths:
            truths[label] = true_values(model, maturity, payoff)
            if cache:
                cache.write_text(json.dumps(truths))
        truth, cells = truths[label], []
        for options in trials(truth["scheme"]):
            runs = [
                price(model, truth["strikes"], maturity, payoff=payoff, rng=100 * number + s, **options) for s in SEEDS
            ]
            misses = np.abs([run.price.values - truth["prices"] for run in runs])
            errors = np.array([run.error.values for run in runs])
            covered += (misses <= errors).tolist()
            if misses.max() > 1e-12:  # else the scheme is exact
                ratios += (np.median(errors, axis=0) / np.sqrt(np.mean(misses**2, axis=0))).tolist()
            cells.append(
                f"{np.mean(misses <= errors):4.0%} {np.median(errors) / np.sqrt(np.mean(misses**2) + 1e-30):5.1f}"
            )
        print(f"{label:32}", *cells, sep=" | ", flush=True)
    print(f"{len(covered)} cases: error covers {np.mean(covered):.1%} of the misses.")
    print(f"The median error is {np.median(ratios):.2f} times the root mean square miss.")


if __name__ == "__main__":
    main()
