"""
Several assets in one model
===========================

Each asset has its own rough volatility, and the prices have a correlation of 0.6. Two correlated rough drivers
have no canonical iterated integrals, but none are needed as long as each moves a state of its own (the paper's
remark on multi-asset models). ``underlying=`` picks what an option is written on: a state, or a definition such
as the basket.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import Model, price, simulate
from roughrde.drivers import FractionalBM

model = Model(
    """
    variance1 = 0.3 * Z1**2 + 0.01
    variance2 = 0.3 * Z2**2 + 0.04
    dS1 = S1 * sqrt(variance1) * dW1
    dS2 = S2 * sqrt(variance2) * (0.6 * dW1 + 0.8 * dW2)
    dZ1 = 2 * (0.2 - Z1) * dt + 1.3 * sqrt(variance1) * dX1
    dZ2 = 2 * (0.2 - Z2) * dt + 1.0 * sqrt(variance2) * dX2
    basket = (S1 + S2) / 2
    """,
    initial={"S1": 1.0, "S2": 1.0, "Z1": 0.2, "Z2": 0.2},
    drivers={
        "X1": FractionalBM(0.1, rho={"W1": -0.9}),
        "X2": FractionalBM(0.3, rho={"W1": -0.4, "W2": -0.3}),
    },
    brownian=["W1", "W2"],
)

path = simulate(model, 1.0, n_steps=512, n_paths=1, rng=0).isel(path=0)
strikes = np.linspace(0.75, 1.25, 21)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for name in ["S1", "S2", "basket"]:
    left.plot(path.time, path[name], linewidth=0.8, label=name)
    smile = price(model, strikes, 0.5, payoff="otm", underlying=name, n_steps=64, n_paths=2**15, rng=0)
    right.plot(strikes, 100 * smile.implied_vol)
left.set(xlabel="time (years)", ylabel="price", title="One path")
right.set(xlabel="strike", ylabel="implied volatility (%)", title="Smiles at six months")
figure.legend(loc="outside upper center", ncols=3)
plt.show()
