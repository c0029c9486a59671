r"""
Explosion without the lag
=========================

If :math:`X` and :math:`W` are interpolated with no delay, each state gains a drift: half the Lie bracket of
the two vector fields, times the covariation :math:`\sum \Delta X \Delta W`. With correlated noise that sum
grows like :math:`\Delta^{H - 1/2}`, so a finer grid is a worse one.

In `~roughrde.models.rough_cev` the bracket's :math:`Z` component is
:math:`\sigma_0 \sigma_1 (\gamma_1 - \gamma_0) Z^{\gamma_0 + \gamma_1 - 1}`. Equal exponents therefore save
:math:`Z`. They do not save :math:`S`, whose volatility moves with :math:`X` in any case.
"""

import warnings

import matplotlib.pyplot as plt
import xarray as xr

from roughrde import fbm, models, simulate

FINEST = 100_000
noise = fbm(0.1, rho=0.8, n_steps=FINEST, n_paths=1, rng=0)


def solve(gamma1: float, n_steps: int, **options: object) -> xr.Dataset:
    given = noise.isel(time=slice(None, None, FINEST // n_steps))
    with warnings.catch_warnings():
        # The library warns of the very divergence that this page is about.
        warnings.filterwarnings("ignore", "With lag=0", RuntimeWarning)
        paths = simulate(models.rough_cev(gamma1=gamma1), noise=given, save_every=n_steps // 500, **options)
    return paths.isel(path=0)


# %%
# The black line is the direct scheme, in which :math:`W` moves before :math:`X` in each cell.

figure, axes = plt.subplots(3, 2, figsize=(9, 7.5), sharex=True, sharey="row", layout="constrained")
for (top, middle, bottom), gamma1 in zip(axes.T, [1.5, 1.0], strict=True):
    limit = solve(gamma1, FINEST)
    top.plot(limit.time, limit.S, color="black", linewidth=0.8, label=f"direct, {FINEST:,} steps")
    middle.plot(limit.time, limit.Z, color="black", linewidth=0.8)
    for n_steps in (1000, 10_000, FINEST):
        path = solve(gamma1, n_steps, scheme="lead-lag", lag=0)
        top.plot(path.time, path.S, linewidth=0.8, label=f"no lag, {n_steps:,} steps")
        middle.plot(path.time, path.Z, linewidth=0.8)
        bottom.plot(path.time, path.Z.values - limit.Z.values)
    top.set(title=rf"$\gamma_0 = 1$, $\gamma_1 = {gamma1:g}$", ylabel="$S$")
    middle.set(ylabel="$Z$")
    bottom.set(xlabel="time", ylabel="$Z$ less the direct scheme's")
axes[2, 1].text(0.5, 0.15, "zero on all three grids", ha="center", transform=axes[2, 1].transAxes)
figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=4)
plt.show()
