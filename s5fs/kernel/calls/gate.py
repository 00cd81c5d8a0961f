"""Tracking the calls that are under way, and the book's `sleep` and `wakeup`."""

from __future__ import annotations

import errno
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error

_POLL_SECONDS = 0.001
_POLLS_BEFORE_REOPENING = 50


class InterruptedWait(Exception):
    """Ctrl-C came while a call slept, when nothing is half done."""


class Sleeper(NamedTuple):
    """A call that is asleep, and the event that it waits for."""

    user: User
    event: threading.Condition
    reason: str  # Completes "asleep until ...".


class Gate:
    """Lets the update daemon and snapshots work between calls.

    A library call holds `lock` just long enough to join `running`. A mount holds it throughout.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.running: list[int] = []  # The thread of each call, awake or asleep.
        self.sleeping: dict[int, Sleeper] = {}  # By thread.

    def __enter__(self) -> None:
        with self.lock:
            self.running.append(threading.get_ident())

    def __exit__(self, *exception: object) -> None:
        self.running.remove(threading.get_ident())

    def is_quiet(self) -> bool:
        """Whether every other thread's call is asleep. That stays true while `lock` is held."""
        return {*self.running} <= {*self.sleeping, threading.get_ident()}

    @contextmanager
    def closed(self) -> Iterator[None]:
        """Wait until every other thread's call has returned or is asleep, and keep it so."""
        while True:
            with self.lock:
                for _ in range(_POLLS_BEFORE_REOPENING):
                    if self.is_quiet():
                        yield
                        return
                    time.sleep(_POLL_SECONDS)
            # A call may be waiting to make another, as `exit` does to flush a file object.
            time.sleep(_POLL_SECONDS)

    def sleep(self, user: User, event: threading.Condition, reason: str) -> None:
        """Wait until `event` is notified. Raises EINTR if the process has exited.

        The caller holds `event` and no other lock, and tests its condition again afterwards.
        """
        try:
            try:
                self.sleeping[threading.get_ident()] = Sleeper(user, event, reason)
                if not user.exited:
                    event.wait()
            finally:  # A signal's handler may raise anything.
                self._resume(event)
        except KeyboardInterrupt as interrupt:
            raise InterruptedWait from interrupt
        if user.exited:
            raise error(errno.EINTR)

    def _resume(self, event: threading.Condition) -> None:
        """Count this thread's call as awake, once the gate is open."""
        event.release()  # The gate's holder may be waiting for a call that needs `event`.
        try:
            with self.lock:
                self.sleeping.pop(threading.get_ident(), None)
        finally:
            self.sleeping.pop(threading.get_ident(), None)  # If that wait was interrupted too.
            event.acquire()

    def wakeup(self, user: User) -> None:
        """Wake the sleeping calls of a process that has exited."""
        for sleeper in self.sleeping.copy().values():
            if sleeper.user is user:
                with sleeper.event:
                    sleeper.event.notify_all()
