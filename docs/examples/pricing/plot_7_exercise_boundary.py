"""
When to exercise an American put
================================

A put struck at 100, with a year to run and a rate of 6%, under rough Heston and under Heston with the same parameters.
The colour is the time value today. Where that is zero, the put should be exercised at once. A higher variance makes
waiting worth more, so the spot must fall further first.

A put's price scales with its spot and strike together, so one call to ``price`` with many strikes gives a whole row.
"""

import matplotlib.pyplot as plt
import numpy as np

from roughrde import models, payoffs, price

spots, variances = np.linspace(75, 96, 8), np.array([0.03, 0.05, 0.07, 0.09])
options = {"payoff": payoffs.American("put"), "rate": 0.06, "n_steps": 66, "n_paths": 2**12, "rng": 0}

figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for axes, (title, hurst) in zip(panels, {"Rough Heston, H = 0.1": 0.1, "Heston": 0.5}.items(), strict=True):
    drawn_spots, time_values, boundary = [], [], []
    for variance in variances:
        model = models.rough_heston(v0=variance, kappa=1.0, theta=0.04, nu=0.3, hurst=hurst, spot=1.0)
        row = price(model, 100 / spots, 1.0, **options).price.values * spots - (100 - spots)
        # Next to the boundary the time value is a parabola, so its root is a line that meets zero there.
        held_spots, roots = spots[row > 0.02], np.sqrt(row[row > 0.02])
        boundary.append(np.polyfit(roots[:2], held_spots[:2], 1)[1])
        # Each row is resampled from its own boundary on, so that the contours follow the boundary between the rows.
        drawn_spots.append(np.linspace(boundary[-1], spots[-1], 50))
        time_values.append(np.interp(drawn_spots[-1], [boundary[-1], *held_spots], [0, *roots]) ** 2)
    drawn_variances = np.broadcast_to(variances[:, None], np.shape(drawn_spots))
    levels = [0, 0.1, 0.3, 1, 2, 4, 8]
    shades = plt.cm.Blues(np.linspace(0.15, 0.95, len(levels) - 1))
    colours = axes.contourf(drawn_spots, drawn_variances, time_values, levels=levels, colors=shades)
    axes.plot(boundary, variances, "-", color="C3", label="exercise boundary")
    axes.text(76, 0.035, "exercise")
    axes.set(xlabel="spot", xlim=(spots[0], spots[-1]), title=title)
panels[0].set_ylabel("variance today")
panels[1].legend(loc="upper right")
figure.colorbar(colours, label="time value", format="%g")
plt.show()
