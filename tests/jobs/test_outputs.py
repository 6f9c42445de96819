"""Outputs are private if their sources are, and safe on real disks."""

import errno
import fcntl
import os
import stat
from pathlib import Path

import pytest
from support import MANIFEST, run, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.jobs import claims, workers
from ecgz.jobs.outputs import FolderOutputs


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.fixture
def database(here):
    write_record("in/sub/a", ecg(2))
    Path("in/run.sh").write_text("#!/bin/sh\n")
    old = os.umask(0o022)
    yield "in"
    os.umask(old)


def test_no_file_is_ever_more_open_than_its_source(database, monkeypatch):
    for name, wanted in {"in/sub/a.dat": 0o600, "in/run.sh": 0o750, "in/sub": 0o700}.items():
        os.chmod(name, wanted)
    seen, append = [], FolderOutputs.append

    def watching(self, name, data):
        append(self, name, data)
        seen.extend(mode(path) for path in Path().glob("*/sub/.*.part"))

    monkeypatch.setattr(FolderOutputs, "append", watching)
    ecgz.encode("in", "packed")
    ecgz.decode("packed", "out")
    assert set(seen) == {0o600}
    assert {mode(p) for p in ("packed/sub/a.ecgz", "out/sub/a.dat", "out/sub/a.hea")} == {0o600}
    assert [mode(p) for p in ("out/run.sh", "packed/sub", "out/sub")] == [0o750, 0o700, 0o700]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to any group")
@pytest.mark.parametrize("may_change_group", [True, False])
def test_a_groups_rights_do_not_pass_to_another_group(database, monkeypatch, may_change_group):
    for name in ("in/sub/a.dat", "in/sub/a.hea"):
        os.chmod(name, 0o640)
        os.chown(name, -1, 4321)

    def refuse(*arguments):
        raise PermissionError

    if not may_change_group:
        monkeypatch.setattr(os, "chown", refuse)
    (path,) = ecgz.encode("in/sub/a", "a.ecgz")
    assert (mode(path), path.stat().st_gid == 4321) == (
        (0o640, True) if may_change_group else (0o600, False)
    )


def test_times_are_kept_only_when_asked(database):
    times = {
        "sub/a.hea": 10**18,
        "sub/a.dat": 11 * 10**17,
        "run.sh": 12 * 10**17,
        "sub": 13 * 10**17,
    }
    for name, time in times.items():
        os.utime(f"in/{name}", ns=(time, time))
    run("encode", "in", "-o", "packed", "--keep-times")
    assert Path("packed/sub/a.ecgz").stat().st_mtime_ns == times["sub/a.dat"]
    run("decode", "packed", "-o", "kept", "--keep-times")
    assert {name: Path("kept", name).stat().st_mtime_ns for name in times} == times
    run("decode", "packed", "-o", "new")
    assert min(Path("new", name).stat().st_mtime_ns for name in times) > max(times.values())


def test_every_file_is_synced_before_it_is_named(database, monkeypatch):
    synced, renamed, fsync, replace = set(), [], os.fsync, os.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (fsync(fd), synced.add(os.fstat(fd).st_ino)))

    def renaming(old, new):
        renamed.append(os.stat(old).st_ino in synced)
        replace(old, new)

    monkeypatch.setattr(os, "replace", renaming)
    write_record("in/b", ecg(2))
    ecgz.encode("in", "packed")
    ecgz.decode("packed", "out")
    assert len(renamed) >= 8
    assert all(renamed)


def is_locked(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def test_a_locked_file_is_written_only_through_its_lock(here):
    with FolderOutputs(here, "main") as outputs:
        outputs.append("main", b"ab")
        (locked,) = here.iterdir()
        assert is_locked(locked)
        assert not is_locked(outputs.path("main"))
        outputs.append("main", b"c")
        assert not is_locked(outputs.path("other"))
    assert tree(here) == {"main": b"abc", "other": b""}


def test_any_dead_runs_parts_are_removed_and_a_live_runs_are_not(database):
    Path("packed/sub").mkdir(parents=True)
    dead = ["packed/.ecgz-0123.part", "packed/sub/.ecgz-45.part", "packed/sub/.ecgz-67-1.part"]
    with FolderOutputs(Path("packed"), "other") as live:
        live.append("second", b"x")
        for name in dead:
            Path(name).write_text("half")
        ecgz.encode("in", "packed")
        assert len(list(Path("packed").rglob("*.part"))) == 2
    assert sorted(tree("packed")) == [MANIFEST, "other", "run.sh", "second", "sub/a.ecgz"]


@pytest.mark.parametrize("merges", [True, False])
def test_names_that_differ_in_case_collide_only_where_the_disk_merges_them(
    here, monkeypatch, merges
):
    if claims.merges_case(here):
        pytest.skip("this disk cannot hold both inputs")
    for name in ("Rec", "rec"):
        write_record(f"in/{name}", ecg(2))
    monkeypatch.setattr(claims, "merges_case", lambda folder: merges)
    err = run("encode", "in", "-o", "packed", "-f", "-j", 1, status=int(merges)).err
    assert ("in/Rec.hea too" in err) == merges
    assert len(tree("packed").keys() - {MANIFEST}) == (1 if merges else 2)


def test_windows_gets_at_most_61_workers(monkeypatch):
    assert workers.Workers(100).count == 100
    monkeypatch.setattr(workers.sys, "platform", "win32")
    assert workers.Workers(100).count == 61


def test_bytes_take_nothing_from_a_file_that_shares_their_name(database):
    packed = ecgz.encode("in/sub/a")
    Path("a.ecgz").touch(0o600)
    assert {mode(path) for path in ecgz.decode(packed, "out")} == {0o644}


def test_a_record_that_cannot_be_synced_leaves_nothing_and_stops_no_other(here, monkeypatch):
    for number in range(20):
        write_record(f"in/r{number}", ecg(2 if number == 11 else 1))
    ecgz.encode("in", "packed")
    doomed, fsync = Path("in/r11.dat").stat().st_size, os.fsync

    def failing(descriptor):
        if os.fstat(descriptor).st_size == doomed:
            raise OSError(errno.EIO, "Input/output error")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises(ecgz.EcgzError, match=r"r11\.ecgz: input/output error"):
        ecgz.decode("packed", "out")
    assert tree("out") == {name: data for name, data in tree("in").items() if "r11." not in name}


def test_an_interrupted_batch_keeps_the_records_that_it_has_finished(here, monkeypatch):
    for number in range(5):
        write_record(f"in/r{number}", ecg(1))
    ecgz.encode("in", "packed")
    append = FolderOutputs.append

    def interrupted(self, name, data):
        if name == "r3.dat":
            raise KeyboardInterrupt
        append(self, name, data)

    monkeypatch.setattr(FolderOutputs, "append", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ecgz.decode("packed", "out")
    assert tree("out") == {name: data for name, data in tree("in").items() if name < "r3"}


def test_a_record_of_many_files_holds_few_of_them_open(here):
    before = len(os.listdir("/dev/fd"))
    names = ["main", *map(str, range(50))]
    with FolderOutputs(here, "main") as outputs:
        for name in names * 2:
            outputs.append(name, name.encode())
        assert len(os.listdir("/dev/fd")) <= before + 3
    assert len(os.listdir("/dev/fd")) <= before
    assert tree(here) == {name: name.encode() * 2 for name in names}
