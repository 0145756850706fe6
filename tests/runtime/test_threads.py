"""Jobs on threads: every task is done once, a failure is raised, and no thread is left."""

import threading
import time
from functools import partial

import pytest

from pdisc._runtime.threads import Tasks, run

BRIEF_AND_LONG = pytest.mark.parametrize("nanoseconds", [1e6, 1e9])


@BRIEF_AND_LONG
@pytest.mark.parametrize("workers", [None, 1, 3, 10**30])
def test_each_task_is_done_once(workers, nanoseconds):
    done, threads = [], threading.active_count()
    run(Tasks(partial(done.append, number) for number in range(40)), workers, nanoseconds)
    assert sorted(done) == list(range(40))
    assert threading.active_count() <= threads


@BRIEF_AND_LONG
def test_a_failure_on_another_thread_is_raised(nanoseconds):
    caller, threads = threading.get_ident(), threading.active_count()
    failed = threading.Event()

    def task():
        if threading.get_ident() != caller:
            failed.set()
            raise MemoryError("on another thread")
        failed.wait(10)

    with pytest.raises(MemoryError, match="another thread"):
        run(Tasks([task] * 4), 2, nanoseconds)
    assert threading.active_count() <= threads


def test_a_failure_cancels_a_long_job():
    job = Tasks([lambda: 1 / 0, *[partial(time.sleep, 0.01)] * 5000])
    with pytest.raises(ZeroDivisionError):
        run(job, 2, 1e9)
    assert job.done < 5000
