"""What a closed form for the VIX needs to know of simulated paths, and how that is read from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Floats, Indices
from .._engine import GivenNoise, RandomNoise, Result, Scaled, Solution, export


class Past(NamedTuple):
    """Paths up to one time of their grid."""

    values: Mapping[str, Floats]  # by variable: (path,), at that time
    inputs: Mapping[str, Floats]  # by noise: (cell, path), for the cells before that time
    n_paths: int


class Readout(Protocol):
    """The squared VIX at the last time of a grid, as a function of the paths up to then."""

    @property
    def variables(self) -> Sequence[str]:
        """The variables whose latest value it reads."""

    @property
    def noises(self) -> Sequence[str]:
        """The noises whose whole past it reads."""

    def input(self, noise: RandomNoise, name: str) -> Scaled:
        """What it reads of that past: one row for each cell."""

    def __call__(self, past: Past) -> Floats:
        """By path: the squared VIX, as a variance."""


@dataclass(frozen=True, eq=False)
class PastReader:
    """Reads the `Past` at each saved row from the results of a batch."""

    solution: Solution
    saved: Indices
    inputs: dict[str, tuple[int, float]]  # their places among the results, and their scales

    @classmethod
    def of(cls, readout: Readout, noise: RandomNoise | GivenNoise, solution: Solution, saved: Indices) -> "PastReader":
        """Adds the stages for the inputs. The `solution` must report the readout's variables."""
        inputs = {}
        for name in readout.noises:
            assert isinstance(noise, RandomNoise)
            source = readout.input(noise, name)
            inputs[name] = export(noise.plan, source, np.arange(noise.grid.n_steps)), source.scale
        return cls(solution, saved, inputs)

    def __call__(self, results: Mapping[int, Result]) -> list[Past]:
        values, status = results[self.solution.result]
        inputs = {name: scale * results[place][0] for name, (place, scale) in self.inputs.items()}
        return [
            Past(
                dict(zip(self.solution.outputs, values[:, index], strict=True)),
                {name: each[:row] for name, each in inputs.items()},
                len(status),
            )
            for index, row in enumerate(self.saved)
        ]
