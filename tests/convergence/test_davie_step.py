"""`lift` against `simulate`: the Davie expansion is what defines a solution of the rough equation."""

import functools

import numpy as np
import pytest
import sympy
from convergence_measures import rate, rms

from roughrde import Model, lift, simulate
from roughrde.drivers import FractionalBM

U, V = STATES = sympy.symbols("U V")
FIELDS = {
    "X": sympy.Matrix([V / 2, sympy.sin(U) / 4]),
    "W": sympy.Matrix([sympy.cos(V) / 2, U]),
    "t": sympy.Matrix([-U, U * V]),
}
MODEL = Model(
    """
    dU = V / 2 * dX + cos(V) / 2 * dW - U * dt
    dV = sin(U) / 4 * dX + U * dW + U * V * dt
    """,
    initial={"U": 1.0, "V": 0.5},
    params={"hurst": 0.4},
    drivers={"X": FractionalBM("hurst", rho=-0.8)},
    calculus="stratonovich",
)
LENGTHS = 4.0 ** -np.arange(4, 8)


@functools.cache
def field(word):
    """The vector fields of a word, composed: the first letter differentiates last."""
    first, _, rest = word.partition(".")
    return field(rest).jacobian(STATES) * FIELDS[first] if rest else FIELDS[first]


@functools.cache
def coefficient(word):
    return sympy.lambdify(STATES, list(field(word)))


def davie_error(paths, integrals):
    start, end = (np.array([paths.U[:, i], paths.V[:, i]]) for i in (1, 2))
    step = sum(np.array(coefficient(word)(*start)) * value for word, value in integrals.items())
    return rms(end - start - step)


@pytest.mark.parametrize(
    ("scheme", "method", "hurst", "lightest_word_left_out"),
    [
        ("direct", "ito", 0.4, 1.2),  # X.X.X
        ("direct", "ito", 0.22, 1.1),  # X.X.X.X.X
        ("lead-lag", "lead-lag", 0.4, 1.2),
        ("mollifier", "mollifier", 0.4, 1.2),
    ],
)
def test_davie_step_misses_simulate_by_no_more_than_the_words_left_out(scheme, method, hurst, lightest_word_left_out):
    # The direct scheme's Euler step in W is off by length / sqrt(n_steps), which must stay below the remainder.
    n_steps = 2048 if scheme == "direct" else 128
    errors, swapped_errors = [], []
    for length in LENGTHS:
        paths = simulate(MODEL.with_params(hurst=hurst), 2 * length, n_steps=n_steps, n_paths=64, scheme=scheme, rng=0)
        signature = lift(paths, method=method, times=[length, 2 * length]).signature.isel(interval=0)
        integrals = dict(zip(signature.word.values.tolist(), signature.values.T, strict=True)) | {"t": length}
        ends = paths.isel(time=[0, n_steps // 2, n_steps])
        errors.append(davie_error(ends, integrals))
        swapped_errors.append(davie_error(ends, integrals | {"X.W": integrals["W.X"], "W.X": integrals["X.W"]}))
    # Only steps whose error is of order above 1 add up to the solution. Heavier words may steepen the fit.
    assert rate(LENGTHS, errors) > lightest_word_left_out
    assert rate(LENGTHS, swapped_errors) == pytest.approx(hurst + 0.5, abs=0.05)
