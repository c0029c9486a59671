"""A model's JSON. Reading it only ever calls the constructors that a user would."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from .. import _checks
from .._curve import Curve, plain
from .._results import FORMAT_VERSION
from ..drivers._memory import KERNELS
from ..drivers._processes import DRIVERS
from ..drivers._settings import Configured
from .description import Description

MAX_JSON_LENGTH = 10_000_000
_FIX = "Pass text that Model.to_json() wrote."


def to_json(model: Description) -> str:
    content = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)} | {
        "params": {name: plain(value) for name, value in model.params.items()},
        "drivers": {name: _encode(driver) for name, driver in model.drivers.items()},
        "bounds": {name: [None if math.isinf(end) else end for end in pair] for name, pair in model.bounds.items()},
    }
    return json.dumps({"format_version": FORMAT_VERSION} | content, allow_nan=False)


def _encode(item: Configured) -> dict[str, Any]:
    settings = {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}
    settings |= {name: dict(value) for name, value in settings.items() if isinstance(value, Mapping)}
    nested = {name: _encode(value) for name, value in settings.items() if isinstance(value, Configured)}
    return {"type": type(item).__name__} | settings | nested


def arguments_from_json(text: Any) -> dict[str, Any]:
    """The arguments of `Model`, which checks them."""
    content = _load(text)
    version = content.pop("format_version", None)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"The model's format_version must be a whole number from 1 to {FORMAT_VERSION}, got "
            f"{_checks.show(version)}. If a later roughrde wrote it, upgrade. Otherwise: {_FIX}"
        )
    known = [field.name for field in dataclasses.fields(Description)]
    _check_keys("The model's JSON", content, known, ["equations", "initial"])
    if isinstance(params := content.get("params"), dict):
        content["params"] = {name: _parameter(name, value) for name, value in params.items()}
    if isinstance(drivers := content.get("drivers"), dict):
        content["drivers"] = {name: _decode(item, DRIVERS) for name, item in drivers.items()}
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(content := dict(pairs)) < len(pairs):
        raise ValueError(f"a key repeats among {_checks.show([key for key, _ in pairs])}")
    return content


def _load(text: Any) -> dict[str, Any]:
    if not isinstance(text, str | bytes):
        raise TypeError(f"text must be a string of JSON, got {_checks.show(text)}. Read a file's text first.")
    if len(text) > MAX_JSON_LENGTH:
        raise ValueError(f"text must have at most {MAX_JSON_LENGTH:,} characters, got {len(text):,}. {_FIX}")
    try:
        content = json.loads(
            text.removeprefix("\ufeff") if isinstance(text, str) else text, object_pairs_hook=_without_repeats
        )
    except (ValueError, RecursionError) as error:
        raise ValueError(f"text must be JSON, got {_checks.show(text)} ({error}). {_FIX}") from None
    if not isinstance(content, dict):
        raise ValueError(f"text must hold a JSON object, got {_checks.show(content)}. {_FIX}")
    return content


def _check_keys(what: str, content: dict[str, Any], known: list[str], required: list[str]) -> None:
    for key in content:
        if key not in known:
            raise ValueError(f"{what} has the unknown key {_checks.show(key)}. {_checks.suggest(key, known)}")
    for key in required:
        if key not in content:
            raise ValueError(f"{what} lacks the key {key!r}. {_FIX}")


def _parameter(name: str, value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    _check_keys(f"The curve {_checks.show(name)}", value, ["times", "values"], ["times", "values"])
    return Curve(**value)


def _decode(content: Any, kinds: tuple[type[Configured], ...]) -> Configured:
    if not isinstance(content, dict):
        raise ValueError(f"A driver or kernel must be a JSON object, got {_checks.show(content)}. {_FIX}")
    by_name = {kind.__name__: kind for kind in kinds}
    kind = by_name[_checks.choice("type", content.pop("type", None), by_name)]
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is dataclasses.MISSING]
    _check_keys(f"A {kind.__name__}", content, [field.name for field in fields], required)
    if "kernel" in content:
        content["kernel"] = _decode(content["kernel"], KERNELS)
    return kind(**content)
