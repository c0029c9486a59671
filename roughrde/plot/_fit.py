"""The picture of a fit: each maturity's smile, above its misses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from .._arrays import Floats
from ._axes import (
    FLAT_MARGIN,
    FLAT_SMILE,
    PLAIN,
    by_maturity,
    check_result,
    checked_axes,
    in_percent,
    isolated_points,
    legend_below,
    maturity_label,
    model_name,
    new_panels,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_HEIGHT = 3.0  # inches
_STRIP = 0.36  # the share of a panel's height that shows the misses
_GAP = 0.02  # and the share that stays empty between them and the vols
_TICK_CLEARANCE = 0.04  # the share above the strip that has no vol's tick, whose label would touch the strip's top one
_VOL_POINT = 0.01
_LINEAR_SPREADS = 2.0  # larger misses are on a logarithmic scale, so that one of them does not hide the rest


def fit(result: xr.Dataset, *, ax: "Axes | Sequence[Axes] | np.ndarray | None" = None) -> "Figure":
    """Draw a fitted model's implied vols against the bids and asks, in a panel for each maturity.

    A strip at the foot of each panel shows the misses: the model's vol less the middle of the bid and ask vols, in
    units of their spread. The shaded band runs from bid to ask, and the scale is logarithmic beyond two spreads. If a
    quote of that maturity has no spread, the misses are in vol points. The strip is the panel's ``child_axes[0]``.
    In a fit with VIX options, their panels come after the others, and a last one shows the futures.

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
    check_result(result, ["maturity", *names], "calibrate")
    markets = _markets(result)
    slices = [(name, *each) for name, market in markets.items() for each in by_maturity(market, names)]
    count = len(slices) + ("VIX" in markets)
    panels = new_panels(count, _PANEL_HEIGHT) if ax is None else _given_panels(ax, count, "VIX" in markets)
    for panel, (name, maturity, columns) in zip(panels, slices, strict=False):
        _draw_panel(panel, maturity_label(maturity, name, count=2), *columns)
    strips = [_strip(panel) for panel in panels[: len(slices)]]
    for strip, (_, _, columns) in zip(strips, slices, strict=True):
        _draw_misses(strip, *columns)
    if "VIX" in markets:
        _draw_futures(panels[len(slices)], markets["VIX"])
    figure: Any = panels[0].figure.figure  # of a subfigure too
    if ax is None:
        entries = {
            label: artist
            for each in panels + strips
            for artist, label in zip(*each.get_legend_handles_labels(), strict=True)
        }
        entries.pop("miss", None)  # the strips' own label says so
        figure.suptitle(_headline(result), **PLAIN)
        legend_below(figure, entries)
    else:
        panels[0].legend(bbox_to_anchor=(0, _STRIP, 1, 1 - _STRIP))
    return figure


def _markets(result: xr.Dataset) -> dict[str | None, xr.Dataset]:
    """The quotes by the name that their panels' titles start with."""
    if "underlying" not in result.coords:
        return {None: result}
    names = np.atleast_1d(result["underlying"].values)
    parts = {name: result.isel(quote=names == name, missing_dims="ignore") for name in dict.fromkeys(names.tolist())}
    return {name if name == "VIX" else None: part for name, part in parts.items()}


def _draw_futures(ax: "Axes", vix: xr.Dataset) -> None:
    futures = by_maturity(vix, ["forward", "model_forward"])
    days, market, model = np.transpose([(365 * time, quoted[0], fitted[0]) for time, (quoted, fitted) in futures])
    ax.plot(days, market, "o", color="C2", markersize=5, markeredgewidth=0, label="quoted future")
    ax.plot(days, model, ".-", color="C7", linewidth=1.2, markersize=3, label="model")
    ax.set_title("VIX futures", fontsize="medium")
    ax.set(xlabel="days", ylabel="points")


def _given_panels(ax: Any, count: int, with_futures: bool) -> list["Axes"]:
    panels = np.asarray(ax, dtype=object).ravel().tolist()
    if len(panels) < count:
        needed = f"{count - 1} maturities and one for the futures" if with_futures else f"{count} maturities"
        raise ValueError(f"ax must hold one Axes for each of the {needed}, got {len(panels)}. Pass more.")
    return [checked_axes(panel) for panel in panels]


def _draw_panel(ax: "Axes", title: str, strike: Floats, bid: Floats, ask: Floats, mid: Floats, model: Floats) -> None:
    mid = np.where(np.isnan(bid + ask), mid, np.nan)  # A mid is drawn only where there is no spread.
    for label, vols, marker, colour in (("bid", bid, "^", "C0"), ("ask", ask, "v", "C3"), ("mid", mid, "o", "C2")):
        if np.isfinite(vols).any():
            ax.plot(strike, vols, marker, color=colour, markersize=3.5, markeredgewidth=0, label=label)
    isolated = isolated_points(model)
    line = ".-" if isolated.any() else "-"
    ax.plot(strike, model, line, color="C7", linewidth=1.2, markevery=isolated.tolist(), label="model")
    missing = np.isnan(model).sum()
    ax.set_title(title + (f" ({missing} without a model vol)" if missing else ""), fontsize="medium")
    ax.set(xlabel="strike", ylabel="implied vol")
    ax.locator_params(axis="x", nbins=4)
    in_percent(ax)


def _strip(ax: "Axes") -> "Axes":
    """The axes for a panel's misses. As an inset they need no room of their own, whatever the caller's layout."""
    _make_room_for_strip(ax)
    if earlier := [child for child in ax.child_axes if child.get_label() == "misses"]:
        return cast("Axes", earlier[0])
    strip = ax.inset_axes((0, 0, 1, _STRIP), sharex=ax, label="misses")
    strip.tick_params(axis="x", bottom=False, labelbottom=False)
    strip.tick_params(axis="y", labelsize=8)
    return strip


def _make_room_for_strip(ax: "Axes") -> None:
    """Keep a panel's vols, ticks and label above its strip, and leave autoscaling on for what the caller adds."""
    from matplotlib.ticker import MaxNLocator

    class AboveStrip(MaxNLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            floor = vmin + (_STRIP + _TICK_CLEARANCE) * (vmax - vmin)
            return [tick for tick in super().tick_values(floor, vmax) if tick >= floor]

    panels: Any = ax.get_shared_y_axes().get_siblings(ax)
    vols = np.concatenate([line.get_ydata() for panel in panels for line in panel.lines])
    if (vols := vols[np.isfinite(vols)]).size:
        margin = FLAT_MARGIN if np.ptp(vols) < FLAT_SMILE else 0.0
        low, high = vols.min() - margin, vols.max() + margin
        taken = _STRIP + _GAP
        ax.update_datalim([(0, low - (high - low) * taken / (1 - taken)), (0, high)], updatex=False)
        ax.autoscale_view(scalex=False)
    ax.yaxis.set_major_locator(AboveStrip(5, steps=[1, 2, 5, 10]))
    ax.set_ylabel(ax.get_ylabel(), y=(1 + _STRIP) / 2)


def _draw_misses(ax: "Axes", strike: Floats, bid: Floats, ask: Floats, mid: Floats, model: Floats) -> None:
    """Draw the model less the market: in spreads if every quote has one, and otherwise in vol points."""
    in_spreads = bool(np.all(ask > bid))
    centre, unit = ((bid + ask) / 2, ask - bid) if in_spreads else (mid, _VOL_POINT)
    misses = (model - centre) / unit
    outside = (model < bid) | (model > ask)
    for label, rows, colour in (("miss", ~outside, "C7"), ("miss outside the spread", outside, "C1")):
        if rows.any():
            ax.plot(strike[rows], misses[rows], "o", color=colour, markersize=4, markeredgewidth=0, label=label)
    if in_spreads:
        ax.axhspan(-0.5, 0.5, color="C0", alpha=0.2, linewidth=0, label="bid to ask")
        _scale_in_spreads(ax)
    else:
        ax.axhline(0, color="C7", linewidth=0.6)
        ax.vlines(strike, (bid - centre) / unit, (ask - centre) / unit, color="C0", alpha=0.3, linewidth=4)
        reach = 1.25 * max(0.01, _largest_drawn(ax))  # a margin, and a scale even for an exact fit
        ax.set_ylim(-reach, reach)
    ax.set_ylabel("miss in\nspreads" if in_spreads else "miss in\nvol points", fontsize="small")


def _largest_drawn(ax: "Axes") -> float:
    """The largest absolute value on the vertical axis, or 0 if nothing has been drawn."""
    return float(np.nan_to_num(np.abs(ax.dataLim.intervaly), posinf=0).max())


def _scale_in_spreads(ax: "Axes") -> None:
    """Give a strip a symmetric scale that is linear near zero and logarithmic beyond, with as many ticks as fit."""
    reach = max(_LINEAR_SPREADS, _largest_drawn(ax))
    outer_tick = float(f"{reach:.0e}")  # to one digit
    headroom = 1.4 if outer_tick == _LINEAR_SPREADS else 2.0  # a logarithmic scale needs more for the same margin
    ax.set_yscale("symlog", linthresh=_LINEAR_SPREADS)
    ax.set_ylim(np.array([-1, 1]) * max(reach, outer_tick) * headroom)
    sizes = [_LINEAR_SPREADS, outer_tick] if outer_tick >= 5 * _LINEAR_SPREADS else [outer_tick]
    ticks = sorted([0, *sizes, *(-size for size in sizes)])
    ax.set_yticks(ticks, [f"{each:g}".replace("-", "\N{MINUS SIGN}") for each in ticks])
    ax.minorticks_off()


def _headline(result: xr.Dataset) -> str:
    """The figure's title: the model's name and its errors."""
    error = f": error {100 * float(result['rmse_vol']):.2f} vol points" if "rmse_vol" in result else ""
    share = float(result.get("share_inside_spread", np.nan))
    inside = "" if np.isnan(share) else f", {share:.0%} inside the spread"
    if "rmse_vix_vol" in result:
        vix = f"VIX vols {100 * float(result['rmse_vix_vol']):.1f}, futures {float(result['rmse_vix_future']):.2f}"
        error = f": errors of {vix}" if np.isnan(result["rmse_vol"]) else f"{error}, {vix}"
        inside = ""
    return model_name(result) + error + inside + ("" if result.attrs.get("finished", 1) else " (unfinished)")
