"""Reads files at URLs, by ranges, through fsspec."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any, BinaryIO, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from ecgz.core.errors import EcgzError, InputError, NotThereError, blaming
from ecgz.core.ranges import RangeFile
from ecgz.storage.manifest import MANIFEST_NAME, Manifest
from ecgz.storage.store import Contents, FileFacts, Store

TIMEOUT_VARIABLE, _TIMEOUT_SECONDS = "ECGZ_TIMEOUT", 30.0
# The least that a request asks for: enough for nearly any header, or for the index of a day.
_LEAST_BYTES = 1 << 14
# Reading straight on asks for more each time, up to this.
_MOST_BYTES = 1 << 23
_GROWTH = 4
# A file's start and its end, and the part that is being read.
_KEPT_RANGES = 3
_KEPT_FILES = 2
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_WHOLE, _PARTIAL, _NOT_FOUND, _PAST_THE_END = 200, 206, 404, 416


class Address(NamedTuple):
    """A URL in parts, so that its password and its signed query need never be shown."""

    scheme: str
    user: str  # with its password and the @; or empty
    host: str
    path: str
    query: str  # with its ?; or empty

    @classmethod
    def parse(cls, url: str) -> "Address":
        scheme, _, rest = url.partition("://")
        rest, mark, query = rest.partition("?")
        if scheme.lower() in ("http", "https"):
            rest, query = rest.partition("#")[0], query.partition("#")[0]
        authority, slash, path = rest.partition("/")
        user, at, host = authority.rpartition("@")
        try:
            urlsplit(f"//{host}").port  # noqa: B018 - it raises if the port is no number
        except ValueError:
            raise InputError("a URL has a bad host, or a password that is not %-encoded") from None
        return cls(scheme.lower(), user + at, host, slash + path, mark + query)

    @property
    def is_web(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def url(self) -> str:
        return f"{self.scheme}://{self.user}{self.host}{self.path}{self.query}"

    @property
    def label(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}".rstrip("/")

    def plain(self, path: str) -> str:
        """A part of the path, as a file's name."""
        return unquote(path) if self.is_web else path

    def joined(self, name: str) -> "Address":
        escaped = quote(os.fsencode(name)) if self.is_web else name
        return self._replace(path=f"{self.path.rstrip('/')}/{escaped}")

    def __repr__(self) -> str:
        return self.label


class _Reply(NamedTuple):
    data: bytes
    size: int  # of the whole file
    version: str  # what the server gives to tell one state of a file from another
    whole: IO[bytes] | None = None  # from a server that sends no ranges: a copy of the file


@contextmanager
def _plain_errors() -> Iterator[None]:
    """The libraries' own messages hold the whole URL, so only the kind of failure is passed on."""
    try:
        yield
    except EcgzError:
        raise
    except FileNotFoundError:
        raise NotThereError("there is no such file") from None
    except PermissionError:
        raise EcgzError("access is denied") from None
    except TimeoutError:
        raise EcgzError(f"the server does not answer; {TIMEOUT_VARIABLE} sets the wait") from None
    except Exception as error:
        kind = type(error).__name__
        if "Payload" in kind or "Disconnected" in kind:
            raise EcgzError("the server's reply is cut short") from None
        cause = "cannot be reached" if "Connect" in kind else "could not give it"
        raise EcgzError(f"the server {cause} ({kind})") from None


def _file_system(address: Address) -> tuple[Any, str]:
    """fsspec keeps one for each process, so this is safe after a fork."""
    import fsspec

    if address.is_web:
        return fsspec.filesystem("http"), address.url
    try:
        fsspec.get_filesystem_class(address.scheme)
    except ImportError as error:
        raise EcgzError(f"{address.scheme}:// needs another package: {error}") from None
    except ValueError:
        raise InputError(f"fsspec knows no {address.scheme}://") from None
    with _plain_errors():
        return fsspec.core.url_to_fs(address.url, use_listings_cache=False)


def _timeout() -> float:
    try:
        return float(os.environ.get(TIMEOUT_VARIABLE) or _TIMEOUT_SECONDS)
    except ValueError:
        raise EcgzError(f"{TIMEOUT_VARIABLE} must be a number of seconds") from None


async def _get(files: Any, url: str, start: int, stop: int) -> _Reply:
    """fsspec's own reading would take a whole file for the range that it asked for."""
    import aiohttp
    import yarl

    options = dict(files.kwargs)
    headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
    options["headers"] = {**options.get("headers", {}), **headers}
    options["timeout"] = aiohttp.ClientTimeout(sock_connect=_timeout(), sock_read=_timeout())
    # A signature covers the very spelling of a URL, so only what must be escaped is.
    exact = yarl.URL(quote(url, safe="%/:?=&@+$,;~!*'()[]"), encoded=True)
    async with (await files.set_session()).get(exact, **options) as reply:
        version = reply.headers.get("ETag") or reply.headers.get("Last-Modified", "")
        stated = reply.headers.get("Content-Range", "")
        if reply.status == _PAST_THE_END:
            total = stated.rpartition("/")[2]
            return _Reply(b"", int(total) if total.isdigit() else 0, version)
        if reply.status == _WHOLE:
            whole = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as its Remote
            async for block in reply.content.iter_any():
                whole.write(block)
            whole.flush()
            return _Reply(b"", whole.tell(), version, whole)
        if reply.status != _PARTIAL:
            kind = NotThereError if reply.status == _NOT_FOUND else EcgzError
            raise kind(f"the server answers {reply.status} {reply.reason or ''}".strip())
        if not (sent := _CONTENT_RANGE.fullmatch(stated)) or int(sent[1]) != start:
            raise EcgzError("the server sends another range than was asked for")
        try:
            data = await reply.content.readexactly(min(int(sent[2]) + 1, stop) - start)
        except EOFError:
            raise EcgzError("the server's reply is cut short") from None
        return _Reply(data, int(sent[3]), version)


def _fetch(address: Address, start: int, stop: int) -> _Reply:
    files, path = _file_system(address)
    with _plain_errors():
        if address.is_web:
            from fsspec.asyn import sync

            return sync(files.loop, _get, files, path, start, stop)
        # The version is asked for last, so that a change while the bytes were on their way shows.
        size = files.size(path)
        data = files.cat_file(path, start=start, end=min(stop, size)) if start < size else b""
        facts = files.info(path)
        if facts["type"] != "file":
            raise FileNotFoundError
        version = facts.get("ETag") or facts.get("etag") or facts.get("mtime") or ""
        return _Reply(data, facts["size"], str(version))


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
        reply = _fetch(self._address, start, stop)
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


class UrlStore(Store):
    """A folder at a URL."""

    def __init__(self, address: Address, named: tuple[str, Address] | None = None) -> None:
        """With `named`, it stands for that one file in it, and is never listed."""
        self._address, self._named = address, named
        self.label, self.secret = address.label, address.user + address.query
        self.is_listed = named is None
        self._remotes: dict[str, Remote] = {}

    @classmethod
    def of_file(cls, address: Address) -> tuple["UrlStore", str]:
        """And the file's name in it."""
        folder, _, name = address.path.rpartition("/")
        name = address.plain(name).replace("/", "_") or "file"
        return cls(address._replace(path=folder), (name, address)), name

    def __reduce__(self) -> tuple[Any, ...]:
        return UrlStore, (self._address, self._named), {"_remotes": self._remotes}

    def has(self, name: str) -> bool:
        """Beside a lone file, only asking for one tells."""
        return bool(self._named) or super().has(name)

    @cached_property
    def contents(self) -> Contents:
        if self._named:
            return Contents([self._named[0]])
        if self._address.is_web:
            return self._listed_by_manifest()
        files, path = _file_system(self._address)
        with _plain_errors():
            found = [name.removeprefix(f"{path.rstrip('/')}/") for name in files.find(path)]
        if not found:
            raise NotThereError("there is no such file or folder")
        return Contents.of(found)

    def _listed_by_manifest(self) -> Contents:
        """HTTP has no way to list a folder."""
        try:
            with self.open(MANIFEST_NAME) as file:
                text = file.read()
        except NotThereError:
            raise NotThereError(f"there is no {MANIFEST_NAME} to list the folder") from None
        with blaming(f"{self.label}/{MANIFEST_NAME}"):
            manifest = Manifest.read(text.split(b"\n"))
        links = [name for name, entry in manifest.files.items() if entry.is_link]
        files = sorted({*manifest.files, MANIFEST_NAME}.difference(links))
        refused = dict.fromkeys(links, "a link cannot be fetched over HTTP")
        return Contents(files, sorted(manifest.folders), refused)

    def _remote(self, name: str) -> Remote:
        """The latest few are kept, with what they have fetched: a task opens its file twice."""
        if (remote := self._remotes.get(name)) is None:
            named = dict([self._named] if self._named else [])
            remote = Remote(named.get(name) or self._address.joined(name))
            self._remotes = dict([*self._remotes.items(), (name, remote)][-_KEPT_FILES:])
        return remote

    def version(self, name: str) -> object:
        return self._remote(name).state

    def facts(self, name: str) -> FileFacts:
        return FileFacts(self._remote(name).size)

    def open(self, name: str) -> BinaryIO:
        return self._remote(name).open()
