"""Reads from a record's stored headers what they say of each channel's converter."""

import os
from pathlib import Path

from ecgz.core.context import Acquisition, Context
from ecgz.core.record import RecordInfo
from ecgz.formats.rounding import same_scale
from ecgz.formats.wfdb.header import WfdbHeader, parse_header
from ecgz.formats.wfdb.layout import CHECKSUM, FIRST_VALUE, LENGTH, SIGNAL, STEM, StoredHeader


def parsed(header: StoredHeader) -> WfdbHeader:
    """A lossy file's header is a template, and the fields that it leaves open are read as 0."""
    path = Path(header.name)
    text = header.text.replace(STEM, os.fsencode(path.stem)).replace(SIGNAL, b"")
    for mark in (FIRST_VALUE, CHECKSUM, LENGTH):
        text = text.replace(mark, b"0")
    return parse_header(path, text)


def read_context(info: RecordInfo, headers: list[StoredHeader]) -> Context:
    """Each channel takes after the first signal that has its name and scale."""
    found: dict[int, Acquisition] = {}
    for header in headers:
        signals = parsed(header).signals
        for row, channel in enumerate(info.channels):
            # Signals may share a name, so the one in the channel's own place is tried first.
            for signal in (*signals[row : row + 1], *signals) if row not in found else ():
                if signal.channel.name == channel.name and same_scale(signal.channel, channel):
                    found[row] = signal.acquisition
                    break
        if len(found) == len(info.channels):
            break
    return Context(tuple(found.get(row, Acquisition()) for row in range(len(info.channels))))
