"""
A first smile
=============

Rough Bergomi's implied volatilities at three maturities, with 95% bands. Few paths are used here, so that
the bands can be seen.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import models, price

model = models.rough_bergomi(xi=0.235**2, eta=1.9, hurst=0.07, rho=-0.9)
smiles = price(model, np.linspace(0.8, 1.15, 36), [0.1, 0.25, 1.0], n_paths=8192, rng=0)
print(smiles.sel(strike=1.0, method="nearest").to_pandas()[["price", "stderr", "implied_vol"]])

# %%
# The bands widen where few paths reach the strike. They show the sampling error only: ``extrapolate=True``
# estimates and removes that of the time grid.

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for maturity in smiles.maturity.values:
    smile = smiles.sel(maturity=maturity)
    vol, margin = 100 * smile.implied_vol, 196 * smile.implied_vol_stderr
    axes.plot(smile.strike, vol, linewidth=1, label=f"{maturity:g}")
    axes.fill_between(smile.strike, vol - margin, vol + margin, alpha=0.3)
axes.set(xlabel="strike", ylabel="implied volatility, %")
axes.legend(title="maturity, years")
plt.show()
