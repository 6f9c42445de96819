"""What a DICOM file's multiplex groups hold, and which of them are the rhythm."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydicom.dataset import Dataset

from ecgz.core import limits
from ecgz.core.errors import InputError, NotARecordError
from ecgz.core.record import HIGHEST, Channel
from ecgz.formats.hospital.dicom_elements import DataSet
from ecgz.formats.hospital.document import PIECE_BYTES, Role, SampleRun, read_exactly
from ecgz.formats.hospital.fields import (
    lead_name,
    parse_number,
    scaled_channel,
    standard_lead_name,
    type_extremes,
)
from ecgz.formats.hospital.spellings import Binary

_PADDING_VALUE = 0x5400100A
# By Waveform Bits Allocated and Waveform Sample Interpretation.
_LINEAR_TYPES = {
    (8, "SB"): "i1",
    (8, "UB"): "u1",
    (16, "SS"): "i2",
    (16, "US"): "u2",
    (32, "SL"): "i4",
    (32, "UL"): "u4",
}
_COMPANDED = ("MB", "AB")  # mu-law and A-law
# A lead's code in SCP-ECG's scheme or in ISO/IEEE 11073's, which number the leads alike.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")
_LEAD_NAMES = {
    **dict(enumerate(["I", "II", "V1", "V2", "V3", "V4", "V5", "V6", "V7"], 1)),
    **dict(enumerate(["V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z"], 10)),
    **dict(enumerate(["III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"], 61)),
}
_MEDIAN_LABEL = re.compile("median|representative|average|template", re.IGNORECASE)
# A group with no such label is taken for a median beat if it is shorter than this, in seconds,
# and another is not. Medians last up to 1.2 s, and the columns of a printed page 2.5 s.
_SHORTEST_RHYTHM = 2.0


@dataclass
class _Group:
    data_set: DataSet
    values: Dataset
    run: SampleRun
    channels: list[Dataset]
    interpretation: str
    is_linear: bool

    @property
    def is_ecg(self) -> bool:
        return any(
            _lead_number(each) is not None or standard_lead_name(_channel_name(each, 1))
            for each in self.channels
        )

    @property
    def is_long(self) -> bool:
        return self.run.frames >= _SHORTEST_RHYTHM * self.run.fs


def group_runs(
    content: bytes | Path, data_sets: list[DataSet], encodings: list[str], warnings: list[str]
) -> dict[SampleRun, DataSet]:
    """A run for each multiplex group that has samples."""
    groups = [
        group
        for number, each in enumerate(data_sets, 1)
        if (group := _read_group(each, f"multiplex group {number}", encodings, warnings))
    ]
    if not groups:
        raise InputError("the DICOM file's waveforms have no samples")
    recordings = [
        group
        for group in groups
        if not _MEDIAN_LABEL.search(_text(group.values, "MultiplexGroupLabel"))
    ]
    recordings = [group for group in recordings if group.is_long] or recordings
    for group in recordings:
        group.run.role = Role.OTHER
    linear = [group for group in recordings if group.is_linear]
    if recordings and not linear:
        raise _unreadable(recordings[0].interpretation)
    for group in [group for group in linear if group.is_ecg] or linear:
        _describe(content, group)
    return {group.run: group.data_set for group in groups}


def _text(values: Dataset, keyword: str) -> str:
    value = values.get(keyword)
    return "" if value is None else str(value).strip("\0 ")


def _number(values: Dataset, keyword: str, default: float | None = None) -> float:
    return parse_number(_text(values, keyword), keyword, default)


def _read_group(
    data_set: DataSet, name: str, encodings: list[str], warnings: list[str]
) -> _Group | None:
    if data_set.samples is None:
        return None
    values = data_set.values(encodings)
    width = int(_number(values, "NumberOfWaveformChannels"))
    bits = int(_number(values, "WaveformBitsAllocated"))
    if not 1 <= width <= limits.MAX_CHANNELS or bits not in (8, 16, 32, 64):
        raise InputError(f"{name} states {width} channels of {bits} bits, which is not possible")
    interpretation = _text(values, "WaveformSampleInterpretation")
    # The standard swaps the bytes of each 16 bits, and writers differ on what that does to 32.
    is_linear = (bits, interpretation) in _LINEAR_TYPES and (
        bits < 32 or data_set.byte_order == "<"
    )
    start, stop = data_set.samples
    stated = int(_number(values, "NumberOfWaveformSamples"))
    frame_bytes = width * bits // 8
    available = (stop - start) // frame_bytes
    frames = min(stated, available)
    # One byte may follow the samples, to make the value's size even.
    if available < stated or stop - start > frames * frame_bytes + 1:
        warnings.append(f"{name} states {stated} samples a channel, but has {available}")
    if frames <= 0:
        return None
    stop = start + frames * frame_bytes
    if bits == 64:
        # No sample type is so wide, so these are only kept, as a long lead of their halves.
        bits, frames, width = 32, 2 * frames * width, 1
    kind = _LINEAR_TYPES[bits, interpretation] if is_linear else f"i{bits // 8}"
    spelling = Binary(kind if bits == 8 else data_set.byte_order + kind)
    run = SampleRun(start, stop, spelling, frames, width, group=name)
    run.fs = _number(values, "SamplingFrequency")
    channels = list(values.get("ChannelDefinitionSequence") or [])
    return _Group(data_set, values, run, channels, interpretation, is_linear)


def _unreadable(interpretation: str) -> InputError:
    if interpretation in _COMPANDED:
        return NotARecordError("it is DICOM audio, in mu-law or A-law, and not an ECG")
    return InputError(
        f"its samples are of the type {interpretation[:8]!r}; ecgz reads linear ones of 8 or 16"
        " bits, or of 32 in a little-endian file"
    )


def _describe(content: bytes | Path, group: _Group) -> None:
    """Makes the group's run a rhythm run, with its meaning."""
    run, spelling = group.run, group.run.spelling
    assert isinstance(spelling, Binary)
    if len(group.channels) != run.width:
        raise InputError(f"{run.group} has {run.width} channels, but defines {len(group.channels)}")
    stored = group.data_set.raw(_PADDING_VALUE)[: spelling.sample_bytes]
    has_padding = len(stored) == spelling.sample_bytes
    padding = int(np.frombuffer(stored, spelling.sample_type)[0]) if has_padding else None
    lowest, highest = _sample_range(content, run, spelling, padding)
    if highest > HIGHEST:
        raise InputError(f"a sample of {run.group} does not fit in 32 bits with a sign")

    low, high = type_extremes(spelling.sample_type)
    # Some writers state a padding value of 0, among the signal's own values. It marks missing
    # samples only if it lies beyond them, and then lossy samples must stay clear of it.
    if padding is not None and not lowest <= padding <= highest:
        run.spelling = replace(spelling, missing=padding)
        low, high = (padding + 1, high) if padding < lowest else (low, padding - 1)
    run.leads = tuple(
        _channel(definition, number, (low, high), (lowest, highest), spelling)
        for number, definition in enumerate(group.channels, 1)
    )
    run.role, run.delay = Role.RHYTHM, _number(group.values, "MultiplexGroupTimeOffset", 0) / 1000


def _sample_range(
    content: bytes | Path, run: SampleRun, spelling: Binary, padding: int | None
) -> tuple[int, int]:
    """The lowest and highest sample other than the padding value."""
    extremes: list[int] = []
    for start in range(run.start, run.stop, PIECE_BYTES):
        data = read_exactly(content, start, min(start + PIECE_BYTES, run.stop))
        samples = np.frombuffer(data, spelling.sample_type)
        if padding is not None:
            samples = samples[samples != padding]
        if len(samples):
            extremes += int(samples.min()), int(samples.max())
    return min(extremes, default=0), max(extremes, default=0)


def _channel(
    definition: Dataset,
    number: int,
    possible: tuple[int, int],
    found: tuple[int, int],
    spelling: Binary,
) -> Channel:
    """Its range is that of its stored bits, unless the samples that were `found` exceed it."""
    spare = 8 * spelling.sample_bytes - int(_number(definition, "WaveformBitsStored", 0))
    if 0 < spare < 8 * spelling.sample_bytes:
        low, high = (each >> spare for each in type_extremes(spelling.sample_type))
        if low <= found[0] and found[1] <= high:
            possible = max(low, possible[0]), min(high, possible[1])
    name = _channel_name(definition, number)
    step = _number(definition, "ChannelSensitivity", 0)
    if not step:
        return scaled_channel(name, 1, "", possible)
    step *= _number(definition, "ChannelSensitivityCorrectionFactor", 1)
    unit = _text(_first_item(definition, "ChannelSensitivityUnitsSequence"), "CodeValue")
    origin = _number(definition, "ChannelBaseline", 0)
    # UCUM brackets a part of some units, as in mm[Hg].
    return scaled_channel(name, step, re.sub(r"[\[\]]", "", unit), possible, origin)


def _first_item(values: Dataset, keyword: str) -> Dataset:
    return next(iter(values.get(keyword) or []), Dataset())


def _lead_number(definition: Dataset) -> int | None:
    source = _first_item(definition, "ChannelSourceSequence")
    found = _LEAD_CODE.fullmatch(_text(source, "CodeValue"))
    return int(found[1]) if found else None


def _channel_name(definition: Dataset, number: int) -> str:
    meaning = _text(_first_item(definition, "ChannelSourceSequence"), "CodeMeaning")
    coded = _LEAD_NAMES.get(_lead_number(definition) or 0)
    label = _text(definition, "ChannelLabel")
    return standard_lead_name(meaning) or coded or lead_name(label or meaning, number)
