"""Reads a file at a URL in few requests, and sees that it does not change meanwhile."""

import os
import threading
from typing import IO, Any, BinaryIO

from ecgz.core.errors import EcgzError
from ecgz.core.ranges import RangeFile
from ecgz.storage.addresses import Address
from ecgz.storage.fetching import fetch

# The least that a request asks for: enough for nearly any header, or for the index of a day.
_LEAST_BYTES = 1 << 14
# Reading straight on asks for more each time, up to this.
_MOST_BYTES = 1 << 23
_GROWTH = 4
# A file's start and its end, and the part that is being read.
_KEPT_RANGES = 3


class Remote:
    """A file at a URL, as it was when it was first seen. A reply of another state is an error."""

    def __init__(self, address: Address, state: tuple[int, str] | None = None) -> None:
        self._address, self._state = address, state
        self.secret = address.user + address.query
        self._ranges: list[tuple[int, bytes]] = []
        # A copy of the file and the process that made it, whose forks would share its position.
        self._whole: tuple[IO[bytes], int, threading.Lock] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Remote, (self._address, self._state)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Remote) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self._address, self.state))

    @property
    def size(self) -> int:
        return self.state[0]

    @property
    def state(self) -> tuple[int, str]:
        if self._state is None:
            self.read(0, 1, _LEAST_BYTES)
        assert self._state is not None
        return self._state

    def open(self) -> BinaryIO:
        return _RemoteFile(self).as_file()

    def kept(self, start: int) -> bytes | memoryview:
        """Whatever has been fetched already from there on."""
        found = (memoryview(data)[start - at :] for at, data in self._ranges if at <= start)
        return max(found, key=len, default=b"")

    def read(self, start: int, stop: int, least: int) -> bytes:
        """If it must ask the server, it asks for at least so many bytes."""
        data = bytes(self.kept(start)[: stop - start])
        while (at := start + len(data)) < min(stop, self._state[0] if self._state else stop):
            if self._whole and self._whole[1] == os.getpid():
                with self._whole[2]:
                    self._whole[0].seek(at)
                    return data + self._whole[0].read(stop - at)
            end = max(stop, at + least)
            if self._state and end >= self.size and not data:
                # An index is found from the end backwards, so the whole tail is taken at once.
                self._request(max(min(at, self.size - _LEAST_BYTES), 0), self.size)
            if not self.kept(at):  # a server may send less than it is asked for
                self._request(at, end)
            data += self.kept(at)[: stop - at]
        return data

    def _request(self, start: int, stop: int) -> None:
        reply = fetch(self._address, start, stop)
        self._state = self._state or (reply.size, reply.version)
        if (reply.size, reply.version) != self._state:
            raise EcgzError("it changed on the server after it was opened; open it again")
        if reply.whole:
            self._whole = reply.whole, os.getpid(), threading.Lock()
        elif not reply.data and start < reply.size:
            raise EcgzError("the server's reply is cut short")
        else:
            self._ranges = [*self._ranges, (start, reply.data)][-_KEPT_RANGES:]


class _RemoteFile(RangeFile):
    def __init__(self, remote: Remote) -> None:
        super().__init__()
        self._remote = remote
        self._run_start = self._run_stop = 0  # of what has been read straight on
        self._wanted_stop = 0

    @property
    def size(self) -> int:
        return self._remote.size

    def will_read(self, start: int, stop: int) -> None:
        self._run_start, self._run_stop, self._wanted_stop = start, start, stop

    def read_range(self, start: int, stop: int) -> bytes:
        if not self._run_start <= start <= max(self._run_stop, self._wanted_stop):
            self._run_start, self._wanted_stop = start, 0
        if stop <= self._wanted_stop:
            least = self._wanted_stop - start - len(self._remote.kept(start))
        else:
            least = max(_GROWTH * (start - self._run_start), _LEAST_BYTES)
        self._run_stop = stop
        return self._remote.read(start, stop, min(least, _MOST_BYTES))
