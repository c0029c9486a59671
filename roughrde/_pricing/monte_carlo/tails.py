"""Error bars of options whose price rests on a few paths.

Such a payoff is so skewed that most samples lack its large values, and understate both the price and its standard
error. Kish's effective sample size, (sum of payoffs)**2 / (sum of their squares), counts the paths that carry it.
"""

import numpy as np

from ..._arrays import Flags, Floats
from ..confidence import NORMAL_QUANTILE, RULE_OF_THREE
from .reduction import Sums

# These were set so that 95% intervals cover at least 90% in far wings; docs/scripts/wing_coverage.py measures that.
_FEWEST_EFFECTIVE_PATHS = 16.0  # below which the sample's spread says nothing of the error
_SKEW_ALLOWANCE = 16.0  # with an effective sample size of n, the standard error grows by about this over n
_AMPLE_EFFECTIVE_PATHS = 200.0  # with so many, the standard error stands as it is
_AMPLE_SHARE = 1 / 8  # of all the paths: so many are always enough, since the payoff is then not rare


def effective_paths(sums: Sums) -> Floats:
    """The effective sample size of each claim. It is all the paths for a payoff that takes both signs."""
    totals = sums.payoffs.sum(axis=-1)
    with np.errstate(all="ignore"):
        counts = totals / sums.squares * totals
    counts[np.isnan(counts)] = 0.0  # no path pays
    counts[np.isinf(counts)] = sums.n_paths  # the squares underflow
    return np.where(sums.payoffs.min(axis=-1) < 0, sums.n_paths, counts)


def resolved(effective: Floats, n_paths: int) -> Flags:
    """Whether the `effective` sample sizes are large enough for the sample's spread to say anything of the error."""
    return effective >= min(_FEWEST_EFFECTIVE_PATHS, _AMPLE_SHARE * n_paths)


def widened(stderr: Floats, effective: Floats, n_paths: int, tail_payoffs: Floats) -> Floats:
    """Standard errors with room for the skew. `tail_payoffs` is what each option pays in a tail that no path reached.

    Where the price is not `resolved`, its 95% interval is at least that payoff times the rule of three's probability.
    """
    ample = min(_AMPLE_EFFECTIVE_PATHS, _AMPLE_SHARE * n_paths)
    rarity = np.maximum(1 / np.maximum(effective, 1.0) - 1 / ample, 0.0)
    skewed = stderr * (1 + _SKEW_ALLOWANCE * rarity)
    unseen = RULE_OF_THREE * tail_payoffs / n_paths / NORMAL_QUANTILE
    return np.where(resolved(effective, n_paths), skewed, np.maximum(skewed, unseen))
