"""`ecgz encode --live`: rows from standard input, until that ends or the user stops it."""

import io
import os
import select
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from ecgz.cli import flags
from ecgz.cli.console import say_warning
from ecgz.cli.pipes import STANDARD_INPUT
from ecgz.core.errors import blaming
from ecgz.formats.csv.live import LiveSource
from ecgz.jobs.growing import GrowingFile, GrowingStream
from ecgz.jobs.naming import encode_sink
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.streams import check_no_terminal
from ecgz.pipeline.encode import lossy_warnings
from ecgz.pipeline.live import LiveWriter, live_settings
from ecgz.pipeline.part import selected

_LABEL = Path(STANDARD_INPUT)
# How soon a wait for input notices that the user has stopped the recording.
_POLL_SECONDS = 0.1
# What is read after that: as much as a pipe can have been holding.
_MOST_BYTES_AFTER_STOP = 1 << 20


class _StoppableInput(io.BufferedIOBase):
    """Standard input, which seems to end once `stop` is called and what had come is read."""

    def __init__(self) -> None:
        self._descriptor = sys.stdin.fileno()
        self._left: int | None = None  # None until it is stopped
        self.size = 0

    def stop(self, number: int, frame: object) -> None:
        # A second Ctrl-C ends the command at once, in case the output is stuck.
        signal.signal(number, signal.default_int_handler)
        self._left = _MOST_BYTES_AFTER_STOP

    def read1(self, size: int = io.DEFAULT_BUFFER_SIZE, /) -> bytes:
        # Windows cannot wait on a pipe. There, Ctrl-C stops the device too, which ends the input.
        while sys.platform != "win32":
            is_stopped = self._left is not None
            if select.select([self._descriptor], [], [], 0 if is_stopped else _POLL_SECONDS)[0]:
                break
            if is_stopped:
                self._left = 0
                break
        data = os.read(self._descriptor, size if self._left is None else min(size, self._left))
        if self._left is not None:
            self._left -= len(data)
        self.size += len(data)
        return data


@contextmanager
def _stoppable_input() -> Iterator[_StoppableInput]:
    stream = _StoppableInput()
    numbers = [signal.SIGINT, signal.SIGTERM]
    # A terminal that closes ends a recording too, unless nohup has said otherwise.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, stream.stop) for number in numbers}
    try:
        yield stream
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def encode_live(
    paths: tuple[str, ...], output: str, options: Mapping[str, Any], force: bool
) -> Outcome:
    if not flags.is_stream(paths):
        raise click.UsageError("--live reads standard input; give - as the record.")
    settings = live_settings(options)
    if output == flags.STANDARD_STREAM:
        check_no_terminal(sys.stdout)
    with blaming(_LABEL), ExitStack() as stack:
        if output == flags.STANDARD_STREAM:
            write = GrowingStream(sys.stdout.buffer).write
        else:
            sink = encode_sink(output)
            (path,) = sink.paths("", [sink.file_name or "stdin.csv.ecgz"])
            write = stack.enter_context(GrowingFile(path, force)).write
        stream = stack.enter_context(_stoppable_input())
        whole = LiveSource(stream, settings.reading)
        source = selected(whole, settings.inputs.selection, settings.exact)
        said: set[str] = set()

        def say_new(warnings: list[str]) -> None:
            for warning in (each for each in warnings if each not in said):
                say_warning(_LABEL, warning)
                said.add(warning)

        say_new(lossy_warnings(whole, source.info, settings))
        with LiveWriter(source, settings, write) as writer:
            for chunk in source.chunks():
                writer.append(chunk)
                say_new(whole.warnings)
        say_new([*source.warnings, *writer.limb_warnings])
    outcome = Outcome(_LABEL, bytes_in=stream.size, bytes_out=writer.size)
    outcome.reached, outcome.kept_exact = writer.reached, writer.kept_exact
    outcome.what_was_read = str(whole.what_was_read)
    return outcome
