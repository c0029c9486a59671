"""The argument `params`, read into parameter sets that are broadcast by the names of their dimensions."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ... import _checks
from ..._curve import Curve, Value, json_value
from ..._model import Model, with_swept_values
from ..parameters import entries

MAX_SETS = 10**8
CURVE_TIME = "time"  # the dimension along which a DataArray holds a curve's values
_ROWS = "set"  # the dimension of a table's rows, unless its index has a name


class Column(NamedTuple):
    """The values of one parameter, or of one piece of a curve, along some of the sweep's dimensions."""

    dims: tuple[Hashable, ...]
    values: np.ndarray  # floats, or objects if some are Curves
    attrs: dict[Any, Any]  # of the caller's DataArray

    def coordinate(self) -> xr.Variable:
        """As the result holds them. netCDF has no objects, so Curves become JSON text."""
        values = self.values
        if values.dtype == object:
            values = np.array([json.dumps(json_value(value)) for value in values.flat], object).reshape(values.shape)
        return xr.Variable(self.dims, values, self.attrs)


@dataclass(frozen=True, eq=False)
class ParameterSets:
    """The sets are numbered in the row-major order of `sizes`. The columns are never broadcast, to save memory."""

    sizes: dict[Hashable, int]
    columns: dict[str, Column]  # by label, such as "hurst" or "xi[0]"
    curve_times: dict[str, list[float]]  # of the curves that were given along `CURVE_TIME`
    coordinates: dict[Hashable, xr.Variable]  # the caller's own, with each MultiIndex as its levels
    stacked: dict[Hashable, list[Hashable]]  # the names of those levels, by dimension

    def __len__(self) -> int:
        return math.prod(self.sizes.values())

    def position(self, number: int) -> dict[Hashable, int]:
        """A set's index along each dimension."""
        position = {}
        for dimension, size in reversed(self.sizes.items()):
            number, position[dimension] = divmod(number, size)
        return position

    def values(self, number: int) -> dict[str, Value]:
        """A set's values, by label."""
        position = self.position(number)
        return {label: x.values.item(*(position[d] for d in x.dims)) for label, x in self.columns.items()}

    def model(self, base: Model, number: int) -> Model:
        return with_swept_values(base, self.values(number), self.curve_times)

    def describe(self, number: int) -> str:
        """Where a set is and what it holds, for a message."""
        values = (f"{label}={_checks.show(json_value(value))}" for label, value in self.values(number).items())
        position = self.position(number)
        places = [f"{dimension} {position[dimension]}" for dimension in self.sizes if dimension not in self.columns]
        return ", ".join(values) + (f" (at {', '.join(places)})" if places else "")


def read_sets(params: Any, model: Model) -> ParameterSets:
    """Check `params`. A DataArray along `CURVE_TIME` becomes one column for each of the curve's values."""
    arrays: dict[str, xr.DataArray] = {}
    curve_times = {}
    for name, value in _by_name(params, model).items():
        label = _checked_label(name, model)
        array = _as_array(label, value)
        if CURVE_TIME in array.dims:
            curve_times[label] = _curve_times(label, array, model)
            pieces = {f"{label}[{i}]": array.isel({CURVE_TIME: i}, drop=True) for i in range(array.sizes[CURVE_TIME])}
        else:
            pieces = {label: array}
        arrays |= pieces
    sizes = _broadcast_sizes(arrays)
    columns = {label: Column(array.dims, array.values, array.attrs) for label, array in arrays.items()}
    stacked: dict[Hashable, list[Hashable]] = {}
    unstacked = {}
    for label, array in arrays.items():
        levels = {
            dimension: list(index.names)
            for dimension, index in array.indexes.items()
            if dimension in sizes and isinstance(index, pd.MultiIndex)
        }
        stacked |= levels
        unstacked[label] = array.reset_index(list(levels))
    return ParameterSets(sizes, columns, curve_times, _own_coordinates(unstacked, model), stacked)


def _by_name(params: Any, model: Model) -> Mapping[Any, Any]:
    """A mapping, a Dataset or a DataFrame, as a mapping from the parameters' names to their values."""
    if isinstance(params, pd.DataFrame):
        if not params.columns.is_unique:
            repeated = params.columns[params.columns.duplicated()][0]
            raise ValueError(f"params must name each parameter once, got {repeated!r} twice. Remove one of them.")
        params = dict(params.items())
    elif isinstance(params, xr.Dataset):
        # xarray turns a variable into a coordinate when its dimension has its name.
        swept = [name for name in params.coords if str(name).partition("[")[0] in model.params]
        params = {name: params[name] for name in (*swept, *params.data_vars)}
    elif not isinstance(params, Mapping):
        raise TypeError(
            f"params must be a mapping from parameters' names to their values, a Dataset or a DataFrame, got "
            f"{_checks.show(params)}. Write, for example, params={{'hurst': [0.05, 0.1, 0.2]}}."
        )
    for name in params:
        if (curve := str(name).partition("[")[0]) != name and curve in params:
            raise ValueError(f"params must not name both {curve!r} and {name!r}, a part of it. Leave one of them out.")
    return params


def _checked_label(name: Any, model: Model) -> str:
    """A parameter's name, or that of one value of a curve."""
    if isinstance(name, str) and name in model.params:
        return str(name)
    found = entries("params", [name], model.params)
    if [entry.label for entry in found] != [name]:
        raise ValueError(
            f"params must name a parameter, or one value of a curve as in 'xi[0]', got {_checks.show(name)}. For "
            f"whole curves, pass {found[0].name!r} with a DataArray that has the dimension {CURVE_TIME!r}."
        )
    return found[0].label


def _as_array(label: str, given: Any) -> xr.DataArray:
    """One parameter's checked values as a DataArray. A plain sequence lies along a dimension of its name."""
    argument = f"params[{label!r}]"
    if isinstance(given, pd.Series):
        given = xr.DataArray(given.to_numpy(), [(given.index.name or _ROWS, given.index)])
    values = _checked_values(argument, given.values if isinstance(given, xr.DataArray) else given)
    if not values.size:
        raise ValueError(f"{argument} must have at least one value, got none. Pass one or more.")
    if values.dtype == object and "[" in label:
        raise TypeError(f"{argument} must hold numbers, since it is one value of a curve, got a Curve. Pass numbers.")
    if isinstance(given, xr.DataArray):
        return given.copy(deep=False, data=values)
    if values.ndim > 1:
        raise ValueError(
            f"{argument} must be a single value, a flat sequence or a DataArray, got shape {values.shape}. Use a "
            f"DataArray to name its dimensions, with {CURVE_TIME!r} for the one along a curve."
        )
    return xr.DataArray(values, dims=(label,) * values.ndim)


def _checked_values(argument: str, given: Any) -> np.ndarray:
    """Finite floats; or, if there is a Curve among them, an array of floats and Curves as objects."""
    if not isinstance(given, np.ndarray) or given.dtype == object:
        try:
            items = np.array(given, object)
        except ValueError:  # ragged, which the check for numbers reports
            items = np.array([], object)
        if any(isinstance(item, Curve) for item in items.flat):
            for index, item in np.ndenumerate(items):
                if not isinstance(item, Curve):
                    items[index] = _checks.real(f"{argument}{list(index)}", item, fix="Correct or remove that value.")
            return items
    return _checks.reals(argument, given)


def _curve_times(label: str, array: xr.DataArray, model: Model) -> list[float]:
    """The labels along `CURVE_TIME`, or else the times of the model's own curve."""
    argument, count, own = f"params[{label!r}]", array.sizes[CURVE_TIME], model.params.get(label)
    if own is None or array.dtype == object:
        raise ValueError(
            f"{argument} must not have the dimension {CURVE_TIME!r}, which stands for a curve's times, since it "
            f"holds whole curves or one value of a curve. Use .rename({CURVE_TIME}=...)."
        )
    if CURVE_TIME in array.coords:
        try:
            return list(Curve(array[CURVE_TIME].values, np.zeros(count)).times)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"The labels of {argument} along {CURVE_TIME!r} are a curve's times: {error} If that dimension counts "
                "the sets, give it another name."
            ) from None
    if not isinstance(own, Curve) or len(own.times) != count:
        raise ValueError(
            f"{argument} must have labels along {CURVE_TIME!r}, since the model's {label} is no curve of {count} "
            f"values, got none. Use .assign_coords({CURVE_TIME}=...) with the times up to which the values hold."
        )
    return list(own.times)


def _broadcast_sizes(arrays: Mapping[str, xr.DataArray]) -> dict[Hashable, int]:
    """The sizes of the sweep's dimensions, on which the arrays must agree, as they must on their labels."""
    sizes: dict[Hashable, int] = {}
    for label, array in arrays.items():
        for dimension, size in array.sizes.items():
            if sizes.setdefault(dimension, size) != size:
                raise ValueError(
                    f"params[{label!r}] must have {sizes[dimension]} values along {dimension!r}, like the other "
                    f"parameters, got {size}. Pass one for each set, or give it a dimension of its own for a grid."
                )
    try:
        xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"The DataArrays in params must have the same labels along shared dimensions: {error}. Select the same "
            "labels with .sel, or rename a dimension to cross it with the other."
        ) from None
    if (count := math.prod(sizes.values())) > MAX_SETS:
        raise ValueError(
            f"params must make at most {MAX_SETS:,} parameter sets, got {count:,}. Sequences are crossed into a grid: "
            "to pair them instead, pass DataArrays along one dimension, or a DataFrame."
        )
    for label in arrays.keys() & sizes.keys():
        if arrays[label].dims != (label,):
            raise ValueError(
                f"params[{label!r}] must lie along the dimension {label!r} alone if there is one, since its values "
                f"label it, got the dimensions {arrays[label].dims}. Give that dimension another name."
            )
    return sizes


def _own_coordinates(arrays: Mapping[str, xr.DataArray], model: Model) -> dict[Hashable, xr.Variable]:
    """The DataArrays' coordinates. One that has a parameter's name must hold that parameter's values."""
    found: dict[Hashable, xr.Variable] = {}
    for label, array in arrays.items():
        for name, coordinate in array.coords.items():
            if name in arrays or name in model.params:
                priced = arrays[str(name)].variable if name in arrays else xr.Variable((), model.params[str(name)])
                if not coordinate.variable.broadcast_equals(priced):
                    raise ValueError(
                        f"The coordinate {name!r} of params[{label!r}] must hold the values that the parameter {name} "
                        f"is priced at, got {_checks.show(coordinate.values.tolist())} against "
                        f"{_checks.show(priced.values.tolist())}. Rename or drop it, or pass it in params."
                    )
            elif not found.setdefault(name, coordinate.variable).equals(coordinate.variable):
                raise ValueError(
                    f"The DataArrays in params must agree on the coordinate {name!r}, got another one in "
                    f"params[{label!r}]. Use .drop_vars({name!r}) on one of them."
                )
    return found
