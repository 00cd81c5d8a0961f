"""`rm`, `mkdir`, `mv` and `ln`, their traces, and interrupting them."""

import signal
import sys
from pathlib import Path

import pytest

from s5fs.format.codec import Format
from s5fs.format.dialects import V7
from tests.support.calls import write
from tests.support.checking import assert_clean
from tests.support.commands import on_terminal, refusal, run, shell
from tests.support.in_process import archive, edit, inside
from tests.support.messages import named
from tests.support.reading import ask, files
from tests.support.sample import Disk, saved
from tests.support.volumes import building


@pytest.fixture
def disk():
    disk = Disk()
    saved(disk)
    return disk


def test_rm_goes_on_past_a_failure(disk):
    said = edit("rm", "/none", "/a", "/small", "/d/symlink", status=1)
    assert named(said) == ["/none", "/a"]
    assert disk.expected.keys() - files("disk.img").keys() == {"/small", "/d/symlink"}


def test_rm_r_removes_trees_but_follows_no_symlink(disk):
    edit("ln", "-s", "/d", "/a/b/elsewhere")
    edit("ln", "-s", "d", "/shortcut")
    edit("rm", "-rf", "a/", "/none", "/small/none", "shortcut", "empty")
    disk.expect_moved("/a", None)
    disk.expect_moved("/empty", None)
    assert files("disk.img") == disk.expected


@pytest.mark.parametrize("other", ["/", "/a", "/a/b", "/d"])
@pytest.mark.parametrize("path", ["/a/b", "/a/b/c/stray"])
def test_rm_r_does_not_follow_a_stray_name(other, path):
    disk = Disk()
    disk.append("/a/b/c", other, b"stray")
    assert named(refusal("s5fs", "rm", "-r", saved(disk), path)) == ["/a/b/c/stray"]
    for kept in ("/a/one", "/big", "/d/link"):
        assert run("s5fs", "cat", "disk.img", kept, text=False).stdout == disk.expected[kept]


def test_rm_r_does_not_empty_a_directory_with_two_names():
    with building() as sh:
        sh.mkdir("/one")
        write(sh, "/one/file", b"kept")
        sh.link("/one", "/two")
    assert "another name" in refusal("s5fs", "rm", "-r", "disk.img", "/one")
    assert files("disk.img")["/two/file"] == b"kept"


def test_mkdir(disk):
    edit("mkdir", "/x", "x/y/")
    edit("mkdir", "-p", "/", "/x/y", "/x//new/../z/./deep")
    made = {path: mode for path, mode in files("disk.img").items() if path not in disk.expected}
    assert made == dict.fromkeys(["/x", "/x/y", "/x/new", "/x/z", "/x/z/deep"], 0o40755)


def test_mv(disk):
    edit("mv", "/big", "/big2")
    edit("mv", "/a/b/", "/zero", "/empty")
    for old, new in (("/big", "/big2"), ("/a/b", "/empty/b"), ("/zero", "/empty/zero")):
        disk.expect_moved(old, new)
    assert files("disk.img") == disk.expected


def test_mv_keeps_two_files_of_one_name(disk):
    edit("mv", "/big", "/one")
    assert "just been put" in edit("mv", "/one", "/a/one", "/d", status=1)
    after = files("disk.img")
    assert (after["/d/one"], after["/a/one"]) == (disk.expected["/big"], disk.expected["/a/one"])


def test_ln(disk):
    edit("ln", "/big", "/a/one", "/empty")
    edit("ln", "-s", "../nowhere", "/empty")
    after = files("disk.img")
    assert (after["/empty/big"], after["/empty/nowhere"]) == (disk.expected["/big"], "../nowhere")
    assert ask("disk.img", "stat", "/a/one").st_nlink == 2


def test_ln_f_replaces_a_name(disk):
    edit("mkdir", "/.ln0")
    edit("ln", "-f", "/big", "/big2")
    edit("ln", "-f", "/big", "/big2")
    edit("ln", "-sf", "../small", "/d/link")
    edit("ln", "-sf", "a", "/here")
    edit("ln", "-sfn", "d", "/here")
    changed = {"/big2": disk.expected["/big"], "/d/link": "../small", "/here": "d"}
    assert files("disk.img") == disk.expected | changed | {"/.ln0": 0o40755}


def test_ln_f_keeps_the_old_file_on_a_full_volume():
    with building() as sh:
        write(sh, "/old", b"kept")
        write(sh, "/filler", bytes(1 << 20))
        for number in range(sh.statvfs("/").f_bfree):
            write(sh, f"/{number}", b"x")
    before = files("disk.img")
    assert "No space" in edit("ln", "-sf", "filler", "/old", status=1)
    assert files("disk.img") == before


def test_every_command_takes_patterns(disk):
    edit("mkdir", "-p", "/em*/x/y", "/new*")
    edit("mv", "/big*", "/e*/x")
    edit("ln", "/a/[ot]??", "/e*/x/?")
    edit("ln", "-s", "/s[mp]*", "z*", "/new*")
    edit("rm", "-f", "/z*", "/none*", "/none/*")
    assert named(edit("rm", "/none*", "/a/t*", status=1)) == ["/none*"]
    after = files("disk.img")
    assert disk.expected.keys() - after.keys() == {"/big", "/big2", "/zero", "/a/two"}
    assert after.keys() - disk.expected.keys() == {
        *(f"/empty/x{rest}" for rest in ("", "/big", "/big2", "/y", "/y/one", "/y/two")),
        *(f"/new*{rest}" for rest in ("", "/s[mp]*", "/z*")),
    }


def test_a_file_named_like_a_pattern_is_removed_alone(disk):
    edit("ln", "/small", "/big*")
    edit("rm", "/big*")
    assert files("disk.img") == disk.expected


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("rm /empty", "use -r"),
        ("rm -f /empty/.", "use -r"),
        ("rm -r /", "cannot be removed"),
        ("rm -r /a/.", "cannot be removed"),
        ("rm -r /a/b/../", "cannot be removed"),
        ("rm /small/", "Not a directory"),
        ("rm -r /shortcut/", "is a symlink"),
        ("mkdir /a", "File exists"),
        ("mkdir /x/y", "No such file"),
        ("mkdir -p /small", "File exists"),
        ("mkdir -p /x/fifteen-letters", "14 bytes"),
        ("mv /a /a/b", "into itself"),
        ("mv / /d", "cannot be moved"),
        ("mv /small /d/link", "same file"),
        ("mv /to-big /big", "symlink to it"),
        ("mv /small /big /zero", "not a directory"),
        ("mv /a /small", "Not a directory"),
        ("ln /a /x", "directory cannot"),
        ("ln /shortcut/ /x", "directory cannot"),
        ("ln /small /big", "File exists"),
        ("ln -f /big /./big", "same file"),
        ("ln -sf link /d/link", "same file"),
        ("ln -sf to-big /big", "symlink to it"),
        ("ln -f /to-big /big", "symlink to it"),
        ("ln -f /none /big", "No such file"),
        ("ln -sf b /a", "cannot replace a directory"),
        ("ln -f /big* /small", "not a directory"),
        ("mv /small /[ad]", "matches 2 directories"),
        ("mv /none* /a", "nothing in the image matches"),
        ("rm --trace disk.img /small", "image itself"),
    ],
)
def test_a_refusal_changes_nothing(disk, command, cause):
    edit("ln", "-s", "a", "/shortcut")
    edit("ln", "-s", "big", "/to-big")
    before = files("disk.img")
    name, *arguments = command.split()
    said = edit(name, *arguments, status=1)
    assert cause in said and "\n" not in said
    assert files("disk.img") == before


def test_a_dialect_without_symlinks_says_so():
    image = saved(Disk(Format(V7, V7.orders[0], 512)))
    assert "no symlinks" in refusal("s5fs", "ln", "-s", image, "a", "/b")


def test_a_dirty_volume_is_read_but_not_edited(disk):
    disk.interrupt()
    assert "fsck.s5fs -p" in refusal("s5fs", "rm", saved(disk), "/small")
    assert "small\n" in run("s5fs", "ls", "disk.img").stdout


def test_a_trace_is_appended_to_its_file(disk):
    edit("mkdir", "--trace", "log", "/x")
    edit("rm", "--trace", "log", "/d/link")
    lines = Path("log").read_text().splitlines()
    assert [line.split(":")[0] for line in lines] == [
        *("mkdir /x", "unmount"),
        *("unlink /d/link", "unmount"),
    ]
    assert f"cleared | inode {disk.number('/small')} links 2 -> 1" in lines[2]


# The signal arrives at one of the command's disk writes.
INTERRUPTED = """
import itertools, os, sys
from s5fs.cli.main import main
from s5fs.disk.hostfile import FileDevice
write, count = FileDevice.write, itertools.count()
def interrupting(*arguments):
    if next(count) >= int(sys.argv[2]):
        os.kill(os.getpid(), int(sys.argv[1]))
    write(*arguments)
FileDevice.write = interrupting
sys.exit(main(["rm", "-r", "disk.img", "/a", "/big"]))
"""


@pytest.mark.parametrize(
    ("number", "writes"), [(signal.SIGINT, 0), (signal.SIGTERM, 5), (signal.SIGHUP, 11)]
)
def test_an_interrupted_command_leaves_a_clean_volume(disk, number, writes):
    program = f"import signal; signal.signal({number:d}, signal.SIG_DFL)\n"
    program += "signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED
    done = run(sys.executable, "-c", program, int(number), writes, status=130)
    assert done.stderr == "s5fs: interrupted\n"
    assert_clean("disk.img")
    left = files("disk.img")
    assert "/big" in left and len(left) < len(disk.expected)
    edit("rm", "-r", "/a")


@pytest.mark.parametrize("command", ['"rm", "-r", "disk.img", "/a"', '"get", "disk.img", "a", "a"'])
def test_progress_shows_on_a_terminal_only(command):
    program = "from s5fs import progress; from s5fs.cli import main; progress.DELAY_SECONDS = 0; "
    program += f"main.main([{command}])"
    saved()
    assert "%" in on_terminal(sys.executable, "-c", program)[1]
    saved()
    assert not run(sys.executable, "-c", program).stderr


def test_messages_never_go_into_the_image_when_streams_are_closed():
    saved()
    before = Path("disk.img").read_bytes()
    shell("! s5fs rm disk.img /missing <&- >&- 2>&-", ".")
    assert "Bad file descriptor" in refusal("sh", "-c", "s5fs ls disk.img >&-")
    assert Path("disk.img").read_bytes() == before


def test_two_stars_give_each_file_once_to_commands_that_take_trees():
    image = saved()
    names = archive(image, "/a/**")[0].getnames()
    assert "a/b/c/leaf" in names and names == archive(image, "/a/*")[0].getnames()
    inside("rm", "-r", image, "/a/**")
    assert inside("ls", image, "/a")[0] == b""
