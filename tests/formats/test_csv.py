import json
import lzma
import re
from pathlib import Path

import numpy as np
import pytest
from support import comes_back, info, prdn, refusal, run, table_text, write_record
from synthetic import ecg

import ecgz

SAMPLES = ecg(5)
PLAIN = table_text(SAMPLES)
LINES = PLAIN.splitlines()
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def each_row(change, header=LINES[0]):
    rows = [change(n, *line.split(",")) for n, line in enumerate(LINES[1:])]
    return "\n".join([header] * bool(header) + rows) + "\n"


def read(text, *flags):
    """Checks that the bytes come back, within xz's size. Returns the values and the warnings."""
    data = text if isinstance(text, bytes) else text.encode()
    Path("a.csv").write_bytes(data)
    err = run("encode", "a.csv", "-f", "-q", *flags).err
    run("decode", "a.csv.ecgz", "-o", "out", "-f")
    assert Path("out/a.csv").read_bytes() == data
    assert Path("a.csv.ecgz").stat().st_size <= 1.02 * len(lzma.compress(data)) + 200
    return ecgz.open("a.csv.ecgz").read().T, err


def clock(n):
    return f"{int(n / 360 // 60)}:{n / 360 % 60:06.3f}"


SAME = {
    "plain": PLAIN,
    "bom": PLAIN.encode("utf-8-sig"),
    "utf16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf16 no bom": PLAIN.encode("utf-16-be"),
    "utf32": PLAIN.encode("utf-32"),
    "cp1252": ("Übung für Anfänger\n" + PLAIN).encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "mixed ends": PLAIN.replace("\n", "\r\n", 50),
    "no last end": PLAIN.rstrip(),
    "german": GERMAN,
    "title": "Export 2024-01-02;;\nPatient;12345;\n;;\n" + GERMAN,
    "sep line": "sep=|\n" + PLAIN.replace(",", "|"),
    "comments": "# a, 1, 2\n" + PLAIN.replace("\n1.000000", "\n# 1,2,3\n1.000000") + "# end\n",
    "empty rows": PLAIN.replace("\n2.000000", "\n\n,,\n  \n2.000000") + ",,\n\n",
    "footer": PLAIN + "Total,12.5,3.5\n",
    "upper case": PLAIN.replace("time", "TIME"),
    "units row": each_row(lambda n, *c: ",".join(c), "time,I,II\ns,mV,mV"),
    "quoted": each_row(lambda n, *c: ",".join(f'"{x}"' for x in c), '"time","I (mV)","II (mV)"'),
    "quoted commas": each_row(lambda n, *c: ",".join(f'"{x.replace(".", ",")}"' for x in c)),
    "padded": PLAIN.replace(",", ", "),
    "aligned": each_row(lambda n, *c: "".join(x.rjust(10) for x in c), "time I_mV II_mV"),
    "trailing": PLAIN.replace("\n", ",\n"),
    "exponents": each_row(lambda n, *c: ",".join(f"{float(x):.18e}" for x in c)),
    "shortest": each_row(
        lambda n, t, a, b: f"{n / 360!r},{float(a)!r},{int(SAMPLES[1, n]) * 0.005}"
    ),
    "dashes for units": PLAIN.replace("\n", "\n-,-,-\n", 1),
    "full width": PLAIN.replace("0.000000", "０．０"),
    "false sep line": "sep=;\n" + PLAIN,
    "unix ms": each_row(lambda n, t, a, b: f"{1.7e12 + n / 0.36:.1f},{a},{b}", "timestamp,I,II"),
    "minus sign": PLAIN.replace("-", "\u2212"),
    "milliseconds": each_row(lambda n, t, a, b: f"{n / 0.36:.2f},{a},{b}", "t [ms],I,II"),
    "clock": each_row(lambda n, t, a, b: f"'{clock(n)}',{a},{b}"),
    "dates": each_row(lambda n, t, a, b: f"2024-01-31T23:5{clock(n)},{a},{b}"),
    "no header": each_row(lambda n, *c: ",".join(c), None),
    "time last": each_row(lambda n, t, a, b: f"{a},{b},{t}", "I,II,time"),
    "stated rate": each_row(lambda n, t, a, b: f"{a},{b}", "Sampling rate: 360 Hz\nI,II"),
    "other columns": each_row(
        lambda n, t, a, b: f"{n},{n % 16},{t},{a},{int(n % 300 == 7)},{b}," + '"a, b"' * (n == 9),
        ",nSeq,time,I,x,II,remark",
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table_however_it_was_saved(here, name):
    values, err = read(SAME[name])
    assert np.allclose(values, SAMPLES / 200, atol=1e-9)
    facts = info("a.csv.ecgz")
    assert facts["fs"] == 360
    assert [each["gain"] for each in facts["channels"]] == [200, 200]
    assert not err or name == "footer"


@pytest.mark.parametrize("name", SAME)
def test_lossy_keeps_the_layout_and_the_guarantee(here, name):
    read(SAME[name])
    run("encode", "a.csv", "--prdn", 8, "-o", "lossy.ecgz")
    run("decode", "lossy.ecgz", "-o", "lossy")
    original, changed = (Path(each).read_bytes() for each in ("a.csv", "lossy/a.csv"))
    assert original != changed
    assert re.findall(rb"[\r\n;|]", original) == re.findall(rb"[\r\n;|]", changed)
    assert 7 < prdn(SAMPLES / 200, read(changed)[0]).max() <= 8


def test_lossy_keeps_other_columns_exactly(here):
    Path("a.csv").write_text(SAME["other columns"])
    run("encode", "a.csv", "--max-error", 9)
    run("decode", "a.csv.ecgz", "-o", "out")

    def others(text):
        rows = (line.split(",", 6) for line in text.splitlines())
        return [row[:3] + row[4:5] + row[6:] for row in rows]

    assert others(Path("out/a.csv").read_text()) == others(SAME["other columns"])


def test_a_table_compresses_like_its_integers(here):
    samples = ecg(60)
    read(table_text(samples))
    assert Path("a.csv.ecgz").stat().st_size < 1.03 * len(ecgz.encode(samples.T, fs=360))


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "NA", "#N/A", "null", '""', "inf"])
def test_missing_samples(here, cell):
    text = each_row(lambda n, t, a, b: f"{t},{cell if 9 < n < 20 else a},{cell if n == 12 else b}")
    assert np.argwhere(np.isnan(read(text)[0])).tolist() == [[0, n] for n in range(10, 20)] + [
        [1, 12]
    ]
    run("encode", "a.csv", "--prdn", 5, "-f")
    run("decode", "a.csv.ecgz", "-o", "lossy")
    assert Path("lossy/a.csv").read_text().splitlines()[13] == text.splitlines()[13]


def test_a_short_row_lacks_its_last_samples(here):
    values = read(each_row(lambda n, t, a, b: f"{t},{a}" if n in (50, 1799) else f"{t},{a},{b}"))[0]
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 50], [1, 1799]]


def test_one_column_with_a_decimal_comma(here):
    values = SAMPLES[0] * 5 + np.arange(1800) % 997 / 1000
    body = "\n".join(f"{value:.3f}".replace(".", ",") for value in values)
    found = read(f"Name,X\nMessrate,511,562\u00a0Hertz\n\nAbleitung,I\nEinheit,µV\n\n{body}\n")[0]
    assert np.allclose(found, [values])
    assert np.allclose(read(Path("a.csv").read_text() + ",\n,\n")[0], [values])
    facts = info("a.csv.ecgz")
    assert (facts["fs"], facts["channels"][0]["units"]) == (511.562, "µV")


def test_two_columns_of_whole_numbers(here):
    text = "\n".join(f"{a},{b}" for a, b in (SAMPLES + 1024).T)
    assert np.array_equal(read(text, "--fs", 360)[0], SAMPLES + 1024)


def test_thousands_separators(here):
    text = "\n".join(f"{a:,};{b:,}" for a, b in (SAMPLES + 1000).T)
    assert np.array_equal(read(text, "--fs", 360)[0], SAMPLES + 1000)


@pytest.mark.parametrize("form", ["{!r}", "{:.6f}", "{:.12f}", "{:.5g}", "{:.18e}"])
def test_values_on_no_grid(here, form):
    values = SAMPLES[0] / 200 + np.random.default_rng(0).normal(0, 0.002, 1800)
    written = np.array([float(form.format(value)) for value in values.tolist()])
    text = "\n".join(map(form.format, values.tolist()))
    assert np.allclose(read(text, "--fs", 360)[0], [written], atol=1e-6)
    run("encode", "a.csv", "--fs", 360, "--units", "mV", "--max-error", "20uV", "--prdn", 6, "-f")
    run("decode", "a.csv.ecgz", "-o", "lossy")
    decoded = np.loadtxt("lossy/a.csv")
    assert 0.005 < np.abs(decoded - written).max() <= 0.02
    assert prdn(written, decoded) <= 6


def test_a_step_that_is_no_decimal(here):
    read("\n".join(f"{(value + 400) * 5 / 1023:.10f}" for value in SAMPLES[0]), "--fs", 360)
    assert np.array_equal(ecgz.open("a.csv.ecgz").read(physical=False)[:, 0], SAMPLES[0] + 400)


def test_later_chunks_may_have_a_finer_step(here, short_chunks):
    values = np.concatenate([ecg(10)[0] / 200, ecg(10)[0] / 2000])
    assert np.allclose(read("\n".join(map(str, values)), "--fs", 360)[0], [values])


def test_text_that_xz_does_better_on(here):
    rng = np.random.default_rng(0)
    words = [f"{value:.14f}" for value in rng.normal(size=50)]
    text = "\n".join(words * 60)
    assert np.allclose(read(text, "--fs", 360)[0], [list(map(float, words * 60))], atol=1e-6)


def test_a_gap_in_time_is_a_warning(here, short_chunks):
    lines = table_text(ecg(20)).splitlines()
    err = read("\n".join(lines[:5001] + lines[5361:]))[1]
    assert "1 pause, the first of 1 s at 0:13.889" in err
    assert info("a.csv.ecgz")["fs"] == 360


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("time,I\n", "no rows"),
        (each_row(lambda n, t, a, b: a, None), "--fs"),
        (each_row(lambda n, t, a, b: f"{n},{a}", "sample,I"), "--fs"),
        (each_row(lambda n, t, a, b: f"{4 * n},{a}", "timestamp,I"), "--fs"),
        (each_row(lambda n, t, a, b: f"{t},{'(0.1)' if n == 70 else a},{b}"), "line 72"),
        (each_row(lambda n, t, a, b: f"{t},{'ca. 3' if n == 0 else a},{b}"), "line 2"),
        (each_row(lambda n, t, a, b: f"{t},{a},{b}" + ",5" * (n == 3)), "line 5"),
    ],
    ids=lambda each: each if len(each) < 12 else "",
)
def test_a_faulty_table_is_refused_by_its_cause(here, text, cause):
    Path("a.csv").write_text(text)
    assert cause in refusal("encode", "a.csv")


LISTS = {"fs": 360, "I": (SAMPLES[0] / 200).tolist(), "II": (SAMPLES[1] / 200).tolist()}
UNSURE = {
    "commas twice": (PLAIN.replace(".", ","), "--decimal"),
    "one or two": ("\n".join(f"{n % 7},{n * 7919 % 900 + 100}" for n in range(99)), "--delimiter"),
    "split": ("\n".join(f"{n * n % 7 - 3};{n * n * 7919 % 1000:03}" for n in range(99)), "split"),
    "split, some whole": (
        "".join(f"{v};{n * n * 7919 % 1000:03}\n" for n, v in enumerate(SAMPLES[0])).replace(
            ";000", ""
        ),
        "split",
    ),
    "endless line": ("1," * 600_000, "limit"),
    "json": (json.dumps(LISTS, indent=1), "structured"),
    "long json": (json.dumps({"I": LISTS["I"] * 5}, indent=2), "structured"),
    "json in a line": (json.dumps(LISTS), "structured"),
    "json list": (json.dumps(LISTS["I"]), "structured"),
    "json rows": (json.dumps(SAMPLES.T.tolist()).replace("], ", "],\n"), "structured"),
    "json key last": (json.dumps({**LISTS, "gain": 200}, indent=1), "structured"),
    "json lines": ("".join(json.dumps({"v": v}) + "\n" for v in LISTS["I"]), "structured"),
    "yaml": ("I:\n" + "".join(f"- {v}\n" for v in LISTS["I"]), "structured"),
    "xml": ("<lead>\n" + "".join(f"{v}\n" for v in LISTS["I"]) + "</lead>\n", "structured"),
}


@pytest.mark.parametrize("name", UNSURE)
def test_an_unclear_file_is_kept_exactly_and_the_warning_says_why(here, name):
    text, why = UNSURE[name]
    Path("a.txt").write_text(text)
    err = comes_back("a.txt", "--fs", 360, "--prdn", 5)
    assert "kept exactly" in err and why in err


def test_flags_settle_what_is_unclear(here):
    text = "\n".join(["Время,Ряд", *(f"{n % 7},{n * 7919 % 900 + 100}" for n in range(99))])
    flags = ["--fs", 100, "--delimiter", ",", "--signals", "1", "--encoding", "cp1251"]
    assert read(text.encode("cp1251"), *flags)[0][0, :2].tolist() == [100, 819]
    assert info("a.csv.ecgz")["channels"][0]["name"] == "Ряд"


def test_converted_csv_has_time_values_and_safe_names(here):
    samples = SAMPLES.copy()
    samples[1, 1] = -32768
    write_record("a", samples)
    Path("a.hea").write_text(Path("a.hea").read_text().replace("L0", "=SUM(1,2)"))
    run("encode", "a")
    run("decode", "a.ecgz", "-o", "b.csv")
    lines = Path("b.csv").read_text().splitlines()
    assert lines[0] == 'time,"\'=SUM(1,2) [mV]",L1 [mV]'
    assert lines[2] == f"0.002778,{SAMPLES[0, 1] / 200:g},"
    assert np.allclose(read(Path("b.csv").read_bytes())[0][0], SAMPLES[0] / 200)
    assert info("a.csv.ecgz")["channels"][0]["name"] == "=SUM(1,2)"


def test_the_summary_and_info_say_what_was_read(here):
    Path("a.csv").write_text(SAME["other columns"])
    said = run("encode", "a.csv", "--prdn", 5).err.splitlines()[0]
    assert said.startswith("read I, II at 360 Hz, from its times; kept, but no signal: column 0 (")
    assert "x (it holds flags or labels)" in said
    assert f"read {info('a.csv.ecgz')['read']}" == said
    Path("b.csv").write_text(PLAIN)
    assert "read " not in run("encode", "a.csv", "b.csv", "-o", "out", "-j", 1).err
