"""Runs many tasks over an Executor: local processes, or a Dask cluster."""

import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

from ecgz.core.errors import EcgzError, OptionError, blaming
from ecgz.core.processes import HOW_TO_RESUME, in_groups, pool_results, process_pool
from ecgz.core.threads import core_count, ordered_futures
from ecgz.jobs.operation import Task
from ecgz.jobs.outcome import Outcome
from ecgz.jobs.syncing import RECORDS_A_GROUP, Syncing, SyncThreads

if TYPE_CHECKING:
    from concurrent.futures import Executor

# Enough to keep every worker busy behind a slow record, and few enough for flat memory.
_GROUPS_A_WORKER = 6
# A worker process takes several tasks at once, so that it can code one while the last one's files
# reach the disk. More would leave cores idle at the end of a batch.
_MOST_TASKS_A_GROUP = 16
# One group of records is synced while the next is coded. Each record holds a few files open.
_MOST_UNCOMMITTED = 2 * RECORDS_A_GROUP
# Windows cannot wait on more processes than this.
_MOST_WINDOWS_PROCESSES = 61
_CONNECT_SECONDS = 10


def _guarded(source: str, work: Callable[[], Outcome]) -> Outcome:
    """One bad record must not stop the rest, so its error becomes its outcome."""
    try:
        with blaming(source):
            return work()
    except EcgzError as error:
        return Outcome(source, error=error)
    except BrokenPipeError:
        raise
    except Exception as error:
        if os.environ.get("ECGZ_DEBUG"):
            raise
        return Outcome(source, error=EcgzError(f"{source}: {describe_fault(error)}"))


def attempt(task: Task, threads: int = 1) -> Outcome:
    return _guarded(task.source, lambda: task.run(threads).committed())


def _attempt_each(tasks: Iterable[Task], threads: int) -> Iterator[Outcome]:
    """Syncs each task's files on another thread, so that no core waits for the disk."""
    pending: deque[tuple[str, Syncing]] = deque()

    def commit_oldest() -> Outcome:
        source, syncing = pending[0]
        outcome = _guarded(source, syncing.committed)
        pending.popleft()
        return outcome

    with SyncThreads() as disk:
        try:
            for task in tasks:
                outcome = _guarded(task.source, partial(task.run, threads))
                pending.append((task.source, disk.add(outcome)))
                while pending and (pending[0][1].is_finished or len(pending) > _MOST_UNCOMMITTED):
                    yield commit_oldest()
            disk.start_group()
            while pending:
                yield commit_oldest()
        finally:
            while pending:  # a run that is interrupted keeps the records that it has finished
                commit_oldest()


def describe_fault(error: Exception) -> str:
    return f"a fault in ecgz ({type(error).__name__}: {error}); ECGZ_DEBUG=1 shows where"


class Workers:
    def __init__(self, jobs: int | None = 1, scheduler: str | None = None) -> None:
        """`jobs` is None for every core."""
        if jobs is not None and jobs < 1:
            raise OptionError("-j must be 1 or more")
        self.jobs, self.scheduler = jobs, scheduler

    @property
    def count(self) -> int:
        count = self.jobs or core_count()
        return min(count, _MOST_WINDOWS_PROCESSES) if sys.platform == "win32" else count

    def run(self, tasks: Iterable[Task], total: int) -> Iterator[Outcome]:
        """Outcomes in the tasks' order. A lone record spreads its chunks over the cores instead."""
        if not total:
            return
        if self.scheduler:
            yield from _run_on_cluster(tasks, self.scheduler)
        elif total == 1:
            yield from (attempt(task, self.count) for task in tasks)
        elif self.count == 1:
            yield from _attempt_each(tasks, 1)
        else:
            yield from _run_on_processes(tasks, total, min(self.count, total))

    def run_here(self, tasks: Iterable[Task]) -> Iterator[Outcome]:
        """For a stream or an array. That is its run's only record, so any error ends the run."""
        for task in tasks:
            with blaming(task.step.input.label):
                outcome = task.run(self.count).committed()
            yield outcome


def _run_on_processes(tasks: Iterable[Task], total: int, count: int) -> Iterator[Outcome]:
    size = max(1, min(total // (count * _GROUPS_A_WORKER), _MOST_TASKS_A_GROUP))
    groups = in_groups(tasks, size)
    with process_pool(count) as executor:
        for outcomes in pool_results(
            executor, _attempt_in_process, groups, _GROUPS_A_WORKER * count
        ):
            yield from outcomes


def _run_on_cluster(tasks: Iterable[Task], address: str) -> Iterator[Outcome]:
    with _cluster(address) as (executor, size):
        for task, future in ordered_futures(executor, attempt, tasks, _GROUPS_A_WORKER * size):
            try:
                yield future.result()
            except Exception as error:
                if type(error).__name__ != "KilledWorker":
                    raise
                yield Outcome(task.source, error=EcgzError(f"{task.source}: it kills its workers"))


def _attempt_in_process(tasks: list[Task]) -> list[Outcome]:
    try:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        outcomes = list(_attempt_each(tasks, 1))
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except KeyboardInterrupt:
        os._exit(1)  # the task has removed its temporary files on the way here
    return outcomes


@contextmanager
def _cluster(address: str) -> Iterator[tuple["Executor", int]]:
    try:
        from distributed import Client
    except ImportError:
        raise EcgzError("--scheduler needs Dask; install ecgz with its dask extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EcgzError(f"no Dask scheduler answers at {address} ({error})") from None
    from concurrent.futures import CancelledError

    with client:
        try:
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)
        except (OSError, CancelledError) as error:
            raise EcgzError(f"the cluster at {address} was lost; {HOW_TO_RESUME}") from error
