"""Files at URLs give right samples or one clear error, whatever the server does."""

import os
import pickle
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from servers import web_server
from support import info, process, refusal, run, whole_tree, write_record
from synthetic import ecg

import ecgz

SAMPLES = np.tile(ecg(60), 10).T


@pytest.fixture
def server(here):
    write_record("in/a", ecg(3))
    write_record("in/sub dir/b", ecg(3, seed=1))
    Path("in/a.atr").write_text("beats")
    Path("in/empty #1").touch()
    ecgz.encode("in", "www/packed")
    ecgz.encode("in", "www/db.ecgz.zip")
    ecgz.encode(SAMPLES, "www/long.ecgz", fs=360, chunk_duration=60)
    with web_server("www") as running:
        yield running


def window(url):
    return ecgz.open(url).read(295, 10, physical=False)


def test_a_window_fetches_only_its_chunks(server):
    assert np.array_equal(window(f"{server.url}/long.ecgz"), SAMPLES[295 * 360 : 305 * 360])
    assert len(server.requests) == 3
    assert server.sent < 0.2 * os.path.getsize("www/long.ecgz") + 40_000


@pytest.mark.parametrize("name", ["packed", "packed/", "db.ecgz.zip"])
def test_an_archive_is_read_where_it_lies(server, name):
    url = f"{server.url}/{name}"
    database = pickle.loads(pickle.dumps(ecgz.open_database(url)))
    assert database.names == ("a", "sub dir/b")
    assert np.array_equal(database[1].read(physical=False).T, ecg(3, seed=1))
    assert database.file("a.atr").read() == b"beats"
    assert run("test", url, "--against", "in", "-q", "-j", 1).err == ""
    process("decode", url, "-o", "out", "-j", 2, check=True)
    assert whole_tree("out") == whole_tree("in")
    assert info(f"{url.rstrip('/')}/sub%20dir/b.ecgz")["frames"] == 1080


@pytest.mark.parametrize("fault", ["no ranges", "small ranges"])
def test_a_plain_server_gives_the_same_samples(server, fault):
    server.fault = fault
    assert np.array_equal(window(f"{server.url}/long.ecgz"), SAMPLES[295 * 360 : 305 * 360])
    assert fault != "no ranges" or len(server.requests) == 1
    run("test", f"{server.url}/db.ecgz.zip", "-j", 1)


@pytest.mark.parametrize("sound_requests", [0, 1, 2])
@pytest.mark.parametrize(
    ("fault", "said"), [("cut short", "cut short"), ("silent", "not answer"), ("forbidden", "403")]
)
def test_a_failing_server_is_one_line_with_no_secret(
    server, monkeypatch, fault, said, sound_requests
):
    monkeypatch.setenv("ECGZ_TIMEOUT", "0.3" if fault == "silent" else "30")
    server.fault, server.sound_requests = fault, sound_requests
    url = server.url.replace("//", "//me:hunter2@") + "/long.ecgz?signature=hunter3"
    line = refusal("decode", url, "-o", "out.npy", "--start", 295, "--duration", 10)
    assert line.startswith(f"ecgz: {server.url}/long.ecgz: ")
    assert said in line
    assert "hunter" not in line
    assert not Path("out.npy").exists()
    assert server.requests[0] == "/long.ecgz?signature=hunter3"


def test_no_secret_is_shown_when_all_goes_well(server):
    url = f"{server.url}/db.ecgz.zip?signature=hunter3"
    assert "hunter" not in run("info", url).out + repr(ecgz.open_database(url))


def test_what_is_not_there_is_named(server):
    assert "404" in refusal("info", f"{server.url}/other.ecgz")
    assert "no such member" in refusal("info", f"{server.url}/db.ecgz.zip/other.ecgz")
    assert "to list the folder" in refusal("test", f"{server.url}/other/")
    assert "only to the disk" in refusal("encode", "in", "-o", f"{server.url}/x.zip", status=2)
    server.fault, server.sound_requests = "other range", len(server.requests) + 1
    assert "another range" in refusal("test", f"{server.url}/long.ecgz")


def test_a_file_that_changes_between_requests_is_an_error(server):
    recording = ecgz.open(f"{server.url}/long.ecgz")
    copy = pickle.loads(pickle.dumps(recording))
    ecgz.encode(SAMPLES[::-1], "www/long.ecgz", fs=360, chunk_duration=60, force=True)
    for each in (recording, copy):
        with pytest.raises(ecgz.EcgzError, match="open it again"):
            each.read(295, 10)


def test_nothing_is_fetched_because_a_file_names_it(server):
    write_record("www/plain", ecg(2))
    run("encode", f"{server.url}/plain.hea", status=1)
    assert set(server.requests) <= {"/plain.hea"}


@pytest.fixture
def bucket(monkeypatch):
    """moto's S3 server, in a process of its own."""
    s3fs, _ = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.setenv(f"AWS_{name}", "testing")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as moto:
        try:
            while moto.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            files = s3fs.S3FileSystem()
            files.mkdir("ecgs")
            yield files
        finally:
            moto.kill()
            s3fs.S3FileSystem.clear_instance_cache()


def test_s3(server, bucket):
    for path in (each for each in Path("www").rglob("*") if each.is_file()):
        bucket.pipe(f"ecgs/{path.relative_to('www')}", path.read_bytes())
    assert np.array_equal(window("s3://ecgs/long.ecgz"), SAMPLES[295 * 360 : 305 * 360])
    for name in ("packed", "db.ecgz.zip"):
        assert ecgz.open_database(f"s3://ecgs/{name}").names == ("a", "sub dir/b")
        assert run("test", f"s3://ecgs/{name}", "--against", "in", "-q", "-j", 1).err == ""
    assert "no such file" in refusal("info", "s3://ecgs/other.ecgz")
    recording = ecgz.open("s3://ecgs/long.ecgz")
    bucket.pipe("ecgs/long.ecgz", ecgz.encode(SAMPLES[::-1], fs=360, chunk_duration=60))
    with pytest.raises(ecgz.EcgzError, match="open it again"):
        recording.read(295, 10)


def test_a_lone_wfdb_header_says_why_it_cannot_be_read(server):
    write_record("www/r", ecg(3))
    assert "fetches no file that a header names" in refusal("encode", f"{server.url}/r.hea")


def test_annotations_that_are_not_there_matter_only_if_asked_for(server):
    write_record("r", ecg(3))
    run("encode", "r", "-o", "www/r.ecgz")
    assert "warning" not in run("plot", f"{server.url}/r.ecgz", "-o", "a.svg").err
    asked = run("plot", f"{server.url}/r.ecgz", "-o", "b.svg", "--annotations", "atr")
    assert "there is no r.atr" in asked.err
