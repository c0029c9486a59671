"""
A barrier option and its Greeks
===============================

An up-and-out call, struck at 100 and cancelled at 120, under rough Bergomi and under Black-Scholes at the
same at-the-money volatility. With a negative correlation, volatility falls as the spot rises, so more paths
end between the strike and the barrier.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from roughrde import models, payoffs, price

option = payoffs.Barrier(120.0, "up-and-out")
rough = models.rough_bergomi(spot=100.0)
flat = models.black_scholes(sigma=float(price(rough, 100.0, 0.5, n_steps=32, rng=0).implied_vol))
spots = np.linspace(80, 115, 8)
options = {"payoff": option, "rate": 0.03, "greeks": ["delta", "gamma"], "rng": 0}
# A barrier feels the time grid much more than a call does, so the leading term of that error is removed.
options |= {"n_steps": 64, "n_paths": 2**14, "extrapolate": True}

figure, panels = plt.subplots(1, 3, figsize=(10, 3.5), layout="constrained")
for label, model in {"rough Bergomi": rough, "Black-Scholes": flat}.items():
    ladder = xr.concat(
        [price(model.with_params(spot=spot), 100.0, 0.5, **options) for spot in spots], "spot", data_vars="all"
    )
    for axes, name, error in zip(
        panels, ["price", "delta", "gamma"], ["stderr", "delta_stderr", "gamma_stderr"], strict=True
    ):
        axes.errorbar(spots, ladder[name], 1.96 * ladder[error], marker=".", label=label)
        axes.set(xlabel="spot", ylabel=name)
panels[0].legend()
plt.show()
