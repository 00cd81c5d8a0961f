"""What surrounds every call of a process: the gate, the trace, and the names in its errors."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from threading import get_ident
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from s5fs.advice import reword_error
from s5fs.interrupts import uninterrupted
from s5fs.kernel.calls.gate import InterruptedWait
from s5fs.library.pathnames import PATH_TYPES, pathname

if TYPE_CHECKING:
    from s5fs.library.calls.base import ProcessState

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Caller = TypeVar("Caller", bound="ProcessState")

_TWO_PATHS = frozenset(("link", "rename", "symlink", "mount"))
# These appear in a trace only if they happen to write.
_QUIET = frozenset(
    {"read", "pread", "lseek", "readlink", "listdir", "scandir", "getcwd"}
    | {"stat", "statvfs", "access", "doubts", "exit"}
)


def syscall(
    method: Callable[Concatenate[Caller, Arguments], Result],
) -> Callable[Concatenate[Caller, Arguments], Result]:
    """Make a method of a process, or a function that takes one, into a system call."""
    name = method.__name__
    subject_names = method.__code__.co_varnames[1 : 3 if name in _TWO_PATHS else 2]

    def subjects(args: tuple[object, ...], kwargs: dict[str, object]) -> list[object]:
        """The paths or the descriptor that a call is about, however they were passed."""
        given = dict(zip(subject_names, args, strict=False)) | kwargs
        return [given[key] for key in subject_names if key in given]

    @functools.wraps(method)
    @uninterrupted
    def call(process: Caller, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        kernel = process._kernel
        failure = None
        if kernel.dropped:
            kernel.close_dropped()
        gate, thread, has_joined = kernel.gate, get_ident(), False
        try:
            with gate.lock:  # Within the `try`, as Ctrl-C may come straight after it.
                has_joined = True
                gate.running.append(thread)
            return method(process, *args, **kwargs)
        except OSError as problem:
            failure = problem
            reword_error(problem)
            named = subjects(args, kwargs)
            paths = [pathname(path) for path in named if isinstance(path, PATH_TYPES)]
            if paths and problem.filename is None:
                problem.filename = paths[0]
                if paths[1:]:
                    problem.filename2 = paths[1]
            raise
        except InterruptedWait as interrupt:
            raise KeyboardInterrupt from interrupt.__cause__
        except KeyboardInterrupt as interrupt:
            if has_joined and name not in _QUIET:
                kernel.stop_writing(interrupt)
            kernel.release_buffers()
            raise
        finally:
            if has_joined and thread in gate.running:
                gate.running.remove(thread)
            if kernel.trace:
                words = map(_subject, subjects(args, kwargs))
                kernel.trace.finish(
                    " ".join((name, *words)), failure, name not in _QUIET, process._user.pid
                )

    return call


def _subject(argument: object) -> str:
    if isinstance(argument, PATH_TYPES):
        return os.fsdecode(pathname(argument))
    return f"fd {argument}" if isinstance(argument, int) else "<image>"
