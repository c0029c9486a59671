"""A model as a value: JSON, pickle, equality, immutability and display."""

import copy
import json
import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roughrde import Curve, Model, drivers, simulate
from roughrde._curve import cell_means

MODEL = Model(
    """
    vol = xi * exp(X + A + B + C + D)  # <b>Itô</b> $ \\
    dS = S * vol * dW + S * sqrt(V) * dW2
    """,
    initial={"S": "spot"},
    params={"spot": 0.1 + 0.2, "xi": Curve([0.5, 1], [0.2, 1 / 3]), "H": 0.1},
    drivers={
        "X": drivers.FractionalBM("H", rho={"W": -0.5}),
        "A": drivers.Volterra(drivers.FractionalKernel("H"), drift="-A", diffusion=0.1, rho=0.3),
        "B": drivers.Volterra(drivers.GammaKernel(0.2, 1), diffusion=1e-5),
        "C": drivers.Volterra(drivers.ExponentialKernel(2), drift=-0.5, initial="H"),
        "D": drivers.Volterra(drivers.ShiftedPowerLawKernel(1.2, 0.1), diffusion="0.01 * X"),
        "V": drivers.SquareRoot(initial=0.04, kappa=1, theta=0.04, nu=0.3, rho={"W2": -0.7}),
    },
    brownian=("W", "W2"),
    bounds={"H": (0.01, 0.5), "spot": (0, None)},
    name="<script>\u00e9",
    constraints=["xi > 0"],
    free=["H"],
)
COPIES = {
    "json": lambda model: Model.from_json(model.to_json()),
    "bytes": lambda model: Model.from_json(model.to_json().encode("utf-8-sig")),
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "deepcopy": copy.deepcopy,
    "dataset": lambda model: Model.from_dataset(simulate(model, n_steps=1, n_paths=1, rng=0)),
}


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_is_equal_and_simulates_the_same_bits(way):
    twin = COPIES[way](MODEL)
    assert (twin, hash(twin), twin.to_json()) == (MODEL, hash(MODEL), MODEL.to_json())
    xr.testing.assert_identical(*(simulate(model, n_steps=4, n_paths=2, rng=0) for model in (twin, MODEL)))


def test_the_largest_curve_survives_json():
    times = np.linspace(1, 2, 100_000) * 1e-100 / 3
    model = Model("v = k", initial={}, params={"k": Curve(times, -times)})
    assert Model.from_json(model.to_json()) == model


def test_nothing_changes_a_model():
    rho, params = {"W": 0.5}, {"a": 1.0}
    driver = drivers.FractionalBM(0.1, rho=rho)
    model = Model("dZ = a * dX", initial={"Z": 0}, params=params, drivers={"X": driver})
    before = model.to_json()
    rho["W"] = params["a"] = 0.0
    assert model.with_params(a=2).params == {"a": 2.0}
    assert model.with_params(a=2) != model
    for mapping, key in [(model.params, "a"), (model.bounds, "a"), (driver.rho, "W")]:
        with pytest.raises(TypeError):
            mapping[key] = 0.1
    with pytest.raises(AttributeError, match="immutable"):
        model.name = "other"
    with pytest.raises(AttributeError, match="immutable"):
        del model._description
    assert model.to_json() == before
    assert {pickle.loads(pickle.dumps(driver))} == {drivers.FractionalBM(0.1, rho={"W": 0.5})}


@pytest.mark.parametrize(
    ("changes", "message"), [({"h": 0.2}, "Did you mean 'H'"), ({"H": 1.0}, "below 1"), ({"xi": 0}, "satisfy xi > 0")]
)
def test_with_params_checks_what_the_constructor_does(changes, message):
    with pytest.raises(ValueError, match=message):
        MODEL.with_params(**changes)


def edited(**changes):
    return json.dumps(json.loads(MODEL.to_json()) | changes)


BAD_JSON = {
    "cut short": (MODEL.to_json()[:-9], "must be JSON"),
    "not text": (b"\xff\xfe\xfd", "must be JSON"),
    "deep": ("[" * 10**6, "must be JSON"),
    "digits": ("9" * 10**6, "must be JSON"),
    "huge": (" " * (10**7 + 1), "at most 10,000,000 characters"),
    "list": ("[]", "must hold a JSON object"),
    "repeat": ('{"name": 1, "name": 2}', "a key repeats"),
    "later": (edited(format_version=2), "upgrade"),
    "key": (edited(parms={}), "Did you mean 'params'"),
    "bare": ('{"format_version": 1}', "lacks the key 'equations'"),
    "class": (edited(drivers={"X": {"type": "os.system"}}), "type must be one of"),
    "setting": (edited(drivers={"X": {"type": "FractionalBM"}}), "lacks the key 'hurst'"),
    "curve": (edited(params={"xi": {"times": [1]}}), "lacks the key 'values'"),
    "nan": (edited(initial={"S": np.nan}), "must be finite"),
}


@pytest.mark.parametrize("case", BAD_JSON)
def test_bad_json_is_refused_with_its_fault(case):
    with pytest.raises(ValueError, match=BAD_JSON[case][1]):
        Model.from_json(BAD_JSON[case][0])


def places(content, trail=()):
    keys = content if isinstance(content, dict) else range(len(content)) if isinstance(content, list) else ()
    for key in keys:
        yield (*trail, key)
        yield from places(content[key], (*trail, key))


def replaced(place, value):
    parent = content = json.loads(MODEL.to_json())
    for key in place[:-1]:
        parent = parent[key]
    parent[place[-1]] = value
    return json.dumps(content)


PLACES = list(places(json.loads(MODEL.to_json())))


def test_code_in_any_place_of_a_file_never_runs(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    for place in PLACES:
        if place != ("name",):
            with pytest.raises((ValueError, TypeError)):
                Model.from_json(replaced(place, f"dS = {code} * dW" if place == ("equations",) else code))
    assert code in repr(Model.from_json(replaced(("name",), code)))
    assert not list(tmp_path.iterdir())


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(PLACES), st.sampled_from([None, True, 0, -1, 0.3, 1e308, 10**400, "", "H", [], [[]], {}]))
def test_any_value_in_any_place_loads_or_is_refused_in_our_own_words(place, value):
    try:
        model = Model.from_json(replaced(place, value))
    except (ValueError, TypeError) as error:
        assert str(error).endswith((".", "?"))  # noqa: PT017
    else:
        assert Model.from_json(model.to_json()) == model


def test_repr_shows_the_equations_and_every_setting():
    model = Model(
        "\n    dZ = k * dX  # note\n",
        initial={"Z": 1},
        params={"k": Curve([1, 2], [0.5, 3])},
        drivers={"X": drivers.Volterra(drivers.GammaKernel(0.1, 2), diffusion="X", rho={"W": 0.5})},
        name="mine",
    )
    assert repr(model).splitlines() == [
        "Model 'mine' (ito)",
        "    dZ = k * dX  # note",
        "  initial: Z=1",
        "  drivers: X=Volterra(kernel=GammaKernel(hurst=0.1, decay=2), drift=0, diffusion=X, initial=0, rho={W: 0.5})",
        "  params: k=Curve([1, 2], [0.5, 3])",
    ]


def test_latex_shows_the_calculus_and_no_free_text():
    model = Model(
        "v = exp(Z)**2\ndZ = (1 + v) * dW - eta * dt", initial={"Z": 0}, params={"eta": 1}, calculus="stratonovich"
    )
    assert model._repr_latex_().splitlines()[1:3] == [
        r"v &= \left(\exp\left(Z\right)\right)^{2} \\",
        r"\mathrm{d}Z &= \left(v + 1\right) \circ \mathrm{d}W - \eta\,\mathrm{d}t",
    ]
    assert "<" not in MODEL._repr_latex_()
    assert r"\circ" not in MODEL._repr_latex_()


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sets(st.integers(1, 30), min_size=1), st.sets(st.integers(0, 40), min_size=2))
def test_a_curves_cell_means_match_a_sum_over_unit_intervals(times, grid):
    times, grid = sorted(times), np.array(sorted(grid))
    curve = Curve(times, np.cos(times))
    units = [np.cos(next((end for end in times if end > k), times[-1])) for k in range(40)]
    np.testing.assert_array_equal(curve(np.arange(1, 41)), units)
    expected = np.diff(np.concatenate([[0], np.cumsum(units)])[grid]) / np.diff(grid)
    np.testing.assert_allclose(cell_means(curve, grid.astype(float)), expected, atol=1e-13)


def test_a_curves_largest_jump_does_not_overflow():
    means = cell_means(Curve([1, 2], [1e308, -1e308]), np.array([0.0, 0.5, 1.5, 2.0]))
    assert means.tolist() == [1e308, 0.0, -1e308]
