"""The volumes that workloads start from, each at an edge, and the calls that workloads draw on.

Each has the files /a/f and /b/g, the directory /a/d with a file in it, and the empty directories
/b/c and /b/e. New names are made in /b.
"""

from functools import cache
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.format.byteorder import PDP
from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, LINK_MAX, Format
from s5fs.format.dialects import COHERENT, V7
from s5fs.format.superblock import Superblock
from tests.crash.machine import UNMOUNT, Machine
from tests.crash.script import OLD_BYTE, Model, parse_calls
from tests.support.power_cuts import RecordedDisk
from tests.support.volumes import empty_image

DATA_CALLS = parse_calls("""
    write /a/f -1.25 1; append /a/f 1.25; append /b/g 1
    truncate /a/f -1.5; truncate /a/f -0.75; truncate /a/f 1; creat /a/f
    fsync /a/f; close; unlink /a/f; unlink_open /a/f
""")
NAME_CALLS = parse_calls("""
    creat /b/n; append /b/n 0.5; link /a/f /b/n; symlink /b/n; unlink /b/n
    mkdir /b/n; rmdir /b/e
    rename /a/f /a/r; rename /a/f /b/n; rename /a/f /b/g; rename /b/n /b/g
    rename /a/d /b/n; rename /a/d /b/e; rename /b/c /b/e; rename /b/e /b/c
""")
FLUSH_CALLS = parse_calls("sync; wait; idle")
CALLS = DATA_CALLS + NAME_CALLS + FLUSH_CALLS

STATELESS_FORMATS = (Format(V7, PDP, 512), Format(COHERENT, PDP, 512))

_SCATTERED_INODES = 80
_COMMON_TREE = """
    mkdir /a; mkdir /b; mkdir /a/d; mkdir /b/c; mkdir /b/e
    creat /a/d/x; creat /a/f; creat /b/g; append /b/g 0.75
"""


class Start(NamedTuple):
    name: str
    format: Format
    image: bytes
    model: Model

    @property
    def calls(self):
        symlinks = self.format.dialect.has_symlinks
        return tuple(call for call in CALLS if symlinks or call.name != "symlink")


def _plain(fmt):
    """/b has an empty slot, and the last block of /a/f has bytes past the size."""
    return "append /a/f 3; truncate /a/f -0.25; creat /b/n; unlink /b/n"


def _full_directory_block(fmt):
    return f"append /a/f 2.75; {_fill_directory(fmt, 1)}"


def _full_direct_directory(fmt):
    """The next name in /b needs an indirect block."""
    return f"append /a/f 2.75; {_fill_directory(fmt, fmt.direct)}"


def _before_indirect(fmt):
    return f"append /a/f {fmt.direct - 0.25}"


def _within_indirect(fmt):
    """One truncation keeps the indirect block, and a second frees it. /a/f has two names."""
    return f"append /a/f {fmt.direct + 1.75}; link /a/f /a/h"


def _sparse_double_indirect(fmt):
    """/a/f ends in a hole, just past the first block that its double indirect block leads to."""
    edge = fmt.direct + 2 * fmt.per_indirect
    return f"write /a/f {edge - 4} 0.5; truncate /a/f 4.75"


def _chain_link(fmt):
    """The superblock lists only the link to the next batch."""
    return _plain(fmt)


def _nearly_full(fmt):
    """One block and one inode are free, /b is full, and there is no lost+found."""
    return f"rmdir /lost+found; {_full_directory_block(fmt)}"


def _scattered_inodes(fmt):
    """Each free inode, and each in the tree under /a/d, is in a sector of its own.

    Neighbours in one sector always land in the order of their writes, which can hide a wrong one.
    """
    files = range(_SCATTERED_INODES - 13)
    return ";".join(
        [
            f"{_plain(fmt)}; mkdir /z",
            *(f"creat /z/{n}" for n in files),
            "close",
            *(f"unlink /z/{n}" for n in files[:: SECTOR // INODE_SIZE]),
            "mkdir /a/d/p; mkdir /a/d/p/q; creat /a/d/p/q/r; append /a/d/p/q/r 0.5",
        ]
    )


def _fill_directory(fmt, blocks):
    missing = blocks * fmt.block_size // ENTRY_SIZE - len([".", "..", "c", "e", "g"])
    files = [f"creat /a/{n}" for n in range(missing // (LINK_MAX - 1) + 1)]
    return ";".join(files + [f"link /a/{n // (LINK_MAX - 1)} /b/{n}" for n in range(missing)])


_SETUPS = {
    "plain": _plain,
    "full-directory-block": _full_directory_block,
    "before-indirect": _before_indirect,
    "chain-link": _chain_link,
    "nearly-full": _nearly_full,
    "within-indirect": _within_indirect,
    "sparse-double-indirect": _sparse_double_indirect,
    "full-direct-directory": _full_direct_directory,
}
STARTS = tuple(_SETUPS)
_SETUPS["scattered-inodes"] = _scattered_inodes  # For commands, which write many at once.
COMMAND_STARTS = tuple(_SETUPS)


@cache
def start_state(name, fmt):
    blocks = 40 + fmt.dialect.batch_length * (2 if name == "chain-link" else 1)
    inodes = _SCATTERED_INODES if name == "scattered-inodes" else 16
    start = Start(name, fmt, empty_image(fmt, blocks, inodes=inodes).getvalue(), Model())
    start = _after(start, f"{_COMMON_TREE}; {_SETUPS[name](fmt)}")
    superblock = Superblock.read(RecordedDisk(start.image), fmt)
    if name == "chain-link":
        start = _after(start, _use_blocks(fmt, len(superblock.batch) - 1))
        assert len(Superblock.read(RecordedDisk(start.image), fmt).batch) == 1
    if name == "nearly-full":
        files = ";".join(f"creat /a/i{n}" for n in range(superblock["tinode"] - 2))
        start = _after(start, f"{files}; {_use_blocks(fmt, superblock['tfree'] - 1)}")
        superblock = Superblock.read(RecordedDisk(start.image), fmt)
        assert (superblock["tfree"], superblock["tinode"]) == (1, 1)
    return start._replace(image=_with_old_bytes(start.image, fmt))


def _use_blocks(fmt, count):
    """A new file of exactly so many blocks, counting its indirect one."""
    if count == fmt.direct + 1:
        return f"creat /a/z; append /a/z {fmt.direct}; append /a/d/x 1"
    return f"creat /a/z; append /a/z {count - (count > fmt.direct)}"


def _after(start, calls):
    machine = Machine(start)
    for call in (*parse_calls(calls), UNMOUNT):
        failure = machine.do(call)
        assert not failure, (call, failure)
    return start._replace(image=bytes(machine.device.image), model=machine.model)


def _with_old_bytes(image, fmt):
    """In every free block, and in what a chain block does not use."""
    image, size = bytearray(image), fmt.block_size
    batch = Superblock.read(RecordedDisk(image), fmt).batch
    while batch:
        for block in filter(None, batch):
            used = fmt.chain_layout.size if block == batch[0] else 0
            image[block * size + used : (block + 1) * size] = bytes([OLD_BYTE]) * (size - used)
        batch = batch[0] and fmt.unpack_batch(image[batch[0] * size : (batch[0] + 1) * size])
    return bytes(image)
