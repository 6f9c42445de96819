"""A folder comes back whole: every file is encoded, copied, or named in an error."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import MANIFEST, run, table_text, tree, whole_tree, write_record
from synthetic import ecg

import ecgz

PATIENTS = "id,age,sex\n" + "".join(
    f"{1000 + n * 37 % 91},{20 + n * 13 % 70},{n % 2}\n" for n in range(90)
)


@pytest.fixture
def database(here):
    write_record("in/100", ecg(4))
    write_record("in/more/101", ecg(4, seed=1))
    files = {
        "100.atr": "beats",
        "more/101_beats.txt": "N at 77\n",
        "RECORDS": "100\nmore/101\n",
        "LICENSE.txt": "Use it well.\n",
        "patients.csv": PATIENTS,
        "empty.edf": "",
        ".hidden": "x",
        ".git/config": "y",
    }
    for name, text in files.items():
        Path("in", name).parent.mkdir(exist_ok=True)
        Path("in", name).write_text(text)
    Path("in/nothing/here").mkdir(parents=True)
    for name, target in {"list": "RECORDS", "gone": "nowhere", "folder": "more"}.items():
        os.symlink(target, f"in/{name}")
    return whole_tree("in")


def test_the_whole_tree_comes_back(database):
    err = run("encode", "in", "-o", "packed", "-j", 1).err
    assert "encoded 2 records" in err
    assert "copied 11 files" in err
    assert "passed over" not in err
    assert Path("packed/100.atr").read_text() == "beats"
    assert not Path("packed/100.dat").exists()
    run("decode", "packed", "-o", "out", "-j", 1)
    assert whole_tree("out") == database


def test_in_python_too(database):
    assert ecgz.encode("in", "packed") == [Path("packed/100.ecgz"), Path("packed/more/101.ecgz")]
    assert Path("out/RECORDS") in ecgz.decode("packed", "out")
    assert whole_tree("out") == database


def test_lossy_coding_changes_only_the_records(database):
    np.save("in/ages.npy", np.random.default_rng(0).integers(18, 99, 500))
    before = whole_tree("in")
    ecgz.encode("in", "packed", prdn=9, fs=360)
    ecgz.decode("packed", "out")
    changed = {name for name, _ in before.items() ^ whole_tree("out").items()}
    assert changed == {"100.hea", "100.dat", "more/101.hea", "more/101.dat"}


def test_records_only_copies_nothing(database):
    assert "passed over 11 files" in run("encode", "in", "-o", "a", "--records-only", "-j", 1).err
    assert sorted(whole_tree("a")) == ["100.ecgz", MANIFEST, "more", "more/101.ecgz"]
    ecgz.encode("in", "packed")
    ecgz.decode("packed", "out", records_only=True)
    assert sorted(tree("out")) == ["100.dat", "100.hea", "more/101.dat", "more/101.hea"]


def test_an_attached_file_is_not_copied_too(database):
    with pytest.warns(ecgz.EcgzWarning, match="no 101.atr"):
        ecgz.encode("in", "packed", attach="atr")
    assert not Path("packed/100.atr").exists()
    ecgz.decode("packed", "out")
    assert whole_tree("out") == database


@pytest.mark.parametrize("flags", ["--start 1", "--channels 1"])
@pytest.mark.parametrize("command", ["encode", "decode"])
def test_annotations_that_would_not_line_up_are_left_out(database, command, flags):
    source = "in" if command == "encode" else ecgz.encode("in", "packed")[0].parent
    err = run(command, source, "-o", "out", *flags.split(), "-q", "-j", 1).err
    assert "would not line up" in err
    assert "100.atr, 101_beats.txt" in err
    assert not {"100.atr", "more/101_beats.txt"} & set(tree("out"))
    assert "patients.csv" in tree("out")


def test_an_output_inside_the_input_is_not_an_input(database):
    for _ in range(2):
        ecgz.encode("in", "in/packed", force=True)
    ecgz.decode("in/packed", "out")
    assert whole_tree("out") == database
    Path("in/packed/mine.txt").write_text("kept here by mistake")
    assert "mine.txt" in run("encode", "in", "-o", "in/packed", "-f", "-j", 1, status=1).err


def test_encoding_in_place_adds_only_the_records(database):
    for _ in range(2):
        ecgz.encode("in", "in", force=True)
    assert whole_tree("in").keys() - database.keys() == {"100.ecgz", "more/101.ecgz", MANIFEST}
    with pytest.warns(ecgz.EcgzWarning, match="not in the manifest"):
        ecgz.decode("in", "out")
    assert whole_tree("out") == database


def test_an_input_is_never_the_place_of_a_copy(here):
    write_record("db/sub/a", ecg(2))
    Path("db/sub/sub").mkdir()
    Path("db/sub/sub/note").write_text("inner")
    Path("db/sub/note").write_text("outer")
    assert "is an input" in run("encode", "db/sub", "-o", "db", "-f", status=1).err
    assert Path("db/sub/note").read_text() == "outer"


def test_what_cannot_be_copied_is_named(database):
    os.mkfifo("in/pipe.csv")
    Path("in/bad.hea").write_text("bad 1 fast\n")
    Path("in/bad.dat").write_bytes(b"\1\2")
    Path("in/unrated.csv").write_text("\n".join(map(str, ecg(4)[0])))
    lines = run(
        "encode", "in", "-o", "packed", "-q", "-j", 1, "--prdn", 9, status=1
    ).err.splitlines()
    assert len(lines) == 3
    assert all(word in "".join(lines) for word in ("pipe.csv", "bad.hea", "bad.dat", "--fs"))
    assert not any("bad" in name for name in tree("packed"))


def test_a_link_to_a_record_stays_a_link_unless_it_leaves_the_folder(here):
    Path("in").mkdir()
    for name in ("in/a.csv", "outside.csv"):
        Path(name).write_text(table_text(ecg(2)))
    os.symlink("a.csv", "in/alias.csv")
    os.symlink("../outside.csv", "in/far.csv")
    ecgz.encode("in", "packed")
    ecgz.decode("packed", "out")
    assert os.readlink("out/alias.csv") == "a.csv"
    assert not Path("out/far.csv").is_symlink()
    assert tree("out") == tree("in")


def test_an_ecgz_file_among_records_comes_back_as_it_is(database):
    ecgz.encode("in/100", "in/100.ecgz", prdn=5)
    Path("in/junk.ecgz").write_text("not one of ours")
    ecgz.encode("in", "packed")
    assert all(ecgz.open(path).method for path in Path("packed").rglob("*.ecgz"))
    ecgz.decode("packed", "out")
    assert whole_tree("out") == whole_tree("in")


def test_a_table_named_alone_is_kept_exactly_under_any_target(database):
    err = run("encode", "in/patients.csv", "--prdn", 9, "--fs", 100, "-q").err
    assert "kept exactly" in err
    assert "--signals" in err
    run("decode", "patients.csv.ecgz", "-o", "out")
    assert Path("out/patients.csv").read_text() == PATIENTS
    packed = ecgz.encode("in/patients.csv", fs=100, signals="age")
    assert [each.name for each in ecgz.open(packed).channels] == ["age"]


def test_one_file_says_what_it_cannot_hold(here):
    write_record("in/a", ecg(2))
    Path("in/a.atr").write_text("beats")
    assert "a.atr" in run("encode", "in", "-o", "a.ecgz", "-q").err


def test_two_folders_never_land_on_one_copy(here):
    for name in ("a", "b"):
        write_record(f"{name}/{name}", ecg(2))
        Path(name, "RECORDS").write_text(name)
        shutil.copy("a/RECORDS", f"{name}/same")
    err = run("encode", "a", "b", "-o", "packed", "-f", "-q", "-j", 1, status=1).err
    assert err.count("\n") == 2
    assert "b/RECORDS" in err
    assert Path("packed/RECORDS").read_text() == "a"


def test_a_dicom_index_is_said_to_be_outdated_by_lossy_coding(database):
    Path("in/DICOMDIR").write_bytes(bytes(200))
    assert "original instances" in run("encode", "in", "-o", "a", "--prdn", 9, "-j", 1).err
    assert "DICOMDIR:" not in run("encode", "in", "-o", "b", "-j", 1).err
