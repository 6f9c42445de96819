"""docs/format.md: "File", "Header", "Chunk" and "Signals"."""

import itertools
import math
import struct
import zlib

from reference import beat, lossless
from reference.coding import Fields, RangeDecoder, apply_corrections, clamp, decompress

MISSING = -(2**31)
# The factors of III, aVR, aVL and aVF, in halves.
PLAIN_FACTORS = (-2, 2), (-1, -1), (2, -1), (-1, 2)


def blocks(data):
    file, seed = Fields(data), None
    assert file.take(5) == b"\x89ECZ\x01"
    while file.at < len(data):
        start = file.at
        marker, kind = file.take(2)
        body = file.blob()
        checksum = zlib.crc32(data[start : file.at], seed or 0)
        assert (marker, file.take(4)) == (0xEC, struct.pack("<I", checksum))
        seed = checksum if seed is None else seed
        yield chr(kind), body


def read_channels(fields):
    channels = []
    for _ in range(fields.uint()):
        name = fields.text()
        if fields.uint():
            channels.append({**channels[-1], "name": name})
        else:
            kinds = {"units": fields.text, "gain": fields.number, "baseline": fields.number}
            kinds |= {
                "bits": fields.uint,
                "low": fields.sint,
                "high": fields.sint,
                "rate": fields.uint,
            }
            channels.append({"name": name, **{key: read() for key, read in kinds.items()}})
    return channels


def read_header(body):
    fields = Fields(decompress(body))
    method, flags, parameters, targets = fields.uint(), fields.uint(), fields.blob(), fields.uint()
    assert method in (0, 1)
    for bit in (0, 1, 2, 3, 4, 5, 7):
        if targets >> bit & 1:
            fields.number()
            if bit in (3, 4, 7):
                fields.uint()
    _, _, _, fs = fields.uint(), fields.text(), fields.text(), fields.number()
    return method, parameters, flags & 3 == 3, fs, read_channels(fields)


def read_runs(coder):
    """The start and end of each run of marked samples. An end of None is the chunk's."""
    if not (count := coder.gamma(0)):
        return []
    runs = [0] * count
    runs[0::2], runs[1::2] = coder.naturals((count + 1) // 2), coder.naturals(count // 2)
    edges = [total - 1 for total in itertools.accumulate(run + 1 for run in runs)]
    return list(itertools.zip_longest(edges[::2], edges[1::2]))


def places_in(runs, length):
    return [at for start, end in runs for at in range(length)[start:end]]


def read_amounts(coder, count):
    amounts = [0] * count
    apply_corrections(coder, amounts, -math.inf, math.inf)
    return amounts


def read_held(coder, length):
    """Each held sample's value, by its place."""
    places = places_in(read_runs(coder), length)
    values = itertools.accumulate(read_amounts(coder, len(places))) if places else ()
    return dict(zip(places, values, strict=True))


def read_derived(coder, lengths):
    """The rows of I and II, and each derived lead's factors, offset and remainder by its row."""
    first = coder.gamma(0)
    row = second = first + 1 + coder.signed(0)
    derived = {}
    for halves in PLAIN_FACTORS:
        if not coder.flag():
            row += 1 + coder.signed(0)
            is_own = coder.flag()
            factors = [coder.signed(24) if is_own else half << 23 for half in halves]
            derived[row] = (*factors, coder.signed(0), read_amounts(coder, lengths[row]))
    return first, second, derived


def derive(first, second, a, b, offset, remainder):
    for x, y, rest in zip(first, second, remainder, strict=True):
        total = a * (x != MISSING) * x + b * (y != MISSING) * y
        yield clamp((total + 2**23 >> 24) + offset, 1 - 2**31, 2**31 - 1) + rest


def read_signals(fields, flags, method, parameters, fs, frames, channels):
    outlines, groups, leads = fields.blob(), {}, {}
    coder, lengths = RangeDecoder(outlines), [frames * each["rate"] for each in channels]
    modes, gaps, held, derived = [], [], [{} for _ in channels], {}
    for row, length in enumerate(lengths):
        modes.append(coder.gamma(0) if outlines else 0)
        if modes[row] == 2:
            leads[row] = [coder.signed(0)] * length
        gaps.append(places_in(read_runs(coder), length) if outlines else [])
    if flags & 8:
        coder = RangeDecoder(fields.blob())
        held = [read_held(coder, length) for length in lengths]
    if flags & 16:
        first, second, derived = read_derived(RangeDecoder(fields.blob()), lengths)
    for row, mode in enumerate(modes):
        if mode != 2 and row not in derived:
            groups.setdefault((mode, channels[row]["rate"]), []).append(row)

    def put_back(row):
        for at, value in (held[row] | dict.fromkeys(gaps[row], MISSING)).items():
            leads[row][at] = value

    for number, ((mode, rate), rows) in enumerate(groups.items(), 1):
        payload = fields.blob() if number < len(groups) else fields.rest()
        ranges = [(channels[row]["low"], channels[row]["high"]) for row in rows]
        if method == 1 and mode == 0:
            version = Fields(parameters).uint() if parameters else 0
            decoded = beat.decode(payload, ranges, frames * rate, fs * rate, version)
        else:
            decoded = lossless.decode(payload, len(rows), frames * rate)
        for row, lead, limits in zip(rows, decoded, ranges, strict=True):
            leads[row] = [clamp(value, *limits) for value in lead]
    for row in leads:
        put_back(row)
    for row, how in derived.items():
        limits = channels[row]["low"], channels[row]["high"]
        leads[row] = [clamp(value, *limits) for value in derive(leads[first], leads[second], *how)]
        put_back(row)
    return [leads[row] for row in range(len(channels))]


def decode(data):
    """Each channel's samples, or None if a chunk is stored as text."""
    (_, header), *others = blocks(data)
    method, parameters, exact_source, fs, channels = read_header(header)
    samples = [[] for _ in channels]
    for body in (body for kind, body in others if kind == "C"):
        hash_bytes = 8 if exact_source else 4
        fields = Fields(body[:-hash_bytes])
        _, _, frames, flags = fields.uint(), fields.uint(), fields.uint(), fields.uint()
        own = read_channels(fields) if flags & 1 else channels
        if flags & 2:
            fields.blob()
        if flags & 4:
            return None
        leads = (
            read_signals(fields, flags, method, parameters, fs, frames, own)
            if frames
            else [[] for _ in own]
        )
        if not exact_source:
            flat = b"".join(struct.pack(f"<{len(lead)}i", *lead) for lead in leads)
            assert struct.pack("<I", zlib.crc32(flat)) == body[-4:]
        for whole, lead in zip(samples, leads, strict=True):
            whole += lead
    return samples
