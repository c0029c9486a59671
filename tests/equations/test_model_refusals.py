"""Faulty, meaningless and oversized models are refused with a message that says why."""

import numpy as np
import pytest

from roughrde import Curve, Model, simulate
from roughrde.drivers import (
    ExponentialKernel,
    FractionalBM,
    FractionalKernel,
    GammaKernel,
    ShiftedPowerLawKernel,
    SquareRoot,
    Volterra,
)


def model(equations="dZ = sigma * dW", **changes):
    return Model(equations, **{"initial": {"Z": 1}, "params": {"sigma": 0.2}} | changes)


def test_a_typo_is_reported_with_its_line_and_the_nearest_name():
    with pytest.raises(ValueError, match=r"line 4, 'dZ = sigam \* dW'.*'sigam' is unknown. Did you mean 'sigma'\?"):
        model("\n  # a comment\n  v = 1\n  dZ = sigam * dW")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("dZ = dW\ndV = V * dt", "the state 'V' has no initial value"),
        ("v = 1", "initial has a value for 'Z', but no line"),
        ("dZ = sigma + dW", "the term 'sigma' has no differential"),
        ("dZ = Z", "the term 'Z' has no differential"),
        ("dZ = dW * dW", "multiplies two differentials"),
        ("dZ = sqrt(dt)", "dt stands in a function"),
        ("dZ = 1 / dt", "dt stands in a function"),
        ("dZ = dZ", "dZ cannot drive"),
        ("dZ = dX", "'dX' is unknown"),
        ("dZ = dW\ndW = dt", "W is a noise"),
        ("dZ = dW\nv = dt", "a definition has no differentials"),
        ("dZ = dW\ndZ = dt", "defined a second time"),
        ("Z = 1", "so it is a state"),
        ("dZ = u * dW\nu = v\nv = u", "go round in a circle"),
        ("dZ = dW\nsigma = 1", "stands in both equations and params"),
        ("dZ = dW\nstatus = 1", "'status' in .* is reserved"),
        ("dZ = sqr(Z) * dW", "Did you mean 'sqrt'"),
        ("dZ = sigma(1 + Z) * dW", r"For a product, write a \*"),
        ("dZ = 2Z * dW", "'2Z' is not a number"),
        ("dZ = max(Z) * dW", "max takes from 2"),
        ("dZ = exp(Z, 1) * dW", "exp takes one argument"),
        ("dZ = (Z * dW", "not a formula"),
        ("dZ = Z dW", "not a formula"),
        ("dZ =", "the formula is empty"),
        ("dZ", "a line must read"),
        ("dZ = \u03c3 * dW", "is not allowed"),
        ("dZ = \x00dW", "is not allowed"),
        *[(f"dZ = {c} * dW", "not a finite real number") for c in ("1/0", "Z/0", "log(0)", "sqrt(-1)", "1e999")],
        ("dZ = u * dW\nu = 1 / v\nv = 0", "line 2.*not a finite real number"),
    ],
)
def test_faults_in_the_text_are_named(equations, message):
    with pytest.raises(ValueError, match=message):
        model(equations)


@pytest.mark.parametrize(
    "code",
    [
        *["__import__('os').getcwd()", "Z.real", "[Z][0]", "(lambda: 1)()", "1 if Z else 0", "Z // 2", "Z % 2"],
        *["Z > 0", "exp(x=1)", "exp(*Z)", "exp(1)(2)", "(Z, Z)", "(Z := 1)", "True", "1j", "0x10", "1; 2", "exit()"],
    ],
)
def test_python_code_is_refused_everywhere_that_text_is_read(code):
    for changes in (
        {"equations": f"dZ = ({code}) * dW"},
        {"constraints": [f"({code}) > 0"]},
        {"drivers": {"Y": Volterra(ExponentialKernel(1), drift=code)}},
    ):
        with pytest.raises(ValueError, match=r"^In (equations|constraints|the drift)"):
            model(**changes)


def chain(rule, n):
    return "\n".join(["u0 = Z", *(f"u{i + 1} = {rule.format(u=f'u{i}')}" for i in range(n)), f"dZ = u{n} * dW"])


OVERSIZED = {
    "tower": ("dZ = 9**9**9 * dW", "not a finite real number"),
    "tower of products": ("dZ = ((((2 * Z)**64)**64)**64)**64 * dW", "not a finite real number"),
    "tower of definitions": (chain("(3 * {u})**64", 9), "not a finite real number"),
    "tower of fractions": ("dZ = ((Z / 2)**64)**64 * dW", "no double holds"),
    "digits": (f"dZ = {'9' * 4900} * dW", "line 1"),
    "brackets": (f"dZ = {'(' * 2000}Z{')' * 2000} * dW", "brackets"),
    "calls": (f"dZ = {'exp(' * 40}Z{')' * 40} * dW", "nests more than 32"),
    "signs": (f"dZ = {'-' * 4900}dW", "nests more than 32|too many|not a formula"),
    "powers": (f"dZ = {'Z^' * 2400}Z * dW", "nests more than 32|too many|not a formula"),
    "doubling": (chain("sin({u}) + cos({u})", 200), "4,000 operations"),
    "depth": (chain("sin({u})", 400), "48 levels"),
    "factors": (f"dZ = {'*'.join(f'(Z + {i})' for i in range(40))} * dW", "32 factors"),
    "total": (chain("sin({u}) + cos({u})", 9) + "".join(f"\nv{i} = u9" for i in range(30)), "40,000 operations"),
    "line": ("dZ = " + "dW + " * 2000 + "dW", "limit is 5,000"),
    "lines": (chain("1", 600), "at most 500 equations"),
    "text": ("#" * 10**7, "at most 50,000 characters"),
}


@pytest.mark.parametrize("case", OVERSIZED)
def test_oversized_text_meets_a_stated_limit(case):
    with pytest.raises(ValueError, match=OVERSIZED[case][1]) as caught:
        model(OVERSIZED[case][0])
    assert len(str(caught.value)) < 400


def test_a_huge_power_is_never_worked_out_in_whole_numbers():
    with pytest.raises(ValueError, match="needs more than the square-root driver"):
        model("dZ = ((((V**64)**64)**64)**64)**64 * dt", drivers={"V": SquareRoot(initial=1, kappa=1, theta=1, nu=1)})


def test_an_oversized_drift_correction_is_refused_only_where_it_is_needed():
    inner, outer = ("*".join(f"sin({x} + {i})" for i in range(24)) for x in "Zu")
    rde = model(f"u = {inner}\ndZ = {outer} * dW")
    assert np.isfinite(simulate(rde, n_steps=1, n_paths=1).Z).all()
    with pytest.raises(ValueError, match="limit of 100,000 operations"):
        simulate(rde, scheme="lead-lag")


def test_too_many_lie_brackets_are_refused():
    drivers = {f"X{i}": FractionalBM(0.1) for i in range(64)}
    lines = [f"dZ{i} = {' + '.join(f'd{x}' for x in drivers)}" for i in range(10)]
    with pytest.raises(ValueError, match="at most 40,000, got 64 times 640"):
        Model("\n".join(lines), initial={f"Z{i}": 0 for i in range(10)}, drivers=drivers)


@pytest.mark.parametrize(
    ("changes", "kind", "message"),
    [
        ({"equations": ["dZ = dW"]}, TypeError, "equations must be text"),
        ({"equations": "", "initial": {}}, ValueError, "must define something"),
        ({"initial": {"Z": np.nan}}, ValueError, r"initial\['Z'\] must be finite"),
        ({"initial": {"Z": "z0"}}, ValueError, "initial value of Z must be a number or a parameter's name"),
        ({"initial": {"Z": "sigma"}, "params": {"sigma": Curve(1, 1)}}, TypeError, "got a Curve"),
        ({"initial": [1]}, TypeError, "initial must be a mapping"),
        ({"params": {"sigma": np.inf}}, ValueError, "sigma must be finite"),
        ({"params": {"sigma": [1, 2]}}, TypeError, "sigma must be a number or a Curve"),
        ({"params": {"sigma": 1, "lambda": 1}}, ValueError, "'lambda' in params is reserved"),
        ({"params": {"sigma": 1, "dW": 1}}, ValueError, "stands in both the differentials and params"),
        ({"params": {"sigma": Curve(np.arange(1, 100_002), np.ones(100_001))}}, ValueError, "100,000 points"),
        ({"calculus": "Ito"}, ValueError, "Did you mean 'ito'"),
        ({"bounds": {"sigma": np.array(1.0)}}, TypeError, "must be a pair"),
        ({"brownian": ["W", "W"]}, ValueError, "brownian must have each name once, got 'W' twice"),
        ({"name": "x" * 1001}, ValueError, "name must have at most 1,000"),
        ({"drivers": {"X": 0.1}}, TypeError, "must be a FractionalBM"),
        ({"drivers": {"X": FractionalBM("H")}}, ValueError, "hurst of driver X"),
        ({"drivers": {"X": FractionalBM("sigma")}, "params": {"sigma": 0}}, ValueError, "hurst of driver X.*above 0"),
        ({"drivers": {"X": FractionalBM(0.1, rho={"B": 1})}}, ValueError, "must name Brownian motions"),
        ({"drivers": {"X": FractionalBM(0.1, rho={"W": 0.8, "B": 0.8})}, "brownian": ["W", "B"]}, ValueError, "1.28"),
        ({"drivers": {"Y": Volterra(ExponentialKernel(1), drift="Z")}}, ValueError, "solved before the states"),
        ({"bounds": {"sigma": (1, 0)}}, ValueError, "lower end below"),
        ({"bounds": {"sigma": 1}}, TypeError, "must be a pair"),
        ({"bounds": {"sgima": (0, 1)}}, ValueError, "Did you mean 'sigma'"),
        ({"free": ["sigma", "sigma"]}, ValueError, "each parameter once"),
        ({"constraints": ["0 < sigma < 0.2"]}, ValueError, "must satisfy 0 < sigma < 0.2, got sigma=0.2"),
        ({"constraints": ["sigma"]}, ValueError, "compares parameters"),
        ({"constraints": "sigma >= 0", "params": {"sigma": Curve([1, 2], [1, -1])}}, ValueError, "must satisfy"),
    ],
)
def test_bad_arguments_are_named(changes, kind, message):
    with pytest.raises(kind, match=message):
        model(**changes)


@pytest.mark.parametrize(
    ("build", "name", "values"),
    [
        (FractionalBM, "hurst", [0, 1, np.nan, 1e-17, None, True]),
        (lambda value: FractionalBM(0.1, rho=value), "rho", [1.001, -2, np.nan, [0.5], {"W": 2}]),
        (FractionalKernel, "hurst", [0, 1, 1e-308]),
        (lambda value: GammaKernel(0.1, value), "decay", [-1, 1e308]),
        (lambda value: ShiftedPowerLawKernel(value, 1), "power", [-1, 11, 5e-324]),
        (lambda value: ShiftedPowerLawKernel(1, value), "shift", [0, 1e-17, 1e308]),
        (Volterra, "kernel", [np.exp, "fractional"]),
        (lambda value: SquareRoot(initial=1, kappa=1, theta=1, nu=value), "nu", [-1]),
        (lambda value: SquareRoot(initial=1, kappa=1, theta=1, nu=1, hurst=value), "hurst", [0.6, 1e-17]),
        (lambda value: Curve(value, [1, 2]), "times", [[1], [2, 1], [1, 1], [0, 1], [1, np.nan], ["1", "2"]]),
    ],
)
def test_drivers_and_curves_name_their_bad_settings(build, name, values):
    for value in values:
        with pytest.raises((ValueError, TypeError), match=f"^{name}.* must"):
            build(value)


def pair(equations, hursts=(0.1, 0.1), rho=0.0, k=1.0):
    drivers = {name: FractionalBM(hurst, rho=rho) for name, hurst in zip("XY", hursts, strict=True)}
    states = {line[1]: 1 for line in equations.splitlines()}
    return Model(equations, initial=states, params={"k": k}, drivers=drivers)


@pytest.mark.parametrize(
    "equations",
    [
        "dA = sin(A) * dX\ndB = B * dY + A * dW",
        "dA = A * dX + 3 * A * dY",
        "dA = Y * dX + X * dY",
        "dA = (1 + A)**2 * dX + (1 + 2 * A + A**2) * dY",
        "dA = (A - 1)**4 * dX + (A**4 - 4 * A**3 + 6 * A**2 - 4 * A + 1) * dY",
        "dA = A * dX + A**k * dY",
        "dA = exp(X * Y) * dW",
    ],
)
def test_commuting_fields_are_allowed_for_any_drivers(equations):
    assert pair(equations, rho=0.9).equations == equations


@pytest.mark.parametrize(
    "equations",
    [
        "dA = dX + A * dY",
        "dA = X * dY",
        "dA = dX\ndB = A * dY",
        "dA = dX + (1 + 1e-12 * A) * dY",
        "dA = dX + min(A, 0) * dY",
        "dA = dX + sqrt(A - 1e6) * dY",
    ],
)
def test_other_fields_need_enough_regularity(equations):
    for hursts, rho in [((0.6, 0.41), 0.9), ((0.3, 0.21), 0.0)]:
        pair(equations, hursts, rho)
    for hursts, rho, verdict in [((0.6, 0.4), 0.1, "are not independent"), ((0.3, 0.2), 0.0, "are independent")]:
        with pytest.raises(ValueError, match=f"no canonical meaning.*X and Y do not commute.*{verdict}"):
            pair(equations, hursts, rho)


def test_the_rule_is_checked_again_for_new_parameters():
    with pytest.raises(ValueError, match="do not commute"):
        pair("dA = A * dX + A**k * dY").with_params(k=1.5)


def test_a_volterra_driver_is_not_independent_of_one_that_it_reads():
    def build(drift):
        drivers = {"X": FractionalBM(0.3), "Y": Volterra(FractionalKernel(0.3), drift=drift, diffusion=1)}
        return model("dZ = X * dY", drivers=drivers)

    build("-Y")
    with pytest.raises(ValueError, match="not independent"):
        build("-X")


def test_a_set_of_brownian_motions_is_sorted_with_a_warning():
    with pytest.warns(RuntimeWarning, match=r"got a set. It is taken as \['A', 'B', 'C', 'W'\]. Pass a list"):
        unordered = model("dZ = sigma * (dW + dA + dB + dC)", brownian={"W", "C", "B", "A"})
    assert unordered.brownian == ("A", "B", "C", "W")
