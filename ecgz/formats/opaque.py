"""Any file as plain bytes, with no channels: such as a table that is no recording."""

from collections.abc import Iterator
from pathlib import Path

from ecgz.core.record import Chunk, Piece, RecordInfo
from ecgz.core.wire import Reader, Writer
from ecgz.formats.base import ReadOptions, Restorer, Source

# Longer chunks would compress hardly better, and take more memory.
_CHUNK_BYTES = 1 << 24
# A record must have a rate, though this one has no frames.
_NOMINAL_RATE = 1.0


class OpaqueSource(Source):
    format_name = "opaque"

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        self.paths, self.warnings = [path], []
        self.info = RecordInfo(path.stem, _NOMINAL_RATE, ())
        self.layout = Writer().text(path.name).bytes()

    def chunks(self) -> Iterator[Chunk]:
        with self._path.open("rb") as file:
            while True:
                data = file.read(_CHUNK_BYTES)
                yield Chunk(0, 0, (), [], data, [Piece(self._path.name, data)])
                if not file.peek(1):
                    return


class OpaqueRestorer(Restorer):
    def __init__(self, info: RecordInfo, layout: bytes) -> None:
        self.info, self.file_names = info, [Reader(layout).text()]

    def rebuild(self, chunk: Chunk) -> list[Piece]:
        return [Piece(self.file_names[0], chunk.literals)]
