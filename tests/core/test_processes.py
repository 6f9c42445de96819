import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import write_record
from synthetic import ecg

import ecgz

# Tasks larger than a pipe are still queued when the run is interrupted. The pause lets the pool
# find its workers dead before it is shut down, as it does when a whole process group is killed.
INTERRUPTED_RUN = """
import time
from concurrent.futures import ProcessPoolExecutor
from ecgz.core import processes

processes._TASKS_A_PROCESS = 10  # so that all 15 tasks are in flight at the interrupt
shutdown = ProcessPoolExecutor.shutdown
ProcessPoolExecutor.shutdown = lambda self: (time.sleep(0.3), shutdown(self))

def items():
    yield from (bytes(1 << 16) + b"%d" % n for n in range(16 * 15))
    time.sleep(0.3)
    raise KeyboardInterrupt

try:
    list(processes.map_on_processes(lambda item: time.sleep(60), items(), 2, 1000))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the work is done on threads")
def test_an_interrupted_run_with_queued_tasks_exits_quietly():
    command = [sys.executable, "-c", INTERRUPTED_RUN]
    done = subprocess.run(command, capture_output=True, timeout=20)
    assert (done.stdout, done.stderr) == (b"interrupted\n", b"")


# Another thread makes Linux spawn its workers, as macOS and Windows always do.
SCRIPT = """
import os, sys, threading
import ecgz
from ecgz.core.processes import process_pool

if {guard}:
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    try:
        {work}
    except ecgz.EcgzError as error:
        sys.exit(str(error))
"""
ENCODE = 'ecgz.encode("records", "packed", jobs=2)'
GUARD = '__name__ == "__main__"'


def run_script(guard, work):
    for name in "ab":
        write_record(f"records/{name}", ecg(2))
    Path("script.py").write_text(SCRIPT.format(guard=guard, work=work))
    environment = {**os.environ, "PYTHONPATH": str(Path(ecgz.__file__).parents[1])}
    command = [sys.executable, "script.py"]
    return subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120)


def test_a_script_with_no_main_guard_is_told_so_in_one_line(here):
    done = run_script("True", ENCODE)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert f"under `if {GUARD}:`" in line
    assert not [*here.glob("packed/**/*.ecgz"), *here.glob("packed/**/*.part")]


def test_a_script_with_a_main_guard_can_spawn_workers(here):
    assert run_script(GUARD, ENCODE).returncode == 0
    assert len(list(here.glob("packed/**/*.ecgz"))) == 2


def test_a_spawned_worker_that_dies_at_work_is_not_blamed_on_the_script(here):
    done = run_script(GUARD, "with process_pool(2) as pool: pool.submit(os._exit, 1).result()")
    assert done.stderr.startswith("a worker was killed")
