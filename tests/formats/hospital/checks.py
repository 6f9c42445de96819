"""What the tests of every hospital format ask of a file."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest

import ecgz
from ecgz.core.errors import InputError, NotARecordError
from ecgz.pipeline.decode import EcgzFile


def stored(data, name="in"):
    path = Path(name)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def encoded(data, warning=None, **options):
    """The .ecgz file's bytes. There must be one warning that has this text, or none at all."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ecgz.EcgzWarning)
        packed = ecgz.encode(stored(data), **options)
    lines = [str(each.message) for each in caught]
    assert any(warning in line for line in lines) if warning else not lines, lines
    return packed


def restored(packed):
    (path,) = ecgz.decode(packed, "out", force=True)
    return path.read_bytes()


def lossless(data, warning=None):
    """Checks that the very bytes come back, and returns the recording."""
    packed = encoded(data, warning)
    assert restored(packed) == Path("in").read_bytes()
    return ecgz.open(packed)


def lossy(data, warning=None):
    """The file that comes back from an error of at most 25 uV, and its recording."""
    # The formats treat all methods alike, and this one is quick.
    packed = encoded(data, warning, method="walsh", max_error="25uV")
    return restored(packed), ecgz.open(packed)


def samples_of(recording):
    return recording.read(physical=False).T


def names_of(recording):
    return [channel.name for channel in recording.channels]


def start_of(data, warning=None):
    return EcgzFile(io.BytesIO(encoded(data, warning))).info.start_time


def holds(data, samples, warning=None):
    """Checks that a file is read as these samples and comes back, exactly and within a bound."""
    np.testing.assert_array_equal(samples_of(lossless(data, warning)), samples)
    written, recording = lossy(data, warning)
    assert not np.array_equal(samples_of(recording), samples)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecgz.EcgzWarning)
        again = ecgz.open(ecgz.encode(stored(written)))
    np.testing.assert_array_equal(samples_of(again), samples_of(recording))
    return written


def refused(data, text):
    """As a damaged file, which a folder run does not pass over."""
    with pytest.raises(InputError, match=text) as caught:
        ecgz.encode(stored(data))
    assert not isinstance(caught.value, NotARecordError)


def kept_exactly(data, why):
    """As a sound file that ecgz cannot read, whatever the target."""
    assert not lossless(data, why).channels
    assert restored(encoded(data, why, prdn=5)) == Path("in").read_bytes()
