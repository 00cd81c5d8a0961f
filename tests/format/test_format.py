"""The fast codecs and numpy views against the declarations, and those against known offsets."""

import random

import numpy as np
import pytest

from s5fs.format import layouts, views
from s5fs.format.byteorder import BIG, LITTLE, PDP
from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, DiskInode, Format, all_formats
from s5fs.format.device_numbers import pack_device, unpack_device
from s5fs.format.dialects import COHERENT, DIALECTS, SVR2, SVR4, V7, XENIX, dialect_named
from s5fs.format.superblock import State, Superblock

every_format = pytest.mark.parametrize("fmt", all_formats(), ids=repr)

COLUMNS = ("svr4", "svr2", "sys3", "unixpc", "xenix", "coherent", "v7", "bsd29")
SUPERBLOCK_OFFSETS = {
    "isize": (0, 0, 0, 0, 0, 0, 0, 0),
    "fsize": (4, 2, 2, 2, 2, 2, 2, 2),
    "nfree": (8, 6, 6, 6, 6, 6, 6, 6),
    "free": (12, 8, 8, 8, 8, 8, 8, 8),
    "ninode": (212, 208, 208, 208, 408, 264, 208, 208),
    "inode": (214, 210, 210, 210, 410, 266, 210, 210),
    "flags": (414, 410, 410, 410, 610, 466, 410, 410),
    "time": (420, 414, 414, 414, 614, 470, 414, 414),
    "dinfo": (424, 418, 418, 418, 624, None, None, None),
    "m": (None, None, None, None, None, 480, 424, 424),
    "n": (None, None, None, None, None, 482, 426, 426),
    "tfree": (432, 426, 426, 426, 618, 474, 418, 418),
    "tinode": (436, 430, 430, 430, 622, 478, 422, 422),
    "fname": (438, 432, 432, 432, 632, 484, 428, None),
    "fpack": (444, 438, 438, 438, 638, 490, 434, None),
    "state": (500, 500, None, None, None, None, None, None),
    "clean": (None, None, None, None, 644, None, None, None),
    "magic": (504, 504, None, 496, 1016, None, None, None),
    "type": (508, 508, None, 500, 1020, None, None, None),
    "unique": (None, None, None, None, None, 496, None, None),
    "fsmnt": (None, None, None, None, None, None, None, 428),
}
NO_INTERLEAVE = {"m": None, "n": None}
XENIX_3_TAIL = {"dinfo": 424, "fname": 432, "fpack": 438, "clean": 444, "magic": 496, "type": 500}
VARIANTS = {  # The column that each is like, and where it differs.
    "coherent900": ("coherent", NO_INTERLEAVE | {"unused": 480, "unique": None}),
    "xenix3": ("v7", NO_INTERLEAVE | XENIX_3_TAIL),
}


def blank_superblock(fmt):
    return Superblock(fmt, bytes(fmt.superblock_layout.size))


@every_format
def test_superblock_offsets(fmt):
    like, changes = VARIANTS.get(fmt.dialect.name, (fmt.dialect.name, {}))
    column = COLUMNS.index(like)
    expected = {name: row[column] for name, row in SUPERBLOCK_OFFSETS.items()} | changes
    layout = fmt.superblock_layout
    offsets = {name: field.offset for name, field in layout.fields.items()}
    assert offsets == {name: offset for name, offset in expected.items() if offset is not None}
    assert layout.size == (1024 if fmt.dialect is XENIX else 512)


def test_inode_and_entry_offsets():
    offsets = [field.offset for field in layouts.inode_layout(LITTLE).fields.values()]
    assert offsets == [0, 2, 4, 6, 8, 12, 51, 52, 56, 60]
    assert (INODE_SIZE, ENTRY_SIZE) == (64, 16)


@pytest.mark.parametrize(
    ("order", "mode", "size", "address"),
    [
        (LITTLE, "0201", "04030201", "030201"),
        (BIG, "0102", "01020304", "010203"),
        (PDP, "0201", "02010403", "010302"),
    ],
)
def test_byte_orders(order, mode, size, address):
    inode = DiskInode(mode=0x0102, size=0x01020304, addr=[0x010203] + [0] * 12)
    raw = Format(V7, order, 512).pack_inode(inode)
    assert (raw[:2].hex(), raw[8:12].hex(), raw[12:15].hex()) == (mode, size, address)


@every_format
def test_inode_codecs_agree_with_the_declaration(fmt):
    declaration = layouts.inode_layout(fmt.order).declaration
    data = random.Random(repr(fmt)).randbytes(40 * INODE_SIZE)
    for index, row in enumerate(views.inode_table(fmt.order, data)):
        raw = data[index * INODE_SIZE :][:INODE_SIZE]
        parsed = declaration.parse(raw)
        inode = fmt.unpack_inode(data, index * INODE_SIZE)
        assert list(inode) == [parsed[name] for name in DiskInode._fields]
        assert list(inode) == [row[name].tolist() for name in DiskInode._fields]
        assert fmt.pack_inode(inode) == declaration.build(parsed) == raw


@every_format
def test_entry_codecs_agree_with_the_declaration(fmt):
    declaration = layouts.entry_layout(fmt.order).declaration
    rng = random.Random(repr(fmt))
    for length in range(layouts.NAME_MAX + 1):
        number, name = rng.randrange(65536), bytes(rng.choices(range(1, 256), k=length))
        raw = fmt.pack_entry(number, name)
        padded = name.ljust(layouts.NAME_MAX, b"\0")
        assert raw == declaration.build({"ino": number, "name": padded})
        assert list(fmt.unpack_entries(raw)) == [(number, name)]
        (row,) = views.directory_entries(fmt.order, raw)
        assert (row["ino"], row["name"].tobytes()) == (number, padded)


@every_format
@pytest.mark.parametrize("width", [2, 4])
def test_chain_codecs_agree_with_the_declaration(fmt, width):
    fmt = Format(fmt.dialect, fmt.order, fmt.block_size, width)
    declaration, length = fmt.chain_layout.declaration, fmt.dialect.batch_length
    rng = random.Random(repr(fmt))
    for count in (0, 1, rng.randrange(length), length):
        batch = [rng.getrandbits(32) for _ in range(count)]
        block = fmt.pack_batch(batch)
        declared = declaration.build({"nfree": count, "free": batch + [0] * (length - count)})
        assert block == declared.ljust(fmt.block_size, b"\0")
        assert fmt.unpack_batch(block) == batch
        assert views.words(fmt.order, block[width : width + 4 * count]).tolist() == batch
    assert fmt.unpack_batch(declaration.build({"nfree": length + 1, "free": batch})) is None


@every_format
def test_a_superblock_edit_keeps_every_other_byte(fmt):
    layout = fmt.superblock_layout
    raw = random.Random(repr(fmt)).randbytes(layout.size)
    parsed = layout.declaration.parse(raw)
    superblock = Superblock(fmt, raw)
    assert all(superblock[name] == parsed[name] for name in layout.fields)
    superblock["tfree"] = 7
    field = layout.fields["tfree"]
    assert superblock.raw == raw[: field.offset] + fmt.order.pack_words([7]) + raw[field.end :]


@every_format
def test_a_built_chain_hands_out_every_block_in_order(fmt):
    length = fmt.dialect.batch_length
    for count in (0, 1, length - 1, length, length + 1, 3 * length):
        free = np.arange(10, 10 + count, dtype=np.uint32)
        batch, chain = views.build_chain(fmt, free)
        blocks, taken = dict(chain), []
        while batch and batch[-1]:
            taken.append(batch.pop())
            batch = batch or fmt.unpack_batch(blocks[taken[-1]])
        assert taken == free.tolist()


def test_the_clean_mark_follows_the_date():
    superblock = Superblock.blank(Format(SVR4, LITTLE, 1024), 5)
    assert superblock.state is State.UNCLEAN
    superblock.stamp(1000, clean=True)
    assert (superblock["state"], superblock.state) == (0x7C269D38 - 1000, State.CLEAN)
    superblock.stamp(0x7C269D38 - 0x5E72D81A, clean=False)
    assert (superblock["state"], superblock.state) == (0x5E72D81A, State.ACTIVE)


@pytest.mark.parametrize("dialect", [SVR2, SVR4])
def test_a_state_that_was_never_used_stays_so(dialect):
    superblock = blank_superblock(Format(dialect, LITTLE, 512))
    superblock.stamp(1000, clean=True)
    assert (superblock["state"], superblock.state) == (0, State.UNKNOWN)


@every_format
def test_small_device_numbers_survive(fmt):
    for numbers in ((0, 0), (4, 2), (127, 255), (128, 0), (255, 255)):
        assert unpack_device(fmt, pack_device(fmt, *numbers)) == numbers


@every_format
def test_only_svr4_holds_large_device_numbers(fmt):
    for numbers in ((256, 0), (0, 256), (0x3FFF, 0x3FFFF)):
        expected = [0xFFFFFF, 1, *numbers] + [0] * 9 if fmt.dialect is SVR4 else None
        assert pack_device(fmt, *numbers) == expected
        assert not expected or unpack_device(fmt, expected) == numbers
    assert pack_device(fmt, 0x4000, 0) is pack_device(fmt, 0, 0x40000) is None


@pytest.mark.parametrize(
    ("fmt", "stored", "numbers"),
    [
        (Format(XENIX, LITTLE, 1024), "020400", (4, 2)),
        (Format(V7, PDP, 512), "000208", (8, 2)),
        (Format(V7, BIG, 512), "000802", (8, 2)),
        (Format(COHERENT, PDP, 512), "0e04e4", (4, 14)),
    ],
)
def test_device_numbers_as_their_systems_store_them(fmt, stored, numbers):
    addr = fmt.order.addresses(bytes.fromhex(stored).ljust(39, b"\0"))
    assert unpack_device(fmt, addr) == numbers


def test_dialects_go_by_name_or_alias():
    assert dialect_named("SysV") is SVR4
    with pytest.raises(ValueError, match=", ".join(DIALECTS)):
        dialect_named("ext2")
