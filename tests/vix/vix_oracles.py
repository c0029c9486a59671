"""Values of the VIX's future and calls that owe nothing to the package."""

import numpy as np
from scipy import stats

WINDOW = 30 / 365


def heston(v0, kappa, theta, nu, maturity, strikes, window=WINDOW):
    """The squared VIX is affine in the variance, which is a scaled noncentral chi-square variable."""
    scale = nu**2 * -np.expm1(-kappa * maturity) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / nu**2, v0 * np.exp(-kappa * maturity) / scale, scale=scale)
    edges = np.append(0.0, np.geomspace(1e-9, 50, 10000))
    vix = heston_vix((edges[1:] + edges[:-1]) / 2, kappa, theta, window)
    return np.maximum(vix - np.array(strikes)[:, None], 0) @ np.diff(law.cdf(edges))


def heston_vix(variance, kappa, theta, window=WINDOW):
    return 100 * np.sqrt(theta + (variance - theta) * -np.expm1(-kappa * window) / (kappa * window))


def known_fbm(hurst, maturity, window, n_points):
    """Nodes u of the window, their weights, and Sobol samples (node, path) of E[X(u) | the past] for an fBm X."""
    x, w = np.polynomial.legendre.leggauss(24)
    offsets, weights = window * ((x + 1) / 2) ** 3, 1.5 * w * ((x + 1) / 2) ** 2
    y, v = np.polynomial.legendre.leggauss(400)
    ages, masses = maturity * ((y + 1) / 2) ** 6, 3 * maturity * v * ((y + 1) / 2) ** 5
    vectors, values, _ = np.linalg.svd(np.sqrt(2 * hurst * masses) * (offsets[:, None] + ages) ** (hurst - 0.5))
    order = np.argsort(-np.abs(weights @ vectors * values))
    normals = stats.norm.ppf(stats.qmc.Sobol(24, seed=0).random(n_points)).T
    return offsets, weights, (vectors * values)[:, order] @ normals


def paper_without_drift(params, maturity, strikes, window=WINDOW):
    """At theta = 0 the variance is c cosh(u + eta sqrt(a) X)**2, whose conditional mean is a closed form."""
    a, b, c, eta, hurst = (params[name] for name in ("a", "b", "c", "eta", "hurst"))
    offsets, weights, known = known_fbm(hurst, maturity, window, 2**15)
    angle = np.arcsinh(np.sqrt(a / c) * (params["z0"] - b)) + eta * np.sqrt(a) * known
    variance = c / 2 * (1 + np.cosh(2 * angle) * np.exp(2 * eta**2 * a * offsets[:, None] ** (2 * hurst)))
    return np.maximum(100 * np.sqrt(weights @ variance) - np.array(strikes)[:, None], 0).mean(axis=1)
