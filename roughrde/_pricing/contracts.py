"""The strikes, maturities, sides and forwards of a `price` call, broadcast to one flat list of options."""

import itertools
import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _checks
from .._arrays import Floats, Indices
from .._curve import Curve
from .._engine import checked_horizon
from .._market import SIGNS, intrinsic, out_of_the_money
from .._model import Description
from .._payoffs import Payoff
from .assets import Assets
from .carry import Schedule, check_escrow, integral, read_cash

MAX_OPTIONS = 10**6
_SIDES = SIGNS | {"otm": 0.0}
_OVERRIDDEN_BY = {"dividend": ["forward"], "dividends": ["forward"], "rate": ["forward", "discount"]}


class _Labelled(NamedTuple):
    """An argument's values, and the names of their axes. An `xarray.Variable` would cost most of a small price."""

    dims: tuple[Hashable, ...]
    values: Floats

    def flattened(self, sizes: dict[Hashable, int]) -> Floats:
        """Broadcast to all the result's dimensions, in their order, and laid out flat."""
        axes = [self.dims.index(dimension) for dimension in sizes if dimension in self.dims]
        shape = [size if dimension in self.dims else 1 for dimension, size in sizes.items()]
        whole = np.empty(tuple(sizes.values()))
        whole[...] = self.values.transpose(axes).reshape(shape)
        return whole.ravel()


@dataclass(frozen=True, eq=False)
class Contracts:
    """The options of one call. Each array has one value for each option, in the row-major order of `sizes`."""

    sizes: dict[Hashable, int]  # of the result's dimensions
    coordinates: dict[Hashable, Any]  # of the result, in the forms that `xarray.Dataset` takes
    strike: Floats
    maturity: Floats
    forward: Floats
    discount: Floats
    sign: Floats  # 1 for a call and -1 for a put, where `payoff` is None
    side: Floats  # the same as it was asked for, with 0 for whichever is out of the money
    payoff: Payoff | None
    follows_spot: bool  # whether the forward is the spot, grown
    rate: Floats  # the constant that, added to the schedule's curve, is the rate at which the named assets grow
    escrow: Floats  # today's value of the underlying's cash dividends up to maturity
    schedule: Schedule  # the underlying's
    assets: Assets = field(default_factory=Assets)

    @property
    def intrinsic(self) -> Floats:
        """Each option's undiscounted payoff at the forward."""
        return intrinsic(self.sign, self.strike, self.forward)

    def against(self, forward: Floats) -> "Contracts":
        """The out-of-the-money options of the same strikes, under other forwards."""
        return replace(self, forward=forward, sign=out_of_the_money(self.strike, forward))

    def slices(self) -> Iterator[Indices]:
        """The options that share their paths: a maturity, and as much of the carry as shapes those paths."""
        keys = [self.escrow, self.maturity]
        if self.payoff or self.assets.payouts:
            keys = [self.rate, self.discount, self.forward, *keys]
        order = np.lexsort(keys)
        in_order = np.array(keys)[:, order]
        starts = 1 + np.flatnonzero((in_order[:, 1:] != in_order[:, :-1]).any(axis=0))
        return (order[start:stop] for start, stop in itertools.pairwise([0, *starts.tolist(), len(order)]))

    def variable(self, values: Floats, *leading: str) -> tuple[tuple[Hashable, ...], Floats]:
        """Values by option, after any `leading` dimensions, as a variable of the result."""
        return (*leading, *self.sizes), values.reshape((*values.shape[:-1], *self.sizes.values()))


def _along(name: str, given: Any, values: Any, dimensions: tuple[Hashable, ...]) -> _Labelled:
    """A DataArray keeps its dimensions. A plain sequence lies along `dimensions`."""
    if isinstance(given, xr.DataArray):
        return _Labelled(given.dims, values)
    if values.ndim and (values.ndim > 1 or len(dimensions) != 1):
        axis = "strike" if name in ("strike", "payoff") else "maturity"
        cash = " For cash dividends, pass dividends=." if name == "dividend" else ""
        raise ValueError(
            f"{name} must be a single value, a flat sequence along a flat {axis}, "
            f"or a DataArray, got shape {values.shape}. Use a DataArray to name its dimensions.{cash}"
        )
    return _Labelled(dimensions[: values.ndim], values)


def _sides(payoff: Any) -> Floats:
    """1 for each call, -1 for each put, and 0 for each option that is to be out of the money."""
    kinds = np.asarray(payoff, dtype=object)
    for kind in dict.fromkeys(kind if isinstance(kind, str) else None for kind in kinds.flat):
        if kind is None:
            fix = "Wrap a function in payoffs.Custom, and call a class." if callable(payoff) else "Pass one of these."
            raise TypeError(
                f"payoff must be 'call', 'put', 'otm', an array of those, or an object from roughrde.payoffs, "
                f"got {_checks.show(payoff)}. {fix}"
            )
        _checks.choice("payoff", kind, _SIDES)
    return np.array([_SIDES[kind] for kind in kinds.flat]).reshape(kinds.shape)


def _sizes(variables: dict[str, _Labelled]) -> dict[Hashable, int]:
    """The sizes of the result's dimensions, which all the arguments must agree on."""
    sizes: dict[Hashable, int] = {}
    for name, variable in variables.items():
        if not variable.values.size:
            raise ValueError(f"{name} must have at least one value, got none. Pass one or more.")
        for dimension, size in zip(variable.dims, variable.values.shape, strict=True):
            if sizes.setdefault(dimension, size) != size:
                raise ValueError(
                    f"{name} must have {sizes[dimension]} values along {dimension!r}, like the other arguments, "
                    f"got {size}. Pass one for each, or a single value."
                )
    if (count := math.prod(sizes.values())) > MAX_OPTIONS:
        raise ValueError(
            f"strike and maturity must make at most {MAX_OPTIONS:,} options, got {count:,}. To pair them "
            "instead of crossing them, pass DataArrays along one dimension."
        )
    return sizes


def _coordinates(given: dict[str, Any], variables: dict[str, _Labelled]) -> dict[Hashable, Any]:
    """The DataArrays' own labels, and the strikes and maturities unless other labels have taken their names."""
    labelled = [value for value in given.values() if isinstance(value, xr.DataArray)]
    try:
        if len(labelled) > 1:
            xr.align(*labelled, join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"The DataArrays must have the same labels along shared dimensions: {error}. Select the same labels with "
            ".sel, or rename a dimension to cross it with the other."
        ) from None
    coordinates: dict[Hashable, Any] = {
        name: array[name].variable for array in labelled for name in array.dims if name in array.coords
    }
    dimensions = {dimension for variable in variables.values() for dimension in variable.dims}
    for name in ("maturity", "strike"):
        if name not in dimensions or (variables[name].dims == (name,) and name not in coordinates):
            coordinates[name] = tuple(variables[name])
        elif not isinstance(given[name], xr.DataArray):
            _check_labels(name, variables[name].values, coordinates.get(name))
    return coordinates


def _check_labels(name: str, values: Floats, labels: xr.Variable | None) -> None:
    """Plain values, where a DataArray has a dimension of their name. Its labels would go on the result."""
    if labels is None or labels.values.tolist() != values.tolist():
        found = "no labels" if labels is None else _checks.show(labels.values.tolist())
        raise ValueError(
            f"{name} must match the DataArrays' labels along {name!r}, got {_checks.show(values.tolist())} against "
            f"{found}. Select from them with .sel({name}=...), or pass {name} as a DataArray too."
        )


def read_contracts(
    spot: float, *, model: Description | None = None, assets: Assets | None = None, dividends: Any = None, **given: Any
) -> Contracts:
    """Check the options' terms, and broadcast them to flat arrays.

    `given` has price's strike, maturity, payoff, rate, dividend, forward and discount. `assets` need the `model`.
    """
    assets = assets or Assets()
    curves = {name: given[name] for name in ("rate", "dividend") if isinstance(given[name], Curve)}
    schedule = Schedule(**curves, cash=read_cash("dividends", dividends))
    given |= dict.fromkeys(curves, 0.0)
    exotic = given["payoff"] if isinstance(given["payoff"], Payoff) else None
    variables = _variables(given, exotic is not None)
    sizes = _sizes(variables)
    flat = {name: variable.flattened(sizes) for name, variable in variables.items()}
    _check_all_are_used(flat, schedule, assets.basket)
    maturity, rate, drift = flat["maturity"], flat["rate"], flat["rate"] - flat["dividend"]
    if "forward" in flat and "discount" in flat:
        rate = -np.log(flat["discount"]) / maturity
    with np.errstate(over="ignore", invalid="ignore"):
        escrow = schedule.escrow(drift, maturity)
        if schedule.cash:
            check_escrow("dividends", escrow, spot, maturity)
        forward = flat.get("forward", schedule.forward(spot, drift, maturity))
        if model is not None:
            assets.check_escrows(model, schedule.rate, rate, maturity)
            forward = assets.basket_forward(model, schedule.rate, rate, maturity) if assets.basket else forward
        discount = flat.get("discount", np.exp(-rate * maturity - integral(schedule.rate, maturity)))
    _checks.reals("forward", forward, above=0)
    _checks.reals("discount", discount, above=0)
    return Contracts(
        sizes=sizes,
        coordinates=_coordinates(given, variables),
        strike=flat["strike"],
        maturity=maturity,
        forward=forward,
        discount=discount,
        sign=np.where(flat["payoff"] == 0, out_of_the_money(flat["strike"], forward), flat["payoff"]),
        side=flat["payoff"],
        payoff=exotic,
        follows_spot="forward" not in flat,
        rate=rate,
        escrow=escrow,
        schedule=schedule,
        assets=assets,
    )


def _variables(given: dict[str, Any], exotic: bool) -> dict[str, _Labelled]:
    """Each argument's checked values with their dimensions. An `exotic` payoff object has the sign of a call."""
    limits: dict[str, Any] = {"maturity": {"above": 0}, "strike": {"at_least": 0}, "rate": {}, "dividend": {}}
    limits |= {name: {"above": 0} for name in ("forward", "discount") if given[name] is not None}
    variables: dict[str, _Labelled] = {}
    for name, rule in limits.items():
        dimensions = (name,) if name in ("maturity", "strike") else variables["maturity"].dims
        variables[name] = _along(name, given[name], _checks.reals(name, given[name], **rule), dimensions)
    if (maturities := variables["maturity"].values).size:
        checked_horizon("maturity", maturities.min())
        checked_horizon("maturity", maturities.max())
    side = _sides("call" if exotic else given["payoff"])
    return variables | {"payoff": _along("payoff", given["payoff"], side, variables["strike"].dims)}


def _check_all_are_used(flat: dict[str, Floats], schedule: Schedule, basket: str | None) -> None:
    """Refuse a rate or a dividend that a given forward, or a basket's own assets, would override."""
    passed = {name for name in ("rate", "dividend") if flat[name].any()} | schedule.settings().keys()
    passed |= flat.keys() & {"forward", "discount"}
    for unused, overriding in _OVERRIDDEN_BY.items():
        if passed >= {unused, *overriding}:
            raise ValueError(f"{unused} would be ignored, given {' and '.join(overriding)}. Leave one of them out.")
    if basket and (own := sorted(passed & {"dividend", "dividends", "forward"})):
        raise ValueError(
            f"{own[0]} would be ignored, since the underlying {basket!r} is made of named assets and follows their "
            "forwards. Leave it out, and give each asset's dividends in assets=."
        )
