"""Pictures of results. They need Matplotlib: ``pip install 'roughrde[plot]'``.

Each function draws on the axes that it is given, or else on a new figure, and none calls ``show``.
"""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from . import _checks
from ._arrays import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["fit", "paths", "smiles"]

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that comes from a result
_LONGEST_LEGEND = 8
_MOST_PANELS = 100
_MOST_SMILES, _SMILE_DEVIATIONS, _FEWEST_DRAWN = 24, 4, 12
_BAND = 1.96  # standard errors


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
    _check_result(result, ["time"], "simulate")
    known = [str(name) for name, values in result.data_vars.items() if set(values.dims) - {"path"} == {"time"}]
    if output is None:
        output = "S" if "S" in known or not known else known[0]
    values = result[_checks.choice("output", output, known)]
    values = values.isel(path=slice(_checks.integer("n_paths", n_paths)), missing_dims="ignore")
    ax = _axes(ax)
    lines = ax.plot(result["time"].values, values.transpose("time", ...).values, **_style(kwargs, linewidth=0.8))
    for line in lines[1:]:
        line.set_label("_same")  # a label stands for all the paths
    ax.set_xlabel("time")
    ax.set_ylabel(output, **_PLAIN)
    return ax


def smiles(result: xr.Dataset, *, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
    """Draw implied vols against strike: a line for each maturity, in a band of 1.96 standard errors either side.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.price`, for calls or puts. A strike without an implied vol leaves a gap.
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
    names = ["strike", "implied_vol", "implied_vol_stderr"]
    _check_result(result, ["maturity", *names], "price")
    slices = dict(_by_maturity(result, names))
    if np.isnan(result["implied_vol"].values).all():
        raise ValueError("result must have an implied vol, got only NaN. Price calls or puts nearer the forward.")
    ax = _axes(ax)
    style = _style(kwargs)
    shades = _colour_bar(ax, list(slices)) if len(slices) > _LONGEST_LEGEND and "color" not in style else {}
    for maturity, (strike, vol, error) in slices.items():
        own: dict[str, Any] = {"color": shades[maturity]} if shades else {}
        if "marker" not in style and (isolated := _isolated(vol)).any():
            own |= {"marker": "o", "markevery": isolated.tolist()}
        own |= style | {"label": _label(maturity, style.get("label"), len(slices))}
        (line,) = ax.plot(strike, vol, **own)
        ax.fill_between(strike, vol - _BAND * error, vol + _BAND * error, color=line.get_color(), alpha=0.25, lw=0)
    if len(slices) <= _LONGEST_LEGEND:
        ax.legend()
    ax.set(xlabel="strike", ylabel="implied vol")
    _in_percent(ax)
    return ax


def fit(result: xr.Dataset, *, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None) -> "Figure":
    """Draw a fitted model's implied vols against the bids and asks, in a panel for each maturity.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.calibrate`. Quotes without a spread show as their mid, and those without a model vol are
        counted in their panel's title.
    ax : matplotlib.axes.Axes or array of them, optional
        At least one for each maturity. Without it, there may be up to 100 maturities.

    Returns
    -------
    matplotlib.figure.Figure
        The one drawn on.

    Examples
    --------
    >>> from roughrde import calibrate, data, models, plot, read_quotes, select_quotes
    >>> quotes = select_quotes(read_quotes(data.sample_chain()), maturities=[0.25, 1.0], per_maturity=9)
    >>> figure = plot.fit(calibrate(models.black_scholes(), quotes, rng=0))
    >>> [ax.get_title() for ax in figure.axes]
    ['91 days', '364 days']
    """
    names = ["strike", "bid_vol", "ask_vol", "market_vol", "model_vol"]
    _check_result(result, ["maturity", *names], "calibrate")
    slices = dict(_by_maturity(result, names))
    panels = _new_panels(len(slices)) if ax is None else _given_panels(ax, len(slices))
    for panel, (maturity, columns) in zip(panels, slices.items(), strict=False):
        _draw_panel(panel, maturity, *columns)
    figure: Any = panels[0].figure.figure  # of a subfigure too
    entries = {line.get_label(): line for panel in panels for line in panel.lines}
    if ax is None:
        figure.suptitle(_headline(result), **_PLAIN)
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    else:
        panels[0].legend()
    return figure


def _quoted_smiles(quotes: xr.Dataset, title: str) -> "Figure":
    """The vols of `read_quotes`, in a panel for each maturity. Calls and puts that agree show a right forward."""
    maturities = np.unique(quotes["maturity"])
    shown = maturities[np.unique(np.linspace(0, len(maturities) - 1, _MOST_SMILES).round().astype(int))]
    panels = _new_panels(len(shown))
    for panel, maturity in zip(panels, shown, strict=True):
        _draw_quotes(panel, quotes.isel(quote=quotes["maturity"].values == maturity))
    figure: Any = panels[0].figure
    entries = {line.get_label(): line for panel in panels for line in panel.lines}
    figure.suptitle(
        title + f" ({len(shown)} of {len(maturities)} maturities)" * (len(shown) < len(maturities)), **_PLAIN
    )
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    return figure


def _draw_quotes(ax: "Axes", smile: xr.Dataset) -> None:
    maturity, forward = float(smile["maturity"][0]), float(smile["forward"][0])
    strike, bid, ask, mid = (smile[name].values for name in ("strike", "bid_vol", "ask_vol", "mid_vol"))
    distance = np.abs(np.log(strike / forward))
    # Far strikes would squeeze the part that is fitted into a corner.
    reach = _SMILE_DEVIATIONS * mid[distance.argmin()] * math.sqrt(maturity)
    near = distance <= max(reach, np.sort(distance)[:_FEWEST_DRAWN].max())
    for kind, colour in (("call", "C0"), ("put", "C3")):
        if (rows := near & (smile["kind"].values == kind)).any():
            ax.plot(strike[rows], mid[rows], "o", color=colour, markersize=2.5, markeredgewidth=0, label=f"{kind} mid")
    ax.axvline(forward, color="C7", linewidth=0.8, linestyle=":", label="forward")
    # The mids out of the money set the scale, because the spreads in the money can be very wide.
    outside = near & ((smile["kind"].values == "call") == (strike >= forward))
    vols = np.concatenate([each[outside if outside.any() else near] for each in (bid, mid, ask)])
    margin = 0.15 * (np.nanmax(vols) - np.nanmin(vols)) + 0.005
    ax.set_ylim(max(np.nanmin(vols) - margin, 0), np.nanmax(vols) + margin)
    colours = np.where(smile["kind"].values[near] == "call", "C0", "C3").tolist()
    ax.vlines(strike[near], np.nan_to_num(bid[near]), ask[near], colors=colours, linewidth=0.7, alpha=0.4)
    ax.set_title(_label(maturity), fontsize="medium")
    ax.set(xlabel="strike", ylabel="implied vol")
    ax.locator_params(axis="x", nbins=4)
    _in_percent(ax)


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Run pip install 'roughrde[plot]'.") from error
    return plt


def _check_result(result: Any, names: Sequence[str], source: str) -> None:
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result must be a Dataset, got {type(result).__name__}. Pass the whole result of {source}.")
    for name in names:
        if name not in result.variables or not result[name].size:
            raise ValueError(f"result must have values of {name!r}, got none. Pass a result of {source}.")


def _axes(ax: Any) -> "Axes":
    return _pyplot().subplots(layout="constrained")[1] if ax is None else _checked_axes(ax)


def _checked_axes(ax: Any) -> "Axes":
    if not isinstance(ax, _pyplot().Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, got {type(ax).__name__}. Pass one, or leave ax out.")
    return ax


def _style(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Under Matplotlib's full names, since it refuses both `lw` and `linewidth`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(given, Line2D)


def _by_maturity(result: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[float, list[Floats]]]:
    """Each maturity with its values of `names`, in the order of the first."""
    maturity, *columns = (array.values.ravel() for array in xr.broadcast(*(result[n] for n in ["maturity", *names])))
    order = np.argsort(columns[0], kind="stable")
    for time in np.unique(maturity).tolist():
        yield time, [column[order[maturity[order] == time]] for column in columns]


def _label(maturity: float, prefix: Any = None, count: int = 1) -> str:
    days = round(365 * maturity, 1) or 365 * maturity
    number, unit = (f"{days:.3g}", "day") if maturity < 1 else (f"{maturity:.3g}", "year")
    text = f"{number} {unit}{'s' * (number != '1')}"
    return text if prefix is None else f"{prefix}, {text}" if count > 1 else str(prefix)


def _isolated(values: Floats) -> Flags:
    """The points that a line would not show, for want of a neighbour."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def _in_percent(ax: "Axes") -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    low, high = ax.get_ylim()
    if high - low < 1e-3:  # a flat smile would show its rounding errors
        ax.set_ylim((low + high) / 2 - 0.005, (low + high) / 2 + 0.005, auto=None)
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda vol, _: f"{100 * vol:g}%"))


def _colour_bar(ax: "Axes", maturities: list[float]) -> dict[float, Any]:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    scale = ScalarMappable(LogNorm(maturities[0], maturities[-1]), "viridis")
    ticks = np.geomspace(maturities[0], maturities[-1], 5)
    ax.figure.colorbar(scale, ax=ax, label="maturity in years", ticks=ticks, format="%.3g").minorticks_off()
    return dict(zip(maturities, map(tuple, scale.to_rgba(np.array(maturities))), strict=True))


def _new_panels(count: int) -> list["Axes"]:
    if count > _MOST_PANELS:
        raise ValueError(
            f"result must have at most {_MOST_PANELS} maturities, got {count}. Draw some at a time, as in "
            "result.isel(quote=result.maturity < 0.5), or pass ax."
        )
    n_rows = math.ceil(count / max(math.ceil(math.sqrt(1.3 * count)), 3))
    n_columns = math.ceil(count / n_rows)
    size = max(3.0 * n_columns, 6.4), max(2.4 * n_rows + 0.8, 4.0)
    figure = _pyplot().figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(n_rows, n_columns)
    return [figure.add_subplot(grid[index]) for index in range(count)]


def _given_panels(ax: Any, count: int) -> list["Axes"]:
    panels = np.asarray(ax, dtype=object).ravel().tolist()
    if len(panels) < count:
        raise ValueError(f"ax must hold one Axes for each of the {count} maturities, got {len(panels)}. Pass more.")
    return [_checked_axes(panel) for panel in panels]


def _draw_panel(ax: "Axes", maturity: float, *columns: Floats) -> None:
    strike, bid, ask, mid, model = columns
    mid = np.where(np.isnan(bid + ask), mid, np.nan)
    for label, vols, marker, colour in (("bid", bid, "^", "C0"), ("ask", ask, "v", "C3"), ("mid", mid, "o", "C2")):
        if np.isfinite(vols).any():
            ax.plot(strike, vols, marker, color=colour, markersize=3.5, markeredgewidth=0, label=label)
    isolated = _isolated(model)
    line = ".-" if isolated.any() else "-"
    ax.plot(strike, model, line, color="C7", linewidth=1.2, markevery=isolated.tolist(), label="model")
    missing = np.isnan(model).sum()
    ax.set_title(_label(maturity) + (f" ({missing} without a model vol)" if missing else ""), fontsize="medium")
    ax.set(xlabel="strike", ylabel="implied vol")
    ax.locator_params(axis="x", nbins=4)
    _in_percent(ax)


def _headline(result: xr.Dataset) -> str:
    name = json.loads(result.attrs.get("model", "{}")).get("name") or "Model"
    error = f": error {100 * float(result['rmse_vol']):.2f} vol points" if "rmse_vol" in result else ""
    return name[:60] + error + ("" if result.attrs.get("finished", 1) else " (unfinished)")
