"""Runs a job on threads that live for one call, so that nothing is left to break after a fork."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Protocol

from .arrays import whole_number
from .machine import usable_cores
from .progress import progress_bar

# In nanoseconds of estimated work.
_WORTH_A_THREAD = 4e5
_TOO_BRIEF_TO_INTERRUPT = 2e7

_MOST_THREADS = 256
_SECONDS_BETWEEN_LOOKS = 0.1


class Job(Protocol):
    """Work that any number of threads share by calling `work`."""

    done: int
    total: int
    most_workers: int

    def work(self) -> None: ...
    def cancel(self) -> None: ...


class Tasks:
    """A job made of calls that do not depend on each other, and release the GIL."""

    def __init__(self, calls: Iterable[Callable[[], object]]) -> None:
        self._calls = deque(calls)
        self.done, self.total, self.most_workers = 0, len(self._calls), len(self._calls)

    def work(self) -> None:
        while True:
            try:
                call = self._calls.popleft()
            except IndexError:
                return
            call()
            self.done += 1

    def cancel(self) -> None:
        self._calls.clear()


def blocks(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def checked_workers(workers: int | None) -> int | None:
    return None if workers is None else whole_number("workers", workers, 1)


def threads_for(nanoseconds: float, workers: int | None) -> int:
    """As many as were asked for, or else as gain on a job of about this duration."""
    if workers is not None:
        return min(workers, _MOST_THREADS)
    worthwhile = int(nanoseconds / _WORTH_A_THREAD)
    return min(worthwhile, usable_cores(), _MOST_THREADS) if worthwhile > 1 else 1


def run(
    job: Job,
    workers: int | None,
    nanoseconds: float,
    *,
    holds_gil: bool = False,
    progress: str | None = None,
) -> None:
    """Do a job of about this duration, with a progress bar if `progress` gives its title.

    The caller helps with a brief job. During a long one it only waits, and so hears Ctrl-C.
    """
    workers = 1 if holds_gil else threads_for(nanoseconds, workers)
    caller_helps = nanoseconds < _TOO_BRIEF_TO_INTERRUPT and not holds_gil
    if caller_helps and workers == 1 and not progress:
        return job.work()
    workers = max(1, min(workers, job.most_workers))
    # A pool of concurrent.futures would take a third of a millisecond more.
    ended: SimpleQueue[BaseException | None] = SimpleQueue()
    threads: list[Thread] = []
    with progress_bar(progress, job.total) as show_progress:
        try:
            for _ in range(workers - caller_helps):
                (thread := Thread(target=_work, args=(job, ended), name="pdisc")).start()
                threads.append(thread)
            if caller_helps:
                job.work()
            working = len(threads)
            while working:
                error = None
                with suppress(Empty):
                    error, working = ended.get(timeout=_SECONDS_BETWEEN_LOOKS), working - 1
                if error is not None:
                    raise error
                show_progress(job.done)
            show_progress(job.done)
        finally:
            job.cancel()
            for thread in threads:
                thread.join()


def _work(job: Job, ended: SimpleQueue[BaseException | None]) -> None:
    try:
        job.work()
    except BaseException as error:
        ended.put(error)
    else:
        ended.put(None)
