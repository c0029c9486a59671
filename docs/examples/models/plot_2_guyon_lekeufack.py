r"""
Guyon-Lekeufack with power-law kernels
======================================

`~roughrde.models.guyon_lekeufack` remembers the past through pairs of exponentials. The paper's form takes
any kernels, here :math:`K_n(t) \propto (t + \delta_n)^{-\alpha_n}`, scaled to integrate to 1:

.. math::

    \sigma = \beta_0 + \beta_1 R_1 + \beta_2 \sqrt{R_2}, \qquad
    R_1 = K_1 * (\sigma \, dW), \qquad R_2 = r_2 + K_2 * \left((\sigma^2 - r_2) \, dt\right).

:math:`R_1` is the trend, and :math:`R_2` the activity. The paper starts both at zero. Here the time before the
start had no trend and the variance :math:`r_2`. Each is a `~roughrde.drivers.Volterra` driver, and since both
read ``vol``, they are solved as one system. The parameters are illustrative, and not fitted.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import Model, price, simulate
from roughrde.drivers import ShiftedPowerLawKernel, Volterra

trend = Volterra(
    ShiftedPowerLawKernel("alpha1", "delta1"),
    diffusion="(alpha1 - 1) * delta1**(alpha1 - 1) * vol",
    rho=1.0,
)
activity = Volterra(
    ShiftedPowerLawKernel("alpha2", "delta2"),
    drift="(alpha2 - 1) * delta2**(alpha2 - 1) * (vol**2 - r2)",
    initial="r2",
)
model = Model(
    """
    vol = min(beta0 + beta1 * R1 + beta2 * sqrt(R2), 1.5)
    dS = S * vol * dW
    """,
    initial={"S": 1.0},
    params=dict(beta0=0.05, beta1=-0.11, beta2=0.65, alpha1=1.7, delta1=0.02, alpha2=1.6, delta2=0.05, r2=0.03),
    drivers={"R1": trend, "R2": activity},
)

# %%
# Volatility jumps when the price falls, and then fades slowly. That alone makes the skew.

path = simulate(model, 3.0, n_steps=3 * 1008, n_paths=1, rng=1).isel(path=0)

figure, axes = plt.subplot_mosaic([["S", "smile"], ["vol", "smile"]], figsize=(10, 4.5), layout="constrained")
axes["S"].plot(path.time, path.S, linewidth=0.7)
axes["S"].set(ylabel="price", title="One path")
axes["vol"].plot(path.time, 100 * path.vol, linewidth=0.7, label="volatility")
axes["vol"].plot(path.time, 100 * np.sqrt(path.R2), label=r"activity, $\sqrt{R_2}$")
axes["vol"].set(xlabel="time (years)", ylabel="%")
axes["vol"].set_ylim(0, 135 * path.vol.max())  # room for the legend
axes["vol"].legend(loc="upper left", ncols=2)
for label, maturity in {"one month": 1 / 12, "three months": 0.25, "one year": 1.0}.items():
    strikes = np.exp(np.linspace(-0.4, 0.18, 20) * np.sqrt(maturity))
    smile = price(model, strikes, maturity, payoff="otm", n_paths=2**15, rng=0)
    axes["smile"].plot(strikes, 100 * smile.implied_vol, label=label)
axes["smile"].set(xlabel="strike", ylabel="implied volatility (%)", title="Smiles")
axes["smile"].legend()
plt.show()
