"""The output "VIX", for the models in which it is a closed form in the simulated paths."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import _vix
from .._arrays import Floats, Indices
from .._engine import Result
from .._model import Description

_CELLS = 64  # of the window, for the linear equations


def readouts(model: Description, times: Floats, saved: Indices, window: float, given_noise: bool) -> list[_vix.Readout]:
    """For each saved time, the function from a path's past to its squared VIX. Raises ValueError if there is none."""
    _vix.check_price(model)
    why_not_gaussian = _vix.gaussian_obstacle(model)
    if why_not_gaussian and (why_not_linear := _vix.linear_obstacle(model)):
        raise ValueError(
            f"outputs can have 'VIX' only where it has a closed form, and this model has none: {why_not_gaussian}, "
            f"and {why_not_linear}. Leave it out. price(..., underlying='VIX') prices its futures and options under "
            "any model."
        )

    def readout(row: int) -> _vix.Readout:
        if why_not_gaussian is None:
            return _vix.GaussianReadout(model, times[: row + 1], window)
        return _vix.LinearReadout(model, times[: row + 1], window, _CELLS)

    if given_noise and (with_memory := readout(1).noises):
        raise ValueError(
            f"outputs cannot have 'VIX' with noise, since it needs the increments of the Brownian motion behind "
            f"{with_memory[0]}, which noise does not hold. Leave one of them out."
        )
    return [readout(row) for row in saved.tolist()]


@dataclass(frozen=True, eq=False)
class VixPaths:
    """Computes the VIX at the saved times from the results of one batch."""

    observer: _vix.PastReader
    readouts: list[_vix.Readout]

    def __call__(self, results: Mapping[int, Result]) -> Floats:
        """(time, path), in points. It is NaN from where a path has failed, as the states are."""
        with np.errstate(all="ignore"):
            pasts = self.observer(results)
            squared = np.array([readout(past) for readout, past in zip(self.readouts, pasts, strict=True)])
            failed = np.isnan([past.values[_vix.UNDERLYING] for past in pasts])
            return np.where(failed, np.nan, _vix.POINTS * np.sqrt(squared))
