"""A new volume with a source's files in it, copied by the same kernel that a mount uses."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from s5fs.clock import YEAR_1980
from s5fs.disk.device import SECTOR, Bytes, Device
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.codec import FIRST_INODE_BLOCK, LOST_AND_FOUND, Format
from s5fs.format.dialects import SVR4
from s5fs.format.superblock import Superblock
from s5fs.importing.copier import copy
from s5fs.importing.plan import CopyPlan
from s5fs.importing.source import SourceTree
from s5fs.library.process import Process, user_of
from s5fs.library.system import System
from s5fs.making.empty import VolumeShape, write_empty
from s5fs.making.sizing import FEWEST_INODES, SpaceNeeded
from s5fs.progress import progress

_MODEL_BLOCKS = 64


def plan_volume(fmt: Format, source: SourceTree) -> tuple[CopyPlan, SpaceNeeded]:
    """Plan the copy of `source`, and count what the volume must have room for.

    Every empty volume has the same files, so a small one in memory stands in for the real one.
    """
    model = StreamDevice(io.BytesIO(bytes(_MODEL_BLOCKS * fmt.block_size)))
    write_empty(model, VolumeShape(fmt, _MODEL_BLOCKS, FEWEST_INODES), YEAR_1980)
    with _opened(model, fmt, source, YEAR_1980) as process:
        plan = CopyPlan(source, user_of(process).root, b"/")
        empty = process.statvfs("/")
    blocks, inodes = empty.f_blocks - empty.f_bfree, empty.f_files - empty.f_ffree
    return plan, SpaceNeeded(blocks + plan.blocks, inodes + plan.inodes)


def build(
    device: Device, shape: VolumeShape, plan: CopyPlan | None, time: int, label: bytes, boot: bytes
) -> None:
    """Write the volume and make it durable. Its superblock is the last thing to reach the disk."""
    fmt = shape.format
    draft = _HeadInMemory(device, shape)
    write_empty(draft, shape, time, label)
    if plan:
        try:
            with (
                _opened(draft, fmt, plan.source, time) as process,
                progress("copying", plan.work) as advance,
            ):
                copy(process, plan, advance, scratch=True)
        except OSError as problem:  # The kernel would advise fsck, for a volume that is discarded.
            raise draft.failure or problem from None
    superblock = Superblock.read(draft, fmt)
    if fmt.dialect is SVR4:
        superblock.stamp(max(time, YEAR_1980), clean=True)
    draft.write(fmt.dialect.superblock_offset, superblock.raw)
    draft.write(0, boot)
    draft.commit()


@contextmanager
def _opened(device: Device, fmt: Format, source: SourceTree, time: int) -> Iterator[Process]:
    """Open an empty volume. Its lost+found is removed if the source has a file of that name."""
    with ExitStack() as stack:
        system = System(device, True, offset=0, dialect=fmt.dialect.name, barriers=False, time=time)
        process = stack.enter_context(system).process()
        namesake = (source.root.children or {}).get(LOST_AND_FOUND)
        if namesake and namesake.children is None:
            process.rmdir(LOST_AND_FOUND)
        yield process


class _HeadInMemory(Device):
    """The device of a volume that is being built. Its first two blocks wait in memory.

    Nothing can take the volume for a finished one until `commit` has written them.
    """

    def __init__(self, device: Device, shape: VolumeShape) -> None:
        self.name = device.name
        self.size = shape.size
        self.failure: OSError | None = None
        self._device = device
        self._superblock = shape.format.dialect.superblock_offset
        self._head = bytearray(FIRST_INODE_BLOCK * shape.format.block_size)

    def read(self, offset: int, length: int) -> bytes:
        if offset >= len(self._head):
            return self._device.read(offset, length)
        kept = bytes(self._head[offset : offset + length])
        return kept + self._device.read(offset + len(kept), length - len(kept))

    def write(self, offset: int, data: Bytes) -> None:
        if offset < len(self._head):
            self._head[offset : offset + len(data)] = data
            return
        try:
            self._device.write(offset, data)
        except OSError as problem:
            self.failure = problem
            raise

    def commit(self) -> None:
        """Write the first blocks. The sector in which the superblock begins goes last, alone."""
        start, end = self._superblock, self._superblock + SECTOR
        self._device.write(0, self._head[:start])
        self._device.write(end, self._head[end:])
        self._device.barrier()
        self._device.write(start, self._head[start:end])
        self._device.barrier()
