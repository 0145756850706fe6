"""Locks that a child process never inherits in the hands of a thread that it does not have."""

import os
from _thread import RLock


def fork_safe(lock: RLock) -> RLock:
    """Make `fork` wait for the lock. Of two such locks, take the one that was made later first."""
    os.register_at_fork(
        before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
    )
    return lock
