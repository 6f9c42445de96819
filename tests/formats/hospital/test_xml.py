"""MUSE, aECG and CardioSoft, as different systems write them."""

import base64
import re
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from formats.hospital import exports
from formats.hospital.checks import (
    holds,
    kept_exactly,
    lossless,
    lossy,
    names_of,
    refused,
    samples_of,
    start_of,
)
from formats.hospital.exports import aecg, cardiosoft, muse, sequence_set
from synthetic import ecg

pytestmark = pytest.mark.usefixtures("here")
SAMPLES = exports.rhythm(2)
MUSE, AECG = muse(SAMPLES), aecg(SAMPLES)


def in_cdata(text, tag):
    return text.replace(f"<{tag}>", f"<{tag}><![CDATA[").replace(f"</{tag}>", f"]]></{tag}>")


def joined(pattern, between=" "):
    return aecg(SAMPLES, digits=lambda values: between.join(pattern % value for value in values))


SPELLINGS = {
    "CRLF": MUSE.replace("\n", "\r\n"),
    "UTF-16": muse(SAMPLES, extra="<Name>Žofie 𝄞</Name>")
    .replace("ISO-8859-1", "UTF-16")
    .encode("utf-16"),
    "UTF-16 with no mark": AECG.replace("utf-8", "utf-16").encode("utf-16-be"),
    "UTF-8 mark": AECG.encode("utf-8-sig"),
    "Latin-1": muse(SAMPLES, extra="<Name>Müller</Name>").encode("latin-1"),
    "one line of base64": muse(SAMPLES, line=10**6),
    "references in base64": muse(SAMPLES, line=76, line_break="&#13;\n"),
    "base64 in CDATA": in_cdata(MUSE, "WaveFormData"),
    "base64 with no padding": re.sub(r"=+\n", "\n", MUSE),
    "32-bit base64": muse(SAMPLES, size=4),
    "prefixes": re.sub(r"<(/?)(?=\w)", r"<\1v3:", AECG).replace("xmlns=", "xmlns:v3="),
    "long comment": AECG.replace("?>", "?><!--" + "so " * 2000 + "-->", 1),
    "comment in digits": AECG.replace("<digits>", "<digits><!-- 5 uV -->"),
    "aligned": joined("%6d", ""),
    "signs and zeros": joined("%+05d"),
    "a line each": joined("%d", "\r\n"),
}


@pytest.mark.parametrize("how", SPELLINGS)
def test_any_spelling_comes_back_and_stays_well_formed(how):
    ElementTree.fromstring(holds(SPELLINGS[how], SAMPLES))


def test_flaws_that_real_exports_have_are_kept():
    flawed = "\n" + muse(SAMPLES, extra="<Note>R&D \x02 &#0;</Note>") + "\0\0\x1a<"
    holds(flawed, SAMPLES)


def test_entities_are_neither_expanded_nor_fetched():
    Path("secret.txt").write_text("V5")
    Path("restecg.dtd").write_text("not a DTD <<<")
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    subset = (
        f'[<!ENTITY file SYSTEM "{Path("secret.txt").absolute().as_uri()}"><!ENTITY e0 "1">'
        f'<!ENTITY % outer SYSTEM "restecg.dtd">%outer;{laughs}]>'
    )
    text = MUSE.replace('"restecg.dtd">', f'"restecg.dtd" {subset}')
    text = text.replace(">I<", ">&file;<").replace(">II<", ' note="&e12;">&e12;<')
    assert names_of(lossless(text)) == ["&file;", "&e12;", "aVR"]
    refused(text.replace("<WaveFormData>", "<WaveFormData>&e1;"), "not valid base64")


def test_the_parser_is_never_shown_the_dtd():
    # It would be slow over many default attributes, and would refuse this declaration.
    subset = """[<!-- it's <a> --><!ATTLIST a b NOTHING "<b>]>"><?note '?>]>"""
    holds(MUSE.replace('"restecg.dtd">', subset), SAMPLES)
    refused(MUSE.replace("<PatientID>", "<PatientID"), "line 5,")


def test_size_and_depth_have_limits(monkeypatch):
    kept_exactly(muse(SAMPLES, extra="<a>" * 100 + "</a>" * 100), "limit of 100 levels")
    monkeypatch.setattr("ecgz.formats.hospital.markup.MAX_ELEMENTS", 20)
    kept_exactly(MUSE, "limit of 20 elements")
    monkeypatch.setattr("ecgz.formats.hospital.markup.MAX_HELD", 1 << 20)
    kept_exactly(MUSE + " " * (1 << 20), "limit of 1 MiB")


def crcs_are_right(data):
    return [
        int(lead.findtext("LeadDataCRC32"))
        == zlib.crc32(base64.b64decode(lead.findtext("WaveFormData")))
        for lead in ElementTree.fromstring(data).iter("LeadData")
    ]


def test_muse_checksums_are_checked_and_recomputed():
    assert crcs_are_right(lossy(MUSE)[0]) == [True] * 6
    wrong = muse(SAMPLES, crc=lambda data: 7)
    # A median's stays as it was, since its samples do.
    assert crcs_are_right(holds(wrong, SAMPLES, "CRC is wrong")) == [False] * 3 + [True] * 3
    signed = muse(SAMPLES, crc=lambda data: (zlib.crc32(data) ^ 2**31) - 2**31)
    assert "CRC32>-" in signed and all(crcs_are_right(holds(signed, SAMPLES))[3:])
    last = re.sub(r"(?s)(<LeadDataCRC32>.*?32>)(.*?</WaveFormData>)", r"\2\1", MUSE)
    assert all(crcs_are_right(holds(last, SAMPLES)))


def test_muse_meaning():
    text = MUSE.replace(">250<", ">25<").replace("Exponent>0<", "Exponent>1<")
    recording = lossless(text.replace("4.88", "0,005").replace("MICROVOLTS", "MILLIVOLTS"))
    assert recording.fs == 250
    np.testing.assert_allclose(recording.read().T, SAMPLES * 5)
    assert start_of(MUSE.replace("05-10-2021", "XX")) == "13:15:18"
    lossless(MUSE.replace("Baseline>0<", "Baseline>12<"), "FirstSampleBaseline of 12")
    lossless(MUSE.replace("Total>500<", "Total>501<"), "is said to have 501")
    uneven = lossless(muse([SAMPLES[0], SAMPLES[1, :300], SAMPLES[2]])).read()
    assert np.isnan(uneven).sum(axis=0).tolist() == [0, 200, 0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MUSE.replace("<WaveFormData>", "<WaveFormData>*"), "not valid base64"),
        (MUSE.replace("<WaveFormData>", "<WaveFormData>AAAA"), "last sample is cut short"),
        (MUSE.replace("4.88", "0"), "impossible scale"),
        (MUSE.replace(">250<", "><"), "SampleBase is missing"),
        (aecg(SAMPLES, step="0"), "time step of 0"),
    ],
    ids=range(5),
)
def test_samples_that_cannot_be_trusted_are_refused(text, cause):
    refused(text, cause)


def listed_times(times, origin='value="0" unit="ms"', code="TIME_RELATIVE"):
    digits = " ".join(map(str, times))
    axis = f'<origin {origin}/><scale value="2" unit="ms"/><digits>{digits}</digits>'
    text = re.sub("<head .*?/><increment .*?/>", axis, AECG, count=1)
    return text.replace("TIME_ABSOLUTE", code)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((joined(pattern), "not all whole numbers") for pattern in ("%d.5", "%d,5", "%de1")),
        *((joined("%d", between), "not all whole numbers") for between in (",,", "-", " - ")),
        (joined("%d0000000000"), "does not fit in 32 bits"),
        (listed_times(np.arange(500) ** 2), "no evenly spaced time axis"),
        (AECG.replace('unit="s"', 'unit="wk"'), "unit 'wk' is not known"),
    ],
    ids=range(9),
)
def test_samples_that_ecgz_cannot_read_are_kept(text, cause):
    kept_exactly(text, cause)


def test_aecg_times_that_are_listed():
    times = 250 + 2 * np.arange(500)
    holds(listed_times(times), SAMPLES)
    assert lossless(listed_times(times)).fs == 250
    assert start_of(listed_times(times)) == "2021-05-10T13:15:18.500000"
    absolute = listed_times(times, 'value="20210510131520"', "TIME_ABSOLUTE")
    assert start_of(absolute) == "2021-05-10T13:15:20.500000"


@pytest.mark.parametrize(
    ("step", "fs"),
    [("0.00195", 512), ("0.000977", 1024), ("0.00167", 600), ("0.00277", 360), ("0.00389", 257)],
)
def test_a_rounded_aecg_step_means_the_roundest_rate(step, fs):
    assert lossless(aecg(SAMPLES, step=step)).fs == fs


@pytest.mark.parametrize("later", ["20210510121519+0100", "20210510054519-0530", "20210510131519"])
def test_aecg_sets_are_aligned_across_time_zones(later):
    first = sequence_set(SAMPLES[:, :250], head="20210510131518+0200")
    text = aecg(SAMPLES, [first, sequence_set(SAMPLES[:, 250:], head=later)])
    holds(text, SAMPLES)
    assert start_of(text) == exports.START


OLD_ID = "61d1a24f-b47e-41aa-ae95-f8ac302f4eeb"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("text", ["", "<text/>", "<text>Resting</text>"])
def test_a_lossy_aecg_is_a_new_document_that_names_its_source(text, encoding):
    head = f"<id extension='root=\"é\"' root='{OLD_ID}'/><code/>{text}<effectiveTime/><subject>"
    source = AECG.replace("<subject>", head).replace("<series>", '<series><id root="1.2.3"/>')
    source = source.replace("utf-8", encoding).encode(encoding)
    root = ElementTree.fromstring(holds(source, SAMPLES))
    assert [each.tag.split("}")[1] for each in root[:4]] == ["id", "code", "text", "effectiveTime"]
    assert "ecgz: decoded from a lossy file" in root[2].text and OLD_ID in root[2].text
    assert root[2].text.startswith("Resting ") == ("Resting" in text)
    new_id = root[0].get("root")
    assert re.fullmatch(r"2\.25\.[1-9]\d{38}", new_id) and root[0].get("extension") == 'root="é"'
    assert root.find(".//{*}series/{*}id").get("root") == f"{new_id}.1"


@pytest.mark.parametrize(
    ("source", "path"),
    [
        (MUSE, "ExtraQuestions/ExtraQuestion/Answer"),
        (cardiosoft(SAMPLES), "ClinicalInfo/ObservationComment"),
        (SPELLINGS["prefixes"], "{urn:hl7-org:v3}text"),
    ],
    ids=range(3),
)
def test_the_lossy_marks_outlive_an_xml_library(source, path):
    first = ElementTree.tostring(ElementTree.fromstring(lossy(source)[0]))
    second = ElementTree.fromstring(lossy(first, "lossily before")[0])
    assert "".join(each.text for each in second.findall(path)).count("from a lossy file") == 2


def test_muse_leads_start_at_their_offsets():
    offset = "<LeadOffsetFirstSample>500</LeadOffsetFirstSample>"
    expected = np.full((3, 1000), np.nan)
    expected[::2, :500], expected[1, 500:] = SAMPLES[::2] * 4.88, SAMPLES[1] * 4.88
    text = MUSE.replace(">II</LeadID>", f">II</LeadID>{offset}")
    np.testing.assert_allclose(lossless(text).read().T, expected)


def test_aecg_scale_origin_and_rate():
    options = {"scale": 'value="0.005" unit="mV"', "origin": 'value="-100" unit="uV"'}
    recording = lossless(aecg(SAMPLES, step="0.002778", **options))
    np.testing.assert_allclose(recording.read().T, SAMPLES * 5 - 100, atol=1e-9)
    assert recording.fs == 360
    assert lossless(aecg(SAMPLES, step="0.003")).fs == pytest.approx(1000 / 3)
    assert lossless(aecg(SAMPLES, step="0.00256")).fs == 390.625
    assert start_of(aecg(SAMPLES, head="20210510131519.5+0200")) == "2021-05-10T13:15:19.500000"
    assert start_of(aecg(SAMPLES, head="2")) == "2021-05-10T13:15:20"


def test_aecg_sequence_sets_lie_on_one_time_axis():
    halves = [sequence_set(SAMPLES[:, :250], head="0"), sequence_set(SAMPLES[:, 250:], head="1")]
    holds(aecg(SAMPLES, halves), SAMPLES)

    # A printed page: each lead for a part of the time, and II all along the bottom.
    page = [
        sequence_set(SAMPLES[:2, :250], ["I", "II"], head="0"),
        sequence_set(SAMPLES[2:, 250:], ["aVR"], head="1"),
        sequence_set(SAMPLES[1:2], ["II"], head="0"),
    ]
    expected = SAMPLES * 2.5
    expected[0, 250:] = expected[2, :250] = np.nan
    recording = lossless(aecg(SAMPLES, page), "series 1 (set 1) do not fit")
    assert names_of(recording) == exports.NAMES
    np.testing.assert_allclose(recording.read().T, expected)
    again = lossless(lossy(aecg(SAMPLES, page), "do not fit")[0], "do not fit")
    np.testing.assert_allclose(again.read().T, expected, atol=25)


@pytest.mark.parametrize("odd", [{"head": "3600"}, {"head": "2", "step": "0.002"}])
def test_aecg_sets_far_apart_or_at_other_rates_are_kept_aside(odd):
    text = aecg(SAMPLES, [sequence_set(SAMPLES, head="0"), sequence_set(SAMPLES[:, :99], **odd)])
    assert exports.wrapped(SAMPLES[0, :99]).encode() in holds(text, SAMPLES, "(set 2) do not fit")


@pytest.mark.parametrize("turn", [1, exports.FS])
def test_cardiosoft_gives_its_disclosure_only_if_it_has_no_strip(turn):
    other = exports.rhythm(3, seed=5)
    holds(cardiosoft(SAMPLES, other, turn, strip=False), other, turn > 1 and "read by the second")
    text = cardiosoft(SAMPLES, other, turn)
    disclosure = text[text.index("<FullDisclosure>") :].encode()
    assert disclosure in holds(text, SAMPLES)
    assert lossless(text).comments == ("the source also has samples in the full disclosure",)


@pytest.mark.parametrize("turn", [1, exports.FS])
@pytest.mark.parametrize("hertz", [50, 60.03])
def test_mains_hum_does_not_sway_the_order_of_a_disclosure(turn, hertz):
    hum = 400 * np.sin(2 * np.pi * hertz * np.arange(2500) / exports.FS)
    samples = exports.rhythm(10) + hum.astype(np.int32)
    recording = lossless(cardiosoft(SAMPLES, samples, turn, strip=False), turn > 1 and "second;")
    np.testing.assert_array_equal(samples_of(recording), samples)


def test_leads_that_are_all_alike_take_turns_by_the_sample():
    samples = np.tile(ecg(10, exports.FS, 1, noise=0.05), (3, 1))
    holds(cardiosoft(SAMPLES, samples, 1, strip=False), samples)


def test_cardiosoft_disclosure_that_stops_in_the_middle_of_a_frame():
    text = cardiosoft(SAMPLES, SAMPLES, 1, strip=False).replace("\r\n<SampleC", "1,2,<SampleC")
    np.testing.assert_array_equal(samples_of(lossless(text, "last 2 samples")), SAMPLES)
