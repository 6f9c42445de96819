import doctest
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import prdn
from synthetic import TWELVE_LEADS, ecg, with_limb_leads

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


@pytest.mark.parametrize("target", [{"prdn": 10}, {"cr": 10}, {"method": "walsh", "max_error": 9}])
@pytest.mark.parametrize("dtype", ["i2", "u2", "i1", "u1"])
def test_a_lead_that_saturates_beside_the_types_extreme_gains_no_mark(dtype, target):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    mark = low or high
    scaled = (STACK[:2] - np.median(STACK)) * (high - low) / 150 + (low + high) / 2
    values = scaled.clip(low + (low < 0), high - (low == 0))
    values = (low + high - values if low else values).clip(low + (low < 0)).astype(dtype)
    assert (np.abs(values - float(mark)) == 1).sum() > 20
    values[0, 500:520, 0] = mark
    in_zarr = stored({}, values, (1, 1080, 3), EcgzCodec(fs=360, **target))[...]
    for decoded in (in_zarr, ecgz.decode(ecgz.encode(values, fs=360, **target))):
        assert np.array_equal(decoded == mark, values == mark)
        assert (decoded != values).mean() > 0.2


@pytest.mark.parametrize("quality", ["high", "low"])
@pytest.mark.parametrize(("dtype", "fill"), [("i2", -1), ("i4", 7), ("f4", -1)])
def test_no_sample_becomes_a_fill_value_that_lies_amid_the_signal(dtype, fill, quality):
    values = with_limb_leads(ecg(4, 500, leads=8, gain=1000, noise=0.012)).T.astype(dtype)
    values[values == fill] += 1
    values[1000:1010, 7] = fill
    codec = EcgzCodec(fs=500, units="uV", names=TWELVE_LEADS, quality=quality)
    decoded = stored({}, values, values.shape, codec, fill_value=fill)[...]
    assert np.array_equal(decoded == fill, values == fill)
    errors = np.sqrt(np.mean((decoded - values * 1.0) ** 2, axis=0)) / (
        25 if quality == "low" else 5
    )
    assert 0.6 < errors.max() <= 1
    departures = (np.abs(x[:, 0] + x[:, 2] - x[:, 1]).max() for x in (values, decoded))
    assert np.diff([*departures]) <= 2


def test_no_sample_becomes_a_fill_value_of_zero_that_the_lead_never_reaches():
    values = (STACK[0] - np.median(STACK[0], axis=0)).clip(1).astype("i2")
    values[300:320, 0] = 0
    decoded = stored({}, values, values.shape, EcgzCodec(**VOLTS, quality="low"))[...]
    assert np.array_equal(decoded == 0, values == 0)
    assert (decoded != values).any()


def test_a_chunk_is_exact_if_moves_off_the_marks_keep_breaking_its_target(monkeypatch):
    def too_far(original, row, decoded):
        return decoded + 50 * (decoded == 7)

    monkeypatch.setattr("ecgz.pipeline.marks._moved_off_marks", too_far)
    values = (STACK[0] - np.median(STACK[0]) + 7).astype("i2")
    codec = EcgzCodec(fs=360, max_error=5)
    assert np.array_equal(stored({}, values, values.shape, codec, fill_value=7)[...], values)


def test_an_encoder_that_left_a_false_mark_would_be_caught(monkeypatch):
    monkeypatch.setattr("ecgz.pipeline.chunks.without_false_marks", lambda *_: None)
    with pytest.raises(ecgz.EcgzError, match="gains a mark"):
        stored(
            {},
            STACK[0],
            (1080, 3),
            EcgzCodec(fs=360, prdn=9),
            fill_value=np.median(STACK) // 1 or 1,
        )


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
