"""What the commands print."""

import json
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from .. import models
from .._market.tables import DAYS_A_YEAR
from .._model import Model, description_of
from .._pricing import entries
from .catalogue import DEFAULT_JOINT_MODEL, DEFAULT_MODEL, XI_FORM, has_xi_form
from .messages import with_flags

_WIDTH = 100


def printable(text: str) -> str:
    """The text with its control characters escaped, so that a file's own text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def table(rows: Sequence[Sequence[str]], alignments: str) -> str:
    """Rows in aligned columns. `alignments` has "<" or ">" for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (zip(row, alignments, widths, strict=True) for row in rows)
    return "\n".join("  ".join(f"{cell:{side}{width}}" for cell, side, width in row).rstrip() for row in cells)


def _digits(value: xr.DataArray, count: int) -> str:
    """A value with `count` significant digits."""
    return f"{float(value):#.{count}g}".removesuffix(".")


def _counted(quotes: xr.Dataset) -> str:
    count, n_maturities = quotes.sizes["quote"], len(np.unique(quotes["maturity"]))
    return f"{count:,} quote{'s' * (count != 1)} at {n_maturities} {'maturity' if n_maturities == 1 else 'maturities'}"


def indented(lines: Iterable[str]) -> list[str]:
    return [
        textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
        for line in lines
    ]


def assumed(source: str, chain: xr.Dataset) -> str:
    """What the reader kept, rejected and assumed."""
    rejected = [
        f"{count:,} {name.removeprefix('rejected_').replace('_', ' ')}"
        for name, count in chain.attrs.items()
        if name.startswith("rejected_")
    ]
    notes = [f"Rejected: {', '.join(rejected) or 'none'}.", *map(with_flags, chain.attrs["assumptions"].splitlines())]
    return "\n".join([f"Read {_counted(chain)} from {source}.", *indented(notes)])


def reading(source: str, chain: xr.Dataset, chosen: xr.Dataset) -> str:
    """What the reader did, and what was then selected."""
    ends = chosen["maturity"].min(), chosen["maturity"].max()
    days = dict.fromkeys(f"{DAYS_A_YEAR * float(end):.1f}" for end in ends)
    selected = f"Selected {_counted(chosen)} ({' to '.join(days)} days), out of the money."
    return f"{assumed(source, chain)}\n{selected}"


def _remark(fit: xr.Dataset, model: Model) -> str:
    """What to say beside one parameter: where its piece of a curve starts, and whether it is at a bound."""
    (entry,) = entries("free", [fit["parameter"].item()], model.params)
    remarks = ["at a bound"] if fit["at_bound"] else []
    if entry.piece is not None:
        remarks.insert(0, f"from day {DAYS_A_YEAR * entry.start(model.params):.4g}")
    return ", ".join(remarks)


def result(fit: xr.Dataset) -> str:
    """The report of a fit: its parameters, any VIX futures, its errors and its message."""
    model = Model.from_dataset(fit)
    rows = [(model.name or "parameter", "value", "stderr", "")]
    for label in fit["parameter"].values.tolist():
        one = fit.sel(parameter=label)
        rows.append((label, _digits(one["value"], 4), _digits(one["stderr"], 2), _remark(one, model)))
    free = set(fit["parameter"].values.tolist())
    held = (entry for entry in entries("free", model.params, model.params) if entry.label not in free)
    fixed = ", ".join(f"{entry.label}={entry.value(model.params):.6g}" for entry in held)
    lines = [
        f"Fixed: {fixed or 'none'}.",
        *_errors(fit),
        with_flags(fit.attrs["message"]),
    ]
    wrapped = [textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in lines]
    return "\n".join(["", table(rows, "<>><"), "", *_futures(fit), *wrapped])


def _errors(fit: xr.Dataset) -> list[str]:
    """The lines that give the errors of each market."""
    lines, joint = [], "underlying" in fit.coords
    if not joint or (fit["underlying"] != "VIX").any():
        simulated = json.loads(fit.attrs["settings"])["n_paths"] is not None
        how = "on fresh paths" if simulated else "by Fourier inversion"
        errors = f"{100 * float(fit['rmse_vol']):.2f} vol points, {float(fit['rmse_price']):.3g} in price"
        lines += [f"Root mean square error {how}: {errors}.", *_inside(fit["share_inside_spread"], "quotes")]
    if joint:
        errors = (
            f"{100 * float(fit['rmse_vix_vol']):.2f} vol points, {float(fit['rmse_vix_future']):.3f} in the futures"
        )
        lines += [f"For the VIX, on fresh paths: {errors}.", *_inside(fit["share_inside_vix_spread"], "VIX quotes")]
    return lines


def _inside(share: xr.DataArray, what: str) -> list[str]:
    return [] if np.isnan(share) else [f"Inside the spread: {float(share):.0%} of the {what}."]


def _futures(fit: xr.Dataset) -> list[str]:
    """A table of the VIX's maturities and an empty line, or nothing."""
    if "underlying" not in fit.coords:
        return []
    rows, vix = [("VIX days", "future", "model", "miss", "vol error")], fit.isel(quote=fit["underlying"] == "VIX")
    for maturity in np.unique(vix["maturity"]):
        own = vix.isel(quote=vix["maturity"] == maturity)
        market, model = float(own["forward"][0]), float(own["model_forward"][0])
        error = 100 * np.sqrt(float(((own["model_vol"].fillna(0.0) - own["market_vol"]) ** 2).mean()))
        days = DAYS_A_YEAR * maturity
        rows.append((f"{days:.1f}", f"{market:.2f}", f"{model:.2f}", f"{model - market:+.2f}", f"{error:.2f}"))
    return [table(rows, ">>>>>"), ""]


def model_list() -> str:
    """The catalogue, for `roughrde models`."""
    rows = [("name", "forward-variance form", "fitted by default")]
    for name in models.__all__:
        free = description_of(getattr(models, name)()).free or ()
        rows.append((name, name + XI_FORM if has_xi_form(name) else "", ", ".join(free)))
    defaults = f"{DEFAULT_MODEL}, or with --vix {DEFAULT_JOINT_MODEL}"
    advice = f"roughrde models NAME shows a model's equations. Without --model, calibrate fits {defaults}."
    return f"{table(rows, '<<<')}\n\n{advice}"


def description(model: Model) -> str:
    """One model's equations and parameters, for `roughrde models NAME`."""
    rows, free = [("parameter", "start", "lower", "upper", "")], description_of(model).free or ()
    for name, value in model.params.items():
        bounds = [f"{end:g}" for end in model.bounds[name]] if name in model.bounds else ["", ""]
        is_free = name in free or f"{name}[:]" in free
        rows.append((name, f"{value:g}", bounds[0], bounds[1], "" if is_free else "fixed"))
    return f"{model!r}\n\n{table(rows, '<>>><')}"
