"""Seeds, parallel batches and progress bars. No other module uses joblib or tqdm.

Callers cut their work into batches that do not depend on `n_jobs` and combine the results in order,
which is why one seed gives the same bits on any backend.

joblib and tqdm are imported only when they are needed, since each takes longer to import than a typical call to run.
"""

import contextlib
import numbers
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from . import _checks

if TYPE_CHECKING:
    from joblib import ParallelBackendBase

Batch = TypeVar("Batch")
Result = TypeVar("Result")
Seed = int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Key = tuple[int, int]  # 128 random bits, from which the kernels seed every path

# At most this many batches a worker are handed over and not yet read, so that results cannot pile up in memory.
_PENDING_PER_WORKER = 64
_MOST_JOBS = 4096  # more workers than any machine has cores
_LARGEST_SEED = 2**256  # twice the bits that a key keeps
_PROGRESS_DELAY = 2.0  # seconds before a bar appears unasked


def resolve_seed(rng: Seed | None) -> int:
    """The integer that a result records, and that gives the same result when passed as `rng`."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool):
        return _checks.integer("rng", rng, at_least=0, at_most=_LARGEST_SEED)
    try:
        if isinstance(rng, bool):
            raise TypeError
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be None, an integer, a SeedSequence or a NumPy Generator, got {_checks.show(rng)}. "
            "To repeat a result, pass rng=int(result.attrs['seed'])."
        ) from None
    return int.from_bytes(generator.bytes(16), "little")


def stream_key(seed: int, number: int = 0) -> Key:
    """A seed's key of this number. Different numbers give independent paths, such as for a fit and for its test."""
    first, second = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(2, np.uint64)
    return int(first), int(second)


def derived_key(key: Key, number: int) -> Key:
    """Another key, independent of this one and of those derived from it with other numbers."""
    return stream_key(key[0] << 64 | key[1], number)


def check_options(n_jobs: int | None, progress: bool | None = None) -> None:
    """Check the arguments `n_jobs` and `progress` of a public function."""
    if n_jobs is not None and _checks.integer("n_jobs", n_jobs, at_least=-_MOST_JOBS, at_most=_MOST_JOBS) == 0:
        raise ValueError("n_jobs must not be 0. Pass 1 for one core or -1 for all of them.")
    if progress is not None:
        _checks.flag("progress", progress)


def split(n_items: int, size: int) -> list[range]:
    """Consecutive ranges of `size` items; the last may be shorter."""
    return [range(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def shares_memory() -> bool:
    """Whether batches will run in this process, where they can write to the caller's arrays."""
    backend, _ = _configuration()
    return backend is None or bool(getattr(backend, "supports_sharedmem", False))


def count_workers(n_jobs: int | None) -> int:
    """How many batches will run at once, under the caller's `joblib.parallel_config`."""
    backend, configured = _configuration()
    wanted = n_jobs or configured or (backend.default_n_jobs if backend else 1)
    if wanted == 1 or (wanted > 0 and backend is None):
        return wanted
    import joblib

    if backend is not None:
        return int(joblib.effective_n_jobs(wanted))
    return max(int(joblib.cpu_count()) + 1 + wanted, 1)  # -1 is all the cores, -2 all but one, and so on


@contextlib.contextmanager
def processes_by_default() -> Iterator[None]:
    """Within it, batches run in other processes, unless the caller has chosen a backend or asked for threads."""
    from joblib import ParallelBackendBase, parallel_config

    with parallel_config() as settings:
        has_backend = isinstance(settings["backend"], ParallelBackendBase)
        has_chosen = has_backend or settings["require"] == "sharedmem" or settings["prefer"] == "threads"
    with contextlib.nullcontext() if has_chosen else parallel_config(backend="loky"):
        yield


class Progress:
    """A bar that appears at once (`shown=True`), never (False), or after a delay if someone is watching (None)."""

    def __init__(self, shown: bool | None, label: str, total: int | None = None, unit: str = "batch") -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if shown is None else shown
        self._due = time.monotonic() + (0.0 if shown else _PROGRESS_DELAY)
        self._options = {"desc": label, "total": total, "unit": unit, "leave": False}
        self._done = 0
        self._bar: Any = None

    def advance(self, note: str | None = None) -> None:
        if self._bar is None and self._enabled and time.monotonic() >= self._due:
            from tqdm.auto import tqdm  # slow to import, and most calls end before a bar is due

            self._bar = tqdm(initial=self._done, **self._options)
        self._done += 1
        if self._bar is not None:
            if note is not None:
                self._bar.set_postfix_str(note, refresh=False)
            self._bar.update()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


def run_batches(
    function: Callable[[Batch], Result],
    batches: Sequence[Batch],
    *,
    n_jobs: int | None,
    progress: bool | None = False,
    label: str = "",
) -> Generator[Result, None, None]:
    """Yield `function(batch)` for each batch, in order. Both must be picklable."""
    with (
        Progress(progress, label, len(batches)) as bar,
        contextlib.closing(_results(function, batches, n_jobs)) as results,
    ):
        for result in results:
            bar.advance()
            yield result


def _configuration() -> tuple["ParallelBackendBase | None", int | None]:
    """The backend and the `n_jobs` that the caller set with `joblib.parallel_config`. A backend of None is threads."""
    if "joblib" not in sys.modules:
        return None, None  # so nothing can have been set
    from joblib import ParallelBackendBase, parallel_config

    with parallel_config() as settings, parallel_config(backend="threading") as threading:
        backend, n_jobs = settings["backend"], settings["n_jobs"]
        chosen = isinstance(backend, ParallelBackendBase) and type(backend) is not type(threading["backend"])
        if settings["require"] == "sharedmem" and not getattr(backend, "supports_sharedmem", False):
            chosen = False
    return backend if chosen else None, int(n_jobs) if isinstance(n_jobs, numbers.Integral) else None


def _results(
    function: Callable[[Batch], Result], batches: Sequence[Batch], n_jobs: int | None
) -> Generator[Result, None, None]:
    workers = count_workers(n_jobs) if len(batches) > 1 and n_jobs != 1 else 1
    if workers == 1:
        yield from map(function, batches)
        return
    backend, _ = _configuration()
    if backend is None:
        yield from _on_threads(function, batches, workers)
    else:
        yield from _on_backend(function, batches, workers, backend.supports_return_generator)


def _on_threads(
    function: Callable[[Batch], Result], batches: Sequence[Batch], workers: int
) -> Generator[Result, None, None]:
    """Run the batches on the standard library's thread pool.

    joblib's pool looks for results only every 10 ms, which is a fifth of a typical call.
    """
    pool = ThreadPoolExecutor(workers, "roughrde")
    pending: deque[Future[Result]] = deque()
    n_submitted = 0
    try:
        for batch in batches:
            if len(pending) == _PENDING_PER_WORKER * workers:
                yield pending.popleft().result()
            try:
                pending.append(pool.submit(function, batch))
            except RuntimeError:
                # The pool takes no more work once the main thread has ended. The caller's thread does the rest.
                break
            n_submitted += 1
        while pending:
            yield pending.popleft().result()
        yield from map(function, batches[n_submitted:])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _AbandonedError(Exception):
    """Thrown into joblib's generator, which cancels its batches quietly for an error but warns if it is closed."""


def _on_backend(
    function: Callable[[Batch], Result], batches: Sequence[Batch], workers: int, as_generator: bool
) -> Generator[Result, None, None]:
    """Run the batches on joblib's backend, a few for each worker at a time.

    joblib hands out new work whether or not earlier results have been read, so those could otherwise fill the memory.
    """
    from joblib import Parallel, delayed

    with Parallel(n_jobs=workers, return_as="generator" if as_generator else "list") as parallel:
        for group in split(len(batches), _PENDING_PER_WORKER * workers):
            results = parallel(delayed(function)(batches[index]) for index in group)
            try:
                for result in results:  # noqa: UP028, as `yield from` would close joblib's generator
                    yield result
            finally:
                if as_generator:
                    with contextlib.suppress(_AbandonedError):
                        results.throw(_AbandonedError())
