"""A model's equation, solved by one of the schemes along some noise, as a step of a plan."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _checks, _control
from .._arrays import Indices
from .._kernels import engine
from .._model.description import Description
from .._model.rules import correlations
from .._schemes.direct import compile_direct
from .._schemes.equation import Request
from .._schemes.ode import compile_ode
from .._schemes.sections import Channel, Program, label
from ..drivers._processes import SquareRoot
from ..drivers._settings import resolve
from . import linear
from .given import GivenNoise, Samples, stated_correlations
from .linear import Scaled
from .noise import RandomNoise
from .recursion import Grid, Recursion, Saves

MAX_STEPS = 10**8
MAX_PATHS = 2**34
_CONTROLS = {"direct": "axis", "lead-lag": "linear", "mollifier": "mollifier"}


@dataclass(frozen=True)
class Method:
    scheme: str = "direct"
    lag: float = 1.0
    width: float | None = None
    rtol: float = 1e-3
    atol: float = 1e-6


def checked_horizon(name: str, value: Any) -> float:
    """Past these limits a kernel's scale on one cell can overflow."""
    return _checks.real(name, value, at_least=1e-12, at_most=1e9, fix="Pass it in years.")


def checked_method(model: Description, samples: Samples | None, scheme: Any, **options: Any) -> Method:
    scheme = _checks.choice("scheme", scheme, _CONTROLS)
    lag, width = _control.check_options(_CONTROLS[scheme], options["lag"], options["width"])
    rtol = _checks.real("rtol", options["rtol"], above=0, at_most=1)
    atol = _checks.real("atol", options["atol"], at_least=0)
    if scheme != "direct" and (roots := model.drivers_of(SquareRoot)):
        raise ValueError(
            f"scheme must be 'direct' for a model with the square-root driver {roots[0]}, got {scheme!r}: that "
            "driver gives integrals over cells, not a path to interpolate. Leave scheme out, or write the "
            "variance as a state or a Volterra driver."
        )
    if lag < 1 and _correlated(model, samples):
        _checks.warn(
            f"With lag={lag}, below 1, and correlated noise, the lead-lag scheme does not converge to the "
            "model's solution: for hurst < 1/2 it diverges like dt**(hurst - 1/2). Use lag >= 1."
        )
    return Method(scheme, lag, width, rtol, atol)


def _correlated(model: Description, samples: Samples | None) -> bool:
    if samples is None:
        return any(correlations(model, name).any() for name in model.drivers)
    return any(any(stated_correlations(attributes).values()) for attributes in samples.attributes.values())


def initial_values(model: Description) -> dict[str, float]:
    return {state: resolve(value, model.params) for state, value in model.initial.items()}


class Solution(NamedTuple):
    result: int  # the place in `Batch.results`
    outputs: tuple[str, ...]  # along the result's first axis


def solve(
    model: Description,
    noise: RandomNoise | GivenNoise,
    method: Method,
    request: Request,
    saved: Indices,
    initial: Mapping[str, float] | None = None,
) -> Solution:
    """Report the outputs at the `saved` rows of the noise's grid. `initial` replaces some starting values."""
    starts = initial_values(model) | dict(initial or {})
    values = model.params | noise.scalars | {label(state, "initial"): value for state, value in starts.items()}
    grid, saves, control = noise.grid, Saves(saved, saved, noise.grid.times[saved]), None
    if method.scheme != "direct":
        control = _control.build_control(grid.times, _CONTROLS[method.scheme], lag=method.lag, width=method.width)
        grid, saves = Grid.through(control.times), saves._replace(after=control.grid_knots[saved])

    def compiled(closed_forms: bool) -> Program:
        if control is None:
            return compile_direct(model.system, request, model.drivers_of(SquareRoot), closed_forms)
        return compile_ode(model.system, request, closed_forms)

    def supply(channel: Channel) -> Scaled:
        if control is None or channel.kind != "knot":
            return noise(channel)
        rough = channel.noise in model.drivers
        key = method, rough, grid.times[-1] if method.width else None
        source = noise(channel._replace(kind="value"))
        return linear.interpolate(noise.plan, key, control.lagged if rough else control.lead, source)

    program = compiled(True)
    if program.conditions and not all(np.all(c > 0) for c in program.conditions(grid.cell_values(values))):
        program = compiled(False)
    recursion = Recursion(program, grid, values, saves, (method.rtol, method.atol))
    return Solution(recursion.add_to(noise.plan, supply)[0], program.outputs)


def count_failures(status: NDArray[np.int8]) -> Indices:
    """The number of paths with each status."""
    return np.bincount(status, minlength=len(engine.Status))


def describe_failures(counts: Indices) -> str:
    """How many paths failed, and what to try."""
    causes = {
        engine.Status.NOT_FINITE: "exploded or left a function's domain (status 1): check the parameters, "
        "write sqrt(max(V, 0)) for a root, or raise n_steps",
        engine.Status.OUT_OF_STEPS: "ran out of solver steps within a cell (status 2): raise n_steps or rtol",
    }
    parts = [f"{counts[status]:,} {cause}" for status, cause in causes.items() if counts[status]]
    return f"{counts[1:].sum():,} of {counts.sum():,} paths failed. {'. '.join(parts)}."
