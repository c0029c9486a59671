"""The pictures hold the results' own numbers."""

import io
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from calibration_fixtures import flat, lognormal
from numpy.testing import assert_allclose, assert_array_equal

from roughrde import calibrate, fbm, models, plot, price, read_quotes, simulate

TINY = {"n_steps": 4, "n_paths": 256, "rng": 0}


@pytest.fixture(autouse=True)
def no_windows(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda *_, **__: pytest.fail("show was called"))
    yield
    plt.close("all")


def fit_of(n_maturities, model=None):
    times = np.linspace(1, 0.1, n_maturities)[:, None]
    quotes = flat(maturity=times, bid_vol=0.2 + 0.1 * times, ask_vol=0.21 + 0.1 * times)
    return calibrate(model or models.black_scholes(), quotes, **TINY)


def test_paths_draws_the_first_paths_on_the_given_axes():
    result, (_, ax) = simulate(models.heston(), **TINY), plt.subplots()
    assert plot.paths(result, "variance", n_paths=3, ax=ax, lw=2, label="Heston") is ax
    assert_array_equal([line.get_ydata() for line in ax.lines], result.variance[:3])
    assert_array_equal(ax.lines[0].get_xdata(), result.time)
    assert (ax.get_legend_handles_labels()[1], ax.lines[0].get_linewidth()) == (["Heston"], 2)
    assert len(plt.get_fignums()) == 1


def test_paths_defaults_to_the_price_or_else_the_first_output_and_takes_a_single_path():
    assert plot.paths(simulate(models.heston(), outputs=["variance", "S"], **TINY)).get_ylabel() == "S"
    ax = plot.paths(fbm(0.1, **TINY).isel(path=2))
    assert (ax.get_ylabel(), len(ax.lines)) == ("X", 1)


def test_smiles_are_sorted_by_strike_and_banded_by_their_errors():
    result = price(models.rough_bergomi(), [1.05, 0.9, 1.0], [7 / 365, 2.0], **TINY).isel(maturity=[1])
    ax, smile = plot.smiles(result), result.sortby("strike").squeeze()
    assert_array_equal(ax.lines[0].get_data(), [smile.strike, smile.implied_vol])
    band = ax.collections[0].get_paths()[0].vertices
    at_the_money = np.unique(band[band[:, 0] == 1, 1])
    assert_allclose(at_the_money, smile.implied_vol[1].item() + np.array([-1, 1]) * smile.implied_vol_error[1].item())
    assert [text.get_text() for text in ax.get_legend().texts] == ["2 years"]


@pytest.mark.parametrize("stored_by_release_1", [True, False])
def test_smiles_without_a_total_error_are_banded_by_their_standard_errors(stored_by_release_1):
    result = price(models.rough_bergomi(), [0.9, 1.0], 1.0, **TINY).drop_vars("implied_vol_error")
    if not stored_by_release_1:
        result["implied_vol_error"] = np.nan * result.implied_vol
    band = plot.smiles(result).collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 1, 1]) == pytest.approx(2 * 1.96 * result.implied_vol_stderr[1].item())


def test_smiles_of_a_chain_of_one_option_and_of_many_maturities():
    model = models.black_scholes()
    strike, maturity = xr.DataArray([1.0, 1.1, 0.9], dims="quote"), xr.DataArray([1, 0.5, 0.5], dims="quote")
    lines = plot.smiles(price(model, strike, maturity, **TINY)).lines
    assert [line.get_xdata().tolist() for line in lines] == [[0.9, 1.1], [1.0]]
    assert plot.smiles(price(model, 1.0, 1.0, **TINY)).lines[0].get_marker() == "o"
    ax = plot.smiles(price(model, [0.95, 1.0], np.linspace(0.1, 1, 12), **TINY))
    assert (len({line.get_color() for line in ax.lines}), ax.get_legend(), len(ax.figure.axes)) == (12, None, 2)


@pytest.mark.parametrize("count", [1, 7])
def test_fit_has_a_panel_for_each_maturity(count):
    result = fit_of(count)
    figure = plot.fit(result)
    for ax, maturity in zip(figure.axes, np.unique(result.maturity), strict=True):
        here = result.isel(quote=result.maturity == maturity)
        drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
        assert list(drawn) == ["bid", "ask", "model"]
        assert_array_equal(list(drawn.values()), [here.bid_vol, here.ask_vol, here.model_vol])


def test_fit_on_given_axes_shows_mids_and_counts_missing_vols():
    result = calibrate(models.black_scholes(), flat(np.array([0.05, 2]), 0.02, [100, 200]), weights=[1, 0], **TINY)
    figure, ax = plt.subplots()
    assert plot.fit(result, ax=ax) is figure
    assert [line.get_label() for line in ax.lines] == ["mid", "model"]
    assert ax.get_title() == "7.3 days (1 without a model vol)"


def missing_by(spreads):
    """A fit of two maturities whose misses are these, in spreads of 0.1 vol points on a smile 20 points high."""
    result = fit_of(2)
    mid = 0.2 + 0.2 * (result.strike.max() - result.strike) / np.ptp(result.strike.values) + 0.1 * result.maturity
    model = mid + 1e-3 * np.resize(spreads, mid.size)
    return result.assign(bid_vol=mid - 5e-4, ask_vol=mid + 5e-4, market_vol=mid, model_vol=model)


def test_a_miss_of_two_spreads_is_visible_even_beside_one_of_fifty():
    figure = plot.fit(missing_by([2, 0.2, -50]))
    figure.draw_without_rendering()
    (strip,) = figure.axes[0].child_axes
    drawn = {line.get_label(): set(line.get_ydata().round(6)) for line in strip.lines}
    assert drawn == {"miss": {0.2}, "miss outside the spread": {2, -50}}
    edge, miss = strip.transData.transform([(100, 0.5), (100, 2)])[:, 1]
    assert (miss - edge) * 72 / figure.dpi > strip.lines[0].get_markersize()
    assert strip.get_ylim()[0] < -50


def test_without_spreads_the_misses_are_in_vol_points():
    result = missing_by([3])
    (strip,) = plot.fit(result.assign(bid_vol=np.nan * result.bid_vol)).axes[0].child_axes
    assert_allclose(strip.lines[0].get_ydata(), 0.3)
    assert "vol points" in strip.get_ylabel()


@pytest.mark.parametrize("sharey", [False, True])
def test_the_strips_hide_no_vol_on_given_axes_that_are_drawn_on_twice(sharey):
    figure, panels = plt.subplots(1, 3, sharey=sharey)
    for spreads in (1, 100):
        plot.fit(missing_by([spreads]), ax=panels)
    figure.draw_without_rendering()
    assert ([len(panel.child_axes) for panel in panels], len(figure.axes)) == ([1, 1, 0], 3)
    for panel in panels[:2]:
        heights = panel.transData.transform(np.vstack([line.get_xydata() for line in panel.lines]))[:, 1]
        assert panel.child_axes[0].bbox.y1 < heights.min() < heights.max() < panel.bbox.y1


def carrying(result, model):
    return result.assign_attrs(model=model.to_json(), settings='{"n_steps": 32}')


def test_forward_variance_is_the_mean_variance_of_a_model_without_xi():
    times = np.array([0.25, 1.0])
    result = calibrate(models.black_scholes(), flat(np.array([[0.2], [0.25]]), times[:, None]), **TINY)
    ax = plot.forward_variance(carrying(result, models.heston(v0=0.09, theta=0.03, kappa=2, nu=0.2)))
    plot.forward_variance(carrying(result, models.black_scholes(sigma=0.3)), ax=ax, label="flat", n_paths=16)
    market, heston, constant = ax.lines
    total = 0.03 * times + 0.06 * -np.expm1(-2 * times) / 2
    assert_array_equal(heston.get_xdata(), [0.125, 0.25, 1.0])
    assert_allclose(heston.get_ydata()[1:], np.diff(total, prepend=0) / [0.25, 0.75], rtol=0.01)
    assert_allclose(market.get_ydata(), [0.04, 0.04, 0.07], rtol=1e-6)
    assert_allclose(constant.get_ydata(), 0.09)
    assert [text.get_text() for text in ax.get_legend().texts] == ["market", "heston", "flat"]


def test_skew_is_the_slope_of_each_smile_and_a_missing_vol_is_left_out():
    result = calibrate(models.black_scholes(), flat(0.2, np.array([[0.1], [1]]), np.arange(94, 107, 2)), **TINY)
    line = np.log(result.strike / result.forward) / np.sqrt(result.maturity)
    model = (0.3 - 0.1 * line).where(result.strike > result.strike.min())
    market, fitted = plot.skew(result.assign(market_vol=0.3 - 0.2 * line, model_vol=model)).lines
    assert_allclose(market.get_data(), [[0.1, 1], [-0.2 / np.sqrt(0.1), -0.2]])
    assert_allclose(fitted.get_ydata(), market.get_ydata() / 2)


def test_names_are_not_parsed_as_mathtext():
    name = r"$\nonsense{$ <b>"
    figure = plot.fit(fit_of(1, lognormal("v", {"v": 0.2}, name=name)))
    assert figure.get_suptitle().startswith(name)
    ax = plot.paths(fbm(0.1, **TINY).rename(X=name))
    for drawn in (figure, ax.figure, plot.skew(fit_of(1), label=name).figure):
        drawn.savefig(io.BytesIO(), dpi=20)  # mathtext would raise here


def test_bad_input_is_refused_and_leaves_no_figure():
    paths, fit = fbm(0.1, **TINY), fit_of(2)
    for call, error, message in [
        (lambda: plot.paths(paths.X), TypeError, "whole result of simulate"),
        (lambda: plot.paths(paths, "S"), ValueError, "output must be one of 'X', 'W'"),
        (lambda: plot.paths(paths, n_paths=0), ValueError, "n_paths"),
        (lambda: plot.paths(paths, ax="left"), TypeError, "ax must be"),
        (lambda: plot.smiles(paths), ValueError, "result of price"),
        (lambda: plot.smiles(price(models.black_scholes(), 0.0, 1.0, **TINY)), ValueError, "only NaN"),
        (lambda: plot.fit(flat()), ValueError, "result of calibrate"),
        (lambda: plot.forward_variance(flat()), ValueError, "result of calibrate"),
        (lambda: plot.forward_variance(fit, n_paths=0), ValueError, "n_paths"),
        (lambda: plot.skew(fit.isel(quote=[0, 1])), ValueError, "three strikes"),
        (lambda: plot.fit(fit, ax=[None]), ValueError, "each of the 2 maturities"),
        (lambda: plot.fit(fit, ax=[None, None]), TypeError, "ax must be"),
        (lambda: plot.fit(fit.isel(quote=[0] * 101).assign_coords(maturity=("quote", range(101)))), ValueError, "100"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert not plt.get_fignums()


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"roughrde\[plot\]"):
        plot.paths(fbm(0.1, **TINY))


@pytest.mark.parametrize(
    ("sigma", "labels"),
    [
        (xr.DataArray([0.1, 0.3], dims="sigma"), ["sigma=0.1", "sigma=0.3"]),
        (xr.DataArray([0.1, 0.3], dims="set"), ["sigma=0.1", "sigma=0.3"]),
        (xr.DataArray([0.1, 0.3], {"case": ["calm", "$wild$"]}), ["case=calm", r"case=\$wild\$"]),
    ],
)
def test_smiles_of_a_sweep_have_a_line_for_each_set_and_maturity(sigma, labels):
    lines = plot.smiles(price(models.black_scholes(), [0.95, 1.0, 1.05], [1.0, 2.0], params={"sigma": sigma})).lines
    assert [line.get_label() for line in lines] == [f"{x}, {time}" for x in labels for time in ("1 year", "2 years")]
    assert_allclose([line.get_ydata() for line in lines], np.repeat([0.1, 0.3], 6).reshape(4, 3), atol=1e-8)


def test_term_structures_of_a_joint_fit_leave_out_the_options_on_the_vix():
    vix = read_quotes({"maturity": 0.2, "strike": [25, 30, 35], "implied_vol": [0.8, 0.9, 1.0], "forward": 30})
    joint = calibrate(models.rough_bergomi(xi=0.09, eta=0.5), flat(0.3, 0.5), vix=vix, free="eta", **TINY)
    assert_allclose(plot.skew(joint).lines[0].get_xydata(), [[0.5, 0.0]], atol=1e-6)
    assert_allclose(plot.forward_variance(joint, n_paths=16).lines[0].get_xydata(), [[0.25, 0.09], [0.5, 0.09]], 1e-3)
    for draw in (plot.skew, plot.forward_variance):
        with pytest.raises(ValueError, match="only options on the VIX"):
            draw(joint.isel(quote=joint.underlying == "VIX"))
