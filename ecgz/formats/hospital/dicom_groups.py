"""What a DICOM file's multiplex groups hold, and which of them are the rhythm."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydicom.dataset import Dataset

from ecgz.core import limits
from ecgz.core.errors import InputError, NotAWaveformError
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
# A lead rests at the padding value if over this share of its samples lie on each side of it.
_RESTING_SHARE = 0.01
# There, it takes so many seconds of that value to make a gap. A quiet lead holds one for far less.
_SHORTEST_GAP = 0.5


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
        warnings += _channel_warnings(group)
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
        return NotAWaveformError("it is DICOM audio, in mu-law or A-law, and not an ECG")
    return NotAWaveformError(
        f"its samples are of the type {interpretation[:8]!r}; ecgz reads linear ones of 8 or 16"
        " bits, or of 32 in a little-endian file"
    )


class _Spread(NamedTuple):
    """Of one lead's samples, without those that are the padding value."""

    lowest: int
    highest: int
    rests_at_padding: bool


def _describe(content: bytes | Path, group: _Group) -> None:
    """Makes the group's run a rhythm run, with its meaning."""
    run, spelling = group.run, group.run.spelling
    assert isinstance(spelling, Binary)
    if len(group.channels) != run.width:
        raise InputError(f"{run.group} has {run.width} channels, but defines {len(group.channels)}")
    padding = _sample_in(group.values, "WaveformPaddingValue", spelling)
    run.spelling = replace(spelling, missing=padding)
    spreads = _spreads(content, run, spelling, padding)
    for number, (definition, spread) in enumerate(zip(group.channels, spreads, strict=True), 1):
        lowest, highest, rests_at_padding = spread
        if highest > HIGHEST:
            raise NotAWaveformError(f"a sample of {run.group} does not fit in 32 bits with a sign")
        low, high = type_extremes(spelling.sample_type)
        # By the standard, every padding value is a missing sample. But some writers state one
        # that the signal takes too, most often 0, and then only a run of it is a gap.
        if padding is not None:
            if rests_at_padding or (padding == 0 and low < 0):
                shortest = max(round(min(_SHORTEST_GAP * run.fs, run.frames)), 2)
            elif lowest <= padding <= highest:
                shortest = 2
            else:
                shortest = 1
                low, high = (padding + 1, high) if padding < lowest else (low, padding - 1)
            if shortest > 1:
                lowest, highest = min(lowest, padding), max(highest, padding)
            run.shortest_gaps += (shortest,)
        # A range that the source's own samples exceed is widened to hold them.
        least = _sample_in(definition, "ChannelMinimumValue", spelling)
        most = _sample_in(definition, "ChannelMaximumValue", spelling)
        least, most = (low if least is None else least), (high if most is None else most)
        run.stated_ranges += ((min(least, lowest), max(most, highest)),)
        run.leads += (_channel(definition, number, (low, high), (lowest, highest), spelling),)
    run.role, run.delay = Role.RHYTHM, _number(group.values, "MultiplexGroupTimeOffset", 0) / 1000


def _sample_in(values: Dataset, keyword: str, spelling: Binary) -> int | None:
    """An element's value that is written as the samples are."""
    element = values.get_item(keyword)
    data = element and element.value
    if not isinstance(data, bytes) or len(data) < spelling.sample_bytes:
        return None
    return int(np.frombuffer(data, spelling.sample_type, 1)[0])


def _spreads(
    content: bytes | Path, run: SampleRun, spelling: Binary, padding: int | None
) -> list[_Spread]:
    low, high = type_extremes(spelling.sample_type)
    lowest, highest = np.full(run.width, high), np.full(run.width, low)
    below, above = np.zeros((2, run.width), np.int64)
    step = PIECE_BYTES - PIECE_BYTES % (run.width * spelling.sample_bytes)
    for start in range(run.start, run.stop, step):
        data = read_exactly(content, start, min(start + step, run.stop))
        leads = np.frombuffer(data, spelling.sample_type).reshape(-1, run.width).T.copy()
        present = True if padding is None else leads != padding
        lowest = np.minimum(lowest, leads.min(1, initial=high, where=present))
        highest = np.maximum(highest, leads.max(1, initial=low, where=present))
        if padding is not None:
            below += np.count_nonzero(leads < padding, 1)
            above += np.count_nonzero(leads > padding, 1)
    # A lead that is all padding is given the middle of the range.
    is_absent = lowest > highest
    lowest[is_absent] = highest[is_absent] = min((low + high + 1) // 2, HIGHEST)
    rests = np.minimum(below, above) > _RESTING_SHARE * (below + above)
    return list(map(_Spread, lowest.tolist(), highest.tolist(), rests.tolist()))


def _channel_warnings(group: _Group) -> list[str]:
    """Of what a channel's definition says about its samples, and ecgz does not apply."""
    warnings, fs = [], group.run.fs
    for lead, definition in zip(group.run.leads, group.channels, strict=True):
        seconds = _number(definition, "ChannelTimeSkew", 0) + _number(
            definition, "ChannelOffset", 0
        )
        late = _number(definition, "ChannelSampleSkew", 0) + seconds * fs
        # Channels that share a converter are skewed by a part of a sample, which no shift mends.
        if fs > 0 and abs(late) >= 1:
            warnings.append(
                f"lead {lead.name} has a skew and offset of {1000 * late / fs:g} ms,"
                " which ecgz keeps but does not apply"
            )
        states = re.findall("[A-Z][A-Z ]*", _text(definition, "ChannelStatus"))
        if flaws := ", ".join(state for state in states if state != "OK"):
            warnings.append(f"lead {lead.name} has the status {flaws}, but is read like any other")
    return warnings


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
