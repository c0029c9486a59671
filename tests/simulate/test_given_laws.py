"""Given noise whose law is not that of the model's drivers."""

import dataclasses

import pytest
import xarray as xr

from roughrde import Curve, Model, fbm, models, price, simulate
from roughrde.drivers import ExponentialKernel, FractionalBM, FractionalKernel, GammaKernel, SquareRoot, Volterra

PARAMS = {"k": 1.0, "level": Curve([0.5, 1], [0.1, 0.2]), "decay": 2.0, "rho": -0.5, "sigma": 0.2}
DRIVERS = {
    "X": FractionalBM(0.2),
    "Y": Volterra(GammaKernel(0.2, "decay"), drift="k * (level - Y)", diffusion="vol", initial=0.1, rho="rho"),
    "V": SquareRoot(initial=0.04, kappa=1, theta=0.04, nu=0.5, rho={"B": -0.7}),
}


def build(vol="exp(X) / 4", params=(), **changes):
    drivers = DRIVERS | {
        name: dataclasses.replace(DRIVERS[name], **change) if isinstance(change, dict) else change
        for name, change in changes.items()
    }
    text = f"vol = {vol}\ndS = S * sigma * (exp(Y) * dW + sqrt(V) * dB)"
    return Model(text, initial={"S": 1}, params=PARAMS | dict(params), drivers=drivers, brownian=["W", "B"])


NOISE = simulate(build(), n_steps=4, n_paths=20, rng=0)


def as_release_one_stored_it(noise):
    old = noise.copy()
    for variable in old.data_vars.values():
        variable.attrs.pop("law", None)
    return old


FORMS = {
    "whole": NOISE,
    "release 1.0.0": as_release_one_stored_it(NOISE),
    "variables alone": xr.Dataset(dict(NOISE.data_vars)),
}
OTHER_LAWS = {
    "decay 2.0 against 3.0": build(params={"decay": 3}),
    "drift .* against": build(params={"k": 2}),
    "drift .*Curve": build(params={"level": Curve([0.6, 1], [0.1, 0.2])}),
    "diffusion .* against": build(vol="exp(X) / 5"),
    "initial 0.1 against 0.2": build(Y={"initial": 0.2}),
    "kernel 'GammaKernel' against 'FractionalKernel'": build(Y={"kernel": FractionalKernel(0.2)}),
    "kind 'Volterra' against 'FractionalBM'": build(Y=FractionalBM(0.2, rho=-0.5)),
    "rho .* against": build(params={"rho": 0}),
    "hurst 0.2 against 0.3": build(X={"hurst": 0.3}),
    "kappa 1.0 against 2.0": build(V={"kappa": 2}),
    "theta 0.04 against 0.05": build(V={"theta": 0.05}),
    "nu 0.5 against 0.6": build(V={"nu": 0.6}),
    "initial 0.04 against 0.09": build(V={"initial": 0.09}),
}


@pytest.mark.parametrize("difference", OTHER_LAWS)
def test_any_setting_that_differs_is_named_in_a_warning(difference):
    for noise in FORMS.values():
        with pytest.warns(RuntimeWarning, match="another law") as heard:
            simulate(OTHER_LAWS[difference], noise=noise, outputs="X")
        with pytest.raises(Warning, match=difference):
            raise heard[0].message


@pytest.mark.parametrize("form", FORMS)
def test_the_same_law_gives_no_warning_whatever_else_changes(form):
    same = build(params={"sigma": 0.4, "speed": 1.0}, Y={"drift": "speed * (level - Y)"})
    assert simulate(same, noise=FORMS[form]).status.sum() == 0


def test_the_law_survives_a_file_and_a_second_simulation(tmp_path):
    other = models.heston(theta=0.25)
    simulate(models.heston(), n_steps=4, n_paths=20, rng=0).to_netcdf(tmp_path / "noise.nc")
    with pytest.warns(RuntimeWarning, match="theta 0.04 against 0.25"):
        second = simulate(other, noise=as_release_one_stored_it(xr.load_dataset(tmp_path / "noise.nc")))
    with pytest.warns(RuntimeWarning, match="theta 0.04 against 0.25"):
        price(other, 1.0, 1.0, noise=second)


@pytest.mark.parametrize(
    ("model", "noise", "difference"),
    [
        (models.black_scholes(), NOISE[["B"]].rename(B="W").merge(NOISE.V.assign_attrs(rho='{"W": -0.7}')), "square"),
        (models.black_scholes(), simulate(models.heston(), n_steps=4, n_paths=2, rng=0)[["W"]], "square-root driver V"),
        (models.black_scholes(), NOISE[["X"]].rename(X="W"), "hurst 0.2 against 0.5"),
        (models.bergomi(), fbm(0.5, rho=-0.7, n_steps=4, n_paths=2, rng=0).rename(X="Y"), "kind 'FractionalBM'"),
        (
            Model("dZ = X * dB", initial={"Z": 0}, drivers={"X": FractionalBM(0.2, rho=0.5)}, brownian=["B"]),
            fbm(0.2, rho=0.5, n_steps=4, n_paths=20, rng=1).assign(B=NOISE.W),
            "rho",
        ),
        (
            Model("", initial={}, drivers={"Y": Volterra(ExponentialKernel(1.0), initial=2.0)}),
            NOISE[["Y"]].drop_attrs(),
            "initial 0.1 against 2.0",
        ),
    ],
    ids=["tied W", "tied W alone", "rough W", "fbm for a Volterra driver", "another Brownian motion", "bare paths"],
)
def test_noise_in_another_role_is_warned_of(model, noise, difference):
    with pytest.warns(RuntimeWarning, match=f"another law.*{difference}"):
        simulate(model, noise=noise)


@pytest.mark.parametrize("parameter", ["k", "level", "level[1]", "decay", "rho"])
def test_a_sensitivity_to_the_drivers_law_is_refused_on_given_noise(parameter):
    with pytest.raises(ValueError, match=f"sensitivities must not name '{parameter.partition('[')[0]}' when noise"):
        price(build(), 1.0, 1.0, sensitivities=["sigma", parameter], noise=NOISE)


def test_a_sensitivity_to_the_equation_alone_is_that_of_two_prices_on_the_same_noise():
    noise = simulate(models.rough_bergomi(), n_steps=4, n_paths=500, rng=0)
    down, up = (price(models.rough_bergomi(eta=eta), 1.0, 1.0, noise=noise).price for eta in (1.8999, 1.9001))
    result = price(models.rough_bergomi(), 1.0, 1.0, sensitivities="eta", noise=noise)
    assert result.sensitivity.item() == pytest.approx((up - down).item() / 2e-4, rel=1e-3)
