"""The options of one call of `mkfs`, checked as far as they can be without the image."""

from __future__ import annotations

import argparse
import errno
import operator
import os
from contextlib import closing
from dataclasses import dataclass

from s5fs.clock import TimeSetting
from s5fs.disk.device import ImageError
from s5fs.format.codec import MAX_ID, Format
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Selection, parse_size

HostPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]

_LEAST = {"size": 0, "block_size": 0, "inodes": 1, "boot_offset": 0, "volume": 1, "offset": 0}


@dataclass(frozen=True)
class Request:
    """The arguments of `s5fs.mkfs`, under the same names. A bad value raises `ValueError`."""

    size: int | None
    source: str | None
    skip_damaged: bool
    prototype: str | None
    dialect: str | None
    block_size: int | None
    byte_order: str | None
    inodes: int | None
    label: bytes
    boot: str | bytes | None
    boot_offset: int | None
    owner: tuple[int, int] | None
    time: TimeSetting
    selection: Selection
    force: bool

    def __post_init__(self) -> None:
        values = vars(self) | self.selection._asdict()
        for name, least in _LEAST.items():
            if values[name] is not None and operator.index(values[name]) < least:
                raise ValueError(f"{name} cannot be {values[name]}")
        if self.selection.volume is not None and self.selection.offset is not None:
            raise ValueError("give the volume's number or its offset, not both")
        if self.source is not None and self.prototype is not None:
            raise ValueError("give a source or a prototype, not both")
        if self.boot_offset is not None and not isinstance(self.boot, str):
            raise ValueError("boot_offset needs the path of an image as boot")
        if self.owner is not None and not _is_owner(self.owner):
            raise ValueError(f"owner is two numbers up to {MAX_ID}, such as (0, 0)")

    @property
    def has_files(self) -> bool:
        return self.source is not None or self.prototype is not None

    def boot_block(self, fmt: Format) -> bytes:
        """Read the boot block, padded to fill the boot area. It is empty if none was given."""
        room, boot = fmt.dialect.superblock_offset, self.boot
        if boot is None:
            return b""
        if isinstance(boot, bytes):
            name, program = "boot", boot
        elif self.boot_offset is None:
            with open(0 if boot == "-" else boot, "rb", closefd=boot != "-") as file:
                name, program = boot, file.read(room + 1)
        else:
            with closing(open_disk(boot).raw) as disk:
                if self.boot_offset + room > disk.size:
                    raise ImageError(boot, f"offset {self.boot_offset} is outside the image")
                return disk.read(self.boot_offset, room)
        if len(program) > room:
            raise OSError(errno.EFBIG, f"is larger than the boot area of {room} bytes", name)
        return program.ljust(room, b"\0")


def host_path(path: HostPath | None) -> str | None:
    return None if path is None else os.fsdecode(path)


def size_in_bytes(size: int | str | None) -> int | None:
    """Take a size as a number, or as text such as "1440K"."""
    try:
        return parse_size(size) if isinstance(size, str) else size
    except argparse.ArgumentTypeError as problem:
        raise ValueError(str(problem)) from None


def _is_owner(ids: tuple[int, int]) -> bool:
    return len(ids) == 2 and all(isinstance(id_, int) and 0 <= id_ <= MAX_ID for id_ in ids)
