"""Parameters as a flat list of numbers, in which a curve `xi` is `xi[0]`, `xi[1]`, ..."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import _checks
from .._curve import Curve, Value
from .._model import Model
from .._model.description import BY_MATURITY, check_parameter

_PIECE = re.compile(r"(\w+)\[(\d{1,9})\]")


class Entry(NamedTuple):
    """A parameter, or one `piece` of a curve."""

    name: str
    piece: int | None = None

    @property
    def label(self) -> str:
        return self.name if self.piece is None else f"{self.name}[{self.piece}]"

    def value(self, params: Mapping[str, Value]) -> float:
        value = params[self.name]
        return value.values[self.piece or 0] if isinstance(value, Curve) else value

    def start(self, params: Mapping[str, Value]) -> float:
        """The time before which it has no effect."""
        value = params[self.name]
        return value.times[self.piece - 1] if isinstance(value, Curve) and self.piece else 0.0

    def end(self, params: Mapping[str, Value]) -> float:
        """The time after which another of the curve's values holds."""
        value = params[self.name]
        return (*value.times[:-1], math.inf)[self.piece or 0] if isinstance(value, Curve) else math.inf


def entries(argument: str, names: Any, params: Mapping[str, Value]) -> list[Entry]:
    """From one name or several. A curve's name stands for all its values."""
    found = []
    for name in _checks.one_or_many(names):
        if not isinstance(name, str):
            raise TypeError(f"{argument} must hold parameters' names, got {_checks.show(name)}. Pass strings.")
        match = _PIECE.fullmatch(name)
        check_parameter(argument, parameter := match[1] if match else str(name).removesuffix(BY_MATURITY), params)
        value = params[parameter]
        own = (
            [Entry(parameter, i) for i in range(len(value.values))] if isinstance(value, Curve) else [Entry(parameter)]
        )
        if match and not (own := [entry for entry in own if entry.label == name]):
            raise ValueError(f"{argument} names {name!r}, but {parameter} has no such value. Pass {parameter!r}.")
        found += own
    if len(set(found)) < len(found):
        raise ValueError(f"{argument} must name each parameter once, got {_checks.show(names)}. Remove repeats.")
    return found


def with_values(model: Model, values: Mapping[Entry, float]) -> Model:
    """Raises ValueError if the model does not allow them."""
    changes: dict[str, Value] = {}
    for name in {entry.name for entry in values}:
        old = model.params[name]
        if isinstance(old, Curve):
            changes[name] = Curve(old.times, [values.get(Entry(name, i), v) for i, v in enumerate(old.values)])
        else:
            changes[name] = values[Entry(name)]
    return model.with_params(**changes)
