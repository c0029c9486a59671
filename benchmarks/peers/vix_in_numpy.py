"""VIX smiles as one would write them in NumPy. Each function returns independent samples of the VIX, in points."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray
from scipy.special import hyp2f1

WINDOW = 30 / 365
_PATHS_AT_ONCE = 4096


def rough_bergomi(params: Mapping[str, float], maturity: float, n_nodes: int, n_paths: int) -> NDArray[np.float64]:
    """The forward variances over the window, by Cholesky's method, and the trapezoidal rule on a graded grid."""
    xi, eta, hurst = params["xi"], params["eta"], params["hurst"]
    offsets, power = WINDOW * np.linspace(0, 1, n_nodes) ** 2, hurst + 0.5
    near, gap = np.minimum.outer(offsets, offsets), np.abs(np.subtract.outer(offsets, offsets))

    def integral(end: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of 2 H (r (r + gap))**(H - 1/2), for r from 0 to `end`."""
        safe = np.where(gap > 0, gap, 1.0)
        apart = 2 * hurst / power * safe ** (power - 1) * end**power * hyp2f1(1 - power, power, 1 + power, -end / safe)
        return np.where(gap > 0, apart, end ** (2 * hurst))

    covariance = eta**2 * (integral(near + maturity) - integral(near))
    factor = np.linalg.cholesky(covariance + 1e-10 * np.eye(n_nodes))
    weights = xi * np.convolve(np.diff(offsets), [0.5, 0.5]) / WINDOW * np.exp(-np.diag(covariance) / 2)
    rng = np.random.default_rng(0)
    batches = (rng.standard_normal((n_nodes, _PATHS_AT_ONCE)) for _ in range(n_paths // _PATHS_AT_ONCE))
    return 100 * np.sqrt(np.concatenate([weights @ np.exp(factor @ normals) for normals in batches]))


def paper_nested(params: Mapping[str, float], n_steps: int, n_inner: int, n_outer: int) -> NDArray[np.float64]:
    """The paper's model at a maturity of one window, with `n_steps` before it and after it, and antithetic inner paths.

    The fractional Brownian motion is sampled exactly. With Z = b + sqrt(c / a) sinh(angle), the angle moves with it
    and has a drift, which takes Euler steps. The parameters must have lam = 1 and kappa = 0.
    """
    a, b, c, eta, theta, hurst = (params[name] for name in ("a", "b", "c", "eta", "theta", "hurst"))
    dt, power = WINDOW / n_steps, hurst + 0.5
    times = dt * np.arange(1, 2 * n_steps + 1)
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    covariance = 2 * hurst / power * early**power * late ** (power - 1) * hyp2f1(1 - power, 1, 1 + power, early / late)
    moves = eta * np.sqrt(a) * np.diff(np.linalg.cholesky(covariance), axis=0, prepend=0)
    speed, rng, samples = theta * np.sqrt(a / c) * dt, np.random.default_rng(0), []
    for _ in range(n_outer * n_inner // _PATHS_AT_ONCE):
        known = moves[:, :n_steps] @ rng.standard_normal((n_steps, _PATHS_AT_ONCE // n_inner))
        angle = np.full(known.shape[1], np.arcsinh(np.sqrt(a / c) * (params["z0"] - b)))
        for move in known[:n_steps]:
            angle += speed / np.cosh(angle) + move
        fresh = moves[n_steps:, n_steps:] @ rng.standard_normal((n_steps, _PATHS_AT_ONCE // 2))
        fresh = np.hstack([fresh, -fresh]).reshape(n_steps, n_inner, -1) + known[n_steps:, None]
        level = np.cosh(angle)
        total = level**2 / 2
        for move in fresh:
            angle = angle + speed / level + move
            level = np.cosh(angle)
            total = total + level**2
        samples.append(c * (total - level**2 / 2).mean(axis=0) / n_steps)
    return 100 * np.sqrt(np.concatenate(samples))
