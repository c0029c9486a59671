"""The Riccati and Filon kernels against plain NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import spherical_jn

from roughrde._fourier.fractional import _derivative, _with_decay
from roughrde._kernels import fourier

STEP = 0.25


def march(a, b, c, x, table):
    """From the first node, without a series."""
    psi = np.zeros((len(x), len(a)), complex)
    for n in range(len(x)):
        weights = table[min(n, len(table) - 1)] / x[n]
        p, q = weights[0] - b, a - weights[n:0:-1] @ psi[:n]
        psi[n] = 2 * q / (p + np.sqrt(p * p - 4 * c * q))
    return psi


@pytest.mark.parametrize(("alpha", "decay"), [(0.55, 0.0), (0.95, 0.0), (0.7, 3.0)])
def test_riccati_sums_match_plain_stepping(alpha, decay):
    times, rng = np.exp(STEP * np.arange(-240.0, 3)), np.random.default_rng(0)
    z = 0.5 + 1j * np.geomspace(0.1, 1e4, 21)
    a, b, c, x = z * (z - 1) / 2, -0.3 * z - 1.0, 0.125, times**alpha
    weights, eigenvalues = _derivative(alpha, STEP, 300)
    table = _with_decay(weights, alpha, decay * times, STEP) if decay else weights[None]
    on_slope, on_psi = rng.uniform(size=(2, 5, len(times))) * times
    psi = march(a, b, c, x, table)
    expected = on_slope @ (a + b * psi + c * psi**2) + on_psi @ psi
    latest_start = 140 if decay else 235
    found = fourier.riccati_sums(a, b, c, x, table, eigenvalues, latest_start, 70, on_slope, on_psi)
    assert_allclose(found, expected, rtol=1e-9)


def test_oscillatory_sums_match_scipys_bessel_functions():
    rng, degrees = np.random.default_rng(1), np.arange(fourier.N_DEGREES)
    coefficients = rng.normal(size=(2, 6, len(degrees))) + 1j * rng.normal(size=(2, 6, len(degrees)))
    frequency, remainder, decay = rng.uniform(size=(3, 2, 6))
    decay[1, 2], frequency[0, 0] = -1.0, 0.0
    middle, half_width = rng.uniform(0, 9, 6), np.array([1e-9, 0.3, 2.0, 8.0, 17.0, 1e4])
    rows, k = rng.integers(2, size=200).astype(np.intp), np.append(0.0, rng.normal(size=199))
    x = ((frequency[rows] - k[:, None]) * half_width)[..., None]
    bessel = spherical_jn(degrees, abs(x)) * np.where(x < 0, -1, 1) ** degrees * (decay[rows, :, None] >= 0)
    sums, errors = fourier.oscillatory_sums(coefficients, frequency, remainder, decay, middle, half_width, rows, k)
    assert_allclose(
        sums, np.einsum("op,opn,opn->o", np.exp(-1j * np.outer(k, middle)), coefficients[rows], bessel), atol=2e-14
    )
    assert_allclose(
        errors, np.einsum("op,opn,opn->o", remainder[rows], decay[rows, :, None] ** degrees[::-1], abs(bessel))
    )


def test_inconsistent_arguments_are_refused():
    ones, table = np.ones(3), np.ones((1, 3))
    with pytest.raises(ValueError, match="Inconsistent"):
        fourier.riccati_sums(ones + 0j, ones + 0j, 1.0, ones, table, np.ones(fourier.N_TERMS), 3, 1, table, table)
    coefficients = np.ones((1, 3, fourier.N_DEGREES), complex)
    with pytest.raises(ValueError, match="Inconsistent"):
        fourier.oscillatory_sums(coefficients, table, table, table, ones, ones, np.arange(3), ones)
