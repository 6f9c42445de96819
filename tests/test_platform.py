"""What every platform's build must do, besides reading the compatibility files."""

import platform

import numpy as np
import pytest
from synthetic import ecg

import ecgz
from ecgz.methods import METHOD_NAMES
from ecgz.methods.lossless._lanes import VECTORS


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_each_method_gives_a_record_back(method, tmp_path):
    samples = ecg(20).T
    np.save(tmp_path / "a.npy", samples)
    ecgz.encode(tmp_path / "a.npy", tmp_path / "a.ecgz", fs=360, method=method)
    error = ecgz.decode(tmp_path / "a.ecgz").astype(float) - samples
    prdn = 100 * np.linalg.norm(error) / np.linalg.norm(samples - samples.mean(axis=0))
    assert prdn <= (0 if method == "lossless" else 40)  # some methods are coarse by default


def test_a_record_that_is_long_enough_for_lanes_comes_back_small():
    samples = ecg(300).T
    packed = ecgz.encode(samples, fs=360)
    assert np.array_equal(ecgz.decode(packed), samples)
    assert 8 * len(packed) / samples.size < 3.2


def test_the_kernels_run_the_widest_vectors_that_numpy_finds():
    features = np._core._multiarray_umath.__cpu_features__
    if platform.machine().lower() in ("aarch64", "arm64"):
        widest = "neon"
    else:
        widest = "avx2" if features["AVX2"] else "sse4" if features["SSE41"] else "plain"
    assert widest == VECTORS
