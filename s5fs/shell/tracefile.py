"""The file that a command's trace goes to."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from typing import TextIO

from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import errors_about


def open_trace(path: str | None, images: list[str], stack: ExitStack) -> TextIO | None:
    """Open `path` for appending, unless it is one of the images. `-` is standard error."""
    if path is None or path == "-":
        return sys.stderr if path else None
    for image in images:
        refuse_image_as_output(path, image)
    trace = open(path, "a", encoding="utf-8")  # noqa: SIM115

    def close() -> None:
        with errors_about(path):
            trace.close()

    stack.callback(close)
    return trace
