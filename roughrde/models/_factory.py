"""What the factories share."""

from collections.abc import Mapping, Sequence
from typing import Any

from .. import _checks
from .._curve import Curve
from .._model import Model
from .._model.description import parameter_value

PRICE = "dS = S * sqrt(variance) * dW"
HURST_BOUNDS = (0.01, 0.5)
RHO_BOUNDS = (-1.0, 1.0)
VARIANCE_BOUNDS = (1e-5, 4.0)


def build(
    name: str,
    lines: Sequence[str],
    params: Mapping[str, Any],
    bounds: Mapping[str, tuple[float, float]],
    constraints: Sequence[str],
    *,
    fixed: Sequence[str] = (),
    initial: Mapping[str, float | str] | None = None,
    **options: Any,
) -> Model:
    """`calibrate` frees by default each parameter that has bounds and is not `fixed`."""
    params = {key: parameter_value(key, value) for key, value in params.items()}
    # A valid start outside the usual range widens it, so that calibration can begin there.
    values = {key: value.values if isinstance(value, Curve) else (value,) for key, value in params.items()}
    return Model(
        "\n".join(lines),
        initial={"S": "spot", **(initial or {})},
        params=params,
        constraints=["spot > 0", *constraints],
        bounds={key: (min(low, *values[key]), max(high, *values[key])) for key, (low, high) in bounds.items()},
        free=[key for key in bounds if key not in fixed],
        name=name,
        **options,
    )


def numbered(length: int | None = None, **sequences: Any) -> dict[str, float]:
    """eta=(a, b) as eta_1=a and eta_2=b. All must have `length` values, or else as many as the first."""
    flat: dict[str, float] = {}
    for name, sequence in sequences.items():
        values = _checks.reals(name, sequence)
        length = length or values.size
        if values.shape != (length,) or not length:
            raise ValueError(
                f"{name} must be a sequence of {length or 'one or more'} numbers, one for each factor, got "
                f"{_checks.show(sequence)}. Give {', '.join(sequences)} the same length."
            )
        flat |= {f"{name}_{index}": value for index, value in enumerate(values.tolist(), 1)}
    return flat
