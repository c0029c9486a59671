"""Seeds, joblib and progress bars. No other module knows them.

Callers cut their work into batches that do not depend on `n_jobs` and combine the results in order,
which is why one seed gives the same bits on any backend.
"""

import contextlib
import numbers
import queue
import sys
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import ThreadingBackend, get_active_backend

from . import _checks

Batch = TypeVar("Batch")
Result = TypeVar("Result")
Seed = int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator
Key = tuple[int, int]

# joblib's generators have no back-pressure, so batches are handed over in waves of this many a worker.
_WAVE = 64
_PROGRESS_DELAY = 2.0


def resolve_seed(rng: Seed | None) -> int:
    """The integer that a result records, and that gives the same result when passed as `rng`."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool):
        return _checks.integer("rng", rng, at_least=0, at_most=2**256)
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


def stream_key(seed: int, purpose: int = 0) -> Key:
    """128 well-mixed bits, independent for each `purpose`, from which the kernels seed every path."""
    first, second = np.random.SeedSequence(seed, spawn_key=(purpose,)).generate_state(2, np.uint64)
    return int(first), int(second)


def check_options(n_jobs: int | None, progress: bool | None = None) -> None:
    if n_jobs is not None and _checks.integer("n_jobs", n_jobs, at_least=-4096, at_most=4096) == 0:
        raise ValueError("n_jobs must not be 0. Pass 1 for one core or -1 for all of them.")
    if progress is not None:
        _checks.flag("progress", progress)


def split(n_items: int, size: int) -> list[range]:
    """Consecutive ranges of `size` items; the last may be shorter."""
    return [range(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def shares_memory() -> bool:
    """Whether batches will run in this process, where they can write to the caller's arrays."""
    return bool(getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False))


class Progress:
    """A bar that appears at once (`shown=True`), never (False), or when someone is waiting (None)."""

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


class _PromptThreads(ThreadingBackend):
    """A joblib backend with an event for each batch, on a pool that starts and stops quickly.

    joblib's own looks for results only every 10 ms, which is a fifth of a typical call.
    """

    def __init__(self, workers: int, nesting_level: int | None) -> None:
        super().__init__(nesting_level=nesting_level)
        self.events: queue.SimpleQueue[threading.Event] = queue.SimpleQueue()
        self._executor = ThreadPoolExecutor(workers, "roughrde")
        self._stopped = False

    def submit(self, func: Callable[[], Any], callback: Callable[[Future[Any]], None]) -> Future[Any]:
        self.events.put(done := threading.Event())
        future: Future[Any] = Future()
        future.add_done_callback(callback)
        future.add_done_callback(lambda _: done.set())
        try:
            try:
                self._executor.submit(self._run, func, future)
            except RuntimeError:
                # The pool takes no more once the main thread has ended, though the caller's thread may go on.
                if not self._stopped:
                    threading.Thread(target=self._run, args=(func, future)).start()
        except RuntimeError as error:
            future.set_exception(error)  # raised here, joblib's callback would swallow it
        return future

    def _run(self, func: Callable[[], Any], future: Future[Any]) -> None:
        try:
            result = None if self._stopped else func()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(result)

    def retrieve_result_callback(self, future: Future[Any]) -> Any:
        return future.result()

    def terminate(self) -> None:
        # Cancelling would run joblib's callbacks under the executor's lock, which can deadlock.
        self._stopped = True
        self._executor.shutdown(wait=False)


class _AbandonedError(Exception):
    """Thrown into joblib's generator, which cancels its batches quietly for an error but warns if it is closed."""


def _results(
    function: Callable[[Batch], Result], batches: Sequence[Batch], n_jobs: int | None
) -> Generator[Result, None, None]:
    # Resolved here because Parallel(prefer="threads") ignores parallel_config(n_jobs=...).
    chosen, _ = get_active_backend(prefer="threads")
    wanted = get_active_backend()[1] if n_jobs is None else n_jobs
    workers = 1 if len(batches) == 1 or wanted == 1 else chosen.effective_n_jobs(wanted or chosen.default_n_jobs)
    if workers == 1:
        yield from map(function, batches)
        return
    threads = _PromptThreads(workers, chosen.nesting_level) if type(chosen) is ThreadingBackend else None
    if not chosen.supports_return_generator:
        for wave in split(len(batches), _WAVE * workers):
            yield from Parallel(n_jobs=workers)(delayed(function)(batches[index]) for index in wave)
        return
    with Parallel(n_jobs=workers, backend=threads, return_as="generator") as parallel:
        for wave in split(len(batches), _WAVE * workers):
            results = parallel(delayed(function)(batches[index]) for index in wave)
            try:
                for _ in wave:
                    if threads is not None:
                        threads.events.get().wait()
                    yield next(results)
                next(results, None)
            finally:
                with contextlib.suppress(_AbandonedError):
                    results.throw(_AbandonedError())
