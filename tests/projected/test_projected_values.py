"""The projected scheme against converged smiles, closed forms, a NumPy twin and fine direct grids."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_less
from scipy import special

from roughrde import Curve, Model, black_price, models, payoffs, price
from roughrde._projected import Scheme
from roughrde.drivers import (
    ExponentialKernel,
    FractionalBM,
    FractionalKernel,
    GammaKernel,
    ShiftedPowerLawKernel,
    Volterra,
)

VOL_POINT = 0.01
QUINTIC = models.quintic(
    xi=0.03, alpha=(1, 3.277, 14.282, 16.075, 13.83, 29.613), eta=1, theta=0.655, kappa=(27.4, 2.05), rho=-0.756
)
# Model, maturity, log-strikes, and vols in percent that are good to 0.01: limits of both schemes under refinement.
SMILES = {
    "A": (models.rough_bergomi(), 0.25, [-0.1787, 0, 0.1041], [29.659, 20.621, 15.479]),
    "B": (models.rough_bergomi(xi=0.025, eta=2.4, hurst=0.06, rho=-1), 1, [-0.3, 0, 0.12], [21.715, 12.671, 9.533]),
    "C": (
        models.rough_bergomi(xi=0.03, eta=2.35, hurst=0.2, rho=-0.75),
        7 / 365,
        [-0.04, 0, 0.025],
        [21.879, 16.12, 12.863],
    ),
    "D": (models.rough_bergomi(xi=0.04, eta=1.5, hurst=0.3, rho=-0.7), 2, [-0.5, 0, 0.3], [25.912, 15.656, 12.368]),
    "quintic, a month": (QUINTIC, 1 / 12, [-0.09, 0, 0.045], [23.187, 14.592, 11.977]),
    "quintic, a year": (QUINTIC, 1, [-0.3, 0, 0.15], [22.998, 13.069, 9.864]),
}


def smile(case, model=None, **options):
    """The result, and its misses in vol points."""
    own, maturity, log_strikes, vols = SMILES[case]
    result = price(model or own, np.exp(log_strikes), maturity, **{"rng": 0} | options)
    return result, np.abs(result.implied_vol.values / VOL_POINT - vols)


def scheme_of(result):
    return json.loads(result.attrs["settings"])["scheme"]


@pytest.mark.parametrize("case", SMILES)
def test_default_arguments_give_the_converged_smile(case):
    result, misses = smile(case)
    assert scheme_of(result) == "projected"
    assert_array_less(misses, 0.1 if case == "B" else 0.05)


@pytest.mark.parametrize("case", "ABCD")
def test_a_tolerance_of_two_hundredths_of_a_vol_point_is_met(case):
    result, misses = smile(case, vol_tol=2e-4)
    assert_array_less(result.implied_vol_error, 2e-4)
    assert_array_less(misses, 0.02 + 0.01)


@pytest.mark.parametrize(
    "equations",
    [
        "dS = S * 0.235 * exp(0.95 * X) / exp(0.9025 * t**0.14) * dW",
        "v = 2.718281828459045**(1.9 * X - 1.805 * t**0.14)\ndS = (0.055225 * v)**0.5 * S * dW",
        "e = cosh(1.9 * X) + sinh(1.9 * X)\ndS = S * 0.235 * sqrt(e / mean(e)) * dW",
        "dY = 1.9 * Y * dX\ndS = S * sqrt(0.055225 * Y * exp(-1.805 * t**0.14)) * dW",
    ],
)
def test_rough_bergomi_in_other_algebraic_forms(equations):
    initial = {"S": 1.0} | ({"Y": 1.0} if "dY" in equations else {})
    result, misses = smile("A", Model(equations, initial=initial, drivers={"X": FractionalBM(0.07, rho=-0.9)}))
    assert scheme_of(result) == "projected"
    assert_array_less(misses, 0.05)


def test_skew_matching_is_the_ratio_of_the_exact_moment_to_the_schemes():
    """For rough Bergomi, E[vol_s variance_t] is xi**1.5 exp(-eta**2 s**(2H) / 8 + eta**2 Cov(X_s, X_t) / 2)."""
    eta, hurst, maturity, n = 1.9, 0.07, 0.25, 32

    # Gauss's rule, after t = maturity u**2 and s = t (1 - u**4) have smoothed the singularities.
    nodes, masses = np.polynomial.legendre.leggauss(100)
    u, masses = (nodes + 1) / 2, masses / 2
    t, gap = maturity * u[:, None] ** 2, u**4
    s = t * (1 - gap)
    covariance = 2 * hurst / (hurst + 0.5) * s ** (hurst + 0.5) * t ** (hurst - 0.5)
    covariance *= special.hyp2f1(1, 0.5 - hurst, hurst + 1.5, np.minimum(1 - gap, 1 - 1e-12))
    kernel = np.sqrt(2 * hurst) * (t * gap) ** (hurst - 0.5)
    integrand = kernel * np.exp(eta**2 * (covariance / 2 - s ** (2 * hurst) / 8)) * t * 4 * u**3
    exact = (masses * 2 * maturity * u) @ integrand @ masses
    dt, lags = maturity / n, np.subtract.outer(np.arange(n), np.arange(n))
    antiderivative = np.maximum(lags + np.array([1, 0, -1])[:, None, None], 0) ** (hurst + 1.5)
    weights = (
        np.tensordot([1, -2, 1], antiderivative, 1) * np.sqrt(2 * hurst) * dt**hurst / (hurst + 0.5) / (hurst + 1.5)
    )
    variances = np.diff((dt * np.arange(n + 1)) ** (2 * hurst + 1)) / (2 * hurst + 1) / dt
    discrete = dt**1.5 * np.sum(weights * np.exp(eta**2 * (weights @ weights.T / 2 - variances / 8)))
    scheme = Scheme(models.rough_bergomi()._description, "S", (maturity,), n)
    assert_allclose(scheme.cells.weights[0, 0, 0], weights, atol=1e-11)
    assert scheme.skew.item() - 1 == pytest.approx(exact / discrete - 1, rel=0.1)


def own(equations, brownian=("W",), params=None, states=None, **drivers):
    return Model(equations, initial={"S": 1.0, **(states or {})}, params=params, drivers=drivers, brownian=brownian)


ROUGH, SMOOTH = FractionalBM(0.2, rho=-0.8), FractionalBM(0.7, rho=-0.6)
OWN_MODELS = {
    "no closed form": own("dS = S * 0.2 * (1.2 + tanh(1.5 * X)) * dW", X=ROUGH),
    "a root with a kink": own("dS = S * sqrt(0.01 + max(0.03 + 0.06 * X, 0)) * dW", X=ROUGH),
    "signed, rho 1": own("dS = S * (0.1 - 0.25 * X) * dW", X=FractionalBM(0.3, rho=1.0)),
    "two drivers": own("dS = S * 0.15 * sqrt(1 + X**2 + exp(Y)) * dW", X=ROUGH, Y=SMOOTH),
    "two profiles": own(
        "dS = S * 0.15 * (exp(0.8 * X) * dW + (1 + 0.7 * Y) * dB)",
        ("W", "B"),
        X=FractionalBM(0.25, rho={"W": -0.7, "B": -0.6}),
        Y=FractionalBM(0.4, rho={"W": -0.6, "B": -0.7}),
    ),
    "four factors": models.multifactor_rough_bergomi(
        weights=[0.25] * 4, eta=[1.5, 2, 1, 2], hurst=[0.2, 0.3, 0.4, 0.25], rho=[-0.45] * 4
    ),
    "fractional reversion": own(
        "dS = S * 0.2 * exp(Y) * dW",
        Y=Volterra(FractionalKernel(0.3), drift="-2 * Y", diffusion=0.8, initial=0.2, rho=-0.8),
    ),
    "other kernels on one motion": own(
        "dS = S * 0.15 * exp(X + Y) * dW",
        X=Volterra(GammaKernel(0.3, 3.0), diffusion="0.5 + t", rho=-1.0),
        Y=Volterra(ShiftedPowerLawKernel(0.6, 0.05), diffusion=0.1, rho=-1.0),
    ),
    "linear states": own(
        "dS = S * Y * dW\ndY = 3 * (Z - Y) * dt + 0.1 * dX\ndZ = (0.25 - Z) * dt - 0.15 * dW",
        states={"Y": 0.2, "Z": 0.1},
        X=ROUGH,
    ),
    "curves": own(
        "dS = S * level * exp(Y) * dW",
        params={"level": Curve([0.17, 1], [0.3, 0.15]), "nu": Curve([0.23, 1], [0.5, 1.5])},
        Y=Volterra(ExponentialKernel(2.0), diffusion="nu", rho=-0.7),
    ),
    "the paper's model": models.quadratic_rde_heston(kappa=1.0),
}


@pytest.mark.parametrize("name", OWN_MODELS)
def test_against_an_extrapolated_direct_grid(name):
    arguments = OWN_MODELS[name], [0.82, 1.0, 1.06], 0.5
    result = price(*arguments, n_steps=32, n_paths=2**14, scheme="projected", rng=0)
    direct = price(*arguments, n_steps=128, n_paths=2**15, scheme="direct", extrapolate=True, rng=1)
    stderr = np.hypot(result.implied_vol_stderr, direct.implied_vol_stderr)
    assert_array_less(stderr, 0.08 * VOL_POINT)
    assert_array_less(abs(result.implied_vol - direct.implied_vol), 4 * stderr + 0.03 * VOL_POINT)


def test_stein_stein_matches_li_and_wu():
    model = models.stein_stein(sigma0=0.25, kappa=8, theta=0.25, nu=0.3, rho=-0.6, spot=100)
    result = price(model, [90, 100, 110], 1.0, rate=0.09531, rng=0)
    assert_array_less(result.error, 0.005)
    assert_array_less(abs(result.price - [21.418717, 15.16797, 10.174469]), 2 * result.error)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.tuples(st.floats(1e-3, 1), st.floats(-2, 2)), min_size=1, max_size=6), st.integers(1, 9))
def test_a_deterministic_volatility_is_exact_on_any_grid(pieces, n_steps):
    lengths, vols = np.transpose(pieces)
    model = own("dS = S * (0.1 + vol) * dW", params={"vol": Curve(np.cumsum(lengths), vols)})
    result = price(model, 1.1, lengths.sum(), n_steps=n_steps, n_paths=32, rng=0)
    assert_allclose(result.price, black_price(1, 1.1, 1, np.sqrt(lengths @ (0.1 + vols) ** 2)), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("n_steps", [1, 5])
def test_the_mean_variance_is_exact_on_any_grid(n_steps):
    model = models.mixed_rough_bergomi(xi=Curve([0.3, 1], [0.04, 0.09]), eta=(1.0, 0.5))
    result = price(model, 0.0, 1.0, payoff=payoffs.VarianceSwap(), n_steps=n_steps, rng=0)
    assert result.stderr < 2e-5
    assert abs(result.price - 0.075) < 4 * result.stderr


@pytest.mark.parametrize(
    ("payoff", "strike"),
    [
        (payoffs.Digital(), 1.05),
        (payoffs.Asian(fixings=4), 1.0),
        (payoffs.ForwardStart(0.25), 1.0),
        (payoffs.Barrier(0.9, "down-and-out", fixings=4), 1.0),
        (payoffs.VarianceOption(), 0.04),
    ],
)
def test_other_payoffs_agree_with_the_direct_scheme(payoff, strike):
    arguments, options = (models.rough_bergomi(hurst=0.2, eta=1.5), strike, 0.5), {"payoff": payoff, "n_paths": 2**15}
    result = price(*arguments, n_steps=32, rng=0, **options)
    direct = price(*arguments, n_steps=128, scheme="direct", extrapolate=True, rng=1, **options)
    stderr = np.hypot(result.stderr, direct.stderr)
    assert scheme_of(result) == "projected"
    assert stderr < 0.01 * direct.price
    assert abs(result.price - direct.price) < 4 * stderr + 0.002 * direct.price


def test_greeks_and_sensitivities_agree_with_the_direct_scheme():
    arguments = models.rough_bergomi(hurst=0.25, eta=1.5, rho=-0.7), [0.9, 1.05], 0.5
    options = {"greeks": ["delta", "gamma"], "sensitivities": ["xi", "eta", "hurst", "rho"], "n_paths": 2**14}
    result = price(*arguments, n_steps=16, extrapolate=True, rng=0, **options)
    direct = price(*arguments, n_steps=64, scheme="direct", extrapolate=True, rng=1, **options)
    for name, cap in {"delta": 3e-3, "gamma": 0.06, "sensitivity": 3e-3}.items():
        stderr = np.hypot(result[f"{name}_stderr"], direct[f"{name}_stderr"])
        assert_array_less(stderr, cap)
        assert_array_less(abs(result[name] - direct[name]), 4 * stderr + 0.003 * abs(direct[name]))


def test_the_plain_estimator_samples_the_same_law():
    arguments, options = (models.rough_bergomi(), [0.85, 1.0, 1.1], 0.25), {"n_steps": 8, "scheme": "projected"}
    plain = price(*arguments, payoff="otm", estimator="plain", n_paths=2**19, rng=0, **options)
    assert_array_less(plain.stderr, 8e-5)
    assert_array_less(abs(plain.price - price(*arguments, payoff="otm", rng=1, **options).price), 4 * plain.stderr)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (models.heston(), {"n_steps": 4}, "V is not Gaussian, since its diffusion is random"),
        (models.local_stochastic_vol(), {}, r"\bS\b"),
        (models.guyon_lekeufack(), {}, "is not Gaussian"),
        (models.quadratic_rde_heston(c=0.0), {}, "positive lowest value"),
        (models.rough_bergomi(), {"payoff": payoffs.Barrier(0.9, "down-and-out")}, "needs the path within cells"),
        (models.rough_bergomi(), {"n_steps": 4096}, "at most 2,048"),
    ],
)
def test_where_it_does_not_apply_it_is_refused_by_name_and_passed_over_by_default(model, options, reason):
    with pytest.raises(ValueError, match=f"scheme='projected' does not apply: .*{reason}"):
        price(model, 1.0, 0.1, scheme="projected", **options)
    assert scheme_of(price(model, 1.0, 0.1, n_paths=32, rng=0, **options)) == "direct"


def test_skew_matching_adds_no_variance_on_long_cells_at_perfect_correlation():
    """Unchecked, it would explain a tenth more than the whole variance here, and add a vol point."""
    driver = Volterra(ExponentialKernel(30.0), diffusion=8.0, rho=-1.0)
    model = Model("dS = S * 0.2 * exp(X / 2) / sqrt(mean(exp(X))) * dW", initial={"S": 1.0}, drivers={"X": driver})
    coarse, fine = (price(model, [0.5, 1.0, 1.4], 5.0, n_steps=n, n_paths=8192, rng=0) for n in (64, 384))
    assert_array_less(abs(coarse.implied_vol - fine.implied_vol), 0.3 * VOL_POINT)
