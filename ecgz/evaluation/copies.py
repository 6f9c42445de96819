"""What `--against` names: copies of the records that ecgz or another codec has made."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from ecgz.core.errors import InputError, OptionError
from ecgz.formats.wfdb.annotations import ANNOTATION_ENDINGS
from ecgz.jobs.plan import source_named
from ecgz.jobs.trees import is_same_file, is_url, label_of, path_or_url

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

    def compressed_size(self, below: str, names: set[str], others: Sequence[Path]) -> int | None:
        """Of the files that have one of a record's names, with any one ending or none.

        `others` are the original's and the decoded files, which may lie in the same folder.
        """
        if self.compressed is None:
            return None
        files = [self.compressed]
        if self.compressed.is_dir():
            folder = self.compressed / below
            listed = os.listdir(folder) if folder.is_dir() else []
            files = [
                folder / name
                for name in listed
                if names & {name, os.path.splitext(name)[0]}
                and not name.lower().endswith(ANNOTATION_ENDINGS)
                and not any(is_same_file(folder / name, each) for each in others)
            ]
        if not (size := sum(each.stat().st_size for each in files if each.is_file())):
            raise InputError(f"{self.compressed} has no compressed file for {min(names, key=len)}")
        return size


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
    labels, found = Counter(each.label for each in copies), []
    is_alone = len(copies) == 1 and not has_sweep
    for number, copy in enumerate(copies, 1):
        is_path = isinstance(copy.decoded, Path | str)
        if not is_alone and (copy.label is None or labels[copy.label] > 1):
            copy = copy._replace(setting=label_of(copy.decoded) if is_path else f"copy {number}")
        if is_path:
            copy = copy._replace(decoded=source_named(copy.decoded, is_for_cluster))
        if copy.compressed is not None:
            if not copy.compressed.exists():
                raise InputError(f"{copy.compressed}: no such file or folder")
            copy = copy._replace(compressed=copy.compressed.absolute())
        found.append(copy)
    return found
