"""The format document is enough to decode from: the plain decoder follows it, and agrees."""

import ast
import io
from pathlib import Path

import numpy as np
import pytest
from reference.container import decode
from synthetic import odd_record

import ecgz
from ecgz.core.selection import Selection
from ecgz.pipeline.decode import EcgzFile

HERE = Path(__file__).parent


def ours(data):
    ecgz_file = EcgzFile(io.BytesIO(data))
    chunks = [chunk.samples for chunk in ecgz_file.chunks(Selection())]
    return [np.concatenate(parts).tolist() for parts in zip(*chunks, strict=True)]


@pytest.mark.parametrize(
    "path",
    [
        p
        for p in sorted(HERE.glob("compatibility/*.ecgz"))
        if p.name.startswith(("lossless", "beat"))
    ],
    ids=lambda path: path.stem,
)
def test_compatibility_files(path):
    found = decode(path.read_bytes())
    assert found == ours(path.read_bytes()) or (found is None and "verbatim" in path.name)


@pytest.mark.parametrize("seed", range(40))
def test_odd_records(seed):
    options = [{}, {"prdn": 5}, {}, {"max_error": 2}][seed % 4]
    data = ecgz.encode(odd_record(seed)[:, :1500].T, fs=360, **options)
    assert decode(data) == ours(data)


def test_it_imports_nothing_from_the_package():
    trees = [ast.parse(path.read_text()) for path in HERE.glob("reference/*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert "zlib" in names
    assert not {name.partition(".")[0] for name in names} & {"ecgz", "numpy"}
