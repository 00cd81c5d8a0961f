"""One image of a backing chain, as QEMU is told of it.

QEMU follows any path or URL that an image names, unless its options settle the matter. So the
options name every file, by an open descriptor, and say outright where there is no backing file.
"""

from __future__ import annotations

import json
import os
import stat
from collections.abc import Callable
from typing import NamedTuple

from s5fs.disk.containers.virtual.tool import PathOf
from s5fs.disk.hostfile import FileDevice

SALVAGE = "'qemu-img convert -O raw' may save what is left"

_MAY_HAVE_BACKING = ("qcow2", "vmdk")


class Layer(NamedTuple):
    driver: str  # QEMU's name for the format.
    file: FileDevice
    backing: bytes = b""  # The name of the image below, which shows where this one has no data.
    backing_driver: str | None = None
    data_file: FileDevice | None = None
    needs_check: bool = False  # Only `qemu-img check` can tell that it was cut short.
    # For a format that names its files in a text: makes the one that QEMU reads in place of `file`.
    stand_in: Callable[[PathOf], FileDevice] | None = None
    extents: int = 0  # How many it names.
    before_writing: Callable[[], None] | None = None
    content_id: bytes | None = None  # It changes when the image is written,
    backing_id: bytes | None = None  # and this is the one that the image below must have.


def specification(chain: list[Layer], path_of: PathOf) -> str:
    """What QEMU's tools take for a file name. The first layer is the top one."""

    def host(file: FileDevice) -> dict[str, str]:
        driver = "host_device" if stat.S_ISBLK(os.fstat(file.fd).st_mode) else "file"
        return {"driver": driver, "filename": path_of(file.fd), "locking": "off"}

    below = None
    for layer in reversed(chain):
        file = layer.stand_in(path_of) if layer.stand_in else layer.file
        options: dict[str, object] = {"driver": layer.driver, "file": host(file)}
        if layer.driver in _MAY_HAVE_BACKING:
            options["backing"] = below
        options.update({f"extents.{n}.locking": "off" for n in range(layer.extents)})
        if layer.data_file:
            options["data-file"] = host(layer.data_file)
        below = options
    return f"json:{json.dumps(below)}"
