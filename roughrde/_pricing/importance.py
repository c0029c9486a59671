"""Importance sampling along one direction of the noise, for options that are paid on about one path in a hundred.

The standard normal G along the direction that moves the underlying most is replaced by s G, with s = `SPREAD`.
Each path is then weighted by the ratio of the two densities at x = s G, which is s exp((1 / s**2 - 1) x**2 / 2).
That is at most s, so a badly chosen direction can raise a payoff's second moment by no more than that factor.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._engine import Normals, Result, Scaled, Stream, export, linear
from .._equations import calculus, names_in
from .._model import Description

SPREAD = 2.0  # a tail of one path in a hundred then gets one in eight
_SAME_DIRECTION = 1e-8  # unit vectors that are closer differ by too little to define a reflection


def suits_widening(model: Description, underlying: str) -> bool:
    """False if the variance depends on the underlying's own level.

    Such a variance often has a pole at zero, as under CEV. Widened paths come near it, and no weight offsets that.
    """
    return underlying not in names_in(calculus.log_variance(model.system, underlying))


def likelihood_ratios(widened: Floats) -> Floats:
    """The weights of paths on which the widened normal has these values."""
    return SPREAD * np.exp((SPREAD**-2 - 1) / 2 * widened**2)


def weights_in(results: Mapping[int, Result], place: int) -> Floats:
    """The weights of a batch's paths, where `widened_normals` has put G at this `place` among the results."""
    rows, _ = results[place]
    return likelihood_ratios(SPREAD * rows[0])


@dataclass(frozen=True, eq=False)
class _WithFirstStream(Normals):
    """Normals in which the buffer `first` takes the place of the first stratified stream."""

    first: int = 0

    def __getitem__(self, stream: Stream) -> int:
        return self.first if stream == self.stratified[0] else super().__getitem__(stream)


def widened_normals(normals: Normals, direction: Floats) -> tuple[Normals, int]:
    """Normals whose first stratified stream is widened along the unit `direction` u, and G's place among the results.

    That stream z has its best Sobol dimension along the constant unit vector e, and the weights are integrated far
    better if they depend on it alone. So G = e . z, and the stream becomes H z + (s - 1) G u, where H = I - 2 v v' is
    Householder's reflection that takes e to u. A reflection leaves the law of z as it is.
    """
    plan, plain = normals.plan, normals[normals.stratified[0]]
    constant = np.full(len(direction), len(direction) ** -0.5)
    distance = np.sqrt(np.sum((constant - direction) ** 2))
    v = (constant - direction) / distance if distance > _SAME_DIRECTION else np.zeros(len(direction))
    components = linear.multiply(plan, "components", np.array([constant, v]), plain)  # G, and v . z
    change = linear.multiply(plan, "change", np.column_stack([(SPREAD - 1) * direction, -2 * v]), components)
    wide = linear.combine(plan, [Scaled(plain), Scaled(change)], normals.n_steps)
    replaced = _WithFirstStream(plan, normals.n_steps, normals.key, normals.stratified, first=wide.buffer)
    return replaced, export(plan, Scaled(components), np.zeros(1, np.intp))
