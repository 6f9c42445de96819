import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support import read_record, refusal, run, tree, write_record
from synthetic import ecg

import ecgz
from ecgz.container.file import ContainerReader, ContainerWriter, StoredAttachment, StoredChunk
from ecgz.core.errors import DamagedError
from ecgz.jobs.check import check_ecgz_file
from ecgz.pipeline.decode import EcgzFile
from ecgz.vq.codebook import Codebook
from ecgz.vq.lookup import shipped_codebook


def cuts_and_flips(data):
    yield from (data[:size] for size in range(len(data)))
    yield data + b"\0"
    for place in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[place // 8] ^= 1 << place % 8
        yield bytes(flipped)


@pytest.mark.parametrize("options", [{}, {"prdn": 9}, {"method": "pmsb"}], ids=str)
def test_every_cut_and_every_flipped_bit_is_an_error(options, monkeypatch):
    monkeypatch.setattr("ecgz.core.record.CHUNK_SAMPLES_PER_CHANNEL", 150)
    for damaged in cuts_and_flips(ecgz.encode(ecg(0.8, leads=1).T, fs=360, **options)):
        with pytest.raises(DamagedError):
            check_ecgz_file(EcgzFile(io.BytesIO(damaged)))


def test_every_cut_and_flip_of_a_codebook_is_an_error():
    for damaged in cuts_and_flips(shipped_codebook("dct").to_bytes()):
        with pytest.raises(DamagedError):
            Codebook.from_bytes(damaged)


def test_a_newer_version_says_so(here):
    data = ecgz.encode(ecg(1).T, fs=360)
    Path("a.ecgz").write_bytes(data[:4] + b"\2" + data[5:])
    assert "newer" in refusal("decode", "a.ecgz")


@pytest.fixture
def packed(here, short_chunks):
    """Four chunks, and where each block starts."""
    write_record("in/a", ecg(30))
    Path("in/a.atr").write_bytes(b"labels")
    run("encode", "in/a", "--attach", "atr")
    data = Path("a.ecgz").read_bytes()
    sizes = ContainerReader(io.BytesIO(data)).end().index.sizes
    return data, data.index(b"\xecA") + np.cumsum([0, *sizes])


def salvaged(data):
    Path("a.ecgz").write_bytes(data)
    assert "--salvage" in refusal("decode", "a.ecgz", "-o", "out")
    assert not tree("out")
    err = run("decode", "a.ecgz", "-o", "out", "--salvage", status=1).err
    return read_record("out/a"), err


@pytest.mark.parametrize("harm", [b"", b"\xff" * 40, b"\xecC" * 999], ids=len)
def test_salvage_marks_a_lost_chunk_as_missing(packed, harm):
    data, starts = packed
    samples, err = salvaged(data[: starts[2] + 1] + harm + data[starts[2] + 41 :])
    expected = ecg(30)
    expected[:, 3000:6000] = -32768
    assert np.array_equal(samples, expected)
    assert "lost 0:08.333 to 0:16.667" in err
    assert Path("out/a.atr").read_bytes() == b"labels"


def test_salvage_without_the_index(packed):
    data, starts = packed
    samples, err = salvaged(data[: starts[4] + 9])
    assert np.array_equal(samples, ecg(30)[:, :9000])
    assert "after 0:25" in err


def test_salvage_of_an_intact_file_restores_it(packed):
    run("decode", "a.ecgz", "-o", "out", "--salvage")
    assert tree("out") == tree("in")


def test_chunks_out_of_order_are_an_error(packed):
    data, starts = packed
    first, second = data[starts[1] : starts[2]], data[starts[2] : starts[3]]
    Path("a.ecgz").write_bytes(data[: starts[1]] + second + first + data[starts[3] :])
    assert "out of order" in refusal("test", "a.ecgz")


def forge(change_header=lambda header: header, change_item=lambda item: item):
    """Rewrites a.ecgz with valid checksums."""
    reader, out = ContainerReader(io.BytesIO(Path("a.ecgz").read_bytes())), io.BytesIO()
    writer = ContainerWriter(out.write, change_header(reader.header))
    for item in reader.items():
        writer.add(change_item(item))
    writer.finish({})
    Path("a.ecgz").write_bytes(out.getvalue())


@pytest.mark.parametrize("name", ["../escaped", "x/../../escaped", "..\\escaped", "{here}/escaped"])
@pytest.mark.parametrize("where", ["record", "attachment"])
def test_stored_names_stay_inside_the_output_folder(packed, here, name, where):
    name = name.format(here=here)
    if where == "record":
        forge(lambda header: header._replace(info=replace(header.info, name=name)))
    else:
        forge(change_item=lambda i: i._replace(name=name) if isinstance(i, StoredAttachment) else i)
    before = tree(".")
    assert "outside" in refusal("decode", "a.ecgz", "-o", "out", "-f")
    assert "outside" in refusal("test", "a.ecgz")
    assert tree(".") == before


def test_a_link_cannot_lead_a_stored_name_outside(packed, here):
    forge(change_item=lambda i: i._replace(name="up/x") if isinstance(i, StoredAttachment) else i)
    Path("out").mkdir()
    Path("out/up").symlink_to(here)
    assert "link" in refusal("decode", "a.ecgz", "-o", "out")
    assert not Path("x").exists()


def test_a_huge_chunk_is_refused_before_it_is_allocated(packed):
    forge(change_item=lambda i: i._replace(frames=2**40) if isinstance(i, StoredChunk) else i)
    assert "limit" in refusal("test", "a.ecgz")
