"""Any number of tasks through a pool, with only a few more under way than it has actors."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import TypeVar

from fetfit.workers.pool import MOST_ACTORS, CancelledError, Pool

T = TypeVar("T")
R = TypeVar("R")

_LOOK_SECONDS = 0.1


def as_finished(
    pool: Pool,
    tasks: Iterable[T],
    run: Callable[[T, threading.Event], R],
    cancel: threading.Event | None = None,
) -> Generator[R, None, None]:
    """Each task's result. `run` has a thread of its own, and passes the event on to the pool.

    A task is taken from `tasks` only when there is room, which bounds the memory. The few that wait
    make the pool ask for more actors, so nodes that join are used. Close the iterator to stop them all.
    """
    stop, waiting = threading.Event(), iter(tasks)
    ended: SimpleQueue[Future[R]] = SimpleQueue()
    under_way = 0
    with ThreadPoolExecutor(2 * MOST_ACTORS) as threads:
        try:
            while not (cancel and cancel.is_set()):
                room = pool.size + max(pool.size // 4, 2)
                while under_way < room and (task := next(waiting, None)) is not None:
                    threads.submit(run, task, stop).add_done_callback(ended.put)
                    under_way += 1
                if not under_way:
                    return
                try:
                    future = ended.get(timeout=_LOOK_SECONDS)
                except Empty:
                    continue
                under_way -= 1
                yield future.result()
            raise CancelledError
        finally:
            stop.set()
