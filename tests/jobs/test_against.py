"""`test --against` says whether it is safe to delete the source."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import process, run, table_text, whole_tree, write_record
from synthetic import ecg

import ecgz


@pytest.fixture
def source(here):
    write_record("in/a", ecg(12))
    write_record("in/sub/b", ecg(3, seed=1), fmt="516")
    Path("in/t.csv").write_text(table_text(ecg(12, seed=2)))
    np.savetxt("in/bare.csv", ecg(12, seed=3).T / 200, "%.3f", ",")
    np.save("in/stack.npy", np.array([ecg(3, seed=n).T for n in range(3)], np.int16))
    np.save("in/columns.npy", np.asfortranarray(ecg(3).T / 200))
    ecgz.decode(ecgz.encode("in/a"), "in/e.edf")
    Path("in/a.atr").write_text("beats")
    Path("in/notes").write_text("notes")


def against(status=0):
    return run("test", "packed", "--against", "in", "-j", 1, status=status).err


def encode(flags):
    run(*f"encode in -o packed -j 1 --fs 360 --units mV --attach atr {flags}".split())


FLAGS = ["", "--quality medium", "--prdn 5 --chunk-duration 5", "-m walsh", "--cr 8"]


@pytest.mark.parametrize("flags", FLAGS)
def test_a_true_archive_passes_and_nothing_is_written(source, flags):
    encode(flags)
    before = whole_tree(".")
    verdict = against().splitlines()[-1]
    assert "safe to delete" in verdict
    assert ("7 lossy records" in verdict) == bool(flags)
    assert whole_tree(".") == before


@pytest.mark.parametrize("flags", FLAGS[:4])
def test_every_changed_file_is_named(source, flags):
    encode(flags)
    for name in ("a.dat", "e.edf", "stack.npy", "columns.npy"):
        data = Path("in", name).read_bytes()
        Path("in", name).write_bytes(data[:-4000] + data[-2000:] + data[-4000:-2000])
    Path("in/t.csv").write_text(table_text(ecg(12, seed=2), header="time,V1 [mV],II [mV]"))
    Path("in/bare.csv").write_text(Path("in/bare.csv").read_text() + "0.000,0.000\n")
    Path("in/sub/b.hea").write_text(Path("in/sub/b.hea").read_text() + "# mended\n")
    Path("in/notes").write_text("NOTES")
    lines = against(status=1).splitlines()
    assert sum("does not match" in line for line in lines) == 7
    assert "notes: it differs" in lines[-3]
    assert "NOT safe" in lines[-1]


@pytest.mark.parametrize("flags", FLAGS[:2])
def test_a_changed_attachment_is_named(source, flags):
    encode(flags)
    Path("in/a.atr").write_text("BEATS")
    assert "its a.atr is not the source's" in against(status=1)


def test_what_only_one_side_has_is_named(source):
    encode("")
    for name in ("notes", "t.csv"):
        Path("in", name).unlink()
    assert against().count("only the archive has it") == 2
    Path("in/new").write_text("x")
    Path("in/hollow").mkdir()
    os.symlink("new", "in/sub/link")
    err = against(status=1)
    assert all(f"in/{name}: the archive does not" in err for name in ("new", "hollow", "sub/link"))


def test_a_part_does_not_stand_for_its_source(source):
    run("encode", "in/a", "--duration", 2)
    assert "only a part" in run("test", "a.ecgz", "--against", "in/a", status=1).err
    run("encode", "in/a", "-f")
    run("test", "a.ecgz", "--against", "in/a")
    run("test", "a.ecgz", "--against", "in/sub/b", status=1)


def test_an_archive_inside_its_source_is_said_to_be(source):
    run("encode", "in", "-o", "in/packed", "-j", 1, "--fs", 360)
    assert "lies inside it" in run("test", "in/packed", "--against", "in", "-j", 1).err
    assert "itself" in run("test", "in/packed", "--against", "in/packed", status=1).err


def test_what_a_lossy_file_leaves_out_is_said(here):
    write_record("in/a", ecg(4))
    Path("in/a.hea").write_text("a 2 360 720\na.dat 16\na.dat 16\n")
    assert "2,880 bytes of a.dat" in run("encode", "in", "-o", "packed", "--prdn", 5, "-q").err
    assert "past its stated length" in against(status=1)
    Path("in/a.dat").write_bytes(Path("in/a.dat").read_bytes()[:2880] + bytes(99))
    assert run("encode", "in", "-o", "packed", "--prdn", 5, "-q", "--update").err == ""
    against()


def test_a_link_that_leads_out_of_the_archive_is_a_warning(here):
    write_record("in/a", ecg(2))
    for name, target in {"near": "a.hea", "far": "../more", "fixed": here / "in/RECORDS"}.items():
        os.symlink(target, f"in/{name}")
    ecgz.encode("in", "packed")
    assert [line.split(": ")[2] for line in against().splitlines()[:-2]] == [
        "packed/far",
        "packed/fixed",
    ]


@pytest.mark.parametrize("flags", [[], ["--live"]])
def test_a_lossy_file_from_a_pipe_is_compared_with_what_went_in(here, flags):
    text = table_text(ecg(25))
    process("encode", "-", "--prdn", 5, "-o", "a.ecgz", *flags, input=text.encode(), check=True)
    Path("rows.csv").write_text(text)
    run("test", "a.ecgz", "--against", "rows.csv")
    Path("rows.csv").write_text(table_text(ecg(25, seed=1)))
    run("test", "a.ecgz", "--against", "rows.csv", status=1)
