"""Files that a release wrote. They, and their hashes, are never made again: only added to."""

import hashlib
import io
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import run, tree, whole_tree

from ecgz.core.selection import Selection
from ecgz.formats import FORMAT_NAMES
from ecgz.methods import METHOD_NAMES
from ecgz.pipeline.decode import EcgzFile
from ecgz.vq.lookup import load_codebook, shipped_folder

FOLDER = Path(__file__).with_name("compatibility")
# Each list of hashes was written with its files, and a later one is a new file beside it.
EXPECTED = {
    name: expected
    for path in sorted(FOLDER.glob("expected*.json"))
    for name, expected in json.loads(path.read_text()).items()
}


def opened(name):
    return EcgzFile(io.BytesIO((FOLDER / name).read_bytes()), beside=FOLDER)


def hashes(name, folder):
    """Of the samples, and of each restored file but FLAC's, whose bytes depend on its library."""
    samples = hashlib.sha256()
    for chunk in opened(name).chunks(Selection()):
        samples.update(b"".join(np.asarray(lead, "<i4").tobytes() for lead in chunk.samples))
    run("decode", FOLDER / name, "-o", folder)
    files = {n: hashlib.sha256(d).hexdigest() for n, d in tree(folder).items() if d[:4] != b"fLaC"}
    return {"samples": samples.hexdigest(), "files": files}


@pytest.mark.parametrize("name", EXPECTED)
def test_it_decodes_as_it_always_has(name, tmp_path):
    assert hashes(name, tmp_path) == EXPECTED[name]


def test_they_cover_every_method_format_and_codebook():
    assert sorted(EXPECTED) == sorted(path.name for path in FOLDER.glob("*.ecgz"))
    ecgz_files = list(map(opened, EXPECTED))
    assert {ecgz_file.method for ecgz_file in ecgz_files} == set(METHOD_NAMES)
    assert {ecgz_file.format.name for ecgz_file in ecgz_files} == set(FORMAT_NAMES)
    assert {ecgz_file.parameters.get("entropy") for ecgz_file in ecgz_files} > {
        "lzw",
        "huffman",
        "none",
    }
    shipped = {load_codebook(path).id for path in shipped_folder().glob("*.ecgzcb")}
    assert len(shipped) == 7
    assert {ecgz_file.header.codebook_id for ecgz_file in ecgz_files} > shipped


def test_a_tables_pause_is_still_read():
    assert opened("lossless-csv-pause.ecgz").context.pauses == ((1, 30),)


@pytest.mark.skipif(os.name == "nt", reason="it holds a link, and a name with a backslash")
def test_an_archive_and_its_manifest(here):
    shutil.copy(FOLDER / "archive.ecgz.zip", here)
    assert run("decode", "archive.ecgz.zip", "-o", "out", "-q").err == ""
    names = ["empty", "labels \\ é.txt", "link", "sub", "sub/a.dat", "sub/a.hea"]
    assert sorted(whole_tree("out")) == names
    summary = run("encode", "out", "-o", "archive.ecgz.zip", "--update", "--best").err
    assert summary == "encoded 0 records; 1 done before\n"
