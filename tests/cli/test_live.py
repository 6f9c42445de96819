"""`--live`, through real pipes."""

import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, process, refusal, run
from synthetic import ecg

import ecgz

SAMPLES = ecg(5).T
ROWS = [b"%d,%d\n" % tuple(frame) for frame in SAMPLES]
LIVE = [*COMMAND, "encode", "-", "--live", "--fs", "360", "--chunk-duration", "2", "-q"]


def test_rows_come_out_of_the_far_end_before_the_input_ends():
    with (
        subprocess.Popen([*LIVE, "-o", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as near,
        subprocess.Popen(
            [*COMMAND, "decode", "-", "-q"], stdin=near.stdout, stdout=subprocess.PIPE
        ) as far,
    ):
        try:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.alarm(60)
            for first in (0, 720):
                text = b"".join(ROWS[first : first + 720])
                near.stdin.write(text)
                near.stdin.flush()
                assert far.stdout.read(len(text)) == text
            near.stdin.write(b"".join(ROWS[1440:]))
        finally:
            signal.alarm(0)
            near.stdin.close()
        assert far.stdout.read() == b"".join(ROWS[1440:])
    assert (near.returncode, far.returncode) == (0, 0)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.filterwarnings("ignore:.*has no end")
def test_a_signal_closes_the_file_and_a_kill_leaves_its_chunks(here, how):
    with subprocess.Popen([*LIVE, "-o", "a.ecgz"], stdin=subprocess.PIPE) as child:
        child.stdin.write(b"".join(ROWS))
        child.stdin.flush()
        deadline = time.monotonic() + 60
        while not Path("a.ecgz").exists() or ecgz.open("a.ecgz").frames < 1440:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        child.send_signal(how)
        child.wait(60)
    if how == signal.SIGKILL:
        run("decode", "a.ecgz", "--salvage", "-o", "out.npy", status=1)
        assert np.array_equal(np.load("out.npy"), SAMPLES[:1440])
    else:
        assert child.returncode == 0
        run("decode", "a.ecgz")
        assert Path("stdin.csv").read_bytes() == b"".join(ROWS)


def test_a_garbled_row_is_missing_and_the_target_holds_for_the_rest(here):
    rows = [*ROWS[:800], b"12,\xff#!\n", *ROWS[801:]]
    done = process(*LIVE[len(COMMAND) :], "--max-error", 3, input=b"".join(rows), check=True)
    assert b"line 801" in done.stderr
    errors = np.abs(ecgz.open(done.stdout).read() - SAMPLES)
    assert np.isnan(errors).any(axis=1).nonzero()[0].tolist() == [800]
    assert np.nanmax(errors) == 3
    again = ecgz.open(ecgz.encode(done.stdout)).read()
    assert np.array_equal(again, ecgz.open(done.stdout).read(), equal_nan=True)


def test_what_cannot_be_live_is_refused(here):
    assert "standard input" in refusal("encode", "a.csv", "--live", status=2)
    assert "--cr" in refusal("encode", "-", "--live", "--cr", 5, "-o", "a.ecgz", status=2)
    assert process("encode", "-", "--live", "-o", "a.ecgz", input=b"").returncode == 1
    assert not list(here.iterdir())
