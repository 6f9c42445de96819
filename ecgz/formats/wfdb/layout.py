"""What a container keeps of a WFDB record's files."""

import os
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING, RecordInfo, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.formats.base import decoded
from ecgz.formats.packing import DIFFERENCES, FLAC_SUBTYPES, PACKINGS, pack_frames

if TYPE_CHECKING:
    from ecgz.formats.wfdb.header import WfdbHeader

# A checksum is the sum of a signal's samples, kept in 16 bits with a sign.
CHECKSUM_MODULUS = 1 << 16
# A lossy file stores each header as a template. These bytes stand for the fields that the
# decoder fills in, since they depend on the decoded samples or on the file's name.
FIRST_VALUE, CHECKSUM, LENGTH, STEM, SIGNAL = b"\1", b"\2", b"\3", b"\4", b"\5"
_MARKS = FIRST_VALUE + CHECKSUM + LENGTH + STEM + SIGNAL
_NAME_MARK = "\0"  # stands for the record's name within a file's
# The format that replaces format 8 in lossy coding, since a changed sample may differ from the one
# before it by more than a byte holds.
DIFFERENCES_WHEN_LOSSY = 32
# A lossy file's decoder holds back the skewed samples of all signals, so their number is limited.
_MAX_SKEWED_SAMPLES = 8 * limits.MAX_CHUNK_SAMPLES
# More signals than this are packed in fewer steps as one table, which saves short records time.
_FEW_SIGNALS = 2


class SignalFile(NamedTuple):
    """How one signal file is made of the record's channels."""

    name: str
    sample_format: int
    rows: tuple[int, ...]  # the record's channel for each of its signals
    skews: tuple[int, ...]


class StoredHeader(NamedTuple):
    """One header, and the signal files that it describes."""

    name: str
    text: bytes
    files: list[SignalFile]


def write_layout(headers: list[StoredHeader], record_name: str) -> bytes:
    def short(name: str) -> str:
        return _NAME_MARK + name[len(record_name) :] if name.startswith(record_name) else name

    out = Writer().uint(len(headers))
    for header in headers:
        out.text(short(header.name)).blob(header.text).uint(len(header.files))
        for file in header.files:
            out.text(short(file.name)).uint(file.sample_format).uint(len(file.rows))
            for row, skew in zip(file.rows, file.skews, strict=True):
                out.uint(row).uint(skew)
    return out.bytes()


def read_layout(info: RecordInfo, layout: bytes) -> list[StoredHeader]:
    data = Reader(layout)

    def name() -> str:
        return data.text().replace(_NAME_MARK, info.name, 1)

    headers = []
    for _ in range(data.uint(len(layout))):
        headers.append(StoredHeader(name(), data.blob(), []))
        for _ in range(data.uint(len(info.channels))):
            file_name, sample_format = name(), data.uint()
            signals = [
                (data.uint(len(info.channels) - 1), data.uint(limits.MAX_CHUNK_SAMPLES))
                for _ in range(data.uint(len(info.channels)))
            ]
            if sample_format not in PACKINGS or not signals:
                raise DamagedError("damaged: a signal file's description is impossible")
            headers[-1].files.append(
                SignalFile(file_name, sample_format, *zip(*signals, strict=True))
            )
        rows = [row for file in headers[-1].files for row in file.rows]
        skewed = sum(
            skew * info.channels[row].samples_per_frame
            for file in headers[-1].files
            for row, skew in zip(file.rows, file.skews, strict=True)
            if skew
        )
        if len(set(rows)) < len(rows) or skewed > _MAX_SKEWED_SAMPLES:
            raise DamagedError("damaged: a signal file's description is impossible")
    data.end()
    if not headers:
        raise DamagedError("damaged: the record has no header")
    return headers


def template_of(header: "WfdbHeader", stored: set[int], whole_record: bool) -> bytes:
    """The header, with marks in place of what lossy coding makes stale in the `stored` signals."""
    edits = []
    if whole_record and header.frames:
        edits.append((header.record_line.spans()[3], LENGTH))
    for signal in (header.signals[index] for index in sorted(stored)):
        sample_format = (
            DIFFERENCES_WHEN_LOSSY if signal.sample_format == DIFFERENCES else signal.sample_format
        )
        spans = signal.line.spans()[: signal.name_place]
        text = str(sample_format) + decoded(signal.line.fields[1]).lstrip("0123456789")
        text = text.partition("+")[0] if sample_format in FLAC_SUBTYPES else text
        edits.append((spans[1], SIGNAL + text.encode()))
        edits += zip(spans[5:7], (FIRST_VALUE, CHECKSUM), strict=False)
    texts, position = [], 0
    for span, replacement in edits:
        texts += [header.text[position : span.start].translate(None, _MARKS), replacement]
        position = span.stop
    texts.append(header.text[position:].translate(None, _MARKS))
    stem = os.fsencode(header.path.stem)
    lines = b"".join(texts).splitlines(True)
    return b"".join(STEM + line[len(stem) :] if line.startswith(stem) else line for line in lines)


def stored_values(file: SignalFile, signals: list[Samples], frames: int) -> list[Samples] | Samples:
    """The signals with the format's own mark for missing samples, perhaps as a table's rows."""

    def marked(samples: Samples) -> Samples:
        if samples.min() != MISSING:
            return samples
        return np.where(samples == MISSING, np.int32(PACKINGS[file.sample_format].invalid), samples)

    if len(signals) > _FEW_SIGNALS and set(map(len, signals)) == {frames}:
        return marked(np.array(signals))
    return list(map(marked, signals))


def expected_bytes(file: SignalFile, samples: list[Samples], frames: int) -> bytes:
    """A file's bytes for one chunk, as far as that chunk alone tells."""
    signals = []
    for row, skew in zip(file.rows, file.skews, strict=True):
        signal = samples[row]
        if skew:
            delay = min(skew * (len(signal) // frames), len(signal))
            signal = np.concatenate([np.zeros(delay, np.int32), signal[: len(signal) - delay]])
        if file.sample_format == DIFFERENCES:
            signal = np.diff(signal, prepend=signal[:1])
        signals.append(signal)
    return pack_frames(file.sample_format, stored_values(file, signals, frames), frames)
