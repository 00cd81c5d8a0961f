"""The dialect table. Every difference between the systems is a column here."""

from __future__ import annotations

from typing import Literal, NamedTuple

from s5fs.format.byteorder import BIG, LITTLE, PDP, ByteOrder

SYSTEM_V_MAGIC = 0xFD187E20
EAFS_MAGIC = 0xFD187E21  # SCO's variant of svr4, with long names.
XENIX_MAGIC = 0x002B5544


class Dialect(NamedTuple):
    """One system's variant of the format."""

    name: str  # Also picks the superblock's declaration in `layouts`.
    title: str
    orders: tuple[ByteOrder, ...]  # The first is the default for mkfs.
    block_sizes: tuple[int, ...]  # Likewise.
    aliases: tuple[str, ...] = ()
    magic: int | None = None
    superblock_offset: int = 512
    batch_length: int = 50  # Free-block numbers in the superblock and in each chain block.
    wide_count_orders: tuple[ByteOrder, ...] = ()  # Where a chain block's count has 32 bits.
    chain_ends_in_empty_batch: bool = False  # The others end in a link of 0.
    direct_addresses: int = 10
    clean_rule: Literal["sum", "byte", "none"] = "none"
    device_numbers: Literal["address", "expanded", "halfword"] = "address"
    has_symlinks: bool = False
    has_fifos: bool = True
    keeps_totals: bool = True
    may_count_inode_1_as_free: bool = False  # In the superblock's total.
    extra_root_links: int = 0
    allows_bad_inode_blocks: bool = False  # The bad-block file may own blocks of the inode list.


SVR4 = Dialect(
    "svr4",
    "System V, aligned (SVR3 and SVR4 on the 386 and 3B2)",
    orders=(LITTLE, BIG),
    block_sizes=(1024, 512, 2048),
    aliases=("sysv", "s5", "svr3", "aligned"),
    magic=SYSTEM_V_MAGIC,
    wide_count_orders=(LITTLE, BIG),
    clean_rule="sum",
    device_numbers="expanded",
    has_symlinks=True,
)
SVR2 = Dialect(
    "svr2",
    "System V, packed (8086, 286 and 68000)",
    orders=(LITTLE, BIG),
    block_sizes=(1024, 512, 2048),
    aliases=("packed", "pcix"),
    magic=SYSTEM_V_MAGIC,
    wide_count_orders=(BIG,),
    clean_rule="sum",
)
SYSTEM_III = Dialect(
    "sys3",
    "System III",
    orders=(PDP, LITTLE, BIG),
    block_sizes=(512,),
    aliases=("sysiii", "system3"),
    wide_count_orders=(BIG,),
)
UNIX_PC = Dialect(
    "unixpc",
    "AT&T UNIX PC (3B1)",
    orders=(BIG,),
    block_sizes=(1024, 512),
    aliases=("3b1",),
    magic=SYSTEM_V_MAGIC,
    wide_count_orders=(BIG,),
)
XENIX = Dialect(
    "xenix",
    "Xenix",
    orders=(LITTLE, BIG),
    block_sizes=(1024,),
    magic=XENIX_MAGIC,
    superblock_offset=1024,
    batch_length=100,
    clean_rule="byte",
)
COHERENT = Dialect(
    "coherent",
    "Coherent",
    orders=(PDP,),
    block_sizes=(512,),
    batch_length=64,
    chain_ends_in_empty_batch=True,
    device_numbers="halfword",
    extra_root_links=1,
    allows_bad_inode_blocks=True,
)
COHERENT_900 = Dialect(
    "coherent900",
    "Coherent for the Commodore 900",
    orders=(PDP,),
    block_sizes=(512,),
    aliases=("c900",),
    batch_length=64,
    device_numbers="halfword",
    may_count_inode_1_as_free=True,
    allows_bad_inode_blocks=True,
)
V7 = Dialect(
    "v7",
    "Seventh Edition",
    orders=(PDP, LITTLE, BIG),
    block_sizes=(512,),
    has_fifos=False,
    keeps_totals=False,
)
XENIX_3 = Dialect(
    "xenix3",
    "Xenix 3",
    orders=(BIG, LITTLE),
    block_sizes=(512,),
    magic=XENIX_MAGIC,
    clean_rule="byte",
)
BSD29 = Dialect(
    "bsd29",
    "2.9BSD",
    orders=(PDP,),
    block_sizes=(1024,),
    aliases=("2.9bsd",),
    superblock_offset=1024,
    direct_addresses=4,
    has_symlinks=True,
    has_fifos=False,
)

DIALECTS = {
    row.name: row
    for row in (SVR4, SVR2, SYSTEM_III, UNIX_PC, XENIX, COHERENT, COHERENT_900, V7, XENIX_3, BSD29)
}


def dialect_named(name: str) -> Dialect:
    """The dialect with this name or alias, in any case."""
    for dialect in DIALECTS.values():
        if name.lower() in (dialect.name, *dialect.aliases):
            return dialect
    raise ValueError(f"unknown dialect {name!r}; choose from {', '.join(DIALECTS)}")
