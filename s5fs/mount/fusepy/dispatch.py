"""What surrounds every call on a mount: the gate, a removal that waits, the trace, the errno."""

from __future__ import annotations

import errno
from collections.abc import Callable
from typing import Any, TypeVar

from s5fs.kernel.calls.kernel import Kernel
from s5fs.mount.fusepy.hidden import HiddenFiles
from s5fs.mount.reporting import errno_for, log, trace_call

Result = TypeVar("Result")

_TWO_PATHS = frozenset(("link", "rename", "symlink"))


class CallDispatcher:
    """Makes one call at a time. The gate keeps the update daemon out meanwhile."""

    def __init__(self, kernel: Kernel, hidden: HiddenFiles) -> None:
        self._gate = kernel.gate.lock
        self._trace = kernel.trace
        self._hidden = hidden
        kernel.updater.on_tick.append(self._settle_if_overdue)

    def call(self, operation: Callable[..., Result], *arguments: Any) -> Result:
        """Call an operation, which is named after libfuse's and takes its paths first."""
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
        except Exception as problem:
            return -errno_for(problem, callback.__name__, arguments[0])

    def settle(self) -> None:
        with self._gate:
            self._settle()

    def _settle(self) -> None:
        """Finish a removal that waits. Its caller has gone, so a failure can only be logged."""
        path = self._hidden.pending
        try:
            if path is not None:
                self._traced("unlink", (path,), self._hidden.settle)
        except OSError as problem:
            log.error("removing %r: %s", path, problem)

    def _settle_if_overdue(self) -> None:
        if self._hidden.is_overdue():
            self._settle()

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
                named = [path for path in paths if isinstance(path, bytes)]
                trace_call(self._trace, name, named, failure)
