"""Whether the simulated underlying, which should be a martingale, kept its mean."""

import math
from typing import NamedTuple

import numpy as np

from . import estimates
from .reduction import Sums

_MISS = 5.0  # standard errors
# Sobol points can make the groups agree far better than they deserve, by all missing one thin tail.
_INDEPENDENT_MISS = 2.0  # standard errors of as many independent paths
# Small samples are skewed, and their standard errors are noisy.
_FEWEST_PATHS, _ENOUGH_PATHS = 16, 256
# Where the mean is lost to rare paths, one that does turn up inflates the standard error and hides the loss.
_LUCKY_GROUPS, _TRIMMED_MISS, _TRIMMED_LOSS = 2, 12.0, 0.02


class ForwardCheck(NamedTuple):
    growth: float  # the simulated forward over the true one
    stderr: float
    missed: bool
    left_out: int = 0  # groups of paths


def check_forward(sums: Sums) -> ForwardCheck:
    n_paths = sums.n_paths
    excess = estimates.mean(sums.controls[:1], n_paths)
    miss, stderr = float(excess.value[0]), float(excess.stderr(widened=True)[0])
    if n_paths < _FEWEST_PATHS:
        return ForwardCheck(1 + miss, stderr, False)
    caution = math.sqrt(max(_ENOUGH_PATHS / n_paths, 1.0))
    independent = math.sqrt(max(sums.growth_squares / n_paths - miss * miss, 0.0) / n_paths)
    if abs(miss) > max(caution * _MISS * stderr, _INDEPENDENT_MISS * independent, 1e-9):
        return ForwardCheck(1 + miss, stderr, True)
    sizes = estimates.group_sizes(sums.controls.shape[1], n_paths)
    rest = np.sort(sums.controls[0, : len(sizes)] / sizes)[:-_LUCKY_GROUPS]
    loss, error = -float(rest.mean()), float(rest.std(ddof=1)) / math.sqrt(len(rest))
    if loss > max(caution * _TRIMMED_MISS * error, _TRIMMED_LOSS):
        return ForwardCheck(1 - loss, error, True, _LUCKY_GROUPS)
    return ForwardCheck(1 + miss, stderr, False)
