"""Importance sampling of each source's end point, which moves paths into the wings, and most into the put wing.

With U the standard normal that sets a source's end point, the paths use spread * U + shift, and carry the likelihood
ratio  spread * exp((U**2 - (spread * U + shift)**2) / 2).  Since the spread is above 1, that ratio is bounded. On rough
Bergomi this cuts the variance by a factor of 2 to 3 from the put wing to the money, and leaves that of the call wing.
See Glasserman, *Monte Carlo Methods in Financial Engineering*, section 4.6.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from .._equations import Exp
from .._model import Description
from .._schemes import label, scalar
from .._structure import GaussianLaw, gaussian_volatility
from .cells import cell_tables

LIKELIHOOD_RATIO = "[likelihood ratio]"
_WIDENING = 0.3  # of the standard deviation, shared among the sources
_SHIFT = 0.75  # standard deviations, times the correlation of the price with the source
_TYPICAL_HORIZON = 0.25  # years, at which that correlation is taken


class Proposal(NamedTuple):
    """The law that the end points are drawn from."""

    spread: float
    shifts: dict[int, float]  # by the source's stream

    def scalars(self, streams: Sequence[int], n_steps: int) -> dict[str, float]:
        """For `likelihood_ratio`, and each source's shift of one increment."""
        found = {label("spread"): self.spread, label("root steps"): math.sqrt(n_steps)}
        return found | {
            label(f"shift {j}"): self.shifts.get(s, 0.0) / math.sqrt(n_steps) for j, s in enumerate(streams)
        }


@functools.lru_cache(maxsize=64)
def choose_proposal(model: Description, underlying: str) -> Proposal:
    """The law from which to draw the end points, shifted towards a falling price.

    Any proposal leaves the mean as it is. So a model's bumped neighbours reuse its proposal, which keeps their random
    numbers common.
    """
    volatility = gaussian_volatility(model, underlying, flows=True)
    law = GaussianLaw(model, volatility.variables, _TYPICAL_HORIZON, 1)
    with np.errstate(all="ignore"):
        cells = cell_tables(volatility, law, (_TYPICAL_HORIZON,))
        levels = np.array([level(cells.mean, cells.covariance, cells.values)[0] for level in volatility.levels])
        # The price's correlation with a source is E[vol on that source] / sqrt(E[variance]).
        correlations = np.nan_to_num(levels @ cells.loadings[0] / np.sqrt(cells.gains[0] @ cells.squares[0]))
    shifts = dict(zip(law.streams, (-_SHIFT * correlations.clip(-1, 1)).tolist(), strict=True))
    return Proposal(1 + _WIDENING / math.sqrt(max(len(shifts), 1)), shifts)


def likelihood_ratio(totals: Sequence[Expr]) -> Expr:
    """A path's weight. `totals` are the sums of each source's increments, after the spread and before the shift."""
    spread, root = scalar("spread"), scalar("root steps")
    log_ratios = []
    for j, total in enumerate(totals):
        drawn = total / root / spread  # U
        used = total / root + scalar(f"shift {j}") * root  # spread * U + shift
        log_ratios.append((drawn**2 - used**2) / 2)
    return spread ** len(totals) * Exp(sympy.Add(*log_ratios))
