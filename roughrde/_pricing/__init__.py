"""`price`, and the pricers behind it, which `calibrate` uses too.

A call passes through these modules:

    call         checks the arguments, and lays the options out flat as `contracts`
    choice       picks a pricer: `monte_carlo`, `fourier`, `american` or `vix`. `pricer` is their interface.
    quantities   writes the price, the Greeks and the sensitivities as sums over bumped models, which a pricer values
    tolerance    raises that pricer's sizes, if the caller asked for an accuracy
    assembly     adds the implied vols and the warnings, and names the result's variables

`sweep` repeats this for many parameter sets. `carry`, `assets` and `market` apply the rates and the dividends.
"""

from .arguments import PRICE_ALONE, read_sizes
from .assembly import describe_large_bias
from .choice import choose_pricer
from .contracts import Contracts, read_contracts
from .differences import typical_size
from .monte_carlo import cheaper_on_shared_grids
from .parameters import Entry, entries, with_values
from .price import price
from .pricer import Case, Choices, Job, Pricer
from .underlying import check_underlying
from .vols import implied_vols

__all__ = [
    "PRICE_ALONE",
    "Case",
    "Choices",
    "Contracts",
    "Entry",
    "Job",
    "Pricer",
    "cheaper_on_shared_grids",
    "check_underlying",
    "choose_pricer",
    "describe_large_bias",
    "entries",
    "implied_vols",
    "price",
    "read_contracts",
    "read_sizes",
    "typical_size",
    "with_values",
]
