"""What `--against` names: copies of the records that ecgz or another codec has made."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from ecgz.core.errors import InputError, OptionError
from ecgz.core.names import first_few
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS
from ecgz.jobs.plan import source_named
from ecgz.jobs.trees import is_same_file, is_url, label_of, path_or_url
from ecgz.methods import METHOD_NAMES

_LABELLED = re.compile(r"([^=/\\]+)=(.*)", re.DOTALL)


class DecodedCopy(NamedTuple):
    # A path or a URL, which is resolved to a record or a folder; a .ecgz file's bytes; an array.
    decoded: Any
    label: str | None = None  # stands for its method
    compressed: Path | None = None  # the file that it was decoded from, or a folder of those
    setting: str = ""  # tells it from others that have the same label, or none

    @classmethod
    def parse(cls, text: str) -> Self:
        """[LABEL=]DECODED[,COMPRESSED]. What is there under that very name is taken as a path."""
        label, compressed = None, None
        if not _is_there(text) and (labelled := _LABELLED.fullmatch(text)):
            label, text = labelled.groups()
        if not _is_there(text) and "," in text and (label or not is_url(text)):
            text, _, compressed = text.rpartition(",")
        if not text or compressed == "":
            raise OptionError("--against takes [LABEL=]DECODED[,COMPRESSED]")
        return cls(path_or_url(text), label, Path(compressed) if compressed else None)

    def compressed_size(
        self,
        below: str,
        names: set[str],
        originals: Sequence[Path],
        decoded: Sequence[Path],
        warnings: list[str],
    ) -> int | None:
        """Of the files that have one of a record's names, with any endings or none.

        The original's files and the decoded ones may lie in the same folder, and do not count.
        """
        if self.compressed is None:
            return None
        files = [self.compressed]
        if self.compressed.is_dir():
            alike = [
                file
                for file in _named_after(names, self.compressed / below, originals)
                if not any(is_same_file(file, each) for each in (*originals, *decoded))
            ]
            files = [each for each in alike if _begins_with(each.name, names, ".")]
            if doubtful := [each.name for each in alike if each not in files]:
                warnings.append(
                    f"not counted in its size: {first_few(doubtful)} in {self.compressed}; "
                    f"a file of its own is named {min(names, key=len)}.*"
                )
        if not (size := sum(each.stat().st_size for each in files if each.is_file())):
            raise InputError(f"{self.compressed} has no compressed file for {min(names, key=len)}")
        return size


def _begins_with(name: str, starts: set[str], separators: str = "._-") -> bool:
    return name in starts or name.startswith(tuple(a + b for a in starts for b in separators))


def _named_after(names: set[str], folder: Path, originals: Sequence[Path]) -> list[Path]:
    """Without annotations, or the files of a record whose longer name begins in the same way."""
    if not folder.is_dir():
        return []
    records = {
        name.removesuffix(main.suffix)
        for main in originals[:1]
        for name in (os.listdir(main.parent) if main.parent.is_dir() else ())
        if name.endswith(main.suffix) and name != main.name
    }
    longer = {each for each in records - names if _begins_with(each, names)}
    return [
        folder / name
        for name in sorted(os.listdir(folder))
        if _begins_with(name, names)
        and not _begins_with(name, longer)
        and not name.lower().endswith(ANNOTATION_ENDINGS)
    ]


def _is_there(text: str) -> bool:
    """It may be a WFDB record's name, or lead through a ZIP file."""
    return (
        os.path.lexists(text)
        or os.path.lexists(f"{text}.hea")
        or any(each.is_file() for each in Path(text).parents)
    )


def resolved(
    copies: Sequence[DecodedCopy], has_sweep: bool, is_for_cluster: bool
) -> list[DecodedCopy]:
    labels, found = Counter(each.label for each in copies), list[DecodedCopy]()
    is_alone = len(copies) == 1 and not has_sweep
    for number, copy in enumerate(copies, 1):
        if copy.label in METHOD_NAMES:
            raise OptionError(
                f"--against: {copy.label} is one of ecgz's methods; use another label"
            )
        is_path = isinstance(copy.decoded, Path | str)
        if not is_alone and (copy.label is None or labels[copy.label] > 1):
            copy = copy._replace(setting=label_of(copy.decoded) if is_path else f"copy {number}")
        # Rows that have one label and one setting are averaged, as records of one experiment.
        if any((each.label, each.setting) == (copy.label, copy.setting) for each in found):
            raise OptionError(f"--against names {copy.setting} twice; give each its own label")
        if is_path:
            copy = copy._replace(decoded=source_named(copy.decoded, is_for_cluster))
        if copy.compressed is not None:
            if not copy.compressed.exists():
                raise InputError(f"{copy.compressed}: no such file or folder")
            copy = copy._replace(compressed=copy.compressed.absolute())
        found.append(copy)
    return found
