"""
Roughness and long memory together
==================================

Log-variance is here the sum of a rough driver, with H = 0.1, and a long-memory one, with H = 0.8. Both are
correlated with the price. Each alone gives an at-the-money skew close to a power of the maturity, with the
exponent H - 1/2. So the rough driver makes the skew of short options, and the other keeps up that of long ones.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from roughrde import Model, price, simulate
from roughrde.drivers import FractionalBM

model = Model(
    """
    variance = 0.04 * exp(rough * R + slow * L - spread / 2)
    dS = S * sqrt(variance) * dW
    # The variance of the exponent, which keeps the mean variance at 0.04. R and L have the correlation 0.7 * 0.6.
    spread = rough**2 * t**0.2 + slow**2 * t**1.6 + 2 * rough * slow * covariance
    covariance = 0.7 * 0.6 * sqrt(0.2 * 1.6) * t**0.9 / 0.9
    """,
    initial={"S": 1.0},
    params={"rough": 1.2, "slow": 0.5},
    drivers={"R": FractionalBM(0.1, rho=-0.7), "L": FractionalBM(0.8, rho=-0.6)},
)
VARIANTS = {"both": model, "rough alone": model.with_params(slow=0), "long memory alone": model.with_params(rough=0)}

maturity = xr.DataArray(np.geomspace(1 / 52, 5, 10), dims="option")
shift = 0.02 * np.sqrt(maturity)
strike = np.exp(shift * xr.DataArray([-1, 1], dims="side"))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for label, variant in VARIANTS.items():
    path = simulate(variant, 5.0, n_steps=512, n_paths=1, rng=0).isel(path=0)
    left.plot(path.time, 100 * np.sqrt(path.variance), linewidth=0.7 if variant.params["rough"] else 2, label=label)
    vols = price(variant, strike, maturity, n_steps=128, n_paths=2**14, rng=0).implied_vol
    right.loglog(maturity, (vols.isel(side=0) - vols.isel(side=1)) / (2 * shift), marker=".")
left.set(xlabel="time (years)", ylabel="volatility (%)", title="One path, on the same noise")
right.set(xlabel="maturity (years)", ylabel=r"$-\partial \sigma / \partial \log K$", title="At-the-money skew")
figure.legend(loc="outside upper center", ncols=3)
plt.show()
