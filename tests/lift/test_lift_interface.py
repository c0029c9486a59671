import json

import joblib
import numpy as np
import pytest
import xarray as xr
from lift_oracles import random_walks
from numpy.testing import assert_array_equal

from roughrde import algebra, lead_lag, lift
from roughrde._lift import signatures

# netCDF4's wheels may be built against another NumPy, which NumPy itself deems harmless.
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")


@pytest.fixture
def paths():
    return random_walks({"X": 0.2}, n_paths=5)


@pytest.mark.parametrize("method", ["ito", "lead-lag", "mollifier"])
def test_a_paths_bits_do_not_depend_on_its_company(method):
    paths = random_walks({"X": 0.1}, n_paths=1060)
    every = lift(paths, method=method, times=[0, 0.4, 1]).signature
    for count in (1, 2, 3, 4, 5, 15, 16, 17, 21, 33, 1023, 1024, 1025):
        some = lift(paths.isel(path=slice(-count, None)), method=method, times=[0, 0.4, 1])
        assert_array_equal(some.signature, every[-count:])


@pytest.mark.parametrize("method", ["ito", "lead-lag", "mollifier"])
@pytest.mark.parametrize("size", [1, 130, 300])
def test_bits_do_not_depend_on_the_stretches(method, size, monkeypatch):
    paths = random_walks({"X": 0.2}, n_paths=21, n_steps=30)
    times = np.union1d(np.linspace(0.1, 0.3, 40), paths.time[20:25])
    whole = lift(paths, method=method, times=times)
    monkeypatch.setattr(signatures, "_VALUES_PER_STRETCH", size)
    xr.testing.assert_identical(lift(paths, method=method, times=times), whole)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_bits_do_not_depend_on_the_workers(backend):
    paths = random_walks({"X": 0.2}, n_paths=2100)
    with joblib.parallel_config(backend=backend):
        xr.testing.assert_identical(lift(paths, n_jobs=2), lift(paths, n_jobs=1))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("function", [lift, lead_lag])
@pytest.mark.parametrize(
    "layout",
    [
        np.asfortranarray,
        read_only,
        lambda values: values.astype(np.float32),
        lambda values: values.astype(np.uint8),
        lambda values: values.astype(">f8"),
        lambda values: np.repeat(values[::-1, ::-1], 3, axis=1)[::-1, ::-3],
    ],
)
def test_layout_and_dtype_do_not_matter(function, layout, paths):
    paths = paths.copy(data={name: abs(10 * paths[name].values).round() for name in paths})
    odd = paths.copy(data={name: layout(paths[name].values) for name in paths})
    xr.testing.assert_identical(function(odd), function(paths))
    xr.testing.assert_identical(function(odd.transpose("time", "path")), function(paths))


@pytest.mark.parametrize("function", [lift, lead_lag])
def test_path_dimension_is_optional_and_labels_carry_over(function, paths):
    paths = paths.assign_coords(path=list("abcde"))
    whole = function(paths)
    assert whole.path.values.tolist() == list("abcde")
    xr.testing.assert_identical(function(paths.isel(path=2)), whole.isel(path=2))
    shared = function(paths.assign(X=paths.X.isel(path=2, drop=True)))
    xr.testing.assert_identical(shared.isel(path=2), whole.isel(path=2))


@pytest.mark.parametrize("hurst", [0.2, [0.2], np.array([0.2]), {"X": 0.2}])
def test_own_dataset_with_names(hurst, paths):
    plain = paths.drop_attrs().assign(other=paths.X.drop_attrs())
    xr.testing.assert_identical(lift(plain, rough="X", brownian=["W"], hurst=hurst), lift(paths))


def test_arguments_override_attributes():
    paths = random_walks({"X": 0.2, "Y": 0.3})
    assert lift(paths, hurst={"Y": 0.9}).weight.sel(word=["X", "Y"]).values.tolist() == [0.2, 0.9]
    assert lift(paths, rough=[]).word.values.tolist() == ["W", "W.W"]
    assert lift(paths, rough="W", hurst=0.6).word.values.tolist() == ["W"]


@pytest.mark.parametrize(
    ("hurst", "count"), [(0.1, 32), (np.float32(0.1), 32), (0.1001, 25), (1 / 6, 17), (0.5, 6), (0.01, 1427)]
)
def test_word_counts_worked_by_hand(hurst, count, paths):
    assert lift(paths, hurst=hurst).sizes["word"] == count


def test_times_may_pass_the_grid_by_rounding(paths):
    assert_array_equal(lift(paths, times=[-1e-17, 1 + 2e-16]).signature, lift(paths).signature)


@pytest.mark.parametrize("engine", ["scipy", "netcdf4", "h5netcdf"])
def test_netcdf_round_trip(engine, paths, tmp_path):
    paths = paths.assign(status=("path", np.zeros(5, np.int8))).assign_attrs(model="{}", seed=str(2**100))
    rough, control = lift(paths, times=[0, 0.3, 1]), lead_lag(paths, method="mollifier", width=0.1)
    assert json.loads(control.attrs["settings"])["width"] == 0.1
    assert control.X.attrs == paths.X.attrs
    loaded = []
    for number, result in enumerate([paths, rough, control, algebra.chen(rough)]):
        result.to_netcdf(tmp_path / f"{number}.nc", engine=engine)
        loaded.append(xr.load_dataset(tmp_path / f"{number}.nc", engine=engine))
        xr.testing.assert_identical(loaded[-1], result)
        assert (result.attrs["model"], result.attrs["seed"]) == ("{}", str(2**100))
    xr.testing.assert_identical(lift(loaded[0], times=[0, 0.3, 1]), rough)
    xr.testing.assert_identical(algebra.chen(loaded[1]), loaded[3])


def test_failed_paths_are_counted_and_keep_their_early_intervals(paths):
    times = paths.time[[0, 6, -1]]
    sound = lift(paths, times=times)
    paths.X[1, 8:] = paths.W[1, 8:] = np.nan
    paths["status"] = ("path", [0, 2, 0, 0, 0])
    with pytest.warns(RuntimeWarning, match="1 of 5 paths") as caught:
        rough = lift(paths, times=times)
    assert [warning.filename for warning in caught] == [__file__]
    sound.signature[1, 1] = np.nan
    assert_array_equal(rough.signature, sound.signature)
    assert_array_equal(rough.status, paths.status)
    with pytest.warns(RuntimeWarning, match="1 of 5 paths"):
        assert lead_lag(paths).X.isnull().sum() == 4


def test_overflow_is_reported(paths):
    paths.X[0] *= 1e100
    with pytest.warns(RuntimeWarning, match="1 of 5 paths"):
        lift(paths)


def test_square_root_driver_is_refused_unless_the_components_are_named(paths):
    paths["V"] = paths.X.assign_attrs(role="cell mean")
    for function in (lift, lead_lag):
        with pytest.raises(ValueError, match=r"'V'.* means over cells"):
            function(paths)
    xr.testing.assert_identical(lift(paths, rough="X"), lift(paths.drop_vars("V")))


@pytest.mark.parametrize("function", [lift, lead_lag])
@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda p: p.X, TypeError, "paths must be an xarray Dataset"),
        (lambda p: p.drop_vars("time"), ValueError, "dimension 'time' with a coordinate"),
        (lambda p: p.isel(time=[0]), ValueError, "at least 2 times"),
        (lambda p: p.isel(time=[0, 2, 1]), ValueError, r"strictly increasing, got paths.time\[2\]"),
        (lambda p: p.assign_coords(time=p.time.where(p.time < 1)), ValueError, r"time\[12\] must be finite"),
        (lambda p: p.assign_coords(time=np.arange(13).astype("M8[ns]")), TypeError, "Convert it to years"),
        (lambda p: p.isel(path=slice(0)), ValueError, "at least 1 path"),
        (lambda p: p.rename(path="sample"), ValueError, "must have the dimensions"),
        (lambda p: p.astype(complex), TypeError, "must hold real numbers"),
        (lambda p: p.drop_attrs(), ValueError, "rough='X', brownian='W'"),
        (lambda p: p.where(p.time < 1), ValueError, "got nan at position 12 of path 0"),
    ],
)
def test_bad_paths(function, spoil, error, message, paths):
    with pytest.raises(error, match=message):
        function(spoil(paths))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "lead_lag"}, ValueError, "Did you mean 'lead-lag'"),
        ({"rough": "x"}, ValueError, "Did you mean 'X'"),
        ({"rough": 3}, TypeError, "rough must be a variable's name"),
        ({"rough": "X", "brownian": "X"}, ValueError, "'X' twice"),
        ({"rough": "W"}, ValueError, "hurst must be given for 'W'"),
        ({"rough": [], "hurst": 0.1}, ValueError, "would be ignored"),
        ({"hurst": 0}, ValueError, "above 0 and at most 1, got 0"),
        ({"hurst": "0.1"}, TypeError, "must be a real number"),
        ({"hurst": [0.1, 0.2]}, ValueError, "one value for each"),
        ({"hurst": {"W": 0.1}}, ValueError, "rough components as keys"),
        ({"hurst": 0.001}, ValueError, "would hold 126,752 words"),
        ({"hurst": 1e-300}, ValueError, r"more than [\d,]+ words"),
        ({"hurst": 0.004}, ValueError, "up to 250 letters"),
        ({"hurst": 0.05, "rough": ["X", "W"]}, ValueError, "would hold 2,097,150 words"),
        ({"times": 0.5}, ValueError, r"times=\[0.0, t, 1.0\]"),
        ({"times": [0, 0.5, 0.5]}, ValueError, "times must be strictly increasing"),
        ({"times": [0, 1.001]}, ValueError, "times must lie within"),
        ({"lag": 2}, ValueError, "lag=2.0 would be ignored"),
        ({"n_jobs": 0}, ValueError, "n_jobs must not be 0"),
    ],
)
def test_bad_options(options, error, message, paths):
    with pytest.raises(error, match=message):
        lift(paths, **options)


def test_a_dot_in_a_name_is_refused(paths):
    with pytest.raises(ValueError, match="separates the letters"):
        lift(paths.rename(X="X.1"))


@pytest.mark.parametrize("function", [lift, lead_lag])
def test_a_result_too_big_for_memory_is_refused(function, paths):
    with pytest.raises(MemoryError, match="fewer paths"):
        function(paths.isel(path=0).expand_dims(path=10**13))
