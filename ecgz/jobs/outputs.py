"""Writes files under temporary names, and gives them their final names together."""

import os
import sys
from abc import ABC, abstractmethod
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

# So many of a record's files stay open until they have their names. That is enough for a header and
# its signals, while a record of a thousand segments cannot use up the process's descriptors.
_MOST_OPEN_FILES = 3


def write_all(descriptor: int, data: bytes) -> None:
    view = memoryview(data).cast("B")
    while view:
        view = view[os.write(descriptor, view) :]


class StagedOutputs(ABC):
    """What a step has written, until it is committed or discarded."""

    @contextmanager
    def uncommitted(self) -> Iterator[Self]:
        """A context that leaves the files staged, for a later `commit` or `discard`."""
        self._begin()
        try:
            yield self
        except BaseException:
            self.discard()
            raise

    def _begin(self) -> None:  # noqa: B027 - a stream is ready as it is
        """Gets ready for the first write."""

    def sync(self) -> None:  # noqa: B027 - a stream has no disk to wait for
        """The part of `commit` that waits for the disk. It may come first, once all is written."""

    @abstractmethod
    def commit(self) -> None: ...

    @abstractmethod
    def discard(self) -> None: ...


class FolderOutputs(StagedOutputs):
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
        self._finals: dict[str, Path] = {}
        self._staged: dict[str, str] = {}  # the temporary path of each file
        # The descriptors of the staged files that are open, by path. One of them holds the lock.
        self._open: dict[str, int] = {}
        self._gone: set[str] = set()  # the staged files that have their final names
        self._is_synced = False
        # The modification time, in nanoseconds, that any of the files is to have.
        self.times: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._staged)

    @property
    def written(self) -> list[Path]:
        return list(self._finals.values())

    @property
    def size(self) -> int:
        """Of all that is staged."""
        return sum(map(os.path.getsize, self._staged.values()))

    def append(self, name: str, data: bytes) -> None:
        if name not in self._staged:
            self._claim(name)
            self._create(name, len(self._staged))
        # SMB's locks are mandatory, so it refuses a write to the locked file by another descriptor.
        if (descriptor := self._open.get(self._staged[name])) is not None:
            write_all(descriptor, data)
        else:
            with open(self._staged[name], "ab") as file:
                file.write(data)

    def path(self, name: str) -> Path:
        """Never the locked file, nor an open one, since the caller will open it for itself."""
        self.append(name, b"")
        if self._staged[name] == self._locked:
            self._create(name, 0)
            for block in self._blocks_of_locked():
                self.append(name, block)
        self._close(self._staged[name])
        return Path(self._staged[name])

    def _create(self, name: str, number: int) -> None:
        staged = self._staged[name] = staging.companion_of(self._locked, number)
        self._open[staged] = self._access.create_file(staged, writable=True)
        if len(self._open) > _MOST_OPEN_FILES:
            self._close(staged)

    def _close(self, staged: str) -> None:
        if staged in self._open:
            os.close(self._open.pop(staged))

    def _claim(self, name: str) -> None:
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
        self._finals[name] = final

    def _blocks_of_locked(self) -> Iterator[bytes]:
        with os.fdopen(self._open[self._locked], "rb", buffering=0, closefd=False) as file:
            file.seek(0)
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")

    def existing(self) -> Iterator[tuple[Path, Existing]]:
        """How what is under each final name compares with what is staged."""
        return ((final, self._compare(name)) for name, final in self._finals.items())

    def _compare(self, name: str) -> Existing:
        staged = self._staged[name]
        blocks = self._blocks_of_locked() if staged == self._locked else blocks_of(staged)
        return compare(self._finals[name], blocks)

    def _begin(self) -> None:
        self._claim(self._main)
        if not os.path.isdir(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        self._locked, lock = staging.create_locked(self._folder, self._access)
        self._staged[self._main], self._open[self._locked] = self._locked, lock

    def sync(self) -> None:
        """If it fails, the files are discarded, since a second try may wrongly report success."""
        try:
            for staged in self._staged.values():
                if staged in self._open:
                    staging.sync(self._open[staged])
                else:
                    with open(staged, "r+b") as file:
                        staging.sync(file.fileno())
        except BaseException:
            self.discard()
            raise
        self._is_synced = True

    def commit(self) -> None:
        if not self._is_synced:
            self.sync()
        try:
            names = [name for name in reversed(self._staged) if self._needs_writing(name)]
            for name in names:
                self._complete(name)
            for name in names:
                staged, final = self._staged[name], self._finals[name]
                if "/" in name:
                    final.parent.mkdir(parents=True, exist_ok=True)
                if name == self._main and sys.platform == "win32":
                    self._close(self._locked)  # there, an open file cannot be renamed
                os.replace(staged, final)
                self._gone.add(staged)
        finally:
            self.discard()

    def _needs_writing(self, name: str) -> bool:
        final = self._finals[name]
        if not os.path.lexists(final) or (self.may_overwrite and name not in self._shared):
            return True
        if self._compare(name) != Existing.SAME:
            raise exists_error(final)
        return False

    def _complete(self, name: str) -> None:
        staged = self._staged[name]
        if staged != self._locked:
            self._close(staged)
            self._access.withdraw_owner_rights(staged)
        if name in self.times:
            os.utime(staged, ns=(self.times[name], self.times[name]))

    def discard(self) -> None:
        """Removes whatever is still under a temporary name."""
        for staged in [*self._open]:
            # The lock is held to the last, except where an open file cannot be removed.
            if staged != self._locked or sys.platform == "win32":
                with suppress(OSError):
                    self._close(staged)
        for staged in (*reversed(self._staged.values()), self._locked):
            if staged not in self._gone:
                with suppress(OSError):
                    os.unlink(staged)
        self._close(self._locked)

    def __enter__(self) -> Self:
        # A run's sink does this once for all its files.
        staging.remove_dead_temporaries(self._folder)
        with self.uncommitted():
            return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.commit()
        else:
            self.discard()
