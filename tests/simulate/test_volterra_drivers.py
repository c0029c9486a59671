"""Volterra and square-root drivers, against NumPy twins on the same normals and against closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad
from simulation_oracles import assert_mean, last, normals_behind

from roughrde import Curve, Model, fbm, lift, simulate
from roughrde.drivers import (
    ExponentialKernel,
    FractionalBM,
    FractionalKernel,
    GammaKernel,
    ShiftedPowerLawKernel,
    SquareRoot,
    Volterra,
)

KERNELS = {
    FractionalKernel(0.1): lambda t: t**-0.4 / special.gamma(0.6),
    FractionalKernel(0.8): lambda t: t**0.3 / special.gamma(1.3),
    GammaKernel(0.2, 3.0): lambda t: t**-0.3 * np.exp(-3 * t) / special.gamma(0.7),
    GammaKernel(0.7, 3.0): lambda t: t**0.2 * np.exp(-3 * t) / special.gamma(1.2),
    ExponentialKernel(4.0): lambda t: np.exp(-4 * t),
    ExponentialKernel(0.0): lambda t: 1.0,
    ShiftedPowerLawKernel(1.0, 0.3): lambda t: 1 / (t + 0.3),
    ShiftedPowerLawKernel(0.5, 0.02): lambda t: (t + 0.02) ** -0.5,
}
kernels = pytest.mark.parametrize("kernel", KERNELS, ids=str)


def run(n_steps, n_paths, horizon=1.0, params=None, **drivers):
    model = Model("", initial={}, drivers=drivers, params=params)
    return simulate(model, horizon, n_steps=n_steps, n_paths=n_paths, rng=0)


def cell_weights(kernel, n):
    """By quadrature: the kernel's mean over each cell, and what the first mean leaves of its integral's deviation."""
    k = KERNELS[kernel]
    means = n * np.array([quad(k, j / n, (j + 1) / n, epsabs=1e-12)[0] for j in range(n)])
    return means, np.sqrt(quad(lambda t: (k(t) - means[0]) ** 2, 0, 1 / n, epsabs=1e-13)[0])


def hybrid_twin(paths, kernels, starts, coefficients):
    """Coupled equations on [0, 1]. `coefficients(t, dt, *values)` gives each one's drift and diffusion."""
    n = paths.sizes["time"] - 1
    normals = [normals_behind(paths, index) for index in range(len(kernels))]
    weights = [cell_weights(kernel, n) for kernel in kernels]
    x = np.zeros((len(kernels), n + 1, paths.sizes["path"])) + np.reshape(starts, (-1, 1, 1))
    for k in range(n):
        for i, (drift, vol) in enumerate(coefficients(k / n, 1 / n, *x[:, k])):
            (means, residual), (z, y) = weights[i], normals[i]
            rest = vol * residual * y[k]
            x[i, k + 1 :] += means[: n - k, None] * (drift / n + vol * z[k] / np.sqrt(n))
            # An exponential kernel remembers the whole of each cell's integral, which makes it exact.
            memory = means[: n - k] / means[0] if isinstance(kernels[i], ExponentialKernel) else np.eye(n - k)[0]
            x[i, k + 1 :] += memory[:, None] * rest
    return x.transpose(0, 2, 1)


@kernels
@pytest.mark.parametrize("n", [1, 20, 130])
def test_each_kernel_matches_the_hybrid_scheme_in_numpy(kernel, n):
    paths = run(n, 3, Y=Volterra(kernel, drift="t + cos(Y)", diffusion="0.3 * sin(Y + t)", initial=0.4))
    (twin,) = hybrid_twin(paths, [kernel], [0.4], lambda t, dt, y: [(t + dt / 2 + np.cos(y), 0.3 * np.sin(y + t))])
    np.testing.assert_allclose(paths.Y, twin, atol=2e-7)


def test_coupled_components_with_a_definition_match_numpy():
    pair = [ShiftedPowerLawKernel(0.5, 0.02), ExponentialKernel(4.0)]
    drivers = {
        "A": Volterra(pair[0], diffusion="vol", initial="a0"),
        "B": Volterra(pair[1], drift="vol**2", diffusion="0.1 * A", initial=0.04),
    }
    model = Model("vol = 0.1 - 0.2 * A + sqrt(abs(B))", initial={}, params={"a0": 0.1}, drivers=drivers)
    paths = simulate(model, n_steps=40, n_paths=65, rng=0)

    def coefficients(t, dt, a, b):
        vol = 0.1 - 0.2 * a + np.sqrt(np.abs(b))
        return [(0, vol), (vol**2, 0.1 * a)]

    np.testing.assert_allclose([paths.A, paths.B], hybrid_twin(paths, pair, [0.1, 0.04], coefficients), atol=1e-7)


@kernels
def test_constant_coefficients_give_the_kernels_integrals(kernel):
    paths, k = run(32, 20_000, 0.8, Y=Volterra(kernel, drift=0.5, diffusion=0.4, initial=1, rho=-0.6)), KERNELS[kernel]
    noise = last(paths.Y) - 1 - 0.5 * quad(k, 0, 0.8)[0]
    assert_mean(noise, 0.0, 0.006)
    assert_mean(noise**2 / quad(lambda t: k(t) ** 2, 0, 0.8)[0], 0.16, 0.002)
    assert_mean(noise * last(paths.W) / quad(k, 0, 0.8)[0], -0.24, 0.005)


def test_an_exponential_kernel_is_exact_on_two_steps():
    paths = run(2, 100_000, Y=Volterra(ExponentialKernel(3.0), diffusion=1))
    assert_mean(last(paths.Y) ** 2, -np.expm1(-6) / 6, 0.001)
    assert_mean(paths.Y[:, 1] * paths.Y[:, 2], np.exp(-1.5) * -np.expm1(-3) / 6, 0.001)


def mittag_leffler(alpha, x):
    return np.sum(x ** np.arange(120) / special.gamma(alpha * np.arange(120) + 1))


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.8])
@pytest.mark.parametrize("rate", [-2.0, 0.5])
def test_a_linear_drift_converges_to_the_mittag_leffler_function(hurst, rate):
    driver = Volterra(FractionalKernel(hurst), drift=f"{rate} * Y", initial=1)
    coarse, fine = (abs(last(run(n, 1, Y=driver).Y)[0] / mittag_leffler(hurst + 0.5, rate) - 1) for n in (100, 1000))
    assert fine < min(1e-3, coarse / 5)


@pytest.mark.parametrize("kernel", [FractionalKernel(0.1), FractionalKernel(0.5), GammaKernel(0.2, 3.0)], ids=str)
@pytest.mark.parametrize("rate", [10, 60, 1e4])
def test_stiff_mean_reversion_is_stable_on_ten_steps_of_a_year(kernel, rate):
    y = run(10, 1, 10.0, {"k": rate}, Y=Volterra(kernel, drift="k * (2 - Y)", initial=1)).Y.values[0]
    assert np.all(np.abs(y[1:] - 2) < 0.2)


def test_a_drift_may_read_a_curve_and_a_fractional_driver():
    drift = Volterra(ExponentialKernel(0), drift="k * X")
    paths = run(4, 3, params={"k": Curve([0.5, 1], [1, 3])}, Y=drift, X=FractionalBM(0.1))
    np.testing.assert_allclose(last(paths.Y), paths.X.values[:, :-1] @ [1, 1, 3, 3] / 4, atol=1e-14)


@pytest.mark.parametrize("scheme", ["direct", "lead-lag", "mollifier"])
def test_every_scheme_treats_a_volterra_driver_as_the_fbm_that_it_equals(scheme):
    equations, start = "dS = S * 0.2 * Z * dW\ndZ = 0.3 * Z * dX - Z * dt", {"S": 1, "Z": 1}
    drivers = (
        FractionalBM(0.2, rho=-0.7),
        Volterra(FractionalKernel(0.2), diffusion=np.sqrt(0.4) * special.gamma(0.7), rho=-0.7),
    )
    first, second = (
        simulate(Model(equations, initial=start, drivers={"X": x}), n_steps=20, n_paths=4, scheme=scheme, rng=0)
        for x in drivers
    )
    np.testing.assert_allclose(first.to_dataarray(), second.to_dataarray(), atol=1e-10)


def test_the_lift_of_a_volterra_driver_has_its_ito_integral():
    paths = run(16, 3, Y=Volterra(GammaKernel(0.3, 1.0), drift="-Y", diffusion="cos(Y)", initial=0.5, rho=0.5))
    ito = np.sum((paths.Y.values[:, :-1] - 0.5) * np.diff(paths.W), axis=1)
    word = lift(paths).sel(word="Y.W")
    np.testing.assert_allclose(word.signature[:, 0], ito, atol=1e-13)
    assert word.weight == pytest.approx(0.8)


def test_an_exploding_driver_fails_its_paths():
    model = Model("dZ = dY", initial={"Z": 0}, drivers={"Y": Volterra(FractionalKernel(0.1), drift="Y**2", initial=9)})
    with pytest.warns(RuntimeWarning, match="2 of 2 paths failed"):
        assert np.isnan(last(simulate(model, n_steps=30, n_paths=2, outputs="Z").Z)).all()


V0, KAPPA, THETA, NU = 0.04, 1.5, 0.06, 0.9


def root(hurst=0.5, rho=-0.7, nu=NU):
    return SquareRoot(initial=V0, kappa=KAPPA, theta=THETA, nu=nu, hurst=hurst, rho=rho)


@pytest.mark.parametrize("hurst", [0.1, 0.5])
def test_each_cells_integral_is_inverse_gaussian_given_the_past(hurst):
    """Abi Jaber and Attal's recursion turns every cell into a uniform, and M is sqrt(V) dW at rho = 1."""
    n, a = 100, hurst + 0.5
    paths = run(n, 100, V=root(hurst, rho=1, nu=0.2))
    u, k = paths.V.values[:, 1:].T / n, np.diff((np.arange(n + 1) / n) ** a) / special.gamma(a + 1)
    m = np.sqrt(u * n) * np.diff(paths.W).T
    inputs = 0.2 * m - KAPPA * u + KAPPA * THETA / n
    level = np.array([(V0 + KAPPA * THETA * k[0]) / n + k[i:0:-1] @ inputs[:i] for i in range(n)])
    np.testing.assert_allclose(0.2 * k[0] * m, (1 + KAPPA * k[0]) * u - level, atol=1e-10)
    mean, shape = level / (1 + KAPPA * k[0]), (level / (0.2 * k[0])) ** 2
    assert stats.kstest(stats.invgauss.cdf(u, mean / shape, scale=shape).ravel(), "uniform").pvalue > 1e-4


def test_one_long_cell_far_from_fellers_condition_is_inverse_gaussian():
    level = V0 + KAPPA * THETA
    mean, shape = level / (1 + KAPPA), (level / NU) ** 2
    assert stats.kstest(last(run(1, 20_000, V=root()).V), stats.invgauss(mean / shape, scale=shape).cdf).pvalue > 1e-4


@pytest.mark.parametrize("hurst", [0.1, 0.5])
def test_without_noise_the_variance_is_the_mittag_leffler_curve(hurst):
    paths = run(2000, 1, V=root(hurst, nu=0))
    assert last(paths.V) == pytest.approx(THETA + (V0 - THETA) * mittag_leffler(hurst + 0.5, -KAPPA), rel=1e-4)


def heston(equations, calculus="ito", **drivers):
    states = {line.strip()[1]: 1 for line in equations.splitlines() if line.startswith("d")}
    return Model(equations, initial=states, drivers={"V": root()} | drivers, brownian=("W", "B"), calculus=calculus)


def test_integrals_of_v_have_hestons_moments():
    model = heston("dS = S * sqrt(V) * dW\ndI = V * dt\ndM = sqrt(V) * dW\ndN = sqrt(V + 1) * dB")
    paths = simulate(model, n_steps=64, n_paths=40_000, save_every=64, rng=0)
    integral = THETA + (V0 - THETA) * -np.expm1(-KAPPA) / KAPPA
    assert_mean(last(paths.S), 1.0, 0.002)
    assert_mean(last(paths.I) - 1, integral, 0.001)
    assert_mean((last(paths.M) - 1) ** 2, integral, 0.002)
    assert_mean((last(paths.N) - 1) ** 2, 1 + integral, 0.01)


@pytest.mark.parametrize(
    "equations",
    [
        "dS = S * sqrt(V) * (0.6 * dW + 0.8 * dB) + (0.1 - V / 2) * S * dt",
        "dS = S**0.7 * sqrt(4 * V) * dW",
        "vol = sqrt(V)\ndS = S * vol * dW",
        "dS = S * sqrt(max(V, 0)) * dW",
        "dS = S * dB",
    ],
)
def test_uses_that_the_square_root_driver_serves_repeat_on_its_own_noise(equations):
    paths = simulate(heston(equations), 0.1, n_steps=8, n_paths=5, rng=0)
    np.testing.assert_allclose(simulate(heston(equations), noise=paths).S, paths.S, rtol=1e-12)


@pytest.mark.parametrize(
    "equation",
    [
        *["dS = S * dW", "dS = V * dW", "dS = sqrt(V + 1) * dW", "dS = V * dB", "dS = W * dt", "dS = dV"],
        *["dS = sqrt(V) * dt", "dS = V**2 * dt", "dS = min(V, 1) * dt", "dS = V * dX", "dS = V * U * dt"],
    ],
)
def test_uses_that_need_more_than_two_integrals_are_refused(equation):
    with pytest.raises(ValueError, match="needs more than the square-root driver V gives"):
        heston(equation, X=FractionalBM(0.7), U=root(rho=0))


def test_other_things_that_the_square_root_driver_cannot_serve_are_refused():
    price = "dS = S * sqrt(V) * dW"
    with pytest.raises(ValueError, match="correlated with the same Brownian motion"):
        heston(price, X=FractionalBM(0.1, rho=0.2))
    with pytest.raises(ValueError, match="drift and diffusion of driver Y may use"):
        heston(price, Y=Volterra(ExponentialKernel(1), drift="V"))
    for scheme in ("lead-lag", "mollifier"):
        with pytest.raises(ValueError, match="scheme must be 'direct'"):
            simulate(heston(price), scheme=scheme)
    paths = simulate(heston(price), n_steps=4, n_paths=2)
    for noise in (paths.isel(time=[0, 2, 4]), fbm(0.1).rename(X="V"), paths.assign(V=paths.V.assign_attrs(cell="?"))):
        with pytest.raises(ValueError, match="means over cells"):
            simulate(heston(price), noise=noise)
