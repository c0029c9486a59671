"""Fitting several models to the same quotes, and ranking them."""

import json
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from .._model import Model
from . import text
from .messages import with_flags

_FINISHED, _UNFINISHED, _WITHOUT_PRICES, _FAILED, _NOT_REACHED = range(5)  # the ranking's groups, in order


class Attempt(NamedTuple):
    """The outcome of fitting one model. Without a fit, `failure` says why, or is empty if Ctrl-C came first."""

    label: str
    fit: xr.Dataset | None = None
    seconds: float = math.nan
    failure: str = ""

    @property
    def interrupted(self) -> bool:
        if self.fit is None:
            return not self.failure
        return not self.fit.attrs["finished"]


def fit_each(
    candidates: Mapping[str, Model], fit: Callable[[Model], xr.Dataset], say: Callable[[str], None]
) -> list[Attempt]:
    """An attempt for every model, the best first. A failure does not stop the others, but Ctrl-C does."""
    attempts = {label: Attempt(label) for label in candidates}
    try:
        for number, (label, model) in enumerate(candidates.items(), 1):
            say(f"Fitting {label} ({number} of {len(candidates)}).")
            with warnings.catch_warnings(record=True) as caught:
                attempts[label] = _attempt(label, model, fit)
            for warning in caught:
                warnings.warn(f"{label}: {with_flags(str(warning.message))}", warning.category, stacklevel=1)
            if attempts[label].interrupted:
                break
    except KeyboardInterrupt:
        pass  # between fits, or before one had a result; calibrate itself returns its best so far
    return sorted(attempts.values(), key=_sort_key)


def _attempt(label: str, model: Model, fit: Callable[[Model], xr.Dataset]) -> Attempt:
    start = time.perf_counter()
    try:
        return Attempt(label, fit(model), time.perf_counter() - start)
    except (ValueError, TypeError, RuntimeError, ArithmeticError, MemoryError) as error:
        return Attempt(label, None, time.perf_counter() - start, with_flags(str(error)) or type(error).__name__)


def _sort_key(attempt: Attempt) -> tuple[int, float]:
    """Finished fits by their error, then unfinished ones, fits without prices, failures, and models never reached.

    An unfinished fit is priced only roughly, so its error does not compare with that of a finished one.
    """
    if attempt.fit is None:
        return (_NOT_REACHED if attempt.interrupted else _FAILED), 0.0
    error = _minimised_error(attempt.fit)
    if math.isnan(error):
        return _WITHOUT_PRICES, 0.0
    return (_UNFINISHED if attempt.interrupted else _FINISHED), error


def _minimised_error(fit: xr.Dataset) -> float:
    """The root mean square error in the units and with the weights of the search. NaN if the model has no prices."""
    if fit["model_price"].isnull().any():
        return math.nan
    if json.loads(fit.attrs["settings"])["objective"] == "price":
        misses = fit["model_price"] - fit["market_price"]
    else:
        misses = 100 * (fit["model_vol"].fillna(0.0) - fit["market_vol"])  # as in rmse_vol, no vol counts as zero
    if "underlying" not in fit.coords:
        return math.sqrt((misses**2).weighted(fit["weight"]).mean())
    vol_weight, future_weight = json.loads(fit.attrs["settings"])["vix_weights"]
    on_vix = fit["underlying"] == "VIX"

    def mean_square(chosen: xr.DataArray) -> float:
        return float((misses**2).weighted(fit["weight"] * chosen).mean().fillna(0.0))

    future_miss = future_weight * float(fit["rmse_vix_future"])
    return math.sqrt(mean_square(~on_vix) + vol_weight**2 * mean_square(on_vix) + future_miss**2)


def _percent(share: xr.DataArray) -> str:
    return "" if np.isnan(share) else f"{float(share):.0%}"


def _outcome(attempt: Attempt) -> str:
    if attempt.fit is None:
        return "failed" if attempt.failure else "not fitted"
    if attempt.interrupted:
        return "interrupted"
    return "converged" if attempt.fit.attrs["success"] else "not converged"


def _columns(best: xr.Dataset, joint: bool, weighted: bool) -> dict[str, Callable[[xr.Dataset], str]]:
    """The ranking's figures by heading, each as a function of a fit. `joint` says that there are VIX options."""
    columns: dict[str, Callable[[xr.Dataset], str]] = {}
    if not (joint and np.isnan(best["rmse_vol"])):
        columns["vol error"] = lambda fit: f"{100 * float(fit['rmse_vol']):.3f}"
    if joint:
        columns["VIX vols"] = lambda fit: f"{100 * float(fit['rmse_vix_vol']):.2f}"
        columns["futures"] = lambda fit: f"{float(fit['rmse_vix_future']):.3f}"
    else:
        columns["price error"] = lambda fit: f"{float(fit['rmse_price']):.3g}"
    if weighted:
        columns["weighted error"] = lambda fit: f"{_minimised_error(fit):.3g}"
    if not joint:
        columns["in spread"] = lambda fit: _percent(fit["share_inside_spread"])
    columns["parameters"] = lambda fit: str(fit.sizes["parameter"])
    return columns


def report(attempts: Sequence[Attempt]) -> str:
    """The ranking as a table with notes. The attempts are in order, and the first has a fit."""
    best = attempts[0].fit
    assert best is not None
    settings = json.loads(best.attrs["settings"])
    joint = "vix_weights" in settings
    weighted = bool(settings["weights"] or joint)
    columns = _columns(best, joint, weighted)
    rows = [("", "model", *columns, "seconds", "")]
    for rank, attempt in enumerate(attempts, 1):
        label, fit, seconds, _ = attempt
        figures = ["" if fit is None else column(fit) for column in columns.values()]
        timed = "" if math.isnan(seconds) else f"{seconds:.1f}"
        rows.append(("" if fit is None else str(rank), label, *figures, timed, _outcome(attempt)))
    objective = "price" if settings["objective"] == "price" else "vol"
    basis = "weighted" if weighted else objective
    notes = [f"Ranked by the {basis} error. Errors are root mean squares, and vols are in vol points."]
    for attempt in attempts[1:]:  # the best has a report of its own
        if attempt.failure:
            notes.append(f"{attempt.label} failed: {attempt.failure}")
        elif attempt.fit is not None and (remarks := attempt.fit.attrs["message"].removeprefix("Converged.").strip()):
            notes.append(f"{attempt.label}: {with_flags(remarks)}")
    table = text.table(rows, "><" + ">" * (len(columns) + 1) + "<")
    return "\n".join(["", table, "", notes[0], *text.indented(notes[1:])])
