"""Reads WFDB annotation files, through wfdb-python."""

from pathlib import Path

from ecgz.core.context import Event
from ecgz.core.errors import InputError

# WFDB's usual annotators. Such a file describes some record's samples, wherever it lies.
ANNOTATION_ENDINGS = (".atr", ".ann", ".qrs", ".qrsc", ".gqrs", ".xqrs", ".wqrs", ".sqrs")
# These say nothing themselves: a change of rhythm and a comment. Their text is in a note.
_NOTE_SYMBOLS = ("+", '"')


def states_its_rate(data: bytes) -> bool:
    """If an annotation file does not, its times count the frames of its record."""
    return b"## time resolution" in data


def read_events(name: str, data: bytes, fs: float) -> list[Event]:
    """From the bytes of the file of that name. A beat's text is its symbol, such as N or V."""
    import tempfile

    import wfdb

    with tempfile.TemporaryDirectory(prefix="ecgz-") as folder:
        Path(folder, "record.atr").write_bytes(data)
        try:
            found = wfdb.rdann(str(Path(folder, "record")), "atr")
        except Exception as error:  # it fails in many ways on a damaged file
            raise InputError(f"the annotations in {name} cannot be read ({error})") from None
    events = []
    for sample, symbol, note in zip(
        found.sample.tolist(), found.symbol, found.aux_note, strict=True
    ):
        text = (symbol in _NOTE_SYMBOLS and note.rstrip("\0")) or str(symbol)
        events.append(Event(sample / (found.fs or fs), None, text))
    return events
