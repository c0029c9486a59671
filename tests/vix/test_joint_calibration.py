"""Fits to VIX quotes, with the index's and alone, from Python and from the command line."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

from roughrde import Curve, Model, calibrate, data, models, plot, price, read_quotes, select_quotes
from roughrde._cli import arguments, catalogue, main

WINDOW = 30 / 365
TRUE = {"eta": 1.4, "hurst": 0.15, "rho": -0.7}
XI = Curve([0.1, 0.1 + WINDOW, 0.3, 0.3 + WINDOW], [0.03, 0.04, 0.05, 0.045])


def quotes_of(model, strikes, **options):
    smile = price(model, strikes, [0.1, 0.3], rng=9, **options)
    return read_quotes(smile[["implied_vol", "forward"]].to_dataframe().reset_index())


@pytest.fixture(scope="module")
def markets():
    model = models.rough_bergomi(xi=XI, spot=100, **TRUE)
    return quotes_of(model, [88, 94, 100, 106]), quotes_of(model, [15, 19, 24, 32], underlying="VIX")


@pytest.fixture(scope="module")
def fit(markets):
    return calibrate(models.rough_bergomi(), markets[0], vix=markets[1], rng=0)


def test_a_model_is_recovered_from_its_own_joint_quotes(fit):
    found = Model.from_dataset(fit).params
    assert fit.attrs["success"]
    assert {name: found[name] for name in TRUE} == pytest.approx(TRUE, rel=0.03)
    np.testing.assert_allclose([found["xi"].times, found["xi"].values], [XI.times, XI.values], rtol=0.01)
    assert (fit.rmse_vol < 5e-4, fit.rmse_vix_vol < 5e-3, fit.rmse_vix_future < 0.02) == (True, True, True)


def test_the_report_holds_what_price_gives_for_each_market(fit, markets, tmp_path):
    assert fit.underlying.values.tolist() == ["S"] * 8 + ["VIX"] * 8
    index, vix = fit.isel(quote=slice(8)), fit.isel(quote=slice(8, None))
    n_paths = json.loads(fit.attrs["settings"])["vix_n_paths"]
    terms = markets[1].strike, markets[1].maturity
    again = price(Model.from_dataset(fit), *terms, payoff=markets[1].kind, underlying="VIX", n_paths=n_paths, rng=0)
    np.testing.assert_allclose(
        [vix.model_price, vix.model_vol, vix.model_forward], [again.price, again.implied_vol, again.forward]
    )
    assert fit.rmse_vol == pytest.approx(np.sqrt(((index.model_vol - index.market_vol) ** 2).mean().item()))
    assert fit.rmse_vix_vol == pytest.approx(np.sqrt(((vix.model_vol - vix.market_vol) ** 2).mean().item()))
    assert fit.rmse_vix_future == pytest.approx(np.sqrt(((vix.model_forward - vix.forward) ** 2).mean().item()))
    fit.to_netcdf(tmp_path / "fit.nc")
    xr.testing.assert_identical(fit, xr.load_dataset(tmp_path / "fit.nc"))


def test_the_picture_has_both_markets_and_the_futures(fit):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = plot.fit(fit)
    titles = ["36.5 days", "110 days", "VIX, 36.5 days", "VIX, 110 days", "VIX futures"]
    assert [ax.get_title() for ax in figure.axes] == titles
    np.testing.assert_array_equal(figure.axes[-1].lines[1].get_ydata(), fit.model_forward[[8, 12]])
    pyplot.close(figure)


def test_the_vix_alone_is_fitted_alike_by_any_number_of_workers(markets):
    fits = [
        calibrate(models.rough_bergomi(hurst=0.15), None, vix=markets[1], free=["xi", "eta"], rng=0, n_jobs=n)
        for n in (1, 2)
    ]
    xr.testing.assert_identical(*fits)
    assert Model.from_dataset(fits[0]).params["eta"] == pytest.approx(TRUE["eta"], rel=2e-3)
    assert fits[0].rmse_vix_future < 2e-3
    assert np.isnan(fits[0].rmse_vol)


@pytest.mark.filterwarnings("ignore:The method's error is large")
@pytest.mark.parametrize(
    ("factory", "truth"),
    [(models.heston, {"nu": 0.4, "v0": 0.05}), (models.quadratic_rde_heston, {"eta": 1.3, "c": 0.04})],
)
def test_the_simulated_routes_recover_their_parameters(factory, truth):
    sizes = {"n_steps": 16, "n_paths": 4096}
    vix = quotes_of(factory(**truth), [23, 27, 32], underlying="VIX", **sizes)
    found = Model.from_dataset(calibrate(factory(), None, vix=vix, free=list(truth), rng=0, **sizes)).params
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.06)


def test_the_weights_decide_between_markets_that_disagree():
    """A constant volatility of s has vols of s and futures of 100 s, so the best s is a weighted mean."""
    table = {"maturity": [0.1, 0.2], "implied_vol": 0.2}
    index, vix = (
        read_quotes(table | {"strike": 100, "forward": 100}),
        read_quotes(table | {"strike": 30, "forward": 30}),
    )
    for weight in (0.5, 2.0):
        fit = calibrate(models.black_scholes(), index, vix=vix, vix_weights=(0, weight), rng=0)
        assert fit.value.item() == pytest.approx((0.2 + weight**2 * 0.3) / (1 + weight**2), rel=2e-3)


def test_quotes_of_different_dates_are_refused():
    index, vix = read_quotes(data.sample_chain()), read_quotes(data.sample_vix_chain(), quote_date="2025-01-13")
    with pytest.raises(ValueError, match=r"same date.*2025-01-13 against 2025-01-10"):
        calibrate(models.heston(), select_quotes(index), vix=select_quotes(vix))
    undated = {
        "expiry": ["2025-01-22", "2025-02-19"],
        "texp": [13 / 365, 41 / 365],
        "strike": 20,
        "forward": 20,
        "implied_vol": 0.8,
    }
    with pytest.raises(ValueError, match="2025-01-09 against 2025-01-10"):
        calibrate(models.heston(), select_quotes(index), vix=read_quotes(undated))


def test_what_cannot_be_fitted_as_the_vix_is_refused(markets):
    level = read_quotes({"maturity": [0.1, 0.2], "strike": 20, "implied_vol": 0.8}, spot=18)
    index = select_quotes(read_quotes(data.sample_chain()))
    for options, saying in [
        ({"vix": level}, "grown from the index's level"),
        ({"vix": index}, "options on the VIX, in points"),
        ({"vix": markets[1], "objective": "price"}, "^objective"),
        ({"vix": markets[1], "vix_weights": 1}, "^vix_weights must"),
        ({"vix_weights": (1, 1)}, "^vix_weights would be ignored"),
    ]:
        with pytest.raises(ValueError, match=saying):
            calibrate(models.heston(), markets[0], **options)
    with pytest.raises(TypeError, match=r"^vix must be a Dataset"):
        calibrate(models.heston(), markets[0], vix="vix.csv")


def test_vix_quotes_that_are_fitted_as_a_stock_earn_a_warning(tmp_path):
    (named := tmp_path / "vix_20250110.csv").write_text("maturity,strike,forward,iv\n0.1,18,19,0.7\n0.1,22,19,0.8\n")
    for source in (data.sample_vix_chain(), named):
        with pytest.warns(RuntimeWarning, match="options on the VIX.*vix="):
            calibrate(models.black_scholes(), select_quotes(read_quotes(source), per_maturity=2), rng=0)
    (other := tmp_path / "spx_and_vix.csv").write_text("maturity,strike,forward,iv\n0.1,4000,4100,0.2\n")
    assert "underlying" not in read_quotes(other).attrs


def test_the_command_fits_both_files(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(data.sample_vix_chain(), "other.csv")
    flags = "--vix other.csv --model rough_bergomi,black_scholes --maturities 1m --vix-maturities 2w,3m -o fit.nc"
    assert main(["calibrate", str(data.sample_chain()), *flags.split()]) == 0
    out, fit = capsys.readouterr().out, xr.load_dataset("fit.nc", engine="scipy")
    assert (fit.underlying == "VIX").sum() <= 24
    assert "The best fit is that of rough_bergomi" in out
    assert f"{100 * fit.rmse_vix_vol.item():.2f} vol points, {fit.rmse_vix_future.item():.3f} in the futures" in out
    assert f"{fit.forward[-1].item():.2f}  {fit.model_forward[-1].item():.2f}" in out


def test_the_commands_default_and_its_misuse(capsys):
    assert list(catalogue.chosen(arguments.parser().parse_args(["calibrate", "--vix", "v.csv"]))) == [
        "quadratic_feedback"
    ]
    for line in ("calibrate", "calibrate chain.csv --vix", "calibrate --sample --vix-weights 1 1"):
        assert main(line.split()) == 2
    assert "need VIX quotes" in capsys.readouterr().err
