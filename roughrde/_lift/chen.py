"""Chen's product and the Hölder distance of finished lifts, for `roughrde.algebra`.

Chen's identity joins the signatures A over [s, u] and B over [u, t]: over [s, t], a word w has the sum of A[p] B[q]
over all ways to write w = p q. The empty word has the value 1 and is not stored. All arrays here have the shape
(word, interval, path).
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import _batches, _checks
from .._arrays import Flags, Floats
from .words import SEPARATOR

_VALUES_PER_BLOCK = 2**16  # keeps the many passes of `distance` in cache
_MIN_PATHS_PER_BLOCK = 8
# Two times are the same if they differ by this share of the shortest interval, plus a few units in the last place.
_TIME_ROUNDING, _ULPS = 1e-9, 4
_SAME_WEIGHT = 1e-6  # relative: room for a Hurst parameter that has been through single precision


def aligned(lifts: Mapping[str, Any]) -> list[xr.Dataset]:
    """The lifts, given by argument name, with the same paths and with their words in the same order."""
    checked = [(name, _checked_lift(name, lift)) for name, lift in lifts.items()]
    (name, first), *others = checked
    result = [first]
    for other_name, other in others:
        both = f"{name} and {other_name}"
        if odd := set(first["word"].values.tolist()) ^ set(other["word"].values.tolist()):
            raise ValueError(
                f"{both} must have the same words, but only one has {_checks.show(min(odd))}. "
                "Lift both with the same rough=, brownian= and hurst=."
            )
        other = other.sel(word=first["word"].values)
        if not np.allclose(first["weight"], other["weight"], rtol=_SAME_WEIGHT, atol=0):
            raise ValueError(
                f"{both} must give their words the same weights, got {_checks.show(first['weight'].values.tolist())} "
                f"and {_checks.show(other['weight'].values.tolist())}. Lift both with one hurst=."
            )
        _check_same_paths(both, first, other)
        result.append(other)
    return result


def _checked_lift(argument: str, lift: Any) -> xr.Dataset:
    """A user's lift with the dimensions ([path,] interval, word). One selected interval gets its dimension back."""
    needed = {"signature", "word", "weight", "start", "end"}
    if not isinstance(lift, xr.Dataset) or not needed <= set(lift.variables):
        got = f"the variables {list(lift.variables)}" if isinstance(lift, xr.Dataset) else type(lift).__name__
        raise TypeError(
            f"{argument} must be a Dataset with {', '.join(sorted(needed))}, got {got}. Pass the whole result of lift."
        )
    if "interval" not in lift.sizes:
        ends = {name: ("interval", lift[name].values.reshape(1)) for name in ("start", "end")}
        signature = lift["signature"].variable.set_dims(["interval", *lift["signature"].dims])
        lift = lift.drop_vars("interval", errors="ignore").assign(signature=signature).assign_coords(ends)
    signature = lift["signature"].variable
    if set(signature.dims) - {"path"} != {"interval", "word"} or signature.size == 0:
        raise ValueError(
            f"{argument}.signature must have words, intervals and optionally paths, got the sizes "
            f"{dict(signature.sizes)}. Select words with a list, and keep at least one of each."
        )
    return lift.transpose(..., "interval", "word")


def _check_same_paths(both: str, first: xr.Dataset, other: xr.Dataset) -> None:
    sizes = [lift.sizes.get("path", "no dimension 'path'") for lift in (first, other)]
    if sizes[0] != sizes[1]:
        raise ValueError(
            f"{both} must have the same number of paths, got {sizes[0]} and {sizes[1]}. "
            "Select the same paths from both."
        )
    labels = [lift.indexes["path"] for lift in (first, other) if "path" in lift.indexes]
    if len(labels) == 2 and not labels[0].equals(labels[1]):
        raise ValueError(
            f"{both} must have the same path labels, got {_checks.show(labels[0].tolist())} and "
            f"{_checks.show(labels[1].tolist())}. Select the same paths, or use drop_vars('path')."
        )


def values(lift: xr.Dataset) -> Floats:
    """The signature of an `aligned` lift as an array (word, interval, path), with one path if it has none."""
    return lift["signature"].values.reshape(-1, lift.sizes["interval"], lift.sizes["word"]).T


def time_rounding(time: Floats, shortest: float) -> Floats:
    """How far rounding in double precision may have moved a time, on a grid whose cells are at least this long."""
    return _TIME_ROUNDING * shortest + _ULPS * np.spacing(abs(time))


def coincide(first: Floats, second: Floats, shortest: float) -> Flags:
    """Whether times are equal but for rounding, where `shortest` is the length of the shortest interval."""
    return abs(first - second) <= time_rounding(first, shortest)


def edges(lifts: Sequence[xr.Dataset]) -> Floats:
    """The ends of the lifts' intervals, which must follow one another without a gap."""
    starts, ends = (np.concatenate([lift[name].values for lift in lifts]) for name in ("start", "end"))
    adjacent = coincide(starts[1:], ends[:-1], (ends - starts).min())
    if not adjacent.all():
        index = int(np.argmin(adjacent))
        raise ValueError(
            f"The intervals must be adjacent, got one that ends at {ends[index]} and then one that starts "
            f"at {starts[index + 1]}. Select consecutive intervals, in order of time."
        )
    return np.append(starts, ends[-1])


class Product:
    """Chen's product on the words of a lift."""

    def __init__(self, lift: xr.Dataset) -> None:
        words = [tuple(word.split(SEPARATOR)) for word in lift["word"].values.tolist()]
        rows = {word: row for row, word in enumerate(words)}
        # For each place at which words can be cut in two: the rows of those words and of their two parts.
        self._cuts = []
        try:
            for cut in range(1, max(map(len, words))):
                found = [(row, rows[w[:cut]], rows[w[cut:]]) for row, w in enumerate(words) if len(w) > cut]
                self._cuts.append(np.array(found).T)
        except KeyError as missing:
            raise ValueError(
                "A lift must hold every part of each of its words, but this one lacks "
                f"{SEPARATOR.join(missing.args[0])!r}. Select words afterwards, or by their weight."
            ) from None

    def __call__(self, left: Floats, right: Floats) -> Floats:
        result = np.add(left, right, order="C")  # the two terms in which p or q is empty
        for words, prefixes, suffixes in self._cuts:
            result[words] += left[prefixes] * right[suffixes]
        return result

    def of_all(self, factors: Floats) -> Floats:
        """The product over the intervals, taken in pairs, as one interval."""
        while (count := factors.shape[1]) > 1:
            paired = count - count % 2
            pairs = self(factors[:, 0:paired:2], factors[:, 1:paired:2])
            factors = np.concatenate([pairs, factors[:, paired:]], axis=1)
        return factors


def distance(product: Product, first: Floats, second: Floats, ends: Floats, exponents: Floats) -> Floats:
    """For each path, the sum over words w of the largest |first[w] - second[w]| / (t - s)**exponents[w].

    The maximum is over all spans [s, t] of consecutive intervals, whose `ends` are given. The signatures over the
    spans of n + 1 intervals come from those over n, by one more Chen product.
    """
    n_words, n_intervals, n_paths = first.shape
    result = np.empty(n_paths)
    for block in _batches.split(n_paths, max(_VALUES_PER_BLOCK // (n_words * n_intervals), _MIN_PATHS_PER_BLOCK)):
        paths = slice(block.start, block.stop)
        singles = spans = [np.ascontiguousarray(lift[..., paths]) for lift in (first, second)]
        largest = np.zeros((n_words, len(block)))
        for n_joined in range(1, n_intervals + 1):
            scale = (ends[n_joined:] - ends[:-n_joined]) ** -exponents[:, None]
            largest = np.maximum(largest, (abs(spans[0] - spans[1]) * scale[..., None]).max(axis=1))
            spans = [product(a[:, :-1], b[:, n_joined:]) for a, b in zip(spans, singles, strict=True)]
        result[paths] = largest.sum(axis=0)
    return result
