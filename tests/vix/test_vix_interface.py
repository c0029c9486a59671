"""The conventions of `price` and `simulate`, for the VIX."""

import json

import joblib
import numpy as np
import pytest
import xarray as xr

from roughrde import Curve, Model, black_price, fbm, models, payoffs, price, simulate

ROUTES = [models.rough_bergomi(), models.rough_heston(), models.quadratic_rde_heston()]
SMALL = {"underlying": "VIX", "n_steps": 16, "n_paths": 2048, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore:The method's error is large")


@pytest.mark.parametrize("name", models.__all__)
def test_every_model_of_the_catalogue_has_a_future(name):
    """By Jensen's inequality it lies below the root of the mean variance, and not far below."""
    model = getattr(models, name)()
    result = price(model, 0, 0.05, **SMALL)
    variance = simulate(model, 0.13, n_steps=52, n_paths=2000, outputs="variance", rng=0).variance
    assert 0.8 < result.forward / (100 * np.sqrt(variance.sel(time=slice(0.05, None)).mean())) < 1.05
    assert result.price == pytest.approx(float(result.forward))
    assert np.isfinite(result.forward_error)


@pytest.mark.parametrize("model", ROUTES)
def test_parity_discounting_and_vols_are_against_the_future(model):
    kinds = xr.DataArray(["call", "put", "otm"], dims="kind")
    result = price(model, [19, 23], [0.1, 0.3], payoff=kinds, rate=0.05, **SMALL)
    call, put, otm = (result.isel(kind=index) for index in range(3))
    np.testing.assert_allclose(call.price - put.price, np.exp(-0.05 * call.maturity) * (call.forward - call.strike))
    np.testing.assert_allclose(otm.price, np.minimum(call.price, put.price))
    np.testing.assert_allclose(call.implied_vol, put.implied_vol)
    black = black_price(call.forward, call.strike, call.maturity, call.implied_vol, discount=call.discount)
    np.testing.assert_allclose(black.transpose(*call.price.dims), call.price, rtol=1e-8)


@pytest.mark.parametrize("model", ROUTES)
def test_workers_and_storage_change_nothing(model, tmp_path):
    options = SMALL | {"n_paths": 20000, "n_steps": 8}
    one = price(model, [18, 24], 0.1, n_jobs=1, **options)
    xr.testing.assert_identical(one, price(model, [18, 24], 0.1, n_jobs=2, **options))
    one.to_netcdf(tmp_path / "vix.nc")
    xr.testing.assert_identical(one, xr.load_dataset(tmp_path / "vix.nc"))
    assert json.loads(one.attrs["settings"])["underlying"] == "VIX"


def test_the_tasks_go_to_other_processes():
    def results():
        paths = [simulate(model, n_steps=4, n_paths=20000, outputs="VIX", rng=0) for model in ROUTES[:2]]
        return [*paths, *(price(model, 20, 0.1, **SMALL) for model in ROUTES)]

    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        remote = results()
    for here, there in zip(results(), remote, strict=True):
        xr.testing.assert_identical(here, there)


@pytest.mark.parametrize(("model", "tolerance"), [(ROUTES[0], 2e-4), (ROUTES[2], 4e-3)])
def test_a_tolerance_is_met(model, tolerance):
    result = price(model, [20, 24], 1 / 12, underlying="VIX", vol_tol=tolerance, rng=0)
    assert result.implied_vol_error.max() <= tolerance


@pytest.mark.parametrize("model", ROUTES)
def test_the_other_estimators_agree(model):
    usual = price(model, 20, 0.1, **SMALL)
    for options in ({"estimator": "plain"}, {"extrapolate": True}):
        other = price(model, 20, 0.1, **SMALL, **options)
        assert abs(other.price - usual.price) < 2 * np.hypot(other.error, usual.error)
        assert other.stderr < 0.3


def test_a_models_own_vix_comes_first():
    model = Model("dS = 0.2 * S * dW\ndVIX = 0.9 * VIX * dB", initial={"S": 1.0, "VIX": 17.0}, brownian=["W", "B"])
    result = price(model, 17, 0.1, underlying="VIX", rng=0)
    assert (float(result.forward), float(result.implied_vol)) == pytest.approx((17, 0.9))
    assert simulate(model, n_paths=2, outputs="VIX", rng=0).VIX[0, 0] == 17


def test_asking_for_the_vix_leaves_the_other_paths_as_they_are():
    alone, beside = (simulate(ROUTES[0], n_steps=8, outputs=names, rng=0) for names in ("S", ["VIX", "S"]))
    np.testing.assert_array_equal(alone.S, beside.S)
    assert list(beside.data_vars) == ["VIX", "S", "status"]
    np.testing.assert_allclose(beside.VIX[:, 0], 23.5)


@pytest.mark.parametrize(
    "options",
    [
        {"forward": 20.0},
        {"dividend": 0.02},
        {"dividend": Curve([1], [0.02])},
        {"dividends": [(0.05, 0.01)]},
        {"greeks": "delta"},
        {"payoff": payoffs.Digital()},
        {"noise": fbm(0.1, n_paths=2, rng=0)},
        {"window": 30},
        {"scheme": "fourier"},
        {"scheme": "gaussian"},
        {"scheme": "linear"},
    ],
)
def test_what_does_not_apply_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))}"):
        price(ROUTES[2], 20, 0.1, underlying="VIX", **options)


def test_a_window_without_the_vix_is_refused():
    with pytest.raises(ValueError, match="window would be ignored"):
        price(ROUTES[0], 1, 0.1, window=0.1)
    with pytest.raises(ValueError, match="window would be ignored"):
        simulate(ROUTES[0], window=0.1)


def test_simulate_refuses_a_vix_without_a_closed_form():
    with pytest.raises(ValueError, match=r"closed form.*underlying='VIX'"):
        simulate(ROUTES[2], outputs="VIX")
    with pytest.raises(ValueError, match="with noise"):
        simulate(ROUTES[0], outputs="VIX", noise=simulate(ROUTES[0], n_steps=4, n_paths=2, rng=0))


def test_a_variance_that_fails_has_no_price():
    model = Model("dS = S * sqrt(V) * dW\ndV = 0.5 * dB", initial={"S": 1.0, "V": 0.04}, brownian=["W", "B"])
    for scheme in ("auto", "regression"):
        with pytest.raises(RuntimeError, match="paths fail"):
            price(model, 20, 0.5, scheme=scheme, **SMALL)
