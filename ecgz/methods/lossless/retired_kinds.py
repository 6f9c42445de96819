"""Reads the kinds of payload that earlier releases wrote, and that are no longer written."""

import numpy as np

from ecgz.core.arrays import Integers
from ecgz.core.errors import DamagedError
from ecgz.core.record import Samples
from ecgz.core.wire import Reader
from ecgz.entropy import general
from ecgz.methods.lossless.lzma_differences import expand_rest


def unpack(fields: Reader, samples: Samples) -> None:
    """Each lead's samples above its lowest, in as many bits as its highest needs."""
    for lead in samples:
        lowest, width = fields.sint(), fields.uint(32)
        data = np.frombuffer(fields.raw((width * len(lead) + 7) // 8), np.uint8)
        bits = np.zeros((len(lead), 32), np.uint8)
        flat = np.unpackbits(data, bitorder="little")
        bits[:, :width] = flat[: width * len(lead)].reshape(len(lead), width)
        heights = np.packbits(bits, bitorder="little").view("<u4")
        lead[:] = (heights + np.uint32(lowest % (1 << 32))).astype(np.int32)
    fields.end()


def expand_samples(fields: Reader, samples: Samples) -> None:
    """The samples above their lowest, row after row, compressed."""
    lowest, size = fields.sint(), fields.uint(4)
    heights = np.zeros((samples.size, 4), np.uint8)
    data = np.frombuffer(expand_rest(fields, size * samples.size), np.uint8)
    heights[:, :size] = data.reshape(samples.size, size)
    values = heights.view("<u4") + np.uint32(lowest % (1 << 32))
    samples[:] = values.astype(np.int32).reshape(samples.shape)


def read_runs(fields: Reader, length: int) -> Integers:
    """For how many samples each frame is held."""
    runs = np.frombuffer(general.decompress(fields.blob(), length), np.uint8).astype(np.int64) + 1
    if runs.sum() != length:
        raise DamagedError("damaged: the runs of held frames do not add up")
    return runs
