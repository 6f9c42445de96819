"""An archive vouches for itself: if `test` passes, `decode` gives back all that was put in."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import (
    COMMAND,
    MANIFEST,
    info,
    refusal,
    run,
    table_text,
    tree,
    whole_tree,
    write_record,
)
from synthetic import ecg

import ecgz
from ecgz.core.errors import DamagedError, NewerFormatError
from ecgz.jobs.encode import Encode
from ecgz.storage.manifest import Entry, Manifest

LABELS = "id,label\n" + "".join(f"{n},{'NAV'[n % 3]}\n" for n in range(9))


@pytest.fixture
def source(here):
    for seed, name in enumerate(["100", "101", "more/102"]):
        write_record(f"in/{name}", ecg(2, seed=seed))
    Path("in/100.atr").write_text("beats")
    Path("in/labels.csv").write_text(LABELS)
    Path("in/empty").mkdir()
    os.symlink("labels.csv", "in/link")
    return whole_tree("in")


@pytest.fixture
def packed(source):
    ecgz.encode("in", "packed")
    return source


def encode(*flags, status=0):
    return run("encode", "in", "-o", "packed", "-j", 1, *flags, status=status).err


def comes_back():
    assert run("test", "packed", "--against", "in", "-q", "-j", 1).err == ""
    shutil.rmtree("out", ignore_errors=True)
    ecgz.decode("packed", "out")
    return whole_tree("out") == whole_tree("in")


def test_each_missing_or_changed_file_is_named_and_the_rest_is_restored(packed):
    Path("packed/101.ecgz").unlink()
    Path("packed/labels.csv").write_text("")
    Path("packed/empty").rmdir()
    Path("packed/link").unlink()
    os.symlink("100.atr", "packed/link")
    shutil.copy("packed/100.ecgz", "packed/more/102.ecgz")
    for command in (["test"], ["decode", "-o", "out"]):
        lines = run(*command, "packed", "-q", status=1).err.splitlines()
        named = sorted(line.split(": ")[1].removeprefix("packed/") for line in lines)
        assert named == ["101.ecgz", "empty", "labels.csv", "link", "more/102.ecgz"]
    assert sorted(tree("out")) == ["100.atr", "100.dat", "100.hea"]
    run("decode", "packed", "-o", "all", "--salvage", status=1)
    assert {"labels.csv", "more/100.hea"} < tree("all").keys()


def test_a_file_that_is_not_listed_is_a_warning(packed):
    Path("packed/more/note").write_text("mine")
    assert "more/note: it is not in the manifest" in run("test", "packed", "-q").err


def test_an_archive_with_no_manifest_says_what_was_not_checked(packed):
    Path("packed", MANIFEST).unlink()
    assert "has no manifest" in run("test", "packed").err
    assert run("decode", "packed", "-o", "out", "-q").err == ""
    assert "3 done before" in encode("--update")
    assert run("test", "packed", "-q").err == ""


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="sha256sum is absent")
def test_sha256sum_checks_it(source):
    Path("in/odd \\ name\n").write_text("x")
    ecgz.encode("in", "packed")
    check = ["sha256sum", "--check", "--strict", MANIFEST]
    assert subprocess.run(check, cwd="packed", capture_output=True).stdout.count(b"OK\n") == 6
    Path("packed/100.atr").write_text("other")
    assert subprocess.run(check, cwd="packed", capture_output=True).returncode == 1


def test_a_manifest_is_read_as_it_was_written():
    names = ["a", "a b/  c", "#x", "back\\slash\\n", "new\nline\r", "é", os.fsdecode(b"\xff")]
    files = {name: Entry("0" * 64, False, "ab", "best") for name in names}
    manifest = Manifest({**files, "l": Entry.of_link("a")}, set(names), dict.fromkeys(names, "12"))
    lines = list(manifest.lines())
    assert Manifest.read(lines) == manifest
    for damaged in (lines[:-1], lines[1:], [], [*lines, b"0" * 64 + b"  ../up"], [*lines, b"?"]):
        with pytest.raises(DamagedError):
            Manifest.read(damaged)
    with pytest.raises(NewerFormatError, match="newer ecgz"):
        Manifest.read([b"# ecgz manifest 2\n"])


def test_a_damaged_manifest_fails_and_can_be_made_anew(packed):
    os.truncate(f"packed/{MANIFEST}", 200)
    assert MANIFEST in run("test", "packed", status=1).err
    assert "--update" in encode("--skip-existing", status=1)
    assert "it was damaged" in encode("--update")
    assert comes_back()


@pytest.mark.parametrize("resume", ["--update", "--skip-existing"])
def test_a_run_that_did_not_finish_fails_until_one_does(source, monkeypatch, resume):
    perform = Encode.perform

    def interrupted(self, task, threads):
        if task.source.endswith("102.hea"):
            raise KeyboardInterrupt
        return perform(self, task, threads)

    with monkeypatch.context() as patch:
        patch.setattr(Encode, "perform", interrupted)
        encode(status=130)
    assert "more/102.hea: the run that was to store it" in run("test", "packed", status=1).err
    encode("--records-only", resume)
    assert "labels.csv" in run("test", "packed", status=1).err
    Path("in/100.atr").unlink()
    assert "100.atr: an earlier run was to store it" in encode(resume)
    assert comes_back()


def test_a_run_that_is_refused_leaves_the_archive_sound(packed):
    assert encode(status=1).count("exists") == 3
    assert comes_back()


def test_a_named_file_is_stored_or_is_an_error(source):
    named = sorted(path for path in Path("in").iterdir() if path.is_file())
    Path("in/RECORDS").write_text("100\nmore/102\nand some words\n")
    run("encode", *named, "in/RECORDS", "-o", "packed", "-j", 1)
    run("decode", "packed", "-o", "out")
    assert tree("out") == {name: data for name, data in tree("in").items() if "/" not in name}
    assert "100.atr: it is no part" in run("encode", "in/100.atr", "-o", "a.ecgz", status=1).err
    assert run("encode", "in/100.atr", "-o", "b.ecgz", "--attach", "atr", "-q").err == ""


def test_a_lone_record_or_a_lone_bad_file_leaves_nothing_else(source):
    Path("in/bad.hea").write_text("bad 1 fast\n")
    refusal("encode", "in/bad.hea", "-o", "one")
    run("encode", "in/100", "-o", "one")
    assert list(tree("one")) == ["100.ecgz"]


@pytest.fixture
def faulty(source):
    Path("in/unrated.csv").write_text("\n".join(map(str, ecg(4)[0])))
    Path("in/lone.hea").write_text("lone 1 360\nlone.dat 16\n")
    Path("in/bad.hea").write_text("bad 1 fast\n")
    Path("in/bad.dat").write_bytes(b"\1\2")


def test_what_cannot_be_read_is_reported_and_copied(faulty):
    assert encode("-q", status=1).count("it is copied as it is") == 3
    assert comes_back()
    encode("--skip-existing", "--fs", 360, status=1)
    assert not Path("packed/unrated.csv").exists()
    assert comes_back()


def test_a_lossy_run_copies_no_recording_and_so_does_not_pass(faulty):
    encode("--prdn", 9, status=1)
    assert "unrated.csv" in run("test", "packed", status=1).err


def test_a_folder_with_no_recordings_comes_back(here):
    Path("in").mkdir()
    Path("in/labels.csv").write_text(LABELS)
    encode()
    assert comes_back()


def test_update_does_just_what_is_new_changed_or_asked_differently(packed):
    assert "encoded 0 records; 3 done before" in encode("--update")
    header = Path("in/100.hea")
    header.write_text(header.read_text() + "# mended\n")
    os.utime(header, (1, 1))
    os.utime("in/101.dat", (2e9, 2e9))
    write_record("in/new", ecg(2))
    Path("in/100.atr").write_text("other")
    summary = encode("--update")
    assert all(part in summary for part in ("encoded 2 r", "copied 1 file (100.atr)", "2 done"))
    assert comes_back()
    for flags in ("--best", "--chunk-duration 1", "--keep-times", "--prdn 9", ""):
        assert "encoded 4 records" in encode("--update", *flags.split())
        assert "4 done before" in encode("--update", *flags.split())
    for flags in ("--attach atr", ""):
        assert "encoded 1 record" in encode("--update", *flags.split())
        assert Path("packed/100.atr").exists() == (not flags)
        assert comes_back()


def test_update_mends_a_damaged_archive(packed):
    data = bytearray(Path("packed/100.ecgz").read_bytes())
    data[len(data) // 2] ^= 1
    Path("packed/100.ecgz").write_bytes(data)
    Path("packed/101.ecgz").write_bytes(bytes(100))
    Path("packed/labels.csv").unlink()
    encode("--update")
    assert comes_back()


@pytest.mark.parametrize("flag", ["--update", "-f"])
def test_an_output_that_another_has_replaced_is_removed(packed, flag):
    for text, output in [(table_text(ecg(2)), "t.csv.ecgz"), (LABELS, "t.csv")] * 2:
        Path("in/t.csv").write_text(text)
        encode(flag)
        assert [name for name in tree("packed") if name.startswith("t.")] == [output]
        assert comes_back()
    Path("in/t.csv").write_text(table_text(ecg(2)))
    assert "--update removes it" in encode("--skip-existing", status=1)
    run("test", "packed", status=1)


def test_nothing_is_dropped_because_its_source_has_gone(source):
    encode("--attach", "atr")
    for name in ("100.atr", "101.dat", "more/102.hea", "more/102.dat", "labels.csv"):
        Path("in", name).unlink()
    err = encode("--update", status=1)
    assert all(name in err for name in ("100.atr", "101.dat", "102.ecgz", "labels.csv"))
    run("test", "packed")
    ecgz.decode("packed", "out")
    assert whole_tree("out") == source


def test_later_runs_keep_it_true_also_side_by_side(packed):
    names = [write_record(f"in/n{n}", ecg(2, seed=n)) for n in range(3)]
    write_record("in/more/102", ecg(2, seed=9))
    commands = [[name, "-o", "packed"] for name in names]
    commands.append(["in/more/102", "-o", "packed/more/102.ecgz", "-f"])
    runs = [subprocess.Popen([*COMMAND, "encode", "-q", *each]) for each in commands]
    assert [each.wait() for each in runs] == [0] * 4
    assert comes_back()


def test_a_folder_within_an_archive_is_checked_and_written_as_a_part_of_it(source):
    ecgz.encode("in/more", "packed/more")
    encode("--update")
    write_record("in/more/102", ecg(2, seed=9))
    ecgz.encode("in/more", "packed/more", update=True)
    assert [path.parent.name for path in Path("packed").rglob(MANIFEST)] == ["packed"]
    assert comes_back()
    Path("packed/more/102.ecgz").rename("packed/more/other.ecgz")
    assert "102.ecgz" in run("test", "packed/more", status=1).err


def test_an_archive_among_the_sources_comes_back_with_its_manifest(source):
    ecgz.encode("in/more", "in/older")
    encode()
    assert comes_back()


def test_an_archive_that_is_encoded_again_is_checked_first(packed):
    run("encode", "packed", "-o", "small", "--prdn", 9, "-j", 1)
    run("test", "small", "--against", "packed", "-j", 1)
    Path("packed/101.ecgz").unlink()
    assert "101.ecgz" in run("encode", "packed", "-o", "less", "-j", 1, status=1).err


def test_info_sums_it_up(packed):
    assert len(info("packed")) == 3
    assert "other files" in run("info", "packed").out.split("\n\n")[-1]
    Path("packed/101.ecgz").unlink()
    summary = run("info", "packed", "--summary", "--json", status=1).out
    assert all(part in summary for part in ('"records": 2', '"missing_files": 1', '"lossless": 2'))


def test_of_two_inputs_with_one_name_the_second_stays_awaited(here):
    for seed in (1, 2):
        write_record(f"p{seed}/a", ecg(2, seed=seed))
    assert "without that folder's name" in run("encode", "p1", "p2", "-o", "packed", status=1).err
    assert "a.hea" in run("test", "packed", status=1).err
    assert "replaced 1 older record" in run("encode", "p2", "-o", "packed", "--update").err


def test_update_leaves_no_annotations_beside_a_cut(packed):
    encode("--update", "--start", 1)
    assert not Path("packed/100.atr").exists()
    run("test", "packed")


def test_update_gives_copies_their_times_too(packed):
    os.utime("in/100.atr", (1e9, 1e9))
    encode("--update", "--keep-times")
    assert os.stat("packed/100.atr").st_mtime == 1e9


def test_an_archive_that_is_its_own_output_stays_sound(packed):
    run("encode", "packed", "-o", "packed", "--update", "--prdn", 9, "-j", 1, status=1)
    assert comes_back()
