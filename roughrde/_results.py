"""The attributes that every result carries, in forms that every netCDF engine can store."""

import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ._version import __version__

FORMAT_VERSION = 1
NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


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


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """A user's attributes, with text in place of whatever netCDF cannot hold."""
    return {str(name): _plain(value) for name, value in attrs.items()}


def _plain(value: Any) -> float | str:
    if isinstance(value, float | np.floating):
        return float(value)
    return int(value) if isinstance(value, numbers.Integral) and abs(int(value)) < 2**31 else str(value)
