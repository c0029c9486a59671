"""Batches on threads and on joblib's backends, and the platform's integers."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import xarray as xr

from roughrde import _batches, lift, models, payoffs, price, simulate
from roughrde._engine import solution
from roughrde._engine.plan import Recipe

OPTIONS = {"n_steps": 16, "n_paths": 30_001, "rng": 0}


class PairedThreads(joblib.ParallelBackendBase):
    """A backend written to joblib's documented interface, which asks for two tasks in each submission."""

    supports_retrieve_callback = uses_threads = supports_sharedmem = True
    submissions = 0

    def effective_n_jobs(self, n_jobs):
        return n_jobs

    def configure(self, n_jobs=1, parallel=None, **options):
        self.pool = ThreadPoolExecutor(n_jobs)
        return n_jobs

    def compute_batch_size(self):
        return 2

    def submit(self, func, callback=None):
        self.submissions += 1
        future = self.pool.submit(func)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future):
        return future.result()

    def terminate(self):
        self.pool.shutdown(wait=False)


def within_a_minute(call):
    """A call that hangs fails the test, and is left behind in a daemon thread."""
    results = []
    thread = threading.Thread(target=lambda: results.append(call()), daemon=True)
    thread.start()
    thread.join(60)
    assert results
    return results[0]


def test_batches_are_whole_blocks_that_cover_the_paths_and_end_small():
    rng, n_long = np.random.default_rng(0), 0
    for _ in range(300):
        n_paths, width = int(10 ** rng.uniform(0, 6)), int(rng.choice([1, 8, 56, 120]))
        batches = Recipe((), (), (), width, cost=10 ** rng.uniform(1, 5), result_doubles=2).batches(n_paths)
        assert [batch.start for batch in batches] == [0, *(batch.stop for batch in batches[:-1])]
        assert batches[-1].stop == n_paths
        assert all(len(batch) and batch.start % width == 0 for batch in batches)
        if len(batches) > 2 and len(batches[0]) > 8 * width:
            n_long += 1
            assert len(batches[-1]) < len(batches[0]) / 2
    assert n_long > 20


@pytest.mark.parametrize("backend", ["default", "custom"])
def test_a_batch_size_of_two_changes_no_bit(backend, monkeypatch):
    monkeypatch.setattr(joblib.ParallelBackendBase, "compute_batch_size", lambda self: 2)
    custom = PairedThreads(nesting_level=0)

    def call(n_jobs):
        with joblib.parallel_config(**({"backend": custom} if backend == "custom" else {})):
            squares = list(_batches.run_batches(np.square, range(301), n_jobs=n_jobs))
            return squares, price(models.rough_bergomi(), 1.0, 1.0, scheme="direct", n_jobs=n_jobs, **OPTIONS)

    squares, together = within_a_minute(lambda: call(2))
    assert squares == [k * k for k in range(301)]
    xr.testing.assert_identical(together, call(1)[1])
    assert (0 < custom.submissions < 301) == (backend == "custom")


@pytest.mark.parametrize(("configured", "n_jobs"), [(3, None), (1, 3)])
def test_the_number_of_workers_comes_from_the_argument_or_else_from_parallel_config(configured, n_jobs):
    meeting = threading.Barrier(3, timeout=30)

    def meet(_):
        meeting.wait()
        return threading.get_ident()

    with joblib.parallel_config(n_jobs=configured):
        assert len(set(_batches.run_batches(meet, range(12), n_jobs=n_jobs))) == 3


def test_threads_run_only_so_far_ahead_of_the_reader_and_stop_with_it():
    started = itertools.count()
    results = _batches.run_batches(lambda _: next(started), range(10_000), n_jobs=2)
    next(results)
    time.sleep(0.05)
    results.close()
    assert next(started) <= 2 * _batches._PENDING_PER_WORKER + 1


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_workers_error_reaches_the_caller(backend):
    with joblib.parallel_config(backend=backend), pytest.raises(ValueError, match="invalid literal"):
        list(_batches.run_batches(int, ["1", "x", "3"], n_jobs=2))


def test_default_integers_of_32_bits_change_no_result(monkeypatch):
    """As with NumPy 1.26 on Windows, where arrays made from Python's integers have that width."""

    def calls():
        rough = models.rough_bergomi()
        paths = simulate(rough, n_steps=8, n_paths=3, save_every=2, rng=0)
        yield from (paths, lift(paths, times=[0, 0.5, 1]))
        yield simulate(rough, n_steps=8, n_paths=3, scheme="lead-lag", lag=1.2, rng=0)
        for payoff in ("call", payoffs.Asian(), payoffs.Asian(fixings=2)):
            yield price(rough, 1.0, 1.0, payoff=payoff, scheme="direct", n_steps=8, n_paths=256, rng=0)

    def narrowed(function):
        def narrow(*arguments, **options):
            array = function(*arguments, **options)
            explicit = "dtype" in options or any(isinstance(argument, type | np.dtype) for argument in arguments)
            return array.astype(np.int32) if array.dtype == np.int64 and not explicit else array

        return narrow

    expected, widths, saves = list(calls()), set(), solution.Saves
    for name in ("arange", "array", "append", "union1d"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    monkeypatch.setattr(solution, "Saves", lambda after, *rest: widths.add(after.dtype.name) or saves(after, *rest))
    results = list(calls())
    monkeypatch.undo()
    assert "int32" in widths
    for result, reference in zip(results, expected, strict=True):
        xr.testing.assert_equal(result, reference)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4", "h5netcdf"])
def test_status_is_a_flag_by_the_cf_conventions(engine, tmp_path):
    simulate(models.black_scholes(), n_steps=2, n_paths=2, rng=0).to_netcdf(tmp_path / "paths.nc", engine=engine)
    status = xr.load_dataset(tmp_path / "paths.nc", engine=engine).status
    flags = dict(zip(status.flag_values.tolist(), status.flag_meanings.split(), strict=True))
    assert flags == {0: "ok", 1: "not_finite", 2: "out_of_steps"}
    assert status.flag_values.dtype == status.dtype
