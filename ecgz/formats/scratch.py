"""Outputs in a temporary folder of our own, which need no care."""

from pathlib import Path

from ecgz.core.names import check_stored_name


class ScratchOutputs:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def append(self, name: str, data: bytes) -> None:
        with self.path(name).open("ab") as file:
            file.write(data)

    def path(self, name: str) -> Path:
        check_stored_name(name)
        path = self._folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)
        return path
