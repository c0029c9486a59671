"""``price(..., params=)``: each set is the single price, under every pricer, however the sets are laid out."""

import json
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roughrde import Curve, Model, _batches, black_price, models, payoffs, price, simulate
from roughrde._pricing import call
from roughrde._pricing.sweep import result, sets, work

ROUGH, BLACK = models.rough_bergomi(), models.black_scholes()
STRIKES, MATURITIES = [0.9, 1.0, 1.1], [0.25, 1.0]
SMALL = {"n_steps": 16, "n_paths": 1024, "rng": 0}
EXACT = {"n_steps": 1, "n_paths": 16, "rng": 0}  # enough for Black and Scholes, whose conditional formula is exact
CURVED = ROUGH.with_params(xi=Curve([0.5, 1.0], [0.04, 0.05]))
# V leaves the logarithm's domain on some paths if nu is large.
FRAGILE = Model("dS = 0.2 * S * log(V) * dW\ndV = nu * dW", initial={"S": 1.0, "V": 3.0}, params={"nu": 0.1})


def along(dimension, values, **coordinates):
    return xr.DataArray(values, dims=dimension, coords=coordinates)


def assert_is_single(part, single):
    assert list(part.data_vars) == list(single.data_vars)
    for name in single.data_vars:
        assert part[name].variable.identical(single[name].variable), name


@pytest.mark.parametrize(
    ("model", "name", "values", "options"),
    [
        (ROUGH, "hurst", [0.1, 0.5], SMALL | {"greeks": "delta", "sensitivities": "hurst", "rate": 0.03}),
        (ROUGH, "eta", [0.0, 1.5], SMALL | {"extrapolate": True}),
        (ROUGH, "rho", [-1.0, 0.0], SMALL | {"scheme": "direct", "estimator": "plain"}),
        (ROUGH, "spot", [0.95, 1.05], SMALL | {"payoff": "otm", "dividends": [(0.5, 0.02)]}),
        (ROUGH, "spot", [0.85, 1.0], SMALL | {"payoff": payoffs.Barrier(0.9, "down-and-out")}),
        (ROUGH, "eta", [0.5, 2.0], {"vol_tol": 2e-3, "rng": 0}),
        (models.rough_heston(), "hurst", [0.1, 0.5], {"sensitivities": "rho", "rng": 0}),
        (BLACK, "sigma", [0.1, 0.3], SMALL | {"payoff": payoffs.American(dates=4), "rate": 0.05}),
    ],
)
def test_each_set_has_the_bits_of_the_single_price(model, name, values, options):
    sweep = price(model, STRIKES, MATURITIES, params={name: values}, **options)
    assert sweep.price.dims == (name, "maturity", "strike")
    for value in values:
        single = price(model.with_params(**{name: value}), STRIKES, MATURITIES, **options)
        assert_is_single(sweep.sel({name: value}), single)
        assert Model.from_dataset(sweep.sel({name: value})) == Model.from_dataset(single)


def test_the_vix_has_a_future_for_each_set():
    options = {"underlying": "VIX", "n_paths": 1024, "rng": 0}
    sweep = price(ROUGH, [18.0, 22.0], 0.1, params={"xi": [0.04, 0.09]}, **options)
    assert_is_single(sweep.isel(xi=1), price(ROUGH.with_params(xi=0.09), [18.0, 22.0], 0.1, **options))
    np.testing.assert_allclose(sweep.forward[1] / sweep.forward[0], 1.5, rtol=1e-9)  # on common random numbers


def test_a_seed_is_drawn_once_and_repeats_the_sweep():
    options = {"params": {"eta": along("set", [1.5, 1.5])}, "n_steps": 8, "n_paths": 64}
    sweep = price(ROUGH, 1.0, 0.5, rng=np.random.default_rng(1), **options)
    assert sweep.price[0] == sweep.price[1]
    assert sweep.identical(price(Model.from_dataset(sweep), 1.0, 0.5, rng=int(sweep.attrs["seed"]), **options))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.sampled_from("ab"), unique=True), min_size=4, max_size=4))
def test_parameters_and_contracts_broadcast_by_name(dimensions):
    generator, sizes = np.random.default_rng(0), {"a": 2, "b": 3}
    sigma, spot, strike, maturity = (
        xr.DataArray(generator.uniform(0.5, 1.0, [sizes[d] for d in dims]), dims=dims) for dims in dimensions
    )
    sweep = price(BLACK, strike, maturity, params={"sigma": sigma, "spot": spot}, **EXACT)
    exact = black_price(spot, strike, maturity, sigma)
    np.testing.assert_allclose(sweep.price.transpose(*exact.dims), exact, rtol=1e-9)
    for name, values in {"sigma": sigma, "spot": spot, "strike": strike, "maturity": maturity}.items():
        assert sweep[name].variable.equals(values.variable)


def test_sequences_make_a_grid_and_scalars_no_dimension():
    sweep = price(BLACK, STRIKES, 1.0, params={"spot": (1.0, 1.1), "sigma": np.array([0.1, 0.2, 0.3])}, **EXACT)
    assert sweep.price.dims == ("spot", "sigma", "strike")
    exact = black_price(sweep.spot, sweep.strike, 1.0, sweep.sigma)
    np.testing.assert_allclose(sweep.price, exact.transpose(*sweep.price.dims))
    single = price(BLACK, STRIKES, 1.0, params={"sigma": 0.3}, **EXACT)
    assert_is_single(single, sweep.sel(spot=1.0, sigma=0.3))
    assert Model.from_dataset(single).params["sigma"] == 0.3
    assert_is_single(price(BLACK, STRIKES, 1.0, params={}, **EXACT), price(BLACK, STRIKES, 1.0, **EXACT))


def test_tables_and_datasets_keep_their_labels():
    table = pd.DataFrame({"sigma": [0.1, 0.4], "spot": [1.0, 0.8]}, pd.Index(["calm", "crash"], name="scenario"))
    sweep = price(BLACK, 1.0, 1.0, params=table, **EXACT)
    assert sweep.price.sel(scenario="crash") == pytest.approx(black_price(0.8, 1.0, 1.0, 0.4))
    named = along("sigma", [0.1]).assign_attrs(long_name="volatility")
    assert price(BLACK, 1.0, 1.0, params={"sigma": named}, **EXACT).sigma.attrs == named.attrs
    dataset = table.to_xarray().assign_coords(weight=("scenario", [0.9, 0.1]))
    assert price(BLACK, 1.0, 1.0, params=dataset, **EXACT).identical(sweep.assign_coords(weight=dataset.weight))
    assert price(BLACK, 1.0, 1.0, params=table.reset_index(drop=True), **EXACT).price.dims == ("set",)
    grid = xr.Dataset({"sigma": ("sigma", [0.1, 0.2])}, {"spot": [1.0, 1.1, 1.2]})
    assert price(BLACK, 1.0, 1.0, params=grid, **EXACT).sizes == {"sigma": 2, "spot": 3}
    stacked = price(BLACK, 1.0, 1.0, params=grid.stack(case=["sigma", "spot"]), **EXACT)
    assert stacked.price.unstack().sel(sigma=0.2, spot=1.1) == pytest.approx(black_price(1.1, 1.0, 1.0, 0.2))


def test_strikes_may_differ_from_set_to_set():
    sigma = along("set", [0.1, 0.3], set=[7, 8])
    strikes = np.exp(sigma * along("strike", [-1.0, 1.0]))
    sweep = price(BLACK, strikes, MATURITIES, params={"sigma": sigma}, **EXACT)
    assert "strike" not in sweep.coords
    assert sweep.price.sel(set=8, maturity=1.0)[1] == pytest.approx(black_price(1.0, np.exp(0.3), 1.0, 0.3))


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (ROUGH, {"xi": along(("set", "time"), [[0.01, 0.02], [0.04, 0.09]], time=[0.5, 1.0])}),
        (CURVED, {"xi": along(("time", "set"), [[0.01, 0.04], [0.02, 0.09]])}),
        (CURVED, {"xi[1]": along("set", [0.02, 0.09])}),
        (ROUGH, {"xi": along("set", [0.03, Curve([0.5, 1.0], [0.04, 0.09])])}),
        (ROUGH, {"xi": Curve([0.5, 1.0], [0.04, 0.09]), "spot": along("set", [2.0, 1.0])}),
    ],
)
def test_curves_are_swept_and_stored(model, params, tmp_path):
    expected = ROUGH.with_params(xi=Curve([0.5, 1.0], [0.04, 0.09]))
    sweep = price(model, STRIKES, 1.0, params=params, **SMALL)
    assert_is_single(sweep.isel(set=1), price(expected, STRIKES, 1.0, **SMALL))
    sweep.to_netcdf(tmp_path / "sweep.nc", engine="scipy")
    stored = xr.load_dataset(tmp_path / "sweep.nc", engine="scipy")
    xr.testing.assert_identical(stored, sweep)
    assert Model.from_dataset(stored.isel(set=1)) == expected


def test_a_set_without_its_coordinates_has_no_model():
    sweep = price(BLACK, 1.0, 1.0, params={"sigma": [0.1, 0.3]}, **EXACT)
    assert Model.from_dataset(sweep) == BLACK
    with pytest.raises(ValueError, match=r"coordinate 'sigma'.*without drop=True"):
        Model.from_dataset(sweep.sel(sigma=0.3, drop=True))


def test_settings_list_the_methods_where_the_sets_differ(tmp_path):
    model = Model(
        models.heston().equations + " + mu * S * dt",
        initial=models.heston().initial,
        params={**models.heston().params, "mu": 0.0},
        drivers=models.heston().drivers,
    )
    with pytest.warns(RuntimeWarning, match=r"has an Itô drift.*1 of 2 parameter sets.*mu=0\.1"):
        sweep = price(model, 1.0, 0.5, params={"mu": [0.0, 0.1]}, n_paths=64, rng=0)
    assert sweep.scheme.values.tolist() == json.loads(sweep.attrs["settings"])["scheme"] == ["fourier", "direct"]
    assert sweep.n_paths.values.tolist() == [0, 64]
    sweep.to_netcdf(tmp_path / "sweep.nc", engine="scipy")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "sweep.nc", engine="scipy"), sweep)
    alike = price(model, 1.0, 0.5, params={"rho": [0.0, -0.5]})
    assert json.loads(alike.attrs["settings"])["scheme"] == "fourier"
    assert "scheme" not in alike.coords


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_failed_sets_are_nan_and_counted_once(n_jobs):
    options = SMALL | {"greeks": "delta", "sensitivities": "nu", "n_jobs": n_jobs}
    with pytest.warns(RuntimeWarning, match=r"2 of 3 parameter sets failed.*first is nu=5\.0.*paths failed") as caught:
        sweep = price(FRAGILE, STRIKES, 1.0, params={"nu": [5.0, 0.1, 6.0]}, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert sweep.failed.values.tolist() == [True, False, True]
    assert json.loads(sweep.attrs["settings"])["n_failed"] == 2
    assert sweep.isel(nu=[0, 2]).drop_vars(["forward", "discount"]).to_dataarray().isnull().all()
    assert (sweep.forward == 1).all()
    assert_is_single(sweep.sel(nu=0.1), price(FRAGILE, STRIKES, 1.0, **options))


def test_a_payoff_that_is_infinite_fails_its_set_and_a_faulty_one_ends_the_sweep():
    model = Model("dS = sigma * dW", initial={"S": 1.0}, params={"sigma": 0.01})
    logarithm = payoffs.Custom(lambda paths, strike: np.log(paths.S[:, -1]), fixings=1)
    options = {"params": {"sigma": [0.01, 2.0]}, "n_steps": 4, "n_paths": 64, "rng": 0}
    with pytest.warns(RuntimeWarning, match="1 of 2 parameter sets failed.*payoff must be finite"):
        assert price(model, 1.0, 1.0, payoff=logarithm, **options).failed.values.tolist() == [False, True]
    with pytest.raises(KeyError) as caught:
        price(model, 1.0, 1.0, payoff=payoffs.Custom(lambda paths, strike: paths["T"], fixings=1), **options)
    assert "'sigma': 0.01" in caught.value.__notes__[-1]


def test_names_may_come_from_an_iterator():
    sweep = price(BLACK, 1.0, 1.0, params={"sigma": [0.1, 0.2]}, sensitivities=iter(["sigma"]), **EXACT)
    np.testing.assert_allclose(sweep.sensitivity.squeeze(), np.exp(-(sweep.sigma**2) / 8) / np.sqrt(2 * np.pi), 1e-6)


def test_a_sweep_whose_sets_all_fail_keeps_its_shape():
    with pytest.warns(RuntimeWarning, match="2 of 2 parameter sets failed"):
        sweep = price(FRAGILE, STRIKES, 1.0, params={"nu": [5.0, 6.0]}, **SMALL)
    assert sweep.implied_vol.shape == (2, 3)
    assert sweep.price.isnull().all()


def test_each_kind_of_warning_is_raised_once_with_its_count():
    params = {"eta": [0.0, 2.5, 3.0], "rho": [-0.9, -0.8]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        price(ROUGH, STRIKES, 0.25, params=params, n_steps=8, n_paths=4096, scheme="direct", rng=0, n_jobs=2)
    (message,) = (str(warning.message) for warning in caught)
    assert message.startswith("The time grid's error is large")
    assert message.endswith("4 of 6 parameter sets; this one is for the first of them, eta=2.5, rho=-0.9.")


@pytest.mark.parametrize(
    ("params", "options", "error", "message"),
    [
        ([0.1, 0.2], {}, TypeError, "params must be a mapping"),
        ({"hurts": [0.1]}, {}, ValueError, "Did you mean 'hurst'"),
        ({1: [0.1]}, {}, TypeError, "parameters' names"),
        ({"hurst": [0.1, np.nan]}, {}, ValueError, r"params\['hurst'\]\[1\] must be finite, got nan"),
        ({"hurst": ["0.1"]}, {}, TypeError, "must hold real numbers"),
        ({"hurst": [0.1, [0.2, 0.3]]}, {}, TypeError, "must hold real numbers"),
        ({"hurst": []}, {}, ValueError, "at least one value"),
        ({"hurst": [[0.1], [0.2]]}, {}, ValueError, "Use a DataArray"),
        ({"hurst": [0.1, 1.5]}, {}, ValueError, r"cannot be priced, hurst=1\.5: .*hurst"),
        ({"xi": along("set", [0.1, -0.1])}, {}, ValueError, r"xi=-0\.1 \(at set 1\).*xi >= 0"),
        ({"spot": [1.0, 0.0]}, {}, ValueError, r"spot=0\.0.*spot > 0"),
        ({"spot": [1.0, 0.1]}, {"dividends": [(0.1, 0.2)]}, ValueError, r"spot=0\.1.*less than the spot"),
        ({"hurst": Curve([1.0], [0.1])}, {}, (TypeError, ValueError), "hurst"),
        ({"xi[2]": [0.1]}, {}, ValueError, "no such value"),
        ({"xi[:]": [0.1]}, {}, ValueError, "dimension 'time'"),
        ({"xi": [0.1], "xi[0]": [0.1]}, {}, ValueError, "not name both"),
        ({"xi": along("time", [0.1] * 3)}, {}, ValueError, "must have labels along 'time'"),
        ({"xi": along("time", [0.1] * 2, time=[2.0, 1.0])}, {}, ValueError, "curve's times.*increasing"),
        ({"xi": [0.1, CURVED.params["xi"]]}, {"sensitivities": "xi"}, ValueError, "same sensitivities"),
        ({"eta": along("a", [1, 2]), "rho": along("a", [0])}, {}, ValueError, "2 values along 'a'"),
        ({"eta": along("a", [1], a=[0]), "rho": along("a", [0], a=[1])}, {}, ValueError, "same labels"),
        ({"eta": along("eta", [1.0], eta=[2.0])}, {}, ValueError, "must hold the values"),
        ({"eta": along("hurst", [1.0], hurst=[0.3])}, {}, ValueError, "must hold the values"),
        ({"eta": along("rho", [1.0]), "rho": along("b", [0.0])}, {}, ValueError, "'rho' alone"),
        ({"eta": along("strike", [1, 2, 3])}, {}, ValueError, "named 'strike'"),
        ({"eta": along("maturity", [1])}, {}, ValueError, "named 'maturity'"),
        ({"eta": along("price", [1])}, {}, ValueError, "named 'price'"),
        ({"eta": along("a", [1], failed=("a", [0]))}, {}, ValueError, "named 'failed'"),
        ({"eta": along("delta", [1])}, {"greeks": "delta"}, ValueError, "named 'delta'"),
        ({"eta": along("a", [1, 2])}, {"rate": along("a", [0.0])}, ValueError, "rate must have 2 values"),
        ({"eta": [1, 2]}, {"rate": along("eta", [0, 0], eta=[2, 1])}, ValueError, "rate must have the same labels"),
        ({"eta": along("a", [1, 2])}, {"rate": along("a", [0, np.nan])}, ValueError, "rate must be finite"),
        ({"eta": along("a", [1, 2, 3])}, {"forward": along("a", [1, -1, 2])}, ValueError, "at a 1.*forward must be"),
        ({"eta": along("a", [1, 2, 3])}, {"payoff": along("a", ["put", "pt", "put"])}, ValueError, "at a 1.*payoff"),
        (dict.fromkeys(["eta", "xi", "spot"], np.ones(1000)), {}, ValueError, "at most 100,000,000"),
        ({"eta": [1, 2]}, {"n_paths": 0}, ValueError, "^n_paths must be"),
    ],
)
def test_bad_input_is_refused_before_any_work(params, options, error, message, monkeypatch):
    monkeypatch.setattr(call.PreparedCall, "run", lambda self: pytest.fail("a set was priced"))
    with pytest.raises(error, match=message):
        price(CURVED, STRIKES, 1.0, params=params, **options)


def test_a_named_scheme_must_apply_to_every_set(monkeypatch):
    monkeypatch.setattr(call.PreparedCall, "run", lambda self: pytest.fail("a set was priced"))
    model = Model("dS = mu * S * dt + 0.2 * S * dW", initial={"S": 1.0}, params={"mu": 0.0})
    with pytest.raises(ValueError, match=r"mu=0\.1: scheme='projected' does not apply"):
        price(model, 1.0, 1.0, params={"mu": [0.0, 0.1]}, scheme="projected")


def test_a_result_beyond_the_memory_is_refused():
    with pytest.raises(MemoryError, match="a part of params at a time"):
        price(ROUGH, np.ones(10**5), 1.0, params=dict.fromkeys(["eta", "xi"], np.ones(10**4)))


def test_given_noise_serves_the_parameters_that_it_does_not_fix():
    noise = simulate(ROUGH, 1.0, n_steps=8, n_paths=64, rng=0)[["X", "W"]]
    sweep = price(ROUGH, 1.0, 1.0, params={"eta": [1.0, 1.5]}, noise=noise)
    assert_is_single(sweep.sel(eta=1.5), price(ROUGH.with_params(eta=1.5), 1.0, 1.0, noise=noise))
    with pytest.raises(ValueError, match="must not name 'hurst' when noise is given"):
        price(ROUGH, 1.0, 1.0, params={"hurst": [0.1, 0.2]}, noise=noise)


def test_threads_give_the_same_bits_for_many_sets_and_for_few():
    for etas in (np.linspace(0.5, 2.0, 5), [1.0]):
        alone, together = (price(ROUGH, STRIKES, MATURITIES, params={"eta": etas}, n_jobs=n, **SMALL) for n in (1, 2))
        xr.testing.assert_identical(alone, together)


def test_a_large_sweep_takes_processes_unless_the_caller_chose(monkeypatch):
    backends, run_batches = [], _batches.run_batches

    def spy(function, batches, **options):
        if function is work.price_batch:
            backends.append("threads" if _batches.shares_memory() else "processes")
        return run_batches(function, batches, **options | {"n_jobs": 1})

    def sweep(n_sets, **options):
        price(BLACK, 1.0, 1.0, params={"sigma": np.linspace(0.1, 0.3, n_sets)}, **EXACT | {"n_jobs": 2} | options)
        return backends.pop()

    monkeypatch.setattr(_batches, "run_batches", spy)
    monkeypatch.setattr(work, "_SETS_FOR_PROCESSES", 3)
    assert (sweep(3), sweep(2), sweep(3, n_jobs=1)) == ("processes", "threads", "threads")
    assert sweep(3, payoff=payoffs.Custom(lambda paths, strike: paths.S[:, -1], fixings=1)) == "threads"
    with joblib.parallel_config(backend="threading"):
        assert sweep(3) == "threads"
    with joblib.parallel_config(n_jobs=2):
        assert sweep(3, n_jobs=None) == "processes"
    assert _batches.shares_memory()


def test_one_bar_counts_the_sets(capsys):
    price(ROUGH, 1.0, 1.0, params={"eta": [1.0, 1.5, 2.0]}, progress=True, **SMALL)
    shown = capsys.readouterr().err
    assert "/3 " in shown
    assert "set/s" in shown or "s/set" in shown
    assert "batch" not in shown


def test_ctrl_c_ends_the_sweep(monkeypatch):
    priced, run = [], call.PreparedCall.run

    def interrupted(self):
        priced.append(self)
        if len(priced) == 3:
            raise KeyboardInterrupt
        return run(self)

    monkeypatch.setattr(call.PreparedCall, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        price(BLACK, 1.0, 1.0, params={"sigma": np.linspace(0.1, 0.3, 100)}, **EXACT)
    assert len(priced) == 3


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_only_a_bounded_number_of_sets_is_under_way(n_jobs, monkeypatch):
    """So memory grows only with the result. One answer stands in for the pricing, to make the sweep quick."""
    answers, price_batch, read, add = [], work.price_batch, sets.ParameterSets.values, result._ResultArrays.add
    last_read, leads = [0], []

    def repeated(batch):
        answers.extend([] if answers else price_batch(batch._replace(sets=batch.sets[:1])))
        return answers[:1] * len(batch.sets)

    def reading(self, number):
        last_read[0] = number
        return read(self, number)

    def adding(self, number, outcome):
        leads.append(last_read[0] - number)
        add(self, number, outcome)

    monkeypatch.setattr(work, "price_batch", repeated)
    monkeypatch.setattr(work, "_STEPS_A_BATCH", 1.0)
    monkeypatch.setattr(sets.ParameterSets, "values", reading)
    monkeypatch.setattr(result._ResultArrays, "add", adding)
    price(BLACK, 1.0, 1.0, params={"sigma": np.linspace(0.1, 0.3, 399)}, n_jobs=n_jobs, **EXACT)
    assert len(leads) == 399
    assert max(leads) <= _batches._PENDING_PER_WORKER * n_jobs
