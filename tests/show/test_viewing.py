"""`ls`, `cat`, `stat` and `map`."""

import os
import re
import stat
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import s5fs
from s5fs.format.codec import all_formats
from s5fs.library.process import user_of
from s5fs.show.blockmap import BlockMap, Use
from tests.support.calls import write
from tests.support.commands import on_terminal, refusal, run
from tests.support.messages import named
from tests.support.sample import Disk, saved
from tests.support.volumes import building

HOSTILE = b"\x1b[2J<&\xff\n"


@pytest.fixture
def image():
    with building() as sh:
        sh.rmdir("/lost+found")
        sh.mkdir("/dir", 0o1777)
        sh.mkdir("/dir/.hidden", 0o755)
        write(sh, "/dir/file", b"x" * 1500, 0o4755)
        sh.symlink("dir", "/link")
        sh.mknod("/tty", stat.S_IFCHR | 0o620, os.makedev(4, 12))
        sh.chown("/tty", 100, 5)
    return "disk.img"


@pytest.mark.parametrize(
    ("arguments", "output"),
    [
        ([], "dir\nlink\ntty\n"),
        (["--volume", "1", "link"], "file\n"),
        (["-ai", "/dir"], "3 .\n2 ..\n4 .hidden\n5 file\n"),
        (["-d", "/dir", "/link"], "/dir\n/link\n"),
        (["/dir", "/tty"], "/tty\n\n/dir:\nfile\n"),
        (["-R"], "/:\ndir\nlink\ntty\n\n/dir:\nfile\n"),
        (["-Ra", "dir"], "dir:\n.\n..\n.hidden\nfile\n\ndir/.hidden:\n.\n..\n"),
        (["-l", "/link/"], "total 2\n-rwsr-xr-x 1 0 0 1500 Mar  7  1992 file\n"),
        (
            ["-l"],
            "total 2\n"
            "drwxrwxrwt 3   0 0    64 Mar  7  1992 dir\n"
            "lrwxrwxrwx 1   0 0     3 Mar  7  1992 link -> dir\n"
            "crw--w---- 1 100 5 4, 12 Mar  7  1992 tty\n",
        ),
    ],
)
def test_ls(image, arguments, output):
    assert run("s5fs", "ls", image, *arguments).stdout == output


def test_ls_goes_on_past_what_is_missing_or_damaged():
    disk = Disk()
    disk.wipe("/a/one")
    done = run("s5fs", "ls", "-lR", saved(disk), "/none", "/a", status=1)
    assert named(done.stderr) == ["/none", "/a/one"]
    assert re.search(r"(?m)^\?{10}[ ?]+ one$", done.stdout) and "leaf" in done.stdout


def test_names_are_raw_in_a_pipe_and_escaped_on_a_terminal():
    with building() as sh:
        sh.mkdir(HOSTILE)
        sh.symlink(HOSTILE, HOSTILE + b"/link")
    assert run("s5fs", "ls", "disk.img", text=False).stdout == HOSTILE + b"\nlost+found\n"
    for command in (["ls"], ["ls", "-lR"], ["stat", HOSTILE + b"/link"], ["cat", HOSTILE]):
        _, shown = on_terminal("s5fs", command[0], "disk.img", *command[1:])
        assert r"\x1b[2J<&\xff\x0a" in shown and "\x1b" not in shown


def test_ls_makes_columns_on_a_terminal():
    shown = on_terminal("s5fs", "ls", saved(), COLUMNS="32")[1]
    assert shown == "a     d           small\nbig   empty       sparse\nbig2  lost+found  zero\n"


def test_cat_follows_symlinks_fills_holes_and_goes_on():
    disk = Disk()
    paths = ["/sparse", "/a", "/d/tty", "/none", "/d/symlink", "/zero"]
    done = run("s5fs", "cat", saved(disk), *paths, text=False, status=1)
    assert done.stdout == disk.expected["/sparse"] + disk.expected["/small"]
    assert named(done.stderr.decode()) == paths[1:4]


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], "construct|numpy|rich|s5fs.kernel"),
        (["cat", "disk.img", "/small"], "numpy|rich|tarfile|fuse"),
    ],
)
def test_quick_commands_import_nothing_slow(arguments, unwanted):
    saved()
    program = "import s5fs.cli.main; s5fs.cli.main.main()"
    imports = run(sys.executable, "-X", "importtime", "-c", program, *arguments).stderr
    assert "s5fs.cli.common" in imports and not re.findall(rf"\| +({unwanted})\b", imports)


def test_stat_shows_the_block_tree():
    with building() as sh:
        write(sh, "/f", b"x" * 2048)
        write(sh, "/f", b"x", at=(10 + 256 + 256**2 + 1) * 1024)
    assert run("s5fs", "stat", "disk.img", "/f").stdout.endswith(
        "changed   1992-03-07 20:26:40 +0000\n"
        "blocks    6 of 1024 bytes\n"
        "  direct\n"
        "    0-1 -> 9-10\n"
        "    2-9 hole\n"
        "  triple indirect block 11\n"
        "    double indirect block 12\n"
        "      single indirect block 13\n"
        "        65802 hole\n"
        "        65803 -> 14\n"
    )


def test_stat_shows_devices_symlinks_and_damage():
    disk = Disk()
    disk.point("/small", 0, 70000)
    disk.point("/small", 2, 300)
    done = run("s5fs", "stat", saved(disk), "/d/tty", "/d/symlink", "/small", status=1)
    for line in ("device    4, 1", "target    ../small", "0 -> 70000 (bad address)"):
        assert f"{line}\n" in done.stdout
    assert "2 -> 300 (past the end)" in done.stdout and named(done.stderr) == ["/small"]


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_the_map_agrees_with_the_free_list(fmt):
    disk = Disk(fmt)
    with s5fs.System(disk.image) as system:
        blocks = BlockMap(user_of(system.process()).root.volume)
    cells = {c.first: c for part in blocks.sections(32) for row in part.rows for c in row}
    assert [block for block, cell in cells.items() if cell.use is Use.FREE] == disk.free_blocks()
    big = disk.inode("/big").addr
    assert cells[big[0]][2:] == (Use.DATA, disk.number("/big"))
    assert cells[big[fmt.direct]][2:] == (Use.INDIRECT, disk.number("/big"))
    assert cells[disk.inode("/a").addr[0]][2:] == (Use.DIRECTORY, disk.number("/a"))


def test_the_map_has_colour_on_a_terminal_only():
    plain = run("s5fs", "map", saved()).stdout
    coloured = on_terminal("s5fs", "map", "disk.img")[1]
    assert coloured != plain == re.sub(r"\x1b\[\d+m", "", coloured)
    assert on_terminal("s5fs", "map", "disk.img", NO_COLOR="1")[1] == plain


def test_the_map_shows_trouble_and_ends_on_loops():
    disk = Disk()
    disk.point(1, 0, disk.take())
    loop = disk.take()
    disk.set_word(loop, 0, loop)
    disk.point("/big", 12, loop)
    disk.image.truncate(390 * 1024)
    done = run("s5fs", "map", saved(disk), status=1)
    shown = done.stdout
    assert "10240 bytes short of its volume" in done.stderr
    assert re.search(r"X bad +1 ", shown) and re.search(r"\? not in the image +10 ", shown)


def test_the_svg_escapes_names():
    with building() as sh:
        write(sh, HOSTILE, b"x" * 50_000)
    os.rename("disk.img", "<a>&.img")
    run("s5fs", "map", "<a>&.img", "-o", "map.svg")
    words = list(ElementTree.parse("map.svg").getroot().itertext())
    assert r"/\x1b[2J<&\xff\x0a" in words and "<a>&.img" in words
    assert run("s5fs", "map", "<a>&.img", "-o", "-").stdout == Path("map.svg").read_text()


def test_the_map_of_the_largest_volume_is_small():
    disk = Disk()
    disk.set(fsize=(1 << 24) - 1)
    os.truncate(saved(disk), 1024 << 24)
    assert len(run("s5fs", "map", "disk.img", "-o", "-").stdout) < 500_000
    shown = run("s5fs", "map", "disk.img").stdout
    assert "16777215 blocks" in shown and shown.count("\n") < 45


def test_the_map_never_replaces_its_image():
    before = Path(saved()).read_bytes()
    os.symlink("disk.img", "map.svg")
    assert "image itself" in refusal("s5fs", "map", "disk.img", "-o", "map.svg")
    assert Path("disk.img").read_bytes() == before
