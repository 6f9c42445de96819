"""Asks a server for one range of a file, through fsspec."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple
from urllib.parse import quote

from ecgz.core.errors import EcgzError, InputError, NotThereError
from ecgz.storage.addresses import Address

TIMEOUT_VARIABLE, _TIMEOUT_SECONDS = "ECGZ_TIMEOUT", 30.0
_CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_WHOLE, _PARTIAL, _NOT_FOUND, _PAST_THE_END = 200, 206, 404, 416


class Reply(NamedTuple):
    data: bytes
    size: int  # of the whole file
    version: str  # what the server gives to tell one state of a file from another
    whole: IO[bytes] | None = None  # from a server that sends no ranges: a copy of the file


@contextmanager
def plain_errors() -> Iterator[None]:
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


def file_system(address: Address) -> tuple[Any, str]:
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
    with plain_errors():
        return fsspec.core.url_to_fs(address.url, use_listings_cache=False)


def _timeout() -> float:
    try:
        return float(os.environ.get(TIMEOUT_VARIABLE) or _TIMEOUT_SECONDS)
    except ValueError:
        raise EcgzError(f"{TIMEOUT_VARIABLE} must be a number of seconds") from None


async def _get(files: Any, url: str, start: int, stop: int) -> Reply:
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
            return Reply(b"", int(total) if total.isdigit() else 0, version)
        if reply.status == _WHOLE:
            whole = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as its Remote
            async for block in reply.content.iter_any():
                whole.write(block)
            whole.flush()
            return Reply(b"", whole.tell(), version, whole)
        if reply.status != _PARTIAL:
            kind = NotThereError if reply.status == _NOT_FOUND else EcgzError
            raise kind(f"the server answers {reply.status} {reply.reason or ''}".strip())
        if not (sent := _CONTENT_RANGE.fullmatch(stated)) or int(sent[1]) != start:
            raise EcgzError("the server sends another range than was asked for")
        try:
            data = await reply.content.readexactly(min(int(sent[2]) + 1, stop) - start)
        except EOFError:
            raise EcgzError("the server's reply is cut short") from None
        return Reply(data, int(sent[3]), version)


def fetch(address: Address, start: int, stop: int) -> Reply:
    files, path = file_system(address)
    with plain_errors():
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
        return Reply(data, facts["size"], str(version))
