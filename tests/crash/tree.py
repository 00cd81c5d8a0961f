"""Reads the files of a sound image, without the kernel that is on trial."""

import re
from stat import S_ISDIR

from s5fs.format.codec import INDIRECT_LEVELS, ROOT_INODE
from tests.crash.promise import Tree

_GIVEN_BY_FSCK = re.compile(rb"lost\+found|\d{6}")


def read_tree(fmt, image):
    names, contents = set(), set()
    files = {}  # By inode number.

    def visit(path, directory, reconnected):
        for number, name in fmt.unpack_entries(directory):
            if not number or name in (b".", b".."):
                continue
            if number not in files:
                inode = fmt.unpack_inode(image, fmt.inode_offset(number))
                files[number] = inode.mode, _read_file(fmt, image, inode)
            mode, data = files[number]
            child = f"{path}/{name.decode('latin-1')}"
            by_fsck = reconnected or bool(_GIVEN_BY_FSCK.fullmatch(name))
            if not by_fsck:
                names.add((child, mode))
            if S_ISDIR(mode):
                visit(child, data, by_fsck)
            else:
                contents.add((mode, data))

    visit("", _read_file(fmt, image, fmt.unpack_inode(image, fmt.inode_offset(ROOT_INODE))), False)
    return Tree(frozenset(names), frozenset(contents))


def _read_file(fmt, image, inode):
    size = fmt.block_size
    data = bytearray(inode.size)

    def copy(block, level, position):
        stored = image[block * size : (block + 1) * size]
        if not level:
            data[position : position + size] = stored
            return
        for index, child in enumerate(fmt.order.words(stored)):
            if child:
                copy(child, level - 1, position + index * size * fmt.per_indirect ** (level - 1))

    position = 0
    for slot, block in enumerate(inode.addr[: fmt.direct + INDIRECT_LEVELS]):
        level = max(slot + 1 - fmt.direct, 0)
        if block:
            copy(block, level, position)
        position += size * fmt.per_indirect**level
    return bytes(data[: inode.size])
