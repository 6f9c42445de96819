import os
from pathlib import Path

import pytest

# The default is where `make data` downloads to.
DATA = Path(os.environ.get("ECGZ_DATA") or Path(__file__).parents[1] / "data").resolve()


def pytest_addoption(parser):
    parser.addoption("--repin", action="store_true", help="write new sizes to tests/sizes.json")


@pytest.fixture(scope="session")
def data():
    """Gives a path below the folder of public recordings, or skips the test if it is absent."""

    def find(path):
        if not (DATA / path).exists():
            pytest.skip(f"{path} is not in {DATA}; ECGZ_DATA names the folder of recordings")
        return DATA / path

    return find


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def short_chunks(monkeypatch):
    """Chunks of 3,000 frames, so that a short record has several."""
    monkeypatch.setattr("ecgz.core.record.CHUNK_SAMPLES_PER_CHANNEL", 3000)
