"""A recording comes out no larger than xz would make it, however its numbers were saved."""

import lzma
from pathlib import Path

import numpy as np
import pytest
from support import comes_back
from synthetic import ecg

import ecgz

FILTERED = np.column_stack([np.convolve(lead / 200, np.hanning(9) / 4.1, "same") for lead in ecg()])
SAVED = {
    "doubles.npy": lambda name: np.save(name, FILTERED),
    "halves.npy": lambda name: np.save(name, FILTERED.astype("f2")),
    "by-channel.npy": lambda name: np.save(name, np.asfortranarray(FILTERED.astype("f2"))),
    "stack.npy": lambda name: np.save(name, FILTERED.T[None].astype("f2")),
    "five-digits.csv": lambda name: np.savetxt(name, FILTERED, "%.5g", ","),
    "singles.csv": lambda name: np.savetxt(name, FILTERED.astype("f4"), "%s", ","),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_filtered_recording(here, name):
    SAVED[name](name)
    comes_back(name, "--fs", 360)
    size = Path(f"{name}.ecgz").stat().st_size
    assert size <= 1.01 * len(lzma.compress(Path(name).read_bytes())) + 200
    assert np.allclose(ecgz.open(f"{name}.ecgz").read(record=0), FILTERED, atol=1e-3)
