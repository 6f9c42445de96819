import io
import struct
import uuid

import numpy as np
import pydicom
import pytest
from formats.hospital import exports
from formats.hospital.checks import (
    encoded,
    holds,
    kept_exactly,
    lossless,
    lossy,
    names_of,
    refused,
    restored,
    start_of,
)
from formats.hospital.exports import code, dicom, multiplex_group
from pydicom.data import get_testdata_file

import ecgz

pytestmark = pytest.mark.usefixtures("here")
SAMPLES = exports.rhythm(2)


def parsed(data):
    return pydicom.dcmread(io.BytesIO(data), force=True)


def one_group(samples=SAMPLES, **options):
    return dicom(samples, [multiplex_group(samples, **options)])


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize(
    "syntax", ["ImplicitVRLittleEndian", "ExplicitVRLittleEndian", "ExplicitVRBigEndian"]
)
def test_a_lossy_object_is_a_new_derived_one_and_otherwise_the_same(syntax, delimited):
    source = dicom(SAMPLES, syntax=syntax, delimited=delimited, DerivationDescription="Filtered")
    written = holds(source, SAMPLES)
    before, after = parsed(source), parsed(written)
    new_uid = after.SOPInstanceUID
    assert new_uid == after.file_meta.MediaStorageSOPInstanceUID != before.SOPInstanceUID
    assert new_uid.is_valid and uuid.UUID(int=int(new_uid.removeprefix("2.25."))).version == 8
    assert after.WaveformSequence[0].WaveformOriginality == "DERIVED"
    assert after.DerivationDescription.startswith("Filtered; ecgz: decoded from a lossy file")
    meta_end = 144 + after.file_meta.FileMetaInformationGroupLength
    assert written[meta_end : meta_end + 2] in (b"\x08\0", b"\0\x08")
    (reference,) = after.ReferencedInstanceSequence
    assert reference.ReferencedSOPInstanceUID == before.SOPInstanceUID
    assert reference.ReferencedSOPClassUID == before.SOPClassUID
    del after.ReferencedInstanceSequence
    for each in (before, after):
        del each.SOPInstanceUID, each.DerivationDescription
        del each.WaveformSequence[0].WaveformData, each.WaveformSequence[0].WaveformOriginality
    assert before == after


def test_the_new_uid_depends_on_the_old_one_and_on_the_last_sample(monkeypatch):
    monkeypatch.setattr("ecgz.core.record.CHUNK_SAMPLES_PER_CHANNEL", 250)
    other = SAMPLES.copy()
    other[:, -1] += 100
    sources = [one_group(), one_group(other), one_group().replace(b"2.25.4711", b"2.25.4712")]
    assert len({parsed(lossy(source)[0]).SOPInstanceUID for source in sources}) == 3


def test_a_lossy_object_goes_through_a_pipe_with_its_uid():
    packed, pipe = encoded(one_group(), method="walsh", max_error="25uV"), io.BytesIO()
    ecgz.decode(packed, pipe)
    assert pipe.getvalue() == restored(packed)


def test_lengths_stay_right_when_an_element_is_added():
    group = multiplex_group(SAMPLES)
    del group.WaveformOriginality
    source = dicom(SAMPLES, [group, multiplex_group(SAMPLES[:, :99])], "ImplicitVRLittleEndian")
    # As old systems wrote them: no preamble, no file meta information, and a group length.
    bare = source[144 + parsed(source).file_meta.FileMetaInformationGroupLength :]
    bare = struct.pack("<HHLL", 8, 0, 4, bare.index(b"\x10\0\x10\0")) + bare
    written = holds(bare, SAMPLES)
    after = parsed(written)
    assert after[0x00080000].value == written.index(b"\x10\0\x10\0") - 12
    assert after.WaveformSequence[0].WaveformOriginality == "DERIVED"
    np.testing.assert_array_equal(after.waveform_array(1).T, SAMPLES[:, :99] * 2.5)


@pytest.mark.parametrize(
    ("dtype", "shift"), [("i1", 0), ("u1", 128), ("<u2", 40000), ("<i4", -(10**6)), ("<u4", 10**6)]
)
def test_every_linear_sample_type(dtype, shift):
    # An odd count, so that 8-bit samples are followed by a padding byte.
    samples = SAMPLES[:, :499] // 3 + shift
    written = holds(one_group(samples, dtype=dtype), samples)
    assert np.abs(parsed(written).waveform_array(0).T - samples * 2.5).max() <= 25


def test_sensitivity_correction_and_baseline():
    channel = {
        "ChannelSensitivity": 0.004,
        "ChannelSensitivityCorrectionFactor": 1.25,
        "ChannelBaseline": -0.3,
        "ChannelSensitivityUnitsSequence": [code("mV", "UCUM", "millivolt")],
        "WaveformBitsStored": 12,
    }
    source = one_group(channel=channel, MultiplexGroupTimeOffset=1500)
    recording = lossless(source)
    np.testing.assert_allclose(recording.read(), parsed(source).waveform_array(0) * 1000, atol=1e-9)
    first = recording.channels[0]
    assert (first.units, first.bits, first.low, first.high) == ("uV", 12, -2048, 2047)
    assert start_of(source) == "2021-05-10T13:15:19.500000"


def test_leads_are_named_by_their_codes():
    group = multiplex_group(SAMPLES, ["Lead I (Einthoven)", "Ableitung 2", "augmented, right"])
    for definition, value in zip(
        group.ChannelDefinitionSequence, ["X", "5.6.3-9-2", "2:62"], strict=True
    ):
        definition.ChannelSourceSequence[0].CodeValue = value
    assert names_of(lossless(dicom(SAMPLES, [group]))) == exports.NAMES


@pytest.mark.parametrize("padding", [-32768, 32767, -9999])
def test_a_padding_value_beyond_the_signal_is_a_missing_sample(padding):
    samples = SAMPLES.copy()
    samples[1, 100:200] = padding
    source = one_group(samples, padding=padding)
    np.testing.assert_array_equal(np.isnan(lossless(source).read().T), samples == padding)
    after = parsed(lossy(source)[0]).waveform_array(0).T / 2.5
    np.testing.assert_array_equal(after == padding, samples == padding)


def test_a_padding_value_within_the_signal_is_a_sample():
    assert (SAMPLES == 0).any()
    np.testing.assert_allclose(lossless(one_group(padding=0)).read().T, SAMPLES * 2.5)


@pytest.mark.parametrize("outlier_in", [0, 1])
def test_a_sample_beyond_the_padding_value_hides_no_gap(outlier_in):
    samples = SAMPLES.copy()
    samples[0, 100:110], samples[outlier_in, 300] = -2048, -2100
    missing = np.isnan(lossless(one_group(samples, padding=-2048)).read().T)
    np.testing.assert_array_equal(missing, samples == -2048)


@pytest.mark.parametrize(("dtype", "padding"), [("<i2", 0), ("<u2", 2048)])
def test_only_long_runs_of_a_padding_value_within_the_signal_are_gaps(dtype, padding, monkeypatch):
    # Lead I's gap has only 10 frames in the first chunk.
    monkeypatch.setattr("ecgz.core.record.CHUNK_SAMPLES_PER_CHANNEL", 250)
    gaps = np.zeros(SAMPLES.shape, bool)
    gaps[0, 240:400] = gaps[2] = True
    samples = np.where(gaps, 0, SAMPLES) + padding
    samples[0, [239, 400]], samples[1, 230:270] = padding + 1, padding
    source = one_group(samples, dtype=dtype, padding=padding)
    np.testing.assert_array_equal(np.isnan(lossless(source).read().T), gaps)
    written, recording = lossy(source)
    np.testing.assert_array_equal(np.isnan(recording.read().T), gaps)
    assert (parsed(written).waveform_array(0).T[gaps] == 2.5 * padding).all()


def test_a_lone_zero_at_the_edge_of_a_lead_is_a_sample():
    samples = SAMPLES - SAMPLES.min(axis=1, keepdims=True)
    np.testing.assert_allclose(lossless(one_group(samples, padding=0)).read().T, samples * 2.5)


@pytest.mark.parametrize(
    ("channel", "warning"),
    [
        (
            {"ChannelSampleSkew": 25, "ChannelOffset": 0.03},
            "lead II has a skew and offset of 130 ms",
        ),
        ({"ChannelTimeSkew": -0.02}, "of -20 ms"),
        ({"ChannelStatus": ["OK", "TEST DATA", "DISCONNECTED"]}, "status TEST DATA, DISCONNECTED,"),
        ({"ChannelSampleSkew": 0.4, "ChannelStatus": "OK"}, None),
    ],
)
def test_what_is_not_applied_to_a_channel_is_a_warning(channel, warning):
    lossless(one_group(channel=channel), warning)


@pytest.mark.parametrize(
    ("acquired", "start"),
    [
        ("2019060715", "2019-06-07T15:00:00"),
        ("2019060715-0500", "2019-06-07T15:00:00"),
        ("20190607", "2019-06-07T00:00:00"),
        ("20200102", "2020-01-02T03:00:00"),
    ],
)
def test_a_time_may_stop_at_any_field(acquired, start):
    others = {"ContentDate": "20200102", "ContentTime": "03"}
    assert start_of(dicom(SAMPLES, AcquisitionDateTime=acquired, **others)) == start


def ranged(samples, low, high, dtype="<i2", **elements):
    group = multiplex_group(samples, dtype=dtype, **elements)
    for definition in group.ChannelDefinitionSequence:
        definition.add_new("ChannelMinimumValue", "OW", np.array(low, dtype).tobytes())
        definition.add_new("ChannelMaximumValue", "OW", np.array(high, dtype).tobytes())
    return group


@pytest.mark.parametrize("syntax", ["ImplicitVRLittleEndian", "ExplicitVRBigEndian"])
def test_lossy_samples_stay_in_the_stated_range(syntax):
    samples, dtype = SAMPLES.clip(-10, 20), ">i2" if "Big" in syntax else "<i2"
    source = dicom(samples, [ranged(samples, -10, 20, dtype)], syntax)
    after = np.frombuffer(parsed(holds(source, samples)).WaveformSequence[0].WaveformData, dtype)
    assert (after.min(), after.max()) == (-10, 20)
    # One that the source itself breaks must not clip it.
    holds(dicom(SAMPLES, [ranged(SAMPLES, -10, 20, dtype)], syntax), SAMPLES)


def test_groups_that_state_different_ranges_still_continue_each_other():
    first, second = SAMPLES.clip(-10, 20), SAMPLES.clip(-30, 40)
    groups = [ranged(first, -10, 20), ranged(second, -30, 40, MultiplexGroupTimeOffset=2000)]
    holds(dicom(SAMPLES, groups), np.c_[first, second])


def test_a_changed_group_gets_a_new_uid_which_is_the_same_in_every_object():
    def group_uids(samples):
        groups = [
            multiplex_group(samples, MultiplexGroupUID="1.2.3"),
            multiplex_group(samples, ["V1", "V2", "V3"], MultiplexGroupUID="1.2.4"),
            multiplex_group(exports.median(samples), MultiplexGroupUID="1.2.5"),
        ]
        after = parsed(lossy(dicom(samples, groups))[0])
        return [group.MultiplexGroupUID for group in after.WaveformSequence]

    uids = group_uids(SAMPLES)
    assert len({*uids, "1.2.3", "1.2.4"}) == 5 and uids[2] == "1.2.5"
    assert all(each.is_valid for each in uids) and uids == group_uids(SAMPLES + 9)


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize("syntax", ["ImplicitVRLittleEndian", "ExplicitVRBigEndian"])
def test_each_lossy_generation_adds_its_source_to_the_references(syntax, delimited):
    data_set, file = parsed(dicom(SAMPLES, syntax=syntax)), io.BytesIO()
    data_set.ReferencedInstanceSequence = [pydicom.Dataset()]
    data_set.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID = "1.2.3"
    data_set["ReferencedInstanceSequence"].is_undefined_length = delimited
    data_set.save_as(file)
    first = lossy(file.getvalue())[0]
    items = parsed(lossy(first, "lossily before")[0]).ReferencedInstanceSequence
    named = [each.ReferencedSOPInstanceUID for each in items]
    assert named == ["1.2.3", data_set.SOPInstanceUID, parsed(first).SOPInstanceUID]
    purposes = [each.PurposeOfReferenceCodeSequence[0].CodeValue for each in items[1:]]
    assert purposes == ["121320", "121330"]


def test_only_the_rhythm_groups_are_channels_and_only_they_change():
    chest = exports.rhythm(2, seed=3)
    groups = [
        multiplex_group(exports.rhythm(4), MultiplexGroupLabel="MEDIAN BEAT"),
        multiplex_group(exports.rhythm(4), ["Aorta", "Wedge", "Atrium"]),
        multiplex_group(SAMPLES),
        multiplex_group(chest, ["V1", "V2", "V3"]),
        multiplex_group(SAMPLES, dtype="u1", WaveformSampleInterpretation="MB"),
        multiplex_group(SAMPLES, dtype="<i8"),
    ]
    source = dicom(SAMPLES, groups)
    after = parsed(holds(source, np.r_[SAMPLES, chest])).WaveformSequence
    kept = [one == other for one, other in zip(parsed(source).WaveformSequence, after, strict=True)]
    assert kept == [True, True, False, False, True, True]
    assert after[2].WaveformOriginality == after[3].WaveformOriginality == "DERIVED"
    assert "multiplex group 2" in lossless(source).comments[0]


def test_large_groups_and_elements_stream_on_either_side(monkeypatch):
    monkeypatch.setattr("ecgz.formats.hospital.source.PIECE_BYTES", 1000)
    monkeypatch.setattr("ecgz.formats.hospital.source._SIDE_SAMPLES", 600)
    pressures = [multiplex_group(SAMPLES, ["a", "b", "c"]) for _ in range(2)]
    groups = [pressures[0], multiplex_group(SAMPLES), pressures[1]]
    source = dicom(SAMPLES, groups, PatientComments="long " * 900)
    after = parsed(holds(source, SAMPLES))
    assert after.SOPInstanceUID == after.file_meta.MediaStorageSOPInstanceUID
    np.testing.assert_allclose(lossless(source).read(1, 1).T, SAMPLES[:, 250:] * 2.5)


def test_a_wrong_sample_count_is_a_warning():
    holds(one_group(NumberOfWaveformSamples=600), SAMPLES, "states 600 samples")
    holds(one_group(NumberOfWaveformSamples=400), SAMPLES[:, :400], "but has 500")


def test_deflated_dicom_is_kept_as_bytes_unless_it_may_change():
    source = dicom(SAMPLES, syntax="DeflatedExplicitVRLittleEndian")
    assert not lossless(source, "it is deflated DICOM").channels
    after = parsed(lossy(source)[0])
    assert after.file_meta.TransferSyntaxUID == pydicom.uid.ExplicitVRLittleEndian
    assert 0 < np.abs(after.waveform_array(0).T - SAMPLES * 2.5).max() <= 25


def test_what_is_no_ecg_is_told_for_what_it_is():
    image = dicom(SAMPLES, [], SOPClassUID=pydicom.uid.CTImageStorage, PatientComments="x" * 99)
    kept_exactly(image, "DICOM image (CT Image Storage)")
    kept_exactly(image[:-9], "DICOM image")
    kept_exactly(one_group(dtype="u1", WaveformSampleInterpretation="MB"), "audio")
    kept_exactly(one_group(dtype="<i8"), "type 'SV'")
    kept_exactly(one_group(SAMPLES.astype(np.int64) + 2**31, dtype="<u4"), "does not fit")
    refused(one_group(names=["I"]), "has 3 channels, but defines 1")


def test_pydicoms_example():
    with open(get_testdata_file("waveform_ecg.dcm", download=False), "rb") as file:
        source = file.read()
    recording = lossless(source)
    assert (recording.fs, names_of(recording)[2:5]) == (1000, ["III", "aVR", "aVL"])
    np.testing.assert_allclose(recording.read(), parsed(source).waveform_array(0))
