"""What surrounds every call on a mount: the gate, a removal that waits, the trace, the errno."""

from __future__ import annotations

import errno
import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar

from s5fs.kernel.calls.kernel import Kernel
from s5fs.messages import describe
from s5fs.mount.hidden import HiddenFiles

log = logging.getLogger("s5fs")

Result = TypeVar("Result")

_TRACED_AS = {"release": "close", "fsyncdir": "sync", "setxattr": "sync"}
_TWO_PATHS = frozenset(("link", "rename", "symlink"))
# These appear in a trace only if they happen to write.
_QUIET = frozenset(
    "init getattr access readlink readdir statfs open read release setxattr".split()  # noqa: SIM905
)


class Dispatcher:
    """The gate keeps the update daemon out, so an operation has the kernel to itself."""

    def __init__(self, kernel: Kernel, hidden: HiddenFiles) -> None:
        self._gate = kernel.updater.gate
        self._trace = kernel.trace
        self._hidden = hidden
        self._mounts = kernel.mounts
        self._logged: set[OSError] = set()
        kernel.updater.chores += [self._settle_if_overdue, self._log_failures]

    def call(self, operation: Callable[..., Result], *arguments: Any) -> Result:
        """The operation is named after libfuse's, and takes its paths first."""
        name = operation.__name__
        with self._gate:
            if name != "rename" or arguments[1] != self._hidden.pending:
                self._settle()
            return self._traced(name, arguments, lambda: operation(*arguments))

    def answer(self, callback: Callable[..., int | None], *arguments: Any) -> int:
        """`call`, with the result that libfuse expects."""
        try:
            if self._trace or self._hidden.pending:
                return self.call(callback, *arguments) or 0
            with self._gate:
                return callback(*arguments) or 0
        except OSError as problem:
            if problem.errno == errno.EIO:
                log.error("%s %r: %s", callback.__name__, arguments[0], problem.strerror)
            return -(problem.errno or errno.EIO)
        except Exception as problem:
            log.error("%s %r: internal error: %r", callback.__name__, arguments[0], problem)
            return -errno.EIO

    def settle(self) -> None:
        with self._gate:
            self._settle()

    def _settle(self) -> None:
        """Its caller was told long ago that all went well, so a failure can only be logged."""
        path = self._hidden.pending
        try:
            if path is not None:
                self._traced("unlink", (path,), self._hidden.settle)
        except OSError as problem:
            log.error("removing %r: %s", path, problem)

    def _settle_if_overdue(self) -> None:
        if self._hidden.is_overdue():
            self._settle()

    def _log_failures(self) -> None:
        """Callers get only an errno, so say once why a volume has turned read-only."""
        for volume in self._mounts.volumes:
            if volume.failure and volume.failure not in self._logged:
                self._logged.add(volume.failure)
                log.error("now read-only: %s", describe(volume.failure))

    def _traced(self, name: str, arguments: tuple[Any, ...], call: Callable[[], Result]) -> Result:
        failure = None
        try:
            return call()
        except OSError as problem:
            failure = problem
            raise
        finally:
            if self._trace and not (failure and failure.errno == errno.ESTALE):  # It comes again.
                paths = arguments[: 1 + (name in _TWO_PATHS)]
                words = [os.fsdecode(path) for path in paths if isinstance(path, bytes)]
                title = " ".join((_TRACED_AS.get(name, name), *words))
                self._trace.finish(title, failure, always=name not in _QUIET)
