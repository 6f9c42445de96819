"""GE CardioSoft XML: a strip, median beats and the full disclosure, all in decimal text."""

from datetime import datetime
from functools import partial

import numpy as np

from ecgz.core import limits
from ecgz.core.errors import InputError
from ecgz.core.record import Channel, Samples
from ecgz.formats.hospital.document import Document, Role, SampleRun
from ecgz.formats.hospital.fields import decimal_extremes, lead_name, parse_number, scaled_channel
from ecgz.formats.hospital.markup import Element, Xml, read_run
from ecgz.formats.hospital.template import Note
from ecgz.formats.hospital.text_runs import decimal_run
from ecgz.formats.hospital.timeline import arrange

# The elements that hold one lead each. The last three are a vector loop's.
_LEADS = ("WaveformData", "Frontal", "Horizontal", "Sagittal")
_STRIP, _DISCLOSURE = "the strip", "the full disclosure"
_CLOCK_FIELDS = ("Year", "Month", "Day", "Hour", "Minute", "Second")
# The order of a disclosure's samples is judged on so many seconds, from its middle.
_JUDGED_SECONDS = 60
# The leads must be so many times easier to predict by the second, for that order to be believed.
# Twelve leads that have it come to over 3, and those that do not to about 0.5.
_CLEARLY = 1.5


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
    mark = root.appended("ClinicalInfo/ObservationComment", Note(0), after=("ObservationDateTime",))
    return xml.document(runs, arrange(runs), _start_time(root), warnings, [mark])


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
    assert run.samples is not None
    evidence = _evidence_of_seconds(run.samples, width, round(fs))
    turn = round(fs) if evidence > _CLEARLY else 1
    if evidence > 1 and role is Role.RHYTHM:
        warnings.append(
            f"the leads of {_DISCLOSURE} may take turns by the second or by the sample, and are"
            f" read by the {'second' if turn > 1 else 'sample'}; check that they look right"
        )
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


def _evidence_of_seconds(samples: Samples, width: int, fs: int) -> float:
    """How many times easier the leads are to predict if they take turns by the second.

    Other readers take them by the sample, but nothing in a file says. The measure is the spectrum's
    geometric mean, in which mains hum counts for little, since it fills only a few frequencies.
    """
    if width < 2 or fs < 2 or (seconds := len(samples) // (width * fs)) < 2:
        return 0.0
    first = max(seconds - _JUDGED_SECONDS, 0) // 2
    turns = samples[: seconds * width * fs].reshape(-1, fs)[first * width :]
    turns = turns[: _JUDGED_SECONDS * width].astype(np.float64)

    def jump(distance: int) -> float:
        return float(np.abs(turns[distance:, 0] - turns[:-distance, -1]).mean())

    def unpredictability(leads: np.ndarray) -> float:
        window = np.hanning(leads.shape[1])
        # Rounding to whole units gives every frequency this much, which a flat lead is given too.
        floor = (window**2).sum() / 12
        return float(np.exp(np.log(np.abs(np.fft.rfft(leads * window)) ** 2 + floor).mean() / 2))

    # Leads that are all alike are smooth in either order, but do not carry on in their next turn.
    if jump(width) > 2 * jump(1):
        return 0.0
    by_second = turns.reshape(-1, width, fs).transpose(1, 0, 2).reshape(width, -1)
    return unpredictability(turns.reshape(-1, width).T) / unpredictability(by_second)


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
