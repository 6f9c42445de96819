"""Worker processes that never outlive their parent."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

from ecgz.core.errors import EcgzError
from ecgz.core.threads import map_on_threads, ordered_futures

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from multiprocessing.synchronize import Semaphore

Item = TypeVar("Item")
Result = TypeVar("Result")

# A short record takes milliseconds, so several share the cost of sending a task.
_ITEMS_A_TASK = 16
_TASKS_A_PROCESS = 2

HOW_TO_RESUME = "run it again, with --skip-existing if it is an encode or a decode"
_UNGUARDED_SCRIPT = (
    "the workers could not start: each imports the main script, so a script that sets `jobs` must "
    'do its work under `if __name__ == "__main__":`'
)

# In a worker of `map_on_processes`: the function, which it inherits rather than unpickles.
_inherited: list[Callable[[Any], Any]] = []


def in_groups(items: Iterable[Item], size: int) -> Iterator[list[Item]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, size)), [])


def _can_fork() -> bool:
    """Forking spares each worker the imports, but is only safe with no other thread running."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def process_pool(count: int, *inherited: Callable[[Any], Any]) -> Iterator["Executor"]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    if getattr(multiprocessing.current_process(), "_inheriting", False):
        sys.exit(1)  # a worker that is importing an unguarded script; its parent says so
    spawns = not _can_fork()
    context = multiprocessing.get_context("spawn" if spawns else "fork")
    others = set(multiprocessing.active_children())
    started = context.Semaphore(0)
    executor = ProcessPoolExecutor(count, context, _start_worker, (started, inherited))
    try:
        yield executor
    except BaseException as error:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        if isinstance(error, BrokenProcessPool):
            if spawns and not started.acquire(block=False):
                raise EcgzError(_UNGUARDED_SCRIPT) from None
            raise EcgzError(f"a worker was killed; {HOW_TO_RESUME}") from None
        raise
    finally:
        executor.shutdown()


def pool_results(
    pool: "Executor", function: Callable[[Item], Result], items: Iterable[Item], in_flight: int
) -> Iterator[Result]:
    """In the items' order, from a `process_pool`, which stops its work by killing its workers.

    No task is cancelled. In Python 3.11, a pool whose workers have died fails on a cancelled task
    before it has closed its queue, and the program then never exits.
    """
    for _, future in ordered_futures(pool, function, items, in_flight, cancel=False):
        yield future.result()


def _start_worker(started: "Semaphore", inherited: Iterable[Callable[[Any], Any]]) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""
    import multiprocessing

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

    started.release()
    _inherited[:] = inherited
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def map_on_processes(
    function: Callable[[Item], Result], items: Iterable[Item], count: int, total: int
) -> Iterator[Result]:
    """For the many short records of a stack, whose time goes to Python and so suits no threads.

    Where a fork cannot share the stack with the workers, threads must do.
    """
    if count == 1 or total < count * _ITEMS_A_TASK or not _can_fork():
        yield from map_on_threads(function, items, count)
        return
    with process_pool(count, function) as executor:
        tasks = in_groups(items, _ITEMS_A_TASK)
        for results in pool_results(executor, _apply, tasks, _TASKS_A_PROCESS * count):
            yield from results


def _apply(items: list[Any]) -> list[Any]:
    return [_inherited[0](item) for item in items]
