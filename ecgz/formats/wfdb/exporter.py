"""Writes any record as a new WFDB record."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, time

from ecgz.core.context import Acquisition
from ecgz.core.record import HIGHEST, Channel, Chunk, RecordInfo
from ecgz.formats.base import Exporter, Keeps, Outputs
from ecgz.formats.frames import deinterleave, spelled_in_ascii
from ecgz.formats.packing import ALIGNED_FRAMES, PACKINGS
from ecgz.formats.rounding import Rounding
from ecgz.formats.spool import Extent, Spool
from ecgz.formats.wfdb.layout import SignalFile
from ecgz.formats.wfdb.restorer import SignalWriter

_CONTROL_CHARACTER = re.compile(r"[\0-\x08\n-\x1f\x85\u2028\u2029]")


def file_names_for(file_name: str) -> list[str]:
    """The names of the header and of the signal file, in which readers accept few characters."""
    stem = re.sub(r"\.(?:hea|dat)$", "", file_name, flags=re.IGNORECASE)
    return [f"{stem}.hea", re.sub(r"[^-\w]", "_", stem or "record", flags=re.ASCII) + ".dat"]


def usable_name(file_name: str) -> str:
    """The C library refuses a header that is not named after the record in it."""
    header_name, signal_name = file_names_for(file_name)
    wanted = signal_name.removesuffix(".dat") + ".hea"
    return file_name if header_name == wanted else wanted


def write_record(
    info: RecordInfo, chunks: Iterable[Chunk], outputs: Outputs, file_name: str, note: str | None
) -> list[str]:
    header_name, signal_name = file_names_for(file_name)
    stem = signal_name.removesuffix(".dat")
    outputs.append(header_name, b"")
    outputs.append(signal_name, b"")
    widths = [channel.samples_per_frame for channel in info.channels]
    with Spool(info, chunks) as spool:
        legacy = info.context.legacy
        scales = [each.channel if legacy else each.exact_scale() for each in spool.extents]
        rows = tuple(range(len(widths)))
        file = SignalFile(
            signal_name, _sample_format(spool.extents, scales), rows, (0,) * len(rows)
        )
        writer = SignalWriter(file)
        for table in spool.tables(scales, ALIGNED_FRAMES):
            outputs.append(signal_name, writer.pack(deinterleave(table, widths), len(table)))

    lines = [f"{stem} {len(widths)} {_plain(info.fs)} {spool.frames}{_base_time(info.start_time)}"]
    for row, scale in enumerate(scales):
        # What the source said of its converter is not true of other steps.
        acquisition = (
            info.context.acquisition(row) if scale == info.channels[row] else Acquisition()
        )
        lines.append(
            f"{_storage(file, scale)} {_calibration(file, scale, acquisition)} "
            f"{writer.first_values[row]} {writer.checksums[row]} 0 {scale.name}"
        )
    lines += [f"# {comment}" for comment in _comments(info, note)]
    text = "".join(_CONTROL_CHARACTER.sub(" ", line).rstrip() + "\n" for line in lines)
    outputs.append(header_name, text.encode(errors="replace"))

    warnings = spool.rounding.warnings("WFDB has 32 bits, and one scale for a signal")
    warnings += _baseline_warnings(spool.extents, scales)
    if header_name != f"{stem}.hea":
        warnings.append(f"the WFDB C library reads {header_name} only if it is renamed {stem}.hea")
    return warnings


def _sample_format(extents: list[Extent], scales: list[Channel]) -> int:
    """The narrowest that holds every sample. It is 212 only where the source's was."""
    ranges = [extent.range_on(scale) for extent, scale in zip(extents, scales, strict=True)]
    largest = max(max(-low, high) for low, high in ranges)
    limit_212 = -PACKINGS[212].invalid - 1
    was_212 = all((each.low, each.high) == (-limit_212, limit_212) for each in scales)
    choices = (212, 16, 24) if was_212 else (16, 24)
    return next((each for each in choices if largest < -PACKINGS[each].invalid), 32)


def _storage(file: SignalFile, channel: Channel) -> str:
    per_frame = f"x{channel.samples_per_frame}" if channel.samples_per_frame > 1 else ""
    return f"{file.name} {file.sample_format}{per_frame}"


def _calibration(file: SignalFile, channel: Channel, acquisition: Acquisition) -> str:
    gain = _plain(channel.gain) if acquisition.calibrated else "0"
    bits = min(channel.bits, PACKINGS[file.sample_format].bits)
    return (
        f"{gain}({round(channel.baseline)})/{_units(channel.units)} {bits} {acquisition.adc_zero}"
    )


def _comments(info: RecordInfo, note: str | None) -> Iterator[str]:
    yield from info.comments
    for channel, acquisition in zip(info.channels, info.context.acquisitions, strict=False):
        if acquisition.transducer:
            yield f"{channel.name} transducer: {acquisition.transducer}"
        if acquisition.prefiltering:
            yield f"{channel.name} prefiltering: {acquisition.prefiltering}"
    if note:
        yield note


def _baseline_warnings(extents: list[Extent], scales: list[Channel]) -> list[str]:
    rounding = Rounding(scales)
    for row, (extent, scale) in enumerate(zip(extents, scales, strict=True)):
        move = abs((round(scale.baseline) - scale.baseline) / scale.gain)
        rounding.add(row, move, scale, extent.peak)
    return rounding.warnings("WFDB baselines are whole numbers") + [
        f"{scale.name}'s baseline needs more than the 32 bits that the WFDB C library reads"
        for scale in scales
        if abs(scale.baseline) > HIGHEST
    ]


def _plain(number: float) -> str:
    from decimal import Decimal

    return format(Decimal(repr(float(number))), "f").removesuffix(".0")


def _units(units: str) -> str:
    """In ASCII, since wfdb reads µV as V. Left empty, the unit would mean mV."""
    return re.sub(r"[^-\w^?%/]", "", spelled_in_ascii(units), flags=re.ASCII) or "NU"


def _base_time(start_time: str) -> str:
    try:
        if "T" not in start_time:
            return f" {time.fromisoformat(start_time).isoformat()}"
        moment = datetime.fromisoformat(start_time)
        return f" {moment.time().isoformat()} {moment:%d/%m}/{moment.year:04}"
    except ValueError:
        return ""


EXPORTER = Exporter(
    write_record,
    Keeps.GAPS | Keeps.SCALE | Keeps.RATES | Keeps.DESCRIPTION,
    lambda info: ".hea",
    file_names_for,
    usable_name,
)
