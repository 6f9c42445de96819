"""HL7 annotated ECG: series of sequence sets, each a time axis and leads in decimal digits."""

from datetime import datetime
from decimal import Decimal
from functools import partial

from ecgz.core.errors import InputError
from ecgz.core.record import Channel, volts_in
from ecgz.formats.hospital.document import Document, Role, SampleRun
from ecgz.formats.hospital.fields import (
    decimal_extremes,
    lead_name,
    parse_number,
    parse_timestamp,
    scaled_channel,
)
from ecgz.formats.hospital.markup import Element, Xml, read_run
from ecgz.formats.hospital.text_runs import decimal_run
from ecgz.formats.hospital.timeline import arrange

_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60, "h": 3600}
# The standard's code is REPRESENTATIVE_BEAT.
_MEDIAN_WORDS = ("BEAT", "MEDIAN")
# With fewer digits, too many rates round to the same time step for one to be meant.
_DIGITS_OF_A_ROUNDED_STEP = 3


def read(xml: Xml) -> Document:
    runs: list[SampleRun] = []
    start_time = None
    every_series = [e for e in xml.root.descendants() if e.name in ("series", "derivedSeries")]
    has_rhythm = False
    for number, series in enumerate(every_series, 1):
        # A later rhythm series is another recording, or a filtered copy of the first.
        if any(word in series.attribute("code", "code").upper() for word in _MEDIAN_WORDS):
            role = Role.SUMMARY
        elif has_rhythm:
            role = Role.OTHER
        else:
            role, start_time = Role.RHYTHM, _start_time(series, xml.root)
        sets = series.all("component/sequenceSet")
        for position, each in enumerate(sets, 1):
            group = f"series {number}" + (f" (set {position})" if len(sets) > 1 else "")
            found = _set_runs(each, role, group, start_time)
            has_rhythm = has_rhythm or (role is Role.RHYTHM and bool(found))
            runs += found
    return xml.document(runs, arrange(runs), start_time, [])


def _set_runs(
    sequences: Element, role: Role, group: str, start: datetime | None
) -> list[SampleRun]:
    runs = []
    leads = [each for each in sequences.all("component/sequence") if not _is_time(each)]
    for position, sequence in enumerate(leads, 1):
        digits = sequence.first("value/digits")
        if digits is None:
            continue
        name = lead_name(sequence.attribute("code", "code").removeprefix("MDC_ECG_LEAD_"), position)
        reading = partial(decimal_run, digits.content, *digits.text_span())
        if run := read_run(reading, role, group, f"lead {name}"):
            if role is Role.RHYTHM:
                run.leads = (_channel(name, sequence, run),)
            runs.append(run)
    if role is Role.RHYTHM and runs:
        fs, delay = _time_axis(sequences, group, start)
        for run in runs:
            run.fs, run.delay = fs, delay
    return runs


def _is_time(sequence: Element) -> bool:
    return sequence.attribute("code", "code").startswith("TIME_")


def _channel(name: str, sequence: Element, run: SampleRun) -> Channel:
    step = parse_number(sequence.attribute("value", "value/scale"), f"the scale of lead {name}")
    origin = parse_number(sequence.attribute("value", "value/origin"), f"the origin of {name}", 0)
    unit = sequence.attribute("unit", "value/scale")
    origin_volts, volts = volts_in(sequence.attribute("unit", "value/origin")), volts_in(unit)
    if origin_volts and volts:
        origin *= origin_volts / volts
    return scaled_channel(name, step, unit, decimal_extremes(run.samples), origin)


def _time_axis(sequences: Element, group: str, start: datetime | None) -> tuple[float, float]:
    """The rate, and the seconds from `start` to the first sample."""
    axis = next(filter(_is_time, sequences.all("component/sequence")), None)
    if axis is None or axis.first("value/increment") is None:
        raise InputError(f"{group} has no evenly spaced time axis")
    fs = _rate(axis.attribute("value", "value/increment"), _unit(axis, "value/increment"))
    head = axis.attribute("value", "value/head")
    if (moment := parse_timestamp(head)) and start:
        return fs, (moment - start).total_seconds()
    if axis.attribute("code", "code") == "TIME_RELATIVE":
        return fs, parse_number(head, "the first time", 0) * _unit(axis, "value/head")
    return fs, 0.0


def _unit(axis: Element, path: str) -> float:
    unit = axis.attribute("unit", path)
    if unit not in _SECONDS:
        raise InputError(f"the time unit {unit[:12]!r} is not known")
    return _SECONDS[unit]


def _rate(step_text: str, unit: float) -> float:
    """A step of 0.002778 s means 360 Hz, and not 359.97."""
    step = parse_number(step_text, "the time step")
    if not step * unit > 0:
        raise InputError(f"a time step of {step:g} is not possible")
    rate = float(f"{1 / (step * unit):.12g}")
    digits = len(Decimal(repr(step)).normalize().as_tuple().digits)
    is_exact = rate == round(rate, 4)
    if not is_exact and digits >= _DIGITS_OF_A_ROUNDED_STEP and rate > 1:
        whole = round(rate, 0)
        if float(f"{1 / (whole * unit):.{digits}g}") == step:
            return whole
    return rate


def _start_time(series: Element, root: Element) -> datetime | None:
    """The series' own, which relative times count from; or the nearest that the file gives."""
    heads = series.all("component/sequenceSet/component/sequence/value/head")
    stamps = [
        series.attribute("value", "effectiveTime/low"),
        *(head.attribute("value") for head in heads),
        series.attribute("value", "effectiveTime/center"),
        *(root.attribute("value", f"effectiveTime{part}") for part in ("/low", "/center", "")),
    ]
    return next(filter(None, map(parse_timestamp, stamps)), None)
