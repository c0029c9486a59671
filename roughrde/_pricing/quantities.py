"""The options of one maturity, and each thing to report of them as a weighted sum of prices of bumped models."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._market import kinds
from .._model import Description, Model, description_of
from . import differences
from .arguments import Wanted
from .carry import Carry, integral
from .contracts import Contracts
from .differences import Variant, Weights
from .market import Market
from .underlying import spot_of


@dataclass(frozen=True, eq=False)
class Slice:
    """Options that share a maturity, and so their paths."""

    model: Model
    underlying: str
    contracts: Contracts
    options: Indices

    @functools.cached_property
    def maturity(self) -> float:
        return float(self.contracts.maturity[self.options[0]])

    @functools.cached_property
    def spot(self) -> float:
        return spot_of(description_of(self.model), self.underlying)

    @functools.cached_property
    def strikes(self) -> Floats:
        """The options' strikes. No dividend is left in escrow at maturity, so they apply to the simulated part."""
        return self.contracts.strike[self.options]

    @functools.cached_property
    def out_of_the_money(self) -> Floats:
        """The sign of each strike's out-of-the-money option, against the unbumped forward."""
        return kinds.out_of_the_money(self.strikes, self.contracts.forward[self.options])

    def forwards(self, variant: Variant) -> Floats:
        """The mean of the simulated part at maturity, with rates, dividends and the variant's bumps all counted.

        A European payoff sees ``forwards * M``, where M is the model's underlying over its initial value. A bumped
        parameter moves the forwards with the spot, unless the caller gave them.
        """
        contracts = self.contracts
        forwards = contracts.forward[self.options]
        if contracts.assets.basket:
            rate, maturity = contracts.rate[self.options], contracts.maturity[self.options]
            return contracts.assets.basket_forward(
                description_of(variant.model), contracts.schedule.rate, rate, maturity
            )
        if not contracts.follows_spot or (variant.model is self.model and variant.spot_factor == 1):
            return forwards * variant.spot_factor
        return forwards * (self.start(variant) / (self.spot - self.escrow))

    @functools.cached_property
    def escrow(self) -> float:
        """Today's value of the cash dividends up to maturity."""
        return float(self.contracts.escrow[self.options[0]])

    def spot_under(self, variant: Variant) -> float:
        spot = self.spot if variant.model is self.model else spot_of(description_of(variant.model), self.underlying)
        return spot * variant.spot_factor

    def start(self, variant: Variant) -> float:
        """The simulated part's initial value. It takes the whole of a bump of the spot, since the dividends stay."""
        return self.spot_under(variant) - self.escrow

    def initial_factor(self, variant: Variant) -> float:
        """The factor on the underlying's initial value that makes a state start from `start`."""
        model = description_of(variant.model)
        if self.underlying not in model.initial:
            return 1.0
        return variant.spot_factor - (self.escrow / spot_of(model, self.underlying) if self.escrow else 0.0)

    def discounts(self, times: Floats) -> Floats:
        """Discount factors: the rate's curve, with the constant spread that meets the maturity's own discount."""
        curve, maturity = self.contracts.schedule.rate, self.maturity
        spread = -(math.log(self.contracts.discount[self.options[0]]) + integral(curve, maturity)) / maturity
        return np.exp(-integral(curve, times) - spread * times)

    def market(self, variant: Variant) -> Market:
        """The carry at all times up to maturity. Wherever it matters, the slice's options all have the same."""
        model, assets = description_of(variant.model), self.contracts.assets
        schedule, maturity, name = self.contracts.schedule, self.maturity, self.underlying
        carries, initial = {}, {}
        if not assets.basket:
            # A forward that the caller gave is met by a constant drift, on top of the curves.
            start = self.start(variant)
            shortfall = math.log(self.forwards(variant)[0] / start) - float(schedule.log_growth(0.0, maturity))
            carries[name] = Carry(schedule, shortfall / maturity, start, maturity)
            if (factor := self.initial_factor(variant)) != 1:
                initial[name] = spot_of(model, name) * factor
        bumped = started_at(model, {name: self.spot_under(variant)} if variant.spot_factor != 1 else {})
        for asset, payout in assets.payouts.items():
            own_schedule = payout.schedule(schedule.rate)
            drift = float(self.contracts.rate[self.options[0]]) - payout.flat_yield
            start = spot_of(bumped, asset) - float(own_schedule.escrow(drift, maturity))
            carries[asset] = Carry(own_schedule, drift, start, maturity)
            if asset in model.initial and carries[asset].cash:
                initial[asset] = carries[asset].start
        simulated = started_at(model, initial)
        starts = {asset: spot_of(simulated, asset) for asset in carries}
        return Market(name, carries, starts, initial, assets.formulas, model.params if assets.formulas else {})


def started_at(model: Description, initial: dict[str, float]) -> Description:
    """The model with other initial values for some states."""
    return dataclasses.replace(model, initial=model.initial | initial) if initial else model


def quantities_of(
    part: Slice, wanted: Wanted, spot_bump: Callable[[Slice], float], smooth: bool = False
) -> dict[Any, Weights]:
    """The price, the Greeks and the sensitivities, as weights on variants of the model.

    `spot_bump` gives the relative move of the simulated part for a Greek, and is called only if one is needed.
    `smooth` says that prices have no sampling noise, so that every parameter can take a narrow bump.
    """
    model, payoff = part.model, part.contracts.payoff
    edge = math.inf if payoff is None else payoff._distance_to_kink(part.spot)
    continuous = payoff is None or payoff._continuous_in_path

    @functools.cache
    def spot_step() -> differences.SpotStep:
        """Relative to the whole spot, of which the simulated part is what the escrow leaves."""
        return differences.spot_step(spot_bump(part) * (1 - part.escrow / part.spot), edge)

    def shift(variant: Variant) -> float:
        """The relative move of the spot."""
        return part.spot_under(variant) / part.spot - 1

    def allowed(variant: Variant) -> bool:
        """Whether the spot stays on its side of a barrier."""
        return shift(variant) / edge < 1

    quantities: dict[Any, Weights] = {"price": {Variant(model): 1.0}}
    for greek in wanted.greeks:
        step = spot_step()
        # A lookback's price has a kink where its strike is the spot, and a wide bump would straddle it.
        if greek == "delta" and payoff is not None and continuous and not payoff._integrates_hidden_variance:
            step = step._replace(size=min(step.size, differences.NARROW))
        quantities[greek] = differences.greek(greek, model, part.spot, step)
    for entry in wanted.sensitivities:
        if smooth:
            bump = differences.NARROW * differences.typical_size(description_of(model), entry)
        else:
            bump = differences.parameter_bump(description_of(model), entry, continuous)
        # A short maturity's whole smile can be narrower than a parameter's usual bump.
        widest = max(abs(shift(variant)) for variant in differences.sensitivity(model, entry, bump))
        if widest and widest > spot_step().size:
            bump *= spot_step().size / widest
        quantities[entry] = differences.sensitivity(model, entry, bump, allowed)
    return quantities
