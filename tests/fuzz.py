"""Feeds mutated files to the parsers and decoders. `make fuzz` runs it under AddressSanitizer.

Mutated .ecgz files get valid checksums, so that the damage reaches the kernels. Anything but
success or an EcgzError is a fault.
"""

import argparse
import faulthandler
import io
import random
import re
import shutil
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import ecgz
from ecgz.container import blocks
from ecgz.container.blocks import BlockKind
from ecgz.container.file import ContainerReader, ContainerWriter, StoredChunk
from ecgz.container.header import Header, dictionary
from ecgz.core.selection import Selection
from ecgz.core.wire import Reader, Writer
from ecgz.entropy import general
from ecgz.formats.hospital import template
from ecgz.formats.hospital.restorer import HospitalRestorer
from ecgz.jobs.describe import describe_ecgz_file
from ecgz.jobs.streams import StreamOutputs
from ecgz.methods import load_method
from ecgz.pipeline.decode import EcgzFile
from ecgz.vq import codebook
from ecgz.vq.lookup import shipped_folder

SEEDS = Path(__file__).with_name("compatibility")
SECONDS_A_ROUND = 120
TOKENS = [
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b",",
    b";",
    b"\n",
    b"\r",
    b'"',
    b" ",
    b"/",
    b"~",
    b"#",
    b"99999",
]
XML_TOKENS = [
    b"",
    b"-",
    b"0",
    b"1e999",
    b"nan",
    b"99999999999",
    b"&a;",
    b"<a/>",
    b"<!---->",
    b"=",
    b".",
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 8])):
        # Headers and plans come first, and are the most branching.
        at = rng.randrange(min(len(data), rng.choice([16, 200, 2000, 10**9])) + 1)
        way = rng.randrange(6)
        if way < 2 and at < len(data):
            data[at] ^= 1 << rng.randrange(8)
        elif way == 2:
            data[at : at + 1] = rng.choice([b"\0", b"\1", b"\x7f", b"\xff", b"\xff\xff\x03"])
        elif way == 3:
            data[at : at + rng.randrange(4)] = rng.choice(TOKENS)
        elif way == 4:
            data[at : at + rng.randrange(40)] = rng.randbytes(rng.randrange(40))
        elif rng.random() < 0.3:
            del data[at:]
    return bytes(data)


def forged(data, rng):
    reader, out = ContainerReader(io.BytesIO(data)), io.BytesIO()
    header, items = reader.header, list(reader.items())
    place = rng.randrange(len(items))
    if rng.random() < 0.3:
        plain = general.decompress(header.to_bytes(), 1 << 20, dictionary())
        header = Header.from_bytes(b"\0" + mutated(plain, rng))
    elif isinstance(items[place], StoredChunk) and rng.random() < 0.1:
        items[place] = items[place]._replace(frames=rng.choice([0, 1, 2, 7, 1000, 4097]))
    else:
        items[place] = items[place]._replace(content=mutated(items[place].content, rng))
    writer = ContainerWriter(out.write, header)
    for item in items:
        writer.add(item)
    writer.finish({})
    return out.getvalue()


def fuzz_container(rng, seed, folder):
    data = forged(seed.read_bytes(), rng)
    if ecgz.open(data).frames * EcgzFile(io.BytesIO(data)).info.frame_samples < 10**6:
        with suppress(ecgz.EcgzError):
            describe_ecgz_file(EcgzFile(io.BytesIO(data), (SEEDS,), folder), len(data))
        format_name = rng.choice([None, None, None, "wfdb", "csv", "edf", "npy"])
        ecgz.decode(data, folder, codebook=SEEDS, format=format_name, salvage=rng.random() < 0.1)


def fuzz_end(rng, seed, folder):
    data = seed.read_bytes()
    file = io.BytesIO(data)
    blocks.read_signature(file)
    checksum = blocks.read_block(file, 0).checksum
    while (block := blocks.read_block(file, checksum)).kind != BlockKind.END:
        pass
    data = data[: -block.size] + blocks.frame(BlockKind.END, mutated(block.body, rng), checksum)
    ecgz.open(data, codebook=SEEDS).read(0, 1)


def fuzz_literals(rng, seed, folder):
    """Past the compression that hides them from a mutation of the file."""
    ecgz_file = EcgzFile(io.BytesIO(seed.read_bytes()), [SEEDS])
    if ecgz_file.restorer:
        chunk = next(ecgz_file.chunks(Selection()))
        chunk.literals = mutated(chunk.literals, rng)
        ecgz_file.restorer.rebuild(chunk)


def fuzz_source(rng, seed, folder):
    paths = ecgz.decode(seed, folder, codebook=SEEDS)
    victim = rng.choice([paths[0], rng.choice(paths)])
    victim.write_bytes(mutated(victim.read_bytes(), rng))
    options = rng.choice(
        [{}, {}, {"prdn": 5}, {"max_error": 3}, {"method": "ifs"}, {"method": "dct"}]
    )
    ecgz.encode(
        paths[0], fs=rng.choice([None, 360]), **options, **rng.choice([{}, {"duration": 9}])
    )


@cache
def hospital_seeds():
    return [
        path
        for path in sorted(SEEDS.glob("*.ecgz"))
        if isinstance(EcgzFile(io.BytesIO(path.read_bytes())).restorer, HospitalRestorer)
    ]


def mutated_xml(data, rng):
    """Most changes to its bytes only stop the parser. These keep it well formed."""
    pattern = rng.choice([rb">([^<]{1,30})<", rb'="([^"]*)"', rb"(<(\w+)[^<]*</\2>)", rb"(\d+)"])
    places = [found.span(1) for found in re.finditer(pattern, data)]
    start, stop = rng.choice(places or [(0, 0)])
    return data[:start] + rng.choice([*XML_TOKENS, data[start:stop] * 2]) + data[stop:]


def fuzz_hospital_source(rng, seed, folder):
    """Whatever is read must come back: exactly, or as a lossy file that can be read again."""
    (path,) = ecgz.decode(rng.choice(hospital_seeds()), folder)
    data = path.read_bytes()
    data = rng.choice([mutated, mutated_xml] if path.suffix == ".xml" else [mutated])(data, rng)
    path.write_bytes(data)
    options = rng.choice([{}, {}, {"method": "walsh", "max_error": 3}])
    packed = ecgz.encode(path, **options)
    try:
        (written,) = ecgz.decode(packed, folder / "again")
        if options:
            assert ecgz.open(ecgz.encode(written)).frames == ecgz.open(packed).frames
        else:
            assert written.read_bytes() == data
    except ecgz.EcgzError as error:
        raise AssertionError("ecgz refuses what it wrote") from error


def fuzz_template(rng, seed, folder):
    """Past the compression inside a hospital file's literals."""
    ecgz_file = EcgzFile(io.BytesIO(rng.choice(hospital_seeds()).read_bytes()))
    chunks = list(ecgz_file.chunks(Selection()))
    stored = Reader(chunks[0].literals)
    plain = Reader(general.decompress(stored.blob(), 1 << 20, template.dictionary()))
    kept, fields, side = plain.blob(), plain.rest(), stored.rest()
    fields, side = rng.choice([(mutated(fields, rng), side), (fields, mutated(side, rng))])
    plain = Writer().blob(kept).raw(fields).bytes()
    chunks[0].literals, chunks[0].pieces = Writer().blob(b"\0" + plain).raw(side).bytes(), []
    with StreamOutputs(io.BytesIO()).uncommitted() as outputs:
        ecgz_file.restorer.restore(chunks, outputs, ecgz_file.note)
    outputs.discard()


def fuzz_codebook(rng, seed, folder):
    data = rng.choice(sorted(shipped_folder().glob("*.ecgzcb"))).read_bytes()
    body = mutated(data[codebook.HEAD_BYTES :], rng)
    book = codebook.Codebook.from_bytes(data[:5] + codebook._hash(body) + body)
    ecgz_file = EcgzFile(io.BytesIO(seed.read_bytes()), [SEEDS])
    if book.method == ecgz_file.method and ecgz_file.header.targets.max_error is None:
        codec = load_method(book.method).from_parameters(ecgz_file.header.parameters, book)
        coder = replace(ecgz_file.coder, codec=codec)
        coder.encode(next(ecgz_file.chunks(Selection())), verify=True)


TARGETS = [fuzz_container] * 6 + [fuzz_source] * 2 + [fuzz_literals, fuzz_end, fuzz_codebook]
TARGETS += [fuzz_hospital_source, fuzz_template]


def fuzz(seed, rounds):
    """Returns how many inputs were refused."""
    seeds, refused = sorted(SEEDS.glob("*.ecgz")), 0
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", ecgz.EcgzWarning)
        warnings.simplefilter("error", RuntimeWarning)
        for number in range(seed, seed + rounds):
            rng, folder = random.Random(number), Path(scratch, "round")
            target, path = rng.choice(TARGETS), rng.choice(seeds)
            faulthandler.dump_traceback_later(SECONDS_A_ROUND, exit=True, file=2)
            try:
                target(rng, path, folder)
            except Exception as error:
                if not isinstance(error, ecgz.EcgzError) or "fault in ecgz" in str(error):
                    error.add_note(f"repeat with --seed {number} --rounds 1 ({path.name})")
                    raise
                refused += 1
            finally:
                faulthandler.cancel_dump_traceback_later()
            shutil.rmtree(folder, ignore_errors=True)
    return refused


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=1000)
    arguments = parser.parse_args()
    count = fuzz(arguments.seed, arguments.rounds)
    print(f"{arguments.rounds} mutated inputs: {count} refused, the rest read, no fault")
