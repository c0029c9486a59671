"""Norms and rates that the convergence tests share."""

import numpy as np


def rms(values):
    return np.sqrt(np.mean(np.square(np.asarray(values))))


def rate(steps, errors):
    """The power of the step that fits the errors best."""
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


def coarsen(noise, n_steps):
    return noise.isel(time=slice(None, None, (noise.sizes["time"] - 1) // n_steps))
