import itertools
from collections import Counter

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from lift_oracles import random_walks, shuffles
from numpy.testing import assert_allclose

from roughrde import lift
from roughrde.algebra import chen, holder_distance, shuffle

PATHS = random_walks({"X": 0.2, "Y": 0.35})
EDGES = [0, 0.1, 0.15, 0.5, 0.8, 1]
WORDS = st.lists(st.sampled_from(["X", "X_2", "W"]), max_size=5)


@pytest.fixture
def rough():
    return lift(PATHS, times=EDGES)


def assert_same_lift(actual, expected):
    xr.testing.assert_allclose(actual, expected, rtol=1e-12, atol=1e-13)


def test_shuffle_matches_the_papers_example():
    expected = ["abcd", "acbd", "cabd", "acdb", "cadb", "cdab"]
    assert shuffle("a.b", "c.d") == {".".join(word): 1 for word in expected}


@settings(derandomize=True, deadline=None, max_examples=60)
@given(WORDS, WORDS)
def test_shuffle_matches_enumeration(first, second):
    assert shuffle(".".join(first), ".".join(second)) == Counter(map(".".join, shuffles(first, second)))


def test_chen_matches_the_lift_of_the_joined_interval(rough):
    assert_same_lift(chen(rough), lift(PATHS))
    assert_same_lift(chen(rough.isel(interval=slice(1, 4))), lift(PATHS, times=[0.1, 0.8]))
    assert_same_lift(chen(rough.isel(interval=2)), lift(PATHS, times=[0.15, 0.5]))
    assert_same_lift(chen(rough.isel(path=1)), lift(PATHS.isel(path=1)))
    light = rough.weight < 0.75
    assert_same_lift(chen(rough.sel(word=light)), lift(PATHS).sel(word=light))


def test_chen_matches_words_by_name_across_lifts(rough):
    before = rough.copy(deep=True)
    later = lift(PATHS, rough=["Y", "X"], times=EDGES[1:]).transpose("word", "path", "interval")
    assert_same_lift(chen(rough.isel(interval=0), later), lift(PATHS))
    xr.testing.assert_identical(rough, before)


def test_stacked_path_labels_carry_over():
    stacked = PATHS.rename(path="draw").expand_dims(case=[1, 2]).stack(path=["case", "draw"])
    assert chen(lift(stacked, times=EDGES)).indexes["path"].equals(stacked.indexes["path"])


def test_chen_keeps_the_first_failure(rough):
    early = rough.isel(interval=[0]).assign(status=("path", [0, 1, 0]))
    late = rough.isel(interval=[1]).assign(status=("path", [0, 2, 2]))
    assert chen(early, late).status.values.tolist() == [0, 1, 2]


@pytest.mark.parametrize("fraction", [0, 0.9])
def test_distance_matches_lifting_every_pair_of_times(rough, fraction):
    quotients = []
    for s, t in itertools.combinations(EDGES, 2):
        ito, lagged = (lift(PATHS, method=method, times=[s, t]) for method in ("ito", "lead-lag"))
        gap = abs(ito.signature.values - lagged.signature.values)[:, 0]
        quotients.append(gap / (t - s) ** (fraction * ito.weight.values))
    lagged = lift(PATHS, method="lead-lag", times=EDGES)
    distance = holder_distance(rough, lagged, fraction=fraction)
    assert distance.dims == ("path",)
    assert_allclose(distance, np.max(quotients, axis=0).sum(axis=1), rtol=1e-12)
    single = holder_distance(lagged.isel(path=1), rough.isel(path=1), fraction=fraction)
    assert single.item() == pytest.approx(distance.item(1), rel=1e-14)


def test_distance_to_itself_is_zero_or_nan(rough):
    rough.signature[1, 2, 0] = np.nan
    np.testing.assert_array_equal(holder_distance(rough, rough), [0, np.nan, 0])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda r: shuffle("X", ["W"]), TypeError, "second must be a word"),
        (lambda r: shuffle("X..W", "X"), ValueError, "both sides of each dot"),
        (
            lambda r: shuffle(".".join("abcdefghijklmno"), ".".join("ABCDEFGHIJKLMNO")),
            ValueError,
            "too large",
        ),
        (lambda r: chen(r.signature), TypeError, "whole result of lift"),
        (lambda r: chen(r.isel(interval=[0, 2])), ValueError, "ends at 0.1 and then one that starts at 0.15"),
        (lambda r: chen(r.isel(interval=slice(0))), ValueError, "at least one of each"),
        (lambda r: chen(r.sel(word=["X", "X.W"])), ValueError, "lacks 'W'"),
        (lambda r: chen(r, r.isel(word=slice(-1))), ValueError, "same words"),
        (lambda r: chen(r, r.assign_coords(weight=r.weight / 2)), ValueError, "same weights"),
        (lambda r: chen(r, r.isel(path=[0])), ValueError, "got 3 and 1"),
        (lambda r: chen(*(r.assign_coords(path=[0, 1, n]) for n in (2, 3))), ValueError, "same path labels"),
        (lambda r: holder_distance(r, chen(r)), ValueError, "same intervals"),
        (lambda r: holder_distance(r, r, fraction=1), ValueError, "below 1"),
    ],
)
def test_refusals(rough, call, error, message):
    with pytest.raises(error, match=message):
        call(rough)


def test_a_product_is_not_saved_with_the_packing_of_its_factors(tmp_path):
    line = xr.Dataset({"X": ("time", [0.0, 4.0])}, {"time": [0.0, 1.0]})
    parts = lift(line, rough="X", hurst=0.5, times=np.linspace(0, 1, 5))
    packing = {"signature": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -32768}}
    parts.to_netcdf(tmp_path / "parts.nc", engine="scipy", encoding=packing)
    chen(xr.load_dataset(tmp_path / "parts.nc", engine="scipy")).to_netcdf(tmp_path / "whole.nc", engine="scipy")
    assert_allclose(xr.load_dataset(tmp_path / "whole.nc", engine="scipy").signature, [[4.0, 8.0]])
