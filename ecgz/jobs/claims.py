"""Sees that no two outputs land on one file, also on disks that ignore a name's letter case."""

import os
import unicodedata
from contextlib import suppress
from pathlib import Path


def _folded(path: str) -> str:
    """macOS also ignores whether an accent is part of its letter or a character of its own."""
    return unicodedata.normalize("NFD", path).casefold()


def merges_case(folder: Path) -> bool:
    """Whether the disk that has, or will have, this folder ignores case. Only trying tells."""
    existing = next(each for each in (folder, *folder.parents) if each.is_dir())
    probe = existing / f".ecgz-case{os.urandom(8).hex()}.part"
    with suppress(OSError):
        probe.touch(0o600, exist_ok=False)
        try:
            return probe.with_name(probe.name.upper()).exists()
        finally:
            probe.unlink()
    return False


class Claims:
    """Who is to write each file."""

    def __init__(self) -> None:
        self._owners: dict[str, str] = {}
        # Only for paths that folding changes, so that a plain database costs no more memory.
        self._spellings: dict[str, str] = {}

    def take(self, path: Path, owner: str) -> str | None:
        """Returns whoever has the file already, or else gives it to `owner`."""
        spelt = os.path.abspath(path)
        if spelt in self._owners:
            return self._owners[spelt]
        folded = _folded(spelt)
        alike = self._spellings.get(folded, folded)
        if alike in self._owners and merges_case(Path(spelt).parent):
            return self._owners[alike]
        self._owners[spelt] = owner
        if folded != spelt:
            self._spellings[folded] = spelt
        return None
