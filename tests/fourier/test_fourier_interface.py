"""Which models and calls the Fourier scheme takes, and how it serves tolerances, parallel work and calibration."""

import json

import numpy as np
import pytest
from fourier_oracles import invert, markov_exponent
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less

from roughrde import Curve, Model, calibrate, models, payoffs, price, read_quotes, simulate
from roughrde._pricing import Case, Choices, choose_pricer
from roughrde._pricing.contracts import read_contracts
from roughrde.drivers import ExponentialKernel, FractionalKernel, ShiftedPowerLawKernel, SquareRoot, Volterra

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "nu": 0.6, "rho": -0.7}
STRIKES = [0.7, 1.0, 1.2]
PRICE = "dS = S * sqrt(V) * dW"
SECOND_NOISE = "(rho * dW + sqrt(1 - rho**2) * dB)"


def scheme_of(result):
    return json.loads(result.attrs["settings"])["scheme"]


def own(equations, initial=None, params=None, brownian=("W", "B"), calculus="ito", **drivers):
    return Model(
        equations,
        initial={"S": 1.0} if initial is None else initial,
        params=HESTON | (params or {}),
        brownian=brownian,
        calculus=calculus,
        drivers=drivers,
    )


def with_state(equation, price_equation=PRICE, start="v0", **options):
    return own(f"{price_equation}\n{equation}", {"S": 1.0, "V": start}, **options)


def root(**changes):
    return SquareRoot(**{"initial": "v0", "kappa": "kappa", "theta": "theta", "nu": "nu", "rho": "rho"} | changes)


def volterra(kernel, drift="kappa * (theta - V)", diffusion="nu * sqrt(V)"):
    return Volterra(kernel, drift=drift, diffusion=diffusion, initial="v0", rho="rho")


FORMS_OF_HESTON = {
    "other names": lambda: own("dS = S * Y**0.5 * dZ", brownian=["Z"], Y=root()),
    "scaled": lambda: own("dS = S * sqrt(c * V) * dW", params={"c": 0.04}, V=root(initial=1.0, theta=1.5, nu=3.0)),
    "price on two motions": lambda: own(f"dS = S * sqrt(V) * {SECOND_NOISE}", V=root(rho=1.0)),
    "state": lambda: with_state(f"dV = kappa * (theta - V) * dt + nu * sqrt(V) * {SECOND_NOISE}"),
    "full truncation": lambda: with_state(
        f"dV = kappa * (theta - max(V, 0)) * dt + nu * sqrt(max(V, 0)) * {SECOND_NOISE}",
        "dS = S * sqrt(max(V, 0)) * dW",
    ),
    "reflection": lambda: with_state(f"dV = kappa * (theta - V) * dt + sqrt(nu**2 * abs(V)) * {SECOND_NOISE}"),
    "shifted state": lambda: with_state(
        f"dV = kappa * (theta + 0.5 - V) * dt + nu * sqrt(V - 0.5) * {SECOND_NOISE}",
        "dS = S * sqrt(V - 0.5) * dW",
        start=0.54,
    ),
    "stratonovich": lambda: with_state(
        f"dV = (kappa * (theta - V) - nu**2 / 4) * dt + nu * sqrt(V) * {SECOND_NOISE}",
        "dS = -S * (V / 2 + rho * nu / 4) * dt + S * sqrt(V) * dW",
        calculus="stratonovich",
    ),
    "log-price": lambda: own("S = exp(X)\ndX = -V / 2 * dt + sqrt(V) * dW", {"X": 0.0}, V=root()),
    "exponential kernel": lambda: own(PRICE, V=volterra(ExponentialKernel("kappa"), drift="kappa * (theta - v0)")),
    "two halves": lambda: own(
        "dS = S * (sqrt(U) * dW + sqrt(V) * dB)",
        U=root(initial=0.01, theta=0.04, rho={"W": "rho"}),
        V=root(initial=0.03, theta=0.02, rho={"B": "rho"}),
    ),
}


@pytest.mark.parametrize("form", FORMS_OF_HESTON)
def test_heston_is_found_however_it_is_written(form):
    result = price(FORMS_OF_HESTON[form](), STRIKES, [0.1, 2.0])
    assert scheme_of(result) == "fourier"
    assert_allclose(result.price, price(models.heston(**HESTON), STRIKES, [0.1, 2.0]).price, rtol=0, atol=1e-12)


@pytest.mark.parametrize("diffusion", ["nu * sqrt(V)", "nu * sqrt(max(V, 0))"])
def test_rough_heston_is_found_in_a_volterra_driver(diffusion):
    model = own(PRICE, V=volterra(FractionalKernel(0.1), diffusion=diffusion))
    assert_allclose(price(model, STRIKES, 1).price, price(models.rough_heston(**HESTON), STRIKES, 1).price, atol=1e-12)


def test_double_heston_with_a_curve_of_fixed_variance_multiplies_characteristic_functions():
    fast = {"v0": 0.02, "kappa": 9.0, "theta": 0.01, "nu": 1.0, "rho": 0.3}
    model = own(
        "dS = S * (sqrt(V) * dW + sqrt(U) * dB + floor * dZ)",
        params={"floor": Curve([0.25, 2.0], [0.1, 0.2])},
        brownian=["W", "B", "Z"],
        V=root(),
        U=SquareRoot(initial=0.02, kappa=9.0, theta=0.01, nu=1.0, rho={"B": 0.3}),
    )

    def exponent(z):
        return markov_exponent(HESTON, 1, z) + markov_exponent(fast, 1, z) + (0.0025 + 0.03) * z * (z - 1) / 2

    assert_allclose(price(model, STRIKES, 1).price, [invert(exponent, k, 3, 0.2, 600) for k in STRIKES], atol=1e-12)


def test_a_shifted_variance_is_affine_only_without_correlation():
    shifted = own("dS = S * sqrt(V + 0.01) * dW", V=root(rho=0.0))
    split = own("dS = S * (sqrt(V) * dW + 0.1 * dB)", V=root(rho=0.0))
    assert_allclose(price(shifted, STRIKES, 1, scheme="fourier").price, price(split, STRIKES, 1).price, atol=1e-13)
    by_hand = own("dS = S * sqrt(V + 0.01) * dW", params={"rho": 0.0}, V=volterra(FractionalKernel(0.5)))
    assert scheme_of(price(by_hand, 1, 1)) == "fourier"
    with pytest.raises(ValueError, match="covariance of S with V is not proportional"):
        price(by_hand, 1, 1, scheme="fourier", sensitivities="rho")


def test_a_curve_in_the_drift_agrees_with_simulation():
    params = {"theta": Curve([0.3, 1.0], [0.15, 0.05]), "nu": 0.2}
    model = with_state(
        f"dV = kappa * (theta - V) * dt + nu * sqrt(max(V, 0)) * {SECOND_NOISE}",
        "dS = S * sqrt(max(V, 0)) * dW",
        params=params,
    )
    simulated = price(model, STRIKES, 1, n_steps=40, n_paths=2**14, extrapolate=True, rng=0)
    assert_array_less(abs(price(model, STRIKES, 1).price - simulated.price), 4 * simulated.stderr)
    assert_array_less(simulated.stderr, 2e-4)


HALF = FractionalKernel(0.5)
NOT_AFFINE = [
    (models.rough_bergomi, "X is not a square-root process"),
    (models.stein_stein, "Y is not a square-root process"),
    (lambda: own("dS = S**0.5 * sqrt(V) * dW", V=root()), "volatility of S depends on it"),
    (lambda: own("dS = S * V * dW", V=volterra(HALF)), "variance of S is not linear"),
    (lambda: own("dS = S * sqrt(min(V, 100)) * dW", V=volterra(HALF)), "variance of S is not linear"),
    (lambda: own("dS = S * sqrt(max(V, 0.01)) * dW", V=volterra(HALF)), "variance of S is not linear"),
    (lambda: own("dS = S * sqrt(max(V - 0.01, 0)) * dW", V=volterra(HALF)), "can be negative"),
    (lambda: own("dS = S * (sqrt(V) + 0.1) * dW", V=volterra(HALF)), "variance of S is not linear"),
    (lambda: own("dS = S * (1 + t) * sqrt(V) * dW", V=root()), "changes with time"),
    (lambda: own("dS = 0.1 * S * dt + S * sqrt(V) * dW", V=root()), "S has a drift"),
    (lambda: own(PRICE, V=volterra(HALF, drift="V * (theta - V)")), "drift of V is not linear"),
    (lambda: own(PRICE, V=volterra(HALF, drift="-0.01")), "below zero"),
    (lambda: own(PRICE, V=volterra(HALF, drift="t")), "formula in t"),
    (lambda: own(PRICE, V=volterra(HALF, diffusion="nu * V**0.75")), "V is not a square-root process"),
    (lambda: own(PRICE, V=volterra(HALF, drift="sqrt(V - 0.01)**2 + 0.01")), "can be negative"),
    (lambda: own(PRICE, params={"nu": Curve([1, 2], [0.3, 0.4])}, V=volterra(HALF)), "changes with time"),
    (lambda: own(PRICE, V=volterra(FractionalKernel(0.7))), "above 0.5"),
    (lambda: own(PRICE, V=volterra(ShiftedPowerLawKernel(0.4, 0.01))), "shifted power law"),
    (
        lambda: own(
            "dS = S * (sqrt(V) * dW + sqrt(U) * dB)",
            V=volterra(HALF),
            U=Volterra(HALF, diffusion="sqrt(U)", initial=0.04, rho=0.5),
        ),
        "covariance of S with U",
    ),
]


@pytest.mark.parametrize(("build", "reason"), NOT_AFFINE)
def test_other_models_are_refused_with_the_reason(build, reason):
    with pytest.raises(ValueError, match=f"scheme='fourier' does not apply: .*{reason}"):
        price(build(), 1.0, 1.0, scheme="fourier")


@pytest.mark.filterwarnings("ignore:The time grid's error")
@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"n_steps": 16}, "n_steps"),
        ({"extrapolate": True}, "extrapolate"),
        ({"estimator": "plain"}, "estimator='plain'"),
        ({"payoff": payoffs.Asian()}, "Asian"),
    ],
)
def test_a_call_that_needs_paths_is_simulated_or_refused(arguments, reason):
    assert scheme_of(price(models.heston(), 1.0, 1.0, n_paths=512, rng=0, **arguments)) == "direct"
    with pytest.raises(ValueError, match=f"does not apply: .*{reason}"):
        price(models.heston(), 1.0, 1.0, scheme="fourier", **arguments)


def test_given_noise_is_followed():
    noise = simulate(models.black_scholes(), n_steps=8, n_paths=64, rng=0)
    model = with_state("dV = kappa * (theta - V) * dt + 0.01 * sqrt(V) * dW", brownian=["W"])
    assert scheme_of(price(model, 1.0, 1.0, noise=noise[["W"]])) == "direct"


def test_the_result_has_no_sampling_error_and_does_not_depend_on_paths_or_the_seed():
    result = price(models.rough_heston(), STRIKES, 1.0, n_paths=100, rng=1)
    settings = json.loads(result.attrs["settings"])
    assert (settings["scheme"], settings["n_steps"], settings["n_paths"]) == ("fourier", None, None)
    assert_array_equal(result.stderr, result.error / 1.96)
    assert ((result.error > 0) & (result.error < 1e-9)).all()
    assert_array_equal(result.price, price(models.rough_heston(), STRIKES, 1.0, rng=2).price)


def test_tolerances_refine_the_result_or_warn():
    model = models.rough_heston()
    usual, fine = price(model, STRIKES, 1.0), price(model, STRIKES, 1.0, price_tol=1e-12)
    assert fine.error.max() <= 1e-12 < usual.error.max()
    assert_array_less(abs(usual.price - fine.price), usual.error)
    assert price(model, STRIKES, 1.0, vol_tol=1e-10).implied_vol_error.max() <= 1e-10
    with pytest.warns(RuntimeWarning, match="best result that the method reaches"):
        price(models.heston(), STRIKES, 1.0, price_tol=1e-20)


def test_many_maturities_give_the_same_bits_on_two_cores_and_agree_with_single_calls():
    maturities = np.linspace(2.0, 0.05, 20)
    one, two = (price(models.rough_heston(), STRIKES, maturities, greeks="delta", n_jobs=n) for n in (1, 2))
    assert_array_equal(one.price, two.price)
    alone = price(models.rough_heston(), STRIKES, maturities[2], greeks="delta")
    assert_array_less(abs(one.price[2] - alone.price), one.error[2] + alone.error)
    assert_allclose(one.delta[2], alone.delta, atol=1e-7)


def test_time_values_are_smooth_do_not_depend_on_the_other_cases_and_are_nan_without_a_price():
    model = own(PRICE, params={"level": 0.02}, V=volterra(FractionalKernel(0.1), drift="level - kappa * V"))
    terms = {"payoff": "otm", "rate": 0.0, "dividend": 0.0, "forward": None, "discount": None}
    contracts = read_contracts(1.0, strike=STRIKES, maturity=[0.02, 1.0], **terms)
    pricer, (short, long) = choose_pricer([model], None, [0.02, 1.0], Choices((0, 0))), contracts.slices()
    cases = [Case(model, short), Case(model, long), Case(model.with_params(level=-0.01), long)]
    values = pricer.time_values(contracts, cases, None)
    assert_allclose(values[:2], price(model, STRIKES, [0.02, 1.0], payoff="otm").price, rtol=5e-2, atol=0)
    assert_allclose(values[1], price(model, STRIKES, 1.0, payoff="otm").price, rtol=0, atol=1e-8)
    assert np.isnan(values[2]).all()
    assert_allclose(pricer.time_values(contracts, cases[1:2], None)[0], values[1], rtol=0, atol=1e-14)
    moved = [Case(model.with_params(nu=nu), long) for nu in np.linspace(0.6, 0.63, 31)]
    assert np.abs(np.diff(pricer.cheaper().time_values(contracts, moved, None), 4, axis=0)).max() < 1e-11


@pytest.mark.parametrize("hurst", [None, 0.15])
def test_calibration_recovers_the_parameters(hurst):
    factory, params = (models.heston, HESTON) if hurst is None else (models.rough_heston, HESTON | {"hurst": hurst})
    smiles = price(factory(**params), [0.85, 0.95, 1.0, 1.05, 1.1], [0.1, 0.5, 2.0])
    quotes = read_quotes(smiles[["implied_vol", "forward"]].to_dataframe().reset_index())
    fit = calibrate(factory(), quotes, scheme="fourier")
    assert scheme_of(fit) == "fourier"
    assert fit.rmse_vol < 1e-5
    assert_allclose(fit.value.sel(parameter=list(params)), list(params.values()), rtol=5e-3)
