"""GE MUSE XML: a median and a rhythm waveform, with each lead in base64 under a CRC-32."""

import zlib
from contextlib import suppress
from datetime import datetime, time
from functools import partial

from ecgz.core.errors import InputError
from ecgz.formats.hospital.document import Document, Role, SampleRun, Splice
from ecgz.formats.hospital.fields import lead_name, parse_number, scaled_channel, type_extremes
from ecgz.formats.hospital.markup import Element, Xml, read_run
from ecgz.formats.hospital.spellings import Base64, Binary
from ecgz.formats.hospital.template import Crc32, Note
from ecgz.formats.hospital.text_runs import base64_run
from ecgz.formats.hospital.timeline import arrange

# By LeadSampleSize, which some exports leave out.
_SAMPLE_TYPES = {"1": "i1", "2": "<i2", "4": "<i4", "": "<i2"}
# Zero in every export that we have seen, so what another value does is not known.
_UNAPPLIED = ("LeadTimeOffset", "FirstSampleBaseline")
_LARGEST_EXPONENT = 9
# The lossy mark is an extra question, since the diagnosis is not ours to add to.
_LOSSY_MARK = (
    b"<ExtraQuestion><Question>ecgz</Question><Answer>",
    Note(0),
    b"</Answer></ExtraQuestion>",
)


def read(xml: Xml) -> Document:
    warnings: list[str] = []
    leads: dict[SampleRun, Element] = {}
    for number, waveform in enumerate(xml.root.all("Waveform"), 1):
        is_median = waveform.text("WaveformType").lower().startswith("median")
        role = Role.SUMMARY if is_median else Role.RHYTHM
        for position, lead in enumerate(waveform.all("LeadData"), 1):
            name = lead_name(lead.text("LeadID"), position)
            run = read_run(partial(_lead_run, lead), role, f"waveform {number}", f"lead {name}")
            if run is not None:
                leads[run] = lead
            if role is Role.RHYTHM:
                warnings += _describe(run, name, lead, waveform)
    runs = [*leads, *_measurement_matrix(xml.root)]
    mark = xml.root.appended("ExtraQuestions", *_LOSSY_MARK)
    document = xml.document(runs, arrange(runs), _start_time(xml.root), warnings, [mark])
    _add_checksums(document, leads)
    return document


def _lead_run(lead: Element) -> SampleRun | None:
    data, size = lead.first("WaveFormData"), lead.text("LeadSampleSize")
    if size not in _SAMPLE_TYPES:
        raise InputError(f"its samples are said to have {size[:9]} bytes, not 1, 2 or 4")
    if data is None:
        return None
    return base64_run(lead.content, *data.text_span(), Binary(_SAMPLE_TYPES[size]))


def _describe(run: SampleRun | None, name: str, lead: Element, waveform: Element) -> list[str]:
    """Gives a rhythm run its meaning, and returns any warnings."""
    if run is None:
        return [f"lead {name} has no samples"]
    exponent = parse_number(waveform.text("SampleExponent"), "SampleExponent", 0)
    if abs(exponent) > _LARGEST_EXPONENT:
        raise InputError(f"a SampleExponent of {exponent:g} is not possible")
    run.fs = parse_number(waveform.text("SampleBase"), "SampleBase") * 10**exponent
    offset = parse_number(lead.text("LeadOffsetFirstSample"), "LeadOffsetFirstSample", 0)
    run.delay = offset / run.fs if run.fs else 0.0
    step = parse_number(lead.text("LeadAmplitudeUnitsPerBit"), f"the scale of lead {name}")
    # LeadLowLimit and LeadHighLimit are often wrong, so the sample type gives the range.
    extremes = type_extremes(_SAMPLE_TYPES[lead.text("LeadSampleSize")])
    unit = lead.text("LeadAmplitudeUnits") or "uV"
    run.leads = (scaled_channel(name, step, unit, extremes),)

    warnings = [
        f"lead {name} has a {field} of {lead.text(field)[:12]}, which ecgz keeps but does not apply"
        for field in _UNAPPLIED
        if lead.text(field).strip("0.")
    ]
    stated = lead.text("LeadSampleCountTotal")
    if stated and stated.lstrip("0") != str(run.frames):
        warnings.append(f"lead {name} has {run.frames} samples, but is said to have {stated[:12]}")
    return warnings


def _measurement_matrix(root: Element) -> list[SampleRun]:
    """It is pairs of 16-bit numbers, a key and a value, so it codes well as two leads."""
    matrix = root.first("MeasurementMatrix")
    if matrix is None:
        return []
    with suppress(InputError):
        run = base64_run(root.content, *matrix.text_span(), Binary("<i2"))
        if run and run.frames % 2 == 0:
            run.width, run.frames = 2, run.frames // 2
            return [run]
    return []


def _add_checksums(document: Document, leads: dict[SampleRun, Element]) -> None:
    wrong = []
    for run, lead in leads.items():
        element = lead.first("LeadDataCRC32")
        if element is None or not (stated := element.text()):
            continue
        assert isinstance(run.spelling, Base64) and run.samples is not None
        actual = zlib.crc32(run.spelling.binary.spell(run.samples))
        start, stop = element.text_span()
        splice = Splice(start, stop, (Crc32(of_next=start < run.start),))
        if lead.content[start:stop] == b"%d" % actual:
            document.checksums.append(splice)
            continue
        if run in document.timeline.places:
            document.lossy_edits.append(splice)
        # Some exporters write it as a signed number.
        if stated.lstrip("0") not in (str(actual), str(actual - (1 << 32))):
            wrong.append(f"{lead.text('LeadID')[:12]} of {run.group}")
    if wrong:
        document.warnings.append(
            f"the CRC is wrong for lead {wrong[0]}"
            + (f" and {len(wrong) - 1} more" if len(wrong) > 1 else "")
            + "; the samples may be damaged"
        )


def _start_time(root: Element) -> datetime | time | None:
    day = root.text("TestDemographics/AcquisitionDate").replace("/", "-")
    try:
        clock = datetime.strptime(root.text("TestDemographics/AcquisitionTime"), "%H:%M:%S").time()
    except ValueError:
        return None
    for pattern in ("%m-%d-%Y", "%Y-%m-%d"):
        with suppress(ValueError):
            return datetime.combine(datetime.strptime(day, pattern), clock)
    return clock
