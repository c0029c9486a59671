"""Whether the simulated underlying, which should be a martingale, kept its mean.

A strict local martingale loses mean, and so does a sample that lacks a heavy tail. Either makes control variates and
put-call parity unsafe. There are two tests: of the mean of all the paths, and of the mean without the highest groups.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import estimates
from .reduction import Sums

_MISS = 5.0  # standard errors by which the first test must fail, so that chance almost never raises the warning
# Sobol points can make the groups agree far better than they deserve, by all missing one thin tail.
_INDEPENDENT_MISS = 2.0  # standard errors of as many independent paths
_ROUNDING = 1e-9  # of the forward: a smaller miss never counts
# Small samples are skewed, and their standard errors are noisy. Below the first number of paths there is no test, and
# below the second its limits are wider.
_FEWEST_PATHS, _ENOUGH_PATHS = 16, 256
# Where the mean is lost to rare paths, one that does turn up inflates the standard error and hides the loss. So the
# second test leaves out the highest groups. That biases the mean down, so it asks for a larger and a clearer miss.
_LUCKY_GROUPS = 2
_TRIMMED_MISS = 12.0  # standard errors
_TRIMMED_LOSS = 0.02  # of the forward


class MissedForward(NamedTuple):
    """The result of a test that failed."""

    maturity: float
    growth: float  # the simulated forward over the true one
    stderr: float
    left_out: int = 0  # groups of paths

    def describe(self, underlying: str, n_groups: int, cause: str) -> str:
        """The warning. `cause` is a sentence that says why the scheme may miss a forward."""
        without = f", without the {self.left_out} highest of {n_groups} groups of paths" if self.left_out else ""
        return (
            f"At maturity {self.maturity:g}, the simulated forward of {underlying} is {self.growth:.6g} times its true "
            f"value, with a standard error of {self.stderr:.2g}{without}. {cause}. No control variate was used there, "
            "and prices of calls, and any taken from parity, are in doubt."
        )


def check_forwards(sums: Sums, maturities: Sequence[float]) -> dict[int, MissedForward]:
    """The scenarios that missed their forward, by their place along the leading axis of `sums`."""
    n_paths = sums.n_paths
    if n_paths < _FEWEST_PATHS:
        return {}
    widening = math.sqrt(max(_ENOUGH_PATHS / n_paths, 1.0))
    growth_sums = sums.controls[:, 0]  # by group, of the growth less 1
    excess = estimates.mean(growth_sums, n_paths)
    miss, stderr = excess.value, excess.stderr(widened=True)
    independent_stderr = np.sqrt(np.maximum(sums.growth_squares / n_paths - miss * miss, 0.0) / n_paths)
    limit = np.maximum(widening * _MISS * stderr, _INDEPENDENT_MISS * independent_stderr)
    missed = np.abs(miss) > np.maximum(limit, _ROUNDING)
    found = {i: MissedForward(maturities[i], 1 + miss[i], stderr[i]) for i in np.flatnonzero(missed).tolist()}

    sizes = estimates.group_sizes(growth_sums.shape[1], n_paths)
    trimmed = np.sort(growth_sums[:, : len(sizes)] / sizes)[:, :-_LUCKY_GROUPS]
    losses = -trimmed.sum(axis=1) / trimmed.shape[1]
    for i in np.flatnonzero((losses > _TRIMMED_LOSS) & ~missed).tolist():
        error = trimmed[i].std(ddof=1) / math.sqrt(trimmed.shape[1])
        if losses[i] > widening * _TRIMMED_MISS * error:
            found[i] = MissedForward(maturities[i], 1 - losses[i], error, _LUCKY_GROUPS)
    return found
