"""Mounting an image in a kernel, as it is or as the checker would repair it."""

from __future__ import annotations

import errno
import warnings

from s5fs.disk.hostfile import Image
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import MisreadWarning
from s5fs.probe.selection import Selection


def attach(
    kernel: Kernel,
    image: Image,
    on: Inode | None,
    writable: bool,
    selection: Selection,
    rescue: bool,
) -> None:
    if rescue and writable:
        raise error(errno.EINVAL, "a rescue is read-only")
    if rescue:
        from s5fs.check.rescue import open_rescued

        kernel.mount(open_rescued(image, selection), on, False, selection)
    else:
        kernel.mount(image, on, writable, selection)
    opened = kernel.mounts.volumes[-1].opened
    if opened.misreading:
        warnings.warn(f"{opened.device.name}: {opened.misreading}", MisreadWarning, stacklevel=3)
