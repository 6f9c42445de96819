"""What all five formats promise."""

import lzma
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import wfdb
from formats.hospital import exports
from formats.hospital.checks import (
    encoded,
    kept_exactly,
    lossless,
    lossy,
    names_of,
    refused,
    restored,
    stored,
)
from support import MANIFEST, info, refusal, run, tree

import ecgz
from ecgz.core.errors import DamagedError
from ecgz.entropy.range_coder import RangeCoder
from ecgz.formats.base import ReadOptions
from ecgz.formats.find import locate
from ecgz.formats.hospital.side_tables import read_table, write_table
from ecgz.formats.hospital.spellings import Binary, Break, DecimalText, Spacing
from ecgz.formats.hospital.template import Crc32, Slice, Template

pytestmark = pytest.mark.usefixtures("here")
each_format = pytest.mark.parametrize("name", exports.FORMATS)
SAMPLES = exports.rhythm()


def independent(path):
    """The rhythm and the median beats in uV, as (leads, frames), by another project's reader."""
    if Path(path).read_bytes()[128:132] == b"DICM":
        import pydicom

        data_set = pydicom.dcmread(path)
        units = data_set.WaveformSequence[0].ChannelDefinitionSequence[0]
        scale = {"uV": 1, "mV": 1000}[units.ChannelSensitivityUnitsSequence[0].CodeValue]
        rhythm, *medians = map(data_set.waveform_array, range(len(data_set.WaveformSequence)))
        return rhythm.T * scale, [each.T.tolist() for each in medians]
    record = pytest.importorskip("ecgdatakit").FileParser().parse(path, units="uV")
    medians = [lead.samples.tolist() for lead in record.median_beats]
    return np.array([lead.samples for lead in record.leads]), medians


@each_format
def test_it_is_known_by_content_and_converts_without_the_patient(name):
    make, _, microvolts = exports.FORMATS[name]
    stored(make(SAMPLES), "export")
    assert not run("encode", "export", "-q").err
    run("decode", "export.ecgz", "-o", "back")
    assert Path("back/export").read_bytes() == Path("export").read_bytes()
    described = info("export.ecgz")
    assert (described["source_format"], described["start_time"]) == (name, exports.START)

    assert not run("decode", "export.ecgz", "--format", "wfdb", "-o", "db", "-q").err
    record = wfdb.rdrecord("db/export")
    assert (record.sig_name, record.fs, record.units) == (exports.NAMES, exports.FS, ["uV"] * 3)
    assert record.base_datetime.isoformat() == exports.START
    np.testing.assert_allclose(record.p_signal.T, SAMPLES * microvolts)
    header = Path("db/export.hea").read_text()
    assert exports.PATIENT not in header and exports.PATIENT_ID not in header


@each_format
def test_lossy_output_is_marked_within_its_bound_and_the_same_each_time(name):
    make, _, microvolts = exports.FORMATS[name]
    packed = encoded(make(SAMPLES), max_error="25uV")
    written = restored(packed)
    assert written == restored(packed)
    again = lossless(written)
    assert 0 < np.abs(again.read().T - SAMPLES * microvolts).max() <= 25
    assert again.comments[0].startswith("ecgz: decoded from a lossy file (method beat")
    assert locate(stored(written)).open(ReadOptions()).is_marked_lossy


@pytest.mark.parametrize("name", ["muse", "dicom", "ishne", "aecg"])
def test_another_reader_agrees_and_finds_the_medians_untouched(name):
    make, ending, microvolts = exports.FORMATS[name]
    before, medians = independent(stored(make(SAMPLES), f"source{ending}"))
    np.testing.assert_allclose(before, SAMPLES * microvolts)
    written, recording = lossy(make(SAMPLES))
    after, medians_after = independent(stored(written, f"lossy{ending}"))
    np.testing.assert_allclose(after, recording.read().T)
    assert medians_after == medians and (medians or name == "ishne")


@each_format
def test_a_long_file_is_cut_into_chunks(name, monkeypatch):
    monkeypatch.setattr("ecgz.core.record.CHUNK_SAMPLES_PER_CHANNEL", 400)
    make, _, microvolts = exports.FORMATS[name]
    recording = lossless(make(SAMPLES))
    np.testing.assert_allclose(recording.read(1, 1).T, SAMPLES[:, 250:500] * microvolts)
    assert info(stored(encoded(make(SAMPLES)), "a.ecgz"))["chunks"] == 2
    written, recording = lossy(make(SAMPLES))
    np.testing.assert_array_equal(lossless(written).read(), recording.read())


@each_format
def test_a_file_that_is_cut_short_is_an_error_and_not_passed_over(name):
    refused(exports.FORMATS[name][0](SAMPLES)[: 500 if name == "ishne" else 2500], "cut short")


def annotated(name):
    if name.endswith("Endian"):
        import pydicom

        note = pydicom.Dataset()
        note.UnformattedTextValue = "Sinus rhythm"
        return exports.dicom(SAMPLES, syntax=name, WaveformAnnotationSequence=[note])
    addition = {
        "muse": b"<Diagnosis><DiagnosisStatement>Sinus rhythm</DiagnosisStatement></Diagnosis>",
        "aecg": b"<subjectOf><annotationSet><annotation/></annotationSet></subjectOf>",
        "cardiosoft": b"<RestingECGMeasurements><QT>400</QT></RestingECGMeasurements>",
    }[name]
    start, _, end = exports.FORMATS[name][0](SAMPLES).rpartition(b"</")
    return start + addition + b"</" + end


@pytest.mark.parametrize(
    "name",
    [
        "muse",
        "aecg",
        "cardiosoft",
        "ImplicitVRLittleEndian",
        "ExplicitVRLittleEndian",
        "ExplicitVRBigEndian",
    ],
)
def test_dropping_annotations_is_a_warning(name):
    stored(annotated(name), "a")
    assert not run("encode", "a", "-q").err
    assert not run("decode", "a.ecgz", "-o", "back", "-q").err
    for target in ("wfdb", "edf", "csv", "npy"):
        assert "annotations" in run("decode", "a.ecgz", "--format", target, "-o", target).err
    for source in ("a", "a.ecgz"):
        assert "annotations" in run("encode", source, "--start", 1, "-o", "part.ecgz", "-f").err


def test_a_part_holds_nothing_of_the_patient_and_an_output_can_be_named():
    stored(exports.muse(SAMPLES), "a.xml")
    run("encode", "a.xml")
    run("decode", "a.xml.ecgz", "-o", "b.xml")
    assert Path("b.xml").read_bytes() == Path("a.xml").read_bytes()
    assert ".dcm" in refusal("decode", "a.xml.ecgz", "-o", "b.dcm")
    run("encode", "a.xml", "--channels", "II", "-o", "part.ecgz")
    assert names_of(ecgz.open("part.ecgz")) == ["II"]
    assert not any(
        exports.PATIENT.encode() in p.read_bytes() for p in ecgz.decode("part.ecgz", "p")
    )


@pytest.mark.parametrize(
    ("data", "what"),
    [
        (b'<?xml version="1.0"?><catalog><book/></catalog>', "XML with the root <catalog>"),
        (b"<!--" + b" " * 5000 + b"--><catalog/>", "XML with the root <catalog>"),
        ('<restingecgdata xmlns="urn:x"/>'.encode("utf-16"), "Philips XML"),
        (bytes(16) + b"SCPECG" + bytes(200), "SCP-ECG"),
        (b"ANN  1.0" + bytes(600), "ISHNE annotations"),
        (b"<RestingECG><MuseInfo/></RestingECG>", "no rhythm"),
    ],
    ids=range(6),
)
def test_a_look_alike_is_kept_and_told_for_what_it_is(data, what):
    kept_exactly(data, what)


def test_a_folder_comes_back_whole_with_its_look_alikes_copied():
    Path("in").mkdir()
    for name, (make, _, _) in exports.FORMATS.items():
        stored(make(SAMPLES), f"in/{name}")
    others = {"a.xml": b"<a/>", "b.dcm": b"", "c": bytes(16) + b"SCPECG", "d.ecg": b"\x01\x02"}
    for name, data in others.items():
        stored(data, f"in/{name}")
    run("encode", "in", "-o", "packed", "-j", 1)
    assert set(tree("packed")) == {MANIFEST, *others, *(f"{name}.ecgz" for name in exports.FORMATS)}
    run("decode", "packed", "-o", "back", "-j", 1)
    assert tree("back") == tree("in")


def test_a_table_whose_heading_looks_like_a_tag_is_still_a_table():
    rows = "".join(f"{a},{b}\n" for a, b in SAMPLES[:2].T)
    assert ecgz.open(ecgz.encode(stored("<I>,<II>\n" + rows), fs=250)).frames == SAMPLES.shape[1]


def test_decoding_needs_no_parser():
    for name in ("muse", "dicom"):
        stored(encoded(exports.FORMATS[name][0](SAMPLES)), f"{name}.ecgz")
    script = (
        "import sys, ecgz; ecgz.decode('muse.ecgz', 'm'); ecgz.decode('dicom.ecgz', 'd');"
        "sys.exit('pydicom' in sys.modules or 'pyexpat' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("seed", range(12))
def test_any_side_table_comes_back(seed):
    rng = np.random.default_rng(seed)
    shape, reach = (rng.integers(1, 15), rng.choice([1, 2, 3, 90])), 2 ** rng.choice([1, 9, 31])
    table = rng.integers(-reach, reach, shape).astype(np.int32)
    table[-1] = table[0] // rng.choice([1, 1000])
    coder = RangeCoder()
    write_table(coder, table)
    np.testing.assert_array_equal(read_table(RangeCoder(coder.finish()), *shape), table)


@pytest.mark.parametrize(
    "part",
    [
        Slice(0, (1,), 0, 4, 1, Binary("<i2")),
        Slice(0, (0,), 2, 4, 1, Binary("<i2")),
        Slice(1, (0,), 0, 4, 1, Binary("<i2")),
        Slice(0, (0,), 0, 4, 3, Binary("<i2")),
        Slice(0, (0,), 0, 4, 1, DecimalText(Spacing(b" ", (Break(1, b",", 2**40),)))),
        Crc32(of_next=True),
    ],
)
def test_a_forged_template_is_refused(part):
    with pytest.raises(DamagedError):
        Template.from_bytes(Template([part], []).to_bytes()).render([np.zeros(4, np.int32)], None)


# Each example's leads, rate, frames, uV a unit and first values, as the folder's README has them.
EXAMPLES = {
    "muse-1.xml": (8, 500, 5000, 4.88, [32, 32, 32]),
    "muse-250hz.xml": (8, 250, 2500, 4.88, [-8, -8, -8]),
    "aecg-fda.xml": (12, 500, 5000, 2.5, [-2, -2, -2]),
    "implicit.dcm": (12, 500, 5000, 2.5, [-2, -2, -2]),
    "explicit.dcm": (12, 240, 2400, 1.22, [186, 186, 174]),
}


@pytest.mark.filterwarnings("ignore:Invalid value for VR")
def test_real_exports(data):
    ratios = []
    for name, (leads, fs, frames, microvolts, first) in EXAMPLES.items():
        source = data(f"hospital/{name}").read_bytes()
        packed = encoded(source)
        assert restored(packed) == source
        recording = ecgz.open(packed)
        assert (len(recording.channels), recording.fs, recording.frames) == (leads, fs, frames)
        assert recording.read()[:3, 0] == pytest.approx(np.array(first) * microvolts)
        ratios.append(len(packed) / len(lzma.compress(source)))
    assert np.mean(ratios) < 0.6
