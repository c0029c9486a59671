"""The law of each noise, as a result records it, and the comparison of given noise with a model's own drivers."""

import dataclasses
import hashlib
import json
import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy
import xarray as xr

from .. import _checks
from .._curve import Curve
from .._drivers import Shape, resolve, value_of, variables_read
from .._equations import ONE, ZERO, names_in, number
from .._model import Description, Model, description_of
from .recursion import Grid

_SINGLE_PRECISION = 1e-7  # a user's file may hold its attributes so


def noise_attributes(model: Description, name: str, grid: Grid) -> dict[str, str | float]:
    """What a result says of one of its noises, for `lift` and for `noise=`.

    `hurst` and `rho` say all about a fractional Brownian motion. Any other driver has its whole `law` too.
    """
    if name in model.brownian:
        return {"role": "brownian"}
    attributes: dict[str, str | float] = {"role": "rough", "hurst": model.hurst_of(name)}
    attributes["rho"] = json.dumps(_correlations(model, name))
    if not _is_fractional(model, name):
        attributes["law"] = json.dumps(_law(model, name))
    if name in model.cell_mean_drivers:
        attributes |= {"role": "cell mean", "cell": float(np.mean(grid.dt))}
    return attributes


def _correlations(model: Description, name: str) -> dict[str, float]:
    return dict(zip(model.brownian, model.correlations(name).tolist(), strict=True))


def _is_fractional(model: Description, name: str) -> bool:
    hurst, driver = model.hurst_of(name), model.drivers[name]
    plain = driver._dynamics(model.system, name) == (ZERO, ZERO, ONE)
    return plain and driver._shape(model.params) == Shape(math.sqrt(2 * hurst), 0.5 - hurst)


def _law(model: Description, name: str) -> dict[str, str | float]:
    """A driver's settings and formulas, and those of the drivers that it reads, without the names of parameters."""
    family = [name]
    for member in family:  # the list grows as it is read, until no driver reads a new one
        family += sorted(variables_read(model, member) - set(family))
    aliases = {sympy.Symbol(name): sympy.Symbol("self")}
    for key in names_in(*model.system.driver_formulas.values()) & model.params.keys():
        value = model.params[key]
        aliases[sympy.Symbol(key)] = sympy.Symbol(_curve_label(value)) if isinstance(value, Curve) else number(value)
    law: dict[str, str | float] = {}
    for member in family:
        driver, prefix = model.drivers[member], "" if member == name else f"{member}'s "
        own: dict[str, str | float] = {"kind": type(driver).__name__}
        for field in dataclasses.fields(driver):
            if dataclasses.is_dataclass(part := getattr(driver, field.name)):
                own[field.name] = type(part).__name__
        settings = {key: value_of(value, model.params) for key, value, _ in driver._settings() if key != "rho"}
        own |= {key: _curve_label(value) if isinstance(value, Curve) else value for key, value in settings.items()}
        own |= {role: str(model.system.driver_formulas[member, role].xreplace(aliases)) for role in driver._formulas()}
        if member != name:
            own["rho"] = json.dumps(_correlations(model, member))
        law |= {prefix + key: value for key, value in own.items()}
    return law


def _curve_label(curve: Curve) -> str:
    """Short, since a curve may have thousands of points, and different for different curves."""
    digest = hashlib.sha256(repr((curve.times, curve.values)).encode()).hexdigest()
    return f"Curve(first value {curve.values[0]:g}, digest {digest[:8]})"


def stated_attributes(noise: xr.Dataset, names: Collection[str], grid: Grid) -> dict[str, dict[str, Any]]:
    """What the noise says of these variables. Release 1.0.0 wrote no `law`, but the model that it drew them from."""
    stated = {name: dict(noise[name].attrs) for name in names}
    lacking = [name for name in names if stated[name].get("role") in ("rough", "cell mean")]
    lacking = [name for name in lacking if "law" not in stated[name]]
    if lacking and (origin := _origin(noise)) is not None:
        for name in lacking:
            # A variable that has been renamed is still known if the model had no other driver.
            known = [name] if name in origin.drivers else [x for x in origin.drivers if x not in noise.data_vars]
            if len(known) == 1 and "law" in (attributes := noise_attributes(origin, known[0], grid)):
                stated[name]["law"] = attributes["law"]
    return stated


def _origin(noise: xr.Dataset) -> Description | None:
    """The model whose own drivers gave this noise, if the Dataset says so."""
    try:
        if json.loads(noise.attrs["settings"]).get("noise") == "random":
            return description_of(Model.from_json(noise.attrs["model"]))
    except (KeyError, TypeError, ValueError, AttributeError):
        pass  # a user's own attributes, in a form of their own
    return None


def _number(attributes: Mapping[Any, Any], name: str) -> float:
    """NaN unless the attribute is there and is one number."""
    return float(value) if isinstance(value := attributes.get(name), numbers.Real) else math.nan


def _mapping(attributes: Mapping[Any, Any], name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(attributes[name]).items())
    except (KeyError, TypeError, ValueError, AttributeError):
        return {}  # a user's own attribute, in a form of their own


def stated_correlations(attributes: Mapping[Any, Any]) -> dict[str, float]:
    rho = _mapping(attributes, "rho")
    return {name: float(value) for name, value in rho.items() if isinstance(value, numbers.Real)}


def check_cell_means(name: str, stated: Mapping[Any, Any], own: Mapping[str, Any], rounding: float) -> None:
    """Refuse means over cells in place of values at times, the reverse, and means over cells of another length."""
    cell_means = "cell mean" in (own["role"], stated.get("role"))
    if cell_means and not math.isclose(_number(stated, "cell"), _number(own, "cell"), rel_tol=rounding):
        raise ValueError(
            f"noise[{name!r}] cannot drive this model: a square-root driver's values are means over cells, so "
            "only a square-root driver can use them, on the grid that they were simulated on. Leave noise out."
        )


def warn_of_another_law(
    model: Description, noise: xr.Dataset, name: str, stated: Mapping[Any, Any], own: Mapping[str, Any]
) -> None:
    """Warn if given noise has another law than the model's own.

    `stated` has the attributes of the noise's variable, and `own` those that the model would give it.
    """
    differences = []
    hurst = 0.5 if stated.get("role") == "brownian" else _number(stated, "hurst")
    if abs(hurst - own.get("hurst", 0.5)) > _SINGLE_PRECISION:
        differences.append(f"hurst {hurst} against {own.get('hurst', 0.5)}")
    rho, own_rho = stated_correlations(stated), stated_correlations(own)
    if name in model.drivers and rho and _other_correlations(rho, own_rho, noise.data_vars):
        differences.append(f"rho {rho} against {own_rho}")
    differences += _other_settings(stated, own)
    if name in model.drivers and not differences:
        differences += _other_start(model, noise, name)
    is_expected = name in model.drivers or any(_correlations(model, x)[name] for x in model.cell_mean_drivers)
    if not is_expected and (tied := _square_roots_behind(noise, name)):
        differences.append(f"it belongs to the square-root driver {min(tied)}, and is not quite a Brownian motion")
    if differences:
        _checks.warn(
            f"noise[{name!r}] was drawn with another law than the model's "
            f"{'driver' if name in model.drivers else 'Brownian motion'}: {' and '.join(differences)}. "
            "The noise is used as it is. Use model.with_params(...) to make them agree, or leave noise out."
        )


def _other_correlations(rho: Mapping[str, float], own: Mapping[str, float], present: Collection[Any]) -> bool:
    """A Brownian motion that the driver's law does not name is independent of it, unless one has been renamed."""
    gone = [value for w, value in rho.items() if w not in own]
    new = [value for w, value in own.items() if w not in rho]
    if any(abs(rho[w] - own[w]) > _SINGLE_PRECISION for w in rho if w in own):
        return True
    possible = [0.0] if all(w in present for w in rho) else [0.0, *gone]
    return any(min(abs(value - other) for other in possible) > _SINGLE_PRECISION for value in new)


def _other_settings(stated: Mapping[Any, Any], own: Mapping[str, Any]) -> list[str]:
    """The differences between two laws, in words, but for the Hurst exponent. Without a `law`, a noise is fBm."""
    if "law" not in stated and stated.get("role") not in ("rough", "brownian"):
        return []  # nothing is known
    law, own_law = (_mapping(attributes, "law") or {"kind": "FractionalBM"} for attributes in (stated, own))
    keys = ["kind"] if law.get("kind") != own_law["kind"] else [key for key in law | own_law if key != "hurst"]
    return [
        f"{key} {_checks.show(law.get(key))} against {_checks.show(own_law.get(key))}"
        for key in keys
        if law.get(key) != own_law.get(key) and not math.isclose(_number(law, key), _number(own_law, key))
    ]


def _other_start(model: Description, noise: xr.Dataset, name: str) -> list[str]:
    """A driver's initial value shows in the paths themselves, whatever their attributes say."""
    settings = {key: value for key, value, _ in model.drivers[name]._settings()}
    if "initial" not in settings or noise["time"].values[0] != 0:
        return []
    initial, starts = resolve(settings["initial"], model.params), noise[name].isel(time=0).values.ravel()
    others = starts[~np.isclose(starts, initial, rtol=1e-6, atol=1e-12)]
    return [f"initial {others[0]} against {initial}"] if len(others) else []


def _square_roots_behind(noise: xr.Dataset, brownian: str) -> set[str]:
    """The square-root drivers that the noise says a Brownian motion is correlated with."""
    found = {
        str(name)
        for name, variable in noise.data_vars.items()
        if variable.attrs.get("role") == "cell mean" and stated_correlations(variable.attrs).get(brownian)
    }
    if not found and (origin := _origin(noise)) is not None:
        found = {name for name in origin.cell_mean_drivers if _correlations(origin, name).get(brownian)}
    return found
