"""Pricing a sweep's parameter sets in batches. A batch holds parameters' values, and its answer holds arrays.

Each set is prepared and priced just as a single call is, from the same seed. So it makes no difference to a set which
others share its batch, or where that batch runs.
"""

import contextlib
from collections.abc import Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np
import xarray as xr

from ... import _batches, _checks
from ..._curve import Value
from ..._model import Model, description_of, with_swept_values
from ..._payoffs import Custom
from ..assembly import result_variables
from ..call import CONTRACT_ARGUMENTS, PreparedCall, PriceArguments, contracts_of, prepare_call, read_underlying
from ..contracts import Contracts
from ..pricer import InfinitePayoffError
from ..underlying import spot_of
from .sets import ParameterSets

# The work of a set is counted in steps of one path, at some tens of nanoseconds each.
_OVERHEAD_STEPS = 5e5  # what a set costs besides its paths
_STEPS_A_BATCH = 1.6e7  # a few tenths of a second: long against handing it over, and short against waiting for Ctrl-C
_LONG_SET = 6e7  # from about a second, a set is better spread over the threads itself
_FEWEST_BATCHES = 16  # if there are that many sets, so that no worker is left without
# The Python part of each set holds the GIL. From this many sets, that costs threads more than starting processes does.
_SETS_FOR_PROCESSES = 400


class SetResult(NamedTuple):
    """The result of pricing one parameter set."""

    variables: dict[str, Any]  # the result's, as pairs of dimensions and values; only the contracts' own if it failed
    settings: dict[str, Any]  # the pricer's
    warnings: list[str]
    failure: str | None


class CallPreparer:
    """Prepares the calls of one set after another, and reads the contracts again only when they change."""

    def __init__(self, given: PriceArguments) -> None:
        self._given = given
        self._arrays = {name: x for name in CONTRACT_ARGUMENTS if isinstance(x := getattr(given, name), xr.DataArray)}
        self._last: tuple[Any, Contracts] | None = None

    def contracts(self, model: Model, position: Mapping[Hashable, int]) -> Contracts:
        """A DataArray that shares a dimension with the parameters gives each set its own values."""
        description = description_of(model)
        underlying, _ = read_underlying(description, self._given)
        picks = {name: {d: position[d] for d in x.dims if d in position} for name, x in self._arrays.items()}
        picks = {name: pick for name, pick in picks.items() if pick}
        key = spot_of(description, underlying), picks
        if self._last is None or self._last[0] != key or self._given.assets is not None:
            own: dict[str, Any] = {name: self._arrays[name].isel(pick, drop=True) for name, pick in picks.items()}
            self._last = key, contracts_of(description, underlying, self._given._replace(**own))
        return self._last[1]

    def call(self, model: Model, position: Mapping[Hashable, int]) -> PreparedCall:
        return prepare_call(model, self._given, self.contracts(model, position))


class SetBatch(NamedTuple):
    model: Model
    given: PriceArguments
    curve_times: dict[str, list[float]]
    sets: list[tuple[dict[str, Value], dict[Hashable, int]]]  # each one's values, and its position in the sweep


def price_batch(batch: SetBatch) -> list[SetResult]:
    """One result for each set. A set that has no price is marked as failed, and any other error is raised."""
    preparer, outcomes = CallPreparer(batch.given), []
    for values, position in batch.sets:
        with _checks.collected_warnings() as warnings:
            call = preparer.call(with_swept_values(batch.model, values, batch.curve_times), position)
            try:
                pricer, prices = call.run()
            except Exception as error:
                if not _is_failure_of_set(error):
                    error.add_note(f"This was for the parameter set {_checks.show(values)}.")
                    raise
                outcomes.append(SetResult(_known_variables(call), call.pricer.settings, warnings, str(error)))
            else:
                variables = result_variables(call.job, pricer, prices, call.tolerance is not None)
                outcomes.append(SetResult(variables, pricer.settings, warnings, None))
    return outcomes


def _is_failure_of_set(error: Exception) -> bool:
    """Whether these parameters have no price. A subclass of RuntimeError, as for a lost worker, says something else."""
    numerical = ArithmeticError, np.linalg.LinAlgError, InfinitePayoffError
    return type(error) is RuntimeError or isinstance(error, numerical)


def _known_variables(call: PreparedCall) -> dict[str, Any]:
    """The result's variables that need no paths. The VIX's forward is a price, and so is not among them."""
    contracts = call.job.contracts
    known = {"discount": contracts.discount} | ({"forward": contracts.forward} if call.choices.window is None else {})
    return {name: contracts.variable(values) for name, values in known.items()}


@dataclass(frozen=True, eq=False)
class _Batches(Sequence[SetBatch]):
    """Each is made when it is asked for, so that memory does not grow with their number."""

    model: Model
    given: PriceArguments
    sets: ParameterSets
    starts: range  # each batch's first set

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, index: int) -> SetBatch: ...
    @overload
    def __getitem__(self, index: slice) -> "_Batches": ...
    def __getitem__(self, index: int | slice) -> "SetBatch | _Batches":
        if isinstance(index, slice):
            return _Batches(self.model, self.given, self.sets, self.starts[index])
        start = self.starts[index]
        numbers = range(start, min(start + self.starts.step, len(self.sets)))
        rows = [(self.sets.values(number), self.sets.position(number)) for number in numbers]
        return SetBatch(self.model, self.given, self.sets.curve_times, rows)


def price_sets(
    model: Model, given: PriceArguments, sets: ParameterSets, first: PreparedCall
) -> Generator[SetResult, None, None]:
    """Each set's outcome, in order. The `first` set's call tells how much work a set is."""
    steps, n_workers = _steps_of(first), _batches.count_workers(given.n_jobs)
    # A Custom payoff may hold anything, and goes to other processes only if the caller chooses them.
    wants_processes = len(sets) >= _SETS_FOR_PROCESSES and not isinstance(given.payoff, Custom)
    with _batches.processes_by_default() if wants_processes and n_workers > 1 else contextlib.nullcontext():
        # Ctrl-C cannot stop another thread's set, so threads share the paths of a long one instead.
        within_sets = len(sets) < n_workers or (steps > _LONG_SET and _batches.shares_memory())
        size = max(min(int(_STEPS_A_BATCH / steps), len(sets) // _FEWEST_BATCHES), 1)
        each = given._replace(n_jobs=given.n_jobs if within_sets else 1, progress=False)
        batches = _Batches(model, each, sets, range(0, len(sets), size))
        answers = _batches.run_batches(price_batch, batches, n_jobs=1 if within_sets else given.n_jobs)
        with contextlib.closing(answers):
            for outcomes in answers:
                yield from outcomes


def _steps_of(call: PreparedCall) -> float:
    """Roughly the work of a call, in steps of one path."""
    settings, wanted = call.pricer.settings, call.job.wanted
    n_variants = 1 + 2 * len(wanted.sensitivities)  # for central differences
    n_scenarios = len(np.unique(call.job.contracts.maturity)) * n_variants
    return _OVERHEAD_STEPS + n_scenarios * (settings["n_steps"] or 1) * (settings["n_paths"] or 0)
