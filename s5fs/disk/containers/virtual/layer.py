"""One image of a backing chain, as QEMU is told of it.

QEMU follows any path or URL that an image names, unless its options settle the matter. So the
options name every file, by an open descriptor, and say outright where there is no backing file.
"""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Callable, Sequence
from typing import NamedTuple

from s5fs.disk.containers.container import Advice
from s5fs.disk.containers.virtual.tool import PathOf
from s5fs.disk.device import DumpNote
from s5fs.disk.hostfile import FileDevice

SALVAGE = Advice("'qemu-img convert --salvage -O raw {} OUT' may save what is left")
MERGE = "merge it with its parent in the program that made it"

_MAY_HAVE_BACKING = ("qcow2", "vmdk")


class Extent(NamedTuple):
    """A file that holds the next `sectors` of a disk."""

    file: FileDevice
    sectors: int
    start: int | None = None  # The first of them in a flat file. None for a sparse one.


class Layer(NamedTuple):
    """One image of a backing chain."""

    driver: str  # QEMU's name for the format.
    file: FileDevice
    backing: bytes = b""  # The name of the image below, which shows where this one has no data.
    backing_driver: str | None = None
    data_file: FileDevice | None = None
    needs_check: bool = False  # Only `qemu-img check` can tell that it was cut short.
    # For a format that names its files in a text: makes a safe text for QEMU to read instead.
    stand_in: Callable[[PathOf], FileDevice] | None = None
    extents: Sequence[Extent] = ()  # The files that the text names.
    options: Sequence[tuple[str, str]] = ()  # For the driver.
    note: DumpNote = DumpNote()
    before_writing: Callable[[], None] | None = None
    content_id: bytes | None = None  # It changes when the image is written,
    backing_id: bytes | None = None  # and this is the one that the image below must have.


def specification(chain: list[Layer], path_of: PathOf) -> str:
    """The chain, top layer first, in the form that QEMU's tools take in place of a file name."""

    def host(file: FileDevice) -> dict[str, str]:
        driver = "host_device" if stat.S_ISBLK(os.fstat(file.fd).st_mode) else "file"
        return {"driver": driver, "filename": path_of(file.fd), "locking": "off"}

    below = None
    for layer in reversed(chain):
        file = layer.stand_in(path_of) if layer.stand_in else layer.file
        options: dict[str, object] = {"driver": layer.driver, "file": host(file)}
        if layer.driver in _MAY_HAVE_BACKING:
            options["backing"] = below
        options.update(layer.options)
        options.update({f"extents.{n}.locking": "off" for n in range(len(layer.extents))})
        if layer.data_file:
            options["data-file"] = host(layer.data_file)
        below = options
    return f"json:{json.dumps(below)}"
