import doctest
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import prdn
from synthetic import ecg

import ecgz

zarr = pytest.importorskip("zarr")
EcgzCodec = ecgz.zarr.EcgzCodec

STACK = np.array([ecg(3, leads=3, seed=n).T for n in range(5)], "i2")


def stored(store, values, chunks, codec=None, **more):
    array = zarr.create_array(
        store,
        shape=values.shape,
        dtype=values.dtype,
        chunks=chunks,
        serializer=codec or EcgzCodec(fs=360),
        compressors=None,
        **more,
    )
    array[...] = values
    return array


@pytest.mark.parametrize(
    ("values", "chunks", "more"),
    [
        (STACK, (2, 1080, 3), {"shards": (4, 1080, 3)}),
        (STACK.transpose(0, 2, 1), (2, 2, 700), {"fill_value": -32768}),
        ((STACK / 200).astype("f4"), (3, 500, 3), {"fill_value": np.nan}),
        (STACK[0].astype(">i4"), (500, 3), {"config": {"order": "F"}}),
        (STACK[0, :, 0] / 7, (800,), {}),
        (STACK[:4].reshape(2, 2, 1080, 3), (1, 2, 1080, 3), {}),
    ],
)
def test_any_layout_comes_back(values, chunks, more):
    array = pickle.loads(pickle.dumps(stored({}, values, chunks, **more)))
    assert np.array_equal(array[...], values)
    assert np.array_equal(array[1:2], values[1:2])


@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", 0), ("i2", -32768), ("f4", np.nan), ("f8", -1e9)]
)
def test_an_edge_chunks_fill_value_neither_changes_nor_loosens_the_target(dtype, fill):
    values = (STACK[:3] + 500).astype(dtype)
    values[1, 900:] = fill
    decoded = stored({}, values, (2, 700, 3), EcgzCodec(fs=360, prdn=5), fill_value=fill)[...]
    assert np.array_equal(decoded[1, 900:], values[1, 900:], equal_nan=True)
    errors = prdn(values[::2].transpose(0, 2, 1), decoded[::2].transpose(0, 2, 1))
    assert 1 < errors.min() <= errors.max() <= 5


VOLTS = {"fs": 360, "gain": 200, "units": "mV"}


@pytest.mark.parametrize("target", [{"quality": "high"}, {"prdn": 5}])
@pytest.mark.parametrize("fill", [0, -9999, -32768])
def test_marks_of_missing_samples_stay_exact_and_count_as_no_signal(fill, target):
    values = STACK[:2] + np.int16(300)
    for start, length in ((100, 1), (200, 3), (400, 40), (700, 100)):
        values[0, start : start + length, 0] = values[1, start : start + length, 1] = -32768
        values[0, start : start + length, 1] = values[1, start - length : start, 1] = fill
    decoded = stored({}, values, (1, 1080, 3), EcgzCodec(**VOLTS, **target), fill_value=fill)[...]
    is_mark = np.isin(values, (fill, -32768))
    assert np.array_equal(decoded[is_mark], values[is_mark])
    signal = np.where(is_mark, np.nan, values)
    errors = np.sqrt(np.nanmean((decoded - signal) ** 2, axis=1))
    shares = errors / (0.05 * np.nanstd(signal, axis=1) if "prdn" in target else 1)
    assert 0.5 < shares.min() <= shares.max() <= 1


@pytest.mark.parametrize("more", [{}, {"shards": (8, 1080, 3)}, {"compressors": "auto"}])
@pytest.mark.parametrize("axis", [0, 1])
def test_coding_part_of_a_lossy_chunk_again_is_warned_of(axis, more):
    def array_of(**target):
        layout = {"shape": STACK.shape, "dtype": "i2", "chunks": (4, 1080, 3), "compressors": None}
        return zarr.create_array({}, serializer=EcgzCodec(**VOLTS, **target), **layout | more)

    first, second = (np.s_[0], np.s_[1]) if axis == 0 else (np.s_[:, :500], np.s_[:, 500:])
    lossy, exact = array_of(quality="high"), array_of()
    with warnings.catch_warnings(action="error"):
        for part in (first, second):
            exact[part] = STACK[part]
        lossy[...] = STACK
        assert lossy[...].any()
        lossy[...] = STACK
    with pytest.warns(ecgz.EcgzWarning, match="second time"):
        lossy[second] = STACK[second]


@pytest.mark.parametrize(
    ("dtype", "fill", "options", "named"),
    [
        ("f4", 0, {"gain": 200}, "gain applies to integers"),
        ("i2", 0, {"gain": 0}, "gain cannot be 0"),
        ("i2", 0, {"gain": [200, 200]}, "describes 2 leads"),
        ("i8", -(2**63), {}, "fill value"),
        ("u4", 2**32 - 1, {"prdn": 5}, "fill value"),
    ],
)
def test_what_cannot_work_is_refused_when_the_array_is_made(dtype, fill, options, named):
    codec = EcgzCodec(fs=360, **options)
    with pytest.raises(ecgz.EcgzError, match=named):
        zarr.create_array({}, shape=(4, 900, 3), dtype=dtype, fill_value=fill, serializer=codec)


@pytest.mark.parametrize("fill", [np.inf, 9.97e36])
def test_a_fill_value_far_beyond_the_signal_works(fill):
    values = (STACK[:3] / 200).astype("f4")
    values[0, 500] = values[1, :, 2] = fill
    decoded = stored({}, values, (2, 1080, 3), EcgzCodec(fs=360, prdn=5), fill_value=fill)[...]
    np.testing.assert_allclose(decoded, values, atol=0.1)


def test_reading_needs_no_import(here):
    stored("a.zarr", STACK, (1, 1080, 3), EcgzCodec(fs=360, gain=np.int64(200), units="mV"))
    script = "import zarr; print(zarr.open_array('a.zarr')[4].sum())"
    assert int(subprocess.check_output([sys.executable, "-c", script])) == STACK[4].sum()
    assert ecgz.open("a.zarr/c/2/0/0").read(record=0).tolist() == (STACK[2] / 200).tolist()


def test_mistakes_are_refused_before_anything_is_written():
    for options, error in (({"prnd": 5}, TypeError), ({"start": 1}, ecgz.OptionError)):
        with pytest.raises(error):
            EcgzCodec(fs=360, **options)
    with pytest.raises(ecgz.InputError, match="complex"):
        zarr.create_array({}, shape=(9,), dtype="c8", serializer=EcgzCodec(fs=360))


def test_the_docstrings_example_runs():
    names = {"np": np, "zarr": zarr, "EcgzCodec": EcgzCodec}
    (test,) = [t for t in doctest.DocTestFinder().find(EcgzCodec, globs=names) if t.examples]
    assert doctest.DocTestRunner().run(test) == (0, 3)
