"""What the factories share."""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import _checks
from .._curve import Curve, Value
from .._model import Model
from .._model.description import BY_MATURITY, parameter_value

PRICE = "dS = S * sqrt(variance) * dW"
HURST_BOUNDS = (0.01, 0.5)
RHO_BOUNDS = (-1.0, 1.0)
VARIANCE_BOUNDS = (1e-5, 4.0)


class Default(float):
    """A default that can be told from the same number passed by the caller."""


def refuse_beside_xi(**unused: Any) -> None:
    """These parameters have no part in a model's forward-variance form, and must not be ignored in silence."""
    for name, value in unused.items():
        if not isinstance(value, Default):
            raise ValueError(
                f"{name} must be left out when xi is given, since that form of the model has no {name}, got "
                f"{name}={_checks.show(value)}. Pass either xi, or {' and '.join(unused)}."
            )


def build(
    name: str,
    lines: Sequence[str],
    params: Mapping[str, Any],
    bounds: Mapping[str, tuple[float, float]],
    constraints: Sequence[str],
    *,
    curve: str | Sequence[str] | None = None,
    fixed: Sequence[str] = (),
    by_maturity: Sequence[str] = (),
    initial: Mapping[str, float | str] | None = None,
    **options: Any,
) -> Model:
    """Only the parameters in `curve` may be Curves.

    `calibrate` frees by default each parameter that has bounds and is not `fixed`, and makes those
    `by_maturity` curves.
    """
    params = {key: _value(key, value, _checks.one_or_many(curve or ())) for key, value in params.items()}
    # A valid start outside the usual range widens it, so that calibration can begin there.
    values = {key: value.values if isinstance(value, Curve) else (value,) for key, value in params.items()}
    return Model(
        "\n".join(lines),
        initial={"S": "spot", **(initial or {})},
        params=params,
        constraints=["spot > 0", *constraints],
        bounds={key: (min(low, *values[key]), max(high, *values[key])) for key, (low, high) in bounds.items()},
        free=[key + BY_MATURITY * (key in by_maturity) for key in bounds if key not in fixed],
        name=name,
        **options,
    )


def _value(name: str, value: Any, curves: Sequence[str]) -> Value:
    if name in curves:
        return parameter_value(name, value)
    if isinstance(value, Curve):
        allowed = f"only {' or '.join(curves)}" if curves else "no parameter"
        raise TypeError(
            f"{name} must be a number, got a Curve. Pass a single number: in this model {allowed} changes with time."
        )
    return _checks.real(name, value, fix="Pass a finite number.")


def numbered(length: int | None = None, **sequences: Any) -> dict[str, float]:
    """eta=(a, b) as eta_1=a and eta_2=b. All must have `length` values, or else as many as the first."""
    flat: dict[str, float] = {}
    fix = f"Pass {length} numbers." if length else f"Give {', '.join(sequences)} the same length."
    for name, sequence in sequences.items():
        values = _checks.reals(name, sequence)
        length = length or values.size
        if values.shape != (length,) or not length:
            raise ValueError(
                f"{name} must be a sequence of {length or 'one or more'} numbers, one for each factor, got "
                f"{_checks.show(sequence)}. {fix}"
            )
        flat |= {f"{name}_{index}": value for index, value in enumerate(values.tolist(), 1)}
    return flat
