"""The random numbers behind a model's noises, as every pricer that uses the direct scheme draws them."""

from collections.abc import Collection

from .._engine import CoarseNormals, Normals, Stream, coupling_angles
from .._model import Description


def streams_of(model: Description, leave_out: Collection[str] = ()) -> tuple[Stream, ...]:
    """The random stream of each driver and each Brownian motion, except those whose names are in `leave_out`."""
    noises = (*model.drivers, *model.brownian)
    return tuple(Stream(number) for number, noise in enumerate(noises) if noise not in leave_out)


def coarsened(fine: Normals, model: Description, horizon: float, halvings: int) -> Normals | CoarseNormals:
    """The normals of the same paths on a coarser grid up to the `horizon`. Each halving merges the cells in pairs."""
    normals: Normals | CoarseNormals = fine
    for _ in range(halvings):
        normals = CoarseNormals(normals, coupling_angles(model, horizon / normals.n_steps))
    return normals
