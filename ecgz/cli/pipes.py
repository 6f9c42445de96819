"""Turns a command's paths into inputs and a sink, with - for standard input or output."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ecgz.cli import flags
from ecgz.jobs.inputs import StreamInput
from ecgz.jobs.plan import Given
from ecgz.jobs.sinks import Sink, StreamSink
from ecgz.jobs.trees import path_or_url

STANDARD_INPUT = "standard input"


def inputs_of(paths: tuple[str, ...]) -> Sequence[Given]:
    if flags.is_stream(paths):
        return [StreamInput(sys.stdin.buffer, STANDARD_INPUT, beside=Path())]
    return list(map(path_or_url, paths))


def sink_of(output: str | None, paths: tuple[str, ...], named: Callable[[str], Sink]) -> Sink:
    """With no output, a pipe leads to a pipe, and files lead to the current folder."""
    if output == flags.STANDARD_STREAM or (not output and flags.is_stream(paths)):
        return StreamSink(sys.stdout.buffer)
    return named(output or ".")
