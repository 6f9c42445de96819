"""HL7 annotated ECG: series of sequence sets, each a time axis and leads in decimal digits."""

import math
import re
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial

import numpy as np

from ecgz.core.errors import InputError, NotAWaveformError
from ecgz.core.record import Channel, unit_symbol, volts_in
from ecgz.formats.hospital.document import Document, Role, SampleRun, Splice
from ecgz.formats.hospital.fields import (
    decimal_extremes,
    first_timestamp,
    lead_name,
    parse_number,
    parse_timestamp,
    scaled_channel,
)
from ecgz.formats.hospital.markup import Element, Xml, read_run
from ecgz.formats.hospital.template import Instruction, Note, Uid
from ecgz.formats.hospital.text_runs import decimal_run
from ecgz.formats.hospital.timeline import arrange

_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "min": 60, "h": 3600}
# The standard's code is REPRESENTATIVE_BEAT.
_MEDIAN_WORDS = ("BEAT", "MEDIAN")
# With fewer digits, too many rates round to the same time step for one to be meant.
_DIGITS_OF_A_ROUNDED_STEP = 3
# Rates are made of these factors, so the rate that shares the most with this is the roundest.
_ROUND_NUMBER = 2**16 * 3**2 * 5**6
_FASTEST_ROUNDED_RATE = 100_000


def read(xml: Xml) -> Document:
    runs: list[SampleRun] = []
    start_time = None
    every_series = [e for e in xml.root.descendants() if e.name in ("series", "derivedSeries")]
    rhythm = None
    for number, series in enumerate(every_series, 1):
        # A later rhythm series is another recording, or a filtered copy of the first.
        if any(word in series.attribute("code", "code").upper() for word in _MEDIAN_WORDS):
            role = Role.SUMMARY
        elif rhythm:
            role = Role.OTHER
        else:
            role, start_time = Role.RHYTHM, _start_time(series, xml.root)
        sets = series.all("component/sequenceSet")
        for position, each in enumerate(sets, 1):
            group = f"series {number}" + (f" (set {position})" if len(sets) > 1 else "")
            found = _set_runs(each, role, group, start_time)
            if role is Role.RHYTHM and found:
                rhythm = series
            runs += found
    return xml.document(runs, arrange(runs), start_time, [], _lossy_edits(xml.root, rhythm))


def _lossy_edits(root: Element, rhythm: Element | None) -> list[Splice]:
    """The document and its rhythm get new ids, and the document's text names the old one."""
    mark: list[Instruction] = [Note(0)]
    if source := re.fullmatch(r"\w+(?:[-.]\w+)*", root.attribute("root", "id"), re.ASCII):
        mark.append(b"; the source's id has the root " + source[0].encode())
    if root.attribute("representation", "text") == "B64":
        mark = [b"<!--", *mark, b"-->"]
    edits = [root.appended("text", *mark, after=("id", "code"))]
    for owner, branch in ((root, b""), (rhythm, b".1")):
        if owner and (identifier := owner.first("id")) and "root" in identifier.attributes:
            edits.append(Splice(*identifier.attribute_span("root"), (Uid(), branch)))
    return edits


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
    unit = unit_symbol(sequence.attribute("unit", "value/scale"))
    origin_volts = volts_in(unit_symbol(sequence.attribute("unit", "value/origin")))
    volts = volts_in(unit)
    if origin_volts and volts:
        origin *= origin_volts / volts
    return scaled_channel(name, step, unit, decimal_extremes(run.samples), origin)


def _time_axis(sequences: Element, group: str, start: datetime | None) -> tuple[float, float]:
    """The rate, and the seconds from `start` to the first sample."""
    axis = next(filter(_is_time, sequences.all("component/sequence")), None)
    if axis and axis.first("value/increment"):
        step, head, first = "value/increment", "value/head", 0.0
        fs = _rate(axis.attribute("value", step), _unit(axis, step))
    elif axis and (listed := _even_times(axis)):
        step, head, first = "value/scale", "value/origin", listed[0] / listed[1]
        fs = _rate(axis.attribute("value", step), _unit(axis, step) * listed[1])
    else:
        raise NotAWaveformError(f"{group} has no evenly spaced time axis")
    text, delay = axis.attribute("value", head), 0.0
    if axis.attribute("code", "code") == "TIME_RELATIVE" and not parse_timestamp(text):
        delay = parse_number(text, "the first time", 0) * _unit(axis, head)
    elif start and (moment := parse_timestamp(text, start.tzinfo)):
        delay = (moment - start).total_seconds()
    return fs, delay + first / fs


def _even_times(axis: Element) -> tuple[int, int] | None:
    """The first of the times that an axis lists, and their step, if they have only one."""
    digits = axis.first("value/digits")
    run = digits and decimal_run(digits.content, *digits.text_span())
    if not run or run.samples is None:
        return None
    steps = np.unique(np.diff(run.samples))
    return (int(run.samples[0]), int(steps[0])) if len(steps) == 1 else None


def _unit(axis: Element, path: str) -> float:
    unit = axis.attribute("unit", path)
    if unit not in _SECONDS:
        raise NotAWaveformError(f"the time unit {unit[:12]!r} is not known")
    return _SECONDS[unit]


def _rate(step_text: str, unit: float) -> float:
    """A step of 0.002778 s means 360 Hz, not 359.97, and one of 0.00195 s means 512 Hz."""
    step = parse_number(step_text, "the time step")
    if not step * unit > 0:
        raise InputError(f"a time step of {step:g} is not possible")
    rate = float(f"{1 / (step * unit):.12g}")
    written = Decimal(repr(step)).normalize().as_tuple()
    is_exact = rate == round(rate, 4)
    if is_exact or len(written.digits) < _DIGITS_OF_A_ROUNDED_STEP or rate > _FASTEST_ROUNDED_RATE:
        return rate
    # The last digit may have been rounded, or the digits after it cut off.
    place = 10.0 ** int(written.exponent)
    slowest, fastest = (1 / ((step + error) * unit) for error in (place, -place / 2))
    whole = range(math.floor(slowest) + 1, math.floor(fastest) + 1)
    return float(max(whole, key=lambda each: math.gcd(each, _ROUND_NUMBER), default=rate))


def _start_time(series: Element, root: Element) -> datetime | None:
    """The series' own, which relative times count from; or the nearest that the file gives."""
    axes = filter(_is_time, series.all("component/sequenceSet/component/sequence"))
    stamps = [
        series.attribute("value", "effectiveTime/low"),
        *(axis.attribute("value", f"value/{part}") for axis in axes for part in ("head", "origin")),
        series.attribute("value", "effectiveTime/center"),
        *(root.attribute("value", f"effectiveTime{part}") for part in ("/low", "/center", "")),
    ]
    # A time with no zone is taken to be in the first zone that is stated.
    zones = (moment.tzinfo for moment in map(parse_timestamp, stamps) if moment)
    return first_timestamp(stamps, next(filter(None, zones), UTC))
