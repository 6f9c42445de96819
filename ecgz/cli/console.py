"""Everything that is printed. Names come from files, so none goes out with its escapes."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else ascii(c)[1:-1] for c in text)


def _write(stream: Any, line: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")


def show(line: str = "") -> None:
    """A line of results."""
    _write(sys.stdout, printable(line))


def say(line: str) -> None:
    """A line of anything else. It clears any progress bar's line first."""
    clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
    _write(sys.stderr, clear_line + printable(line))


def say_error(message: str) -> None:
    say(f"ecgz: {message}")


def say_warning(source: object, message: str) -> None:
    say(f"ecgz: warning: {source}: {message}")


def show_table(rows: Sequence[Sequence[str]], left: int) -> None:
    """The first `left` columns are text, and the rest numbers."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(len(row[n]) for row in cells if row) for n in range(len(cells[0]))]
    for row in cells:
        padded = [c.ljust(widths[n]) if n < left else c.rjust(widths[n]) for n, c in enumerate(row)]
        show("  ".join(padded).rstrip())


@contextmanager
def progress_bar(total: int, unit: str, quiet: bool) -> Iterator[Any]:
    """A tqdm bar on a terminal, and None in a log."""
    if quiet or total < 2 or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread would rule out forking workers
    with tqdm(total=total, unit=unit, leave=False, file=sys.stderr) as bar:
        yield bar
