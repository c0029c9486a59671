"""Checks of `price`'s arguments against one another and against the model, before any work."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._engine import Method, Samples, checked_sizes
from .._model import Description
from .._payoffs import American, Payoff
from . import fixings
from .contracts import Contracts
from .differences import GREEKS
from .parameters import Entry, entries

# The variables of every result, and those that the VIX's future adds.
ALWAYS_REPORTED = (
    "price",
    "stderr",
    "error",
    "implied_vol",
    "implied_vol_stderr",
    "implied_vol_error",
    "forward",
    "discount",
)
OF_FUTURE = ("forward_stderr", "forward_error")


@dataclass(frozen=True)
class Wanted:
    """What is to be reported besides the price."""

    greeks: tuple[str, ...]
    sensitivities: Sequence[Entry]
    extrapolate: bool
    premium: bool = False  # of early exercise
    upper_bound: bool = False

    @property
    def extras(self) -> list[str]:
        """The quantities that go into the result under their own names, each with its standard error."""
        optional = {"correction": self.extrapolate, "premium": self.premium, "upper_bound": self.upper_bound}
        return [*(name for name, is_wanted in optional.items() if is_wanted), *self.greeks]

    @property
    def names(self) -> list[str]:
        """The names that the result reserves for itself."""
        names = [*ALWAYS_REPORTED, *OF_FUTURE, *self.extras, *(f"{name}_stderr" for name in self.extras)]
        if self.extrapolate:
            names.append("bias")
        if self.sensitivities:
            names += ["parameter", "sensitivity", "sensitivity_stderr"]
        return names


PRICE_ALONE = Wanted(greeks=(), sensitivities=(), extrapolate=False)


def read_sizes(n_steps: Any, n_paths: Any) -> tuple[int | None, int | None]:
    """The checked numbers of steps and paths. None leaves a size to the pricer."""
    steps, paths = checked_sizes(1 if n_steps is None else n_steps, 1 if n_paths is None else n_paths)
    return None if n_steps is None else steps, None if n_paths is None else paths


def read_wanted(model: Description, underlying: str, greeks: Any, sensitivities: Any, extrapolate: Any) -> Wanted:
    names = _checks.one_or_many(greeks)
    checked = tuple(dict.fromkeys(_checks.choice("greeks", name, GREEKS) for name in names))
    if checked and underlying not in model.initial:
        raise ValueError(
            f"greeks need an underlying that is a state, got the definition {underlying!r}, whose spot can move in "
            "many ways. Use sensitivities= with the parameters that hold the states' initial values."
        )
    parameters = entries("sensitivities", sensitivities, model.params)
    return Wanted(checked, parameters, _checks.flag("extrapolate", extrapolate))


def with_early_exercise(wanted: Wanted, payoff: Payoff | None, upper_bound: Any) -> Wanted:
    """An American option also reports its premium, and on request its upper bound."""
    early = isinstance(payoff, American)
    if _checks.flag("upper_bound", upper_bound) and not early:
        raise ValueError(
            "upper_bound needs an option with early exercise, got one without. Pass payoff=payoffs.American(), or "
            "leave upper_bound out."
        )
    return dataclasses.replace(wanted, premium=early, upper_bound=bool(upper_bound))


def check_dimensions(contracts: Contracts, wanted: Wanted) -> None:
    for name in wanted.names:
        if name in contracts.sizes:
            raise ValueError(
                f"The DataArrays must not have a dimension named {name!r}, which the result needs for itself. "
                f"Use .rename({name}=...)."
            )


def check_maturities(contracts: Contracts, samples: Samples) -> None:
    """The caller's own noise must start today, and have every maturity among its times."""
    if samples.times[0] != 0:
        raise ValueError(
            f"noise must start at time 0 for a price, got {samples.times[0]}. "
            "Use noise.assign_coords(time=noise.time - noise.time[0])."
        )
    fixings.rows_of(contracts.maturity, samples.times[1:], "maturity")


def check_extrapolation(method: Method, n_steps: int | None, samples: Samples | None) -> None:
    if method.scheme != "direct":
        raise ValueError(
            f"extrapolate needs scheme='direct' or 'projected', got {method.scheme!r}, whose error falls too slowly "
            "for one term to describe it. Leave scheme out."
        )
    if samples is not None:
        raise ValueError("extrapolate needs to draw its own coupled grids, got noise. Leave one of them out.")
    if n_steps is not None and n_steps % 2:
        raise ValueError(f"n_steps must be even to extrapolate, got {n_steps}. Pass n_steps={n_steps + 1}.")


def read_outputs(model: Description, payoff: Any) -> tuple[str, ...]:
    """The model's variables that the payoff reads besides the underlying."""
    outputs = payoff._outputs if isinstance(payoff, Payoff) else ()
    for name in outputs:
        if name not in model.system.variables:
            raise ValueError(
                f"The payoff's outputs must name the model's variables, got {_checks.show(name)}. "
                + _checks.suggest(name, model.system.variables)
            )
    return outputs


def as_of_today(contracts: Contracts, spot: float) -> Contracts:
    """The contracts after today's observation of the payoff, so that no bump of the spot can undo its outcome."""
    if contracts.payoff is None or (left := contracts.payoff._as_of_today(spot)) is contracts.payoff:
        return contracts
    fixings.check_fixings(contracts.payoff, np.unique(contracts.maturity).tolist(), n_steps=None, halved=False)
    return dataclasses.replace(contracts, payoff=left)
