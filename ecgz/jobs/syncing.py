"""Waits for the disk on other threads, so that the next record can be coded meanwhile.

The threads do nothing else. Each call to the system from one of them passes the GIL there and back,
which takes longer than a rename does. An executor's futures, too, cost more than a short record's
files do.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from ecgz.jobs.outcome import Outcome


class Syncing:
    """An outcome whose files are on their way to the disk."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._error: Exception | None = None
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            if self._outcome.uncommitted is not None:
                self._outcome.uncommitted.sync()
        except Exception as error:
            self._error = error
        finally:
            self._unfinished.release()

    @property
    def is_finished(self) -> bool:
        return not self._unfinished.locked()

    def committed(self) -> Outcome:
        """Waits for the disk, and gives the files their names."""
        with self._unfinished:
            if self._error:
                raise self._error
        return self._outcome.committed()


@contextmanager
def sync_threads(count: int) -> Iterator[Callable[[Outcome], Syncing]]:
    """Gives the function that starts to sync an outcome's files."""
    waiting: SimpleQueue[Syncing | None] = SimpleQueue()

    def start(outcome: Outcome) -> Syncing:
        waiting.put(syncing := Syncing(outcome))
        return syncing

    def serve() -> None:
        while syncing := waiting.get():
            syncing.run()

    threads: list[threading.Thread] = []
    try:
        for _ in range(count):
            # A run that its caller has abandoned must not keep the program from ending.
            thread = threading.Thread(target=serve, daemon=True)
            thread.start()
            threads.append(thread)
        yield start
    finally:
        for _ in range(count):
            waiting.put(None)
        for thread in threads:
            thread.join()
