"""A stack is scored record by record, since that is how its guarantees hold."""

from collections.abc import Iterator

from ecgz.core.errors import InputError
from ecgz.core.excerpt import Excerpt
from ecgz.core.record import Chunk
from ecgz.core.selection import Selection
from ecgz.evaluation.pairing import Side
from ecgz.formats.base import Source
from ecgz.pipeline.decode import EcgzFile


def source_sides(source: Source) -> list[Side]:
    """One for each record."""
    if source.record_frames is None:
        return [Side.of(source)]

    def with_padding(chunk: Chunk) -> Chunk:
        if chunk.fills_gaps and source.restorer:
            source.restorer.add_values(chunk)
        return chunk

    def side(record: int) -> Side:
        def read(selection: Selection) -> Iterator[Chunk]:
            return Excerpt(source.info, selection).cut(map(with_padding, source.chunks_of(record)))

        return Side(source.info, read, source.record_frames)

    return list(map(side, range(source.records)))


def ecgz_file_sides(ecgz_file: EcgzFile) -> list[Side]:
    def side(record: int) -> Side:
        def read(selection: Selection) -> Iterator[Chunk]:
            if ecgz_file.record_frames is None:
                return (chunk for chunk in ecgz_file.chunks(selection) if chunk.frames)
            excerpt = Excerpt(ecgz_file.info, selection)
            return excerpt.cut(map(ecgz_file.decode, ecgz_file.stored_in(excerpt, record)))

        return Side(ecgz_file.info, read, ecgz_file.frames)

    return list(map(side, range(ecgz_file.records)))


def record_sizes(ecgz_file: EcgzFile, size: int) -> list[int]:
    """Each record's own blocks and its share of the rest, so that they add up to the file."""
    if ecgz_file.record_frames is None:
        return [size]
    index, count = ecgz_file.end.index, ecgz_file.records
    starts = [record * ecgz_file.record_frames for record in range(count + 1)]
    # Attachments come before the first frame, and are shared like the header.
    offsets = index.offsets[index.starts.searchsorted(starts, "right") - 1].tolist()
    share, left = divmod(size - (offsets[-1] - offsets[0]), max(count, 1))
    return [offsets[n + 1] - offsets[n] + share + (1 if n < left else 0) for n in range(count)]


def check_counts(originals: list[Side], decoded: list[Side]) -> None:
    if len(originals) != len(decoded):
        raise InputError(
            f"the decoded file has {len(decoded)} records, and the original {len(originals)}"
        )
