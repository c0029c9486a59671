"""
Convergence under refinement
============================

One path of the noise is sampled finely, and the lead-lag scheme solves `~roughrde.models.rough_cev` twice:
on all of it, and on every 200th point. As in the paper, :math:`X` is delayed by 1.2 cells.
"""

import matplotlib.pyplot as plt

from roughrde import fbm, models, simulate

model = models.rough_cev()
noise = fbm(model.params["hurst"], rho=model.params["rho"], n_steps=200_000, n_paths=1, rng=0)
options = {"scheme": "lead-lag", "lag": 1.2}
fine = simulate(model, noise=noise, save_every=200, **options).isel(path=0)
coarse = simulate(model, noise=noise.isel(time=slice(None, None, 200)), **options).isel(path=0)

# %%
# The prices nearly coincide. The two :math:`Z` share their slow movement but differ from point to point,
# because each sees :math:`X` with its own delay, and at :math:`H = 0.1` even a short one matters.

figure, axes = plt.subplots(2, 2, figsize=(9, 5.5), sharex=True, height_ratios=[2, 1], layout="constrained")
for (top, bottom), name in zip(axes.T, ["S", "Z"], strict=True):
    top.plot(fine.time, fine[name], linewidth=0.9, label="200,000 steps")
    top.plot(coarse.time, coarse[name], linewidth=0.7, alpha=0.8, label="1,000 steps")
    top.set_ylabel(f"${name}$")
    bottom.plot(fine.time, coarse[name] - fine[name], color="0.3", linewidth=0.7)
    bottom.set(xlabel="time", ylabel=f"coarse less fine ${name}$")
figure.legend(*top.get_legend_handles_labels(), loc="outside upper center", ncols=2)
plt.show()
