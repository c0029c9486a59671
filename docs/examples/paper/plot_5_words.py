r"""
The words of the lift
=====================

`~roughrde.lift` returns every iterated integral of :math:`X` and :math:`W` of weight at most 1, where each
:math:`X` weighs :math:`H` and each :math:`W` a half. At :math:`H = 0.2` there are twelve.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import algebra, fbm, lift

HURST, RHO = 0.2, -0.7
paths = fbm(HURST, rho=RHO, n_steps=1024, n_paths=2000, rng=0)
rough = lift(paths).isel(interval=0)
print(rough.weight.to_series().round(2).to_dict())

# %%
# The product of two words is the sum of their shuffles, which is integration by parts.

terms = algebra.shuffle("X", "X.W")
product = rough.signature.sel(word="X") * rough.signature.sel(word="X.W")
print(terms, np.allclose(product, sum(count * rough.signature.sel(word=word) for word, count in terms.items())))

# %%
# A word's weight is the power of the interval's length with which it shrinks.

lengths = 2.0 ** -np.arange(6)
sizes = [np.sqrt((lift(paths, times=[0, h]).signature ** 2).mean(["path", "interval"])) for h in lengths]
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for word in ["X", "W", "X.W", "X.X.W", "W.W"]:
    size, weight = np.array([s.sel(word=word) for s in sizes]), rough.weight.sel(word=word).item()
    (points,) = ax.loglog(lengths, size, "o", label=f"{word}, weight {weight:.1f}")
    ax.loglog(lengths, size[0] * lengths**weight, color=points.get_color(), linewidth=0.8)
ax.set(
    xlabel="length $h$ of the interval $[0, h]$",
    ylabel="root mean square",
    title="Lines have the weight as their slope",
)
ax.legend()
plt.show()

# %%
# In the Itô lift ``X.W`` is an Itô integral, so its mean is zero. A delay of one cell keeps that. Without
# one the mean is :math:`\rho \sqrt{2H} \Delta^{H - 1/2} / (2H + 1)`, which has no limit.

steps = 2 ** np.arange(2, 11)
METHODS = {"Itô": {}, "lead-lag, lag 1": {"method": "lead-lag"}, "no lag": {"method": "lead-lag", "lag": 0}}
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for (label, options), marker in zip(METHODS.items(), "oxs", strict=True):
    grids = (paths.isel(time=slice(None, None, 1024 // n)) for n in steps)
    values = np.array([lift(grid, **options).signature.sel(word="X.W", interval=0) for grid in grids])
    stderr = values.std(axis=1) / np.sqrt(values.shape[1])
    ax.errorbar(steps, values.mean(axis=1), 2 * stderr, fmt=marker, markersize=5, capsize=3, label=label)
ax.plot(steps, RHO * np.sqrt(2 * HURST) * steps ** (0.5 - HURST) / (2 * HURST + 1), "C2", label="formula")
ax.set(xscale="log", xlabel="steps", ylabel="mean of X.W over [0, 1]", title="Bars are two standard errors")
ax.legend()
plt.show()
