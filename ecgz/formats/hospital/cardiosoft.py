"""GE CardioSoft XML: a strip, median beats and the full disclosure, all in decimal text."""

from datetime import datetime
from functools import partial

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError
from ecgz.core.record import Channel
from ecgz.formats.hospital.document import Document, Role, SampleRun
from ecgz.formats.hospital.fields import decimal_extremes, lead_name, parse_number, scaled_channel
from ecgz.formats.hospital.markup import Element, Xml, read_run
from ecgz.formats.hospital.text_runs import decimal_run
from ecgz.formats.hospital.timeline import arrange

# The elements that hold one lead each. The last three are a vector loop's.
_LEADS = ("WaveformData", "Frontal", "Horizontal", "Sagittal")
_STRIP, _DISCLOSURE = "the strip", "the full disclosure"
_CLOCK_FIELDS = ("Year", "Month", "Day", "Hour", "Minute", "Second")


def read(xml: Xml) -> Document:
    """The rhythm is a resting ECG's strip. An exercise test has none, and gives its disclosure."""
    root, strip = xml.root, xml.root.first("StripData")
    runs: list[SampleRun] = []
    warnings: list[str] = []
    blocks = [each for each in root.descendants() if any(c.name in _LEADS for c in each.children)]
    for number, block in enumerate(blocks, 1):
        leads = [each for each in block.children if each.name in _LEADS]
        for position, lead in enumerate(leads, 1):
            if block is strip:
                run = _strip_run(lead, position, block, warnings)
            else:
                role = Role.OTHER if block.name.startswith("Strip") else Role.SUMMARY
                reading = partial(decimal_run, root.content, *lead.text_span())
                run = read_run(reading, role, f"block {number}", "a lead")
            if run is not None:
                runs.append(run)
    if disclosure := root.first("FullDisclosure"):
        has_strip = any(run.role is Role.RHYTHM for run in runs)
        role = Role.OTHER if has_strip else Role.RHYTHM
        reading = partial(_disclosure_run, disclosure, role, warnings)
        if run := read_run(reading, role, _DISCLOSURE, "a lead"):
            runs.append(run)
    return xml.document(runs, arrange(runs), _start_time(root), warnings)


def _strip_run(
    lead: Element, position: int, strip: Element, warnings: list[str]
) -> SampleRun | None:
    name = lead_name(lead.attribute("lead"), position)
    reading = partial(decimal_run, lead.content, *lead.text_span())
    run = read_run(reading, Role.RHYTHM, _STRIP, f"lead {name}")
    if run is None:
        warnings.append(f"lead {name} has no samples")
        return None
    run.fs, run.leads = _rate(strip), (_channel(name, strip, run),)
    stated = strip.text("ChannelSampleCountTotal")
    if stated and stated != str(run.frames):
        warnings.append(f"lead {name} has {run.frames} samples, but is said to have {stated[:12]}")
    return run


def _disclosure_run(disclosure: Element, role: Role, warnings: list[str]) -> SampleRun | None:
    data = disclosure.first("FullDisclosureData")
    if data is None or (run := decimal_run(data.content, *data.text_span())) is None:
        return None
    names = disclosure.text("LeadOrder").split(",")
    width = int(parse_number(disclosure.text("NumberOfChannels"), "NumberOfChannels", len(names)))
    if not 1 <= width <= limits.MAX_CHANNELS:
        raise InputError(f"{width} channels are not possible")
    fs, count = _rate(disclosure), run.frames
    turn = _turn(run, width, fs)
    if count % (width * turn):
        run = decimal_run(data.content, *data.text_span(), multiple=width * turn)
        if role is Role.RHYTHM:
            warnings.append(
                f"the last {count % (width * turn)} samples of {_DISCLOSURE} do not cover every"
                " lead; they are kept exactly, but conversions leave them out"
            )
    if run is not None:
        run.width, run.turn, run.frames, run.fs = width, turn, run.frames // width, fs
        names += [""] * (width - len(names))
        run.leads = tuple(
            _channel(lead_name(name, number), disclosure, run)
            for number, name in enumerate(names[:width], 1)
        )
        minutes, seconds = (
            parse_number(disclosure.text(f"StartTime/{field}"), "StartTime", 0)
            for field in ("Minute", "Second")
        )
        run.delay = 60 * minutes + seconds
    return run


def _turn(run: SampleRun, width: int, fs: float) -> int:
    """Whether the leads take turns by the sample or by the second.

    Readers of this format disagree, and nothing in a file says. But the wrong order jumps from
    lead to lead, so the right one is that in which each lead changes least.
    """

    def roughness(turn: int) -> float:
        assert run.samples is not None
        whole = run.samples[: len(run.samples) - len(run.samples) % (width * turn)]
        leads = whole.reshape(-1, width, turn).transpose(1, 0, 2).reshape(width, -1)
        return float(np.abs(np.diff(leads.astype(np.float32))).mean())

    turns = [turn for turn in (round(fs), 1) if turn >= 1 and run.frames >= width * max(turn, 2)]
    return min(turns, key=roughness, default=1)


def _rate(block: Element) -> float:
    return parse_number(block.text("SampleRate"), "SampleRate")


def _channel(name: str, block: Element, run: SampleRun) -> Channel:
    step = parse_number(block.text("Resolution"), "Resolution")
    unit = block.attribute("units", "Resolution") or "uV"
    return scaled_channel(name, step, unit, decimal_extremes(run.samples))


def _start_time(root: Element) -> datetime | None:
    try:
        year, month, day, hour, minute, second = (
            int(root.text(f"ObservationDateTime/{field}")) for field in _CLOCK_FIELDS
        )
        return datetime(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        return None
