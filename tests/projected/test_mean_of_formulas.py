"""mean(formula) against closed forms, and what it refuses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

from roughrde import Curve, Model, models, simulate
from roughrde.drivers import ExponentialKernel, FractionalBM, FractionalKernel, SquareRoot, Volterra

TIMES = np.linspace(0, 2, 5)
DRIVERS = {
    "X": FractionalBM(0.1, rho=-0.6),
    "Y": Volterra(ExponentialKernel(3.0), drift=0.6, diffusion=2.0, initial=1.0, rho=1.0),
    "R": Volterra(FractionalKernel(0.5), drift="-2 * R", diffusion=1.0),
    "V": Volterra(FractionalKernel(0.5), diffusion="1 + abs(V)"),
}
Y_MEAN, Y_VARIANCE = 1 + 0.2 * (1 - np.exp(-3 * TIMES)), 4 * (1 - np.exp(-6 * TIMES)) / 6


def means_of(formula):
    equations = f"m = {formula}\ndG = 0.3 * G * dW\ndU = (1 - U) * dt\ndN = -N**3 * dt + dW"
    model = Model(
        equations, initial={"G": 2.0, "U": 0.0, "N": 0.0}, params={"a": Curve([1, 2], [1, 3])}, drivers=DRIVERS
    )
    return simulate(model, 2.0, n_steps=4, n_paths=1, outputs="m", rng=0).m.values[0]


@pytest.mark.parametrize(
    ("formula", "expected", "rtol"),
    [
        ("mean(exp(2 * X))", np.exp(2 * TIMES**0.2), 1e-12),
        ("mean((1 + X)**4)", 1 + 6 * TIMES**0.2 + 3 * TIMES**0.4, 1e-12),
        ("mean(X * exp(X))", TIMES**0.2 * np.exp(TIMES**0.2 / 2), 1e-12),
        ("mean(X * W)", -0.6 * np.sqrt(0.2) * TIMES**0.6 / 0.6, 1e-12),
        ("mean(Y**2)", Y_MEAN**2 + Y_VARIANCE, 1e-12),
        ("mean((Y - mean(Y))**2)", Y_VARIANCE, 1e-12),
        ("mean(cos(X))", np.exp(-(TIMES**0.2) / 2), 1e-12),
        ("mean(abs(X))", np.sqrt(2 / np.pi) * TIMES**0.1, 1e-5),
        ("mean(G**2)", 4 * np.exp(0.09 * TIMES), 1e-12),
        ("mean(U + a * X**2)", 1 - np.exp(-TIMES) + np.where(TIMES > 1, 3, 1) * TIMES**0.2, 1e-12),
        ("mean(R**2)", (1 - np.exp(-4 * TIMES)) / 4, 1e-4),
        ("mean(t + 1)", TIMES + 1, 0),
    ],
)
def test_closed_forms(formula, expected, rtol):
    assert_allclose(means_of(formula), expected, rtol=rtol, atol=1e-14)


@pytest.mark.parametrize(
    ("formula", "reason"), [("mean(V)", "its diffusion is random"), ("mean(N**2)", "its drift is not linear")]
)
def test_other_formulas_are_refused_with_the_reason(formula, reason):
    with pytest.raises(ValueError, match=rf"mean\(\) needs a formula in Gaussian processes.*{reason}"):
        means_of(formula)


def test_a_square_root_driver_and_a_mean_of_itself_are_refused():
    root = SquareRoot(initial=0.04, kappa=1, theta=0.04, nu=0.3)
    circular = Volterra(ExponentialKernel(1.0), drift="mean(V)", diffusion=1)
    for driver, reason in ((root, "diffusion is random"), (circular, r"has a mean\(\) itself")):
        with pytest.raises(ValueError, match=reason):
            Model("m = mean(V)", initial={}, drivers={"V": driver})


def test_mean_may_still_be_a_name():
    model = Model("dY = (mean - Y) * dt\nm = mean(W**2) * mean", initial={"Y": 1.0}, params={"mean": 3.0})
    assert_allclose(simulate(Model.from_json(model.to_json()), n_steps=2, n_paths=1).m, [[0, 1.5, 3]])


@pytest.mark.parametrize(
    "factory",
    [
        lambda xi: models.quintic(xi=xi, x0=-0.1, eta=Curve([0.4, 1], [4, 2])),
        lambda xi: models.quintic(xi=xi, kappa=10.0, eta=2.0),
        lambda xi: models.mixed_rough_bergomi(xi=xi, eta=(1.5, 0.5)),
    ],
)
def test_xi_is_the_mean_variance(factory):
    xi = Curve([0.5, 1], [0.02, 0.05])
    variance = simulate(factory(xi), n_steps=4, n_paths=2**17, outputs="variance", rng=0).variance
    stderr = variance.std("path") / np.sqrt(variance.sizes["path"])
    assert_array_less(stderr, 4e-4)
    assert_array_less(abs(variance.mean("path") - xi(variance.time)), 4 * stderr + 1e-12)


@pytest.mark.parametrize("scheme", ["direct", "lead-lag", "mollifier"])
def test_a_mean_can_stand_in_an_equation_under_every_scheme(scheme):
    """The integral of t a(t)**2 up to time 2."""
    model = Model("dY = mean((a * W)**2) * dt", initial={"Y": 0.0}, params={"a": Curve([0.7, 2], [1, 3])})
    paths = simulate(model, 2.0, n_steps=32, n_paths=1, scheme=scheme, rng=0)
    assert paths.Y.values[0, -1] == pytest.approx(0.7**2 / 2 + 9 * (4 - 0.7**2) / 2, rel=1e-3)
