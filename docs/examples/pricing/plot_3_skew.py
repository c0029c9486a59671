r"""
The short-maturity skew
=======================

Under rough volatility the at-the-money skew grows like :math:`T^{H - 1/2}` as the maturity :math:`T`
shrinks. Under Heston's model it levels off. A simulation gives each maturity steps of its own, so one
call resolves a day as well as two years. Heston's prices need none: ``price`` finds them by Fourier inversion.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from roughrde import Model, models, price

HURST = 0.1
maturity = xr.DataArray(np.geomspace(1 / 365, 2, 12), dims="maturity")
step = 0.02 * np.sqrt(maturity)
strike = np.exp(step * xr.DataArray([-1, 1], dims="side"))


def skew(model: Model) -> xr.DataArray:
    vols = price(model, strike, maturity, rng=0).implied_vol
    return (vols.isel(side=0) - vols.isel(side=1)) / (2 * step)


rough, heston = skew(models.rough_bergomi(hurst=HURST)), skew(models.heston())
power, level = np.polyfit(np.log(maturity[:8]), np.log(rough[:8]), 1)
print(f"fitted power {power:.3f}, against H - 1/2 = {HURST - 0.5}")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.loglog(maturity, rough, "o", label=f"rough Bergomi, H = {HURST}")
axes.loglog(maturity, heston, "s-", label="Heston")
axes.loglog(maturity, np.exp(level) * maturity**power, "--", color="C0", label=f"$T^{{{power:.2f}}}$")
axes.set(xlabel="maturity, years", ylabel=r"$-\partial \sigma / \partial \log K$ at the money")
axes.set_yticks([0.2, 0.5, 1, 2, 4], ["0.2", "0.5", "1", "2", "4"])
axes.tick_params(which="minor", labelleft=False)
axes.legend()
plt.show()
