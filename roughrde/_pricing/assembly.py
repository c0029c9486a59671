"""Run every scenario that a result needs, and assemble its variables."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._arrays import Flags, Floats
from .._market import kinds
from .._market.black import black_vega, implied_vol
from .._model import Model, check_model
from . import differences
from .arguments import Wanted
from .contracts import Contracts
from .differences import Variant, Weights
from .forward import ForwardCheck
from .sampler import Sampler
from .underlying import is_martingale, spot_of
from .valuation import Slice, Valuation

_SIGNIFICANT = 1.5  # standard errors of time value; a strike that one path reached has exactly 1
_NOTHING = 1e-12  # a price, as a share of the forward

Table = dict[Any, Floats]  # by quantity: its values and their errors, (2, option)


def result_variables(
    model: Model, contracts: Contracts, sampler: Sampler, wanted: Wanted, n_jobs: int | None, progress: bool | None
) -> dict[str, Any]:
    if not sampler.martingale:
        _warn_of_drift(sampler.underlying)
    parts = [Slice(model, contracts, options, sampler) for options in contracts.slices()]
    quantities = [_quantities(part, wanted) for part in parts]
    # Parity and controls would cancel the very effect of a parameter that switches a drift on.
    bumped = {variant.model for each in quantities for weights in each.values() for variant in weights} - {model}
    if not all(is_martingale(check_model(other), sampler.underlying) for other in bumped):
        parts = [replace(part, sampler=replace(sampler, martingale=False)) for part in parts]
    table, reached = _value(parts, quantities, n_jobs, progress)
    if wanted.extrapolate and contracts.payoff is None:
        _warn_of_overshoot(contracts, *table["price"])
    return _variables(contracts, wanted, table, reached)


def _quantities(part: Slice, wanted: Wanted) -> dict[Any, Weights]:
    """Each thing to report, as weights on variants."""
    model, payoff, name = part.model, part.contracts.payoff, part.sampler.underlying
    spot = spot_of(check_model(model), name)
    continuous = payoff is None or payoff._continuous_in_path
    quantities: dict[Any, Weights] = {"price": {Variant(model): 1.0}}
    for greek in wanted.greeks:
        # A lookback's price has a kink where its strike is the spot, and a wide bump would straddle it.
        pathwise = greek == "delta" and payoff is not None and continuous
        bump = min(part.spot_bump, differences.NARROW) if pathwise else part.spot_bump
        quantities[greek] = differences.greek(greek, model, spot, bump)
    for entry in wanted.sensitivities:
        bump = differences.parameter_bump(check_model(model), entry, continuous)
        weights = differences.sensitivity(model, entry, bump)
        # A short maturity's whole smile can be narrower than a parameter's usual bump.
        shift = max(abs(spot_of(check_model(variant.model), name) / spot - 1) for variant in weights)
        if shift and shift > part.spot_bump:
            weights = differences.sensitivity(model, entry, bump * part.spot_bump / shift)
        quantities[entry] = weights
    return _extrapolated(quantities, differences.weak_order(check_model(model))) if wanted.extrapolate else quantities


def _extrapolated(quantities: dict[Any, Weights], order: float) -> dict[Any, Weights]:
    corrections = {name: differences.correction(weights, order) for name, weights in quantities.items()}
    return {
        name: {variant: weight + quantities[name].get(variant, 0.0) for variant, weight in correction.items()}
        for name, correction in corrections.items()
    } | {"correction": corrections["price"]}


def _value(
    parts: list[Slice], quantities: list[dict[Any, Weights]], n_jobs: int | None, progress: bool | None
) -> tuple[Table, Flags]:
    """The discounted quantities, and whether any path reached each strike."""
    contracts, sampler = parts[0].contracts, parts[0].sampler
    variants = [list(dict.fromkeys(v for weights in each.values() for v in weights)) for each in quantities]
    scenarios = [part.scenario(variant) for part, needed in zip(parts, variants, strict=True) for variant in needed]
    sums = iter(sampler.run(scenarios, n_jobs, progress))
    table: Table = defaultdict(lambda: np.empty((2, len(contracts.strike))))
    reached, miss = np.empty(len(contracts.strike), bool), None
    for part, each, needed in zip(parts, quantities, variants, strict=True):
        valuation = Valuation(part, {variant: next(sums) for variant in needed})
        reached[part.options] = valuation.reached
        if valuation.misses_forward:
            miss = part.maturity, valuation.forward
        for name, weights in each.items():
            table[name][:, part.options] = contracts.discount[part.options] * np.array(valuation(weights))
    if miss:
        _warn_of_miss(sampler, *miss)
    return table, reached


def _variables(contracts: Contracts, wanted: Wanted, table: Table, reached: Flags) -> dict[str, Any]:
    columns = {"price": table["price"][0], "stderr": table["price"][1], **_vols(contracts, table["price"], reached)}
    columns |= {"forward": contracts.forward, "discount": contracts.discount}
    if wanted.extrapolate:
        columns["bias"] = np.abs(table["correction"][0])
    for name in [*["correction"] * wanted.extrapolate, *wanted.greeks]:
        columns |= {name: table[name][0], f"{name}_stderr": table[name][1]}
    variables = {name: contracts.variable(values) for name, values in columns.items()}
    for row, name in enumerate(("sensitivity", "sensitivity_stderr") if wanted.sensitivities else ()):
        values = np.array([table[entry][row] for entry in wanted.sensitivities])
        variables[name] = contracts.variable(values, "parameter")
    return variables


def _warn_of_drift(underlying: str) -> None:
    _checks.warn(
        f"The underlying {underlying} has an Itô drift or a driver's term, so its mean is not the forward, and "
        "put-call parity and implied vols do not hold. Give rates through rate= and dividend=, and write "
        f"d{underlying} with Brownian terms only, under calculus='ito'."
    )


def _warn_of_miss(sampler: Sampler, maturity: float, forward: ForwardCheck) -> None:
    cause = (
        "It may be no true martingale, as in rough Bergomi with rho above 0, or its tails too heavy for n_paths"
        if sampler.method.scheme == "direct"
        else f"The {sampler.method.scheme} scheme loses variance within cells; scheme='direct' does not"
    )
    without = f", without the {forward.left_out} highest of {sampler.n_groups} groups of paths" * bool(forward.left_out)
    _checks.warn(
        f"At maturity {maturity:g}, the simulated forward of {sampler.underlying} is {forward.growth:.6g} times its "
        f"true value, with a standard error of {forward.stderr:.2g}{without}. {cause}. No control variate was used "
        "there, and prices of calls, and any taken from parity, are in doubt."
    )


def _warn_of_overshoot(contracts: Contracts, prices: Floats, errors: Floats) -> None:
    if (negative := prices < -np.maximum(_SIGNIFICANT * errors, _NOTHING * contracts.forward)).any():
        first = negative.argmax()
        _checks.warn(
            f"Extrapolation took {negative.sum()} of {len(prices)} prices below zero, the first at strike "
            f"{contracts.strike[first]:g} and maturity {contracts.maturity[first]:g}. So far out, the correction "
            "exceeds the price. Raise n_steps and n_paths, or use price - correction there."
        )


def _vols(contracts: Contracts, priced: Floats, reached: Flags) -> dict[str, Floats]:
    prices, errors = priced
    vols, vol_errors = np.full((2, len(prices)), np.nan)
    if contracts.payoff is None:
        intrinsic = contracts.discount * contracts.intrinsic
        known = reached & (contracts.strike > 0) & (prices - intrinsic > _SIGNIFICANT * errors)
        terms = contracts.forward[known], contracts.strike[known], contracts.maturity[known]
        kind, discounts = kinds.names(contracts.sign[known]), contracts.discount[known]
        vols[known] = implied_vol(prices[known], *terms, kind=kind, discount=discounts)
        with np.errstate(all="ignore"):
            vol_errors[known] = errors[known] / (discounts * black_vega(*terms, vols[known]))
    return {"implied_vol": vols, "implied_vol_stderr": vol_errors}
