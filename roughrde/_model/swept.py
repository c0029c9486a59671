"""The model of one parameter set of a sweep, from the set's values or from the coordinates of a result."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self, TypeVar

import xarray as xr

from .._curve import Curve, Value

# In a sweep's settings: the coordinates that hold parameters' values, and the times of the curves given piece by piece.
SWEPT, SWEPT_CURVE_TIMES = "params", "curve_times"


class _Parametrised(Protocol):
    """What is needed here of `Model`, whose module imports this one."""

    @property
    def params(self) -> Mapping[str, Value]: ...

    def with_params(self, /, **changes: Value) -> Self: ...


AnyModel = TypeVar("AnyModel", bound=_Parametrised)


def with_swept_values(
    model: AnyModel, values: Mapping[str, Value], curve_times: Mapping[str, Sequence[float]]
) -> AnyModel:
    """The model with the parameters of one set of a sweep.

    `values` are by label, such as "hurst" or "xi[0]". The curves in `curve_times` replace the model's own, and `values`
    has every one of their values.
    """
    changes: dict[str, Any] = dict(values)
    for name, times in curve_times.items():
        changes[name] = Curve(times, [changes.pop(f"{name}[{index}]") for index in range(len(times))])
    return model.with_params(**changes)


def at_selected_set(model: AnyModel, result: xr.Dataset) -> AnyModel:
    """The stored `model`, with the value of each swept parameter of which only one is left in the `result`."""
    settings = json.loads(result.attrs.get("settings", "{}")) if result.attrs.get("function") == "price" else {}
    if SWEPT not in settings:
        return model
    for label in settings[SWEPT]:
        if label not in result.variables:
            raise ValueError(
                f"result must have the coordinate {label!r}, which holds a swept parameter's values, got a part of a "
                "sweep without it. Select a set with .sel(...) or .isel(...), and without drop=True."
            )
    values = {label: _value(result[label].item()) for label in settings[SWEPT] if result[label].size == 1}
    curve_times = {}
    for name, times in settings[SWEPT_CURVE_TIMES].items():
        if f"{name}[0]" in values:  # a curve's values all have the same dimensions
            curve_times[name] = times
    return with_swept_values(model, values, curve_times)


def _value(stored: Any) -> Value:
    """A coordinate that holds Curves has each value as JSON text."""
    value = json.loads(stored) if isinstance(stored, str) else stored
    return Curve(**value) if isinstance(value, dict) else float(value)
