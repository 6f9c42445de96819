"""What the user asks of an encoder, checked before any file is read."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ecgz.core.errors import CodebookError, OptionError
from ecgz.core.options import Option, flag_of, given_values, is_given
from ecgz.core.record import Channel, Samples
from ecgz.core.selection import SELECTION_OPTIONS, Selection, parse_seconds, split_list
from ecgz.core.targets import GUARANTEE_NAMES, QUALITIES, TARGET_OPTIONS, Targets
from ecgz.formats import OPAQUE
from ecgz.formats.base import READ_OPTIONS, ReadOptions, Source
from ecgz.methods import default_method, each_method, load_method, method_options
from ecgz.methods.base import Codec, MethodOptions
from ecgz.pipeline.waveforms import stays_exact

if TYPE_CHECKING:
    from ecgz.vq.codebook import Codebook

INPUT_OPTIONS = (*SELECTION_OPTIONS, *READ_OPTIONS)
CODEBOOK_OPTIONS = (
    Option("codebook", "Use this one, not the shipped one.", "FILE"),
    Option("embed_codebook", "Put the codebook in the file."),
)
CONTENT_OPTIONS = (
    Option("attach", "Carry these files inside, such as atr,qrs.", "ENDINGS"),
    Option(
        "chunk_duration", "Shorter chunks are quicker to read a window from, and larger.", "TIME"
    ),
)
# Every keyword of an encoder but the methods' own.
_COMMON_NAMES = frozenset(
    ["method", "verify"]
    + [each.name for each in (*TARGET_OPTIONS, *INPUT_OPTIONS, *CODEBOOK_OPTIONS, *CONTENT_OPTIONS)]
)


def check_names(names: Iterable[str], allowed: Iterable[str]) -> None:
    """Fails as Python does for a function that lacks the keyword."""
    if unknown := set(names).difference(allowed):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")


@dataclass(frozen=True)
class InputSettings:
    """What to read, and how."""

    reading: ReadOptions = field(default_factory=ReadOptions)
    selection: Selection = field(default_factory=Selection)

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """From the values of INPUT_OPTIONS."""
        reading = ReadOptions.parse(options)
        return cls(reading, Selection.parse(**given_values(SELECTION_OPTIONS, options)))


def parse_method_options(method: str, options: Mapping[str, Any]) -> MethodOptions:
    """The method's own flags, out of all that were given. Another method's flag is an error."""
    declared = load_method(method).OPTIONS
    others = options.keys() - _COMMON_NAMES - {option.name for option in declared}
    if others:
        check_names(others, (option.name for option in method_options()))
    if unsuited := [name for name in others if is_given(options[name])]:
        raise OptionError(f"{flag_of(min(unsuited))} does not apply to method {method}")
    return given_values(declared, options)


def takes_target(codec: type[Codec], name: str) -> bool:
    """Corrections after any method keep it to `max_error`, and patches to the guarantees."""
    if name == "quality":
        return all(codec.TARGETS.issuperset(targets) for targets in QUALITIES.values())
    return name in codec.TARGETS or name in ("max_error", *GUARANTEE_NAMES)


@dataclass(frozen=True)
class EncodeSettings:
    method: str
    targets: Targets
    codec: Codec
    codebook: "Codebook | None"
    embed_codebook: bool
    inputs: InputSettings
    attach: tuple[str, ...]
    verify: bool
    chunk_seconds: float | None  # None for as long as memory allows
    is_chunk_length_given: bool  # by the user
    switches: tuple[str, ...]  # the method's own that were given, which a file need not record

    @property
    def exact(self) -> bool:
        return self.codec.EXACT

    @property
    def reading(self) -> ReadOptions:
        exact = self.exact and self.inputs.selection.is_whole
        return replace(
            self.inputs.reading,
            exact=exact,
            chunk_seconds=self.chunk_seconds,
            stays_exact=self._stays_exact,
        )

    def for_source(self, source: Source) -> "EncodeSettings":
        """What is no recording is always kept exactly."""
        if source.format_name != OPAQUE.name:
            return self
        return replace(EncodeSettings.parse({}), attach=self.attach)

    def _stays_exact(self, channel: Channel, samples: Samples, slack: float) -> bool:
        return self.exact or stays_exact(self.targets, channel, samples, slack)

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        """From the flags of `encode`, by their names in Python."""
        targets = Targets.parse(options)
        method = options.get("method") or default_method(targets.given())
        own_options = parse_method_options(method, options)
        targets = _targets_for(method, targets, options.get("quality"))
        embed = bool(options.get("embed_codebook"))
        codebook = _choose_codebook(method, own_options, options.get("codebook"), embed)
        codec = load_method(method).from_options(own_options, codebook)
        inputs = InputSettings.parse(options)
        attach = _attached_endings(options, inputs.selection)
        verify = options.get("verify", True)
        chunk_seconds = _chunk_seconds(options.get("chunk_duration"), codec)
        return cls(
            method,
            targets,
            codec,
            codebook,
            embed,
            inputs,
            attach,
            verify,
            chunk_seconds,
            options.get("chunk_duration") is not None,
            tuple(sorted(name for name, value in own_options.items() if value is True)),
        )


def _targets_for(method: str, targets: Targets, quality: str | None) -> Targets:
    codec = load_method(method)
    if unsuited := [name for name in targets.given() if not takes_target(codec, name)]:
        name = min(unsuited)
        able = " or ".join(other for other, its_codec in each_method() if name in its_codec.TARGETS)
        flag = "--quality" if name in QUALITIES.get(quality or "", ()) else flag_of(name)
        raise OptionError(f"{flag} applies to method {able}, not {method}")
    if not targets.given():
        targets = replace(
            codec.DEFAULT_TARGETS, wave_limit=targets.wave_limit, average_only=targets.average_only
        )
    if targets.wave_limit and targets.average_only:
        raise OptionError("--wave-limit does not go with --average-only")
    if targets.wave_limit and not targets.limits_error:
        raise OptionError("--wave-limit needs an error target, such as --quality medium")
    # Exact samples keep every guarantee, so their file need not say so.
    return replace(targets, average_only=True) if codec.EXACT else targets


def _chunk_seconds(given: float | str | None, codec: Codec) -> float | None:
    if given is None:
        return codec.chunk_seconds
    if not (seconds := parse_seconds(given, "--chunk-duration")):
        raise OptionError("--chunk-duration must be more than 0")
    return seconds


def _attached_endings(options: Mapping[str, Any], selection: Selection) -> tuple[str, ...]:
    endings = [each.lstrip(".") for each in split_list(options.get("attach") or ())]
    if not all(endings) or any("/" in ending or "\\" in ending for ending in endings):
        raise OptionError("--attach takes file endings, such as atr,qrs")
    if endings and selection.start:
        raise OptionError("--attach does not go with --start: the annotations would not line up")
    return tuple(dict.fromkeys(endings))


def _choose_codebook(
    method: str, options: MethodOptions, path: str | os.PathLike[str] | None, embed: bool
) -> "Codebook | None":
    codec = load_method(method)
    if not codec.HAS_CODEBOOK:
        if path is not None or embed:
            flag = "--embed-codebook" if embed else "--codebook"
            raise OptionError(f"{flag} does not apply to method {method}")
        return None
    from ecgz.vq.lookup import load_codebook, shipped_codebook

    if path is None:
        return shipped_codebook(codec.default_codebook(options))
    codebook = load_codebook(Path(path))
    if codebook.method != method:
        raise CodebookError(f"codebook {codebook.id} is for {codebook.method}, not {method}")
    if options.get("preset", codebook.preset) != codebook.preset:
        raise CodebookError(
            f"codebook {codebook.id} is for preset {codebook.preset}, not {options['preset']}"
        )
    return codebook
