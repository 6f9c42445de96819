"""Where a DICOM file's elements are, and how to change one without writing the rest again.

pydicom reads the elements. It would load a sequence whole, and a Holter's samples with it, so the
Waveform Sequence alone is stepped through here.
"""

import io
import struct
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.filebase import DicomBytesIO
from pydicom.filereader import data_element_generator
from pydicom.filewriter import write_sequence_item
from pydicom.tag import BaseTag

from ecgz.core import limits
from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.formats.hospital.document import Splice
from ecgz.formats.hospital.template import Instruction

_META_GROUP = 2
_WAVEFORM_SEQUENCE, _WAVEFORM_DATA, _PIXEL_DATA = 0x54000100, 0x54001010, 0x7FE00010
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
_UNDEFINED_LENGTH = 0xFFFFFFFF
_DELIMITER_BYTES = 8
_MOST_GROUPS = 1 << 16


class Span(NamedTuple):
    start: int
    stop: int


class LengthField(NamedTuple):
    """Four bytes that count others, and must change when those do."""

    offset: int
    value: int
    byte_order: str


@dataclass
class DataSet:
    """The file meta information, the main data set up to its waveforms, or a multiplex group."""

    start: int
    implicit: bool  # whether its elements leave out their types
    byte_order: str  # < or >
    lengths: list[LengthField]  # of the item and the sequence that hold it
    elements: dict[BaseTag, RawDataElement | DataElement] = field(default_factory=dict)
    spans: dict[int, Span] = field(default_factory=dict)
    samples: Span | None = None  # the value of Waveform Data
    groups: list["DataSet"] = field(default_factory=list)  # the items of Waveform Sequence

    def values(self, encodings: str | list[str] = "iso8859") -> Dataset:
        return Dataset(dict(self.elements), parent_encoding=encodings)

    def raw(self, tag: int) -> bytes:
        element = self.elements.get(BaseTag(tag))
        return element.value if element and isinstance(element.value, bytes) else b""

    def group_length(self, tag: int) -> list[LengthField]:
        """The element that counts the bytes of this tag's group, as old files have."""
        counter = tag & 0xFFFF0000
        if len(value := self.raw(counter)) != 4:
            return []
        (length,) = struct.unpack(f"{self.byte_order}L", value)
        return [LengthField(self.spans[counter].stop - 4, length, self.byte_order)]


class BoundedFile(io.BufferedReader):
    """Asks for no more than the file has, since a damaged length would be allocated in full."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._size = path.stat().st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(None if size is None else min(size, self._size))


def read_meta(file: BinaryIO, size: int) -> DataSet:
    meta = _begin(file, "<", [])
    while _next_tag(file, "<") >> 16 == _META_GROUP:
        _read_element(file, size, meta)
    return meta


def read_main(file: BinaryIO, size: int, byte_order: str) -> DataSet:
    """Reads no further than the waveforms, since what follows them is only kept."""
    main = _begin(file, byte_order, [])
    while file.tell() < size and (tag := _next_tag(file, byte_order)) != _PIXEL_DATA:
        if tag == _WAVEFORM_SEQUENCE:
            _read_groups(file, size, main)
            break
        _read_element(file, size, main)
    return main


def _begin(file: BinaryIO, byte_order: str, lengths: list[LengthField]) -> DataSet:
    """The first element shows whether types are written, which transfer syntaxes can misstate."""
    start = file.tell()
    kind = file.read(6)[4:]
    file.seek(start)
    return DataSet(start, not (kind.isalpha() and kind.isupper()), byte_order, lengths)


def _next_tag(file: BinaryIO, byte_order: str) -> int:
    start = file.tell()
    data = file.read(4)
    file.seek(start)
    if len(data) < 4:
        raise _cut_short()
    group, element = struct.unpack(f"{byte_order}HH", data)
    return int(group << 16 | element)


def _read_element(file: BinaryIO, size: int, data_set: DataSet) -> None:
    start = file.tell()
    elements = data_element_generator(
        file, data_set.implicit, data_set.byte_order == "<", defer_size=limits.MAX_HEADER_BYTES
    )
    element = next(elements, None)
    if element is None:
        raise _cut_short()
    if isinstance(element, RawDataElement):
        _stop(LengthField(element.value_tell - 4, element.length, data_set.byte_order), size)
    data_set.elements[element.tag] = element
    data_set.spans[int(element.tag)] = Span(start, file.tell())


def _read_length(file: BinaryIO, header_bytes: int, byte_order: str) -> LengthField:
    """Steps over a header, whose last four bytes are the length."""
    header = file.read(header_bytes)
    if len(header) < header_bytes:
        raise _cut_short()
    (value,) = struct.unpack(f"{byte_order}L", header[-4:])
    return LengthField(file.tell() - 4, value, byte_order)


def _long_header_bytes(data_set: DataSet) -> int:
    return 8 if data_set.implicit else 12


def _stop(length: LengthField, size: int) -> int | None:
    """Where the counted bytes stop, which must be in the file; None if a delimiter ends them."""
    if length.value == _UNDEFINED_LENGTH:
        return None
    if length.offset + 4 + length.value > size:
        raise _cut_short()
    return length.offset + 4 + length.value


def _is_inside(file: BinaryIO, stop: int | None, delimiter: int, byte_order: str) -> bool:
    """Whether more of an item or sequence follows. Steps over its delimiter if not."""
    if stop is not None:
        if file.tell() > stop:
            raise InputError("the DICOM file is damaged: an element overruns its waveform")
        return file.tell() < stop
    if _next_tag(file, byte_order) != delimiter:
        return True
    _read_length(file, 8, byte_order)
    return False


def _read_groups(file: BinaryIO, size: int, main: DataSet) -> None:
    order = main.byte_order
    sequence = _read_length(file, _long_header_bytes(main), order)
    while _is_inside(file, _stop(sequence, size), _SEQUENCE_END, order):
        if _next_tag(file, order) != _ITEM:
            raise InputError("the DICOM file is damaged: its waveforms are not in items")
        if len(main.groups) == _MOST_GROUPS:
            raise NotAWaveformError(f"it is past the limit of {_MOST_GROUPS} multiplex groups")
        item = _read_length(file, 8, order)
        counted = [each for each in (sequence, item) if each.value != _UNDEFINED_LENGTH]
        group = _begin(file, order, counted + main.group_length(_WAVEFORM_SEQUENCE))
        group.implicit = group.implicit or main.implicit
        while _is_inside(file, _stop(item, size), _ITEM_END, order):
            if _next_tag(file, order) != _WAVEFORM_DATA:
                _read_element(file, size, group)
                continue
            stop = _stop(_read_length(file, _long_header_bytes(group), order), size)
            if stop is None:
                raise InputError("the DICOM file's samples are encapsulated, which is not allowed")
            group.samples = Span(file.tell(), stop)
            file.seek(stop)
        main.groups.append(group)


def _cut_short() -> InputError:
    return InputError("the DICOM file is damaged or cut short")


class Editor:
    """Collects changes to elements, and keeps right the lengths that count them."""

    def __init__(self) -> None:
        self._splices: list[Splice] = []
        self._growth: Counter[LengthField] = Counter()

    def set(self, data_set: DataSet, tag: int, kind: bytes, size: int, *value: Instruction) -> None:
        """Replaces or inserts an element. Those of one data set must come in their tags' order."""
        order = data_set.byte_order
        header = struct.pack(f"{order}HH", tag >> 16, tag & 0xFFFF)
        if data_set.implicit:
            header += struct.pack(f"{order}L", size)
        else:
            header += kind + struct.pack(order + ("2xL" if kind == b"SQ" else "H"), size)
        earlier = [span.stop for other, span in data_set.spans.items() if other < tag]
        place = max(earlier, default=data_set.start)
        start, stop = data_set.spans.get(tag, (place, place))
        self._splices.append(Splice(start, stop, (header, *value)))
        self._grow(data_set, tag, len(header) + size - (stop - start))

    def add_item(self, data_set: DataSet, tag: int, item: Dataset) -> None:
        """At the end of a sequence, which is made if it is absent."""
        out, sequence = DicomBytesIO(), data_set.elements.get(BaseTag(tag))
        # The items of a sequence whose type was not known to its writer are always implicit.
        out.is_implicit_VR = data_set.implicit or (sequence is not None and sequence.VR == "UN")
        out.is_little_endian = data_set.byte_order == "<"
        write_sequence_item(out, item, ["iso8859"])
        data = out.getvalue()
        if sequence is None:
            self.set(data_set, tag, b"SQ", len(data), data)
            return
        place = data_set.spans[tag].stop
        if isinstance(sequence, RawDataElement) and sequence.length != _UNDEFINED_LENGTH:
            length = LengthField(sequence.value_tell - 4, sequence.length, data_set.byte_order)
            self._growth[length] += len(data)
        else:
            place -= _DELIMITER_BYTES
        self._splices.append(Splice(place, place, (data,)))
        self._grow(data_set, tag, len(data))

    def _grow(self, data_set: DataSet, tag: int, size: int) -> None:
        for length in data_set.lengths + data_set.group_length(tag):
            self._growth[length] += size

    def splices(self) -> list[Splice]:
        lengths = [
            Splice(offset, offset + 4, (struct.pack(f"{order}L", (value + growth) % (1 << 32)),))
            for (offset, value, order), growth in self._growth.items()
            if growth
        ]
        return self._splices + lengths
