"""The attributes that every result carries, in forms that every netCDF engine can store."""

import json
from collections.abc import Mapping
from typing import Any

from ._version import __version__

FORMAT_VERSION = 1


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
