"""What the table knows of each container."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from s5fs.disk.device import Device

Test = Callable[[Device], bool]


class Container(NamedTuple):
    name: str  # As `info` gives it.
    matches: Callable[[Device], bool]
    open: Callable[[Device], Device]  # Takes over the device, unless it fails.
    article: str = "a"
    holds_files: bool = True  # What is inside may be another container.


def starts_with(signature: bytes) -> Callable[[Device], bool]:
    return lambda device: device.peek(0, len(signature)) == signature


def read_only_reason(cause: str, image: str) -> str:
    import shlex

    word = shlex.quote(f"./{image}" if image.startswith("-") else image)
    return f"{cause}; make a raw image with 's5fs convert {word} OUT'"
