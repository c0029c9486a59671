"""What the pictures share: checks, axes, panels and labels."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._arrays import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that comes from a result
_MOST_PANELS = 100
_PANEL_WIDTH = 3.0  # inches, as are the next two
_TITLE_AND_LEGEND_HEIGHT = 0.8
_SMALLEST_FIGURE = 6.4, 4.0
_COLUMNS_PER_ROW, _FEWEST_COLUMNS = 1.3, 3  # that a grid of panels aims for
_LONGEST_NAME = 60  # characters
# Vols that span less than FLAT_SMILE get FLAT_MARGIN on either side, or the axis would show their rounding errors.
FLAT_SMILE, FLAT_MARGIN = 1e-3, 0.005


def pyplot() -> Any:
    """matplotlib.pyplot, which is imported on first use."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need Matplotlib. Run pip install 'roughrde[plot]'.") from error
    return plt


def check_result(result: Any, names: Sequence[str], source: str) -> None:
    """Refuse anything but a Dataset with values of `names`. `source` is the function that returns one."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result must be a Dataset, got {type(result).__name__}. Pass the whole result of {source}.")
    for name in names:
        if name not in result.variables or not result[name].size:
            raise ValueError(f"result must have values of {name!r}, got none. Pass a result of {source}.")


def one_axes(ax: Any) -> "Axes":
    """The caller's axes, or those of a new figure."""
    return pyplot().subplots(layout="constrained")[1] if ax is None else checked_axes(ax)


def checked_axes(ax: Any) -> "Axes":
    if not isinstance(ax, pyplot().Axes):
        raise TypeError(f"ax must be a Matplotlib Axes, got {type(ax).__name__}. Pass one, or leave ax out.")
    return ax


def line_style(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's style over the defaults, under Matplotlib's full names: it refuses both `lw` and `linewidth`."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(given, Line2D)


def by_maturity(result: xr.Dataset, names: Sequence[str]) -> Iterator[tuple[float, list[Floats]]]:
    """Each maturity with its values of `names`, sorted by the first of them."""
    maturity, *columns = (array.values.ravel() for array in xr.broadcast(*(result[n] for n in ["maturity", *names])))
    order = np.argsort(columns[0], kind="stable")
    for time in np.unique(maturity).tolist():
        yield time, [column[order[maturity[order] == time]] for column in columns]


def legend_below(figure: Any, entries: dict[Any, Any]) -> None:
    """One legend for all of a figure's panels, in a row under them. `entries` holds an artist for each label."""
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)


def maturity_label(maturity: float, prefix: Any = None, count: int = 1) -> str:
    """Text such as "91 days". The caller's label `prefix` goes before it if `count` lines need telling apart."""
    days = round(365 * maturity, 1) or 365 * maturity  # not rounded where that would give 0
    number, unit = (f"{days:.3g}", "day") if maturity < 1 else (f"{maturity:.3g}", "year")
    text = f"{number} {unit}" if number == "1" else f"{number} {unit}s"
    if prefix is None:
        return text
    return f"{prefix}, {text}" if count > 1 else str(prefix)


def model_name(result: xr.Dataset) -> str:
    return (json.loads(result.attrs.get("model", "{}")).get("name") or "Model")[:_LONGEST_NAME]


def isolated_points(values: Floats) -> Flags:
    """The points that a line would not show, because they have no finite neighbour."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]


def in_percent(ax: "Axes") -> None:
    """Label the vertical axis, whose values are decimals, in percent."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    low, high = ax.get_ylim()
    if high - low < FLAT_SMILE:
        ax.set_ylim((low + high) / 2 - FLAT_MARGIN, (low + high) / 2 + FLAT_MARGIN, auto=None)
    ax.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda vol, _: f"{100 * vol:g}%"))


def new_panels(count: int, height: float = 2.4) -> list["Axes"]:
    """The axes of a new figure, in a grid that is somewhat wider than tall. `height` is that of one row, in inches."""
    if count > _MOST_PANELS:
        raise ValueError(
            f"result must have at most {_MOST_PANELS} maturities, got {count}. Draw some at a time, as in "
            "result.isel(quote=result.maturity < 0.5), or pass ax."
        )
    most_columns = max(math.ceil(math.sqrt(_COLUMNS_PER_ROW * count)), _FEWEST_COLUMNS)
    n_rows = math.ceil(count / most_columns)
    n_columns = math.ceil(count / n_rows)
    size = np.maximum((_PANEL_WIDTH * n_columns, height * n_rows + _TITLE_AND_LEGEND_HEIGHT), _SMALLEST_FIGURE)
    figure = pyplot().figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(n_rows, n_columns)
    return [figure.add_subplot(grid[index]) for index in range(count)]
