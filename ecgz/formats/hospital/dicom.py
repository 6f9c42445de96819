"""DICOM waveform objects: multiplex groups of interleaved binary samples (PS3.3, C.10.9)."""

import io
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from pydicom import uid
from pydicom.charset import convert_encodings
from pydicom.dataset import Dataset

from ecgz.core.errors import EcgzError, InputError, NotAWaveformError
from ecgz.formats.hospital.dicom_elements import BoundedFile, DataSet, Editor, read_main, read_meta
from ecgz.formats.hospital.dicom_groups import group_runs
from ecgz.formats.hospital.document import NOTE_BYTES, Document, Splice, lossy_marks
from ecgz.formats.hospital.fields import first_timestamp
from ecgz.formats.hospital.signature import DICOM_MAGIC, DICOM_PREAMBLE_BYTES
from ecgz.formats.hospital.template import MAX_HELD, UID_BYTES, Note, Uid
from ecgz.formats.hospital.timeline import arrange

_META_CLASS_UID, _META_INSTANCE_UID, _TRANSFER_SYNTAX = 0x00020002, 0x00020003, 0x00020010
_CLASS_UID, _INSTANCE_UID, _DERIVATION = 0x00080016, 0x00080018, 0x00082111
_REFERENCED_INSTANCES, _ORIGINALITY, _GROUP_UID = 0x0008114A, 0x003A0004, 0x003A0310
_WAVEFORM_CLASSES = "1.2.840.10008.5.1.4.1.1.9."
_LONGEST_DERIVATION = 1024


def read(path: Path, exact: bool) -> Document:
    with _pydicom_guarded(), BoundedFile(path) as file:
        content, meta, main = _read_structure(file, path, exact)
        size = len(content) if isinstance(content, bytes) else path.stat().st_size
        values, found_warnings = main.values(), list[str]()
        encodings = convert_encodings(values.get("SpecificCharacterSet"))
        runs = group_runs(content, main.groups, list(encodings), found_warnings)
        start_time = _start_time(values)
        timeline = arrange(list(runs), may_join=size <= MAX_HELD)
        edits = [] if exact else _lossy_edits(meta, main, [runs[run] for run in timeline.places])
    marks = lossy_marks(main.raw(_DERIVATION))
    return Document(
        "dicom", content, list(runs), timeline, start_time, marks, found_warnings, edits
    )


@contextmanager
def _pydicom_guarded() -> Iterator[None]:
    """pydicom warns of every flaw in an element, and fails on a damaged one in many ways."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        try:
            yield
        except (EcgzError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno:
                raise
            cause = " ".join(str(error).split())[:100]
            raise InputError(f"the DICOM file is damaged: {cause}") from None


def _read_structure(
    file: BinaryIO, path: Path, exact: bool
) -> tuple[bytes | Path, DataSet, DataSet]:
    """The bytes that offsets count in, the file meta information and the main data set."""
    content: bytes | Path = path
    size = path.stat().st_size
    file.seek(DICOM_PREAMBLE_BYTES)
    if file.read(len(DICOM_MAGIC)) != DICOM_MAGIC:
        file.seek(0)
    meta = read_meta(file, size)
    sop_class, syntax = _uid(meta, _META_CLASS_UID), _uid(meta, _TRANSFER_SYNTAX)
    try:
        if syntax == uid.DeflatedExplicitVRLittleEndian:
            content = _inflated(file, exact)
            start, size = file.tell(), len(content)
            file = io.BytesIO(content)
            file.seek(start)
        with _pydicom_guarded():
            main = read_main(file, size, ">" if syntax == uid.ExplicitVRBigEndian else "<")
    except InputError:
        if sop_class and not sop_class.startswith(_WAVEFORM_CLASSES):
            raise _not_a_waveform(sop_class) from None
        raise
    if not main.groups:
        sop_class = sop_class or _uid(main, _CLASS_UID)
        if sop_class.startswith(_WAVEFORM_CLASSES):
            raise InputError("the DICOM file should hold a waveform but does not; is it cut short?")
        raise _not_a_waveform(sop_class)
    return content, meta, main


def _uid(data_set: DataSet, tag: int) -> str:
    return data_set.raw(tag).decode("latin-1").strip("\0 ")


def _not_a_waveform(sop_class: str) -> NotAWaveformError:
    name = uid.UID(sop_class).name
    if name == sop_class:
        return NotAWaveformError("it is a DICOM image or other object, with no waveform")
    kind = "image" if "Image" in name else "object"
    return NotAWaveformError(f"it is a DICOM {kind} ({name}), with no waveform")


def _inflated(file: BinaryIO, exact: bool) -> bytes:
    """The file with its data set inflated. Leaves `file` where the data set starts."""
    if exact:
        raise NotAWaveformError(
            "it is deflated DICOM, whose very bytes cannot be made again from its samples;"
            " to have them read, inflate it first, as with `dcmconv +te`, or give an error target"
        )
    start, inflater = file.tell(), zlib.decompressobj(-zlib.MAX_WBITS)
    data = inflater.decompress(file.read(MAX_HELD), MAX_HELD - start)
    if start + len(data) == MAX_HELD:
        raise NotAWaveformError(f"inflated, it is past the limit of {MAX_HELD >> 20} MiB")
    if not inflater.eof:
        raise InputError("the deflated DICOM is cut short")
    file.seek(0)
    return file.read(start) + data


def _start_time(values: Dataset) -> datetime | None:
    stamps = [str(values.get("AcquisitionDateTime") or "")]
    for event in ("Acquisition", "Content", "Study"):
        # The oldest files have dots in their dates and colons in their times.
        day = str(values.get(f"{event}Date") or "").replace(".", "")
        stamps.append(day and day + str(values.get(f"{event}Time") or "").replace(":", ""))
    return first_timestamp(stamps)


def _lossy_edits(meta: DataSet, main: DataSet, changed: list[DataSet]) -> list[Splice]:
    editor = Editor()
    if meta.spans:
        editor.set(meta, _META_INSTANCE_UID, b"UI", UID_BYTES, Uid())
    if _uid(meta, _TRANSFER_SYNTAX) == uid.DeflatedExplicitVRLittleEndian:
        syntax = uid.ExplicitVRLittleEndian.encode() + b"\0"
        editor.set(meta, _TRANSFER_SYNTAX, b"UI", len(syntax), syntax)
    editor.set(main, _INSTANCE_UID, b"UI", UID_BYTES, Uid())
    if _uid(main, _INSTANCE_UID):
        editor.add_item(main, _REFERENCED_INSTANCES, _reference_to(main))
    # An earlier description stays, as far as there is room. Every value has an even size.
    earlier = main.raw(_DERIVATION).rstrip(b" \0")[: _LONGEST_DERIVATION - NOTE_BYTES - 2]
    if earlier:
        earlier += b";" if len(earlier) % 2 else b"; "
    editor.set(main, _DERIVATION, b"ST", len(earlier) + NOTE_BYTES, earlier, Note(NOTE_BYTES))
    for group in changed:
        editor.set(group, _ORIGINALITY, b"CS", 8, b"DERIVED ")
        if old := _uid(group, _GROUP_UID):
            # It depends on the old one alone, so a group that spans several objects still does.
            new = b"2.25.%d" % uuid.uuid5(uuid.NAMESPACE_OID, old).int
            new += b"\0" * (len(new) % 2)
            editor.set(group, _GROUP_UID, b"UI", len(new), new)
    return editor.splices()


def _reference_to(main: DataSet) -> Dataset:
    """An item that names this object as the one that a lossy copy was made from (C.10.8)."""
    item, purpose = Dataset(), Dataset()
    item.ReferencedSOPClassUID = _uid(main, _CLASS_UID)
    item.ReferencedSOPInstanceUID = _uid(main, _INSTANCE_UID)
    purpose.CodingSchemeDesignator = "DCM"
    purpose.CodeValue, purpose.CodeMeaning = (
        ("121330", "Lossy compressed predecessor")
        if lossy_marks(main.raw(_DERIVATION))
        else ("121320", "Uncompressed predecessor")
    )
    item.PurposeOfReferenceCodeSequence = [purpose]
    return item
