"""Reads the signal files of one header."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgz.core.errors import DamagedError, InputError
from ecgz.core.names import check_stored_name
from ecgz.core.record import MISSING, Samples
from ecgz.formats.frames import deinterleave
from ecgz.formats.packing import (
    DIFFERENCES,
    FLAC_SUBTYPES,
    PACKINGS,
    byte_count,
    sample_count,
    unpack,
)
from ecgz.formats.wfdb.flac import FlacReader
from ecgz.formats.wfdb.header import NULL_NAME, Signal, WfdbHeader
from ecgz.formats.wfdb.layout import CHECKSUM_MODULUS


class FileFrames(NamedTuple):
    """Some frames of one file."""

    data: bytes
    samples: list[Samples]  # one array a signal, with skew undone


class FileReader:
    """One signal file. `indices` are its signals' places in the header."""

    def __init__(self, header: WfdbHeader, indices: list[int]) -> None:
        self.indices = indices
        self.signals: list[Signal] = [header.signals[index] for index in indices]
        self.sample_format = self.signals[0].sample_format
        self.name, self.is_misplaced = _locate(header, self.signals[0])
        # With no stated length, a header's checksums may be mere placeholders.
        self._has_checksums = header.frames > 0
        self.path = header.path.parent / self.name
        self.widths = [signal.channel.samples_per_frame for signal in self.signals]
        if any(signal.sample_format != self.sample_format for signal in self.signals):
            raise InputError(f"{self.name} is given more than one sample format")
        self.offset = self.signals[0].offset
        self._flac = None
        if self.sample_format in FLAC_SUBTYPES:
            self._flac = FlacReader(self.path, self.sample_format, self.widths, self.offset)
            self.offset = 0
        self.size = self._flac.size if self._flac else self.path.stat().st_size
        self.available = sample_count(self.sample_format, max(self.size - self.offset, 0)) // sum(
            self.widths
        )

    def read(self, offset: int, size: int) -> bytes:
        if self._flac:
            return self._flac.read(offset, size)
        size = min(size, self.size - offset)
        if size <= 0:
            return b""
        with self.path.open("rb") as file:
            file.seek(offset)
            data = file.read(size)
        if len(data) < size:
            raise InputError(f"{self.name} changed while it was being read")
        return data

    def end_of(self, frames: int) -> int:
        return self.offset + byte_count(self.sample_format, frames * sum(self.widths))

    def is_plain(self, frames: int, data: bytes) -> bool:
        """Whether every bit of these frames belongs to one of their samples."""
        bits = frames * sum(self.widths) * PACKINGS[self.sample_format].bits
        complete = len(data) == byte_count(self.sample_format, frames * sum(self.widths))
        return complete and bits == 8 * len(data) and not any(each.skew for each in self.signals)

    def read_frames(self, frames: int, step: int, warnings: list[str]) -> Iterator[FileFrames]:
        """`step` frames at a time. Frames that the file lacks are missing samples."""
        invalid, width = PACKINGS[self.sample_format].invalid, sum(self.widths)
        largest_skew = max(signal.skew for signal in self.signals)
        last_values = [signal.first_value for signal in self.signals]
        sums = [0] * len(self.signals)
        for start in range(0, frames, step):
            # A skewed signal's last samples lie beyond the stated length, if the file has them.
            count = min(step, frames - start)
            wanted = count + largest_skew
            data = self.read(self.end_of(start), byte_count(self.sample_format, wanted * width))
            values = unpack(self.sample_format, data)[: wanted * width]
            whole = len(values) // width
            stored = deinterleave(values[: whole * width].reshape(whole, width), self.widths)
            has_gaps, samples = values.min(initial=0) == invalid, []
            for place, (signal, each) in enumerate(zip(self.signals, stored, strict=True)):
                per_frame = self.widths[place]
                own = count * per_frame
                if self.sample_format == DIFFERENCES and len(each):
                    each = (last_values[place] + np.cumsum(each, dtype=np.int64)).astype(np.int32)
                    last_values[place] = int(each[:own][-1])
                sums[place] += int(each[:own].sum(dtype=np.int32))
                each = each[signal.skew * per_frame :][:own]
                if has_gaps:
                    each[each == invalid] = MISSING
                if len(each) < own:
                    each = np.concatenate([each, np.full(own - len(each), MISSING, np.int32)])
                samples.append(each)
            yield FileFrames(data[: byte_count(self.sample_format, count * width)], samples)
        wrong = [
            signal.channel.name or f"signal {index}"
            for index, signal, total in zip(self.indices, self.signals, sums, strict=True)
            if signal.checksum is not None and (signal.checksum - total) % CHECKSUM_MODULUS
        ]
        if wrong and self._has_checksums and self.available >= frames:
            warnings.append(
                f"the header's checksum does not match {', '.join(wrong)} in {self.name}"
            )


def open_files(header: WfdbHeader) -> list[FileReader]:
    stored = [
        n
        for n, signal in enumerate(header.signals)
        if signal.sample_format and signal.file_name != NULL_NAME
    ]
    groups = [list(run) for _, run in groupby(stored, lambda n: header.signals[n].file_name)]
    if len({header.signals[group[0]].file_name for group in groups}) < len(groups):
        raise InputError(f"{header.path.name} lists the signals of one file apart from each other")
    return [FileReader(header, group) for group in groups]


def inside_folder(name: str, header_path: Path) -> str:
    name = name.removeprefix("./")
    try:
        check_stored_name(name)
    except DamagedError:
        raise InputError(f"{header_path.name} names {name!r}, outside its own folder") from None
    return name


def _beside_header(name: str, header: WfdbHeader) -> str | None:
    """What a file would be called if it lay beside the header, for a name that has a folder.

    Some programs write into the header the folder that they saved the record in. One that leads
    outside is passed over only if the record's own name has it too, as it may mean another file.
    """
    folder, _, last = name.replace("\\", "/").rpartition("/")
    own_folder = header.record_line.words[0].replace("\\", "/").rpartition("/")[0]
    if not folder or folder != own_folder:
        inside_folder(name, header.path)
    return inside_folder(last, header.path) if folder else None


def _locate(header: WfdbHeader, signal: Signal) -> tuple[str, bool]:
    """A signal file's name on disk, and whether that lacks the folder that the header gives.

    The name may be the header's text for it, or else the very same bytes.
    """
    folder = header.path.parent
    for name in (signal.file_name, os.fsdecode(signal.line.fields[0])):
        beside = _beside_header(name, header)
        with suppress(InputError):
            if (folder / inside_folder(name, header.path)).is_file():
                return inside_folder(name, header.path), False
        if beside and (folder / beside).is_file():
            return beside, True
    raise InputError(f"its signal file {signal.file_name} is not there")
