import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ecgz.methods.lossless._lanes import VECTORS


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_every_back_end_gives_the_bits_of_plain_c():
    command = [sys.executable, Path(__file__).parent / "vector" / "check.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert {line.partition(":")[0] for line in done.stdout.splitlines()} >= {"plain", VECTORS}
