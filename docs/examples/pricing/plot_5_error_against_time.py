"""
Error against time, for each scheme
===================================

Each point is one call of ``price`` for three strikes, and each step to the right doubles the steps and doubles or
quadruples the paths. The error is the largest distance from the converged smile, as a root mean square over three
seeds. The time includes that of the result's own error estimate, and is that of the machine which built this page.
A point is left out if too few paths reach a strike to give it an implied vol.
"""

import time
import warnings

import matplotlib.pyplot as plt
import numpy as np

from roughrde import Model, models, price

STRIKES, MATURITY = np.exp([-0.1787, 0.0, 0.1041]), 0.25
SIZES = [(16, 2**11), (32, 2**13), (64, 2**15), (128, 2**16)]  # steps and paths
warnings.simplefilter("ignore", RuntimeWarning)  # most of these grids are too coarse, and price says so


def measure(model: Model, converged: np.ndarray, **options: object) -> tuple[float, float]:
    """Milliseconds, and the error in vol points."""
    seconds, misses = [], []
    for seed in range(3):
        start = time.process_time()
        smile = price(model, STRIKES, MATURITY, payoff="otm", rng=seed, **options)
        seconds.append(time.process_time() - start)
        misses.append(np.abs(smile.implied_vol.values - converged).max())
    return 1000 * min(seconds), 100 * float(np.sqrt(np.mean(np.square(misses))))


def draw(ax: plt.Axes, model: Model, converged: np.ndarray, label: str, **options: object) -> None:
    sizes = SIZES[:-1] if label in ("lead-lag", "mollifier") else SIZES  # those two are slow
    points = [measure(model, converged, n_steps=n_steps, n_paths=n_paths, **options) for n_steps, n_paths in sizes]
    ax.loglog(*np.transpose(points), "o-", label=label)


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")

bergomi, converged = models.rough_bergomi(), np.array([0.29659, 0.20621, 0.15479])
draw(left, bergomi, converged, "direct", scheme="direct")
draw(left, bergomi, converged, "direct, extrapolated", scheme="direct", extrapolate=True)
for scheme in ("projected", "lead-lag", "mollifier"):
    draw(left, bergomi, converged, scheme, scheme=scheme)

heston = models.rough_heston()
converged = price(heston, STRIKES, MATURITY, payoff="otm", price_tol=1e-12).implied_vol.values
draw(right, heston, converged, "direct", scheme="direct")
right.loglog(*measure(heston, converged), "*", color="C5", markersize=12, label="fourier")

for ax, title in ((left, "Rough Bergomi"), (right, "Rough Heston")):
    ax.set(title=title, xlim=(3, 1000), xlabel="milliseconds on one core", ylabel="error in vol points")
    ax.tick_params(which="minor", labelbottom=False)
figure.legend(handles=[*left.lines, right.lines[-1]], loc="outside lower center", ncols=6)
plt.show()
