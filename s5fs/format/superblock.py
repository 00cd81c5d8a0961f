"""The superblock, edited in place so that bytes we do not know survive a write."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum
from typing import Any

from s5fs.disk.device import SECTOR, Device
from s5fs.format.codec import Format
from s5fs.format.layouts import LABEL_LENGTH

_CLEAN_SUM = 0x7C269D38
_ACTIVE = 0x5E72D81A
_CLEAN_BYTE = 0x46
_MODIFIED_FLAGS = bytes((0, 0, 1, 0))  # `s_fmod`, which only makes a native kernel write it back.


class State(Enum):
    """Whether a volume was unmounted cleanly."""

    CLEAN = "clean"
    ACTIVE = "active"  # Mounted for writing now, or when its system stopped.
    UNCLEAN = "unclean"  # Any other value: its system asks for a check.
    UNKNOWN = "unknown"  # The system keeps no state.


class Superblock:
    """A superblock's bytes, with its fields by their names in `layouts`, as in `sb["tfree"]`.

    `"fname" in sb` tells whether the dialect has that field.
    """

    def __init__(self, fmt: Format, raw: bytes | bytearray) -> None:
        self.format = fmt
        self.raw = bytearray(raw)
        self._layout = fmt.superblock_layout

    @classmethod
    def read(cls, device: Device, fmt: Format) -> Superblock:
        return cls(fmt, device.read(fmt.dialect.superblock_offset, fmt.superblock_layout.size))

    @classmethod
    def blank(cls, fmt: Format, time: int) -> Superblock:
        """A stand-in for a lost superblock: it has no sizes, marks or lists, and is not clean."""
        blank = cls(fmt, bytes(fmt.superblock_layout.size))
        # The interleave figures are what tells the dialects without a magic number apart.
        fields = {"time": time, "state": 1, "clean": 1, "dinfo": [1, 1, 0, 0], "m": 1, "n": 1}
        for name, value in fields.items():
            if name in blank:
                blank[name] = value
        return blank

    def __contains__(self, name: str) -> bool:
        return name in self._layout.fields

    def __getitem__(self, name: str) -> Any:
        return self._layout.get(self.raw, name)

    def __setitem__(self, name: str, value: Any) -> None:
        self._layout.put(self.raw, name, value)

    @property
    def isize(self) -> int:
        """The number of the first data block."""
        return int(self["isize"])

    @property
    def fsize(self) -> int:
        """The number of blocks in the volume."""
        return int(self["fsize"])

    @property
    def label(self) -> bytes:
        return bytes(self["fname"]).partition(b"\0")[0] if "fname" in self else b""

    @label.setter
    def label(self, label: bytes) -> None:
        self["fname"] = label.ljust(LABEL_LENGTH, b"\0")

    @property
    def pack_name(self) -> bytes:
        """The name of the disk, where `label` is that of the filesystem on it."""
        return bytes(self["fpack"]).partition(b"\0")[0] if "fpack" in self else b""

    @property
    def batch(self) -> list[int] | None:
        """The top batch of the free chain, or None if its count is impossible."""
        count = self["nfree"]
        if count > self.format.dialect.batch_length:
            return None
        start = self._layout.fields["free"].offset
        return self.format.order.words(self.raw[start : start + 4 * count]).tolist()

    def set_free_space(self, batch: Sequence[int], blocks: int, inodes: int) -> None:
        """Set the top batch and the totals, and empty the inode cache.

        Native kernels refill the cache, and Linux misreads a full one.
        """
        field = self._layout.fields["free"]
        packed = self.format.order.pack_words(batch)
        self.raw[field.offset : field.end] = packed.ljust(field.size, b"\0")
        self["nfree"], self["tfree"], self["tinode"] = len(batch), blocks, inodes
        self["ninode"], self["flags"] = 0, bytes(4)
        cache = self._layout.fields["inode"]
        self.raw[cache.offset : cache.end] = bytes(cache.size)

    @property
    def state(self) -> State:
        """Whether the volume was unmounted cleanly, by the dialect's rule."""
        rule = self.format.dialect.clean_rule
        if rule == "none":
            return State.UNKNOWN
        if rule == "byte":
            return {_CLEAN_BYTE: State.CLEAN, 0: State.ACTIVE}.get(self["clean"], State.UNCLEAN)
        state = self["state"]
        if (state + self["time"]) % 2**32 == _CLEAN_SUM:
            return State.CLEAN
        if state == 0:  # Before SVR3, most ports never used the word.
            return State.UNKNOWN
        return State.ACTIVE if state == _ACTIVE else State.UNCLEAN

    def stamp(self, time: int, clean: bool) -> None:
        """Set the date and the state together. A state field that was never used stays so."""
        keeps_state = self.state is not State.UNKNOWN
        self["time"] = time
        if keeps_state and "clean" in self:
            self["clean"] = _CLEAN_BYTE if clean else 0
        elif keeps_state:
            self["state"] = (_CLEAN_SUM - time) % 2**32 if clean else _ACTIVE
            # At one date in 1985, `_ACTIVE` sums to clean.
            if not clean and self.state is State.CLEAN:
                self["time"] = time + 1

    def mark_active(self, time: int) -> None:
        """Mark the volume as being written: it has no free lists, and a state that says so."""
        self.set_free_space([], 0, 0)
        self.stamp(time, clean=False)
        if self.state is State.UNKNOWN:  # The empty lists alone could be those of a full volume.
            self["flags"] = _MODIFIED_FLAGS

    @property
    def is_marked_active(self) -> bool:
        """Whether a writer has left the mark of `mark_active`.

        The flag counts in every dialect: Xenix 3 may have been written as V7, which has no state.
        """
        if self.state is State.ACTIVE:
            return True
        has_free_space = self["nfree"] or self["tfree"] or self["tinode"]
        return self["flags"] == _MODIFIED_FLAGS and not has_free_space

    def sectors(self) -> list[tuple[int, bytes]]:
        """Offset and bytes of each sector. The free list is in the first, the state in the last."""
        start = self.format.dialect.superblock_offset
        return [
            (start + at, bytes(self.raw[at : at + SECTOR]))
            for at in range(0, len(self.raw), SECTOR)
        ]
