"""What every model promises, at its defaults and at the limits of its domain."""

import inspect
import pickle

import numpy as np
import pytest
import xarray as xr
from catalogue_oracles import VOL_POINT, assert_close, assert_mean, black

from roughrde import Curve, Model, models, price, simulate

every_model = pytest.mark.parametrize("name", models.__all__)


def make(name, **arguments):
    return getattr(models, name)(**arguments)


def defaults(name):
    return {key: value.default for key, value in inspect.signature(getattr(models, name)).parameters.items()}


def assert_sound(model, maturity, n_steps):
    """Finite paths, a price that is never negative and keeps its mean, and one put from both `simulate` and `price`."""
    paths = simulate(model, maturity, n_steps=n_steps, n_paths=2048, save_every=max(n_steps // 10, 1), rng=0)
    assert not paths.status.any()
    assert all(np.isfinite(values).all() for values in paths.values())
    assert paths.S.min() >= 0
    assert paths.variance.min() >= 0
    final, cap = paths.S.values[:, -1], 0.03 * np.sqrt(maturity)
    assert_mean(final, 1.0, cap=cap)
    put = price(model, 1.0, maturity, payoff="put", n_steps=n_steps, n_paths=2048, scheme="direct", rng=1)
    assert 0.02 < put.implied_vol < 1
    payoffs = np.maximum(1 - final, 0)
    assert_close(put.price, np.hypot(put["stderr"], payoffs.std() / np.sqrt(len(final))), payoffs.mean(), cap=cap)


def test_the_catalogue_is_complete():
    assert set(models.__all__) == {name for name in dir(models) if not name.startswith("_")}
    assert len(models.__all__) == 16


@every_model
def test_defaults_are_sound(name):
    assert_sound(make(name), 1.0, 64)


@every_model
def test_the_price_is_a_martingale_given_its_past(name):
    paths = simulate(make(name), 0.5, n_steps=16, n_paths=2**15, save_every=8, outputs=["S", "variance"], rng=0)
    middle, gain = paths.isel(time=1), paths.S[:, 2] - paths.S[:, 1]
    bets = [1, np.sign(middle.S - 1), np.sign(middle.variance - middle.variance.median())]
    assert_mean(np.transpose([gain * bet for bet in bets]), 0.0, cap=0.002)


@every_model
def test_variance_is_the_rate_of_the_log_prices_quadratic_variation(name):
    paths = simulate(make(name, spot=40), 0.25, n_steps=128, n_paths=512, outputs=["S", "variance"], rng=0)
    np.testing.assert_allclose(paths.S[:, 0], 40)
    # The square-root driver reports a cell's mean at its right end.
    variance = paths.variance.values[:, 1:] if name in ("heston", "rough_heston") else paths.variance.values[:, :-1]
    surprise = (np.diff(np.log(paths.S)) ** 2).sum(axis=1) / 0.25 - variance.mean(axis=1)
    assert_mean(surprise / variance.mean(), 0.0, cap=0.04, allowance=0.005)


@every_model
def test_any_n_jobs_gives_the_same_bits(name):
    model, size = make(name), dict(n_steps=64, n_paths=2**14 + 5, rng=3)
    xr.testing.assert_identical(*(simulate(model, save_every=64, n_jobs=n, **size) for n in (1, 3)))
    xr.testing.assert_identical(*(price(model, [0.9, 1.1], 0.5, n_jobs=n, **size) for n in (1, 3)))


@every_model
def test_json_and_pickle_give_back_the_model(name):
    model = make(name, spot=3.0, **({"xi": Curve([0.5, 1], [0.04, 0.05])} if "xi" in defaults(name) else {}))
    paths = simulate(model, n_steps=4, n_paths=3, rng=0)
    for copy in (Model.from_json(model.to_json()), pickle.loads(pickle.dumps(model)), Model.from_dataset(paths)):
        assert copy == model
        assert copy.name == name
        xr.testing.assert_identical(simulate(copy, n_steps=4, n_paths=3, rng=0), paths)


@every_model
def test_bounds_hold_the_defaults_and_lie_in_the_domain(name):
    model = make(name)
    assert set(model.params) - set(model.bounds) <= {"spot", "vol_cap"}
    for key, (low, high) in model.bounds.items():
        assert low <= model.params[key] <= high
        if not key.startswith("rho_"):  # these are bound together
            assert [model.with_params(**{key: end}).params[key] for end in (low, high)] == [low, high]


def test_a_start_outside_the_usual_bounds_widens_them():
    assert models.heston(kappa=60).bounds["kappa"] == (0, 60)
    assert models.bergomi(xi=Curve([1, 2], [0.04, 9.0])).bounds["xi"][1] == 9


@pytest.mark.parametrize("name", sorted(set(models.__all__) - {"black_scholes", "rough_cev"}))
def test_defaults_give_an_equity_smile(name):
    put, middle, call = price(make(name), [0.9, 1, 1.05], 0.25, n_steps=64, n_paths=2**13, rng=0).implied_vol.values
    assert 0.1 < middle < 0.25
    assert middle + VOL_POINT < put < 0.3
    assert 0.05 < call < middle


@every_model
def test_the_docstring_explains_every_argument_and_all_are_keywords(name):
    factory = getattr(models, name)
    section = inspect.getdoc(factory).split("Parameters\n----------\n")[1].split("\n\n")[0]
    headings = [line.split(" : ")[0] for line in section.splitlines() if not line.startswith(" ")]
    assert sorted(", ".join(headings).split(", ")) == sorted(defaults(name))
    assert {p.kind for p in inspect.signature(factory).parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}


NO_VOL_OF_VOL = {
    "bergomi": dict(eta=0),
    "guyon_lekeufack": dict(beta0=0.2, beta1=0, beta2=0),
    "heston": dict(nu=0),
    "local_stochastic_vol": dict(eta=0, leverage=1),
    "multifactor_rough_bergomi": dict(eta=(0, 0)),
    "quadratic_feedback": dict(eta=0, xi=0.04),
    "quadratic_rde_heston": dict(eta=0, theta=0, a=1, b=0.1, z0=0.2, c=0.03),
    "quadratic_rough_heston": dict(eta=0, theta=0.2, a=1, b=0.1, z0=0.2, c=0.03),
    "rough_bergomi": dict(eta=0, xi=0.04),
    "rough_cev": dict(sigma0=0, sigma1=0, alpha=0, beta=0, a=1, b=0.1, z0=0.2, c=0.03),
    "rough_heston": dict(nu=0),
    "sabr": dict(nu=0, beta=1),
    "stein_stein": dict(nu=0, theta=0.2),
}


@pytest.mark.parametrize("name", NO_VOL_OF_VOL)
def test_without_vol_of_vol_a_model_is_black_scholes(name):
    model, strikes = make(name, **NO_VOL_OF_VOL[name]), np.array([0.8, 1.0, 1.2])
    np.testing.assert_allclose(simulate(model, n_steps=16, n_paths=64, rng=0).variance, 0.04, rtol=1e-12)
    calls = price(model, strikes, 1.0, n_steps=16, n_paths=2**13, rng=0)
    assert_close(calls.price, calls["stderr"], black(strikes, 1.0, 0.2)[0], cap=1e-4, allowance=2e-5)


def limits():
    """Name, arguments, maturity and steps. A correlation of +1 is tried on a month, where the tail is still thin."""
    cases = [
        ("multifactor_rough_bergomi", dict(rho=(-0.6, -0.8)), 1.0, 32),
        ("multifactor_rough_bergomi", dict(rho=(1, 0)), 1 / 12, 32),
        ("multifactor_rough_bergomi", dict(hurst=(0.5, 0.5), weights=(0, 1)), 1.0, 32),
        ("guyon_lekeufack", dict(lam1=(0, 0), lam2=(0, 0)), 1.0, 32),
        ("guyon_lekeufack", dict(lam1=(60, 60), lam2=(60, 60), r2=(0, 0)), 1.0, 252),
        ("quadratic_rough_heston", dict(lam=0), 1.0, 32),
        # lam also multiplies the noise, which eta takes back.
        ("quadratic_rough_heston", dict(lam=60, eta=0.02), 1.0, 252),
        ("quadratic_rde_heston", dict(lam=60, kappa=1, eta=0.015), 1.0, 252),
        ("rough_cev", dict(beta=-60, alpha=60), 1.0, 252),
        ("heston", dict(v0=0), 1.0, 32),
        ("rough_heston", dict(theta=0), 1.0, 32),
    ]
    # Without reversion, the variance of these two outgrows any sample in ten years.
    tamed = {"quadratic_rde_heston": dict(kappa=1), "rough_cev": dict(beta=-1, c=0.04)}
    for name in models.__all__:
        cases += [(name, {}, 1 / 365, 32), (name, tamed.get(name, {}), 10.0, 10)]
        for key, value, maturity, n_steps in [
            ("kappa", 0, 0.25, 32),
            ("kappa", 60, 1.0, 252),
            ("rho", -1, 1.0, 32),
            ("rho", 1, 1 / 12, 32),
            ("hurst", 0.5, 1.0, 32),
        ]:
            if isinstance(defaults(name).get(key), float):
                cases.append((name, {key: value}, maturity, n_steps))
    return [pytest.param(*case, id=f"{case[0]}-{case[1]}-{case[2]:.3g}y") for case in cases]


@pytest.mark.parametrize(("name", "arguments", "maturity", "n_steps"), limits())
def test_limits_that_break_other_libraries_are_sound(name, arguments, maturity, n_steps):
    assert_sound(make(name, **arguments), maturity, n_steps)


def test_the_papers_defaults_stay_finite_over_ten_years_and_price_warns_of_the_lost_mean():
    paths = simulate(models.quadratic_rde_heston(), 10.0, n_steps=10, n_paths=1024, rng=0)
    assert np.isfinite(paths.S).all()
    with pytest.warns(RuntimeWarning, match="simulated forward"):
        price(models.quadratic_rde_heston(), 1.0, 20.0, n_paths=1024, rng=0)


def test_rough_heston_at_a_hurst_of_a_half_is_heston():
    heston = models.heston()
    rough, size = models.rough_heston(hurst=0.5, **heston.params), dict(n_steps=64, n_paths=256, rng=0)
    xr.testing.assert_allclose(simulate(rough, **size), simulate(heston, **size), rtol=1e-9)
    xr.testing.assert_allclose(price(rough, [0.9, 1.1], 1.0, **size), price(heston, [0.9, 1.1], 1.0, **size))
    # Just below a half, the general convolution runs in place of the recursion.
    nearly = simulate(rough.with_params(hurst=0.5 - 1e-12), **size)
    np.testing.assert_allclose(nearly.S, simulate(heston, **size).S, rtol=1e-4)


def test_rough_bergomi_at_a_hurst_of_a_half_is_bergomi_without_reversion():
    shared, size = dict(xi=0.04, eta=1.0, rho=-0.7), dict(n_steps=32, n_paths=64, rng=0)
    paths = simulate(models.rough_bergomi(hurst=0.5, **shared), **size)
    same = simulate(models.bergomi(kappa=0, **shared), noise=paths[["X", "W"]].rename(X="Y").drop_attrs())
    np.testing.assert_allclose(same.S, paths.S, rtol=1e-9)
