"""Monte Carlo pricers for European and path-dependent options.

base        lists the scenarios that a job needs: each maturity under each bumped model and coarser grid
scenarios   simulates them in batches, on common random numbers, by the scheme in `direct` or `projected`
reduction   reduces each batch to sums of payoffs, by independent group of paths
valuation   turns the sums into values, with the control variates and standard errors of `estimates`
ladder      estimates the grid's bias from the coarser grids
stacks      applies those two to all the maturities, and gathers the answer
sizes       chooses the steps and paths that should meet a tolerance
"""

from . import estimates, tails
from .direct import Direct, Interpolated
from .estimates import FEWEST_PATHS_FOR_CONTROLS, count_groups
from .ex_dates import bridge
from .ladder import LADDER_SHARE, BiasEstimator, Ladder
from .projected import Projected
from .reduction import Sums, sums_by_group
from .shared_grids import cheaper_on_shared_grids
from .sized import SizedPricer
from .sizes import Sizes, advised_steps, next_sizes
from .valuation import no_price_error

__all__ = [
    "FEWEST_PATHS_FOR_CONTROLS",
    "LADDER_SHARE",
    "BiasEstimator",
    "Direct",
    "Interpolated",
    "Ladder",
    "Projected",
    "SizedPricer",
    "Sizes",
    "Sums",
    "advised_steps",
    "bridge",
    "cheaper_on_shared_grids",
    "count_groups",
    "estimates",
    "next_sizes",
    "no_price_error",
    "sums_by_group",
    "tails",
]
