"""File and record locks (chapter 5). A lock belongs to a process, and is not inherited."""

from __future__ import annotations

import errno
import threading
from stat import S_ISGID, S_IXGRP
from typing import NamedTuple

from s5fs.kernel.calls.gate import Gate
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode

END_OF_FILE = 1 << 63


class Lock(NamedTuple):
    """A range of a file's bytes, from `start` up to but not including `end`."""

    owner: User
    inode: Inode
    start: int
    end: int
    exclusive: bool


class LockTable:
    """The locks that are held and those that are awaited.

    It needs no references: a lock's owner has the file open, so the inode stays in core.
    """

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        self._held: dict[Inode, list[Lock]] = {}
        self._wanted: list[Lock] = []  # One for each sleeping call.
        self._changed = threading.Condition()

    def acquire(self, lock: Lock, wait: bool) -> None:
        """Take a lock, in place of whatever its owner held of the same range."""
        with self._changed:
            if not wait and self._blockers(lock):
                raise error(errno.EAGAIN)
            self._sleep_until_free(lock)
            self.release(lock.owner, lock.inode, lock.start, lock.end)
            self._held.setdefault(lock.inode, []).append(lock)

    def release(self, owner: User, ip: Inode, start: int = 0, end: int = END_OF_FILE) -> None:
        """Unlock a range, by default the whole file. A lock that reaches beyond it is split."""
        if ip not in self._held:
            return
        with self._changed:
            kept = []
            for lock in self._held.pop(ip, []):
                if lock.owner is owner:
                    before = lock._replace(end=min(lock.end, start))
                    after = lock._replace(start=max(lock.start, end))
                    kept += [part for part in (before, after) if part.start < part.end]
                else:
                    kept.append(lock)
            if kept:
                self._held[ip] = kept
            self._changed.notify_all()

    def is_blocked(self, lock: Lock) -> bool:
        """Whether another process holds a lock that conflicts with this one."""
        with self._changed:
            return bool(self._blockers(lock))

    def forbids(self, user: User, ip: Inode, start: int, end: int, writing: bool) -> bool:
        """Whether a lock stops this read or write.

        Locks are only advice, except on a file with set-group-ID and no group execute.
        """
        mandatory = ip.mode & (S_ISGID | S_IXGRP) == S_ISGID
        return mandatory and self.is_blocked(Lock(user, ip, start, end, writing))

    def check_truncate(self, user: User, ip: Inode, size: int) -> None:
        """Raise EAGAIN if a lock forbids changing the file's size."""
        if self.forbids(user, ip, min(size, ip.size), END_OF_FILE, writing=True):
            raise error(errno.EAGAIN)

    def wait_for(self, user: User, ip: Inode, start: int, end: int, writing: bool) -> None:
        """Sleep until the range could be locked, without locking it."""
        with self._changed:
            self._sleep_until_free(Lock(user, ip, start, end, writing))

    def _sleep_until_free(self, wanted: Lock) -> None:
        """Sleep until nobody blocks a lock. Raises EDEADLK if that could never happen."""
        self._wanted.append(wanted)
        try:
            while not wanted.owner.exited and self._blockers(wanted):
                if self._waits_for_itself(wanted):
                    raise error(errno.EDEADLK)
                self._gate.sleep(wanted.owner, self._changed, "a lock is released")
        finally:
            self._wanted.remove(wanted)
        if wanted.owner.exited:
            raise error(errno.EINTR)

    def _blockers(self, wanted: Lock) -> set[User]:
        """The other processes that hold a lock which conflicts with `wanted`."""
        return {
            lock.owner
            for lock in self._held.get(wanted.inode, ())
            if lock.owner is not wanted.owner
            and (lock.exclusive or wanted.exclusive)
            and max(lock.start, wanted.start) < min(lock.end, wanted.end)
        }

    def _waits_for_itself(self, wanted: Lock) -> bool:
        """Whether those who block this lock are waiting, directly or not, for its owner."""
        awaited = self._blockers(wanted)
        while wanted.owner not in awaited:
            further = [self._blockers(lock) for lock in self._wanted if lock.owner in awaited]
            wider = awaited.union(*further)
            if wider == awaited:
                return False
            awaited = wider
        return True
