"""What the table knows of each container, and the errors that they all give."""

from __future__ import annotations

import errno
from collections.abc import Callable
from typing import NamedTuple

from s5fs.disk.device import Device, ImageError

Test = Callable[[Device], bool]


class Container(NamedTuple):
    name: str  # As `info` gives it.
    mark: tuple[bytes, ...] | Test  # One of these signatures lies at `offset`; or a test.
    # `module.function`. It takes over the device, unless it fails, and gives the one inside.
    opener: str | None = None
    advice: str = ""  # What to do with one that has no opener.
    article: str = "a"
    offset: int = 0
    holds_files: bool = False  # What is inside may be another container.
    writable: bool = False

    def matches(self, device: Device, head: bytes) -> bool:
        return self.mark(device) if callable(self.mark) else head.startswith(self.mark, self.offset)


def read_only_reason(cause: str, image: str) -> str:
    import shlex

    word = shlex.quote(f"./{image}" if image.startswith("-") else image)
    return f"{cause}; make a raw image with 's5fs convert {word} OUT'"


def broken(image: str, kind: str, fault: str, advice: str = "") -> ImageError:
    """`fault` is `truncated`, or `damaged` and how."""
    reason = f"the {kind} file is {fault}"
    return ImageError(image, f"{reason}; {advice}" if advice else reason, errno.EIO)
