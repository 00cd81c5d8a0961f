"""Making Ctrl-C wait for the work that must not be cut short.

The kernel takes an exception in the middle of a change for a crash. So a function that makes
changes is marked `uninterrupted`, and a command that writes calls `defer_interrupts`.
"""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from contextlib import ExitStack
from types import CodeType, FrameType
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

_marked: set[CodeType] = set()


def uninterrupted(function: Function) -> Function:
    """Mark a function that a deferred interrupt waits for. Calling it costs nothing more."""
    _marked.add(function.__code__)
    return function


def defer_interrupts(stack: ExitStack) -> None:
    """Until `stack` closes, raise KeyboardInterrupt only outside the marked functions."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.default_int_handler:
            stack.callback(signal.signal, number, signal.signal(number, _interrupt))


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise KeyboardInterrupt now, or when the outermost marked function returns."""
    outermost = None
    while frame is not None:
        if frame.f_code in _marked:
            outermost = frame
        frame = frame.f_back
    if outermost is None:
        raise KeyboardInterrupt

    def interrupt_on_return(current: FrameType, event: str, result: object) -> None:
        if current is outermost and event == "return":
            raise KeyboardInterrupt  # This also removes the hook.

    sys.setprofile(interrupt_on_return)
