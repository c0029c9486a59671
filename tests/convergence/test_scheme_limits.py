"""The three schemes on one noise: the rate at which each settles, and the limit that they share."""

import functools

import numpy as np
import pytest
from convergence_measures import coarsen, rate, rms

from roughrde import fbm, lead_lag, models, simulate

SCHEMES = ["direct", "lead-lag", "mollifier"]
STEPS = np.array([64, 256, 1024, 4096])
RHO = 0.8
# Larger than the paper's, so that a wrong Itô correction or Lie bracket is not lost in the error.
LOUD = {"sigma0": 0.25, "sigma1": 0.2, "a": 0.2, "rho": RHO}


@functools.cache
def noise(hurst):
    return fbm(hurst, rho=RHO, n_steps=STEPS[-1], n_paths=320, rng=0)


@functools.cache
def solution(scheme, hurst, n_steps, **params):
    """The changes in Z and log S over 16 intervals, whose errors are nearly independent samples."""
    model, given = models.rough_cev(hurst=hurst, **LOUD, **params), coarsen(noise(hurst), n_steps)
    paths = simulate(model, noise=given, scheme=scheme, save_every=n_steps // 16)
    log_s = np.log(paths.S.values)
    if scheme == "mollifier":
        # The bump also blurs W at each end of an interval, by sqrt(step), which would steepen the fitted rates.
        blur = np.sqrt(paths.variance) * (lead_lag(given, method="mollifier").W.sel(time=paths.time) - paths.W)
        log_s -= (blur - blur[:, 0]).values
    return {"Z": np.diff(paths.Z), "S": np.diff(log_s)}


@pytest.mark.parametrize("hurst", [0.2, 0.35])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_refining_the_grid_changes_the_price_like_the_step_to_the_hurst(scheme, hurst):
    changes = np.diff([solution(scheme, hurst, n)["S"] for n in STEPS], axis=0)
    assert rate(1 / STEPS[:-1], [rms(change) for change in changes]) == pytest.approx(hurst, abs=0.07)


@pytest.mark.parametrize("state", ["S", "Z"])
@pytest.mark.parametrize("hurst", [0.2, 0.35])
@pytest.mark.parametrize("scheme", SCHEMES[1:])
def test_the_papers_schemes_approach_the_direct_one_at_rate_hurst(scheme, hurst, state):
    gaps = [rms(solution(scheme, hurst, n)[state] - solution("direct", hurst, n)[state]) for n in STEPS]
    assert rate(1 / STEPS, gaps) == pytest.approx(hurst, abs=0.07)


def variation_of_constants(given, params):
    """With gamma0 = 1 and gamma1 = 0 the fields do not commute, yet Z is an Itô integral of the noise."""
    x, dw, t = given.X.values, np.diff(given.W), given.time.values
    growth = np.exp(params["sigma0"] * x + params["beta"] * t)
    forcing = (params["sigma1"] * dw + params["alpha"] * np.diff(t)) / growth[:, :-1]
    z = growth * (params["z0"] + np.pad(forcing.cumsum(axis=1), ((0, 0), (1, 0))))
    variance = params["a"] * (z[:, :-1] - params["b"]) ** 2 + params["c"]
    return {"Z": z[:, -1] - z[:, 0], "S": (np.sqrt(variance) * dw - variance * np.diff(t) / 2).sum(axis=1)}


@pytest.mark.parametrize("state", ["S", "Z"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_limit_is_the_ito_integral_of_variation_of_constants(scheme, state):
    hurst, n_steps, params = 0.35, STEPS[-1], {"gamma1": 0.0, "z0": 1.5}
    exact = variation_of_constants(noise(hurst), models.rough_cev(**LOUD, **params).params)[state]
    error = solution(scheme, hurst, n_steps, **params)[state].sum(axis=1) - exact
    # The direct scheme has the same left-point sums. The others are off by X's change over a few cells, but
    # their mean error, where a wrong drift would show, is far smaller.
    stderr = error.std(ddof=1) / np.sqrt(len(error))
    assert rms(error) < (1 / n_steps if scheme == "direct" else n_steps**-hurst)
    assert stderr < 0.003
    assert abs(error.mean()) < 4 * stderr + 1 / n_steps


@pytest.mark.parametrize(("gamma1", "bracket"), [(0.0, -LOUD["sigma0"] * LOUD["sigma1"]), (1.0, 0.0)])
def test_without_a_lag_z_gains_half_the_lie_bracket_times_the_covariation(gamma1, bracket):
    hurst, given = 0.2, coarsen(noise(0.2), 1024)
    model = models.rough_cev(hurst=hurst, gamma1=gamma1, z0=2.0, alpha=0.0, beta=0.0, **LOUD)
    with pytest.warns(RuntimeWarning, match="does not converge"):
        unlagged = simulate(model, noise=given, scheme="lead-lag", lag=0)
    gap = (unlagged.Z - simulate(model, noise=given).Z).values[:, -1]
    x, dw = given.X.values, np.diff(given.W)
    carried = np.exp(LOUD["sigma0"] * (x[:, -1:] - (x[:, :-1] + x[:, 1:]) / 2))
    predicted = bracket / 2 * (carried * np.diff(x) * dw).sum(axis=1)
    assert rms(gap - predicted) < 0.01
    assert (rms(gap) > 0.1) == bool(bracket)
