import ntpath
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

from ecgz.core import names
from ecgz.core.errors import DamagedError


@pytest.fixture(params=["this Python", "3.15"])
def on_windows(request, monkeypatch):
    monkeypatch.setattr(names, "os", SimpleNamespace(name="nt"))
    if request.param == "3.15":
        if sys.version_info < (3, 13):
            old = PureWindowsPath.is_reserved
            monkeypatch.setattr(ntpath, "isreserved", lambda n: old(PureWindowsPath(n)), False)
        monkeypatch.setattr(names, "sys", SimpleNamespace(version_info=(3, 15)))
        monkeypatch.setattr(names, "PureWindowsPath", None)


def test_windows_takes_ordinary_names_and_refuses_its_devices(on_windows):
    names.check_stored_name("folder/100.dat")
    for name in ("NUL", "folder/com1.dat", "C:100.dat"):
        with pytest.raises(DamagedError):
            names.check_stored_name(name)
