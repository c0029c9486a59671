"""The options of one maturity, from fitting their rules to the values that `price` reports."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Flags, Floats
from ..arguments import Wanted
from ..confidence import NORMAL_QUANTILE, RULE_OF_THREE, error_bound
from ..differences import GREEKS, NARROWEST_SPOT_BUMP, WIDEST_SPOT_BUMP, Variant, Weights, variants_in
from ..monte_carlo import count_groups
from ..quantities import Slice, quantities_of
from .cash_flows import VALUE, CashFlowTotals, PathDesign, follow
from .dual import duality_gaps
from .paths import forwards_of
from .rule import Option
from .training import Simulation, Workers, train
from .valuation import ExerciseValuation, Stencils, added, greek_stencils

BUMP = 0.15  # of the spot, for a Greek, in standard deviations at maturity
# Within about one date's move of the exercise boundary, a Bermudan price is not smooth in the number of dates. Where
# the time value is below this many corrections, the extrapolation was measured to miss by about this share of one.
_LAYER_WIDTH, _LAYER_ERROR = 10.0, 0.3
_STEP_COST, _DATE_COST = 25.0, 60.0  # nanoseconds a path: for a step of the grid, and for a date and a strike


class Effort(NamedTuple):
    """The sizes that all the maturities of a job share."""

    n_paths: int  # on which the rules are followed
    n_fit_paths: int  # on which they are fitted
    order: float | None  # with which the grid's error falls, or None if the steps are exact
    halved: bool  # whether that error is measured against half as many steps, or else twice as many


class MaturityPrices(NamedTuple):
    """The results for one maturity, with the errors of the rule's own paths apart from those of the control."""

    quantities: dict[Any, Floats]  # each (2, strike): values and their standard errors
    own_stderr: Floats  # (strike,): of the price, without the control's part
    own_bias: Floats  # (2, strike): the same, with its standard error
    beta: Floats  # (strike,): the weight of the control
    work: float  # as in `Prices`


def price_maturity(
    simulation: Simulation,
    options: list[Option],
    wanted: Wanted,
    european: Mapping[Any, Floats] | None,
    effort: Effort,
    workers: Workers,
) -> MaturityPrices:
    """Fit the exercise rules of one maturity's options, and price them on fresh paths.

    `european` has the control variate's value for each quantity. Without it, the estimator is plain.
    """
    part, timeline, sign, plain = simulation.part, simulation.timeline, options[0].sign, european is None
    policy = train(simulation, options, effort.n_fit_paths, workers)

    # The normals are drawn on the finer of the price's grid and the one that it is compared with.
    halvings = int(effort.order is not None and not effort.halved)
    base = Variant(part.model, halvings=halvings)
    other_grid = None if effort.order is None else base._replace(halvings=1 - halvings)
    step = min(max(BUMP * policy.forecast.deviation, NARROWEST_SPOT_BUMP), WIDEST_SPOT_BUMP)
    bump = -sign * step * (1 - part.escrow / part.spot)  # away from the money
    greeks = {name: greek_stencils(name, base, part.spot, bump, timeline.any_time) for name in wanted.greeks}
    quantities: dict[Any, Weights] = {
        name: {variant._replace(halvings=halvings): weight for variant, weight in weights.items()}
        for name, weights in quantities_of(part, dataclasses.replace(wanted, greeks=()), lambda _: step).items()
    }
    variants = variants_in(itertools.chain(quantities.values(), *greeks.values()))

    design = PathDesign(effort.n_paths, count_groups(plain), stratified=not plain, top=simulation.n_steps << halvings)
    totals, compared = follow(simulation, policy.unhedged() if plain else policy, variants, other_grid, design, workers)

    valuation = ExerciseValuation(totals, base, european)
    table = {name: valuation.quantity(name, weights) for name, weights in quantities.items()}
    table |= {name: _greek(valuation, name, stencils, part, sign, bump) for name, stencils in greeks.items()}
    table["premium"] = valuation.premium()
    # Holding to maturity is a rule too, so the premium is never negative.
    shortfall, unseen = np.maximum(-table["premium"][0], 0.0), _unseen_error(simulation, totals[base])
    for name in ("price", "premium"):
        table[name] = added(table[name], 1.0, np.array([shortfall, unseen]))
    if wanted.upper_bound:
        table["upper_bound"] = added(table["price"], 1.0, duality_gaps(simulation, policy, effort.n_paths, workers))

    bias = valuation.extrapolation_bias()
    if other_grid is not None and effort.order is not None:
        # The same rule on two coupled grids, where the price on n steps is taken to be P + C n**-order.
        factor = 1 / (2 ** (effort.order if effort.halved else -effort.order) - 1)
        bias = added(bias, 1.0, valuation.sampled({other_grid: factor, base: -factor}, VALUE, valuation.beta, compared))
    own_stderr = np.hypot(valuation.sampled({base: 1.0}, VALUE, valuation.beta)[1], unseen)
    cost = simulation.n_steps * _STEP_COST + len(timeline.times) * len(options) * _DATE_COST
    work = effort.n_paths * (len(variants) + 0.5) * cost  # the other grid has half the paths
    held = MaturityPrices(table, own_stderr, bias, valuation.beta, work)
    if not timeline.today:
        return held
    deep = _exercised_today(valuation, part, sign, bump if greeks else 0.0)
    return _with_exercise_today(held, valuation, part, sign, quantities, deep)


def _exercised_today(valuation: ExerciseValuation, part: Slice, sign: float, bump: float) -> Flags:
    """Whether each option would be exercised at once, after this relative `bump` of the spot."""
    variant = valuation.base._replace(spot_factor=1 + bump)
    return valuation.exercised_today(variant, intrinsic=sign * (part.spot_under(variant) - part.strikes))


def _greek(
    valuation: ExerciseValuation, name: str, stencils: Stencils, part: Slice, sign: float, bump: float
) -> Floats:
    """By the central stencil, or by the one-sided one where a `bump` into the money crosses the exercise boundary."""
    values = valuation.quantity(name, stencils.central)
    if stencils.one_sided:
        near_boundary = _exercised_today(valuation, part, sign, -bump)
        values[:, near_boundary] = valuation.quantity(name, stencils.one_sided)[:, near_boundary]
    return values


def _unseen_error(simulation: Simulation, totals: CashFlowTotals) -> Floats:
    """A standard error for exercises that are too rare for the sample, which fades as more of them are seen.

    By the rule of three, their probability is below 3 / n_paths. Each gains at most the interest and the dividends.
    """
    part = simulation.part
    mean, escrow, discount = forwards_of(part, Variant(part.model), simulation.timeline)
    interest, yields = np.ptp(discount), np.ptp(discount * mean) / mean[0]
    gain = np.minimum(part.strikes, part.spot) * (interest + yields) + escrow[0]
    return RULE_OF_THREE / NORMAL_QUANTILE * gain / totals.n_paths / (1 + totals.stopped)


def _with_exercise_today(
    held: MaturityPrices,
    valuation: ExerciseValuation,
    part: Slice,
    sign: float,
    quantities: Mapping[Any, Weights],
    deep: Flags,
) -> MaturityPrices:
    """The intrinsic value and its derivatives in place of those of holding, wherever holding is worth no more.

    `deep` marks the options that would still be exercised after one bump of the spot towards the strike.
    """
    table, intrinsic = dict(held.quantities), sign * (part.spot - part.strikes)
    now, zeros = valuation.exercised_today(valuation.base, intrinsic), np.zeros(len(intrinsic))
    # All that can be wrong is the decision, and only by as much as holding could be worth more.
    holding, stderr = table["price"]
    doubt = holding + error_bound(held.own_bias[0], np.hypot(stderr, held.own_bias[1])) - intrinsic

    # The intrinsic value's own derivatives. A parameter changes it only by moving the spot.
    exact: dict[Any, Any] = {"price": intrinsic, "delta": sign, "gamma": 0.0}
    for name, weights in quantities.items():
        spot_changes = (weight * (part.spot_under(variant) - part.spot) for variant, weight in weights.items())
        exact.setdefault(name, sign * sum(spot_changes))
    for name in exact.keys() & table.keys():
        # Next to the boundary, where the decision is in doubt, a Greek's interval reaches to that of holding.
        undecided = (name in GREEKS) & (doubt > 0) & ~deep
        spread = np.hypot((table[name][0] - exact[name]) / NORMAL_QUANTILE, table[name][1])
        table[name] = np.where(now, [exact[name] + zeros, np.where(undecided, spread, 0.0)], table[name])
    european, european_stderr = valuation.european()
    table["premium"] = np.where(now, [np.maximum(intrinsic - european, 0.0), european_stderr], table["premium"])
    if "upper_bound" in table:
        table["upper_bound"] = np.maximum(table["upper_bound"], [intrinsic, zeros])

    correction = np.abs(valuation.correction())
    overshoot = _LAYER_ERROR * correction * (holding - intrinsic < _LAYER_WIDTH * correction)
    if_exercised = [np.maximum(doubt, 0.0), zeros]
    if_held = [np.abs(held.own_bias[0]) + overshoot, held.own_bias[1]]
    bias = np.where(now, if_exercised, if_held)
    return MaturityPrices(table, held.own_stderr * ~now, bias, held.beta * ~now, held.work)
