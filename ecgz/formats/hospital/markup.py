"""Reads XML as a tree of elements that know their offsets, without ever resolving an entity."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from xml.parsers import expat

from ecgz.core.errors import InputError, NotARecordError, NotAWaveformError
from ecgz.formats.base import SIGNATURE_BYTES, decoded
from ecgz.formats.hospital.document import Document, Role, SampleRun, Splice, Timeline, lossy_marks
from ecgz.formats.hospital.signature import PROLOG_ITEM, identify_root
from ecgz.formats.hospital.template import MAX_HELD, Instruction
from ecgz.formats.wide_text import narrow, wide_encoding_of

MAX_DEPTH = 100
MAX_ELEMENTS = 1_000_000

# The parser sees a copy of the text in which no & is left, so there is no entity to expand or to
# fetch. Control characters, which real exports have although XML forbids them, become spaces.
_HIDDEN_AMPERSAND = b"\x7f"
_CONTROLS = bytes(code for code in range(32) if code not in b"\t\n\r")
_FOR_THE_PARSER = bytes.maketrans(b"&" + _CONTROLS, _HIDDEN_AMPERSAND + b" " * len(_CONTROLS))
_TAG = re.compile(rb"""<(?:[^>"']+|"[^"]*"|'[^']*')*>""")
_PREFIX = re.compile(rb"<([^\s/>:]+:)?")
_ATTRIBUTE = re.compile(rb"""([^\s=]+)\s*=\s*(?:"([^"]*)"|'([^']*)')|\S+""")
_NOT_TEXT = re.compile(rb"<!--.*?(?:-->|$)|<!\[CDATA\[|\]\]>", re.DOTALL)
_CHARACTER_REFERENCE = re.compile(r"&#(?:x0*([0-9a-fA-F]{1,3})|0*([0-9]{1,4}));")


@dataclass(eq=False, slots=True)
class Element:
    content: bytes  # the whole document's
    name: str  # without its namespace prefix
    attributes: dict[str, str]
    children: list["Element"]
    start: int  # of the start tag
    closing: int = 0  # of the end tag, if it has one
    _by_name: dict[str, list["Element"]] | None = None

    def all(self, path: str) -> list["Element"]:
        """The elements at a path of names, such as component/series."""
        found = [self]
        for name in path.split("/"):
            found = [child for each in found for child in each._named(name)]
        return found

    def _named(self, name: str) -> list["Element"]:
        if self._by_name is None:
            self._by_name = {}
            for child in self.children:
                self._by_name.setdefault(child.name, []).append(child)
        return self._by_name.get(name, [])

    def first(self, path: str) -> "Element | None":
        return next(iter(self.all(path)), None)

    def descendants(self) -> Iterator["Element"]:
        """In the document's order."""
        waiting = self.children[::-1]
        while waiting:
            yield (element := waiting.pop())
            waiting += element.children[::-1]

    def text(self, path: str = "") -> str:
        """Its own text, or that of the first element at a path. Empty if there is none."""
        element = self.first(path) if path else self
        if element is None:
            return ""
        start, stop = element.text_span()
        return _readable(_NOT_TEXT.sub(b"", self.content[start:stop]))

    def attribute(self, name: str, path: str = "") -> str:
        """Its own attribute, or that of the first element at a path. Empty if there is none."""
        element = self.first(path) if path else self
        value = "" if element is None else element.attributes.get(name, "")
        return _readable(value.encode("latin-1").replace(_HIDDEN_AMPERSAND, b"&"))

    def attribute_span(self, name: str) -> tuple[int, int]:
        """Where the value is, of an attribute that it has."""
        every = _ATTRIBUTE.finditer(self.content, self.start, self._tag_end(self.start))
        found = next(each for each in every if each[1] == name.encode())
        return found.span(3 if found[2] is None else 2)

    def appended(self, path: str, *content: Instruction, after: Collection[str] = ()) -> Splice:
        """The edit that adds content to the element at a path, and makes those that are absent.

        A new element follows the last of its siblings that `after` names, or else them all.
        """
        name, _, rest = path.partition("/")
        if child := self.first(name):
            return child.appended(rest, *content, after=after)
        prefix = _PREFIX.match(self.content, self.start)[1] or b""  # type: ignore[index]
        for each in filter(None, reversed(path.split("/"))):
            tag = prefix + each.encode()
            content = (b"<%b>" % tag, *content, b"</%b>" % tag)
        if not path and self.text():
            content = (b" ", *content)
        opened = self._tag_end(self.start)
        if self.stop() == opened:
            closing = b"</%b>" % (prefix + self.name.encode())
            return Splice(opened - len(b"/>"), opened, (b">", *content, closing))
        place = max((c.stop() for c in self.children if c.name in after), default=self.closing)
        return Splice(place, place, content)

    def text_span(self) -> tuple[int, int]:
        """Where its text is: before its children or after them, whichever is longer."""
        opened = self._tag_end(self.start)
        if self.content.endswith(b"/>", self.start, opened):
            return opened, opened
        if not self.children:
            return opened, self.closing
        spans = (opened, self.children[0].start), (self.children[-1].stop(), self.closing)
        return max(spans, key=lambda span: span[1] - span[0])

    def stop(self) -> int:
        opened = self._tag_end(self.start)
        is_empty = self.content.endswith(b"/>", self.start, opened)
        return opened if is_empty else self._tag_end(self.closing)

    def _tag_end(self, start: int) -> int:
        tag = _TAG.match(self.content, start)
        assert tag is not None  # the parser has accepted it
        return tag.end()


@dataclass
class Xml:
    format_name: str
    content: bytes  # in an encoding of which ASCII is a part
    codec: str  # the file's, if that is a wide one
    root: Element

    def document(
        self,
        runs: list[SampleRun],
        timeline: Timeline,
        start_time: datetime | time | None,
        warnings: list[str],
        lossy_edits: list[Splice],
    ) -> Document:
        return Document(
            self.format_name,
            self.content,
            runs,
            timeline,
            start_time,
            lossy_marks(self.content),
            warnings,
            lossy_edits,
            codec=self.codec,
        )


def read_run(
    read: Callable[[], SampleRun | None], role: Role, group: str, lead: str
) -> SampleRun | None:
    """Unreadable samples in a rhythm lead stop the reading. Elsewhere they are kept as text."""
    try:
        run = read()
    except InputError as error:
        if role is Role.RHYTHM:
            raise type(error)(f"{lead} of {group} cannot be read: {error}") from None
        return None
    if run is not None:
        run.role, run.group = role, group
    return run


class _RootClosed(Exception):
    """Stops the parser, since whatever follows the root is only kept."""


class _TreeBuilder:
    def __init__(self, content: bytes) -> None:
        self.root: Element | None = None
        self.format_name = ""
        self._content = content
        self._open: list[Element] = []
        self._count = 0
        # The parser is not shown the prolog. It would go through all of a DTD's default attributes
        # for each element. Only the line breaks are left, so that its messages count lines right.
        self._root_at = 0
        while item := re.compile(PROLOG_ITEM.encode()).match(content, self._root_at):
            self._root_at = item.end()
        self._lines = content.count(b"\n", 0, self._root_at)
        self._skipped = self._root_at - self._lines
        # Names and numbers are ASCII, so Latin-1 suits any encoding, even a wrongly declared one.
        self._parser = expat.ParserCreate("iso-8859-1")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end

    def parse(self) -> None:
        text = b"\n" * self._lines + self._content[self._root_at :]
        self._parser.Parse(text.translate(_FOR_THE_PARSER), True)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._count += 1
        if len(self._open) == MAX_DEPTH:
            raise NotAWaveformError(f"the XML is nested past the limit of {MAX_DEPTH} levels")
        if self._count > MAX_ELEMENTS:
            raise NotAWaveformError(f"the XML is past the limit of {MAX_ELEMENTS} elements")
        parent = self._open[-1] if self._open else None
        offset = self._skipped + self._parser.CurrentByteIndex
        element = Element(self._content, name.rpartition(":")[2], attributes, [], offset)
        self._open.append(element)
        if parent is not None:
            parent.children.append(element)
            return
        identity = identify_root(element.name)
        if identity.format_name is None:
            raise NotAWaveformError(identity.refusal)
        self.root, self.format_name = element, identity.format_name

    def _end(self, name: str) -> None:
        self._open.pop().closing = self._skipped + self._parser.CurrentByteIndex
        if not self._open:
            raise _RootClosed


def parse(path: Path) -> Xml:
    if path.stat().st_size > MAX_HELD:
        raise NotAWaveformError(f"the XML is past the limit of {MAX_HELD >> 20} MiB")
    content = path.read_bytes()
    codec = wide_encoding_of(content[:SIGNATURE_BYTES])
    content = narrow(content, codec)
    builder = _TreeBuilder(content)
    try:
        builder.parse()
    except _RootClosed:
        pass
    except expat.ExpatError as error:
        # Until the root has been seen, nothing says that this is an ECG.
        kind = NotARecordError if builder.root is None else InputError
        raise kind(f"the XML is damaged or cut short: {error}") from None
    assert builder.root is not None
    return Xml(builder.format_name, content, codec, builder.root)


def _readable(raw: bytes) -> str:
    """Named entities stay as they are written."""
    return _CHARACTER_REFERENCE.sub(
        lambda found: chr(int(found[1], 16) if found[1] else int(found[2])), decoded(raw)
    ).strip()
