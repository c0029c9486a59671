"""Slow, plain NumPy that shares no code with the library."""

import itertools
import math

import numpy as np
import xarray as xr
from scipy.signal import fftconvolve


def dataset(time, hurst, **components):
    """Components named in `hurst` are rough, and the others Brownian."""
    variables = {
        name: (
            ("path", "time"),
            values,
            {"role": "rough", "hurst": hurst[name]} if name in hurst else {"role": "brownian"},
        )
        for name, values in components.items()
    }
    return xr.Dataset(variables, {"time": time})


def random_walks(hurst, brownian=("W",), *, n_paths=3, n_steps=12, seed=0):
    """Arbitrary paths that do not start at zero, on an uneven grid from 0 to 1."""
    rng = np.random.default_rng(seed)
    time = np.append(0, rng.uniform(0.2, 1, n_steps).cumsum())
    shape = (n_paths, n_steps + 1)
    walks = {name: rng.normal(size=shape).cumsum(axis=1) / n_steps**0.5 for name in [*hurst, *brownian]}
    return dataset(time / time[-1], hurst, **walks)


def volterra_weights(hurst, n_steps):
    """The mean of the Riemann-Liouville kernel over each cell of [0, 1]."""
    return (2 * hurst) ** 0.5 * np.diff(np.linspace(0, 1, n_steps + 1) ** (hurst + 0.5)) * n_steps / (hurst + 0.5)


def fractional_noise(hurst, rho, n_steps, n_paths):
    """X by the hybrid scheme, and W."""
    rng = np.random.default_rng(0)
    db, other, y = rng.normal(size=(3, n_paths, n_steps)) / n_steps**0.5
    weights = volterra_weights(hurst, n_steps)
    x = fftconvolve(db, weights[None], axes=1)[:, :n_steps]
    x += max(n_steps ** (1 - 2 * hurst) - weights[0] ** 2, 0) ** 0.5 * y
    w = (rho * db + (1 - rho**2) ** 0.5 * other).cumsum(axis=1)
    x, w = (np.pad(values, ((0, 0), (1, 0))) for values in (x, w))
    return dataset(np.linspace(0, 1, n_steps + 1), {"X": hurst}, X=x, W=w)


def words(weights):
    longest = int(1 / min(weights.values()) + 1e-9)
    every = (word for n in range(1, longest + 1) for word in itertools.product(weights, repeat=n))
    return [word for word in every if sum(weights[letter] for letter in word) <= 1 + 1e-9]


def signature(control, word_list, start, end):
    """The kernel's twin: Chen's product of tensor exponentials, with shape (path, word)."""
    knots = control.time.values
    times = [start, *knots[(knots > start) & (knots < end)], end]
    increments = {name: np.diff([np.interp(times, knots, row) for row in control[name].values]).T for name in control}
    state = {(): 1.0} | dict.fromkeys(word_list, 0.0)
    for k in range(len(times) - 1):
        segment = {w: math.prod(increments[a][k] for a in w) / math.factorial(len(w)) for w in state}
        state = {w: sum(state[w[:i]] * segment[w[i:]] for i in range(len(w) + 1)) for w in state}
    return np.stack([state[word] for word in word_list], axis=1)


def shuffles(first, second):
    """Every interleaving, with repeats, by choosing the places of the first word's letters."""
    length = len(first) + len(second)
    for places in itertools.combinations(range(length), len(first)):
        left, right = iter(first), iter(second)
        yield tuple(next(left if place in places else right) for place in range(length))


def by_word(rough, interval=0):
    """A lift's values by tuple of letters, with the empty word."""
    columns = rough.signature.values[:, interval].T
    return {(): 1.0} | {tuple(w.split(".")): v for w, v in zip(rough.word.values, columns, strict=True)}
