"""Takes URLs apart."""

import os
from typing import NamedTuple
from urllib.parse import quote, unquote, urlsplit

from ecgz.core.errors import InputError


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
