"""The options of one maturity, and each thing to report of them as a weighted sum of prices of bumped models."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._arrays import Floats, Indices
from .._model import Model, check_model
from . import differences
from .arguments import Wanted
from .contracts import Contracts
from .differences import Variant, Weights
from .underlying import spot_of


@dataclass(frozen=True, eq=False)
class Slice:
    """Options that share a maturity, and so their paths."""

    model: Model
    underlying: str
    contracts: Contracts
    options: Indices

    @property
    def maturity(self) -> float:
        return float(self.contracts.maturity[self.options[0]])

    @property
    def spot(self) -> float:
        return spot_of(check_model(self.model), self.underlying)

    @property
    def strikes(self) -> Floats:
        """Against the simulated part. No dividend is in escrow at maturity, so they are the contracts' own."""
        return self.contracts.strike[self.options]

    def forwards(self, variant: Variant) -> Floats:
        """The mean of the simulated part at maturity, with rates, dividends and the variant's bumps all counted.

        A European payoff sees ``forwards * M``, where M is the model's underlying over its initial value. A bumped
        parameter moves the forwards with the spot, unless the caller gave them.
        """
        forwards = self.contracts.forward[self.options]
        if variant.model is not self.model and self.contracts.follows_spot:
            forwards = forwards * (spot_of(check_model(variant.model), self.underlying) / self.spot)
        return forwards * variant.spot_factor


def quantities_of(
    part: Slice, wanted: Wanted, spot_bump: Callable[[Slice], float], smooth: bool = False
) -> dict[Any, Weights]:
    """The price, the Greeks and the sensitivities, as weights on variants of the model.

    `spot_bump` gives the relative move of the spot for a Greek, and is called only if one is needed. `smooth` says
    that prices have no sampling noise, so that every parameter can take a narrow bump.
    """
    model, payoff = part.model, part.contracts.payoff
    usual_bump = functools.cache(lambda: spot_bump(part))
    continuous = payoff is None or payoff._continuous_in_path
    quantities: dict[Any, Weights] = {"price": {Variant(model): 1.0}}
    for greek in wanted.greeks:
        # A lookback's price has a kink where its strike is the spot, and a wide bump would straddle it.
        pathwise = greek == "delta" and payoff is not None and continuous
        bump = min(usual_bump(), differences.NARROW) if pathwise else usual_bump()
        quantities[greek] = differences.greek(greek, model, part.spot, bump)
    for entry in wanted.sensitivities:
        if smooth:
            bump = differences.NARROW * differences.typical_size(check_model(model), entry)
        else:
            bump = differences.parameter_bump(check_model(model), entry, continuous)
        weights = differences.sensitivity(model, entry, bump)
        # A short maturity's whole smile can be narrower than a parameter's usual bump.
        shift = max(abs(spot_of(check_model(variant.model), part.underlying) / part.spot - 1) for variant in weights)
        if shift and shift > usual_bump():
            weights = differences.sensitivity(model, entry, bump * usual_bump() / shift)
        quantities[entry] = weights
    return quantities
