"""A fit as a Dataset: its errors on fresh paths, and what the quotes do and do not determine."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Flags, Floats
from .space import Space
from .targets import Targets

_FLAT = 1e-4  # a singular value this far below the largest is the error of the finite differences
_HOPELESS = 10.0  # a standard error of so many times the parameters' own size
_INVOLVED = 0.02  # the loading from which a parameter counts as part of a direction


class Identification(NamedTuple):
    stderr: Floats
    singular_values: Floats
    loadings: Floats  # (direction, parameter), in units of `scale`
    identified: Flags
    scale: Floats

    @property
    def loose(self) -> Flags:
        """The parameters that take part in a direction which the quotes do not identify."""
        return np.linalg.norm(self.loadings[~self.identified], axis=0) > _INVOLVED


def identify(space: Space, point: Floats, jacobian: Floats | None, residuals: Floats, n_quotes: int) -> Identification:
    """The usual errors of least squares, which take the residuals for independent noise."""
    count, scale = len(point), space.sizes(point)
    if jacobian is None:
        unknown = np.full(count, np.nan)
        return Identification(unknown, unknown, np.full((count, count), np.nan), np.zeros(count, bool), scale)
    padded = np.vstack([jacobian * scale, np.zeros((max(count - len(jacobian), 0), count))])
    _, values, loadings = np.linalg.svd(padded, full_matrices=False)
    identified = values > _FLAT * values[0]
    spare = n_quotes - int(identified.sum())
    noise = np.sqrt(residuals @ residuals / spare) if spare > 0 else np.nan
    identified &= ~(noise > _HOPELESS * values)
    stderr = noise * scale * np.linalg.norm(loadings[identified] / values[identified, None], axis=0)
    result = Identification(stderr, values, loadings, identified, scale)
    stderr[result.loose] = np.inf
    return result


def parameter_variables(space: Space, point: Floats, found: Identification) -> dict[str, Any]:
    by_parameter = {"value": point, "stderr": found.stderr, "at_bound": space.at_bound(point)}
    by_parameter |= {"start": space.start, "lower": space.lower, "upper": space.upper}
    return {name: ("parameter", values) for name, values in by_parameter.items()} | {
        "singular_value": ("direction", found.singular_values),
        "identified": ("direction", found.identified),
        "loading": (("direction", "parameter"), found.loadings * found.scale),
    }


def quote_variables(targets: Targets, prices: Floats, errors: Floats) -> dict[str, Any]:
    market, time_values = targets.column("mid"), targets.time_value(prices)
    market_vols, model_vols = targets.vols(targets.market), targets.vols(time_values)
    # A strike that no path reached has no vol to show, but it is a miss: it counts as a vol of zero.
    unreached = time_values <= 0
    model_vols[unreached] = np.nan
    misses = (np.where(unreached, 0.0, model_vols) - market_vols)[~np.isnan(market_vols)]
    bid, ask = targets.column("bid"), targets.column("ask")
    inside = ((bid <= prices) & (prices <= ask))[np.isfinite(ask - bid)]
    by_quote = {"market_price": market, "model_price": prices, "model_price_stderr": errors}
    by_quote |= {"market_vol": market_vols, "model_vol": model_vols, "weight": targets.weights}
    by_quote |= {name: targets.column(name) for name in ("bid", "ask", "bid_vol", "ask_vol", "forward", "discount")}
    return {name: ("quote", values) for name, values in by_quote.items()} | {
        "rmse_vol": np.sqrt(np.mean(misses**2)) if misses.size else np.nan,
        "rmse_price": np.sqrt(np.mean((prices - market) ** 2)),
        "share_inside_spread": np.mean(inside) if inside.size and not np.isnan(prices).any() else np.nan,
    }


def remarks(space: Space, point: Floats, found: Identification, model_vols: Floats) -> list[str]:
    def listed(chosen: Flags) -> str:
        return ", ".join(entry.label for entry, is_chosen in zip(space.entries, chosen, strict=True) if is_chosen)

    given = np.array([entry.value(space.model.params) for entry in space.entries])
    sentences = []
    if (outside := (given < space.lower) | (given > space.upper)).any():
        sentences.append(f"The start was moved within the bounds for {listed(outside)}.")
    if (at_bound := space.at_bound(point)).any():
        sentences.append(f"At a bound: {listed(at_bound)}.")
    if found.loose.any():
        sentences.append(
            f"The quotes identify only {found.identified.sum()} of {len(point)} directions; the others involve "
            f"{listed(found.loose)}."
        )
    if missing := np.isnan(model_vols).sum():
        sentences.append(f"The model has no implied vol for {missing} of the quotes.")
    return sentences
