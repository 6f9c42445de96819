"""What a chunk of a WFDB record keeps beside its samples."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from ecgz.core.record import Piece
from ecgz.core.wire import Reader, Writer
from ecgz.formats.wfdb.layout import StoredHeader

_HEADERS, _SKEWED_TAIL = 1, 2


class KeptBytes(NamedTuple):
    """For one signal file: bytes before the chunk's frames, a diff from them, and bytes after."""

    before: bytes = b""
    diff: bytes = b""
    after: bytes = b""


@dataclass
class Literals:
    place: int | None  # of the stored header whose files hold the chunk's frames; None in a gap
    kept: list[KeptBytes]
    has_headers: bool = False  # whether the headers come with this chunk
    # In a lossy file: whether skewed signals' last samples are written beyond the stated length.
    skewed_tail: bool = False

    def to_bytes(self) -> bytes:
        """Trailing zeros are left out, so an ordinary chunk's literals are empty."""
        flags = (_HEADERS if self.has_headers else 0) | (_SKEWED_TAIL if self.skewed_tail else 0)
        out = Writer().uint(flags).uint(1 if self.place is None else 2 * self.place)
        for each in self.kept:
            out.blob(each.before).blob(each.diff).blob(each.after)
        data = out.bytes()
        return data if any(map(any, self.kept)) else data.rstrip(b"\0")

    @classmethod
    def from_bytes(cls, literals: bytes, headers: list[StoredHeader]) -> Self:
        data = Reader(literals)
        flags = data.uint(_HEADERS | _SKEWED_TAIL) if data.remaining else 0
        has_headers, skewed_tail = bool(flags & _HEADERS), bool(flags & _SKEWED_TAIL)
        number = data.uint(max(2 * len(headers) - 2, 1)) if data.remaining else 0
        place = None if number % 2 else number // 2
        count = 0 if place is None else len(headers[place].files)
        if not data.remaining:
            return cls(place, [KeptBytes()] * count, has_headers, skewed_tail)
        kept = [KeptBytes(data.blob(), data.blob(), data.blob()) for _ in range(count)]
        data.end()
        return cls(place, kept, has_headers, skewed_tail)


def pieces_of(
    headers: list[StoredHeader], literals: Literals, frame_bytes: list[bytes]
) -> list[Piece]:
    """A chunk's share of the source's files, given each signal file's bytes for its frames."""
    pieces = [Piece(header.name, header.text) for header in headers] if literals.has_headers else []
    files = [] if literals.place is None else headers[literals.place].files
    for file, kept, data in zip(files, literals.kept, frame_bytes, strict=True):
        pieces.append(Piece(file.name, kept.before + data + kept.after))
    return pieces
