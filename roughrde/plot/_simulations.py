"""Pictures of simulated paths and of priced smiles."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import _checks
from .._arrays import Floats
from ._axes import PLAIN, by_maturity, check_result, in_percent, isolated_points, line_style, maturity_label, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LEGEND = 8  # maturities or parameter sets
_BAND = 1.96  # standard errors, for 95%


def paths(
    result: xr.Dataset, output: str | None = None, *, n_paths: int = 10, ax: "Axes | None" = None, **kwargs: Any
) -> "Axes":
    """Draw the first paths of one output against time.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.simulate`, `~roughrde.fbm` or `~roughrde.lead_lag`.
    output : str, optional
        The variable to draw. By default ``S``, or else the first.
    n_paths : int, optional
        The most paths to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **kwargs
        For `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on.

    Examples
    --------
    >>> from roughrde import models, plot, simulate
    >>> ax = plot.paths(simulate(models.rough_bergomi(), n_paths=5, rng=0), "variance")
    >>> len(ax.lines), ax.get_ylabel()
    (5, 'variance')
    """
    check_result(result, ["time"], "simulate")
    known = [str(name) for name, values in result.data_vars.items() if set(values.dims) - {"path"} == {"time"}]
    if output is None:
        output = "S" if "S" in known or not known else known[0]
    values = result[_checks.choice("output", output, known)]
    values = values.isel(path=slice(_checks.integer("n_paths", n_paths)), missing_dims="ignore")
    ax = one_axes(ax)
    lines = ax.plot(result["time"].values, values.transpose("time", ...).values, **line_style(kwargs, linewidth=0.8))
    for line in lines[1:]:
        line.set_label("_same")  # a label stands for all the paths
    ax.set_xlabel("time")
    ax.set_ylabel(output, **PLAIN)
    return ax


def smiles(result: xr.Dataset, *, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
    """Draw implied vols against strike: a line for each maturity, in a band of its 95% error.

    The band is ``implied_vol_error``, which covers both sampling and the grid. Where the result has none, it is 1.96
    standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.price`, for calls or puts. A strike without an implied vol leaves a gap. If the result has
        further dimensions, as a sweep of parameters does, each point along them gets lines of its own.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    **kwargs
        For `matplotlib.axes.Axes.plot`. More than eight maturities get a colour bar in place of a legend.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on. Vols are decimals, labelled as percentages.

    Examples
    --------
    >>> from roughrde import models, plot, price
    >>> ax = plot.smiles(price(models.heston(), [0.9, 1.0, 1.1], [0.25, 1.0], n_steps=16, rng=0))
    >>> [line.get_label() for line in ax.lines]
    ['91.2 days', '1 year']
    """
    check_result(result, ["maturity", "strike", "implied_vol", "implied_vol_stderr"], "price")
    band = _BAND * result["implied_vol_stderr"]
    if "implied_vol_error" in result:
        band = result["implied_vol_error"].fillna(band)
    if np.isnan(result["implied_vol"].values).all():
        raise ValueError("result must have an implied vol, got only NaN. Price calls or puts nearer the forward.")
    surfaces, maturities = _surfaces(result.assign(band=band)), np.unique(result["maturity"]).tolist()
    ax = one_axes(ax)
    style = line_style(kwargs)
    shades = _colour_bar(ax, maturities) if len(maturities) > _LONGEST_LEGEND and "color" not in style else {}
    for name, surface in surfaces:
        prefix = ", ".join(str(text) for text in (style.get("label"), name) if text is not None) or None
        for maturity, columns in by_maturity(surface, ["strike", "implied_vol", "band"]):
            colour = {"color": shades[maturity]} if shades else {}
            _draw_smile(ax, colour | style | {"label": maturity_label(maturity, prefix, len(maturities))}, *columns)
    if max(len(maturities), len(surfaces)) <= _LONGEST_LEGEND:
        ax.legend()
    ax.set(xlabel="strike", ylabel="implied vol")
    in_percent(ax)
    return ax


def _surfaces(result: xr.Dataset) -> list[tuple[str | None, xr.Dataset]]:
    """The part of the result at each point of the dimensions that neither strike nor maturity has, with a label."""
    of_contracts = {*result["strike"].dims, *result["maturity"].dims}
    sizes = {dim: size for dim, size in result["implied_vol"].sizes.items() if dim not in of_contracts and size > 1}
    points = [dict(zip(sizes, indices, strict=True)) for indices in np.ndindex(*sizes.values())]
    return [
        (", ".join(_point_label(result, *at) for at in point.items()) or None, result.isel(point)) for point in points
    ]


def _point_label(result: xr.Dataset, dim: Hashable, index: int) -> str:
    """Text such as "hurst=0.1", from the dimension's own coordinate, or else from the first one along it."""
    along = [name for name, coordinate in result.coords.items() if coordinate.dims == (dim,)]
    name = dim if dim in along or not along else along[0]
    value = result[name].values[index]
    text = f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
    return text.replace("$", r"\$")  # or Matplotlib would read it as a formula


def _draw_smile(ax: "Axes", style: dict[str, Any], strike: Floats, vol: Floats, error: Floats) -> None:
    if "marker" not in style and (isolated := isolated_points(vol)).any():
        style = {"marker": "o", "markevery": isolated.tolist()} | style
    (line,) = ax.plot(strike, vol, **style)
    ax.fill_between(strike, vol - error, vol + error, color=line.get_color(), alpha=0.25, lw=0)


def _colour_bar(ax: "Axes", maturities: list[float]) -> dict[float, Any]:
    """Add a colour bar of maturities, and return the colour of each."""
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    scale = ScalarMappable(LogNorm(maturities[0], maturities[-1]), "viridis")
    ticks = np.geomspace(maturities[0], maturities[-1], 5)
    ax.figure.colorbar(scale, ax=ax, label="maturity in years", ticks=ticks, format="%.3g").minorticks_off()
    return dict(zip(maturities, map(tuple, scale.to_rgba(np.array(maturities))), strict=True))
