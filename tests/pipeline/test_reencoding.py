"""A .ecgz file as the source of another."""

import io
from pathlib import Path

import numpy as np
import pytest
from support import MANIFEST, info, prdn, process, run, table_text, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.pipeline.decode import EcgzFile


@pytest.fixture
def database(here):
    write_record("in/a", ecg(6))
    Path("in/b.csv").write_text(table_text(ecg(6)))
    Path("in/a.atr").write_text("beats")
    Path("in/RECORDS").write_text("a\n")


def test_an_archive_gives_the_working_copy_that_its_source_would(database):
    run("encode", "in", "-o", "archive", "--attach", "atr", "-j", 1)
    run("encode", "in", "-o", "direct", "--attach", "atr", "--prdn", 5, "-j", 1)
    assert run("encode", "archive", "-o", "small", "--prdn", 5, "-j", 1, "-q").err == ""
    assert tree("small") | {MANIFEST: b""} == tree("direct") | {MANIFEST: b""}


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_an_array_keeps_what_was_said_of_it(here, dtype):
    samples = ecg(6).T.astype(dtype)
    described = {"fs": 360, "names": ["I", "II"], "units": "mV"}
    samples, more = (samples, {"gain": 200}) if dtype == "i2" else (samples / 200, {})
    ecgz.encode(samples, "a.ecgz", **described, **more)
    direct = ecgz.encode(samples, **described, **more, rms_error="10uV")
    assert ecgz.encode("a.ecgz", rms_error="10uV") == direct


def test_a_part_is_a_source_too(database):
    ecgz.encode("in/a", "part.ecgz", start=1, channels=1, chunk_duration=2)
    ecgz.encode("part.ecgz", "small.ecgz", prdn=5, chunk_duration=3)
    assert info("small.ecgz")["chunks"] == 2
    assert 1 < prdn(ecg(6)[1, 360:], ecgz.decode("small.ecgz")[:, 0]) <= 5


@pytest.mark.parametrize("name", ["a", "b.csv"])
def test_a_second_lossy_coding_warns_through_any_lossless_steps(database, name):
    ecgz.encode(f"in/{name}", "first.ecgz", prdn=5)
    assert run("encode", "first.ecgz", "-o", "kept.ecgz", "-q").err == ""
    for source in ("first.ecgz", "kept.ecgz"):
        assert "lossily before" in run("encode", source, "-o", "x.ecgz", "-f", "--prdn", 5).err


@pytest.mark.parametrize("output", ["out/a.hea", "out/a.edf"])
def test_so_does_that_of_a_decoded_record(database, output):
    run("encode", "in/a", "--prdn", 5)
    run("decode", "a.ecgz", "-o", output)
    assert "lossily before" in run("encode", output, "-o", "again", "--prdn", 5, "-q").err


def test_evaluate_takes_an_archive_as_the_original(database):
    ecgz.encode("in", "archive")
    ecgz.encode("archive", "small", prdn=5)
    rows = [ecgz.evaluate(each, "small", annotations="none") for each in ("in", "archive")]
    assert [row["prdn"] for row in rows[0]] == [row["prdn"] for row in rows[1]]
    assert len(rows[1]) == 2


def test_from_a_pipe_and_never_over_itself(database):
    run("encode", "in/a")
    packed = Path("a.ecgz").read_bytes()
    piped = process("encode", "-", "--max-error", 2, input=packed, check=True).stdout
    assert np.abs(ecgz.decode(piped) - ecg(6).T).max() == 2
    assert "is an input" in run("encode", "a.ecgz", "--prdn", 5, "-f", status=1).err
    assert Path("a.ecgz").read_bytes() == packed


def test_a_parts_place_and_the_files_times_are_passed_on(database):
    run("encode", "in/b.csv", "--start", 1, "--keep-times", "-o", "part.ecgz")
    run("encode", "part.ecgz", "-o", "again.ecgz")
    run("encode", "part.ecgz", "--start", 2, "-o", "later.ecgz")
    part, again, later = (
        EcgzFile(io.BytesIO(Path(f"{name}.ecgz").read_bytes())).header.extras
        for name in ("part", "again", "later")
    )
    assert again == part and part.times
    assert (part.start, later.start) == (1, 3)


def test_a_file_from_a_misread_table_says_what_changes(here):
    folder = Path(__file__).parents[1] / "compatibility"
    err = run("encode", folder / "lossless-csv-misread-marks-verbatim.ecgz", "-o", "a.ecgz").err
    assert "2000 frames at 250 Hz, where the file had 1950" in err
    err = run("encode", folder / "lossless-csv-misread-json.ecgz", "-o", "b.ecgz", "--prdn", 5).err
    assert "kept exactly" in err and info("b.ecgz")["lossless"]
