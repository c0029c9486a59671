"""Passing a plan's buffers to NumPy and back, for the pricers that need more of the paths than a scheme reports."""

import functools
from collections.abc import Sequence

import numpy as np
import sympy

from .._arrays import Indices
from .._drivers import Dynamics
from .._equations import TIME, ZERO
from .._kernels import engine
from .._schemes import DT, LEFT, Channel, Program, SectionBuilder
from .linear import Buffers, Scaled
from .noise import RandomNoise
from .plan import Batch, Plan
from .recursion import Recursion


def driver_inputs(noise: RandomNoise, name: str) -> Scaled:
    """The increments of Z in X = X_0 + K * dZ, with the coefficients held as the driver's own scheme holds them."""
    model = noise.model
    dynamics = model.drivers[name]._dynamics(model.system, name)
    program = _compile_inputs(name, dynamics, tuple(model.drivers), model.cell_mean_drivers)
    recursion = Recursion(program, noise.grid, model.params | model.mean_functions)
    return recursion.add_to(noise.plan, noise)[1][Channel(name, "input")]


@functools.lru_cache(maxsize=256)
def _compile_inputs(name: str, dynamics: Dynamics, drivers: tuple[str, ...], cell_means: tuple[str, ...]) -> Program:
    """b dt + sigma dB on each cell, with the drivers at its left end, or at their means over it if they give those."""
    step = SectionBuilder()
    at = {sympy.Symbol(x): step.read(x, "value", int(x in cell_means)) for x in drivers} | {TIME: LEFT + DT / 2}
    noise = step.read(name, "shock") * sympy.sqrt(DT) if name in cell_means else step.read(name, "increment")
    increment = dynamics.drift.xreplace(at) * DT + dynamics.diffusion.xreplace(at) * noise
    section = step.section([], {Channel(name, "input"): increment})
    return Program(SectionBuilder().section([]), section, SectionBuilder().section([ZERO]))


def export(plan: Plan, source: Scaled, rows: Indices) -> int:
    """Copy these rows of a buffer, without its scale, to the results. Returns their place there."""
    key = source.buffer, rows.tobytes()
    place = plan.result(key, len(rows))
    plan.add(key, _copy_out, [], [source.buffer], place, rows, cost=len(rows))
    return place


def _copy_out(batch: Batch, outputs: Buffers, inputs: Buffers, place: int, rows: Indices) -> Sequence[engine.Stage]:
    out = np.empty((len(rows), batch.count))
    chosen = slice(None) if np.array_equal(rows, np.arange(len(inputs[0]))) else rows
    batch.results[place] = out, np.zeros(0, np.int8)

    def copy(offset: int, n_lanes: int) -> None:
        out[:, offset : offset + n_lanes] = inputs[0][chosen, :n_lanes]

    return [engine.Callback(copy, batch.width)]


def export_scaled(plan: Plan, name: str, source: Scaled) -> int:
    """Copy a whole buffer, times its scale, to the results. Returns the place there for this name."""
    n_rows = plan.rows(source.buffer)
    place = plan.result(name, n_rows)
    plan.add(name, _copy_out_scaled, [], [source.buffer], place, source.scale, cost=n_rows)
    return place


def _copy_out_scaled(batch: Batch, outputs: Buffers, inputs: Buffers, place: int, scale: float) -> list[engine.Stage]:
    if place not in batch.results:
        batch.results[place] = np.empty((len(inputs[0]), batch.count)), np.zeros(0, np.int8)
    out, _ = batch.results[place]

    def copy(offset: int, n_lanes: int) -> None:
        np.multiply(inputs[0][:, :n_lanes], scale, out=out[:, offset : offset + n_lanes])

    return [engine.Callback(copy, batch.width)]


def given_rows(plan: Plan, name: str, n_rows: int) -> Scaled:
    """A buffer that is filled from the array (row, path) which each batch is given under this name."""
    return Scaled(*plan.add(name, _copy_in, [n_rows], [], name, cost=n_rows))


def _copy_in(batch: Batch, outputs: Buffers, inputs: Buffers, name: str) -> Sequence[engine.Stage]:
    def copy(offset: int, n_lanes: int) -> None:
        outputs[0][:, :n_lanes] = batch.given[name][:, offset : offset + n_lanes]

    return [engine.Callback(copy, batch.width)]
