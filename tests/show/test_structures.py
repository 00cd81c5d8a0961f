"""`stat --inode`, `--block` and `--super`, and `set`."""

import json
import os
from pathlib import Path

import pytest

import s5fs
from s5fs.format.codec import all_formats
from s5fs.format.layouts import entry_layout, inode_layout
from tests.support.calls import write
from tests.support.checking import assert_clean, findings, fsck
from tests.support.commands import run
from tests.support.host import ENV
from tests.support.in_process import inside
from tests.support.sample import Disk, saved
from tests.support.volumes import building

# Every dialect in every byte order.
FORMATS = list({(fmt.dialect, fmt.order): fmt for fmt in all_formats()}.values())


def facts(*arguments):
    return json.loads(inside("stat", "--json", *arguments, "disk.img")[0])


def shown(*arguments, status=0):
    return inside("stat", *arguments, "disk.img", status=status)[0].decode()


def set_(*arguments, status=0):
    output, errors = inside("set", "--no-undo", "disk.img", *arguments, status=status)
    return output.decode() + errors


def contents():
    return Path("disk.img").read_bytes()


def test_a_block_is_traced_to_its_place_and_all_its_files_names():
    with building() as sh:
        sh.mkdir("/etc")
        write(sh, "/etc/f", b"x" * 1500, at=(10 + 256 + 3) * 1024)
        sh.link("/etc/f", "/again")
    assert shown("--block", 13) == (
        "block     13, at byte 13312 of the volume\n"
        "use       data\n"
        "inode     5, as its block 270 (bytes 276480-276955)\n"
        "path      /again\n"
        "path      /etc/f\n"
    )
    uses = {block: facts("--block", block)["use"] for block in (0, 1, 2, 6, 10, 11, 12, 399)}
    assert list(uses.values()) == [
        *("boot block and superblock", "unused", "inode list", "directory"),
        *("double indirect", "single indirect", "data", "free"),
    ]
    assert "inode     5, regular file, /again, /etc/f\ninode     6, free\n" in shown("--block", 2)


def test_a_directory_shows_its_empty_slots_by_number_and_by_path():
    with building() as sh:
        write(sh, "/gone", b""), write(sh, "/kept", b""), sh.unlink("/gone")
    slots = "      3      0  (empty; was gone)\n      4      5  kept\n"
    assert shown("--inode", 2).endswith(slots)
    assert inside("stat", "disk.img", "/")[0].decode().endswith(slots)
    assert facts("--inode", 2) == json.loads(inside("stat", "--json", "disk.img", "/")[0])
    assert facts("--inode", 2)["slots"][3] == {"slot": 3, "ino": 0, "name": "gone"}
    assert (facts("--inode", 4)["type"], facts("--inode", 4)["names"]) == ("free", [])


@pytest.mark.parametrize("fmt", FORMATS, ids=repr)
def test_the_superblock_shows_every_field_and_the_free_lists(fmt):
    disk = Disk(fmt)
    saved(disk)
    found, text = facts("--super"), shown("--super")
    for name in fmt.superblock_layout.fields:
        assert name in found and f"\n{name} " in text
    free = found["free_blocks"]
    assert [
        n for first, last in free["ranges"] for n in range(first, last + 1)
    ] == disk.free_blocks()
    assert free["chain"][0] == found["free"][0]
    assert facts("--block", free["chain"][0])["batch"][0] == free["chain"][1]


def test_cross_linked_blocks_show_every_owner_even_beneath_a_shared_indirect_block():
    disk = Disk()
    indirect = disk.inode("/big").addr[10]
    data = disk.format.order.words(disk.read(indirect * 1024, 1024))[1]
    disk.point("/big2", 10, indirect)
    disk.point("/small", 0, data)
    saved(disk)
    owners = facts("--block", data)["owners"]
    assert sorted((owner["names"][-1], owner["place"]) for owner in owners) == [
        ("/big", 11),
        ("/big2", 11),
        ("/small", 0),
    ]
    assert "claimed more than once" in shown("--block", indirect)


def test_without_a_root_or_true_sizes_blocks_still_have_owners():
    disk = Disk()
    block, number, folder = disk.inode("/a/one").addr[0], disk.number("/a/one"), disk.number("/a")
    disk.wipe("/")
    disk.set(fsize=0, nfree=999)
    saved(disk)
    (owner,) = facts("--block", block)["owners"]
    assert owner["inode"] == number and f"<inode {folder}>/one" in owner["names"]
    assert facts("--inode", 2)["type"] == "free"
    assert (facts("--super")["fsize"], facts("--super")["free_blocks"]["count"]) == (0, 0)
    assert "fsize is 0 in the superblock, but" in inside("stat", "--super", "disk.img")[1]


def test_a_block_is_not_said_to_have_no_owner_if_its_indirect_block_is_cut_off():
    disk = Disk()
    addr = disk.inode("/big").addr
    saved(disk)
    os.truncate("disk.img", addr[10] * disk.block_size)
    _, errors = inside("stat", "--block", addr[10] + 1, "disk.img", status=1)
    assert "what names this block may be in the missing part" in errors
    assert "/big" in shown("--block", addr[0])


def test_set_prints_a_name_that_the_terminals_encoding_lacks():
    saved()
    ascii_only = {**ENV, "PYTHONIOENCODING": "ascii"}
    done = run("s5fs", "set", "--no-undo", "disk.img", "super", "fname=é", env=ascii_only)
    assert done.stdout == 'fname: "" -> "é"\n'


def test_loops_and_bad_addresses_are_shown():
    disk = Disk()
    indirect = disk.inode("/big").addr[10]
    disk.point("/big", 11, indirect), disk.point("/big", 12, 70000)
    saved(disk)
    assert shown("--inode", disk.number("/big")).endswith(
        f"  double indirect block {indirect} (used twice)\n"
        "  triple indirect block 70000 (bad address)\n"
    )


@pytest.mark.parametrize("arguments", [("--inode", 0), ("--inode", 9999), ("--block", 9999)])
def test_a_number_that_the_volume_lacks_is_refused(arguments):
    output, errors = inside("stat", *arguments, saved(), status=1)
    assert not output and errors.count("\n") == 1 and "there is no" in errors


def test_fsck_names_each_file_that_has_a_block_on_the_free_list():
    disk = Disk()
    big, zero = disk.inode("/big").addr, disk.inode("/a").addr
    disk.release(big[0], big[1], zero[0])
    messages = [f.message for f in fsck(disk.image).findings if f.code == "free-block-in-use"]
    assert sorted(messages) == [
        f"/a (inode {disk.number('/a')}): block {zero[0]} is in use, yet on the free list",
        f"/big (inode {disk.number('/big')}): block {big[0]} (and {big[1]}) is in use, "
        "yet on the free list",
    ]
    saved(disk)
    assert "data, yet on the free list" in shown("--block", big[0])


@pytest.mark.parametrize(("count", "named"), [(10, 10), (11, 11), (15, 10)])
def test_fsck_sums_up_the_rest_when_many_files_are_on_the_free_list(count, named):
    disk, paths = Disk(), [f"/f{n}" for n in range(count)]
    with s5fs.System(disk.image, True) as system:
        for path in paths:
            (system.root / path).write_text("data")
    disk.refresh()
    paths.sort(key=disk.number)
    blocks = [disk.inode(path).addr[0] for path in paths]
    disk.release(*blocks)
    found = [f for f in s5fs.fsck(disk.image).findings if f.code == "free-block-in-use"]
    assert [f.path for f in found[:named]] == paths[:named]
    rest = "block {} (and {}, {}, {} and 1 more) is in use, yet on the free list"
    expected = [(None, rest.format(*blocks[named:]))] if count > named else []
    assert [(f.inode, f.message) for f in found[named:]] == expected
    s5fs.fsck(disk.image, mode="yes")
    assert_clean(disk.image)


@pytest.mark.parametrize("fmt", FORMATS, ids=repr)
def test_set_changes_the_named_fields_and_no_other_byte(fmt):
    disk = Disk(fmt)
    saved(disk)
    number, root_block = disk.number("/big"), disk.inode("/").addr[0]
    expected = bytearray(contents())

    def expect(layout, start, **values):
        raw = expected[start : start + layout.size]
        for name, value in values.items():
            layout.put(raw, name, value)
        expected[start : start + layout.size] = raw

    set_("inode", number, "mode=100600", "size=0x1020304", "addr[2]=0402003", "mtime=1995-06-01")
    addr = [*disk.inode("/big").addr]
    addr[2] = 0o402003
    start = fmt.inode_offset(number)
    expect(
        inode_layout(fmt.order), start, mode=0o100600, size=0x1020304, addr=addr, mtime=801964800
    )
    set_("entry", "/", 3, "ino=258", r"name=a=\xff")
    name = b"a=\xff".ljust(14, b"\0")
    expect(entry_layout(fmt.order), root_block * fmt.block_size + 48, ino=258, name=name)
    set_("super", "free[49]=66051", "flags=0,1,0,0")
    free = list(disk.superblock["free"])
    free[49] = 66051
    expect(fmt.superblock_layout, fmt.dialect.superblock_offset, free=free, flags=b"\0\1\0\0")
    assert contents() == expected


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("inode 5 uid=1 nlink=65536", "nlink=65536: it does not fit"),
        ("inode 5 uid=1 size=-1", "does not fit"),
        ("inode 5 addr[0]=0x1000000", "0 to 16777215"),
        ("inode 5 addr[13]=1", "addr[0] to addr[12]"),
        ("inode 5 addr=1", "addr[0] to addr[12]"),
        ("inode 5 size[0]=1", "not an array"),
        ("inode 5 links=1", "choose from mode, nlink"),
        ("inode 5 mode=33188", "octal"),
        ("inode 5 uid=", "give a number"),
        ("inode 5 mtime=disk", "or a date"),
        ("inode 5 uid=1 uid=2", "twice"),
        ("inode 0 uid=1", "no inode 0"),
        ("super fname=seventy", "has 6 bytes"),
        ("entry / 999 ino=0", "no slot 999"),
        ("entry /none 0 ino=0", "no directory /none"),
        ("entry /big 0 ino=0", "not a directory"),
    ],
)
def test_set_checks_every_value_before_it_writes(words, cause):
    saved()
    before = contents()
    said = set_(*words.split(), status=1)
    assert cause in said and said.count("\n") == 1
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    ["set i inode nlink=1", "set i entry / a=1", "set i super fname", "stat i", "stat --super i /"],
)
def test_wrong_operands_are_bad_usage(line):
    assert inside(*line.split(), status=2)[1].endswith(" --help'\n")


@pytest.mark.parametrize(
    "setting",
    [
        "super isize=0",
        "super fsize=0xffffffff",
        "super nfree=0xffff",
        "super magic=0",
        "super magic=0xfd187e21",
        "super type=7",
        "inode 2 mode=0",
        "inode 2 addr[0]=3",
        "entry 2 0 ino=0",
    ],
)
def test_set_mends_what_set_broke(setting):
    saved()
    before = contents()
    *structure, field = setting.split()
    old = set_(*structure, field).split()[1]
    assert contents() != before
    set_(*structure, f"{field.partition('=')[0]}={old}")
    assert contents() == before


@pytest.mark.parametrize("fmt", [fmt for fmt in FORMATS if fmt.dialect.magic], ids=repr)
def test_set_puts_a_lost_magic_number_back_in_its_place(fmt):
    saved(Disk(fmt))
    before = contents()
    set_("super", "magic=0")
    words = ["super", f"magic={fmt.dialect.magic}"]
    if fmt.block_size == 512:  # It is now a sound volume of a dialect that has no such field.
        assert "give --dialect" in set_(*words, status=1)
        words += ["--dialect", fmt.dialect.name]
    assert f"taken for {fmt.dialect.name}" in set_(*words)
    assert contents() == before


def test_set_leaves_a_kind_of_volume_that_is_never_written():
    saved()
    set_("super", "magic=0xfd187e21")
    assert "can be read but not written" in set_("super", "fname=x", status=1)


def test_a_new_time_needs_a_new_clean_state():
    saved()
    assert set_("super", "fname=new") == 'fname: "" -> "new"\n'
    assert_clean("disk.img")
    advice = set_("super", "time=1995-06-01").partition("run: s5fs ")[2]
    assert findings("disk.img") == ["not-clean"]
    inside(*advice.split())
    assert_clean("disk.img")
    assert "run:" not in set_("super", "state=clean", "time=5")
    assert_clean("disk.img")


def test_set_can_be_undone_whatever_it_wrecked():
    saved()
    before = contents()
    assert inside("set", "disk.img", "inode", 2, "nlink=9", "size=0")[0].startswith(b"nlink: ")
    inside("set", "disk.img", "super", "magic=0", "isize=0", "fsize=0")
    inside("undo", "disk.img"), inside("undo", "disk.img")
    assert contents() == before
