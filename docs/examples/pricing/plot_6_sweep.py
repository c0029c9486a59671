"""
A map of the skew over the parameters
=====================================

One call prices a grid of rough Bergomi models. The curves show how the Hurst parameter and the volatility of variance
trade off: all the models on one curve have the same at-the-money skew. The labels give its size, without the minus
sign. At one month the skew flattens as ``hurst`` rises, and at two years it does not. That difference is how a
calibration tells the two parameters apart.

The curves are smooth although each model has only 2,048 paths, since all the models share their random numbers.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from roughrde import models, price

maturity = xr.DataArray([1 / 12, 2.0], dims="maturity")
step = 0.02 * np.sqrt(maturity)
strike = np.exp(step * xr.DataArray([-1, 1], dims="side"))
grid = {"hurst": np.linspace(0.1, 0.45, 8), "eta": np.linspace(0.5, 2.0, 7)}

sweep = price(models.rough_bergomi(rho=-0.7), strike, maturity, params=grid, n_steps=32, n_paths=2048, rng=0)
skew = (sweep.implied_vol.isel(side=0) - sweep.implied_vol.isel(side=1)) / (2 * step)

figure, panels = plt.subplots(1, 2, figsize=(7, 3.4), sharey=True, layout="constrained")
for axes, years, title in zip(panels, maturity, ["Skew at one month", "Skew at two years"], strict=True):
    curves = skew.sel(maturity=years).plot.contour(ax=axes, x="hurst", y="eta", levels=8, colors="C0")
    axes.clabel(curves)
    axes.set(title=title, xticks=[0.1, 0.2, 0.3, 0.4])
panels[1].set(ylabel=None)
plt.show()
