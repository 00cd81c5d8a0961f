"""Damaged images from a seed: our own sample in any format, mutated where it hurts."""

import bz2
import gzip
import lzma
import random
from functools import cache
from typing import NamedTuple

from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, all_formats
from s5fs.format.layouts import ADDRESS_COUNT
from tests.support.containers import diskcopy, imagedisk
from tests.support.sample import BLOCKS, Disk

FORMATS = all_formats()
CONTAINERS = (
    lambda raw: gzip.compress(raw, 1, mtime=0),
    lambda raw: lzma.compress(raw, preset=0),
    lambda raw: bz2.compress(raw, 1),
    lambda raw: imagedisk(raw, sectors=8),
    diskcopy,
)


class Mutant(NamedTuple):
    data: bytes
    description: str
    files: dict | None  # What a repair must leave, where the damage touched no file.


class Map(NamedTuple):
    """Where the sound sample keeps things."""

    image: bytes
    files: dict
    inodes: list[int]
    directory_blocks: list[int]
    indirect_blocks: list[int]
    used_blocks: list[int]
    chain_blocks: list[int]


@cache
def _map(fmt, full):
    disk = Disk(fmt)
    if full:
        disk.fill()
    numbers = sorted({1, 2, *map(disk.number, disk.expected)})
    inodes = list(map(disk.inode, numbers))
    directories = [inode.addr[0] for inode in inodes if inode.mode >> 12 == 4]
    indirect = [block for inode in inodes for block in inode.addr[fmt.direct :] if block]
    used = sorted(set(range(disk.superblock.isize, BLOCKS)) - set(disk.free_blocks()))
    chain, batch = [], disk.superblock.batch
    while batch and batch[0]:
        chain.append(batch[0])
        batch = fmt.unpack_batch(disk.read(batch[0] * fmt.block_size, fmt.block_size))
    return Map(disk.image.getvalue(), disk.expected, numbers, directories, indirect, used, chain)


class _Mutator:
    def __init__(self, chance, fmt, places):
        self.chance, self.format, self.places = chance, fmt, places
        self.data = bytearray(places.image)

    def put(self, offset, data):
        self.data[offset : offset + len(data)] = data

    def number(self, bits):
        """Mostly one that is nearly right, or at an edge."""
        pick, places = self.chance.choice, self.places
        kinds = (
            [0, 1, 2, 3],
            [(1 << bits) - 1, 1 << bits - 1, (1 << bits - 1) - 1],
            [BLOCKS - 1, BLOCKS, BLOCKS + 1],
            range(BLOCKS),
            range(1 << bits),
            places.used_blocks,
            places.indirect_blocks + places.directory_blocks,
        )
        return pick(pick(kinds))

    def start_of(self, blocks):
        return self.chance.choice(blocks) * self.format.block_size

    def superblock_field(self):
        fmt = self.format
        field = self.chance.choice(list(fmt.superblock_layout.fields.values()))
        data = (
            field.declaration.build(self.number(8 * field.size) % 256**field.size)
            if field.is_number
            else self.chance.randbytes(field.size)
        )
        self.put(fmt.dialect.superblock_offset + field.offset, data)

    def free_chain(self):
        if self.places.chain_blocks:
            offset = self.start_of(self.places.chain_blocks) + 2 * self.chance.randrange(8)
            self.put(offset, self.format.order.pack_words([self.number(32)]))

    def inode_field(self):
        offset = self.format.inode_offset(self.chance.choice(self.places.inodes))
        inode = self.format.unpack_inode(self.data, offset)
        addr = list(inode.addr)
        addr[self.chance.choice([0, self.chance.randrange(ADDRESS_COUNT)])] = self.number(24)
        changes = (
            {"mode": inode.mode & 0o7777 | self.chance.randrange(16) << 12},
            {"mode": 0},
            {"nlink": self.number(16)},
            {"size": self.number(32)},
            {"addr": addr},
            {"addr": addr, "size": self.number(32)},
        )
        self.put(offset, self.format.pack_inode(inode._replace(**self.chance.choice(changes))))

    def whole_inode(self):
        source, target = (
            self.format.inode_offset(n) for n in self.chance.sample(self.places.inodes, 2)
        )
        copy = self.data[source : source + INODE_SIZE]
        self.put(
            target, self.chance.choice([copy, bytes(INODE_SIZE), self.chance.randbytes(INODE_SIZE)])
        )

    def entry(self):
        offset = self.start_of(self.places.directory_blocks) + ENTRY_SIZE * self.chance.randrange(7)
        ((number, name),) = self.format.unpack_entries(self.data[offset : offset + ENTRY_SIZE])
        names = [b"", b".", b"..", b"../../x", b"/", b"a", b"lost+found", self.chance.randbytes(14)]
        number = self.chance.choice(
            [number, self.number(16), *self.chance.sample(self.places.inodes, 3)]
        )
        self.put(
            offset,
            self.format.pack_entry(
                number, self.chance.choice([name, name, self.chance.choice(names)])
            ),
        )

    def indirect_block(self):
        count = self.chance.choice([1, 1, 1, self.format.per_indirect - 4])
        offset = self.start_of(self.places.indirect_blocks) + 4 * self.chance.randrange(4)
        self.put(offset, self.format.order.pack_words([self.number(32)] * count))

    def whole_block(self):
        places, size = self.places, self.format.block_size
        head = range(places.used_blocks[0])
        target = self.start_of(
            self.chance.choice([head, places.directory_blocks, places.indirect_blocks])
        )
        source = self.start_of([*head, *places.used_blocks])
        copy = self.data[source : source + size]
        self.put(
            target,
            self.chance.choice([copy, bytes(size), b"\xff" * size, self.chance.randbytes(size)]),
        )

    def scattered_bits(self):
        end = (self.places.used_blocks[0] + 12) * self.format.block_size
        for _ in range(self.chance.choice([5, 50, 500])):
            self.data[self.chance.randrange(end)] ^= 1 << self.chance.randrange(8)


_HARMLESS = "superblock_field", "free_chain"
_KINDS = (*_HARMLESS, "superblock_field", "whole_inode", "indirect_block", "whole_block")
_KINDS += ("inode_field", "entry") * 3 + ("scattered_bits",)


def mutant(seed):
    chance = random.Random(seed)
    fmt = chance.choice(FORMATS)
    places = _map(fmt, full=chance.random() < 0.2)
    mutator = _Mutator(chance, fmt, places)
    kinds = chance.choices(_KINDS, k=chance.choice([1, 1, 2, 3, 5, 12]))
    for kind in kinds:
        getattr(mutator, kind)()
    data = bytes(mutator.data)
    if chance.random() < 0.06:
        kinds.append("truncated")
        data = data[: chance.randrange(len(data) // chance.choice([1, 4, 30]))]
    elif chance.random() < 0.1:
        kinds.append("embedded")
        data = bytes(chance.choice([0, 9216])) + data + chance.randbytes(20_480)
    elif chance.random() < 0.1:
        kinds.append("packed")
        data = _scratched(chance, chance.choice(CONTAINERS)(data))
    elif chance.random() < 0.06:
        kinds.append("rearranged")
        data = _rearranged(chance, data)
    files = places.files if kinds[0] in _HARMLESS and kinds[1:] in ([], ["embedded"]) else None
    return Mutant(data, f"{fmt}: {' '.join(kinds)}", files)


def _rearranged(chance, data):
    size, at = 512 * chance.choice([8, 9, 10]), chance.randrange(len(data) // 4)
    tracks = [data[start : start + size] for start in range(0, len(data), size)]
    swapped = bytearray(data)
    swapped[::2], swapped[1::2] = data[1::2], data[::2]
    ways = (
        chance.sample(tracks, len(tracks)),
        tracks[::2] + tracks[1::2],
        [swapped],
        [data[:at], chance.randbytes(chance.randint(1, 600)), data[at:]],
    )
    return b"".join(chance.choice(ways))


def _scratched(chance, packed):
    data = bytearray(packed)
    for _ in range(chance.choice([0, 1, 4])):
        data[chance.randrange(chance.choice([100, 2000, len(data)]))] = chance.randrange(256)
    return bytes(data[: chance.choice([None, None, chance.randrange(len(data))])])
