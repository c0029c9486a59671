"""Arguments outside a model's domain are refused by name."""

import inspect
import re

import numpy as np
import pytest

from roughrde import Curve, models, simulate

CURVE = Curve([0.5, 1.0], [0.04, 0.05])
NOT_NEGATIVE = {
    "black_scholes": "sigma",
    "heston": "v0 kappa theta nu",
    "rough_heston": "v0 kappa theta nu",
    "stein_stein": "kappa nu",
    "bergomi": "xi eta kappa",
    "local_stochastic_vol": "leverage xi eta kappa",
    "rough_bergomi": "xi eta",
    "multifactor_rough_bergomi": "xi weights eta",
    "quadratic_rde_heston": "a c eta lam kappa",
    "quadratic_rough_heston": "a c eta lam",
    "rough_cev": "a c gamma0 gamma1 z0",
    "mixed_rough_bergomi": "xi mu eta",
    "quintic": "xi eta kappa",
    "quadratic_feedback": "xi eta kappa",
    "sabr": "alpha beta nu",
    "guyon_lekeufack": "theta1 theta2 lam1 lam2 r2 vol_cap",
}
every_model = pytest.mark.parametrize("name", models.__all__)


def arguments(name):
    """The numeric ones."""
    return {
        key: each
        for key, each in inspect.signature(getattr(models, name)).parameters.items()
        if each.annotation is not bool
    }


def assert_refused(name, key, value, error, saying=""):
    if isinstance(arguments(name)[key].default, tuple):
        value = (value, value)
    with pytest.raises(error, match=rf"\b{key}(_1)?\b.*{saying}"):
        getattr(models, name)(**{key: value})


@every_model
def test_values_outside_the_domain_are_refused(name):
    for key in NOT_NEGATIVE[name].split():
        assert_refused(name, key, -0.25, ValueError, "-0.25")
    for key, values in {"spot": [0, -1], "rho": [-1.01, 1.01], "hurst": [0, 1], "theta1": [1.01]}.items():
        for value in values if key in arguments(name) else ():
            assert_refused(name, key, value, ValueError, str(value))


@every_model
def test_what_is_not_a_finite_number_is_refused(name):
    for key in arguments(name):
        for value, error in [(np.nan, ValueError), (np.inf, ValueError), (True, TypeError), (1j, TypeError)]:
            assert_refused(name, key, value, error)
        if key != "leverage":
            assert_refused(name, key, "spot", TypeError)


@every_model
def test_a_curve_is_taken_exactly_where_the_signature_says(name):
    for key, argument in arguments(name).items():
        if argument.annotation in (float | Curve, float | Curve | None):
            assert getattr(models, name)(**{key: CURVE}).params[key] == CURVE
        else:
            assert_refused(name, key, CURVE, TypeError, "Curve")


@pytest.mark.parametrize(
    ("name", "given", "error", "message"),
    [
        ("rough_heston", dict(hurst=0.6), ValueError, "at most 0.5, got 0.6"),
        ("heston", dict(theta=CURVE), TypeError, "in this model no parameter changes with time"),
        ("bergomi", dict(eta=CURVE), TypeError, "in this model only xi changes with time"),
        ("bergomi", dict(xi=[0.04, 0.05]), TypeError, "pass Curve(times, values)"),
        ("bergomi", dict(xi=Curve([1, 2], [0.04, -0.01])), ValueError, "xi >= 0"),
        ("multifactor_rough_bergomi", dict(weights=(3, 1)), ValueError, "Divide them by 4."),
        ("multifactor_rough_bergomi", dict(weights=(0, 0)), ValueError, "each factor's share"),
        ("multifactor_rough_bergomi", dict(weights=()), ValueError, "weights must be a sequence of one or more"),
        ("multifactor_rough_bergomi", dict(eta=(1, 1, 1)), ValueError, "eta must be a sequence of 2"),
        ("multifactor_rough_bergomi", dict(rho=(-0.8, -0.8)), ValueError, "whose squares sum to 1.28"),
        ("guyon_lekeufack", dict(lam1=55), ValueError, "got 55. Pass 2 numbers."),
        ("local_stochastic_vol", dict(leverage="Y"), ValueError, "the name 'Y' is unknown"),
        ("local_stochastic_vol", dict(leverage=abs), TypeError, "leverage must be a formula, as text"),
        ("local_stochastic_vol", dict(leverage="1\nspot = 2"), ValueError, "leverage must be a formula in S and t"),
    ],
)
def test_errors_say_what_to_do(name, given, error, message):
    with pytest.raises(error, match=re.escape(message)):
        getattr(models, name)(**given)


def test_with_params_keeps_the_domain():
    with pytest.raises(ValueError, match="rho_1"):
        models.multifactor_rough_bergomi().with_params(rho_1=-0.95)
    with pytest.raises(TypeError, match="sigma0"):
        models.stein_stein().with_params(sigma0=CURVE)


def test_sixteen_factors_run_and_more_are_refused():
    def factors(n):
        return models.multifactor_rough_bergomi(weights=[1 / n] * n, eta=[1] * n, hurst=[0.1] * n, rho=[-0.2] * n)

    assert np.isfinite(simulate(factors(16), n_steps=2, n_paths=2, rng=0).S).all()
    with pytest.raises(ValueError, match="weights must have at most 16 values, got 17"):
        factors(17)
