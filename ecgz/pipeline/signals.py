"""Codes a chunk's samples: gaps, flats and derived leads here, the rest by a method."""

from collections.abc import Iterator

import numpy as np

from ecgz.core.errors import DamagedError
from ecgz.core.record import MISSING, Channel, Chunk, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.entropy.range_coder import RangeCoder
from ecgz.methods import exact_codec
from ecgz.methods.base import Codec, Leads, Shape
from ecgz.methods.bounded import whole_samples
from ecgz.pipeline.derivation import read_derivation, write_derivation
from ecgz.pipeline.flats import read_held, write_held
from ecgz.pipeline.gaps import bridged, read_gaps, write_gaps
from ecgz.pipeline.outlines import Mode, Outline, Outlines

# A chunk's flags, for the parts of its signals that most chunks lack.
HELD, DERIVED = 8, 16

_PAYLOAD_FRAMING = 3  # bytes that state a payload's length


def signal_flags(outlines: Outlines) -> int:
    return HELD * bool(_held_rows(outlines)) | DERIVED * bool(outlines.derivation)


def _held_rows(outlines: Outlines) -> set[int]:
    """A derived lead's held samples need no storing, since its remainder makes them exact."""
    held = {row for row, outline in enumerate(outlines.channels) if outline.held}
    return held - outlines.derived_rows


def _groups(
    outlines: Outlines, channels: tuple[Channel, ...], fs: float, frames: int
) -> Iterator[tuple[Mode, list[int], Shape]]:
    """The coded channels that share a mode and a rate, in the order of their first."""
    rows: dict[tuple[Mode, int], list[int]] = {}
    derived = outlines.derived_rows
    for row, (outline, channel) in enumerate(zip(outlines.channels, channels, strict=True)):
        if outline.mode != Mode.FLAT and row not in derived:
            rows.setdefault((outline.mode, channel.samples_per_frame), []).append(row)
    for (mode, per_frame), members in rows.items():
        shape = Shape(fs * per_frame, frames * per_frame, tuple(channels[row] for row in members))
        yield mode, members, shape


def leads_of(
    chunk: Chunk,
    outlines: Outlines,
    fs: float,
    byte_budget: int | None = None,
    of_mode: Mode = Mode.METHOD,
) -> Iterator[Leads]:
    """The groups of one mode, which share the budget by their sizes."""
    if not chunk.frames:
        return
    groups = [
        each for each in _groups(outlines, chunk.channels, fs, chunk.frames) if each[0] == of_mode
    ]
    total = sum(shape.length * len(rows) for _, rows, shape in groups)
    for _, rows, shape in groups:
        samples, present = np.array([chunk.samples[row] for row in rows]), None
        for number, row in enumerate(rows):
            if (free := outlines.channels[row].free) is not None:
                present = np.ones(samples.shape, bool) if present is None else present
                samples[number], present[number] = bridged(samples[number], free), free
        allowances = tuple(each for row in rows if (each := outlines.channels[row].allowance))
        share = limbs = None
        if byte_budget is not None:
            share = max(byte_budget * samples.size // total - _PAYLOAD_FRAMING, 0)
        if outlines.limbs and outlines.limbs.rows[0] in rows:
            first, second = map(rows.index, outlines.limbs.rows)
            limbs = outlines.limbs._replace(rows=(first, second))
        yield Leads(shape, samples, present, allowances, share, limbs)


def encode_signals(
    chunk: Chunk, outlines: Outlines, fs: float, codec: Codec, byte_budget: int | None
) -> bytes:
    if not chunk.frames:
        return b""
    out = _write_outlines(chunk, outlines)
    if byte_budget is not None:
        byte_budget -= len(out.bytes())
    exact = [
        exact_codec().encode(leads) for leads in leads_of(chunk, outlines, fs, None, Mode.LOSSLESS)
    ]
    if byte_budget is not None:
        byte_budget -= sum(len(payload) + _PAYLOAD_FRAMING for payload in exact)
    coded = [codec.encode(leads) for leads in leads_of(chunk, outlines, fs, byte_budget)]
    payloads = [
        (coded if mode == Mode.METHOD else exact).pop(0)
        for mode, _, _ in _groups(outlines, chunk.channels, fs, chunk.frames)
    ]
    for payload in payloads[:-1]:
        out.blob(payload)
    return out.raw(b"".join(payloads[-1:])).bytes()


def with_outlines(signals: bytes, chunk: Chunk, old: Outlines, new: Outlines) -> bytes:
    """Encoded signals, with the same payloads after other outlines."""
    payloads = signals[len(_write_outlines(chunk, old).bytes()) :]
    return _write_outlines(chunk, new).raw(payloads).bytes()


def _write_outlines(chunk: Chunk, outlines: Outlines) -> Writer:
    coder = RangeCoder()
    if any(outline.mode or outline.present is not None for outline in outlines.channels):
        for outline, samples in zip(outlines.channels, chunk.samples, strict=True):
            coder.uint(Mode.FLAT, outline.mode)
            if outline.mode == Mode.FLAT:
                coder.sint(1 << 31, outline.flat_value)
            write_gaps(coder, outline.present, len(samples))
        coder.flag(False)  # so that the outlines are never all zeros, which take no bytes
    out = Writer().blob(coder.finish())
    if held_rows := _held_rows(outlines):
        coder = RangeCoder()
        for row, outline in enumerate(outlines.channels):
            write_held(coder, outline.held if row in held_rows else None, len(chunk.samples[row]))
        out.blob(coder.finish())
    if derivation := outlines.derivation:
        coder = RangeCoder()
        write_derivation(coder, derivation, len(chunk.samples[derivation.first]))
        out.blob(coder.finish())
    return out


def read_outlines(data: Reader, flags: int, channels: tuple[Channel, ...], frames: int) -> Outlines:
    outlines = Outlines(_read_modes_and_gaps(data, channels, frames))
    if flags & HELD:
        coder = RangeCoder(data.blob())
        for outline, channel in zip(outlines.channels, channels, strict=True):
            outline.held = read_held(coder, channel, frames * channel.samples_per_frame)
        coder.finish()
    if flags & DERIVED:
        coder = RangeCoder(data.blob())
        outlines.derivation = read_derivation(coder, channels, frames)
        coder.finish()
    return outlines


def _read_modes_and_gaps(data: Reader, channels: tuple[Channel, ...], frames: int) -> list[Outline]:
    outlines = [Outline() for _ in channels]
    if stored := data.blob():
        coder = RangeCoder(stored)
        for outline, channel in zip(outlines, channels, strict=True):
            outline.mode = Mode(coder.uint(Mode.FLAT))
            if outline.mode == Mode.FLAT:
                outline.flat_value = coder.sint(1 << 31)
                if (
                    outline.flat_value != MISSING
                    and not channel.low <= outline.flat_value <= channel.high
                ):
                    raise DamagedError("damaged: a sample is out of range")
            outline.present = read_gaps(coder, frames * channel.samples_per_frame)
        coder.flag()
        coder.finish()
    return outlines


def _payloads(
    data: Reader, outlines: Outlines, channels: tuple[Channel, ...], fs: float, frames: int
) -> Iterator[tuple[Mode, list[int], Shape, bytes]]:
    groups = list(_groups(outlines, channels, fs, frames))
    for number, group in enumerate(groups, 1):
        yield *group, data.blob() if number < len(groups) else data.rest()
    data.end()


def method_payloads(
    data: Reader, flags: int, channels: tuple[Channel, ...], fs: float, frames: int
) -> Iterator[tuple[bytes, Shape]]:
    if frames:
        outlines = read_outlines(data, flags, channels, frames)
        for mode, _, shape, payload in _payloads(data, outlines, channels, fs, frames):
            if mode == Mode.METHOD:
                yield payload, shape


def decode_signals(
    data: Reader, flags: int, channels: tuple[Channel, ...], fs: float, frames: int, codec: Codec
) -> list[Samples]:
    if not frames:
        data.end()
        return [np.empty(0, np.int32) for _ in channels]
    outlines = read_outlines(data, flags, channels, frames)
    decoded = {
        row: np.full(frames * channels[row].samples_per_frame, outline.flat_value, np.int32)
        for row, outline in enumerate(outlines.channels)
        if outline.mode == Mode.FLAT
    }
    for mode, rows, shape, payload in _payloads(data, outlines, channels, fs, frames):
        values = (codec if mode == Mode.METHOD else exact_codec()).decode(payload, shape)
        decoded.update(zip(rows, whole_samples(values, shape), strict=True))
    derived = outlines.derived_rows
    for row in decoded.keys() - derived:
        _put_back(decoded[row], outlines.channels[row])
    if outlines.derivation:
        outlines.derivation.fill_in(decoded, channels)
    for row in derived:
        _put_back(decoded[row], outlines.channels[row])
    return [decoded[row] for row in range(len(channels))]


def _put_back(decoded: Samples, outline: Outline) -> None:
    if outline.held:
        decoded[outline.held.mask] = outline.held.values
    if outline.present is not None:
        decoded[~outline.present] = MISSING
