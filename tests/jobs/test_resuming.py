"""`--skip-existing` says what it skipped over, and does again what was cut short."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import run, tree, write_record
from synthetic import ecg

import ecgz


@pytest.fixture
def record(here):
    write_record("in/a", ecg(6))
    Path("in/a.atr").write_text("beats")
    return "in/a"


@pytest.mark.parametrize(
    ("before", "now", "said"),
    [
        ("--prdn 9", "", "not lossless"),
        ("--prdn 9", "--prdn 2", "prdn 9"),
        ("", "--prdn 9", "is lossless"),
        ("--duration 2", "", "only a part"),
        ("--duration 2", "--duration 3", "another part"),
        ("--duration 2", "--start 1 --duration 2", "another part"),
        ("", "--channels 1", "another part"),
        ("--chunk-duration 3", "--chunk-duration 1", "chunks of 0:03"),
        ("", "--attach atr", "lacks a.atr"),
        ("-m walsh", "-m walsh --ratio 9", "other flags"),
    ],
)
def test_a_mismatch_is_a_warning_also_when_quiet(record, before, now, said):
    run("encode", record, *before.split())
    assert run("encode", record, *before.split(), "--skip-existing", "-q").err == ""
    kept = Path("a.ecgz").read_bytes()
    assert said in run("encode", record, *now.split(), "--skip-existing", "-q").err
    assert Path("a.ecgz").read_bytes() == kept


@pytest.mark.parametrize("given", ["in", "in/a"], ids=["with a manifest", "with none"])
@pytest.mark.parametrize("flags", ["", "--prdn 5", "-m walsh", "--chunk-duration 2 --prdn 5"])
@pytest.mark.parametrize("name", ["a.hea", "a.dat"])
def test_a_changed_source_is_a_warning_whatever_its_time(record, given, flags, name):
    command = "encode", given, "-o", "packed", "-q", *flags.split()
    run(*command)
    path = Path("in", name)
    os.utime(path, (2e9, 2e9))
    assert run(*command, "--skip-existing").err == ""
    data = path.read_bytes()
    path.write_bytes(data + b"# mended\n" if name == "a.hea" else data[2000:] + data[:2000])
    os.utime(path, (1, 1))
    assert "another state of its source" in run(*command, "--skip-existing").err


def test_an_array_too(here):
    ecgz.encode(ecg(6).T, "a.ecgz", fs=360, prdn=9)
    assert ecgz.encode(ecg(6).T, "a.ecgz", fs=360, prdn=9, skip_existing=True) == []
    with pytest.warns(ecgz.EcgzWarning, match="not lossless"):
        ecgz.encode(ecg(6).T, "a.ecgz", fs=360, skip_existing=True)


@pytest.mark.parametrize("size", [0, 3, 500])
def test_what_was_cut_short_is_done_again(record, size):
    ecgz.encode("in", "packed")
    ecgz.decode("packed", "out")
    packed = tree("packed")
    for name in ("packed/a.ecgz", "packed/a.atr", "out/a.dat"):
        os.truncate(name, min(size, os.path.getsize(name) - 1))
    assert run("encode", "in", "-o", "packed", "--skip-existing", "-q").err.count("cut short") == 2
    assert "a.dat was cut short" in run("decode", "packed", "-o", "out", "--skip-existing").err
    assert (tree("packed"), tree("out")) == (packed, tree("in"))


def test_somebody_elses_file_is_never_replaced(record):
    Path("a.ecgz").write_text("my notes")
    assert "-f" in run("encode", record, "--skip-existing", status=1).err
    assert Path("a.ecgz").read_text() == "my notes"


def test_decode_warns_of_files_that_came_from_another_archive(record):
    ecgz.decode(ecgz.encode(record, prdn=9), "out")
    lossy = tree("out")
    run("encode", record)
    assert "a.dat is not what" in run("decode", "a.ecgz", "-o", "out", "--skip-existing", "-q").err
    assert tree("out") == lossy


@pytest.mark.parametrize(
    ("now", "said"),
    [
        ("--fs 250", "is at 360 Hz, not 250"),
        ("--fs 360 --units mV", "not I (mV), II (mV)"),
        ("--fs 360 --signals II", "not II (no unit)"),
    ],
)
def test_a_table_that_is_read_differently_is_a_warning(here, now, said):
    np.savetxt("t.csv", ecg(6).T, "%d", ",", header="I,II", comments="")
    run("encode", "t.csv", "--fs", 360)
    assert said in run("encode", "t.csv", *now.split(), "--skip-existing", "-q").err


def test_a_record_that_needed_a_flag_is_done_without_it(here):
    write_record("in/a", ecg(2))
    np.savetxt("in/t.csv", ecg(6).T, "%d", ",")
    run("encode", "in/t.csv", "-o", "packed", "--fs", 360)
    assert "1 done before" in run("encode", "in", "-o", "packed", "--skip-existing").err
