"""A progress bar on standard error. Short work never shows it, and so never imports rich."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from s5fs import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rich.progress import Progress

DELAY_SECONDS = 0.5


@contextmanager
def progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield `advance(amount)`. A command on a terminal shows a bar, if the work takes a while."""
    if not (messages.in_command and sys.stderr.isatty()):
        yield lambda amount: None
        return
    bar = DelayedBar(title, total)
    try:
        yield bar.advance
    finally:
        bar.stop()


class DelayedBar:
    """A bar that is first drawn after `DELAY_SECONDS`, and then ten times a second."""

    def __init__(self, title: str, total: int) -> None:
        self._title = title
        self._total = total
        self._done = 0
        self._next_draw = time.monotonic() + DELAY_SECONDS
        self._bar: Progress | None = None

    def advance(self, amount: int) -> None:
        self._done += amount
        if time.monotonic() < self._next_draw:
            return
        self._next_draw = time.monotonic() + 0.1
        if self._bar is None:
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._bar = Progress(
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task(escape(self._title), total=self._total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=self._done, refresh=True)

    def stop(self) -> None:
        if self._bar is not None:
            self._bar.stop()
