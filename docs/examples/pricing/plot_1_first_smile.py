"""
A first smile
=============

Rough Bergomi's implied volatilities at three maturities, with 95% bands. Few paths are used here, so that
the bands can be seen.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import models, plot, price

model = models.rough_bergomi(xi=0.235**2, eta=1.9, hurst=0.07, rho=-0.9)
smiles = price(model, np.linspace(0.8, 1.15, 36), [0.1, 0.25, 1.0], n_paths=1024, rng=0)
print(smiles.sel(strike=1.0, method="nearest").to_pandas()[["price", "error", "implied_vol", "implied_vol_error"]])

# %%
# The bands are ``implied_vol_error``, which bounds the errors of sampling and of the time grid together. They widen
# where few paths reach the strike. To narrow them, pass a tolerance such as ``vol_tol=5e-4`` in place of ``n_paths``.

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
plot.smiles(smiles, ax=axes, linewidth=1)
plt.show()
