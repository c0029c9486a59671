"""Volterra drivers that revert fast: mean() has their exact variance, and simulate says when its grid loses some."""

import re
import warnings

import numpy as np
import pytest
from scipy.special import rgamma

from roughrde import Curve, Model, simulate
from roughrde.drivers import ExponentialKernel, FractionalKernel, Volterra


def reverting(kernel, rate):
    driver = Volterra(kernel, drift="-rate * X", diffusion=1.0)
    return Model("dY = X * dt\nsquare = mean(X**2)", initial={"Y": 0.0}, drivers={"X": driver}, params={"rate": rate})


def rough_variance(hurst, rate, t):
    """The integral of the squared resolvent, term by term from the Mittag-Leffler series."""
    powers = (hurst + 0.5) * np.arange(1, 120)
    terms = (-rate) ** np.arange(119.0) * rgamma(powers) * t**powers
    return np.sum(np.outer(terms, terms) / np.add.outer(powers, powers - 1)) / t


@pytest.mark.parametrize(
    ("kernel", "rate", "horizon", "expected"),
    [
        (ExponentialKernel(1.0), 499.0, 5.0, 1 / 1000),
        (ExponentialKernel(0.0), Curve([1, 5], [1, 200]), 5.0, 1 / 400),
        (FractionalKernel(0.1), 4.0, 1.0, rough_variance(0.1, 4.0, 1.0)),
        (FractionalKernel(0.8), 4.0, 1.0, rough_variance(0.8, 4.0, 1.0)),
    ],
)
def test_mean_has_the_exact_variance(kernel, rate, horizon, expected):
    paths = simulate(reverting(kernel, rate), horizon, n_steps=2, n_paths=1, outputs="square", rng=0)
    assert paths.square.values[0, -1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("kernel", "rate", "exact"),
    [
        (FractionalKernel(0.1), 4.0, rough_variance(0.1, 4.0, 1.0)),
        (ExponentialKernel(0.0), Curve([0.25, 1], [1, 40]), 1 / 80),
    ],
)
def test_simulate_states_the_variance_it_loses_and_a_grid_that_keeps_it(kernel, rate, exact):
    def loss(n_steps):
        paths = simulate(
            reverting(kernel, rate), n_steps=n_steps, n_paths=20_000, outputs="X", save_every=n_steps, rng=0
        )
        return 1 - paths.X.values[:, -1].var() / exact

    with pytest.warns(RuntimeWarning, match="reverts at a rate") as caught:
        measured = loss(16)
    stated, advised = map(int, re.search(r"about (\d+)%.*n_steps=(\d+)", str(caught[0].message)).groups())
    assert measured == pytest.approx(stated / 100, abs=0.04)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert abs(loss(advised)) < 0.03 + 4 * 0.01
