"""The paper's schemes against SciPy's solver, along the control that `lead_lag` returns."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from roughrde import fbm, lead_lag, models, simulate

MODEL = models.rough_cev(sigma0=0.4, sigma1=0.3, a=0.5, hurst=0.2)


def papers_equation(_, state, dt, dx, dw):
    """The Stratonovich form, with the martingale drift of S written out by hand."""
    s, z, p = *state, MODEL.params
    vol = np.sqrt(p["a"] * (z - p["b"]) ** 2 + p["c"])
    drift = -(p["sigma1"] * p["a"] * (z - p["b"]) * z ** p["gamma1"] / vol + vol**2) / 2
    dz = p["sigma0"] * z ** p["gamma0"] * dx + p["sigma1"] * z ** p["gamma1"] * dw + (p["alpha"] + p["beta"] * z) * dt
    return [s * (vol * dw + drift * dt), dz]


def solve_along(control):
    states = [np.array([MODEL.params["spot"], MODEL.params["z0"]])]
    for piece in np.diff([control.time, control.X, control.W]).T:
        solution = solve_ivp(papers_equation, (0, 1), states[-1], "DOP853", args=tuple(piece), rtol=1e-12, atol=1e-14)
        states.append(solution.y[:, -1])
    return np.array(states)


@pytest.mark.parametrize("rows", [slice(None), [0, 1, 2, 5, 6, 10, 11, 15, 16]], ids=["even", "uneven"])
@pytest.mark.parametrize(
    ("scheme", "method", "options"),
    [
        ("mollifier", "mollifier", {}),
        ("mollifier", "mollifier", {"width": 0.09}),
        ("lead-lag", "linear", {}),
        ("lead-lag", "linear", {"lag": 1.2}),
    ],
)
def test_scheme_matches_solve_ivp_to_the_tolerance_asked_for(scheme, method, options, rows):
    noise = fbm(0.2, rho=0.8, n_steps=16, n_paths=2, rng=0).isel(time=rows)
    control = lead_lag(noise, method=method, **options)
    exact = np.array([solve_along(control.isel(path=path)) for path in range(2)])[:, np.isin(control.time, noise.time)]
    for rtol in (1e-3, 1e-9):
        paths = simulate(MODEL, noise=noise, scheme=scheme, rtol=rtol, atol=0, **options)
        np.testing.assert_allclose(np.stack([paths.S, paths.Z], axis=-1), exact, rtol=rtol)


@pytest.mark.parametrize("scheme", ["direct", "lead-lag", "mollifier"])
def test_drawing_the_noise_and_being_given_it_agree(scheme):
    drawn = simulate(MODEL, 0.5, n_steps=32, n_paths=5, scheme=scheme, rtol=1e-10, atol=0, rng=0)
    given = simulate(MODEL, noise=drawn, scheme=scheme, rtol=1e-10, atol=0)
    np.testing.assert_allclose(given[["S", "Z"]].to_dataarray(), drawn[["S", "Z"]].to_dataarray(), rtol=1e-9)
