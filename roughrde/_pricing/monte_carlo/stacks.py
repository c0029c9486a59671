"""From the sums of a whole simulation to a pricer's answer.

A `Valuation` takes several maturities at once, if their arrays have the same shapes. So the slices are sorted into
stacks of that kind. Each stack is valued and its bias is estimated, and the results are discounted and put back in the
order of the options.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _batches
from ..._arrays import Floats
from ..differences import Variant, Weights
from ..pricer import Prices
from ..quantities import Slice
from .forward import MissedForward
from .ladder import LINEAR, BiasEstimator
from .valuation import Estimator, SumsByVariant, Valuation
from .vol_scale import vol_scale

_OPTIONS_A_STACK = 2048  # this bounds the memory of a `Valuation`
_COARSE_FAILURE = (
    "Paths fail on the coarser grids that measure the grid's error, so the result's error is infinite. Raise n_steps."
)


class SimulatedSums(NamedTuple):
    """The result of a simulation. The lists have one item for each slice."""

    n_paths: int
    whole: list[SumsByVariant]  # over all the paths, for the variants that the quantities need
    on_ladder: list[SumsByVariant]  # over the ladder's share of the paths, for its three grids
    work: float  # as in `Prices`
    ladder_has_all: bool = False  # whether the ladder's finest grid is the price's own, with all its paths


class _StackKey(NamedTuple):
    """What slices must have in common to be valued together."""

    n_options: int
    n_variants: int
    ladder_is_finite: bool  # false if paths fail on one of its grids
    stiffness: float  # as in `Ladder`


def prices_from(
    sums: SimulatedSums,
    parts: list[Slice],
    quantities: list[dict[Any, Weights]],
    estimator: Estimator,
    bias_estimator: BiasEstimator | None,
    stiffnesses: list[float],
) -> tuple[Prices, MissedForward | None]:
    """The discounted prices, and the test of the longest maturity that missed its forward, if any did.

    The lists have one item for each slice. Without a `bias_estimator`, the bias is NaN.
    """
    contracts = parts[0].contracts
    count = len(contracts.strike)
    table = {name: np.empty((2, count)) for name in quantities[0]}
    biases, resolved = np.full((2, count), np.nan), np.empty(count, bool)
    misses: dict[int, MissedForward] = {}
    for key, stack in _stacks(parts, sums, stiffnesses):
        # If the ladder has all the price's paths, its grids are valued together with the price's variants.
        together = sums.ladder_has_all and key.ladder_is_finite
        own_sums = [{**sums.whole[i], **sums.on_ladder[i]} if together else sums.whole[i] for i in stack]
        own_parts = [parts[i] for i in stack]
        valuation = Valuation(own_parts, estimator, own_sums)
        at = valuation.options
        for name, values in valuation.quantities([quantities[i] for i in stack]).items():
            table[name][:, at] = values
        resolved[at] = valuation.resolved
        misses |= {stack[place]: miss for place, miss in valuation.missed_forwards.items()}
        if not key.ladder_is_finite:
            biases[:, at] = [[np.inf], [0.0]]  # nothing bounds the price's error
        elif bias_estimator is not None:
            on_ladder = valuation if together else valuation.on([sums.on_ladder[i] for i in stack])
            biases[:, at] = _bias(bias_estimator.with_stiffness(key.stiffness), own_parts, valuation, on_ladder)
    for undiscounted in (*table.values(), biases):
        undiscounted *= contracts.discount
    warnings = [_COARSE_FAILURE] if np.isinf(biases[0]).any() else []
    prices = Prices(table, biases[0], biases[1], resolved, warnings, sums.work, draft=sums)
    return prices, misses[max(misses)] if misses else None


def _stacks(parts: list[Slice], sums: SimulatedSums, stiffnesses: list[float]) -> Iterator[tuple[_StackKey, list[int]]]:
    """The places of the slices of each stack, with what they have in common."""
    alike: dict[_StackKey, list[int]] = defaultdict(list)
    for index, part in enumerate(parts):
        ladder_is_finite = all(each.is_finite for each in sums.on_ladder[index].values())
        alike[_StackKey(len(part.options), len(sums.whole[index]), ladder_is_finite, stiffnesses[index])].append(index)
    for key, places in alike.items():
        for stack in _batches.split(len(places), max(_OPTIONS_A_STACK // key.n_options, 1)):
            yield key, places[stack.start : stack.stop]


def _bias(
    bias_estimator: BiasEstimator, parts: Sequence[Slice], valuation: Valuation, on_ladder: Valuation
) -> tuple[Floats, Floats]:
    """The grid's bias and its standard error. Calls and puts are compared in implied vol, around their `valuation`."""
    model, contracts = parts[0].model, parts[0].contracts

    def combination(weights: Mapping[int, float]) -> tuple[Floats, Floats]:
        by_variant = {Variant(model, halvings=halvings): weight for halvings, weight in weights.items()}
        return on_ladder([by_variant] * len(parts))

    if contracts.payoff is not None:
        return bias_estimator(combination, LINEAR)
    return bias_estimator(combination, vol_scale(contracts, valuation.options, valuation.values, valuation.resolved))
