"""Each model's cost for a path and a step, on one core, noise included."""

import contextlib
from functools import partial

import roughrde
from roughrde import models

from .measure import best_times, print_table

N_STEPS, N_PATHS = 256, 8192


def main() -> None:
    rows = []
    for name in models.__all__:
        model, sizes = getattr(models, name)(), {"n_steps": N_STEPS, "n_paths": N_PATHS, "rng": 0}
        simulate = partial(roughrde.simulate, model, 1.0, outputs="S", save_every=N_STEPS, **sizes)
        calls = {"direct": simulate, "price": partial(roughrde.price, model, 1.0, 1.0, scheme="direct", **sizes)}
        with contextlib.suppress(ValueError):  # a square-root driver refuses this scheme
            simulate(scheme="lead-lag", n_paths=1)
            calls["lead-lag"] = partial(simulate, scheme="lead-lag")
        costs = {key: f"{1e9 * seconds / (N_STEPS * N_PATHS):.1f}" for key, seconds in best_times(calls, 3).items()}
        rows.append([name, costs["direct"], costs.get("lead-lag", "refused"), costs["price"]])
    print_table("Nanoseconds a path and step", ["Model", "simulate", "lead-lag", "price"], rows)
