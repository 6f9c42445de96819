"""The header block: how a file was coded, what the record is, and what rebuilds its files."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple, Self

from ecgz.container.extras import Extras
from ecgz.core import limits
from ecgz.core.errors import DamagedError, InputError, OptionError
from ecgz.core.record import HIGHEST, Channel, RecordInfo, check_channels
from ecgz.core.targets import TARGET_NAMES, Amount, Targets
from ecgz.core.wire import Reader, Writer
from ecgz.entropy import general

_HAS_LAYOUT, _EXACT, _HAS_CODEBOOK, _EMBEDDED, _HAS_EXTRAS = 1, 2, 4, 8, 16
# After those of the targets. The last is for spikes, flat stretches and limb leads.
_GUARANTEES_BIT, _WAVE_LIMIT_BIT, _FURTHER_GUARANTEES_BIT = 6, 7, 8
_CODEBOOK_ID_BYTES = 8

# A database's records have the same few channels, and finding one is quicker than making it.
_shared_channel = lru_cache(maxsize=256)(Channel)


@cache
def dictionary() -> bytes:
    """What headers commonly hold, for deflate to refer to. It is part of the format."""
    lines = Path(__file__).with_name("dictionary.txt").read_text("ascii").splitlines()
    return b"".join(line.encode().decode("unicode_escape").encode("latin-1") for line in lines)


class Header(NamedTuple):
    method: int
    parameters: bytes
    targets: Targets
    exact: bool  # every sample, and with a layout every byte, comes back
    codebook_id: str | None
    embedded_codebook: bytes | None
    source_format: int
    info: RecordInfo
    layout: bytes | None  # None if only a part of the source was kept
    extras: Extras = Extras()

    @property
    def is_part(self) -> bool:
        """Whether only some channels or some time of the source were kept."""
        return self.layout is None or self.extras.start is not None

    @property
    def start(self) -> float:
        """Where in its source it begins, in seconds."""
        return self.extras.start or 0.0

    def to_bytes(self) -> bytes:
        conditions = {
            _HAS_LAYOUT: self.layout is not None,
            _EXACT: self.exact,
            _HAS_CODEBOOK: bool(self.codebook_id),
            _EMBEDDED: bool(self.embedded_codebook),
            _HAS_EXTRAS: self.extras != Extras(),
        }
        flags = sum(flag for flag, holds in conditions.items() if holds)
        out = Writer().uint(self.method).uint(flags).blob(self.parameters)
        _write_targets(out, self.targets)
        if self.codebook_id:
            out.raw(bytes.fromhex(self.codebook_id))
        if self.embedded_codebook:
            out.blob(self.embedded_codebook)
        info = self.info
        out.uint(self.source_format).text(info.name).text(info.start_time).number(info.fs)
        write_channels(out, info.channels)
        out.uint(len(info.comments))
        for comment in info.comments:
            out.text(comment)
        if flags & _HAS_EXTRAS:
            self.extras.write(out)
        data = out.raw(self.layout or b"").bytes()
        if len(data) > limits.MAX_HEADER_BYTES:
            raise InputError(f"the header is past the limit of {limits.MAX_HEADER_BYTES} bytes")
        return general.compress(data, dictionary())

    @classmethod
    def from_bytes(cls, body: bytes) -> Self:
        data = Reader(general.decompress(body, limits.MAX_HEADER_BYTES, dictionary()))
        method, flags, parameters = data.uint(), data.uint(2 * _HAS_EXTRAS - 1), data.blob()
        targets = _read_targets(data)
        codebook_id = data.raw(_CODEBOOK_ID_BYTES).hex() if flags & _HAS_CODEBOOK else None
        embedded = data.blob() if flags & _EMBEDDED else None
        source_format, name, start_time, fs = data.uint(), data.text(), data.text(), data.number()
        channels = _unchecked_channels(data)  # RecordInfo checks them
        comments = tuple(data.text() for _ in range(data.uint(data.remaining)))
        info = RecordInfo(name, fs, channels, comments, start_time)
        extras = Extras.read(data) if flags & _HAS_EXTRAS else Extras()
        layout = data.rest() if flags & _HAS_LAYOUT else None
        data.end()
        exact = bool(flags & _EXACT)
        return cls(
            method,
            parameters,
            targets,
            exact,
            codebook_id,
            embedded,
            source_format,
            info,
            layout,
            extras,
        )


def write_channels(out: Writer, channels: tuple[Channel, ...]) -> None:
    out.uint(len(channels))
    for before, channel in zip((None, *channels), channels, strict=False):
        alike = before is not None and vars(before) | {"name": channel.name} == vars(channel)
        out.text(channel.name).uint(alike)
        if not alike:
            out.text(channel.units).number(channel.gain).number(channel.baseline)
            out.uint(channel.bits).sint(channel.low).sint(channel.high)
            out.uint(channel.samples_per_frame)


def read_channels(data: Reader) -> tuple[Channel, ...]:
    check_channels(channels := _unchecked_channels(data))
    return channels


def _unchecked_channels(data: Reader) -> tuple[Channel, ...]:
    channels: list[Channel] = []
    for _ in range(data.uint(limits.MAX_CHANNELS)):
        name = data.text()
        is_like_the_last = data.uint(1 if channels else 0)
        if not is_like_the_last:
            scale = data.text(), data.number(), data.number()
            stored = data.uint(), data.sint(), data.sint(), data.uint(HIGHEST)
        channels.append(_shared_channel(name, *scale, *stored))
    return tuple(channels)


def _write_targets(out: Writer, targets: Targets) -> None:
    given = targets.given()
    bits = sum(1 << bit for bit, name in enumerate(TARGET_NAMES) if name in given)
    values = list(given.values())
    if targets.has_guarantees:
        bits |= 1 << _GUARANTEES_BIT
        if not targets.only_windows_and_waves:
            bits |= 1 << _FURTHER_GUARANTEES_BIT
        if targets.wave_limit:
            bits |= 1 << _WAVE_LIMIT_BIT
            values.append(targets.wave_limit)
    out.uint(bits)
    for value in values:
        if isinstance(value, Amount):
            out.number(value.value).uint(value.in_microvolts)
        else:
            out.number(value)


def _read_targets(data: Reader) -> Targets:
    present = data.uint((2 << _FURTHER_GUARANTEES_BIT) - 1)

    def number(bit: int) -> float | None:
        return data.number() if present >> bit & 1 else None

    def amount(bit: int) -> Amount | None:
        return Amount(data.number(), bool(data.uint(1))) if present >> bit & 1 else None

    try:
        return Targets(
            *(number(0), number(1), number(2), amount(3), amount(4), number(5)),
            wave_limit=amount(_WAVE_LIMIT_BIT),
            average_only=not present >> _GUARANTEES_BIT & 1,
            only_windows_and_waves=bool(present >> _GUARANTEES_BIT & 1)
            and not present >> _FURTHER_GUARANTEES_BIT & 1,
        )
    except OptionError:
        raise DamagedError("damaged: a target is out of range") from None
