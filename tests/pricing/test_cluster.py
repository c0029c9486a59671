"""joblib's Dask backend, on worker processes of this machine."""

import json
import os
import pickle

import joblib
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from roughrde import Model, _batches, black_price, calibrate, models, payoffs, price, read_quotes, simulate

# joblib 1.5's own Dask backend calls a method that joblib 1.5 deprecates.
pytestmark = pytest.mark.filterwarnings("ignore:`apply_async` is deprecated:DeprecationWarning")

ROUGH, HESTON = models.rough_bergomi(), models.rough_heston()
STRIKES = np.linspace(0.85, 1.15, 5)
MIDS = black_price(1.0, STRIKES, 0.5, 0.2 - 0.2 * (STRIKES - 1))
QUOTES = read_quotes({"maturity": [0.5] * 5, "strike": STRIKES, "kind": ["call"] * 5, "mid": MIDS}, spot=1.0, rate=0.0)
VIX = {"strike": [18.0, 22.0], "maturity": [0.1, 0.2], "underlying": "VIX", "n_paths": 2048, "rng": 0}
AMERICAN = {"payoff": payoffs.American(dates=4), "rate": 0.05, "upper_bound": True, "n_steps": 8, "n_paths": 2048}
# By name: the call, and the scheme that it is there to test.
CALLS = {
    "simulate": (lambda: simulate(ROUGH, 1.0, n_steps=32, n_paths=20_000, save_every=8, rng=0), "direct"),
    "projected": (lambda: price(ROUGH, STRIKES, [0.25, 1.0], n_steps=32, greeks="delta", rng=0), "projected"),
    "direct": (lambda: price(ROUGH, STRIKES, 1.0, scheme="direct", n_steps=16, n_paths=8192, rng=0), "direct"),
    "Fourier": (lambda: price(HESTON, STRIKES, np.linspace(0.1, 1, 17), sensitivities="rho", rng=0), "fourier"),
    "Gaussian VIX": (lambda: price(ROUGH, **VIX), "gaussian"),
    "linear VIX": (lambda: price(HESTON, n_steps=16, **VIX), "linear"),
    "regression VIX": (lambda: price(ROUGH, scheme="regression", n_steps=16, **VIX), "regression"),
    "American": (lambda: price(ROUGH, [1.0, 1.1], 1.0, rng=0, **AMERICAN), "direct"),
    "tolerance": (lambda: price(ROUGH, STRIKES, 0.25, vol_tol=4e-4, rng=0), "projected"),
    "sweep": (
        lambda: price(ROUGH, STRIKES, [0.25, 1.0], params={"hurst": [0.1, 0.3, 0.5]}, n_steps=16, n_paths=1024, rng=0),
        "projected",
    ),
    "calibrate": (lambda: calibrate(ROUGH, QUOTES, free=["xi", "eta"], n_steps=16, n_paths=2**15, rng=0), "projected"),
}


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    addresses["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **addresses) as cluster,
        Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def on_threads(call):
    with joblib.parallel_config(backend="threading", n_jobs=2):
        return call()


@pytest.mark.filterwarnings("ignore:The method's error is large")  # the sizes are small on purpose
@pytest.mark.parametrize("name", CALLS)
def test_workers_give_the_bits_of_threads(client, name):
    (call, scheme), before = CALLS[name], tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        result = call()
    assert tasks_done(client) >= before + 2
    assert json.loads(result.attrs["settings"])["scheme"] == scheme
    xr.testing.assert_identical(result, on_threads(call))


def test_a_sweep_reports_the_sets_that_failed_on_workers(client):
    model = Model("dS = 0.2 * S * log(V) * dW\ndV = nu * dW", initial={"S": 1.0, "V": 3.0}, params={"nu": 0.1})
    options = {"params": {"nu": [0.1, 5.0, 0.2]}, "n_steps": 8, "n_paths": 64}
    with joblib.parallel_config(backend="dask"), pytest.warns(RuntimeWarning, match="1 of 3 parameter sets failed"):
        sweep = price(model, 1.0, 1.0, rng=0, **options)
    assert sweep.price.isnull().values.tolist() == [False, True, False]


def test_no_path_is_priced_by_the_caller(client):
    caller = os.getpid()
    option = payoffs.Custom(lambda paths, strike: np.full(paths.sizes["path"], os.getpid() != caller), fixings=1)
    with joblib.parallel_config(backend="dask"):
        assert price(ROUGH, 1.0, 1.0, payoff=option, n_steps=32, estimator="plain", rng=0).price == 1


def test_a_worker_lost_in_the_middle_changes_no_bit(client, tmp_path):
    caller, started, fuse = os.getpid(), tmp_path / "started", tmp_path / "fuse"

    def call_that_kills_once(paths, strike):
        if os.getpid() != caller:
            if started.exists():
                try:
                    fuse.touch(exist_ok=False)
                except FileExistsError:
                    pass
                else:
                    os._exit(1)
            started.touch()
        return np.maximum(paths.S[:, -1] - strike, 0)

    def call():
        return price(ROUGH, 1.0, 1.0, payoff=payoffs.Custom(call_that_kills_once, fixings=1), n_paths=2**17, rng=0)

    before = set(client.run(os.getpid).values())
    with joblib.parallel_config(backend="dask"):
        result = call()
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1
    xr.testing.assert_identical(result, on_threads(call))


@pytest.mark.parametrize("payoff", ["call", payoffs.Asian()])
def test_only_programs_seeds_and_sums_cross_the_wire(monkeypatch, payoff):
    run_batches, seen = _batches.run_batches, []

    def weighed(function, batches, **options):
        task = max(batches, key=lambda batch: len(batch.paths))
        seen.append((len(task.paths), len(pickle.dumps(task)), len(pickle.dumps(function(task)))))
        return run_batches(function, batches, **options)

    monkeypatch.setattr(_batches, "run_batches", weighed)
    for n_paths in (1024, 2**19):  # from 1,024 paths, the sums include those of the controls
        price(ROUGH, STRIKES, 1.0, payoff=payoff, n_steps=8, n_paths=n_paths, rng=0)
    (few, *small), (many, *large) = seen
    assert many > 15 * few
    assert np.all(np.array(large) <= np.array(small) + 16)
    assert max(large) < 50_000
