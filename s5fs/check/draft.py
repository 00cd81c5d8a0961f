"""The draft: repairs held in memory, in their order and with their barriers, until all are known.

So -n foresees what -y would do, and a run that stops or is cancelled has changed nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

from s5fs.disk.device import Device

# A block's new bytes, or the number of a block on the device that holds them.
DraftedBlock = bytes | int


class Draft:
    """The blocks of a device as they will be. Those past the end of the image read as zeros."""

    def __init__(self, device: Device, block_size: int) -> None:
        self.device = device
        self.block_size = block_size
        self.steps: list[dict[int, DraftedBlock]] = [{}]  # A barrier follows each.
        self._latest: dict[int, DraftedBlock] = {}

    def read(self, block: int, count: int = 1) -> bytes:
        if count == 1:
            return self._bytes(self._latest.get(block, block))
        data = self._stored(block, count)
        changed = self.changes(range(block, block + count))
        if not changed:
            return data
        patched = bytearray(data)
        for number, contents in changed:
            start = (number - block) * self.block_size
            patched[start : start + self.block_size] = self._bytes(contents)
        return bytes(patched)

    def changes(self, blocks: range) -> list[tuple[int, DraftedBlock]]:
        """List those of `blocks` that have been drafted, in order."""
        latest = self._latest
        return [(block, latest[block]) for block in blocks if block in latest] if latest else []

    def read_each(self, blocks: list[int]) -> bytes:
        """Read the blocks one after another, with one read for each run of neighbours."""
        if not blocks:
            return b""
        starts = [0, *(at for at in range(1, len(blocks)) if blocks[at] != blocks[at - 1] + 1)]
        runs = [(blocks[start], end - start) for start, end in pairwise([*starts, len(blocks)])]
        size, read = self.block_size, self.device.read
        if self._latest or (max(blocks) + 1) * size > self.device.size:
            return b"".join([self.read(*run) for run in runs])
        return b"".join([read(first * size, count * size) for first, count in runs])

    def write(self, block: int, data: bytes) -> None:
        self._latest[block] = self.steps[-1][block] = data.ljust(self.block_size, b"\0")

    def patch(self, offset: int, data: bytes) -> None:
        block, start = divmod(offset, self.block_size)
        old = self.read(block)
        self.write(block, old[:start] + data + old[start + len(data) :])

    def copy(self, source: int, target: int) -> None:
        """Draft a copy of a block. `source` must not change before the next barrier."""
        self._latest[target] = self.steps[-1][target] = self._latest.get(source, source)

    def barrier(self) -> int:
        """End the current step, and give the number of steps so far."""
        if self.steps[-1]:
            self.steps.append({})
        return len(self.steps) - 1

    def writes(self, step: dict[int, DraftedBlock]) -> Iterator[tuple[int, bytes]]:
        """Give a step's offsets and bytes. A copy is read only now, so it takes no memory."""
        for block, contents in step.items():
            yield block * self.block_size, self._bytes(contents)

    def _bytes(self, contents: DraftedBlock) -> bytes:
        return self._stored(contents, 1) if isinstance(contents, int) else contents

    def _stored(self, block: int, count: int) -> bytes:
        return read_padded(self.device, block * self.block_size, count * self.block_size)


def read_padded(device: Device, offset: int, length: int) -> bytes:
    """Read a range, with zeros for what is past the end. An unreadable sector is still an error."""
    present = device.size - offset
    if present >= length:
        return device.read(offset, length)
    return (device.read(offset, present) if present > 0 else b"").ljust(length, b"\0")
