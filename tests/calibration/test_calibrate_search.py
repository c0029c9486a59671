"""The search: its start, its derivatives for curves, its penalty, and its guards against stopping short."""

import json

import numpy as np
import pytest
import xarray as xr
from calibration_fixtures import QUICK, flat, lognormal, quotes_of, space_of, values
from numpy.testing import assert_allclose

from roughrde import Curve, Model, calibrate, models, price, read_quotes
from roughrde._calibration import fresh, level, search, surface
from roughrde._calibration.targets import read_targets
from roughrde._pricing import Choices, choose_pricer


def own_quotes(model, vol, maturities=(0.08, 0.25, 1.0), **options):
    maturity = np.repeat(maturities, 5)
    strike = np.exp(vol * np.sqrt(maturity) * np.tile(np.linspace(-1.2, 1.2, 5), len(maturities)))
    smile = price(model, *(xr.DataArray(each, dims="quote") for each in (strike, maturity)), payoff="otm", **options)
    return read_quotes({"maturity": maturity, "strike": strike, "implied_vol": smile.implied_vol.values, "forward": 1})


@pytest.mark.parametrize("vol", [0.03, 0.05, 0.4, 1.5])
@pytest.mark.parametrize("factory", [models.heston, models.rough_heston])
def test_exact_quotes_are_recovered_at_any_level_from_the_default_start(factory, vol):
    truth = {"v0": vol**2, "kappa": 1.0, "theta": 1.5 * vol**2, "nu": 2 * vol, "rho": 0.3}
    fit = calibrate(factory(), own_quotes(factory(**truth), vol), rng=0)
    assert fit.success
    assert fit.rmse_vol < 1e-4 * vol
    assert {name: values(fit)[name] for name in truth} == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize(
    ("factory", "expected"),
    [
        (models.heston, {"v0": 2, "kappa": 0, "theta": 2, "nu": 1, "rho": 0}),
        (models.stein_stein, {"sigma0": 1, "kappa": 0, "theta": 1, "nu": 1, "rho": 0}),
        (models.rough_bergomi, {"xi[0]": 2, "eta": 0, "hurst": 0, "rho": 0}),
    ],
)
def test_the_powers_by_which_parameters_follow_the_vol(factory, expected):
    space = space_of(factory(), flat(), None, None)
    assert dict(zip([entry.label for entry in space.entries], level._exponents(space), strict=True)) == expected


def slopes_and_cases(n_maturities, monkeypatch):
    quotes = flat(0.2, np.geomspace(0.02, 1, n_maturities)[:, None], (98, 100, 102))
    space, targets = (
        space_of(models.rough_heston(xi=0.04), quotes, "xi", None),
        read_targets(quotes, "implied_vol", None),
    )
    priced = surface.Surface(space, targets, choose_pricer([space.model], None, [1.0], Choices((0, 0))), 1)
    base, cases = priced.time_values(space.start), []
    monkeypatch.setattr(surface, "Case", lambda *case, real=surface.Case: cases.append(case) or real(*case))
    slopes = priced.jacobian(space.start, base)
    monkeypatch.undo()
    return priced, slopes, len(cases)


def test_a_curves_derivatives_cost_about_as_many_surfaces_at_any_number_of_maturities(monkeypatch):
    assert slopes_and_cases(40, monkeypatch)[2] <= 3 * 40 < 40 * 41 / 2


def test_a_curves_shared_derivatives_are_near_those_by_single_bumps(monkeypatch):
    priced, slopes, _ = slopes_and_cases(10, monkeypatch)
    start, measure = priced.space.start, priced.targets.measure
    exact = np.transpose([measure(priced.time_values(start + bump)) for bump in 1e-7 * np.eye(10)])
    exact = (exact - measure(priced.time_values(start))[:, None]) / 1e-7
    assert_allclose(slopes.sum(axis=1), exact.sum(axis=1), rtol=1e-3)
    # Each Gauss-Newton step on these slopes leaves this matrix times the parameters' error.
    assert np.abs(np.linalg.eigvals(np.eye(10) - np.linalg.pinv(slopes) @ exact)).max() < 0.5


def test_smoothness_gives_the_penalised_minimum():
    from scipy.optimize import minimize

    vols, model = np.array([[0.2], [0.3]]), lognormal("v", {"v": Curve([0.5, 1], [0.25, 0.25])})

    def cost(v):
        misses = np.array([v[0], np.sqrt((v[0] ** 2 + v[1] ** 2) / 2)]) - vols.ravel()
        return 3 * misses @ misses + (0.1 * 2 * (v[1] - v[0]) / (v[0] + v[1])) ** 2

    fit = calibrate(model, flat(vols, np.array([[0.5], [1.0]])), smoothness=0.1, **QUICK)
    assert_allclose(fit.value, minimize(cost, [0.25, 0.3], tol=1e-10).x, rtol=5e-3)


def test_more_starts_leave_a_local_minimum(monkeypatch):
    monkeypatch.setattr(search.Search, "_with_one_sign_changed", lambda *_: None)  # which would find it too
    model = lognormal("0.3 + 0.1 * (a**2 - 1)**2 + 0.02 * (1 + tanh(5 * a))", {"a": 0.3}, bounds={"a": (-300, 300)})
    one, several = (calibrate(model, flat(0.3), n_starts=count, **QUICK) for count in (1, 4))
    assert one.rmse_vol > 0.03
    assert several.value.item() == pytest.approx(-1, abs=0.02)


def test_a_number_becomes_a_curve_by_maturity_on_request():
    quotes = flat(np.sqrt([[0.04], [0.065], [0.0655]]), np.array([[0.5], [1.0], [1.02]]))
    fitted = Model.from_dataset(calibrate(lognormal("v", {"v": 0.1}), quotes, free="v[:]", **QUICK))
    assert fitted.params["v"].times == (0.5, 1.02)
    assert_allclose(fitted.params["v"].values, [0.2, 0.3], rtol=1e-3)
    assert isinstance(space_of(models.quintic(), quotes, None, None).model.params["eta"], Curve)
    assert space_of(models.quintic(term_structure=False), quotes, None, None).model.params["eta"] == 4.0


def test_a_fit_to_its_own_paths_is_repeated_on_more_or_else_reported(monkeypatch):
    quotes, options = quotes_of(models.rough_bergomi(), [0.25]), {"free": ["xi", "eta", "rho"], "n_steps": 16, "rng": 0}
    assert "Raise n_paths" in calibrate(models.rough_bergomi(), quotes, n_paths=64, **options).message
    usual = json.loads(calibrate(models.rough_bergomi(), quotes, **options).attrs["settings"])["n_paths"]
    monkeypatch.setattr(fresh, "_OVERFIT_SIZE", -1.0)
    monkeypatch.setattr(fresh, "_OVERFIT_SHARE", -1.0)
    assert json.loads(calibrate(models.rough_bergomi(), quotes, **options).attrs["settings"])["n_paths"] == 4 * usual


def test_the_papers_model_with_a_curve_has_no_unidentified_direction():
    truth = {"b": 1.0, "theta": -0.5, "eta": 1.0, "kappa": 3.0, "hurst": 0.2, "rho": 0.85}
    sizes = {"n_steps": 16, "n_paths": 2**14}
    quotes = own_quotes(models.quadratic_rde_heston(xi=0.02, **truth), 0.2, rng=1, n_steps=16, n_paths=2**17)
    fit = calibrate(models.quadratic_rde_heston(xi=0.04), quotes, rng=0, **sizes)
    assert fit.identified.all()
    assert fit.rmse_vol < 5e-4
    assert values(fit)["hurst"] == pytest.approx(truth["hurst"], abs=0.03)


@pytest.mark.parametrize(
    ("factory", "unused"), [(models.quadratic_rde_heston, "z0"), (models.quadratic_rough_heston, "theta")]
)
def test_a_parameter_that_the_forward_variance_form_lacks_is_refused(factory, unused):
    with pytest.raises(ValueError, match=f"{unused} must be left out when xi is given"):
        factory(xi=0.04, **{unused: 0.1})
