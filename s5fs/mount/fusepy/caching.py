"""On a writable mount, let the host keep the attributes of a file that has only one name.

libfuse makes each name an inode of its own to the host, so a change through one name would leave
the attributes of another stale. It has one `attr_timeout` for all files, but reads that setting
anew for each answer. So we set it before each.
"""

from __future__ import annotations

import ctypes
import errno
import struct
import time

from s5fs.kernel.errors import error

SECONDS = 0.25  # Most of the gain is a `stat` or `read` just after the lookup.
ENTRY_SECONDS = 1.03125  # For names. About libfuse's default, but a number that we can search for.
_TIMEOUTS = struct.Struct("ddd")  # For names, absent names and attributes, in every `fuse_config`.
_REACH = 32 * ctypes.sizeof(ctypes.c_void_p)  # They lie this near the start of a `struct fuse`.


class AttributeCache:
    """Sets `attr_timeout` for each answer. Until `attach` has found it, the host keeps nothing."""

    def __init__(self) -> None:
        self._timeout = ctypes.c_double()
        self._attached = False
        # Inodes that have had, or were about to get, a second name: has the host been told?
        self._shared: dict[int, bool] = {}

    def attach(self, fuse: int) -> None:
        """Find the setting in the `struct fuse` at this address. libfuse gives no other way."""
        found = ctypes.string_at(fuse, _REACH).find(_TIMEOUTS.pack(ENTRY_SECONDS, 0, 0))
        if found >= 0:
            self._timeout = ctypes.c_double.from_address(fuse + found + struct.calcsize("dd"))
            self._attached = True

    def answering(self, number: int, links: int) -> None:
        """Set the timeout for the attributes of this inode. A directory has two links or more."""
        if links == 1 and number not in self._shared:
            self._timeout.value = SECONDS
        else:
            self._timeout.value = 0
            if links:
                self._shared[number] = True

    def before_link(self, number: int) -> None:
        """Make the host forget that a file has one link. ESTALE has it look again, and retry."""
        if not self._attached or self._shared.get(number):
            return
        if number not in self._shared:
            self._shared[number] = False
            raise error(errno.ESTALE)
        time.sleep(SECONDS + 0.05)  # It links by a descriptor, and so did not look.
        self._shared[number] = True
