r"""
Only the right drift gives a martingale
=======================================

With :math:`v = a (Z - b)^2 + c`, the price should be the exponential martingale

.. math:: S_t = \exp\left(\int_0^t \sqrt{v} \, dW - \frac12 \int_0^t v \, du\right).

A rough equation integrates against :math:`W` as Stratonovich does, so it needs a drift with two terms: one
for the product of :math:`S` and :math:`W`, and one because :math:`W` also moves :math:`Z`. The library derives
them from an equation in Itô form. Here they are written out, each with a switch.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import Model, fbm, models, simulate
from roughrde.drivers import FractionalBM

model = Model(
    """
    variance = a * (Z - b)**2 + c
    cross = sigma1 * Z**gamma1 * a * (Z - b) / sqrt(variance)
    dS = S * sqrt(variance) * dW - S * (with_variance * variance + with_cross * cross) / 2 * dt
    dZ = sigma0 * Z**gamma0 * dX + sigma1 * Z**gamma1 * dW + (alpha + beta * Z) * dt
    """,
    initial={"S": "spot", "Z": "z0"},
    params={**models.rough_cev().params, "with_variance": 1.0, "with_cross": 1.0},
    drivers={"X": FractionalBM("hurst", rho="rho")},
    calculus="stratonovich",
)
noise = fbm(model.params["hurst"], rho=model.params["rho"], n_steps=20_000, n_paths=50, rng=0)
DRIFTS = {
    "right drift": {},
    "no cross term": {"with_cross": 0.0},
    "no variance term": {"with_variance": 0.0},
    "no drift": {"with_cross": 0.0, "with_variance": 0.0},
}
prices = {}
for label, switches in DRIFTS.items():
    paths = simulate(model.with_params(**switches), noise=noise, scheme="lead-lag", outputs=["S", "variance"])
    prices[label] = paths.S.values[:, 1:]

# %%
# The variance is the same in all four. The Itô integral is its sum at left points.

variance, time = paths.variance.values[:, :-1], noise.time.values[1:]
martingale = np.exp(np.cumsum(np.sqrt(variance) * np.diff(noise.W) - variance * np.diff(noise.time) / 2, axis=1))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.plot(time[::20], martingale[0, ::20], color="0.75", linewidth=3, label="exponential martingale")
for label, price in prices.items():
    (line,) = left.plot(time[::20], price[0, ::20], linewidth=0.7, label=label)
    gap = np.log(price / martingale)[:, ::20]
    right.plot(time[::20], gap.mean(axis=0), color=line.get_color())
    right.fill_between(time[::20], *np.quantile(gap, [0.25, 0.75], axis=0), color=line.get_color(), alpha=0.2)
left.set(xlabel="time", ylabel="$S$", title="One path")
right.set(xlabel="time", ylabel=r"$\log(S$ / martingale$)$", title="Mean and quartiles of 50 paths")
figure.legend(loc="outside upper center", ncols=5)
plt.show()
