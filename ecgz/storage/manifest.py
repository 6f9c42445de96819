"""The manifest of an archive: a list that `sha256sum -c` reads, with the rest in comments.

docs/format/manifest.md describes its lines.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from ecgz.core.errors import DamagedError, NewerFormatError
from ecgz.core.names import is_plain_path

MANIFEST_NAME = "ecgz-manifest.sha256"
_TITLE, _VERSION, _END = "# ecgz manifest", 1, "# end"
# The hash of a source only tells whether it has changed, so half of SHA-256's digits are plenty.
SOURCE_DIGITS = 32
_FILE_LINE = re.compile(r"\\?([0-9a-f]{64}) [ *](.+)", re.DOTALL)
_COMMENT_LINE = re.compile(r"# (\w+)((?: \S+)*)  (.+)", re.DOTALL)
_ESCAPES = {"\\": "\\\\", "\n": "\\n", "\r": "\\r"}
_UNESCAPES = {escaped: plain for plain, escaped in _ESCAPES.items()}
_TO_ESCAPE, _ESCAPED = re.compile(r"[\\\n\r]"), re.compile(r"\\[\\nr]")


class Entry(NamedTuple):
    """What is listed of one file."""

    digest: str  # the SHA-256 of its bytes or, for a link, of where it leads
    is_link: bool = False
    source: str = ""  # for a .ecgz file: the hash of the files that it was made from, if known
    flags: str = ""  # those that made it, as far as it does not record them itself

    @classmethod
    def of_link(cls, target: str) -> Self:
        return cls(hashlib.sha256(os.fsencode(target)).hexdigest(), is_link=True)

    @classmethod
    def of_bytes(cls, blocks: Iterable[bytes]) -> Self:
        digest = hashlib.sha256()
        for block in blocks:
            digest.update(block)
        return cls(digest.hexdigest())

    def matches(self, other: "Entry") -> bool:
        return (self.digest, self.is_link) == (other.digest, other.is_link)


@dataclass
class Manifest:
    """Names are paths from the manifest's folder, with forward slashes."""

    files: dict[str, Entry] = field(default_factory=dict)
    folders: set[str] = field(default_factory=set)
    # Source files that a run was to store and has not, each with a tag of the folder it came from.
    awaited: dict[str, str] = field(default_factory=dict)

    def covers(self, prefix: str) -> bool:
        """Whether it lists a folder, or anything in it. `prefix` ends in a slash."""
        names = (self.files, self.awaited)
        return prefix[:-1] in self.folders or any(n.startswith(prefix) for d in names for n in d)

    def include(self, other: "Manifest", prefix: str) -> None:
        """Takes in the manifest of a folder below."""
        self.files.update((prefix + name, entry) for name, entry in other.files.items())
        self.folders.update(prefix + name for name in other.folders)
        self.awaited.update((prefix + name, tag) for name, tag in other.awaited.items())

    def below(self, prefix: str) -> "Manifest":
        """What it says of one folder, as that folder's own manifest."""
        cut = len(prefix)
        return Manifest(
            {name[cut:]: entry for name, entry in self.files.items() if name.startswith(prefix)},
            {name[cut:] for name in self.folders if name.startswith(prefix)},
            {name[cut:]: tag for name, tag in self.awaited.items() if name.startswith(prefix)},
        )

    def lines(self) -> Iterator[bytes]:
        return (os.fsencode(line + "\n") for line in self._lines())

    def _lines(self) -> Iterator[str]:
        yield f"{_TITLE} {_VERSION}"
        for name in sorted(self.awaited):
            yield f"# awaited {self.awaited[name]}  {_escape(name)}"
        for name in sorted(self.folders):
            yield f"# folder  {_escape(name)}"
        for name in sorted(self.files):
            entry, escaped = self.files[name], _escape(name)
            if entry.is_link:
                yield f"# link {entry.digest}  {escaped}"
            else:
                mark = "" if escaped == name else "\\"
                yield f"{mark}{entry.digest}  {escaped}"
            if entry.source:
                yield f"# source {entry.source} {entry.flags or '-'}  {escaped}"
        yield _END

    @classmethod
    def read(cls, lines: Iterable[bytes]) -> Self:
        manifest, has_ended = cls(), False
        for number, raw in enumerate(lines, 1):
            line = os.fsdecode(raw).rstrip("\r\n")
            if number == 1:
                _check_title(line)
            elif line == _END:
                has_ended = True
            elif line:
                try:
                    manifest._add(line)
                except ValueError:
                    raise DamagedError(f"damaged: line {number} cannot be read") from None
        if not has_ended:
            raise DamagedError("the manifest is cut short")
        return manifest

    def _add(self, line: str) -> None:
        if match := _FILE_LINE.fullmatch(line):
            name = _unescape(match[2]) if line.startswith("\\") else match[2]
            self.files[_checked(name)] = Entry(match[1])
            return
        if not (match := _COMMENT_LINE.fullmatch(line)):
            raise ValueError(line)
        name = _checked(_unescape(match[3]))
        match [match[1], *match[2].split()]:
            case ["awaited", tag]:
                self.awaited[name] = tag
            case ["folder"]:
                self.folders.add(name)
            case ["link", digest]:
                self.files[name] = Entry(digest, is_link=True)
            case ["source", source, flags]:
                if entry := self.files.get(name):  # the user may have struck its line out
                    self.files[name] = Entry(entry.digest, False, source, flags.strip("-"))
            case _:
                raise ValueError(line)


def starts_unfinished(start: bytes) -> bool:
    """Whether a manifest that starts so awaits any file. Those lines come first."""
    return b"\n# awaited " in start


def _check_title(line: str) -> None:
    title, _, version = line.rpartition(" ")
    if title != _TITLE or not version.isdigit():
        raise DamagedError("damaged: it does not start as a manifest does")
    if version != str(_VERSION):
        raise NewerFormatError(f"it is of version {version}; a newer ecgz may be needed")


def _checked(name: str) -> str:
    """A backslash parts folders only on Windows, and elsewhere may be anywhere in a name."""
    if not is_plain_path(name if os.name == "nt" else name.replace("\\", "_")):
        raise ValueError(name)
    return name


def _escape(name: str) -> str:
    return _TO_ESCAPE.sub(lambda match: _ESCAPES[match[0]], name)


def _unescape(name: str) -> str:
    return _ESCAPED.sub(lambda match: _UNESCAPES[match[0]], name)
