"""Rows that arrive on a stream."""

import numpy as np
import pytest
from synthetic import ecg

from ecgz.core.errors import InputError
from ecgz.formats.base import ReadOptions
from ecgz.formats.csv.live import LiveSource

SAMPLES = ecg(4, fs=100) + 1000
LINES = [b"%d,%d\n" % tuple(frame) for frame in SAMPLES.T]
TIMED = [b"%.2f,%.3f\r\n" % (n / 100, value / 200) for n, value in enumerate(SAMPLES[0])]


class Device:
    """Gives one piece at each read, and counts them."""

    def __init__(self, pieces):
        self.pieces, self.reads = list(pieces), 0

    def read1(self, size):
        self.reads += 1
        return self.pieces[self.reads - 1] if self.reads <= len(self.pieces) else b""


def opened(device, **options):
    return LiveSource(device, ReadOptions(**{"fs": 100, "chunk_seconds": 1, **options}))


def rebuilt(source, chunks):
    pieces = [source.restorer.rebuild(chunk) for chunk in chunks]
    return b"".join(piece.data for each in pieces for piece in each)


def read(pieces, **options):
    """Checks that the bytes come back. Returns the values and the warnings."""
    source = opened(Device(pieces), **options)
    chunks = list(source.chunks())
    assert rebuilt(source, chunks) == b"".join(pieces)
    values = [list(map(chunk.physical, range(len(chunk.channels)))) for chunk in chunks]
    return np.hstack(values), source.warnings


@pytest.mark.parametrize(
    ("header", "lines", "options"),
    [
        ([], LINES, {}),
        ([], [line.replace(b"\n", b"\r") for line in LINES], {}),
        ([b"# device 7\n", b"I,II\n"], LINES, {"exact": False}),
        ([b"time,ECG (mV)\r\n"], TIMED, {"fs": None}),
        ([b"Sample rate: 100 Hz\n", b"I,II\n"], LINES, {"fs": None}),
    ],
    ids=["bare", "cr", "lossy", "timed", "stated"],
)
def test_a_chunk_leaves_with_its_last_row(header, lines, options):
    device = Device(header + lines[:350])
    source = opened(device, **options)
    assert device.reads <= len(header) + 100
    rows_read = [(chunk.frames, device.reads - len(header)) for chunk in source.chunks()]
    assert rows_read[:3] == [(100, 100), (100, 200), (100, 300)]
    assert [frames for frames, _ in rows_read[3:]] == [50]


@pytest.mark.parametrize("exact", [True, False])
def test_plain_chunks_need_no_literals_and_no_channels_of_their_own(exact):
    source = opened(Device([b"1000,1000\n"] * 100 + LINES), exact=exact)
    chunks = list(source.chunks())
    assert {(chunk.literals, chunk.channels) for chunk in chunks} == {(b"", source.info.channels)}
    assert rebuilt(source, chunks) == b"".join([b"1000,1000\n"] * 100 + LINES)


def test_reads_may_end_anywhere():
    text = b"".join([b"time,ECG\r\n", *TIMED])
    values, warnings = read([text[at : at + 7] for at in range(0, len(text), 7)])
    assert np.array_equal(values, SAMPLES[:1] / 200)
    assert not warnings


@pytest.mark.parametrize("row", [3, 99, 250])
@pytest.mark.parametrize(
    "line", [b"10\n", b"1001,1x02\n", b"!\n", b"\xff\0\x1f9,\x01\n", b"1001,10021003,1004\n"]
)
def test_a_garbled_row_is_missing_and_its_text_is_kept(row, line):
    lines = [*LINES[:row], line, b"# a remark\n", b"\n", *LINES[row + 1 :]]
    values, warnings = read(lines)
    assert np.array_equal(values, np.where(np.arange(400) == row, np.nan, SAMPLES), True)
    assert f"line {row + 1}," in warnings[0]
    lossy = opened(Device(lines), exact=False)
    assert rebuilt(lossy, list(lossy.chunks())) == b"".join(lines)


@pytest.mark.parametrize("cut", [2, 4, 6])
def test_a_device_may_be_joined_and_left_in_mid_row(cut):
    values, warnings = read([LINES[0][cut:], *LINES[1:-1], LINES[-1][: cut + 1]])
    assert np.isnan(values[-1, -1]) and np.isnan(values[0, 0])
    assert np.array_equal(values[:, 1:-1], SAMPLES[:, 1:-1])
    assert warnings


def test_a_piece_of_a_row_is_no_header():
    wide = [line.rstrip() + b"," + line for line in LINES]
    source = opened(Device([wide[0][12:], *wide[1:]]))
    assert [channel.name for channel in source.info.channels] == ["ch0", "ch1", "ch2", "ch3"]
    assert np.isnan(next(source.chunks()).physical(3)).tolist() == [True] + [False] * 99


def test_a_whole_last_row_needs_no_line_end():
    values, warnings = read([*LINES[:-1], LINES[-1].rstrip()])
    assert np.array_equal(values, SAMPLES)
    assert not warnings


def test_warnings_do_not_grow_with_the_recording():
    assert len(read([*LINES, b"?!\n" * 3000])[1]) < 30


def test_a_stream_without_a_rate_is_refused_at_once():
    device = Device(LINES)
    with pytest.raises(InputError, match="--fs"):
        opened(device, fs=None)
    assert device.reads < 100
