r"""
The paper's calibration
=======================

The paper fits its quadratic RDE Heston model,

.. math:: v = a (Z - b)^2 + c, \qquad dS = S \sqrt{v} \, dW, \qquad dZ = \theta \, dt + \eta \sqrt{v} \, dX,

to the prices of one maturity near half a year. It fixes :math:`H = 0.2`, and uses 50 steps and 100,000 paths.
Here is the same recipe on the synthetic sample chain, with the library's default scheme in place of the paper's.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import Model, calibrate, data, models, plot, price, read_quotes, select_quotes, simulate

quotes = select_quotes(read_quotes(data.sample_chain()), maturities=0.548)
fit = calibrate(
    models.quadratic_rde_heston(hurst=0.2),
    quotes,
    free=["a", "b", "c", "theta", "eta", "z0"],
    objective="price",
    n_steps=50,
    n_paths=100_000,
    rng=0,
    n_jobs=-1,
)
plot.fit(fit)
plt.show()

# %%
# Shifting or scaling :math:`Z` changes no price, so the six parameters have only four combinations that any
# quotes could identify. The fit says which parameters it cannot pin down, and their standard errors are infinite.

print(fit.message)
print(fit[["start", "value", "stderr"]].to_dataframe())

# %%
# The fitted model is an ordinary one. Here are three of its variance paths, and its smiles at other maturities.
# Those are far from the chain's: one slice says nothing of how the vol builds up over time.

model = Model.from_dataset(fit)
strikes = quotes.spot * np.linspace(0.85, 1.1, 26)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
plot.paths(simulate(model, 0.5, n_paths=3, rng=0), "variance", ax=left)
plot.smiles(price(model, strikes, [0.1, 0.25, 0.5, 1.0], n_paths=2**12, rng=0), ax=right)
plt.show()
