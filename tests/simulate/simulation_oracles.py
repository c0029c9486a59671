"""What the tests of simulation share: the engine's own normals, and a rule for Monte Carlo."""

import numpy as np
import xarray as xr

from roughrde import _batches
from roughrde._engine.normals import Normals, Stream
from roughrde._engine.plan import Plan
from roughrde._kernels import engine


def _keep(batch, outputs, inputs, out):
    def keep(offset, n):
        out[:, offset : offset + n] = inputs[0][:, :n]

    return [engine.Callback(keep, batch.width)]


def contents(plan, buffers, paths):
    """Each of a plan's buffers, as (row, path)."""
    arrays = [np.empty((plan.rows(buffer), len(paths))) for buffer in buffers]
    for buffer, out in zip(buffers, arrays, strict=True):
        plan.add(buffer, _keep, [], [buffer], out, cost=0)
    plan.recipe().run(paths)
    return arrays


def normals_behind(result, driver, kinds="zy"):
    """The draws (step, path) that a result's seed gives to the driver of this number."""
    source = Normals(Plan(), result.sizes["time"] - 1, _batches.stream_key(int(result.attrs["seed"])))
    return contents(source.plan, [source[Stream(driver, kind)] for kind in kinds], range(result.sizes["path"]))


def assert_mean(samples, expected, cap, allowance=0.0):
    """Within four standard errors, which must be below `cap`."""
    samples = np.asarray(samples)
    error = samples.std() / np.sqrt(samples.size)
    assert error < cap
    assert abs(samples.mean() - expected) <= 4 * error + allowance, f"{samples.mean()} +- {error}, not {expected}"


def dataset(times, **noises):
    arrays = {name: np.asarray(values) for name, values in noises.items()}
    return xr.Dataset({name: (("path", "time")[-a.ndim :], a) for name, a in arrays.items()}, coords={"time": times})


def last(variable):
    return variable.values[:, -1]
