"""A folder at a URL, as a store."""

from functools import cached_property
from typing import Any, BinaryIO

from ecgz.core.errors import EcgzError, NotThereError, blaming
from ecgz.storage.addresses import Address
from ecgz.storage.fetching import file_system, plain_errors
from ecgz.storage.manifest import MANIFEST_NAME, Manifest
from ecgz.storage.remote import Remote
from ecgz.storage.store import Contents, FileFacts, Store

_KEPT_FILES = 2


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
        if not self._named:
            return super().has(name)
        try:
            return name == self._named[0] or self.facts(name) is not None
        except EcgzError as error:  # any other failure is reported when the file is read
            return not isinstance(error, NotThereError)

    @cached_property
    def contents(self) -> Contents:
        if self._named:
            return Contents([self._named[0]])
        if self._address.is_web:
            return self._listed_by_manifest()
        files, path = file_system(self._address)
        with plain_errors():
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
