"""From a pricer's answer to the variables of a result, and the warnings that apply to any method."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .. import _checks
from .arguments import ALWAYS_REPORTED, OF_FUTURE
from .contracts import Contracts
from .pricer import Job, Pricer, Prices
from .vols import SIGNIFICANT, Vols, implied_vols

_ROUNDING = 1e-12  # a price below this share of the forward is zero but for rounding
_LARGE_VOL_BIAS = 1e-3  # 0.1 vol points, about the tightest bid-ask spreads
_LARGE_VIX_VOL_BIAS = 0.02  # likewise, for options on the VIX
_LARGE_PRICE_BIAS = 0.01  # of the price of a payoff that has no implied vol
_PROVEN = 2.0  # standard errors by which an estimated bias must pass those limits


def result_variables(job: Job, pricer: Pricer, prices: Prices, has_tolerance: bool) -> dict[str, Any]:
    """The result's variables, as pairs of dimensions and values. This also raises the answer's warnings.

    There is none for a large bias under a tolerance, since the caller has then said how large it may be.
    """
    contracts, wanted, table = job.contracts, job.wanted, prices.quantities
    vols = implied_vols(contracts, prices)
    messages = [*prices.warnings, None if has_tolerance else describe_large_bias(contracts, pricer, prices, vols)]
    if wanted.extrapolate and contracts.payoff is None:
        messages.append(_describe_overshoot(contracts, prices))
    for message in filter(None, messages):
        _checks.warn(message)
    columns = {"price": table["price"][0], "stderr": table["price"][1], "error": prices.error}
    columns |= {"implied_vol": vols.value, "implied_vol_stderr": vols.stderr, "implied_vol_error": vols.error}
    columns |= {"forward": contracts.forward, "discount": contracts.discount}
    if prices.future is not None:
        forward, stderr = prices.future.prices.quantities["price"]
        columns |= {"forward": forward, "forward_stderr": stderr, "forward_error": prices.future.prices.error}
    if wanted.extrapolate:
        columns["bias"] = np.abs(table["correction"][0])
    for name in wanted.extras:
        columns |= {name: table[name][0], f"{name}_stderr": table[name][1]}
    variables = {name: contracts.variable(values) for name, values in columns.items()}
    if wanted.sensitivities:
        for row, name in enumerate(("sensitivity", "sensitivity_stderr")):
            values = np.array([table[entry][row] for entry in wanted.sensitivities])
            variables[name] = contracts.variable(values, "parameter")
    return variables


def variable_layout(job: Job, is_vix: bool) -> dict[str, dict[Hashable, int]]:
    """The names that `result_variables` will give, each with its dimensions and their sizes."""
    wanted = job.wanted
    names = [*ALWAYS_REPORTED, *(OF_FUTURE if is_vix else ())]
    if wanted.extrapolate:
        names.append("bias")
    names += [name + suffix for name in wanted.extras for suffix in ("", "_stderr")]
    layout = dict.fromkeys(names, job.contracts.sizes)
    if wanted.sensitivities:
        sizes = {"parameter": len(wanted.sensitivities), **job.contracts.sizes}
        layout |= {"sensitivity": sizes, "sensitivity_stderr": sizes}
    return layout


def describe_large_bias(
    contracts: Contracts, pricer: Pricer, prices: Prices, vols: Vols, suggest_tolerance: bool = True
) -> str | None:
    """A warning's text, if the bias of some option is large beyond doubt."""
    large_vol, source = _LARGE_VOL_BIAS, "time grid's"
    if prices.future is not None:
        prices, large_vol, source = prices.future.hedged, _LARGE_VIX_VOL_BIAS, "method's"
    values = prices.quantities["price"][0]
    if contracts.payoff is None:
        limit = large_vol * vols.vega
    else:
        limit = _LARGE_PRICE_BIAS * np.maximum(np.abs(values), contracts.payoff._least_price_scale(contracts.strike))
    with np.errstate(all="ignore"):
        excess = np.abs(prices.bias) / limit
    large = (np.abs(prices.bias) - _PROVEN * prices.bias_stderr > limit) & np.isfinite(excess)
    if not large.any():
        return None
    worst = np.argmax(np.where(large, excess, 0.0))
    if contracts.payoff is None:
        size, tolerance = f"{100 * large_vol * excess[worst]:.2g} vol points", f"vol_tol={large_vol:g}"
    else:
        size, tolerance = f"{abs(prices.bias[worst]):.2g} of {values[worst]:.4g}", f"price_tol={limit[worst]:.1g}"
    message = (
        f"The {source} error is large for {large.sum()} of {len(large)} options: up to {size}, at strike "
        f"{contracts.strike[worst]:g} and maturity {contracts.maturity[worst]:g}. "
        f"{pricer.advice(float(excess[worst]))}"
    )
    return f"{message} With {tolerance}, price chooses the sizes itself." if suggest_tolerance else message


def _describe_overshoot(contracts: Contracts, prices: Prices) -> str | None:
    """A warning's text, if Richardson's correction took some price clearly below zero."""
    values, stderrs = prices.quantities["price"]
    negative = values < -np.maximum(SIGNIFICANT * stderrs, _ROUNDING * contracts.forward)
    if not negative.any():
        return None
    first = negative.argmax()
    return (
        f"Extrapolation took {negative.sum()} of {len(values)} prices below zero, the first at strike "
        f"{contracts.strike[first]:g} and maturity {contracts.maturity[first]:g}. So far out, the correction "
        "exceeds the price. Raise n_steps and n_paths, or use price - correction there."
    )
