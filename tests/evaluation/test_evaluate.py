import csv
import io
import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import pywt
import wfdb
from support import METHODS, read_record, refusal, run, table_text, write_record
from synthetic import WAVES, beat_times, draw_beats, ecg

import ecgz

TIMES = beat_times(40)[:-1]


def drawn(times=TIMES, waves=WAVES):
    return np.rint(1000 * draw_beats(times, 40, 500, waves)).astype(np.int32)


def scored(original, decoded):
    return ecgz.evaluate(original, decoded, fs=500, gain=1000, units="mV")[0]


def rows(*arguments):
    return json.loads(run("evaluate", *arguments, "--json").out)


@pytest.mark.parametrize("chunked", [False, True])
def test_measures_equal_numpys_on_the_decoded_files(here, request, chunked):
    if chunked:
        request.getfixturevalue("short_chunks")
    write_record("in/a", ecg(30) + 1000, fmt="212", baseline=1024)
    run("encode", "in/a", "-m", "dct")
    run("decode", "a.ecgz", "-o", "out")
    x, e = read_record("in/a"), read_record("out/a") - read_record("in/a")
    norm, size = np.linalg.norm(e, axis=1), Path("a.ecgz").stat().st_size
    expected = {
        "prdn": 100 * norm / np.linalg.norm(x - x.mean(axis=1, keepdims=True), axis=1),
        "prd": 100 * norm / np.linalg.norm(x - 1024, axis=1),
        "prd_raw": 100 * norm / np.linalg.norm(x, axis=1),
        "rms_error": norm / 10800**0.5,
        "rms_error_uv": 5 * norm / 10800**0.5,
        "max_error": np.abs(e).max(axis=1),
    }
    ways = [("--against", "a.ecgz"), ("-m", "dct"), ("--against", "out/a")]
    found = [rows("in/a", *way)[0] for way in ways]
    for row in found:
        for name, values in expected.items():
            assert [each[name] for each in row["channels"]] == pytest.approx(values)
            assert row[name] == pytest.approx(values.max())
        assert row["snr"] == pytest.approx(10 * np.log10(x.var(axis=1) / (e**2).mean(axis=1)).min())
    cr = 21600 * 12 / 8 / size
    for row in found[:2]:
        sizes = [row[key] for key in ("bytes", "cr", "bits_per_sample", "bits_per_second", "qs")]
        assert sizes == pytest.approx(
            [size, cr, size / 2700, size * 8 / 30, cr / expected["prd"].max()]
        )
    assert found[1]["encode_speed"] > 0 < found[1]["decode_speed"]
    assert found[2]["bytes"] is None
    assert found[0].keys() == found[1].keys() == found[2].keys()


def test_wedd():
    original = drawn()
    decoded = original + np.random.default_rng(0).integers(-9, 10, len(original))
    bands = [pywt.wavedec(x - x.mean(), "bior4.4", "periodization", 5) for x in (original, decoded)]
    energies = np.array([(band**2).sum() for band in bands[0]])
    prds = 100 * np.sqrt([((a - b) ** 2).sum() for a, b in zip(*bands, strict=True)] / energies)
    assert scored(original, decoded)["wedd"] == pytest.approx(prds @ energies / energies.sum())


def test_the_worst_window(short_chunks):
    original = drawn()
    decoded = original.copy()
    decoded[23 * 500 : 33 * 500] += 4
    row = scored(original, decoded)
    assert (row["worst_start"], row["worst_rms_error"]) == (23, pytest.approx(4))
    assert row["worst_prdn"] == pytest.approx(400 / original[23 * 500 : 33 * 500].std())


def test_beat_measures():
    original = drawn()
    assert scored(original, np.roll(original, 3))["r_shift_ms"] == pytest.approx(6)
    lower = scored(original, drawn(waves={**WAVES, "R": (0, 0.01, 1.0)}))
    assert lower["r_amplitude_error_uv"] == pytest.approx(100, abs=2)
    raised = scored(original, drawn(waves={**WAVES, "ST": (0.11, 0.03, 0.08)}))
    assert raised["st_level_error_uv"] == pytest.approx(78, abs=2)
    assert (raised["beats"], raised["beats_kept"], raised["beats_added"]) == (len(TIMES), 1, 0)
    dropped = drawn(np.delete(TIMES, [5, 20]))
    assert scored(original, dropped)["beats_kept"] == pytest.approx(1 - 2 / len(TIMES))
    assert scored(dropped, original)["beats_added"] == 2


def test_damage_to_a_rare_beat_shows(here):
    original, centres = drawn(), np.rint(TIMES * 500).astype(int)
    decoded = original.copy()
    decoded[centres[9] - 125 : centres[9] + 201] += 30
    write_record("a", [original], 500, gain=1000)
    write_record("b", [decoded], 500, gain=1000)
    wfdb.wrann("a", "atr", centres, ["V" if n == 9 else "N" for n in range(len(TIMES))])
    types = rows("a", "--against", "b")[0]["beat_types"]
    assert (types["V"]["beats"], types["V"]["rms_error"], types["N"]["rms_error"]) == (1, 30, 0)
    assert "Error by beat type" in run("evaluate", "a", "--against", "b").out


def test_a_flat_channel_has_no_prdn(here):
    write_record("a", [ecg()[0], np.full(7200, 3)])
    result = run("evaluate", "a", "--prdn", 5)
    assert "L1 is flat" in result.err
    assert "flat" in result.out
    row = rows("a", "--prdn", 5)[0]
    assert (row["channels"][1]["prdn"], row["prdn"]) == (None, row["channels"][0]["prdn"])


def test_against_other_codecs_files_and_parts(here):
    write_record("in/x/a", ecg())
    Path("other/x").mkdir(parents=True)
    Path("other/x/a.csv").write_text(table_text(ecg() * 1000 + 500, header="t,L0 [uV],L1 [uV]"))
    assert rows("in", "--against", "other")[0]["rms_error"] == pytest.approx(0.5)
    np.save("a.npy", ecg().T + 2)
    assert rows("in/x/a", "--against", "a.npy")[0]["max_error"] == 2
    part = ["--channels", "L1", "--start", 5, "--duration", 9]
    run("encode", "in/x/a", *part, "-o", "part.ecgz")
    run("encode", "in/x/a", "-o", "whole.ecgz")
    for name in ("part.ecgz", "whole.ecgz"):
        row = rows("in/x/a", "--against", name, *part)[0]
        assert (row["frames"], row["max_error"], len(row["channels"])) == (3240, 0, 1)
    assert "shorter" in refusal("evaluate", "in/x/a", "--against", "part.ecgz")


@pytest.fixture
def two(here):
    write_record("in/a", ecg(12))
    write_record("in/b", ecg(24, noise=0.02))


def test_sweeps(two):
    assert {row["method"] for row in rows("in/a")} == set(METHODS)
    found = rows("in/a", "-m", "pmsb,dct,beat", "--prdn", "2,9", "--ratio", "2,10")
    labels = ["pmsb ", "dct ratio 2", "dct ratio 10", "beat prdn 2", "beat prdn 9"]
    assert [f"{row['method']} {row['setting']}" for row in found] == labels
    assert "--ratio" in refusal("evaluate", "in", "-m", "beat", "--ratio", 2, status=2)


def test_the_table_and_the_csv(two):
    found = rows("in", "--prdn", 9)
    lines = {
        line.split()[0]: line.split()
        for line in run("evaluate", "in", "--prdn", 9).out.splitlines()[:7]
    }
    assert lines["mean"][5] == f"{np.mean([row['cr'] for row in found]):.2f}"
    assert lines["total"][5] == f"{36 * 360 * 2 * 2 / sum(row['bytes'] for row in found):.2f}"
    table = list(csv.DictReader(io.StringIO(run("evaluate", "in", "--prdn", 9, "--csv").out)))
    assert [float(row["prdn"]) for row in table] == [row["prdn"] for row in found]


def test_it_warns_of_a_codebook_trained_on_the_record(two):
    run("train-codebook", "in/a", "-m", "dct")
    write_record("in/renamed", ecg(12))
    found = rows("in", "--codebook", "dct.ecgzcb")
    assert [row["trained_on_record"] for row in found] == [True, False, True]
    assert "trained on" in run("evaluate", "in/a", "--codebook", "dct.ecgzcb").err


@pytest.mark.parametrize(
    ("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
@pytest.mark.parametrize(
    "flags", [("--prdn", 5, "--start", 3), ("--prdn", "3,9"), ("-m", "lossless")]
)
def test_plots(two, ending, start, flags):
    run("evaluate", "in", *flags, "--plot", f"a.{ending}", "-j", 1)
    assert Path(f"a.{ending}").read_bytes().startswith(start)


def test_the_report_stands_alone_and_names_stay_text(two):
    header = Path("in/a.hea")
    header.with_name("<b>$_$.hea").write_text(header.read_text().replace("L0", "<script>$\\x$"))
    run("evaluate", "in", "--prdn", "3,9", "--report", "a.html")
    tags, text = [], []

    class Collector(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            text.append(data)

    Collector().feed(Path("a.html").read_text())
    assert "<b>$_$" in text
    assert not {"b", "script", "link"} & {tag for tag, _ in tags}
    pictures = [attributes["src"] for tag, attributes in tags if tag == "img"]
    assert len(pictures) == 5
    assert all(source.startswith("data:") for source in pictures)
