"""Files that travel with a record, such as its annotations."""

from collections.abc import Iterator
from pathlib import Path

from ecgz.container.file import StoredAttachment
from ecgz.core.errors import DamagedError
from ecgz.core.record import Piece
from ecgz.entropy import general
from ecgz.pipeline.chunks import EXACT_HASH_BYTES, VerificationError, hash_pieces

_PIECE_BYTES = 1 << 22


def find_attachments(own: list[Path], endings: tuple[str, ...]) -> tuple[list[Path], list[str]]:
    """Beside a record's `own` files: those that are there, and a warning for each that is not."""
    wanted = [path.with_name(f"{path.stem}.{end}") for path in own[:1] for end in endings]
    wanted = [path for path in wanted if path not in own]
    absent = [f"there is no {path.name} to attach" for path in wanted if not path.is_file()]
    return [path for path in wanted if path.is_file()], absent


def pack_attachment(path: Path, verify: bool) -> Iterator[StoredAttachment]:
    with path.open("rb") as file:
        offset, last = 0, False
        while not last:
            piece = Piece(path.name, file.read(_PIECE_BYTES))
            last = not file.peek(1)
            content = general.compress(piece.data) + hash_pieces([piece])
            stored = StoredAttachment(path.name, offset, last, content)
            if verify and unpack_attachment(stored) != piece:
                raise VerificationError(f"{path.name} does not come back as it was")
            yield stored
            offset += len(piece.data)


def unpack_attachment(stored: StoredAttachment) -> Piece:
    piece = Piece(stored.name, general.decompress(stored.content[:-EXACT_HASH_BYTES], _PIECE_BYTES))
    if hash_pieces([piece]) != stored.content[-EXACT_HASH_BYTES:]:
        raise DamagedError("damaged: an attached file does not match its hash")
    return piece
