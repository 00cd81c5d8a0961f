"""The command: modes, exit status, JSON, questions and refusals."""

import errno
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

import s5fs
from s5fs.disk import locking
from tests.support.checking import assert_clean, findings
from tests.support.commands import run
from tests.support.contents import text
from tests.support.host import ENV
from tests.support.reading import files
from tests.support.sample import BLOCKS, Disk


def on_a_terminal(image, answers):
    ours, theirs = pty.openpty()
    command = ["fsck.s5fs", image]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs, env=ENV) as process:
        os.write(ours, answers.encode())
        status = process.wait(60)
    os.close(theirs)
    shown = b""
    with suppress(OSError):  # Linux ends a terminal's output with EIO.
        while more := os.read(ours, 1 << 16):
            shown += more
    os.close(ours)
    return status, shown.decode()


def test_a_check_never_loads_the_kernel(damaged):
    script = f"import fsck.cli as c; c.main(['-y', {str(damaged('tree_without_a_name'))!r}])"
    done = run(sys.executable, "-X", "importtime", "-c", script)
    assert "now clean" in done.stdout
    assert "s5fs.kernel" not in done.stderr


def test_off_a_terminal_no_flag_means_no(damaged):
    image = damaged("count_too_low")
    before = image.read_bytes()
    assert "/small" in run("fsck.s5fs", image, status=4, input="y\ny\n").stdout
    assert image.read_bytes() == before


def test_preen_stops_and_says_what_to_run(damaged, fsck):
    image = damaged("count_too_low")
    assert fsck("-p", image)[0] == 0
    status, _, error = fsck("-af", image)
    assert status == 4
    assert 0 < error.index(f"s5fs get --rescue {image}") < error.index(f"fsck.s5fs -y {image}")
    assert [fsck("-y", image)[0], fsck("-y", image)[0]] == [1, 0]


@pytest.mark.parametrize(
    "flags",
    [
        "-n -y",
        "-p -n",
        "--bogus",
        "-n --undo-file u",
        "-y --undo u",
        "--json --undo u",
        "--volume 0",
        "-y --undo-file -",
        "--undo -",
        "-y --no-undo --undo-file u",
        "-y --time soon",
    ],
)
def test_bad_usage(damaged, fsck, flags):
    status, _, error = fsck(*flags.split(), damaged())
    assert (status, error.count("\n")) == (16, 1)


@pytest.mark.parametrize("flags", ["-C", "-C0", "-C 0", "-T -V -r -v"])
def test_options_meant_for_other_checkers_are_ignored(damaged, fsck, flags):
    assert fsck(*flags.split(), "-n", damaged())[0] == 0


@pytest.mark.parametrize(
    "contents", [None, b"", text("junk", 100_000)], ids=["none", "empty", "junk"]
)
def test_no_volume_is_an_operational_error(tmp_path, fsck, contents):
    image = tmp_path / "disk.img"
    if contents is not None:
        image.write_bytes(contents)
    status, _, error = fsck("-y", image)
    assert (status, error.count("\n")) == (8, 1)
    assert contents is None or image.read_bytes() == contents


def test_a_volume_in_use_is_refused_under_any_path(damaged, tmp_path, fsck, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0)
    image = damaged()
    os.link(image, tmp_path / "alias")
    with s5fs.System(image, writable=True):
        for mode in ("-n", "-y"):
            status, _, error = fsck(mode, tmp_path / "alias")
            assert (status, "in use" in error) == (8, True)


def test_json(damaged, fsck):
    image = damaged("count_too_low")
    status, output, _ = fsck("--json", "-y", image)
    report = json.loads(output)
    assert (status, report["status"], report["changed"], report["checked"]) == (1, 1, True, True)
    assert report["usage"]["blocks"] == BLOCKS
    (finding,) = report["findings"]
    assert finding.pop("message").startswith("/small (inode ")
    assert finding == {
        "code": "link-count-low",
        "inode": Disk().number("/small"),
        "path": "/small",
        "repair": "raise the count",
        "preen": False,
        "repaired": True,
    }


def test_names_cannot_drive_the_terminal(tmp_path, fsck):
    disk = Disk()
    disk.append("/", 60, b"\x1b[2J\n\xff")
    (tmp_path / "disk.img").write_bytes(disk.image.getvalue())
    assert fsck("-n", tmp_path / "disk.img")[1].startswith("/\\x1b[2J\\x0a\\xff (inode 60)")


@pytest.mark.parametrize(
    ("answers", "status", "left"),
    [
        ("what\ny\nyes\ny\n", 1, []),
        ("a\n", 1, []),
        ("y\nn\ny\n", 5, ["empty-name", "not-clean"]),
        ("n\n", 4, None),
        ("y\ny\nq\n", 32, None),
        ("y\n\x04", 32, None),
    ],
)
def test_questions(damaged, answers, status, left):
    """`left` is None where not a byte may change."""
    image = damaged("bad_address_in_an_indirect_block", "name_wiped", "count_too_low")
    before = image.read_bytes()
    ended, shown = on_a_terminal(image, answers)
    assert (ended, "Leave a hole there?" in shown) == (status, True), shown
    assert image.read_bytes() == before if left is None else findings(image) == left


def test_declining_what_others_depend_on_keeps_the_earlier_repairs(damaged):
    image = damaged("file_without_a_type", "bad_address_in_an_indirect_block", "count_too_low")
    assert on_a_terminal(image, "y\nn\n")[0] == 5
    assert findings(image)[:2] == ["bad-address", "link-count-low"]


def test_stopping_early_does_not_forfeit_what_a_size_hides(damaged, fsck):
    image = damaged("file_without_a_type", "file_size_lost")
    assert on_a_terminal(image, "y\nn\n")[0] == 5
    assert findings(image) == ["size-too-small", "not-clean"]
    assert fsck("-p", image)[0] == 1
    assert files(image) == Disk().expected


def test_a_short_image_file_is_extended(damaged, fsck):
    image = damaged("image_ends_in_a_file")
    assert fsck("-y", image)[0] == 1
    assert image.stat().st_size == BLOCKS * 1024
    assert_clean(image)
    assert files(image)["/big"] == Disk().expected["/big"]


def test_junk_in_the_superblock_does_not_make_an_image_huge(tmp_path, fsck):
    disk, image = Disk(), tmp_path / "disk.img"
    disk.set(fsize=100_000, tfree=0x7FFFFFFF, nfree=5000)
    image.write_bytes(disk.image.getvalue())
    assert fsck("-y", image)[0] == 1
    assert (image.stat().st_size, files(image)) == (BLOCKS * 1024, disk.expected)


@pytest.mark.parametrize(("flags", "date"), [("", 555_000_000), ("--time 1995-06-01", 801_964_800)])
def test_a_repair_keeps_the_date_unless_it_is_given_one(tmp_path, fsck, flags, date):
    disk, image = Disk(), tmp_path / "disk.img"
    disk.wipe("/a")
    disk.set(time=555_000_000)
    image.write_bytes(disk.image.getvalue())
    assert fsck("-y", *flags.split(), image)[0] == 1
    disk.write(0, image.read_bytes())
    assert_clean(image)
    assert (disk.superblock["time"], disk.inode("/a").mtime) == (date, date)


def test_repairs_stay_inside_the_volume(damaged, fsck):
    image = damaged("root_wiped", "whole_inode_copied")
    before, after = text("before", 9216), text("after", 30_000)
    image.write_bytes(before + image.read_bytes() + after)
    assert fsck("-y", "--offset", 9216, image)[0] == 1
    assert image.read_bytes().startswith(before)
    assert image.read_bytes().endswith(after)


def test_a_failed_write_names_the_image(damaged, fsck, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    image = damaged("count_too_low")
    monkeypatch.setattr(os, "pwrite", full)
    failure = f"fsck.s5fs: {image}: No space left on device"
    assert fsck("-y", "--no-undo", image) == (8, "", f"{failure}\n")
    assert fsck("-y", image)[2].startswith(f"{failure}; to take the repairs back, run: ")
