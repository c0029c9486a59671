"""Random formulas through the parser, the compiler and the interpreter, against NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from roughrde import Model, simulate
from roughrde.drivers import FractionalBM

PARAMS = {"a": 0.7, "b": -1.3}
TIGHT = {"rtol": 1e-10, "atol": 1e-12}


class Formula(NamedTuple):
    """Text, and the same thing in NumPy. That takes complex numbers too, for exact derivatives."""

    text: str
    value: object

    def __repr__(self):
        return self.text


def magnitude(x):
    return np.where(np.real(x) < 0, -x, x)


# Each stays within its function's domain, and within a range where rounding is not amplified much.
RULES = {
    "({} + {})": lambda x, y: x + y,
    "({} - {})": lambda x, y: x - y,
    "({} * {})": lambda x, y: x * y,
    "({} / (1.5 + sin({})))": lambda x, y: x / (1.5 + np.sin(y)),
    "(2 * {} * {} - 3)": lambda x, y: 2 * x * y - 3,
    "(2 + cos({}))**tanh({})": lambda x, y: (2 + np.cos(x)) ** np.tanh(y),
    "max({}, {})": lambda x, y: np.where(np.real(x) > np.real(y), x, y),
    "min({}, {})": lambda x, y: np.where(np.real(x) < np.real(y), x, y),
    "(-{})": lambda x: -x,
    "({})^2": lambda x: x * x,
    "(({}) / 2)**3": lambda x: x * x * x / 8,
    "abs({})": magnitude,
    "sqrt(a * ({})**2 + 0.2)": lambda x: np.sqrt(0.7 * x * x + 0.2),
    "sqrt(a * exp(tanh({})))": lambda x: np.sqrt(0.7 * np.exp(np.tanh(x))),
    "(1 + abs({}))**-1.5": lambda x: (1 + magnitude(x)) ** -1.5,
    "(1 + abs({}))**b": lambda x: (1 + magnitude(x)) ** -1.3,
    "a**sin({})": lambda x: 0.7 ** np.sin(x),
    "log(1 + ({})**2)": lambda x: np.log(1 + x * x),
    "exp(-({})**2)": lambda x: np.exp(-x * x),
    "sinh(cos({}))": lambda x: np.sinh(np.cos(x)),
    "cosh(sin({}))": lambda x: np.cosh(np.sin(x)),
}


def formulas(names, max_leaves):
    leaves = [Formula(name, lambda v, name=name: (PARAMS | v)[name]) for name in (*names, *names, *PARAMS)]
    leaves += [Formula(text, lambda v, text=text: float(text)) for text in ("0", "1", "2", "0.3")]

    def join(rule, *parts):
        parts = parts[: rule.count("{}")]
        return Formula(rule.format(*(p.text for p in parts)), lambda v: RULES[rule](*(p.value(v) for p in parts)))

    rules = st.sampled_from(list(RULES))
    trees = st.recursive(
        st.sampled_from(leaves), lambda kids: st.builds(join, rules, kids, kids), max_leaves=max_leaves
    )
    return st.builds(join, rules, trees, trees)


def noise(times, **paths):
    return xr.Dataset({name: (("path", "time"), np.array(p, float)) for name, p in paths.items()}, {"time": times})


def model(equations, calculus="ito", params=PARAMS, **initial):
    return Model(equations, initial=initial, params=params, drivers={"X": FractionalBM(0.3)}, calculus=calculus)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(formulas("XWt", 10), formulas("XWu", 10))
def test_random_definitions_match_numpy(first, second):
    x, w = np.random.default_rng(0).normal(size=(2, 67, 3))
    values = {"X": x, "W": w, "t": np.array([0.0, 0.4, 1.1])}
    paths = simulate(model(f"v = {second.text}\nu = {first.text}"), noise=noise(values["t"], X=x, W=w))
    u = first.value(values) + 0 * x
    np.testing.assert_allclose(paths.u, u, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(paths.v, second.value(values | {"u": u}) + 0 * x, rtol=1e-10, atol=1e-12)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(formulas("YZXW", 5), formulas("YZ", 5))
def test_random_flows_match_solve_ivp(first, second):
    def field(x, y):
        values = {"Y": y[0], "Z": y[1], "X": x, "W": 0.6}
        return [first.value(values), second.value(values)]

    rde = model(f"dY = {first.text} * dX\ndZ = {second.text} * dX", Y=0.45, Z=-0.8)
    paths = simulate(rde, noise=noise([0.0, 1.0], X=[[0.15, 0.25]], W=[[0.6, 0.6]]), **TIGHT)
    expected = solve_ivp(field, (0.15, 0.25), [0.45, -0.8], method="DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    np.testing.assert_allclose([paths.Y[0, 1], paths.Z[0, 1]], expected, rtol=1e-7, atol=1e-9)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(formulas("YZXW", 5), formulas("YZ", 5))
def test_random_ito_corrections_match_complex_step_derivatives(first, second):
    """On flat noise the lead-lag scheme solves y' = -(F . grad) F / 2."""

    def field(_, y):
        values = {"Y": y[0], "Z": y[1], "X": 0.15, "W": 0.6}
        speeds = {"Y": first.value(values), "Z": second.value(values), "X": 0.0, "W": 1.0}
        moved = {name: values[name] + 1e-30j * speeds[name] for name in values}
        return [-np.imag(formula.value(moved)) * 1e30 / 2 for formula in (first, second)]

    rde = model(f"dY = {first.text} * dW\ndZ = {second.text} * dW", Y=0.45, Z=-0.8)
    paths = simulate(rde, noise=noise([0.0, 1e-3], X=[[0.15] * 2], W=[[0.6] * 2]), scheme="lead-lag", **TIGHT)
    expected = solve_ivp(field, (0, 1e-3), [0.45, -0.8], rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose([paths.Y[0, 1], paths.Z[0, 1]], expected, rtol=0, atol=1e-10)


def correction(coefficient, y, z, params=PARAMS):
    """The derivative of the coefficient when Y and Z move at unit speed."""
    rde = model(f"dY = dW\ndZ = dW\ndI = ({coefficient}) * dW", params=params, Y=y, Z=z, I=0)
    return -2 * float(simulate(rde, noise=noise([0.0, 1.0], X=[[0, 0]], W=[[0, 0]]), scheme="lead-lag").I[0, 1])


@pytest.mark.parametrize(
    ("coefficient", "point", "slope"),
    [
        ("2**Z", 1.0, 2 * np.log(2)),
        ("a**Z", 1.0, 0.7 * np.log(0.7)),
        ("Z**Z", 2.0, 4 * (1 + np.log(2))),
        ("0**Z", 1.0, 0.0),
        ("Z**(a + 1)", 0.0, 0.0),
        ("max(Y, Z)", 0.5, 1.0),
        ("min(Z, Z)", 0.5, 1.0),
        ("max(a * Z, 0.7 * Z)", 0.5, 0.7),
        *[
            (root, point, 0.0)
            for point in (0.0, -1.0)
            for root in (
                *["sqrt(max(Z, 0))", "sqrt(max(0, Z))", "sqrt(max(a - 0.7, Z))", "max(Z, 0)**a"],
                *["sqrt(max(Z, 0) + max(Y, 0))", "sqrt(max(Z, 0) + max(Z, 0)**2)", "sqrt(-min(-Z, 0))"],
            )
        ],
        ("sqrt(abs(Z))", 0.0, 0.0),
    ],
)
def test_derivatives_at_ties_zeros_and_in_exponents(coefficient, point, slope):
    assert correction(coefficient, point, point) == pytest.approx(slope, abs=1e-13)


def test_a_floor_that_stands_still_guards_a_root_that_moves():
    rde = model("dV = dW\ndY = cos(Y) * dt\ndI = sqrt(max(V, 0) * Y) * dW", "stratonovich", V=-1, Y=1, I=0)
    assert simulate(rde, noise=noise([0.0, 1.0], X=[[0, 0]], W=[[0, 0]])).I.values.tolist() == [[0.0, 0.0]]


@pytest.mark.parametrize("scheme", ["direct", "lead-lag"])
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_a_floored_root_stays_finite_through_zero(scheme, calculus):
    text = "dS = S * sqrt(max(V, 0)) * dW\ndV = -0.2 * dt + 0.1 * dX + 0.1 * max(V, 0) * dW"
    paths = simulate(model(text, calculus, S=1, V=0.04), n_steps=32, n_paths=20, scheme=scheme, rng=0)
    assert (paths.V < 0).any()
    assert np.isfinite(paths.S).all()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("-2^2", -4), ("2^3^2", 512), ("2**-1", 0.5), ("1/2*4", 2), ("1 - 2 - 3", -4), ("8/2/2", 2), ("+.5e1", 5)],
        *[("max(1, a, 3, b)", 3), ("(1 +\n 2)  # a comment (", 3), ("tanh(1e4 * W)", 1), ("sinh(1e-20 * W) * 1e20", 2)],
        *[("((W - 1)**64)**64", 1), ("(-W)**3", -8), ("sqrt((-W)**2)", 2), ("(-W)**65", -(2.0**65))],
    ],
)
def test_precedence_and_edge_values_are_the_usual_ones(text, value):
    paths = simulate(model(f"y = {text}"), noise=noise([0.0, 1.0], W=[[2, 2]]))
    assert paths.y[0, 0] == pytest.approx(value, rel=1e-13)


def test_names_that_sympy_or_python_know_are_ordinary():
    params = dict.fromkeys(["E", "I", "N", "pi", "beta", "gamma", "oo", "nan", "print", "self", "delta"], 2.0)
    rde = model(f"dS = ({' + '.join(params)}) * dt", params=params, S=0).with_params(self=3.0)
    assert simulate(rde, n_steps=1, n_paths=1).S[0, 1] == 23
