"""The same bits on any workers, calls from several threads, and Ctrl-C."""

import _thread
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
import xarray as xr

from roughrde import Model, models, payoffs, price, simulate
from roughrde._engine import sobol

OPTIONS = {"n_steps": 16, "n_paths": 30_001, "rng": 0}


def prices(n_jobs):
    rough, own = models.rough_bergomi(), payoffs.Custom(lambda paths, strike: paths.S.max("time") - strike)
    derivatives = {"greeks": "gamma", "sensitivities": "hurst", "extrapolate": True}
    return [
        price(rough, [0.9, 1.1], [0.25, 1.0], n_jobs=n_jobs, **derivatives, **OPTIONS),
        price(models.heston(), 1.0, 1.0, payoff=payoffs.Lookback(), n_jobs=n_jobs, **OPTIONS),
        price(rough, 1.0, 1.0, payoff=own, estimator="plain", n_jobs=n_jobs, **OPTIONS),
    ]


@pytest.fixture(scope="module")
def serial():
    return prices(1)


@pytest.mark.parametrize(("backend", "n_jobs"), [("threading", 2), ("threading", 3), ("loky", 2), ("loky", 3)])
def test_any_workers_give_the_bits_of_one(serial, backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        for result, expected in zip(prices(n_jobs), serial, strict=True):
            xr.testing.assert_identical(result, expected)


def test_calls_from_several_threads_give_the_bits_of_calls_in_turn():
    def work(index):
        # Threads come in pairs that race to compile one new model.
        model = Model(f"dS = S * Y * dW\ndY = 0.1{index // 2} * sin(Y) * dW", initial={"S": 1.0, "Y": 0.2})
        options = {"n_steps": 16, "n_paths": 20_000, "rng": index, "n_jobs": 1 + index % 2}
        rough = models.rough_bergomi(hurst=0.1 + index / 100)
        return price(model, 1.0, 1.0, **options), price(rough, 1.0, 1.0, **options), simulate(rough, 1.0, **options)

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(8)))
    for index, results in enumerate(together):
        for result, expected in zip(results, work(index), strict=True):
            xr.testing.assert_identical(result, expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("verb", ["price", "simulate"])
def test_ctrl_c_ends_a_long_call_and_leaves_the_next_one_right(verb, n_jobs):
    def call(n_paths):
        options = {"n_steps": 4096, "n_paths": n_paths, "rng": 0, "n_jobs": n_jobs}
        if verb == "price":
            return price(models.rough_bergomi(), 1.0, 1.0, **options)
        return simulate(models.rough_bergomi(), 1.0, outputs="S", save_every=4096, **options)

    before = call(256)
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # ignored in a background job
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            call(2_000_000)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, inherited)
    xr.testing.assert_identical(call(256), before)


def run_fresh(script):
    return subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=120)


def test_a_call_ends_in_a_thread_that_outlives_the_main_one():
    ran = run_fresh("""
        import threading, time
        from roughrde import models, payoffs, price

        def late(paths, strike):
            started.set()
            time.sleep(0.05)
            return paths.S[:, -1] * 0 + strike

        def call():
            option = payoffs.Custom(late, fixings=1)
            print(price(models.rough_bergomi(), 2.0, 1.0, payoff=option, n_jobs=2, rng=0).price.item())

        started = threading.Event()
        threading.Thread(target=call).start()
        started.wait()
    """)
    assert ran.returncode == 0
    if sys.version_info[:2] == (3, 12) and "can't create new thread at interpreter shutdown" in ran.stderr:
        pytest.skip("Early releases of Python 3.12 start no thread by then, so the call ends in their error.")
    assert ran.stdout, ran.stderr
    assert float(ran.stdout) == pytest.approx(2.0)


def test_a_first_call_on_many_threads_has_the_bits_of_one_thread():
    ran = run_fresh("""
        from roughrde import models, price

        first, second = (price(models.rough_bergomi(), 1.0, 1.0, n_jobs=n, rng=0) for n in (8, 1))
        print(first.identical(second))
    """)
    assert (ran.stdout, ran.stderr) == ("True\n", "")


def test_no_price_calls_lapacks_general_solver(monkeypatch):
    """OpenBLAS 0.3.23 rounds it differently in a worker, which has fewer threads, however small the system is."""
    for name in ("solve", "inv"):
        monkeypatch.delattr(np.linalg, name)
    sobol._quantile_table.cache_clear()
    terms = {"n_steps": 8, "n_paths": 1024, "rng": 0}
    european = price(models.rough_bergomi(), 1.0, 1.0, payoff="put", rate=0.05, **terms)
    bermudan = price(models.rough_bergomi(), 1.0, 1.0, payoff=payoffs.American(dates=4), rate=0.05, **terms)
    assert 0 < european.price < bermudan.price
