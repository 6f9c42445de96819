"""Writes files under temporary names, and gives them their final names together."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from ecgz.core.errors import OutputError
from ecgz.core.names import check_stored_name
from ecgz.jobs import staging
from ecgz.jobs.access import Access
from ecgz.jobs.claims import Claims
from ecgz.jobs.existing import BLOCK_BYTES, Existing, blocks_of, compare, exists_error


def write_all(descriptor: int, data: bytes) -> None:
    view = memoryview(data).cast("B")
    while view:
        view = view[os.write(descriptor, view) :]


class FolderOutputs:
    """A record's files in one folder. As a context, it keeps all of them or none.

    Each is on the disk before it gets its name, and the `main` file gets its name last, so if that
    is there, the rest are too. A file that is there already with the very same bytes is left alone,
    which makes a repeated job harmless. No file is more open than the `inputs` are.
    """

    def __init__(
        self,
        folder: Path,
        main: str,
        force: bool = False,
        inputs: Collection[Path] = (),
        shared: Collection[str] = (),
        access: Access | None = None,
    ) -> None:
        self._folder, self._main, self._inputs = folder, main, inputs
        self.may_overwrite = force
        self._shared = shared  # names that another record of this run has written
        self._access = access or Access.of(inputs)
        self._claims = Claims()
        self._staged: dict[str, Path] = {}
        self._gone: set[Path] = set()  # the staged files that have their final names
        self._lock: int | None = None
        # The modification time, in nanoseconds, that any of the files is to have.
        self.times: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._staged)

    @property
    def written(self) -> list[Path]:
        return [self._folder / name for name in self._staged]

    @property
    def size(self) -> int:
        """Of all that is staged."""
        return sum(map(os.path.getsize, self._staged.values()))

    def append(self, name: str, data: bytes) -> None:
        if self._lock is not None and self._staged.get(name) == self._locked:
            # SMB's locks are mandatory, so it refuses a write through any other descriptor.
            write_all(self._lock, data)
            return
        with self.path(name).open("ab") as file:
            file.write(data)

    def path(self, name: str) -> Path:
        """Never the locked file, since the caller will open it for itself."""
        if self._staged.get(name) not in (None, self._locked):
            return self._staged[name]
        was_locked = name in self._staged
        if not was_locked:
            self._check_name(name)
        path = staging.companion_of(self._locked, 0 if was_locked else len(self._staged))
        self._staged[name] = path
        with os.fdopen(self._access.create_file(path, writable=True), "wb") as file:
            if was_locked:
                file.writelines(self._blocks_of_locked())
        return path

    def _check_name(self, name: str) -> None:
        check_stored_name(name)
        final = self._folder / name
        if "/" in name and not final.parent.resolve().is_relative_to(self._folder.resolve()):
            raise OutputError(f"{final} is behind a link that leaves the output folder")
        if os.path.exists(final):
            if any(path.exists() and final.samefile(path) for path in self._inputs):
                raise OutputError(f"{final} is an input; choose another output with -o")
            if not final.is_file():
                raise OutputError(f"{final} is not a regular file; choose another output with -o")
        if other := self._claims.take(final, name):
            raise OutputError(f"this disk takes {other} and {name} for one name; use another")

    def _blocks_of_locked(self) -> Iterator[bytes]:
        assert self._lock is not None
        with os.fdopen(self._lock, "rb", buffering=0, closefd=False) as file:
            file.seek(0)
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")

    def existing(self) -> Iterator[tuple[Path, Existing]]:
        """How what is under each final name compares with what is staged."""
        return ((self._folder / name, self._compare(name)) for name in self._staged)

    def _compare(self, name: str) -> Existing:
        staged = self._staged[name]
        blocks = self._blocks_of_locked() if staged == self._locked else blocks_of(staged)
        return compare(self._folder / name, blocks)

    @contextmanager
    def uncommitted(self) -> Iterator[Self]:
        """A context that leaves the files staged, for a later `commit` or `discard`."""
        self._check_name(self._main)
        if not os.path.isdir(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        self._locked, self._lock = staging.create_locked(self._folder, self._access)
        self._staged[self._main] = self._locked
        try:
            yield self
        except BaseException:
            self.discard()
            raise

    def commit(self) -> None:
        try:
            names = [name for name in reversed(self._staged) if self._needs_writing(name)]
            for name in names:
                self._complete(name)
            for name in names:
                final = self._folder / name
                if "/" in name:
                    final.parent.mkdir(parents=True, exist_ok=True)
                if name == self._main and sys.platform == "win32":
                    self._unlock()  # there, an open file cannot be renamed
                os.replace(self._staged[name], final)
                self._gone.add(self._staged[name])
        finally:
            self.discard()

    def _needs_writing(self, name: str) -> bool:
        final = self._folder / name
        if not os.path.lexists(final) or (self.may_overwrite and name not in self._shared):
            return True
        if self._compare(name) != Existing.SAME:
            raise exists_error(final)
        return False

    def _complete(self, name: str) -> None:
        staged = self._staged[name]
        if self._lock is not None and staged == self._locked:
            staging.sync(self._lock)
        else:
            with staged.open("r+b") as file:
                staging.sync(file.fileno())
            self._access.withdraw_owner_rights(staged)
        if name in self.times:
            os.utime(staged, ns=(self.times[name], self.times[name]))

    def discard(self) -> None:
        """Removes whatever is still under a temporary name."""
        if sys.platform == "win32":
            self._unlock()
        for staged in (*reversed(self._staged.values()), self._locked):
            if staged not in self._gone:
                with suppress(OSError):
                    staged.unlink()
        self._unlock()

    def _unlock(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def __enter__(self) -> Self:
        staging.remove_dead_temporaries(
            self._folder
        )  # a run's sink does this once for all its files
        with self.uncommitted():
            return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.commit()
        else:
            self.discard()
