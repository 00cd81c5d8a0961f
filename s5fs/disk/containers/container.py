"""A row of the table of containers, and the wording that their errors share."""

from __future__ import annotations

import errno
from collections.abc import Callable
from typing import NamedTuple

from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.messages import shell_option, shell_word

Test = Callable[[Device], bool]


class Advice(NamedTuple):
    """What to do with a file. `words` may hold commands, with `{}` for the file's name."""

    words: str
    suffix: str = ""  # The other program opens only files whose names end so.

    def about(self, file: Device, name: str | None = None) -> str:
        """The words for this file, or for the file `name` beside it."""
        name = name or file.name
        is_on_host = isinstance(file, FileDevice) and file.has_its_name
        if "{" not in self.words or (is_on_host and name.lower().endswith(self.suffix.lower())):
            return self.words.replace("{}", shell_word(name))
        stand_in = f"FILE{self.suffix}"  # It lies in another container, or in a caller's object.
        return f"with it saved as {stand_in}, {self.words.replace('{}', stand_in)}"


class SeveralMembers(ImageError):
    """A zip archive holds more than one image. Each of `members` is a value for `--member`."""

    members: list[str]


class Container(NamedTuple):
    """A kind of file that holds a disk: how it is recognised, and how it is opened."""

    name: str  # As `info` gives it.
    mark: tuple[bytes, ...] | Test  # One of these signatures lies at `offset`; or a test.
    # `module.function`. It takes over the device, unless it fails, and gives the one inside.
    opener: str | None = None
    advice: Advice = Advice("")  # What to do with one that has no opener.
    article: str = "a"
    offset: int = 0
    holds_files: bool = False  # What is inside may be another container.
    writable: bool = False
    # It has no plain sectors, so if a volume is found, the file is a raw image after all.
    is_encoded: bool = False

    def matches(self, device: Device, head: bytes) -> bool:
        return self.mark(device) if callable(self.mark) else head.startswith(self.mark, self.offset)


def read_only_reason(cause: str, image: str, **options: str | None) -> str:
    """`cause`, and the command that makes a writable copy of the image as these options read it."""
    flags = "".join(f"{shell_option(key, value)} " for key, value in options.items() if value)
    return f"{cause}; make a raw image with 's5fs convert {flags}{shell_word(image)} OUT'"


def broken(file: Device, kind: str, fault: str, advice: Advice | None = None) -> ImageError:
    """The error for a container that cannot be read. `fault` is `truncated`, or `damaged...`."""
    reason = f"the {kind} file is {fault}"
    return ImageError(file.name, f"{reason}; {advice.about(file)}" if advice else reason, errno.EIO)
