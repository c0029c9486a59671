"""The picture of a file of quotes, for the command line."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._market import kinds
from ._axes import FLAT_MARGIN, PLAIN, in_percent, legend_below, maturity_label, new_panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SMILES = 24  # panels, for maturities spread evenly over the list
_SMILE_DEVIATIONS = 4  # how far from the forward strikes are drawn, in at-the-money standard deviations
_FEWEST_DRAWN = 12  # quotes in a panel, however far they are
_MARGIN = 0.15  # of the range of the vols, left empty above and below them


def quoted_smiles(quotes: xr.Dataset, title: str) -> "Figure":
    """The vols of `read_quotes`, in a panel for each maturity. Calls and puts that agree show a right forward."""
    maturities = np.unique(quotes["maturity"])
    shown = maturities[np.unique(np.linspace(0, len(maturities) - 1, _MOST_SMILES).round().astype(int))]
    panels = new_panels(len(shown))
    for panel, maturity in zip(panels, shown, strict=True):
        _draw_quotes(panel, quotes.isel(quote=quotes["maturity"].values == maturity))
    figure: Any = panels[0].figure
    entries = {line.get_label(): line for panel in panels for line in panel.lines}
    if len(shown) < len(maturities):
        title += f" ({len(shown)} of {len(maturities)} maturities)"
    figure.suptitle(title, **PLAIN)
    legend_below(figure, entries)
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
    # The quotes out of the money set the scale, because the spreads in the money can be very wide.
    is_otm = near & (smile["kind"].values == kinds.names(kinds.out_of_the_money(strike, forward)))
    vols = np.concatenate([each[is_otm if is_otm.any() else near] for each in (bid, mid, ask)])
    margin = _MARGIN * (np.nanmax(vols) - np.nanmin(vols)) + FLAT_MARGIN
    ax.set_ylim(max(np.nanmin(vols) - margin, 0), np.nanmax(vols) + margin)
    colours = np.where(smile["kind"].values[near] == "call", "C0", "C3").tolist()
    ax.vlines(strike[near], np.nan_to_num(bid[near]), ask[near], colors=colours, linewidth=0.7, alpha=0.4)
    ax.set_title(maturity_label(maturity), fontsize="medium")
    ax.set(xlabel="strike", ylabel="implied vol")
    ax.locator_params(axis="x", nbins=4)
    in_percent(ax)
