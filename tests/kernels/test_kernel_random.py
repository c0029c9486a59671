"""The generator against NumPy's, and its normals against the normal distribution function."""

import math

import numpy as np
import pytest

from roughrde._kernels import engine

KEY = (0x0123456789ABCDEF, 0xFEDCBA9876543210)
TAIL_START = 4.0388498461  # of a ziggurat of 1024 layers


def draw(rows, n_paths, *, first=0, width=64, key=KEY, stream=0, uniform=False):
    buffer, out = engine.buffer(rows, width), np.empty((rows, n_paths))

    def keep(offset, n):
        out[:, offset : offset + n] = buffer[:, :n]

    engine.run([engine.Random(buffer, key, stream, uniform), engine.Callback(keep, width)], first, n_paths)
    return out


def upper_tail(x):
    return np.array([math.erfc(value / math.sqrt(2)) / 2 for value in np.atleast_1d(x)])


def raw_stream(path, count, stream=0):
    return engine.Random(engine.buffer(1, 1), KEY, stream, False).words(path, count)


@pytest.fixture(scope="module")
def normals():
    return draw(1024, 8192).ravel()


@pytest.mark.parametrize(("path", "stream"), [(0, 0), (1, 0), (63, 5), (2**34, 191)])
def test_raw_stream_is_numpys_sfc64_bit_for_bit(path, stream):
    state, words = raw_stream(path, 1000, stream)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": np.array(state, np.uint64)}}
    assert words == reference.random_raw(1000).tolist()


def test_uniforms_are_the_raw_streams_top_bits():
    words = np.array(raw_stream(70, 100)[1], np.uint64)
    np.testing.assert_array_equal(draw(100, 71, uniform=True)[:, 70], ((words >> np.uint64(12)) + 0.5) / 2**52)


@pytest.mark.parametrize(("first", "width"), [(0, 1), (1, 7), (63, 64), (64, 32), (65, 64)])
def test_a_paths_normals_do_not_depend_on_its_block(first, width):
    np.testing.assert_array_equal(draw(70, 130 - first, first=first, width=width), draw(70, 130)[:, first:])


def test_normals_have_gaussian_moments(normals):
    square = normals * normals
    for values, mean, variance in [(normals, 0, 1), (square, 1, 2), (square * normals, 0, 15), (square**2, 3, 96)]:
        assert abs(values.mean() - mean) < 4 * math.sqrt(variance / normals.size)


def test_histogram_finer_than_the_layers_passes_chi_square(normals):
    counts, edges = np.histogram(normals, 4096, (-3.5, 3.5))
    expected = -np.diff(upper_tail(edges)) * normals.size
    assert abs(np.sum((counts - expected) ** 2 / expected) - 4096) < 4 * math.sqrt(2 * 4096)


def test_wedges_follow_the_density():
    """Only 0.4% of draws land in a wedge, so they are picked out by their words and tested alone.

    Of a layer's words outside its core, the share kept is the wedge's area under the density.
    """
    area = TAIL_START * math.exp(-(TAIL_START**2) / 2) + math.sqrt(2 * math.pi) * upper_tail(TAIL_START)[0]
    edges = [area / math.exp(-(TAIL_START**2) / 2), TAIL_START]
    for _ in range(1022):
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    edges = np.array([*edges, 0.0])
    words = np.array(raw_stream(0, 2**21)[1], np.uint64)
    layer = (words % np.uint64(1024)).astype(int)
    proposed = words.view(np.int64) / 2**63 * edges[layer]
    kept = np.abs(draw(2**21, 1, width=1)[:, 0] - proposed) < 1e-6
    assert kept[np.abs(proposed) < edges[layer + 1] - 1e-6].all()
    wedge = (np.abs(proposed) > edges[layer + 1]) & (layer > 0)
    low, high, density = (np.exp(-(x[wedge] ** 2) / 2) for x in (edges[layer], edges[layer + 1], proposed))
    chance = (density - low) / (high - low)
    for part in (chance < 0.5, chance >= 0.5):
        error = math.sqrt(np.sum(chance[part] * (1 - chance[part])))
        assert abs(kept[wedge][part].sum() - chance[part].sum()) < 4 * error < 0.05 * part.sum()


def test_tails_have_the_normal_mass_and_shape():
    buffer, found, n_paths = engine.buffer(512, 64), [], 2**17

    def keep(offset, n):
        found.append(buffer[np.abs(buffer) > 3.5])

    engine.run([engine.Random(buffer, KEY, 1, False), engine.Callback(keep, 64)], 0, n_paths)
    tails = np.concatenate(found)
    edges = np.array([3.5, 3.8, TAIL_START, 4.2, 4.4, 4.7, 5.0, 40.0])
    expected = -np.diff(upper_tail(edges)) * 512 * n_paths
    for side in (tails, -tails):
        assert np.all(np.abs(np.histogram(side, edges)[0] - expected) < 4 * np.sqrt(expected))
    excess = np.abs(tails[np.abs(tails) > TAIL_START])
    mills = math.exp(-(TAIL_START**2) / 2) / math.sqrt(2 * math.pi) / upper_tail(TAIL_START)[0]
    assert abs(excess.mean() - mills) < 4 * excess.std() / math.sqrt(excess.size) < 0.015


@pytest.mark.parametrize("rows", [1, 64], ids=["first draws", "later draws"])
@pytest.mark.parametrize(
    "other",
    [{"first": 1}, {"first": 64}, {"first": 2**32}, {"stream": 1}, {"stream": 3}, {"key": (KEY[0], KEY[1] + 1)}],
    ids=str,
)
def test_paths_streams_and_keys_are_uncorrelated(rows, other):
    a, b = draw(rows, 2**17 // rows), draw(rows, 2**17 // rows, **other)
    assert abs(np.mean(a * b)) < 4 / math.sqrt(a.size)
    assert abs(np.mean((a**2 - 1) * (b**2 - 1))) < 8 / math.sqrt(a.size)


def test_successive_draws_are_uncorrelated():
    z = draw(40, 2**14)
    correlations = (z @ z.T / z.shape[1])[np.triu_indices(40, 1)] * math.sqrt(z.shape[1])
    assert abs(np.sum(correlations**2) - correlations.size) < 4 * math.sqrt(2 * correlations.size)


def test_no_two_paths_or_streams_start_alike():
    starts = np.concatenate([draw(1, 4096, stream=stream, uniform=True)[0] for stream in range(24)])
    assert len(np.unique(starts)) == starts.size
