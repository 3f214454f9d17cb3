"""Locks that a forked child never finds held, although it lacks the threads that held them."""

from __future__ import annotations

import functools
import os
import sys
import threading

_PATIENCE = 2.0  # seconds; none of these locks is held for nearly as long


def fork_safe(lock: threading.Lock) -> threading.Lock:
    """The same lock. A fork waits for it, so that the child finds nothing half done."""
    forking = threading.local()

    def before() -> None:
        forking.has_lock = lock.acquire(timeout=_PATIENCE)

    def in_parent() -> None:
        if forking.has_lock:
            lock.release()

    def in_child() -> None:
        if lock.locked():
            lock.release()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=in_parent, after_in_child=in_child)
    return lock


def _renew_locks_of_properties() -> None:
    """In Python 3.11 a cached property has one lock for all instances, and computes while it holds it."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("spdecub.")]
    classes = {item for module in modules for item in vars(module).values() if isinstance(item, type)}
    for each in classes:
        for member in vars(each).values():
            if isinstance(member, functools.cached_property):
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork") and sys.version_info < (3, 12):
    os.register_at_fork(after_in_child=_renew_locks_of_properties)
