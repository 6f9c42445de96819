import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import COMMAND, MANIFEST, process, run, table_text, tree, write_record
from synthetic import ecg

from ecgz.core.threads import ordered_futures


@pytest.fixture
def database(here):
    for seed, name in enumerate(["a", "one/a", "one/two/b"]):
        write_record(f"in/{name}", ecg(seed=seed))
    Path("in/one/a.csv").write_text(table_text(ecg()))
    return tree("in")


def test_a_tree_is_mirrored_whatever_the_cores(database):
    process("encode", "in", "-o", "two", "-j", 2, check=True)
    run("encode", "in", "-o", "one", "-j", 1)
    assert sorted(tree("one")) == [
        "a.ecgz",
        MANIFEST,
        "one/a.csv.ecgz",
        "one/a.ecgz",
        "one/two/b.ecgz",
    ]
    assert tree("one") == tree("two")
    process("decode", "two", "-o", "out", "-j", 2, check=True)
    assert tree("out") == database
    assert "tested 4 records" in run("test", "one").err


@pytest.mark.parametrize("method", ["beat", "pmsb", "dct", "walsh", "ifs", "msvq"])
def test_every_method_runs_in_other_processes(database, method):
    process("encode", "in", "-o", "two", "-j", 2, "-m", method, check=True)
    run("encode", "in", "-o", "one", "-j", 1, "-m", method)
    assert tree("one") == tree("two")


def test_a_bad_record_is_named_and_the_rest_go_on(database):
    Path("in/bad.hea").write_text("bad 1 360\nbad.dat 16\n")
    Path("in/README.txt").write_text("These are the records of 2024.\n")
    Path("in/a.atr").write_bytes(b"x")
    err = run("encode", "in", "-o", "packed", status=1).err.splitlines()
    assert "bad.hea" in err[0]
    assert "encoded 4 records" in err[1]
    assert err[1].endswith("copied 3 files (README.txt, a.atr, bad.hea); 1 failed")
    Path("packed/one/a.ecgz").write_bytes(b"\x89ECZ")
    assert "one/a.ecgz" in run("decode", "packed", "-o", "out", status=1).err
    assert len(tree("out")) == 8


def test_two_inputs_never_land_on_one_output(database):
    err = run("encode", "in/a", "in/a.dat", "in/one/a", "-o", "packed", "-f", status=1).err
    assert "in/one/a.hea" in err
    assert "1 failed" in err
    assert "was to store it" in run("decode", "packed", "-o", "out", status=1).err
    assert tree("out")["a.dat"] == database["a.dat"]
    assert "folder" in run("encode", "in", "-o", "all.ecgz", status=2).err


def test_skip_existing_resumes(database):
    run("encode", "in", "-o", "packed")
    whole = tree("packed")
    Path("packed/one/a.ecgz").unlink()
    err = run("encode", "in", "-o", "packed", "--skip-existing").err
    assert "1 record:" in err
    assert err.endswith("3 done before\n")
    assert tree("packed") == whole
    run("decode", "packed", "-o", "out")
    Path("out/a.hea").unlink()
    assert "3 done before" in run("decode", "packed", "-o", "out", "--skip-existing").err
    assert tree("out") == database


def test_few_tasks_are_in_flight():
    drawn = []
    items = (drawn.append(n) or n for n in range(100))
    with ThreadPoolExecutor(2) as executor:
        for item, future in ordered_futures(executor, abs, items, 5):
            assert future.result() == item
            assert len(drawn) <= item + 5
    assert len(drawn) == 100


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def many(here):
    for seed in range(16):
        write_record(f"in/r{seed}", ecg(120, seed=seed))
    process("encode", "in", "-o", "local", "--prdn", 5, check=True)


def test_workers_end_with_a_killed_parent_and_the_run_resumes(many):
    command = [*COMMAND, "encode", "in", "-o", "out", "--prdn", "5", "-j", "2", "--skip-existing"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as child:
        wait_for(lambda: list(Path("out").glob("*.ecgz")))
        child.kill()
        child.communicate(timeout=30)  # returns only once no worker holds the pipe
    subprocess.run(command, check=True)
    assert tree("out") == tree("local")


def test_a_cluster_that_loses_a_worker_gives_a_local_runs_output(many, tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    elsewhere, children = tmp_path_factory.mktemp("cluster"), []
    card = elsewhere / "scheduler.json"

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        children.append(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(card))
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=90)
        command = [*COMMAND, "encode", "in", "-o", "out", "--prdn", "5", "--scheduler", address]
        with subprocess.Popen(command) as child:
            wait_for(lambda: len(list(Path("out").glob("*.ecgz"))) >= 3)
            children[1].kill()
            assert len(list(Path("out").glob("*.ecgz"))) < 16
            assert child.wait(120) == 0
        assert tree("out") == tree("local")
        process("decode", "out", "-o", "there", "--scheduler", address, check=True)
        run("decode", "local", "-o", "here")
        assert tree("there") == tree("here")
    finally:
        for child in children:
            child.kill()
            child.wait()
