"""Sums of payoffs against NumPy, and conditional values against Black's formula."""

import math

import numpy as np
import pytest

from roughrde._kernels import options

STRIKES, SIGNS = np.array([0.0, 0.5, 1.0, 1.0, 2.5, 0.0]), np.array([1.0, -1.0, 1.0, -1.0, 1.0, -1.0])
sizes = pytest.mark.parametrize(("n", "first", "groups"), [(1, 0, 1), (255, 5, 32), (256, 64, 32), (777, 2**33, 7)])


@np.vectorize
def black(log_level, variance, strike, sign):
    forward = math.exp(log_level + variance / 2)
    if not variance or not strike:
        return max(sign * (forward - strike), 0.0)
    d2 = (log_level - math.log(strike)) / math.sqrt(variance)
    n1, n2 = (math.erfc(-sign * d / math.sqrt(2)) / 2 for d in (d2 + math.sqrt(variance), d2))
    return sign * (forward * n1 - strike * n2)


def check(result, values, first, groups):
    member = (first + np.arange(values.shape[1]))[:, None] % groups == np.arange(groups)
    np.testing.assert_allclose(result[0], values @ member, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(result[1], (values**2).sum(axis=1), rtol=1e-11, atol=1e-12)


@sizes
@pytest.mark.parametrize("logarithm", [False, True])
def test_payoff_sums_match_numpy(n, first, groups, logarithm):
    x = np.random.default_rng(n).normal(size=n)
    values = np.maximum(SIGNS[:, None] * ((np.exp(x) if logarithm else x) - STRIKES[:, None]), 0)
    x.flags.writeable = False
    check(options.option_sums(x, None, STRIKES, SIGNS, first, groups, logarithm, True), values, first, groups)


@sizes
def test_conditional_sums_match_black(n, first, groups):
    rng = np.random.default_rng(n)
    x, variance = rng.normal(size=n) / 2, 10 ** rng.uniform(-8, 1, n)
    x[::7], variance[::5] = 0.0, 0.0
    values = black(x, variance, STRIKES[:, None], SIGNS[:, None])
    check(options.option_sums(x, variance, STRIKES, SIGNS, first, groups, True, True), values, first, groups)


def test_the_wings_keep_their_relative_accuracy():
    strikes = np.exp(0.2 * np.array([-20.0, -8, -3, 3, 8, 20]))
    signs = np.sign(strikes - 1)
    sums, squares = options.option_sums(np.zeros(1), np.array([0.04]), strikes, signs, 0, 1, True, False)
    np.testing.assert_allclose(sums[:, 0], black(0.0, 0.04, strikes, signs), rtol=1e-9)
    assert not squares.any()


def test_an_absorbed_path_is_worth_its_put_strike():
    sums, _ = options.option_sums(np.array([-1e6]), np.array([0.04]), STRIKES, SIGNS, 0, 1, True, False)
    np.testing.assert_allclose(sums[:, 0], np.where(SIGNS < 0, STRIKES, 0.0), atol=1e-300)


def test_mismatched_lengths_are_refused():
    with pytest.raises(ValueError, match="Inconsistent kernel arguments"):
        options.option_sums(np.ones(3), np.ones(2), STRIKES, SIGNS, 0, 1, True, False)
    with pytest.raises(ValueError, match="Inconsistent kernel arguments"):
        options.option_sums(np.ones(3), None, STRIKES, SIGNS[1:], 0, 1, True, False)
