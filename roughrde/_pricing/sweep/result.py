"""A sweep from start to end, and the one Dataset that gathers its sets' outcomes."""

import contextlib
import json
import math
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from ... import _batches, _checks, _results
from ..._model import SWEPT, SWEPT_CURVE_TIMES, Model, description_of
from ..assembly import variable_layout
from ..call import CONTRACT_ARGUMENTS, PreparedCall, PriceArguments
from .checks import BY_SET, FAILED, check_every_set, first_call
from .sets import ParameterSets, read_sets
from .work import SetResult, price_sets

# Warnings that differ only in their numbers are of one kind.
_NUMBER = re.compile(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?|\binf\b|\bnan\b")


def sweep(model: Model, given: PriceArguments, params: Any) -> xr.Dataset:
    """`price` for each of the parameter sets in `params`."""
    description_of(model)  # refuses anything but a Model
    sets = read_sets(params, model)
    _batches.check_options(given.n_jobs, given.progress)
    given = _with_lists(given)
    if given.noise is None:
        given = given._replace(rng=_batches.resolve_seed(given.rng))  # once, so that all sets have the same seed
    with _checks.collected_warnings():  # they are counted when the sets are priced
        first = first_call(model, given, sets)
        table = _ResultArrays(sets, first)
        result = xr.Dataset(table.variables(), _coordinates(sets, given, first)).set_index(sets.stacked)
        check_every_set(model, given, sets, first)
    with (
        _batches.Progress(given.progress, "price", len(sets), "set") as bar,
        contextlib.closing(price_sets(model, given, sets, first)) as outcomes,
    ):
        for number, outcome in enumerate(outcomes):
            table.add(number, outcome)
            bar.advance()
    table.warn()

    method_settings, by_set = table.methods()
    settings = first.settings(method_settings, given.payoff)
    settings |= {SWEPT: list(sets.columns), SWEPT_CURVE_TIMES: sets.curve_times, "n_failed": int(table.failed.sum())}
    result.attrs = _results.attributes("price", settings, model=model.to_json(), seed=first.seed)
    return result.assign_coords(by_set | {FAILED: table.by_set(table.failed)})


def _with_lists(given: PriceArguments) -> PriceArguments:
    """Every set reads the arguments again, perhaps in another process, which an iterator of names would not survive."""
    names = ("greeks", "sensitivities", "assets")
    iterables = {name: value for name in names if isinstance(value := getattr(given, name), Iterable)}
    lists: dict[str, Any] = {name: list(x) for name, x in iterables.items() if not isinstance(x, str | Mapping)}
    return given._replace(**lists)


def _coordinates(sets: ParameterSets, given: PriceArguments, first: PreparedCall) -> dict[Hashable, Any]:
    """The parameters' own, and those of the first set's contracts, but for arguments that differ from set to set."""
    coordinates = first.coordinates()
    for name in CONTRACT_ARGUMENTS:
        array = getattr(given, name)
        if not isinstance(array, xr.DataArray) or sets.sizes.keys().isdisjoint(array.dims):
            continue
        if name in ("strike", "maturity"):
            coordinates.pop(name, None)
            if name not in first.job.contracts.sizes:
                coordinates[name] = array.dims, _checks.reals(name, array)
        labelled = (dimension for dimension in array.dims if dimension in array.coords)
        coordinates |= {each: array[each].variable for each in labelled if each not in sets.stacked}
    values: dict[Hashable, Any] = {label: column.coordinate() for label, column in sets.columns.items()}
    return coordinates | sets.coordinates | values


@dataclass
class _Tally:
    """A count of the messages of one kind, which differ only in their numbers."""

    message: str  # the first
    number: int  # of the set that gave it
    count: int = 0


@dataclass
class _Tallies:
    by_kind: dict[str, _Tally] = field(default_factory=dict)

    def add(self, number: int, messages: list[str]) -> None:
        """A set counts once for each kind, however many of its maturities have it."""
        kinds = {_NUMBER.sub("#", message): message for message in reversed(messages)}
        for kind, message in reversed(kinds.items()):
            self.by_kind.setdefault(kind, _Tally(message, number)).count += 1


class _ResultArrays:
    """The result's arrays, filled set by set. Nothing else that it keeps grows with the number of sets."""

    def __init__(self, sets: ParameterSets, first: PreparedCall) -> None:
        self._sets = sets
        self._layout = variable_layout(first.job, is_vix=first.choices.window is not None)
        n_values = len(sets) * sum(math.prod(sizes.values()) for sizes in self._layout.values())
        fix = "Sweep a part of params at a time, with the same rng, and write each part to a file."
        _checks.fits_in_memory(f"The result for {len(sets):,} parameter sets", 8 * n_values, fix)
        self._values = {name: np.full((len(sets), *sizes.values()), np.nan) for name, sizes in self._layout.items()}
        self.failed = np.zeros(len(sets), bool)
        self._method_numbers: dict[str, int] = {}  # by each distinct pricer's settings, as JSON
        self._method_of_set = np.zeros(len(sets), np.int32)
        self._warnings = _Tallies()
        self._first_failure: tuple[int, str] | None = None

    def add(self, number: int, outcome: SetResult) -> None:
        for name, (_, values) in outcome.variables.items():
            self._values[name][number] = values
        method = json.dumps(outcome.settings)
        self._method_of_set[number] = self._method_numbers.setdefault(method, len(self._method_numbers))
        self._warnings.add(number, outcome.warnings)
        if outcome.failure is not None:
            self.failed[number] = True
            self._first_failure = self._first_failure or (number, outcome.failure)

    def warn(self) -> None:
        """Once for the failures, and once for each kind of warning."""
        sets = self._sets
        if self._first_failure is not None:
            number, reason = self._first_failure
            _checks.warn(
                f"{self.failed.sum():,} of {len(sets):,} parameter sets failed. Their prices are NaN, and the "
                f"coordinate {FAILED!r} marks them. The first is {sets.describe(number)}. {reason}"
            )
        for tally in self._warnings.by_kind.values():
            _checks.warn(
                f"{tally.message} A warning like this holds for {tally.count:,} of {len(sets):,} parameter sets; this "
                f"one is for the first of them, {sets.describe(tally.number)}."
            )

    def by_set(self, values: np.ndarray) -> tuple[tuple[Hashable, ...], np.ndarray]:
        return tuple(self._sets.sizes), values.reshape(tuple(self._sets.sizes.values()))

    def variables(self) -> dict[str, Any]:
        """Views, which `add` fills too. The sweep's dimensions come first."""
        shapes = {name: self._sets.sizes | sizes for name, sizes in self._layout.items()}
        return {name: (tuple(s), self._values[name].reshape(tuple(s.values()))) for name, s in shapes.items()}

    def methods(self) -> tuple[dict[str, Any], dict[Hashable, Any]]:
        """The pricers' settings, with a list of its values for one in which the sets differ; and coordinates for those.

        In a coordinate, a size that the method has no use for is 0.
        """
        methods = [json.loads(text) for text in self._method_numbers]
        settings: dict[str, Any] = {}
        coordinates: dict[Hashable, Any] = {}
        for name in dict.fromkeys(name for method in methods for name in method):
            values = [method.get(name) for method in methods]
            distinct = [value for index, value in enumerate(values) if value not in values[:index]]
            settings[name] = distinct if len(distinct) > 1 else distinct[0]
            if len(distinct) > 1 and name in BY_SET:
                coordinates[name] = self.by_set(np.array([value or 0 for value in values])[self._method_of_set])
        return settings, coordinates
