"""Turns a chunk into a block's content and back, and proves that the two agree."""

import hashlib
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ecgz.container.file import StoredChunk
from ecgz.container.header import Header, dictionary, read_channels, write_channels
from ecgz.core import limits
from ecgz.core.errors import DamagedError, EcgzError
from ecgz.core.measures import ErrorSums
from ecgz.core.record import MISSING, Channel, Chunk, Piece, Samples
from ecgz.core.wire import Reader, Writer
from ecgz.entropy import general
from ecgz.formats.base import Restorer, VerbatimRestorer
from ecgz.methods.base import Codec, Shape
from ecgz.methods.mending import broken_guarantee
from ecgz.pipeline.derivation import without_gaps
from ecgz.pipeline.limbs import limb_verdicts
from ecgz.pipeline.marks import false_marks, without_false_marks
from ecgz.pipeline.outlines import Outline, Outlines, outline_chunk
from ecgz.pipeline.signals import (
    DERIVED,
    HELD,
    decode_signals,
    encode_signals,
    method_payloads,
    read_outlines,
    signal_flags,
    with_outlines,
)
from ecgz.pipeline.surroundings import Surroundings
from ecgz.pipeline.verbatim import smaller_verbatim

_OWN_CHANNELS, _LITERALS, _VERBATIM = 1, 2, 4
_EVERY_FLAG = _OWN_CHANNELS | _LITERALS | _VERBATIM | HELD | DERIVED
EXACT_HASH_BYTES = 8
# Where there are no source bytes to hash, a checksum of the samples catches a wrong decoder.
_SAMPLE_HASH_BYTES = 4
# In stored units, for each attempt at a stack's chunk. A move is one unit, but few samples move.
_ROOM_FOR_MOVES = 0, 0.1, 0.3, 1
# So many times what the moves cost are set aside, since a second attempt may need more of them.
_BUDGET_FOR_MOVES = 2


class VerificationError(EcgzError):
    def __init__(self, what: str) -> None:
        super().__init__(f"{what}, so nothing was written; this is a fault in ecgz")
        self.what = what


class EncodedChunk(NamedTuple):
    stored: StoredChunk
    errors: list[ErrorSums]  # in the stored units of the record's channels; empty if exact
    untied: frozenset[int] = frozenset()  # as in `Outlines`


class ChunkCoder:
    def __init__(self, header: Header, codec: Codec, restorer: Restorer | None) -> None:
        self.header, self.codec = header, codec
        # Only an exact chunk has bytes of its source to rebuild and to check.
        self._restorer = restorer if header.exact else None
        self._is_lossy_stack = header.extras.record_frames is not None and not header.exact
        # Python remembers this of a class, and would work it out again for each instance.
        is_verbatim = issubclass(type(self._restorer), VerbatimRestorer)
        self._verbatim = cast(VerbatimRestorer, self._restorer) if is_verbatim else None

    def encode(
        self,
        chunk: Chunk,
        verify: bool,
        byte_budget: int | None = None,
        surroundings: Surroundings | None = None,
    ) -> EncodedChunk:
        outlines = self._outline(chunk, surroundings)
        if self._is_lossy_stack:
            return self._encode_off_marks(chunk, outlines, byte_budget, surroundings)
        head, signals = self._pack(chunk, outlines, byte_budget)
        content = self._or_verbatim(chunk, head + signals)
        if self.header.exact and not verify:
            return EncodedChunk(self._stored(chunk, content), [])
        return self._checked(chunk, content, self._trial_decode(chunk, content), outlines)

    def _encode_off_marks(
        self, chunk: Chunk, asked: Outlines, byte_budget: int | None, around: Surroundings | None
    ) -> EncodedChunk:
        """Moving samples off the marks can break a guarantee that was only just kept, or pass the
        budget. Then the chunk is coded again with room for it, and at the last exactly."""
        rows = range(len(chunk.channels))
        for room in _ROOM_FOR_MOVES:
            slack = tuple(chunk.slack_of(row) + room for row in rows)
            outlines = self._outline(replace(chunk, slack=slack), around) if room else asked
            head, signals = self._pack(chunk, outlines, byte_budget)
            decoded = self._trial_decode(chunk, head + signals)
            if (moved := without_false_marks(chunk, decoded, outlines)) is None:
                return self._checked(chunk, head + signals, decoded, asked)
            content = self._head(chunk, moved) + with_outlines(signals, chunk, outlines, moved)
            if byte_budget is not None and not room:
                byte_budget -= _BUDGET_FOR_MOVES * (len(content) - len(head + signals))
                continue
            with suppress(VerificationError):
                return self._checked(chunk, content, self._trial_decode(chunk, content), asked)
        exact = self._outline(replace(chunk, kept_exact=frozenset(rows)), around)
        content = b"".join(self._pack(chunk, exact, None))
        return self._checked(chunk, content, self._trial_decode(chunk, content), asked)

    def _head(self, chunk: Chunk, outlines: Outlines) -> bytes:
        """All that comes before a chunk's signals."""
        out = self._start(chunk, (_LITERALS if chunk.literals else 0) | signal_flags(outlines))
        if chunk.literals:
            if len(chunk.literals) > limits.MAX_BLOCK_BYTES:
                raise EcgzError(f"a chunk is past the limit of {limits.MAX_BLOCK_BYTES} bytes")
            out.blob(general.compress(chunk.literals, dictionary()))
        return out.bytes()

    def _pack(
        self, chunk: Chunk, outlines: Outlines, byte_budget: int | None
    ) -> tuple[bytes, bytes]:
        head = self._head(chunk, outlines)
        if byte_budget is not None:
            byte_budget -= len(head) + _SAMPLE_HASH_BYTES
        return head, encode_signals(chunk, outlines, self.header.info.fs, self.codec, byte_budget)

    def _trial_decode(self, chunk: Chunk, content: bytes) -> Chunk:
        try:
            return self._unpack(StoredChunk(chunk.start, chunk.frames, content))
        except DamagedError as error:
            raise VerificationError(f"the output does not decode ({error})") from error

    def _checked(
        self, chunk: Chunk, content: bytes, decoded: Chunk, outlines: Outlines
    ) -> EncodedChunk:
        errors = self._compare(chunk, decoded)
        _check_guarantees(chunk, decoded, outlines, self._is_lossy_stack)
        return EncodedChunk(self._stored(decoded, content), errors, outlines.untied)

    def _stored(self, decoded: Chunk, content: bytes) -> StoredChunk:
        return StoredChunk(decoded.start, decoded.frames, content + self._hash(decoded))

    def decode(self, stored: StoredChunk) -> Chunk:
        size = EXACT_HASH_BYTES if self._restorer else _SAMPLE_HASH_BYTES
        chunk = self._unpack(stored._replace(content=stored.content[:-size]))
        if self._hash(chunk) != stored.content[-size:]:
            raise DamagedError("damaged: what was decoded does not match its hash")
        return chunk

    def check(self, original: Chunk, decoded: Chunk, around: Surroundings) -> list[ErrorSums]:
        """The checks that `encode` makes, for a chunk that was stored before."""
        errors, header = self._compare(original, decoded), self.header
        if header.targets.has_every_guarantee:
            original.joins_after |= header.extras.live
            outlines = self._outline(original, None if header.extras.live else around)
        else:
            # Release 1.1 may have written it, which bounded means only inside a chunk.
            outlines = outline_chunk(original, header.targets, header.info.fs)
            for each in outlines.channels:
                each.allowance = each.allowance and replace(each.allowance, spikes=None, means=None)
        has_marks = self._is_lossy_stack and header.targets.has_every_guarantee
        _check_guarantees(original, decoded, outlines, has_marks)
        return errors

    def _outline(self, chunk: Chunk, around: Surroundings | None) -> Outlines:
        header = self.header
        return outline_chunk(chunk, header.targets, header.info.fs, around, self._is_lossy_stack)

    def payloads(self, stored: StoredChunk) -> Iterator[tuple[bytes, Shape]]:
        """A lossy chunk's payloads for its method."""
        data = Reader(stored.content[:-_SAMPLE_HASH_BYTES])
        flags = data.uint(_EVERY_FLAG)
        channels, _ = self._preamble(data, flags)
        return method_payloads(data, flags, channels, self.header.info.fs, stored.frames)

    def limb_verdicts(self, stored: StoredChunk) -> set[bool]:
        """Whether each limb lead of a lossy chunk has its guarantee. No sample is decoded."""
        data = Reader(stored.content[:-_SAMPLE_HASH_BYTES])
        flags = data.uint(_EVERY_FLAG)
        channels, _ = self._preamble(data, flags)
        outlines = read_outlines(data, flags, channels, stored.frames)
        return limb_verdicts(channels, outlines.derived_rows, outlines.exact_rows)

    def literals(self, stored: StoredChunk) -> bytes:
        """A chunk's literals, without decoding its samples. A verbatim chunk has none."""
        data = Reader(stored.content)
        flags = data.uint()
        return b"" if flags & _VERBATIM else self._preamble(data, flags)[1]

    def _start(self, chunk: Chunk, flags: int) -> Writer:
        """A chunk's flags, and its channels if they are not the record's."""
        if chunk.channels == self.header.info.channels:
            return Writer().uint(flags)
        out = Writer().uint(flags | _OWN_CHANNELS)
        write_channels(out, chunk.channels)
        return out

    def _preamble(self, data: Reader, flags: int) -> tuple[tuple[Channel, ...], bytes]:
        channels = self.header.info.channels
        if flags & _OWN_CHANNELS:
            rates = [channel.samples_per_frame for channel in channels]
            channels = read_channels(data)
            if [channel.samples_per_frame for channel in channels] != rates:
                raise DamagedError("damaged: a chunk's channels are not the record's")
        literals = data.blob() if flags & _LITERALS else b""
        return channels, general.decompress(literals, limits.MAX_BLOCK_BYTES, dictionary())

    def _unpack(self, stored: StoredChunk) -> Chunk:
        info = self.header.info
        data = Reader(stored.content)
        flags = data.uint(_EVERY_FLAG)
        channels, literals = self._preamble(data, flags)
        chunk = Chunk(stored.start, stored.frames, channels, [], literals)
        if flags & _VERBATIM:
            if self._verbatim is None:
                raise DamagedError(
                    "damaged: a chunk is stored verbatim, which its source cannot be"
                )
            data.end()
            return self._verbatim.from_verbatim(chunk)
        chunk.samples = decode_signals(data, flags, channels, info.fs, stored.frames, self.codec)
        if self._restorer:
            chunk.pieces = self._restorer.rebuild(chunk)
        return chunk

    def _or_verbatim(self, chunk: Chunk, content: bytes) -> bytes:
        # A live chunk must not wait for a second attempt.
        if self._verbatim is None or self.header.extras.live:
            return content
        if (compressed := smaller_verbatim(chunk, len(content), self._verbatim)) is None:
            return content
        out = self._start(chunk, _VERBATIM | _LITERALS).blob(compressed)
        return min(content, out.bytes(), key=len)

    def _hash(self, chunk: Chunk) -> bytes:
        if self._restorer:
            return hash_pieces(chunk.pieces)
        checksum = 0
        for samples in chunk.samples:
            checksum = zlib.crc32(np.ascontiguousarray(samples, "<i4").data, checksum)
        return Writer().u32(checksum).bytes()

    def _compare(self, original: Chunk, decoded: Chunk) -> list[ErrorSums]:
        pairs = list(zip(original.samples, decoded.samples, strict=True))
        if self.header.exact:
            if not all(a.shape == b.shape and (a == b).all() for a, b in pairs):
                raise VerificationError("the decoded samples differ from the source's")
            if self._restorer and decoded.pieces != original.pieces:
                raise VerificationError("the decoded bytes differ from the source's")
            return []
        errors = []
        for row, (before, after) in enumerate(pairs):
            channel, sums = original.channels[row], ErrorSums.of(before, after)
            has_gaps = sums.count < len(before) or after.min(initial=0) == MISSING
            if has_gaps and not np.array_equal(before == MISSING, after == MISSING):
                raise VerificationError("the missing samples have changed")
            if not self.header.targets.allowance(channel, sums, original.slack_of(row)).admits(
                sums
            ):
                raise VerificationError(f"channel {channel.name!r} misses its target")
            errors.append(sums.rescaled(channel, self.header.info.channels[row]))
        return errors


def _check_guarantees(original: Chunk, decoded: Chunk, outlines: Outlines, has_marks: bool) -> None:
    for row, outline in enumerate(outlines.channels):
        _check_lead(original.channels[row], original.samples[row], decoded.samples[row], outline)
        if has_marks and false_marks(original, row, decoded.samples[row]).any():
            name = original.channels[row].name
            raise VerificationError(f"channel {name!r} gains a mark of a missing sample")
    if not outlines.limbs:
        return
    coded = [decoded.samples[row] for row in outlines.limbs.rows]
    for tie, samples, outline in outlines.implied:
        derived = tie.derive(*coded)
        _check_lead(tie.channel, samples, derived, outline)
        if outline.allowance and not outline.allowance.admits(ErrorSums.of(samples, derived)):
            raise VerificationError(f"the derived lead {tie.name} misses its target")
    first, second = map(without_gaps, coded)
    for row, total, _ in outlines.derivation.leads.values() if outlines.derivation else ():
        samples = decoded.samples[row]
        departures = samples - total.of(first, second)
        if not departures.any():
            continue
        in_source = original.samples[row] - total.of(*outlines.limbs.samples)
        # A sample that was moved off a mark departs by one more, which the guarantee permits.
        if ((np.abs(departures) > np.abs(in_source) + has_marks) & (samples != MISSING)).any():
            name = original.channels[row].name
            raise VerificationError(f"channel {name!r} breaks the limb lead guarantee")


def _check_lead(channel: Channel, original: Samples, decoded: Samples, outline: Outline) -> None:
    broken: str | None = None
    if outline.held and not np.array_equal(decoded[outline.held.mask], outline.held.values):
        broken = "flat stretch"
    elif outline.allowance:
        broken = broken_guarantee(original, decoded, outline.allowance)
    if broken:
        raise VerificationError(f"channel {channel.name!r} breaks the {broken} guarantee")


def hash_pieces(pieces: list[Piece]) -> bytes:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece.data)
    return digest.digest()[:EXACT_HASH_BYTES]
