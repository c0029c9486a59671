"""What the equations say of an underlying, and so which variance reduction it allows."""

import functools
from typing import Any

from .. import _checks
from .._curve import Curve
from .._drivers import resolve
from .._equations import System, calculus, evaluator, names_in, vanishes
from .._model import Description
from .._schemes import states_behind


def check_underlying(model: Description, name: Any) -> None:
    known = [*model.system.fields, *model.system.definitions]
    if name not in known:
        raise ValueError(
            f"underlying must name a state or a definition of the model, got {_checks.show(name)}. "
            + _checks.suggest(name, known)
        )
    if not 0 < (spot := spot_of(model, name)) < float("inf"):
        raise ValueError(
            f"The underlying {name} must start above 0, since it is scaled to the forward, got {spot}. "
            "Change its initial value, or choose another underlying."
        )


def spot_of(model: Description, name: str) -> float:
    """The value at time 0 of a state, or of a definition."""
    starts = model.initial_values()
    if name in starts:
        return starts[name]
    starts |= dict.fromkeys(("t", *model.brownian), 0.0)
    starts |= {x: resolve(getattr(driver, "initial", 0.0), model.params) for x, driver in model.drivers.items()}
    starts |= {key: value.values[0] if isinstance(value, Curve) else value for key, value in model.params.items()}
    return float(evaluator((model.system.expression(name),))(starts | model.mean_functions)[0])


def is_martingale(model: Description, name: str) -> bool:
    """Whether the variable is a local martingale: it has no Itô drift, and no term in a driver."""
    return all(vanishes(terms, model.params) for terms in calculus.non_martingale_parts(model.system, name))


def describe_drift(underlying: str) -> str:
    """The warning for an underlying that is no martingale."""
    return (
        f"The underlying {underlying} has an Itô drift or a driver's term, so its mean is not the forward, and "
        "put-call parity and implied vols do not hold. Give rates through rate= and dividend=, and write "
        f"d{underlying} with Brownian terms only, under calculus='ito'."
    )


@functools.lru_cache(maxsize=256)
def hidden_motions(system: System, name: str) -> tuple[str, ...]:
    """The Brownian motions that move the underlying's logarithm and nothing that it depends on.

    Given all else, their part of that logarithm is normal, and Black's formula integrates it out.
    """
    if name not in system.relative:
        return ()
    # A state's form maps each noise that drives it to a coefficient.
    others = [system.fields[state] for state in states_behind(system, [name]) if state != name]
    read = names_in(*(coefficient for form in (*others, system.relative[name]) for coefficient in form.values()))
    if name in read:  # the volatility depends on the underlying, and so on all its motions
        return ()
    read_or_driving_others = read.union(*others)
    return tuple(motion for motion in system.source.brownian if motion not in read_or_driving_others)
