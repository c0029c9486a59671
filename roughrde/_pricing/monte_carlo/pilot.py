"""A pilot simulation, which measures how far the underlying moves, and so how far to bump the spot for a Greek."""

import math

import numpy as np

from ..._engine import Recipe, Samples
from ..._schemes import HIDDEN_VARIANCE, LOG_GROWTH
from .reduction import Reduction

_PILOT_PATHS = 256  # the bump needs only the order of magnitude
_INTERQUARTILE_RANGE = 1.349  # of a standard normal


def pilot_deviations(recipe: Recipe, reduction: Reduction, samples: Samples | None) -> tuple[float, float]:
    """Two standard deviations of the return to maturity: of its sampled part, and of the part that is integrated out.

    They come from quartiles and a median, so that a few paths in a heavy tail do not decide them. Failed paths are left
    out, and are reported by the simulation that follows. `samples` is the caller's own noise, if there is any.
    """
    count = min(_PILOT_PATHS, samples.n_paths) if samples else _PILOT_PATHS
    recipe.check_memory(count)
    at_maturity = []
    for paths in recipe.batches(count):
        results = recipe.run(paths, samples.of(paths) if samples else None).results
        values, status = results[reduction.solution.result]
        at_maturity.append(values[:, -1, status == 0])
    survivors = np.hstack(at_maturity)
    if not survivors.size:
        return 0.0, 0.0
    outputs = dict(zip(reduction.solution.outputs, survivors, strict=True))
    returns = outputs[LOG_GROWTH] if LOG_GROWTH in outputs else outputs[reduction.underlying] / reduction.spot
    lower, upper = np.percentile(returns, [25, 75])
    hidden_variance = abs(float(np.median(outputs.get(HIDDEN_VARIANCE, 0.0))))
    return (upper - lower) / _INTERQUARTILE_RANGE, math.sqrt(hidden_variance)
