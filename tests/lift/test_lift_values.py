import itertools
from math import factorial

import lift_oracles as oracles
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lift_oracles import by_word, fractional_noise, random_walks, shuffles
from numpy.testing import assert_allclose

from roughrde import lead_lag, lift

METHODS = [
    ("ito", "axis", {}),
    ("lead-lag", "linear", {}),
    ("lead-lag", "linear", {"lag": 1.2}),
    ("lead-lag", "linear", {"lag": 0}),
    ("mollifier", "mollifier", {"width": 0.15}),
]
ALPHABETS = [
    ({"X": 0.1}, ["W"]),
    ({"X": 0.2, "Y": 0.3}, ["W", "B"]),
    ({"X": 0.25, "T": 1.0}, []),
    ({"X": 0.7}, ["W"]),
    ({}, ["W", "B"]),
]


def assert_rounding(actual, expected):
    assert_allclose(actual, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(("hurst", "brownian"), ALPHABETS)
@pytest.mark.parametrize(("method", "control_method", "options"), METHODS)
def test_words_and_values_match_the_numpy_twin(hurst, brownian, method, control_method, options):
    paths = random_walks(hurst, brownian, n_paths=21)
    edges = [0.03, 0.031, paths.time.item(5), 0.97]
    rough = lift(paths, method=method, times=edges, **options)
    weights = hurst | dict.fromkeys(brownian, 0.5)
    words = oracles.words(weights)
    assert rough.word.values.tolist() == [".".join(word) for word in words]
    assert_rounding(rough.weight, [sum(weights[letter] for letter in word) for word in words])
    control = lead_lag(paths, method=control_method, **options)
    for interval, ends in enumerate(itertools.pairwise(edges)):
        assert (rough.start[interval], rough.end[interval]) == ends
        assert_rounding(rough.signature[:, interval], oracles.signature(control, words, *ends))


@pytest.mark.filterwarnings("ignore:::torch", "ignore:::pysiglib")
def test_values_match_pysiglib():
    pysiglib = pytest.importorskip("pysiglib")
    paths = random_walks({"X": 0.1})
    every_word = [".".join(word) for n in range(1, 11) for word in itertools.product("XW", repeat=n)]
    for method, control_method, options in METHODS:
        control = lead_lag(paths, method=control_method, **options)
        points = np.stack([control.X.values, control.W.values], axis=-1).copy(order="C")
        full = pysiglib.sig(points, 10)[:, -len(every_word) :]
        rough = lift(paths, method=method, **options)
        assert_rounding(rough.signature[:, 0], full[:, [every_word.index(word) for word in rough.word.values]])


@st.composite
def lifts_of_two_intervals(draw):
    hurst = dict(zip("XY", draw(st.lists(st.floats(0.17, 1), min_size=1, max_size=2)), strict=False))
    brownian = "WB"[: draw(st.integers(0, 2))]
    paths = random_walks(hurst, brownian, n_steps=draw(st.integers(1, 20)), seed=draw(st.integers(0, 999)))
    method, _, options = draw(st.sampled_from(METHODS))
    edges = sorted(draw(st.lists(st.floats(0, 1), min_size=3, max_size=3, unique=True)))
    return [lift(paths, method=method, times=times, **options) for times in (edges, edges[::2])]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(lifts_of_two_intervals())
def test_chens_identity(lifts):
    left, right = by_word(lifts[0], 0), by_word(lifts[0], 1)
    for word, value in by_word(lifts[1]).items():
        assert_rounding(sum(left[word[:i]] * right[word[i:]] for i in range(len(word) + 1)), value)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(lifts_of_two_intervals())
def test_shuffle_identity(lifts):
    value = by_word(lifts[1])
    for u, v in [(word[:cut], word[cut:]) for word in value for cut in range(1, len(word))]:
        assert_rounding(sum(value[mixed] for mixed in shuffles(u, v)), value[u] * value[v])


def test_ito_lift_matches_the_binomial_formula():
    """prop:binomial and eq:CanocicalLift1dim, with left-point sums for the Itô integrals."""
    paths = random_walks({"X": 0.1}, n_steps=40)
    value = by_word(lift(paths, times=paths.time[[7, 33]]))
    x, dw = paths.X.values[:, 7:34], np.diff(paths.W.values[:, 7:34])
    for m, n in [pair for pair in itertools.product(range(6), repeat=2) if sum(pair) <= 5]:
        integrals = [((x - x[:, :1]) ** m * (-x) ** k)[:, :-1] * dw for k in range(n + 1)]
        expected = sum(
            x[:, -1] ** (n - k) / (factorial(m) * factorial(k) * factorial(n - k)) * terms.sum(axis=1)
            for k, terms in enumerate(integrals)
        )
        assert_rounding(value[tuple("X" * m + "W" + "X" * n)], expected)
    for n in range(1, 11):
        assert_allclose(value[("X",) * n], (x[:, -1] - x[:, 0]) ** n / factorial(n), rtol=1e-12)


def test_ito_lift_matches_the_recursion_with_two_rough_letters():
    """def:itoLift: Itô sums of the rough words against W, extended by eq:recursion."""
    hurst = {"X": 0.15, "Y": 0.17}
    paths = random_walks(hurst, n_steps=8)
    pure = [word for word in oracles.words(hurst) if len(word) <= 3]
    running = [
        {(): 1.0} | dict(zip(pure, oracles.signature(paths[["X", "Y"]], pure, 0, time).T, strict=True))
        for time in paths.time.values
    ]
    dw = np.diff(paths.W.values).T

    def mixed(u, v):
        ito = sum(left[u] * increment for left, increment in zip(running[:-1], dw, strict=True))
        later = (mixed(word, v[k:]) for k in range(1, len(v) + 1) for word in shuffles(u, v[:k]))
        return ito * running[-1][v] - sum(later)

    value = by_word(lift(paths))
    words = [word for word in value if word.count("W") == 1]
    assert ("X", "W", "Y", "X") in words
    for word in words:
        assert_rounding(value[word], mixed(word[: word.index("W")], word[word.index("W") + 1 :]))


def test_brownian_motion_against_itself_is_ito_one_way_and_gains_the_bracket_the_other():
    """expl:Bm"""
    paths = fractional_noise(0.5, 1.0, 256, 1000)
    value = by_word(lift(paths, times=[0.25, 1]))
    dw = np.diff(paths.W.values[:, 64:])
    square, bracket = dw.sum(axis=1) ** 2, (dw**2).sum(axis=1)
    assert_rounding(value["W", "W"], square / 2)
    assert_rounding(value["X", "W"], (square - bracket) / 2)
    assert_rounding(value["W", "X"], (square + bracket) / 2)
    gap = value["W", "X"] - value["X", "W"]
    assert abs(gap.mean() - 0.75) < 4 * gap.std() / 1000**0.5 < 0.012


@pytest.mark.parametrize("hurst", [0.2, 0.35])
def test_lagged_lifts_approach_the_ito_lift_at_rate_hurst(hurst):
    """Each grid has its own Itô lift: one finer reference would flatter the grids nearest to it."""
    paths = fractional_noise(hurst, 0.8, 4096, 1500)
    words = ["X.W", "W.X"] + ["X.X.W", "X.W.X"] * (hurst == 0.2)
    # Below 256 steps the mollifier's error in the longer words levels off, as it nears their own size.
    strides = [1, 2, 4, 8, 16]
    grids = [paths.isel(time=slice(None, None, stride)) for stride in strides]
    ito = [lift(grid).signature.sel(word=words) for grid in grids]
    for method in ("lead-lag", "mollifier"):
        gaps = [lift(grid, method=method).signature - exact for grid, exact in zip(grids, ito, strict=True)]
        errors = [abs(gap).mean(("path", "interval")) for gap in gaps]
        rates = np.polyfit(np.log(strides), np.log(errors), 1)[0]
        assert_allclose(rates, hurst, rtol=0, atol=0.05, err_msg=method)


@pytest.mark.parametrize("rho", [0.0, -0.8])
def test_without_a_lag_the_mean_of_x_w_follows_its_diverging_closed_form(rho):
    hurst, n_paths = 0.2, 4000
    for n_steps in (16, 64, 256):
        paths = fractional_noise(hurst, rho, n_steps, n_paths)
        # Half the sum of the covariances of the two increments over each cell.
        diverging = rho * (2 * hurst) ** 0.5 / (2 * hurst + 1) * (1 / n_steps) ** (hurst - 0.5)
        cases = [
            ("lead-lag", {"lag": 0}, diverging),
            ("lead-lag", {}, 0),
            ("ito", {}, 0),
            ("mollifier", {}, 0),
        ]
        for method, options, expected in cases:
            value = lift(paths, method=method, **options).signature.sel(word="X.W").values
            assert abs(value.mean() - expected) < 4 * value.std() / n_paths**0.5 < 0.07
