import errno
import os
from types import SimpleNamespace

import pytest

from ecgz.jobs import staging

fcntl = pytest.importorskip("fcntl")
FULL_SYNC = 51


def calls_on_macos(monkeypatch, failure=None):
    calls = []

    def control(descriptor, command):
        calls.append(command)
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(staging, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", FULL_SYNC, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    staging.sync(0)
    return calls


def test_macos_empties_the_drives_cache(monkeypatch):
    assert calls_on_macos(monkeypatch) == [FULL_SYNC]


def test_a_file_system_that_cannot_still_gets_an_fsync(monkeypatch):
    assert calls_on_macos(monkeypatch, errno.ENOTSUP) == [FULL_SYNC, "fsync"]


def test_a_failing_disk_is_reported(monkeypatch):
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        calls_on_macos(monkeypatch, errno.EIO)
