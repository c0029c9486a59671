"""A fit's term structures, model against market: the forward variance and the at-the-money skew."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .. import _pricing
from .._arrays import Floats
from .._market import Smile, smiles, term_structure
from .._model import Model
from ..payoffs import VarianceSwap
from ._axes import PLAIN, check_result, line_style, model_name, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AS_QUOTES = {"market_price": "mid", "market_vol": "mid_vol"}
_TENORS = {"1d": 1 / 365, "3d": 3 / 365, "1w": 7 / 365, "2w": 14 / 365}
_TENORS |= {f"{months}m": months / 12 for months in (1, 3, 6)} | {f"{years}y": years for years in (1, 2, 5, 10, 30)}


def forward_variance(result: xr.Dataset, *, n_paths: int = 8192, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
    r"""Draw a fitted model's forward variance against the market's, as steps between the quoted maturities.

    The model's is its true mean variance, whether or not it has a parameter ``xi``. It is the slope in T of
    :math:`T K(T)`, where K is the fair strike of a `~roughrde.payoffs.VarianceSwap`, by Monte Carlo. The market's is
    `roughrde.forward_variance` of the fitted quotes. Both depend on the wings beyond the quotes, so the two can differ
    even if every quote is matched.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.calibrate`. Of a joint fit with VIX options, only the options on the price count.
    n_paths : int, optional
        As in `~roughrde.price`. The seed and the number of steps are those of the fit.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Pass the same axes for several fits, to compare them: the same market is drawn once.
    **kwargs
        For the model's line, as in `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on. Time is in years, on a logarithmic scale that starts at half the first maturity.

    Examples
    --------
    >>> from roughrde import calibrate, data, models, plot, read_quotes, select_quotes
    >>> quotes = select_quotes(read_quotes(data.sample_chain()), maturities=[0.25, 1.0], per_maturity=9)
    >>> ax = plot.forward_variance(calibrate(models.black_scholes(), quotes, rng=0))
    >>> [line.get_label() for line in ax.lines]
    ['market', 'black_scholes']
    """
    market = term_structure.forward_variance(_quotes(result))
    times, n_steps = np.array(market.times), json.loads(result.attrs.get("settings", "{}")).get("n_steps")
    model, seed = Model.from_dataset(result), int(result.attrs.get("seed", 0))
    swaps = _pricing.price(model, 0.0, times, payoff=VarianceSwap(), n_steps=n_steps, n_paths=n_paths, rng=seed)
    variances = np.diff(times * swaps["price"].values, prepend=0) / np.diff(times, prepend=0)
    # Each value holds up to its maturity, and the first is repeated to give its step a left end.
    edges, held = np.append(times[0] / 2, times), np.append(0, np.arange(len(times)))
    ax = one_axes(ax)
    _draw_market(ax, edges, np.array(market.values)[held], drawstyle="steps-pre", linewidth=3, alpha=0.35)
    ax.plot(edges, variances[held], **line_style(kwargs, drawstyle="steps-pre", label=model_name(result)))
    _label_axes(ax, "forward variance")
    return ax


def skew(result: xr.Dataset, *, ax: "Axes | None" = None, **kwargs: Any) -> "Axes":
    r"""Draw a fitted model's at-the-money skew against the market's, by maturity.

    The skew is :math:`\partial \sigma / \partial \log K` at the forward. Both are the slope of a local cubic through
    the vols at the fitted strikes, as in `~roughrde.estimate_hurst`, so they share any error of that estimate.

    Parameters
    ----------
    result : xarray.Dataset
        From `~roughrde.calibrate`. A maturity without three strikes around the forward leaves a gap. Of a joint fit
        with VIX options, only the options on the price count.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Pass the same axes for several fits, to compare them: the same market is drawn once.
    **kwargs
        For the model's line, as in `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on. Maturities are in years, on a logarithmic scale.

    Examples
    --------
    >>> from roughrde import calibrate, data, models, plot, read_quotes, select_quotes
    >>> quotes = select_quotes(read_quotes(data.sample_chain()), maturities=[0.25, 1.0], per_maturity=9)
    >>> ax = plot.skew(calibrate(models.black_scholes(), quotes, rng=0))
    >>> ax.lines[0].get_ydata().round(1).tolist()
    [-0.7, -0.4]
    """
    quotes = _quotes(result)
    slices = smiles(quotes)
    market = np.array([_skew_or_nan(smile) for smile in slices])
    if np.isnan(market).all():
        raise ValueError(
            "result must have a maturity with three strikes around the forward, got none. Calibrate to more strikes."
        )
    model = [_skew_or_nan(smile._replace(vol=quotes["model_vol"].values[smile.rows])) for smile in slices]
    times = np.array([smile.maturity for smile in slices])
    ax = one_axes(ax)
    _draw_market(ax, times, market, linestyle="none", marker="o", markersize=8, markerfacecolor="none")
    ax.plot(times, model, **line_style(kwargs, marker=".", label=model_name(result)))
    _label_axes(ax, "at-the-money skew")
    return ax


def _quotes(result: xr.Dataset) -> xr.Dataset:
    """The fitted options on the price that have a vol, under the names of `read_quotes`."""
    check_result(result, ["maturity", "model_vol", *_AS_QUOTES], "calibrate")
    wanted = result["market_vol"].values > 0
    if "underlying" in result.coords:
        wanted &= result["underlying"].values != "VIX"
        if not wanted.any():
            raise ValueError(
                "result must hold options on the price, got only options on the VIX. Draw those with plot.fit, or "
                "pass the index's quotes to calibrate too."
            )
    return result.isel(quote=wanted).rename(_AS_QUOTES)


def _skew_or_nan(smile: Smile) -> float:
    smile = smile.take(np.isfinite(smile.vol))
    return term_structure.at_the_money_skew(smile) if smile.has_skew else np.nan


def _draw_market(ax: "Axes", times: Floats, values: Floats, **style: Any) -> None:
    """Draw the market's line, unless an earlier call has drawn the same one on these axes."""
    earlier = (np.array(line.get_data()) for line in ax.lines if line.get_label() == "market")
    if not any(np.array_equal(data, [times, values], equal_nan=True) for data in earlier):
        ax.plot(times, values, color="black", label="market", **style)


def _label_axes(ax: "Axes", quantity: str) -> None:
    """Give the axes a logarithmic scale of tenors, their labels and a legend."""
    ax.set(xscale="log", xlabel="maturity", ylabel=quantity)
    low, high = ax.get_xlim()
    if len(ticks := {name: time for name, time in _TENORS.items() if low <= time <= high}) > 1:
        ax.set_xticks(list(ticks.values()), list(ticks))
        ax.xaxis.set_ticks([], minor=True)
    else:
        ax.set_xlabel("maturity in years")
    for entry in ax.legend().get_texts():
        entry.set(**PLAIN)
