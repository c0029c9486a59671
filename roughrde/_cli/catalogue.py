"""The models that the flags name, and whether the other flags suit them."""

import argparse
import inspect
import os
from collections.abc import Mapping

from .. import _checks, models
from .._model import Model
from . import files

DEFAULT_MODEL = "quintic"  # the best fit of real index surfaces: see docs/calibration.rst
DEFAULT_JOINT_MODEL = "quadratic_feedback"  # likewise with VIX options: see docs/vix.rst
EVERY_MODEL = "all"
XI_FORM = ":xi"  # after a name, for the model's forward-variance form
_FLAT_XI = 0.04  # calibrate replaces it with the quotes' own curve


def has_xi_form(name: str) -> bool:
    """Whether the catalogue's model lacks xi by default, and has another form with it."""
    argument = inspect.signature(getattr(models, name)).parameters.get("xi") if name in models.__all__ else None
    return argument is not None and argument.default is None


def names() -> list[str]:
    """Every name that --model takes, but for "all"."""
    return [*models.__all__, *(name + XI_FORM for name in models.__all__ if has_xi_form(name))]


def named(argument: str, name: str) -> Model:
    """The catalogue's model of this name. `argument` is what an error calls the name."""
    base = name.removesuffix(XI_FORM)
    if name in names():
        return getattr(models, base)(**({} if base == name else {"xi": _FLAT_XI}))
    if os.path.isfile(name) or name.endswith((".json", ".nc")):
        fix = "For a file, use --model-file."
    elif base in names():
        fix = f"That model has one form only: pass {base}."
    else:
        fix = _checks.suggest(name, names())
    raise ValueError(f"{argument} must be a name that roughrde models lists, got {_checks.show(name)}. {fix}")


def paths(options: argparse.Namespace) -> list[str]:
    """The model files that the flags name."""
    return ([options.model_file] if options.model_file else []) + options.rank_file


def chosen(options: argparse.Namespace) -> dict[str, Model]:
    """The models to fit, at their starts, by the name or path that the report gives them."""
    changes = dict(options.set)
    if "spot" in changes:
        raise ValueError("--set must not name spot, which the quotes set. Use --spot.")
    default = DEFAULT_MODEL if options.vix is None else DEFAULT_JOINT_MODEL
    asked = options.model or ([] if options.model_file else [default])
    labels = [label for name in asked for label in (names() if name == EVERY_MODEL else [name])]
    if "xi" in changes:
        labels = [label + XI_FORM if has_xi_form(label) else label for label in labels]
    found = {label: named("--model", label) for label in labels}
    for path in paths(options):
        # A file with the name of a chosen model is told from it as ./name.
        found[os.path.join(os.curdir, path) if path in labels else path] = files.read_model(path)
    parameters = {
        "--set": list(changes),
        "--free": [name.partition("[")[0] for name in options.free or ()],  # eta[:] and xi[0] belong to eta and xi
        "--bound": [name for name, _ in options.bound],
    }
    for flag, each in parameters.items():
        for parameter in each:
            _check_shared(flag, parameter, found)
    return {label: _started(label, model, changes, len(found) > 1) for label, model in found.items()}


def _check_shared(flag: str, parameter: str, found: Mapping[str, Model]) -> None:
    """Refuse a parameter that some model lacks. A flag that some models ignored would make a ranking unfair."""
    if not (lacking := [label for label, model in found.items() if parameter not in model.params]):
        return
    first = lacking[0]
    if parameter == "xi" and has_xi_form(first):
        fix = f"For its forward-variance form, pass --model {first}{XI_FORM}."
    elif len(lacking) < len(found):
        fix = "Rank only models that have it, or give one model its own starts and bounds in a --model-file."
    else:
        fix = _checks.suggest(parameter, found[first].params)
    raise ValueError(
        f"{flag} must name parameters of {'every' if len(found) > 1 else 'the'} model, got {_checks.show(parameter)}, "
        f"which is not in {', '.join(lacking)}. {fix}"
    )


def _started(label: str, model: Model, changes: Mapping[str, float], among_several: bool) -> Model:
    """The model with the values of --set."""
    try:
        return model.with_params(**changes)
    except ValueError as error:
        if among_several:
            raise ValueError(f"--set does not suit {label}: {error}") from None
        raise
