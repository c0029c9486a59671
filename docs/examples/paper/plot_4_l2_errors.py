r"""
The table of L² errors
======================

How fast do the schemes converge path by path? Each one solves `~roughrde.models.rough_cev` on a fine grid
and on coarser grids of the same noise. The errors are those at time 1, in :math:`L^2`, relative to the
change in the fine solution since time 0. A third column compares :math:`S` with the exponential martingale
of its own volatility, relative to the coarse solution's change.

This page takes a reference of 10,000 steps. :doc:`/paper` has the paper's size, a million.
"""

from collections.abc import Iterable, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

from roughrde import Model, fbm, models, simulate

SCHEMES = {"lead-lag": {"scheme": "lead-lag", "lag": 1.2}, "direct": {"scheme": "direct"}}


def exponential_martingale(paths: xr.Dataset) -> np.ndarray:
    variance, dw, dt = paths.variance.values[:, :-1], np.diff(paths.W), np.diff(paths.time)
    return np.exp((np.sqrt(variance) * dw - variance * dt / 2).sum(axis=1))


def squares(model: Model, noise: xr.Dataset, steps: Sequence[int]) -> pd.DataFrame:
    """A row for each path: its squared errors, and the squared changes that they are relative to."""
    finest, columns = noise.sizes["time"] - 1, {}
    for scheme, options in SCHEMES.items():
        fine = simulate(model, noise=noise, outputs=["S", "Z"], save_every=finest, **options)
        for n in steps:
            coarse = simulate(model, noise=noise.isel(time=slice(None, None, finest // n)), **options)
            pairs = {"S against exp": (exponential_martingale(coarse), coarse.S.values)}
            pairs |= {name: (coarse[name].values[:, -1], fine[name].values) for name in ("S", "Z")}
            for name, (value, truth) in pairs.items():
                columns["error", n, scheme, name] = (value - truth[:, -1]) ** 2
                columns["change", n, scheme, name] = (truth[:, -1] - truth[:, 0]) ** 2
    return pd.DataFrame(columns).rename_axis(columns=["part", "steps", "scheme", "error"])


def l2_errors(
    model: Model, batches: Iterable[int], finest: int, steps: Sequence[int]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table and its standard errors. `batches` lists numbers of paths; only one batch is held at a time."""
    hurst, rho = model.params["hurst"], model.params["rho"]
    rows = pd.concat(
        squares(model, fbm(hurst, rho=rho, n_steps=finest, n_paths=n_paths, rng=seed), steps)
        for seed, n_paths in enumerate(batches)
    )
    error, change = rows["error"], rows["change"]
    ratio = np.sqrt(error.mean() / change.mean())
    stderr = ratio / 2 * (error / error.mean() - change / change.mean()).sem()
    return ratio.unstack("steps", sort=False).T, stderr.unstack("steps", sort=False).T


# %%
# In :math:`Z`, the lead-lag error is mostly the delay: the last 1.2 cells of :math:`X` have not yet arrived,
# and they are of size :math:`\Delta^H`. The direct scheme has no delay. Its :math:`S` is the exponential
# martingale by construction, so that column is rounding.

if __name__ == "__main__":
    table, stderr = l2_errors(models.rough_cev(), [200] * 2, finest=10_000, steps=[10, 100, 1000])
    print(table.to_string(float_format="{:.3g}".format))

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, name in zip(axes, ["S", "Z"], strict=True):
        for scheme in SCHEMES:
            ax.errorbar(table.index, table[scheme, name], 2 * stderr[scheme, name], fmt="o-", capsize=3, label=scheme)
        ax.set(xscale="log", yscale="log", xlabel="steps", title=f"${name}_1$, with two standard errors")
        ax.legend()
    axes[0].set_ylabel("relative $L^2$ error")
    plt.show()
