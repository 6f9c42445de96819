"""An archive as one ZIP file, and a download as a source."""

import os
import shutil
import stat
import subprocess
import sys
import time
import zipfile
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
from ecgz.core import limits

ZIP = "db.ecgz.zip"


@pytest.fixture
def source(here):
    for seed, name in enumerate(["100", "sub/101"]):
        write_record(f"in/{name}", ecg(3, seed=seed))
    Path("in/tablé.csv").write_text(table_text(ecg(2)))
    Path("in/100.atr").write_text("beats" * 99)
    Path("in/empty").mkdir()
    os.symlink("100.atr", "in/link")
    return whole_tree("in")


def decoded(archive):
    shutil.rmtree("out", ignore_errors=True)
    ecgz.decode(archive, "out")
    return whole_tree("out")


def test_it_is_taken_as_the_folder_is(source):
    assert Path(ZIP, "sub/101.ecgz") in ecgz.encode("in", ZIP)
    assert sorted(os.listdir()) == [ZIP, "in"]
    with zipfile.ZipFile(ZIP) as packed:
        assert packed.getinfo("100.ecgz").compress_type == zipfile.ZIP_STORED
    assert decoded(ZIP) == source
    assert run("test", ZIP, "--against", "in", "-q", "-j", 2).err == ""
    assert [facts["record"] for facts in info(ZIP)] == ["100", "tablé", "101"]
    assert [row["max_error"] for row in ecgz.evaluate(ZIP, "in", annotations="none")] == [0] * 3
    assert [row["max_error"] for row in ecgz.evaluate("in", ZIP, annotations="none")] == [0] * 3
    ecgz.encode(ZIP, "small", prdn=9)
    ecgz.encode("in", "direct", prdn=9)
    assert decoded("small") == decoded("direct")


@pytest.mark.skipif(not shutil.which("unzip"), reason="unzip is absent")
def test_unzip_turns_it_into_the_packed_folder(source):
    ecgz.encode("in", ZIP)
    ecgz.encode("in", "packed")
    utf8 = {**os.environ, "LC_ALL": "C.UTF-8"}
    subprocess.run(["unzip", "-q", ZIP, "-d", "unzipped"], check=True, env=utf8)
    assert whole_tree("unzipped") == whole_tree("packed")


def test_it_is_updated_and_never_overwritten_unasked(source):
    ecgz.encode("in", ZIP)
    assert "exists" in refusal("encode", "in", "-o", ZIP)
    write_record("in/100", ecg(3, seed=7))
    expected = whole_tree("in")
    shutil.rmtree("in/sub")
    err = run("encode", "in", "-o", ZIP, "--update", "-j", 1).err
    assert f"{ZIP}/sub/101.ecgz: it is kept" in err
    assert "encoded 1 record" in err
    assert decoded(ZIP) == expected
    assert "is an input" in refusal("encode", ZIP, "-o", ZIP, "-f")


def test_a_killed_run_leaves_no_file_and_is_resumed(source):
    for number in range(12):
        write_record(f"in/r{number}", ecg(200, seed=number))
    with subprocess.Popen([*COMMAND, "encode", "in", "-o", ZIP, "-j", "1", "--best"]) as killed:
        while not list(Path().glob(".ecgz-*/r0.ecgz")) and killed.poll() is None:
            time.sleep(0.005)
        killed.kill()
    assert not Path(ZIP).exists()
    assert "done before" in run("encode", "in", "-o", ZIP, "--skip-existing", "-j", 1).err
    assert sorted(os.listdir()) == [ZIP, "in"]
    assert decoded(ZIP) == whole_tree("in")


def test_a_folder_of_that_name_is_still_a_folder(source):
    Path(ZIP).mkdir()
    ecgz.encode("in", ZIP)
    assert Path(ZIP, MANIFEST).is_file()
    assert decoded(ZIP) == source


def test_it_may_lie_inside_its_source(source):
    for _ in range(2):
        ecgz.encode("in", f"in/{ZIP}", update=True)
    assert decoded(f"in/{ZIP}") == source


def test_it_is_no_more_open_than_any_source(source):
    Path("in/sub/101.dat").chmod(0o600)
    ecgz.encode("in", ZIP)
    decoded(ZIP)
    assert (
        stat.S_IMODE(os.stat(ZIP).st_mode) == stat.S_IMODE(os.stat("out/100.dat").st_mode) == 0o600
    )


def test_damage_is_named_and_mended(source):
    ecgz.encode("in", ZIP)
    data = bytearray(Path(ZIP).read_bytes())
    with zipfile.ZipFile(ZIP) as packed:
        for name in ("100.ecgz", "100.atr"):
            member = packed.getinfo(name)
            data[member.header_offset + 30 + len(name) + member.compress_size // 2] ^= 0x10
    Path(ZIP).write_bytes(data)
    assert run("test", ZIP, "-q", status=1).err.count("has changed") == 2
    run("encode", "in", "-o", ZIP, "--update", "-j", 1)
    assert decoded(ZIP) == source
    os.truncate(ZIP, 3000)
    assert "cut short" in refusal("test", ZIP)


def test_a_codebook_is_found_inside(source):
    ecgz.train_codebook(write_record("long", ecg(60)), "in/mine.ecgzcb", method="dct")
    ecgz.encode("in", ZIP, method="dct", codebook="in/mine.ecgzcb")
    run("test", ZIP, "-j", 1)
    ecgz.encode(ZIP, "again")


def test_a_download_is_read_as_the_folder_that_it_holds(source):
    Path("in/link").unlink()
    write_record("in/parts/one", ecg(2))
    Path("in/parts/whole.hea").write_text("whole/2 2 360 1440\none 720\n~ 720\n")
    Path("in/sub/101.dat").rename("in/sub/signals.bin")
    Path("in/sub/101.hea").write_text(
        Path("in/sub/101.hea").read_text().replace("101.dat", "signals.bin")
    )
    shutil.make_archive("download", "zip", "in")
    run("encode", "download.zip", "-o", "packed", "--attach", "atr", "-j", 2)
    run("encode", "in", "-o", "direct", "--attach", "atr", "-j", 1)
    assert whole_tree("packed") == whole_tree("direct")
    assert "4 done before" in run("encode", "download.zip", "-o", "packed", "--skip-existing").err
    run("test", "packed", "--against", "download.zip")
    assert ecgz.encode("download.zip/sub/101") == ecgz.encode("in/sub/101")


def link_member(name):
    member = zipfile.ZipInfo(name)
    member.create_system, member.external_attr = 3, (stat.S_IFLNK | 0o777) << 16
    return member


def test_no_member_writes_outside_the_output(here):
    Path("work/outside").mkdir(parents=True)
    with zipfile.ZipFile("first.zip", "w") as first, zipfile.ZipFile("second.zip", "w") as second:
        for name in ("../up", "a/../../up", "..\\up", f"{here}/up", "sound"):
            first.writestr(name, "x")
        first.writestr(link_member("way"), "../outside")
        second.writestr("way/up", "x")
    err = run("encode", "first.zip", "-o", "work/packed", status=1).err
    assert err.count("leads outside") == 4
    assert "behind a link" in run("encode", "second.zip", "-o", "work/packed", "-f", status=1).err
    assert sorted(tree(here)) == [
        "first.zip",
        "second.zip",
        f"work/packed/{MANIFEST}",
        "work/packed/sound",
    ]


def test_a_member_that_inflates_past_the_limit_is_refused(source, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INFLATED_BYTES", 1 << 20)
    Path("in/zeros").write_bytes(bytes(2 << 20))
    shutil.make_archive("download", "zip", "in")
    assert (
        "zeros: it would inflate" in run("encode", "download.zip", "-o", "a", "-j", 1, status=1).err
    )
    ecgz.encode("in", ZIP)
    assert decoded(ZIP) == whole_tree("in")


def test_a_script_with_no_main_guard_is_told_so_and_does_not_hang(source):
    Path("script.py").write_text(
        "import threading, ecgz\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        f"ecgz.encode('in', '{ZIP}', jobs=2)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, timeout=120)
    assert b"__main__" in done.stderr.splitlines()[-1]
