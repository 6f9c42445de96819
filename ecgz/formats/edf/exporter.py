"""Writes any record as a new EDF file, or as BDF if its name ends so.

The file is EDF+ if it has events, pauses, or a start that plain EDF cannot state.
"""

import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np

from ecgz.core.errors import InputError
from ecgz.core.record import MISSING, Chunk, RecordInfo
from ecgz.core.twelve_leads import DERIVED_MARK, derived_earlier
from ecgz.formats.base import Exporter, Keeps, Outputs, has_lossy_mark
from ecgz.formats.edf.annotations import AnnotationSignal
from ecgz.formats.edf.header import (
    BDF_VERSION,
    EDF_VERSION,
    FILE_FIELDS,
    HEADER_BLOCK_BYTES,
    SIGNAL_FIELDS,
    EdfHeader,
)
from ecgz.formats.edf.labels import fit_labels, fit_units, printable
from ecgz.formats.edf.scale import EdfScale, choose_scale, steps_needed
from ecgz.formats.edf.timing import Timing
from ecgz.formats.frames import deinterleave, spelled_in_ascii
from ecgz.formats.generations import REPEATED_MARK
from ecgz.formats.packing import pack_frames
from ecgz.formats.spool import Extent, Spool

_EDF_BITS, _BDF_BITS = 16, 24
Fields = Mapping[str, str]
_EDF_SAMPLE_BITS = 16


def write_file(
    info: RecordInfo, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
) -> list[str]:
    bits = _BDF_BITS if file_name.lower().endswith(".bdf") else _EDF_BITS
    outputs.append(file_name, b"")
    warnings: list[str] = []
    with Spool(info, chunks) as spool:
        timing = Timing(info, spool.frames, warnings)
        scales = [_scale_of(info, extent, bits, warnings) for extent in spool.extents]
        signals = _signal_fields(info, scales, timing.record_frames, warnings)
        annotations, annotation_bytes = None, 0
        if info.context.events or timing.needs_annotations:
            events = info.context.events
            annotations = AnnotationSignal(events, timing.origin, timing.end, timing.records)
            count = -(-annotations.least_bytes // (bits // 8))
            annotation_bytes = count * bits // 8
            signals.append(_annotation_fields(bits, count))
        header = _header(timing, signals, bits, plus=annotations is not None)
        if not info.context.legacy:
            # EDF has no comments, but a mark among the source's must not be lost with them.
            note = note or next(filter(has_lossy_mark, info.comments), None)
            if REPEATED_MARK in info.comments:
                note = REPEATED_MARK
        outputs.append(file_name, header.with_note(note) if note else header.data)

        onsets = enumerate(timing.record_onsets())
        for records in _data_records(spool, scales, timing, bits):
            if annotations:
                records = [
                    record + annotations.bytes_of(*next(onsets), annotation_bytes)
                    for record in records
                ]
            outputs.append(file_name, b"".join(records))
    cause = f"{_name_of(bits)} has {bits} bits, and eight characters for its scale"
    return warnings + spool.rounding.warnings(cause)


def _name_of(bits: int) -> str:
    return "BDF" if bits == _BDF_BITS else "EDF"


def _scale_of(info: RecordInfo, extent: Extent, bits: int, warnings: list[str]) -> EdfScale:
    legacy = info.context.legacy
    channel = extent.channel if legacy else extent.exact_scale()
    # A table's numbers have no resolution of their own, but a converter's integers do. Those are
    # not rounded where the other format would hold them.
    from_wide_converter = info.context.acquisitions and extent.channel.bits > bits
    if from_wide_converter and 1 << bits < steps_needed(extent, channel) <= 1 << _BDF_BITS:
        raise InputError(f"{channel.name} needs more than {bits} bits; write a .bdf file, or WFDB")
    scale = choose_scale(extent, channel, bits, legacy)
    if extent.missing:
        warnings.append(
            f"EDF cannot mark missing samples: {extent.missing} of {channel.name} are written as "
            f"its lowest value, {scale.low.physical}"
        )
    return scale


def _data_records(
    spool: Spool, scales: list[EdfScale], timing: Timing, bits: int
) -> Iterable[list[bytes]]:
    """The ordinary signals' bytes for each data record, a batch at a time."""
    channels = [
        scale.applied_to(extent.channel, extent.missing > 0)
        for scale, extent in zip(scales, spool.extents, strict=True)
    ]
    widths, frames = [channel.samples_per_frame for channel in channels], timing.record_frames
    size = frames * sum(widths) * bits // 8
    for table in spool.tables(channels, frames, timing.runs, clip=True):
        table = np.pad(table, ((0, -len(table) % frames), (0, 0)), "edge")
        signals = [
            np.where(samples == MISSING, scale.low.digital, samples)
            for samples, scale in zip(deinterleave(table, widths), scales, strict=True)
        ]
        data = pack_frames(bits, signals, len(table) // frames)
        yield [data[start : start + size] for start in range(0, len(data), size)]


def _signal_fields(
    info: RecordInfo, scales: list[EdfScale], record_frames: int, warnings: list[str]
) -> list[Fields]:
    channels = info.channels
    if info.context.legacy:
        labels, units = [each.name for each in channels], [each.units for each in channels]
    else:
        labels, units = fit_labels(channels, warnings), fit_units(channels, warnings)
    # EDF has no comments to name the derived leads, and those had no transducer of their own.
    derived = [] if info.context.legacy else derived_earlier(info)
    transducers = [
        DERIVED_MARK if each.name in derived else info.context.acquisition(row).transducer
        for row, each in enumerate(channels)
    ]
    return [
        {
            "label": labels[row],
            "transducer": spelled_in_ascii(transducers[row]),
            "unit": units[row],
            "physical minimum": scale.low.physical,
            "physical maximum": scale.high.physical,
            "digital minimum": str(scale.low.digital),
            "digital maximum": str(scale.high.digital),
            "prefiltering": spelled_in_ascii(info.context.acquisition(row).prefiltering),
            "samples a record": str(record_frames * channels[row].samples_per_frame),
        }
        for row, scale in enumerate(scales)
    ]


def _annotation_fields(bits: int, samples: int) -> Fields:
    limit = 1 << bits - 1
    return {
        "label": f"{_name_of(bits)} Annotations",
        "physical minimum": "-1",
        "physical maximum": "1",
        "digital minimum": str(-limit),
        "digital maximum": str(limit - 1),
        "samples a record": str(samples),
    }


def _header(timing: Timing, signals: list[Fields], bits: int, plus: bool) -> EdfHeader:
    if plus:
        reserved = _name_of(bits) + ("+D" if len(timing.runs) > 1 else "+C")
    else:
        reserved = "24BIT" if bits == _BDF_BITS else ""
    fields = {
        "patient": "X X X X",
        "header size": str(HEADER_BLOCK_BYTES * (1 + len(signals))),
        "reserved": reserved,
        "signal count": str(len(signals)),
        **timing.header_fields(),
    }
    parts = [BDF_VERSION if bits == _BDF_BITS else EDF_VERSION]
    parts += [_field(fields[name], width) for name, width in list(FILE_FIELDS.items())[1:]]
    for name, width in SIGNAL_FIELDS.items():
        parts += [_field(signal.get(name, ""), width) for signal in signals]
    return EdfHeader(b"".join(parts))


def _field(text: str, width: int) -> bytes:
    text = unicodedata.normalize("NFKD", text).replace("μ", "u")
    return printable(text).encode()[:width].ljust(width)


def _ending_for(info: RecordInfo) -> str:
    return ".bdf" if any(each.bits > _EDF_SAMPLE_BITS for each in info.channels) else ".edf"


EXPORTER = Exporter(
    write_file,
    Keeps.SCALE | Keeps.RATES | Keeps.DESCRIPTION | Keeps.EVENTS | Keeps.PAUSES,
    _ending_for,
)
