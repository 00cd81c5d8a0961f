"""The state that all the calls of a process share."""

from __future__ import annotations

import errno
import operator

from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.calls.namei import namei
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.library.damage import AlertsByVolume
from s5fs.library.pathnames import PathName, encode
from s5fs.library.streams import StreamTable


class ProcessState:
    """A process's identity, directories and open files, and the system that it runs in."""

    def __init__(
        self, kernel: Kernel, alerts: AlertsByVolume, user: User, descriptors: DescriptorTable
    ) -> None:
        self._kernel = kernel
        self._alerts = alerts
        self._user = user
        self._descriptors = descriptors
        self._streams = StreamTable(kernel.drop)

    def _inode(self, target: PathName | int, follow: bool = True) -> Inode:
        """A reference to what a path or a descriptor stands for."""
        if isinstance(target, int):
            return self._descriptors.inode(target)
        return namei(self._user, encode(target), follow)


def natural(number: int) -> int:
    """A length or an offset as a plain `int`. A negative one is EINVAL."""
    number = operator.index(number)  # A numpy integer would overflow in the kernel's sums.
    if number < 0:
        raise error(errno.EINVAL)
    return number
