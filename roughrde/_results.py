"""A result's Dataset, and the attributes that it carries, in forms that every netCDF engine can store."""

import json
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from ._version import __version__

FORMAT_VERSION = 1  # of a result's attributes and a model's JSON
NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")  # the first bytes of each format's files
_INT32_LIMIT = 2**31  # netCDF-3 has no wider integers


def attributes(
    function: str, settings: Mapping[str, Any], *, model: str | None = None, seed: int | None = None
) -> dict[str, str | float | int]:
    """Attributes of what `function` returned. `model` is the model's JSON."""
    attrs: dict[str, str | float | int] = {
        "format_version": FORMAT_VERSION,
        "roughrde_version": __version__,
        "function": function,
        "settings": json.dumps(settings, allow_nan=False),
    }
    if model is not None:
        attrs["model"] = model
    if seed is not None:
        attrs["seed"] = str(seed)
    return attrs


def dataset(variables: Mapping[Any, Any], coordinates: Mapping[Any, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    """The same as ``xarray.Dataset(variables, coordinates, attrs)``, but quicker for pairs (dimensions, numbers).

    The usual route asks whether each array is one of Dask's, and imports Dask to do so, which takes about a second.
    """
    if not all(map(_is_numeric_pair, (*variables.values(), *coordinates.values()))):
        return xr.Dataset(variables, coordinates, attrs)
    labels: dict[Hashable, Any] = {}
    indexes = {}
    for name, (dimensions, values) in coordinates.items():
        if dimensions == (name,):
            indexes[name] = PandasIndex(pd.Index(values), name, coord_dtype=values.dtype)
            labels |= indexes[name].create_variables()
        else:
            labels[name] = xr.Variable(dimensions, values, fastpath=True)
    data = {name: xr.Variable(dimensions, values, fastpath=True) for name, (dimensions, values) in variables.items()}
    return xr.Dataset(data, xr.Coordinates(labels, indexes), attrs)


def _is_numeric_pair(variable: Any) -> bool:
    if not isinstance(variable, tuple) or len(variable) != 2:
        return False
    dimensions, values = variable
    return isinstance(dimensions, tuple) and type(values) is np.ndarray and values.dtype.kind in "fiub"


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """A user's attributes, with text in place of whatever netCDF cannot hold."""
    return {str(name): _plain(value) for name, value in attrs.items()}


def _plain(value: Any) -> float | str:
    if isinstance(value, float | np.floating):
        return float(value)
    return int(value) if isinstance(value, numbers.Integral) and abs(int(value)) < _INT32_LIMIT else str(value)
