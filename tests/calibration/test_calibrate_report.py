"""What a fit says of itself, how it ends, and what it refuses."""

import itertools
import json

import numpy as np
import pytest
import xarray as xr
from calibration_fixtures import QUICK, flat, lognormal, quotes_of
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import sem

from roughrde import Model, _batches, calibrate, models, price, read_quotes
from roughrde._calibration import search
from roughrde._pricing.monte_carlo import base

SKEWED = np.array([0.26, 0.22, 0.19])


@pytest.fixture(scope="module")
def fit():
    return calibrate(models.rough_bergomi(), flat(SKEWED, np.array([[0.25], [1]])), **QUICK)


def test_reported_prices_are_those_of_price_on_the_fitted_model(fit):
    model = Model.from_dataset(fit)
    again = price(model, fit.strike, fit.maturity, payoff=fit.kind, forward=fit.forward, **QUICK)
    assert_array_equal(fit.model_price, again.price)
    assert_allclose(fit.model_vol, again.implied_vol, rtol=1e-12)
    assert fit.rmse_vol == pytest.approx(np.sqrt(np.mean((again.implied_vol.values - np.tile(SKEWED, 2)) ** 2)))
    assert fit.value.values.tolist() == [*model.params["xi"].values, *map(model.params.get, ["eta", "hurst", "rho"])]


def test_the_reported_paths_are_not_those_that_were_fitted():
    quotes = flat(0.2, strike=[100])
    fit = calibrate(models.rough_bergomi(), quotes, free="xi", n_steps=8, n_paths=64, rng=0)
    assert fit.rmse_vol > 1e-4  # on its own paths, one parameter matches one quote to 4e-6


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", ["scipy", "netcdf4", "h5netcdf"])
def test_netcdf_round_trip(fit, engine, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc", engine=engine)
    loaded = xr.load_dataset(tmp_path / "fit.nc", engine=engine)
    xr.testing.assert_identical(loaded, fit)
    assert Model.from_dataset(loaded) == Model.from_dataset(fit)


def test_same_bits_for_any_n_jobs_and_from_the_recorded_seed():
    def run(**options):
        return calibrate(models.rough_bergomi(), flat(SKEWED), free=["xi", "rho"], n_steps=16, n_paths=8192, **options)

    first = run()
    for n_jobs in (2, 3):
        xr.testing.assert_identical(run(rng=int(first.attrs["seed"]), n_jobs=n_jobs), first)


def test_the_standard_error_of_a_flat_vol_is_that_of_a_mean():
    fit = calibrate(models.black_scholes(), flat(SKEWED), **QUICK)
    assert fit.stderr.item() == pytest.approx(sem(SKEWED), rel=0.01)


@pytest.mark.parametrize(("bounds", "expected"), [((0.1, 0.25), 0.25), ((0.4, None), 0.4), ((0.295, 0.9), 0.3)])
def test_at_bound(bounds, expected):
    fit = calibrate(models.black_scholes(), flat(0.3), bounds={"sigma": bounds}, **QUICK)
    assert fit.value.item() == pytest.approx(expected, rel=1e-3)
    assert fit.at_bound.item() == ("At a bound: sigma" in fit.message) == (expected != 0.3)
    assert ("start was moved" in fit.message) == (bounds[0] > 0.2)


def test_a_product_of_two_parameters_has_one_unidentified_direction():
    times = np.array([[0.5], [1]])
    model = lognormal("a * b + c * t", {"a": 0.5, "b": 0.2, "c": 0.1})
    fit = calibrate(model, flat(0.2 + 0.05 * times, times), **QUICK)
    assert fit.identified.values.tolist() == [True, True, False]
    assert np.isinf(fit.stderr).values.tolist() == [True, True, False]
    relative = (fit.loading[-1] / fit.value).values
    assert_allclose(relative / relative[0], [1, -1, 0], atol=0.1)  # slopes may be from a tenth away
    assert "only 2 of 3 directions; the others involve a, b." in fit.message


def test_a_parameter_without_any_effect_stays_where_it_is():
    model = Model("idle = p\ndS = S * 0.2 * dW", initial={"S": 1}, params={"p": 3.0})
    fit = calibrate(model, flat(), **QUICK)
    assert (fit.value.item(), fit.stderr.item(), fit.identified.item(), fit.success) == (3, np.inf, False, 0)
    assert fit.message.startswith("Not fitted")


def test_share_inside_the_spread():
    vols, halves = np.array([0.19, 0.2, 0.21, 0.2]), np.array([0.02, 0.001, 0.002, 0.001])
    quotes = flat(strike=[90, 100, 105, 110], bid_vol=vols - halves, ask_vol=vols + halves)
    assert calibrate(models.black_scholes(), quotes, **QUICK).share_inside_spread == 0.75
    assert np.isnan(calibrate(models.black_scholes(), flat(), **QUICK).share_inside_spread)


def test_a_quote_without_a_model_vol_is_counted_as_a_miss():
    quotes = flat(np.array([0.05, 2.0]), 0.01, [100, 200])
    fit = calibrate(models.black_scholes(), quotes, weights=[1, 0], **QUICK)
    assert np.isnan(fit.model_vol).values.tolist() == [False, True]
    assert fit.rmse_vol == pytest.approx(2 / np.sqrt(2))
    assert "no implied vol for 1 of the quotes" in fit.message


def test_a_search_that_runs_out_of_trials_is_no_success(monkeypatch):
    monkeypatch.setattr(search, "_MOST_TRIALS", 2)
    fit = calibrate(models.rough_bergomi(rho=0.5), flat(SKEWED), **QUICK)
    assert (fit.success, fit.finished) == (0, 1)
    assert "Stopped before converging" in fit.message


def test_failure_on_fresh_paths_keeps_the_fit(monkeypatch):
    def failing(*_, **__):
        raise RuntimeError("3 paths exploded.")

    monkeypatch.setattr(base.MonteCarlo, "price", failing)
    with pytest.warns(RuntimeWarning, match="fails on fresh paths. 3 paths"):
        fit = calibrate(models.black_scholes(), flat(bid_vol=0.29, ask_vol=0.31), **QUICK)
    assert (fit.success, fit.value.item()) == (0, pytest.approx(0.3, rel=1e-3))
    assert np.isnan([fit.rmse_vol, fit.rmse_price, fit.share_inside_spread]).all()


def test_ctrl_c_in_every_solve_gives_the_best_fit_so_far(monkeypatch):
    run, quotes, errors = _batches.run_batches, flat(SKEWED), []
    for stop in itertools.count():
        calls = itertools.count()

        def interrupted(*arguments, calls=calls, stop=stop, **options):
            if next(calls) == stop:
                raise KeyboardInterrupt
            return run(*arguments, **options)

        monkeypatch.setattr(_batches, "run_batches", interrupted)
        fit = calibrate(models.black_scholes(sigma=0.9), quotes, n_steps=1, n_paths=5000, rng=0)
        if fit.finished:
            break
        assert not fit.success
        assert fit.message.startswith("Unfinished")
        assert Model.from_dataset(fit).params["sigma"] == fit.value.item()
        errors.append(fit.rmse_vol.item())
    assert len(errors) >= 6  # the start, slopes, trials, the full surface and the fresh paths
    assert np.diff(errors).max() < 1e-9  # the objective is the error but for its cushion
    assert (errors[0] > 0.6, errors[-1]) == (True, pytest.approx(SKEWED.std(), rel=1e-4))


def test_ctrl_c_while_the_report_is_made_does_not_lose_the_fit(monkeypatch):
    svd, calls = np.linalg.svd, itertools.count()

    def interrupted(*arguments, **options):
        if next(calls) == 0:
            raise KeyboardInterrupt
        return svd(*arguments, **options)

    monkeypatch.setattr(np.linalg, "svd", interrupted)
    fit = calibrate(models.black_scholes(), flat(), n_steps=1, n_paths=16, rng=0)
    assert (fit.finished, fit.value.item()) == (0, pytest.approx(0.3, rel=1e-4))


def test_settings_and_spot_are_recorded_and_the_inputs_are_untouched():
    quotes = read_quotes({"maturity": 1, "strike": [90, 100], "implied_vol": 0.3}, spot=95, rate=0.05)
    before = quotes.copy(deep=True)
    fit = calibrate(models.black_scholes(), quotes, free=iter(["sigma"]), **QUICK)
    xr.testing.assert_identical(quotes, before)
    assert Model.from_dataset(fit).params["spot"] == 95
    assert json.loads(fit.settings)["free"] == ["sigma"]


def test_quotes_in_any_order_give_the_same_fit():
    quotes, order = quotes_of(models.bergomi(), [0.2, 0.6]), np.random.default_rng(0).permutation(14)
    plain, mixed = (calibrate(models.bergomi(), q, free="xi", **QUICK) for q in (quotes, quotes.isel(quote=order)))
    assert_allclose(mixed.model_vol, plain.model_vol[order], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": models.heston}, TypeError, "Call the factory"),
        ({"model": Model("dY = a * dW", initial={"Y": 1}, params={"a": 1})}, ValueError, "model must have a price"),
        ({"quotes": "chain.csv"}, TypeError, "read_quotes"),
        ({"quotes": flat().drop_vars("forward")}, ValueError, "'forward'"),
        ({"quotes": flat().isel(quote=[])}, ValueError, "quotes must hold at least one"),
        ({"quotes": flat().assign(mid=("quote", [1, np.nan, 1]))}, ValueError, r"quotes.mid\[1\]"),
        ({"quotes": flat().assign(mid=("quote", [1, 0.0, 1]))}, ValueError, "positive implied vol"),
        ({"free": ["sigmaa"]}, ValueError, "Did you mean 'sigma'"),
        ({"free": []}, ValueError, "one or more"),
        ({"free": "spot"}, ValueError, "other than the spot"),
        ({"free": ["sigma", "sigma"]}, ValueError, "once"),
        ({"free": [1]}, TypeError, "names"),
        ({"bounds": {"sigma": (1, 0)}}, ValueError, "lower end below"),
        ({"bounds": {"sigma": (-2, -1)}}, ValueError, "must overlap"),
        ({"bounds": {"vol": (0, 1)}}, ValueError, "'vol'"),
        ({"objective": "vol"}, ValueError, "objective must be one of"),
        ({"weights": "vega"}, ValueError, "'spread'"),
        ({"weights": "spread"}, ValueError, "needs a bid"),
        ({"weights": [1, 1]}, ValueError, "each of the 3 quotes"),
        ({"weights": [0, 0, 0]}, ValueError, "not all zero"),
        ({"weights": [1, -1, 1]}, ValueError, r"weights\[1\]"),
        ({"n_steps": 0}, ValueError, "n_steps"),
        ({"n_paths": 1e4}, TypeError, "n_paths=10000"),
        ({"n_jobs": 0}, ValueError, "n_jobs"),
        ({"rng": "seed"}, TypeError, "rng"),
    ],
)
def test_bad_input_is_refused_before_any_path_is_solved(arguments, error, message, monkeypatch):
    monkeypatch.delattr(_batches, "run_batches")
    with pytest.raises(error, match=message):
        calibrate(**({"model": models.black_scholes(), "quotes": flat()} | arguments))


def test_vols_changed_without_their_prices_are_pointed_out_with_a_fix_that_works():
    shifted = flat().assign(mid_vol=flat().mid_vol + 0.05)
    with pytest.warns(RuntimeWarning, match=r"3 of 3 quotes.*read_quotes\(quotes, quoted_as='vol'\)"):
        calibrate(models.black_scholes(), shifted, **QUICK)
    fit = calibrate(models.black_scholes(), read_quotes(shifted, quoted_as="vol"), **QUICK)
    assert fit.value.item() == pytest.approx(0.35, rel=1e-3)


def test_bounds_that_a_fixed_parameter_breaks_are_refused():
    with pytest.raises(ValueError, match=r"bounds\['hurst'\] must hold the value 0.07"):
        calibrate(models.rough_bergomi(), flat(), free="eta", bounds={"hurst": (0.2, 0.4)}, **QUICK)
    assert calibrate(models.rough_bergomi(), flat(), free="xi", bounds={"hurst": (0.05, 0.4)}, **QUICK).success


def test_a_curve_by_maturity_is_refused_for_a_parameter_that_must_be_a_number():
    with pytest.raises(TypeError, match=r"free may have \[:\] only after .* got \['nu\[:\]'\]"):
        calibrate(models.heston(), flat(), free="nu[:]")


def test_the_advice_on_a_coarse_grid_names_only_arguments_of_calibrate():
    fit = calibrate(models.rough_bergomi(), flat(SKEWED), free="xi", scheme="direct", n_steps=8, n_paths=8192, rng=0)
    assert "Pass n_steps=" in fit.message
    assert "extrapolate" not in fit.message
