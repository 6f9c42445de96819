"""Waits for the disk on other threads, so that the next records can be coded meanwhile.

The threads do nothing else. Each call to the system from one of them passes the GIL there and back,
which takes longer than a rename does. An executor's futures, too, cost more than a short record's
files do.
"""

import threading
import time
from queue import SimpleQueue
from typing import Self

from ecgz.jobs.outcome import Outcome

# Syncs that wait together share one write of the file system's journal.
_THREADS = 4
# Short records go to the threads so many at a time, which takes fewer switches between threads and
# fewer writes of their folder. A group goes early if its records have taken this long to code.
RECORDS_A_GROUP, _MOST_SECONDS_A_GROUP = 8, 0.1


class Syncing:
    """An outcome whose files are on their way to the disk."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._lock = outcome, threading.Lock()
        self._error: Exception | None = None
        self.is_finished = False

    def finish(self) -> None:
        """Syncs the files, or waits for the thread that is doing so."""
        with self._lock:
            try:
                if not self.is_finished and self._outcome.uncommitted is not None:
                    self._outcome.uncommitted.sync()
            except Exception as error:
                self._error = error
            self.is_finished = True

    def committed(self) -> Outcome:
        self.finish()
        if self._error:
            raise self._error
        return self._outcome.committed()


class SyncThreads:
    """A context, within which the threads run."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[Syncing | None] = SimpleQueue()
        self._group: list[Syncing] = []
        self._group_began = time.monotonic()
        # A run that its caller has abandoned must not keep the program from ending.
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(_THREADS)]

    def add(self, outcome: Outcome) -> Syncing:
        self._group.append(syncing := Syncing(outcome))
        is_due = time.monotonic() - self._group_began > _MOST_SECONDS_A_GROUP
        if is_due or len(self._group) == RECORDS_A_GROUP:
            self.start_group()
        return syncing

    def start_group(self) -> None:
        for syncing in self._group:
            self._queue.put(syncing)
        self._group, self._group_began = [], time.monotonic()

    def _serve(self) -> None:
        while syncing := self._queue.get():
            syncing.finish()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()
