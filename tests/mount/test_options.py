"""What the mount options do."""

import argparse
import errno
import io
import os
import shutil

import pytest

import s5fs
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.superblock import Superblock
from s5fs.mount.options import parse_options
from tests.support.checking import assert_clean
from tests.support.commands import run, shell
from tests.support.host import require
from tests.support.mounts import mounted
from tests.support.volumes import DEFAULT_FORMAT

JUNE_1995 = 801964800


def test_generic_options_are_accepted_and_the_last_of_two_wins():
    options = parse_options(["noauto,user,nofail,_netdev,noatime,x-systemd.automount", "ro,rw,dev"])
    assert (options.writable, options.host_flags) == (True, {"nosuid", "dev"})
    with pytest.raises(argparse.ArgumentTypeError, match="'ro=1'"):
        parse_options(["ro=1"])
    assert parse_options(["colour,ro"], sloppy=True).writable is False


def test_new_files_take_the_ids_of_their_directory_or_of_the_options(adapter, image, tmp_path):
    with mounted(image, tmp_path / "mnt") as mnt:
        assert shell("mkdir d; chown 7:8 d; touch d/f; stat -c %u:%g d/f", mnt) == "7:8\n"
        with pytest.raises(OSError) as caught:
            os.chown(mnt / "d", 65536, -1)
        assert caught.value.errno == errno.EINVAL
    with mounted(image, tmp_path / "mnt", "-o", "uid=3,gid=4") as mnt:
        assert shell("mkdir d/e; ln -s e d/s; stat -c %u:%g d/e d/s", mnt) == "3:4\n3:4\n"


def test_truncate_lets_rsync_and_mktemp_work(adapter, image, tmp_path):
    require(shutil.which("rsync"), "rsync")
    shell("mkdir src; echo 1 >src/fourteen-bytes; echo 2 >src/longer-than-fourteen", tmp_path)
    with mounted(image, tmp_path / "mnt", "-o", "truncate") as mnt:
        shell("rsync -a ../src/ copy; rm $(mktemp -p . temporary-file.XXXXXX)", mnt)
        assert sorted(os.listdir(mnt / "copy")) == ["fourteen-bytes", "longer-than-fo"]
        script = "cat longer-than-four; rm longer-than-fo; echo 3 >longer-than-four; cat longer*"
        assert shell(script, mnt / "copy") == "2\n3\n"
    assert_clean(image)


def test_time_dates_every_change(adapter, image, tmp_path):
    (tmp_path / "today").touch()
    with mounted(image, tmp_path / "mnt", "-o", "time=1995-06-01") as mnt:
        shell("mkdir d; echo x >d/f; touch d/f; cp -p ../today d; touch -d @5 d/old", mnt)
        times = shell("stat -c '%X %Y %Z' d d/f d/today; stat -c '%Y %Z' .", mnt).split()
        assert set(times) == {str(JUNE_1995)}
        assert (mnt / "d/old").stat().st_mtime == 5
    with open(image, "rb") as file:
        assert Superblock.read(StreamDevice(file), DEFAULT_FORMAT)["time"] == JUNE_1995
    assert_clean(image)


def test_trace_logs_calls_in_words(adapter, image, tmp_path):
    log = tmp_path / "trace"
    with mounted(image, tmp_path / "mnt", "-o", f"trace={log}") as mnt:
        shell("touch a; ln a b; sync; rm a; mkdir d; mv b d/c; ln -s c d/s; chmod 600 d/c", mnt)
    assert "unlink /a: entry 3 of inode 2 cleared | inode 4 links 2 -> 1\n" in log.read_text()
    calls = [line.partition(":")[0] for line in log.read_text().splitlines()]
    assert [call for call in calls if call not in ("update", "sync /", "unmount")] == [
        *["create /a", "utimens /a", "link /a /b", "unlink /a", "mkdir /d", "rename /b /d/c"],
        *["symlink c /d/s", "chmod /d/c"],
    ]


@pytest.mark.parametrize(("options", "flags"), [("", os.O_DSYNC), ("sync", 0)])
def test_a_synchronous_write_is_on_disk_even_with_two_names(
    adapter, image, tmp_path, options, flags
):
    with mounted(image, tmp_path / "mnt", "-o", options) as mnt:
        shell("touch a; ln a b", mnt)
        with open(os.open(mnt / "a", os.O_WRONLY | flags), "wb", buffering=0) as file:
            file.write(b"durable")
            snapshot = io.BytesIO(image.read_bytes())
    with s5fs.System(snapshot) as system, system.process().file("/b") as copy:
        assert copy.read() == "durable"


def test_attached_volumes_form_one_tree(adapter, image, tmp_path):
    usr = tmp_path / "usr.img"
    run("mkfs.s5fs", usr, "1M")
    run("s5fs", "mkdir", image, "/usr")
    with mounted(image, tmp_path / "mnt", "--attach", f"/usr={usr}@1") as mnt:
        shell("echo a >a; echo b >usr/b; mkdir -p d/e; mv d usr; test usr/.. -ef .", mnt)
        numbers = shell("find . -printf '%i\\n'", mnt).split()
        assert len(numbers) == len(set(numbers)) == 8
        assert all(entry.inode() == entry.stat().st_ino for entry in os.scandir(mnt))
        assert "cross-device" in run("ln", "a", "usr/a", cwd=mnt, status=1).stderr
        assert "busy" in run("rmdir", "usr", cwd=mnt, status=1).stderr
        sizes = shell("df --output=size . usr | tail -n 2", mnt).split()
        assert int(sizes[0]) > 16000 > 1024 > int(sizes[1])

        with open(mnt / "usr/b") as replaced:  # libfuse hides it first, and then the rename fails.
            with pytest.raises(OSError) as caught:
                os.rename(mnt / "a", mnt / "usr/b")
            assert (caught.value.errno, replaced.read()) == (errno.EXDEV, "b\n")
        assert (mnt / "usr/b").read_text() == "b\n"
    for volume in (image, usr):
        assert_clean(volume)
    with s5fs.System(usr) as system:
        assert system.process().listdir("/") == ["lost+found", "b", "d"]


def test_nosymfollow_keeps_a_symlink_from_leading_to_the_host(adapter, image, tmp_path):
    require(os.geteuid() == 0, "root, for nosymfollow")
    with mounted(image, tmp_path / "mnt", "-o", "nosymfollow,noexec") as mnt:
        (mnt / "out").symlink_to(image)
        assert os.readlink(mnt / "out") == str(image)
        with pytest.raises(OSError) as caught:
            (mnt / "out").stat()
        assert caught.value.errno == errno.ELOOP
        assert "rw,nosuid,nodev,noexec," in shell("findmnt -no OPTIONS .", mnt)


def test_rescue_shows_the_files_of_a_lost_root_and_writes_nothing(adapter, image, tmp_path):
    with s5fs.System(image, writable=True) as system, system.process().file("f", "w") as file:
        file.write("text")
    with open(image, "r+b") as disk:
        disk.seek(DEFAULT_FORMAT.inode_offset(2))
        disk.write(bytes(64))
    before = image.read_bytes()
    with mounted(image, tmp_path / "mnt", "-o", "rescue") as mnt:
        assert shell("find . -type f -exec cat {} +", mnt) == "text"
        assert os.statvfs(mnt).f_flag & os.ST_RDONLY
    assert image.read_bytes() == before
