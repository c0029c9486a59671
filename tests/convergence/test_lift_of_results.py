"""`lift` and `lead_lag` take what `simulate` and `fbm` return, with no further argument."""

import numpy as np
import pytest
import xarray as xr

from roughrde import Model, fbm, lead_lag, lift, models, simulate
from roughrde.drivers import FractionalBM

SIZE = {"n_steps": 32, "n_paths": 6, "rng": 0}
RESULTS = {
    "fbm": (lambda: fbm(0.3, rho=-0.7, **SIZE), {"X": 0.3}, ["W"]),
    "cholesky": (lambda: fbm(0.3, method="cholesky", **SIZE), {"X": 0.3}, ["W"]),
    "lead-lag": (lambda: simulate(models.rough_cev(), scheme="lead-lag", **SIZE), {"X": 0.1}, ["W"]),
    "given": (lambda: simulate(models.rough_cev(), noise=fbm(0.1, rho=0.8, **SIZE)), {"X": 0.1}, ["W"]),
    "volterra": (lambda: simulate(models.quadratic_rough_heston(hurst=0.25), **SIZE), {"Z": 0.25}, ["W"]),
    "thinned": (lambda: simulate(models.bergomi(), save_every=5, **SIZE), {"Y": 0.5}, ["W"]),
    "several": (
        lambda: simulate(models.multifactor_rough_bergomi(hurst=(0.3, 0.4)), **SIZE),
        {"X_1": 0.3, "X_2": 0.4},
        ["W", "W_1", "W_2"],
    ),
}


@pytest.fixture(params=RESULTS)
def result(request):
    make, hursts, brownian = RESULTS[request.param]
    return make(), hursts, brownian


def test_lift_finds_the_letters_and_matches_left_point_sums(result):
    paths, hursts, brownian = result
    rough = lift(paths).isel(interval=0)
    letters = {word: rough.weight.sel(word=word).item() for word in rough.word.values if "." not in word}
    assert letters == hursts | dict.fromkeys(brownian, 0.5)
    for x in hursts:
        for w in brownian:
            expected = ((paths[x] - paths[x][:, 0]).values[:, :-1] * np.diff(paths[w])).sum(axis=1)
            np.testing.assert_allclose(rough.signature.sel(word=f"{x}.{w}"), expected, atol=1e-13)
    assert (rough.attrs["seed"], rough.attrs["model"]) == (paths.attrs["seed"], paths.attrs["model"])


def test_lead_lag_shifts_the_drivers_by_one_cell_and_drops_the_states(result):
    paths, hursts, brownian = result
    control = lead_lag(paths)
    assert set(control.data_vars) - {"status"} == {*hursts, *brownian}
    xr.testing.assert_equal(control[brownian], paths[brownian])
    for x in hursts:
        np.testing.assert_array_equal(control[x][:, 1:], paths[x][:, :-1])


def test_words_solve_the_equations_that_define_them():
    model = Model(
        "dY = dW\ndA = X * dW\ndB = Y * dX\ndC = A * dX\ndD = B * dX",
        initial=dict.fromkeys("YABCD", 0.0),
        drivers={"X": FractionalBM(0.25, rho=0.9)},
        calculus="stratonovich",
    )
    for scheme, method in [("direct", "ito"), ("lead-lag", "lead-lag"), ("mollifier", "mollifier")]:
        paths = simulate(model, scheme=scheme, **SIZE)
        words = lift(paths, method=method).signature.sel(word=["X.W", "W.X", "X.W.X", "W.X.X"], interval=0)
        np.testing.assert_allclose(paths[list("ABCD")].isel(time=-1).to_dataarray().T, words, atol=1e-12)


def test_the_noise_of_failed_paths_can_still_be_lifted():
    model = Model("dZ = Z**2 * dX", initial={"Z": 1.0}, drivers={"X": FractionalBM(0.3)})
    with pytest.warns(RuntimeWarning, match="paths failed"):
        paths = simulate(model, n_steps=32, n_paths=64, rng=0)
    rough = lift(paths)
    assert np.isfinite(rough.signature).all()
    np.testing.assert_array_equal(rough.status, paths.status)


@pytest.mark.parametrize("function", [lift, lead_lag])
def test_cell_means_of_a_square_root_driver_are_refused(function):
    with pytest.raises(ValueError, match="square-root"):
        function(simulate(models.rough_heston(), **SIZE))
