"""Starting, refusing and ending mounts."""

import fcntl
import gzip
import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import s5fs
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.superblock import State, Superblock
from s5fs.mount import unmount
from tests.check.helpers import assert_clean
from tests.support import (
    DEFAULT_FORMAT,
    ENV,
    empty_image,
    mounted,
    refusal,
    require,
    require_fuse,
    run,
    shell,
    wait_until,
)


def state_of(image):
    with open(image, "rb") as file:
        return Superblock.read(StreamDevice(file), DEFAULT_FORMAT).state


@contextmanager
def foreground(image, directory, *arguments):
    require_fuse()
    directory.mkdir()
    daemon = subprocess.Popen(["s5fs", "mount", "-f", *arguments, image, directory], env=ENV)
    try:
        wait_until(lambda: os.path.ismount(directory))
        yield daemon
    finally:
        daemon.kill()
        daemon.wait()
        run("fusermount", "-uzq", directory, status=None)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unmounts_cleanly_even_with_files_open(image, tmp_path, number):
    mnt = tmp_path / "mnt"
    with foreground(image, mnt) as daemon:
        shell("echo kept >f; echo gone >g", mnt)
        holder = subprocess.Popen(
            ["bash", "-c", "exec 3>>f 4<g; echo more >&3; rm g; echo; read"],
            cwd=mnt,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        holder.stdout.readline()
        daemon.send_signal(number)
        assert daemon.wait(timeout=30) == 0
        holder.communicate(b"\n")
        assert not os.path.ismount(mnt)
    assert_clean(image)
    assert run("s5fs", "cat", image, "/f").stdout == "kept\nmore\n"


def test_umount_says_so_when_the_daemon_has_died(image, tmp_path):
    with foreground(image, tmp_path / "mnt") as daemon:
        (tmp_path / "mnt/f").touch()
        daemon.kill()
        daemon.wait()
        assert "fsck.s5fs -p" in refusal("s5fs", "umount", tmp_path / "mnt")
        assert os.listdir(tmp_path / "mnt") == []
    assert f"fsck.s5fs -p {image}" in refusal("s5fs", "mount", image, tmp_path / "mnt")
    before = image.read_bytes()
    with mounted(image, tmp_path / "mnt", "-o", "ro") as mnt:
        assert (mnt / "f").exists()
    assert image.read_bytes() == before


@pytest.mark.parametrize("changed", [False, True])
def test_umount_names_the_volume_that_a_dead_daemon_left_active(tmp_path, changed):
    disk, mnt = tmp_path / "two.img", tmp_path / "mnt"
    disk.write_bytes(empty_image().getvalue() * 2)
    with foreground(disk, mnt, "--volume", "2") as daemon:
        if changed:
            (mnt / "f").touch()
        daemon.kill()
        daemon.wait()
        complaint = run("s5fs", "umount", mnt, status=int(changed)).stderr
    assert complaint.partition("run: ")[2] == f"fsck.s5fs -p --volume 2 {disk}\n" * changed


@pytest.mark.parametrize("first_changed", [False, True])
def test_umount_warns_of_attached_images_when_the_daemon_has_died(image, tmp_path, first_changed):
    usr, mnt = tmp_path / "usr.img", tmp_path / "mnt"
    usr.write_bytes(empty_image().getvalue())
    run("s5fs", "mkdir", image, "/usr")
    with foreground(image, mnt, "--attach", f"/usr={usr}") as daemon:
        (mnt / "usr/f").touch()
        if first_changed:
            (mnt / "f").touch()
        daemon.kill()
        daemon.wait()
        (line,) = run("s5fs", "umount", mnt, status=int(first_changed)).stderr.splitlines()
    assert "daemon had died" in line
    assert "check any attached" in line
    assert state_of(usr) is not State.CLEAN


def test_a_forgotten_mount_becomes_clean_by_itself(image, mnt):
    with open(mnt / "f", "w") as file, open(mnt / "log", "wb", buffering=0) as log:
        log.write(b"never closed")
        (mnt / "f").unlink()
        assert state_of(image) is State.ACTIVE
        file.close()
        wait_until(lambda: state_of(image) is State.CLEAN)
        copy = image.with_name("copy.img")
        copy.write_bytes(image.read_bytes())
    assert_clean(copy)
    assert run("s5fs", "cat", copy, "/log").stdout == "never closed"


def test_awkward_relative_paths(tmp_path):
    require_fuse()
    script = """
        mkfs.s5fs 'disk 1,é\\.img' 1M >/dev/null; mkdir 'm 2'; touch 'm 2/covered'
        s5fs mount 'disk 1,é\\.img' 'm 2'; trap "s5fs umount 'm 2'" EXIT
        findmnt -J -o SOURCE,FSTYPE,OPTIONS 'm 2'; ls 'm 2'
    """
    shown = shell(script, tmp_path, env={**ENV, "LC_ALL": "C.UTF-8"})
    assert f'"{tmp_path}/disk 1,é\\\\.img"' in shown
    assert '"fuse.s5fs"' in shown and "nosuid,nodev" in shown and shown.endswith("}\nlost+found\n")


def test_fsck_straight_after_fusermount_is_always_clean(image, tmp_path):
    require_fuse()
    script = """
        mkdir m; trap 'fusermount -uzq m || true' EXIT
        for round in $(seq 50); do
            s5fs mount disk.img m; seq 50000 >m/$round; fusermount -u m; fsck.s5fs -n disk.img
        done
    """
    shell(script, tmp_path, timeout=170)
    assert len(run("s5fs", "ls", image).stdout.split()) == 51


def test_a_volume_in_use_is_refused_under_any_path(image, mnt, tmp_path):
    alias = tmp_path / "alias.img"
    os.link(image, alias)
    (tmp_path / "other").mkdir()
    commands = [
        ["s5fs", "mount", alias, tmp_path / "other"],
        ["s5fs", "mount", "-o", "ro", alias, tmp_path / "other"],
        ["fsck.s5fs", "-y", alias],
        ["mkfs.s5fs", "-F", alias, "1M"],
    ]
    rivals = [subprocess.Popen(c, env=ENV, stderr=subprocess.PIPE, text=True) for c in commands]
    for rival in rivals:
        assert "in use" in rival.communicate(timeout=60)[1]
        assert rival.returncode > 0
    assert "mounted there" in refusal("s5fs", "mount", alias, mnt)


def test_two_readers_or_two_volumes_of_one_disk_are_fine(image, tmp_path):
    with mounted(image, tmp_path / "a", "-o", "ro"), mounted(image, tmp_path / "b", "-o", "ro"):
        assert os.listdir(tmp_path / "a") == os.listdir(tmp_path / "b") == ["lost+found"]
    disk = tmp_path / "two.img"
    disk.write_bytes(image.read_bytes() * 2)
    assert "--volume" in refusal("s5fs", "mount", disk, tmp_path / "a")
    with mounted(disk, tmp_path / "a", "--volume=1"), mounted(disk, tmp_path / "b", "-ovolume=2"):
        shell("echo one >a/f; echo two >b/f", tmp_path)
    assert run("s5fs", "cat", "--volume", 2, disk, "/f").stdout == "two\n"


def test_reading_changes_no_byte(image, tmp_path):
    with s5fs.System(image, writable=True) as system, system.process().file("f", "w") as file:
        file.write("text")
    before = image.read_bytes()
    with mounted(image, tmp_path / "mnt") as mnt:
        assert shell("cat f; ls -lR >/dev/null; df . >/dev/null", mnt) == "text"
    with mounted(image, tmp_path / "mnt", "-o", "ro") as mnt:
        assert "Read-only" in run("touch", mnt / "f", status=1).stderr
    assert image.read_bytes() == before


@pytest.mark.parametrize("kind", ["mode 444", "compressed"])
def test_what_cannot_be_written_mounts_read_only_and_says_so(image, tmp_path, kind):
    require_fuse()
    if kind == "compressed":
        image.write_bytes(gzip.compress(image.read_bytes()))
    else:
        image.chmod(0o444)
    before = image.read_bytes()
    mnt = tmp_path / "mnt"
    mnt.mkdir()
    try:
        refusal("s5fs", "mount", "-o", "rw", image, mnt)
        assert "read-only" in run("s5fs", "mount", image, mnt).stderr
        assert os.statvfs(mnt).f_flag & os.ST_RDONLY
    finally:
        run("s5fs", "umount", mnt)
    assert image.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.img m", "No such file"),
        ("empty.img m", "empty"),
        ("short.img m", "truncated"),
        ("text.img m", "text.img"),
        ("m m", "Is a directory"),
        ("disk.img missing", "No such file"),
        ("disk.img empty.img", "Not a directory"),
        ("-o colour disk.img m", "colour"),
        ("-o uid=70000 disk.img m", "uid"),
        ("-o time=soon disk.img m", "soon"),
        ("-o offset=512 disk.img m", "start="),
        ("-o trace=disk.img disk.img m", "image itself"),
        ("--attach /none=disk.img disk.img m", "No such file"),
        ("--attach /lost+found=disk.img disk.img m", "already"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(image, tmp_path, arguments, cause):
    shell("mkdir m; : >empty.img; head -c 1M disk.img >short.img; seq 9999 >text.img", tmp_path)
    before = image.read_bytes()
    try:
        assert cause in refusal("s5fs", "mount", *arguments.split(), cwd=tmp_path)
        assert not os.path.ismount(tmp_path / "m")
    finally:
        run("fusermount", "-uzq", tmp_path / "m", status=None)
    assert image.read_bytes() == before


def test_umount_refuses_a_busy_or_absent_mount(mnt, tmp_path):
    with open(mnt / "f", "w"):
        assert "busy" in refusal("s5fs", "umount", mnt)
    assert "no s5fs mount" in refusal("s5fs", "umount", tmp_path)


def test_without_libfuse_only_mounting_fails(image, tmp_path):
    env = {**ENV, "FUSE_LIBRARY_PATH": str(tmp_path / "no-libfuse.so")}
    assert "libfuse2" in refusal("s5fs", "mount", image, tmp_path, env=env)
    assert run("s5fs", "ls", image, env=env).stdout == "lost+found\n"
    run("fsck.s5fs", "-n", image, env=env)


def test_fusepy_is_found_under_either_name(image, tmp_path):
    require_fuse()
    source = run(sys.executable, "-c", "import fuse; print(open(fuse.__file__).read())").stdout
    modules, mnt = tmp_path / "modules", tmp_path / "mnt"
    modules.mkdir()
    mnt.mkdir()
    env = {**ENV, "PYTHONPATH": str(modules)}
    (modules / "fuse.py").write_text("class Fuse: 'The other package of this name.'\n")
    assert "not fusepy" in refusal("s5fs", "mount", image, mnt, env=env)
    (modules / "fusepy.py").write_text(source)
    run("s5fs", "mount", image, mnt, env=env)
    run("s5fs", "umount", mnt)


def test_a_daemon_does_not_keep_its_starting_directory_busy(image, tmp_path):
    run("mkfs.s5fs", tmp_path / "other.img", "1M")
    (tmp_path / "other").mkdir()
    try:
        with mounted(image, tmp_path / "mnt") as mnt:
            run("s5fs", "mount", tmp_path / "other.img", tmp_path / "other", cwd=mnt)
    finally:
        run("fusermount", "-uzq", tmp_path / "other", status=None)


def test_umount_does_not_wait_for_a_bind_mount(image, tmp_path):
    require(os.geteuid() == 0, "root, to bind a mount")
    bound = tmp_path / "bound"
    bound.mkdir()
    try:
        with mounted(image, tmp_path / "mnt") as mnt:
            (mnt / "f").touch()
            run("mount", "--bind", mnt, bound)
        assert state_of(image) is State.CLEAN
        assert os.listdir(bound) == ["lost+found", "f"]
    finally:
        run("fusermount", "-uzq", bound, status=None)


def test_umount_gives_up_on_a_daemon_that_stays(image, tmp_path, monkeypatch):
    monkeypatch.setattr(unmount, "PATIENCE_SECONDS", 0.05)
    mnt = tmp_path / "mnt"
    mnt.mkdir()
    require_fuse()
    holder = os.open(mnt, os.O_RDONLY)
    try:
        fcntl.flock(holder, fcntl.LOCK_SH)  # As a daemon does while another namespace uses it.
        run("s5fs", "mount", image, mnt)
        with pytest.raises(OSError, match="unmounted, but its daemon goes on"):
            unmount.unmount(str(mnt))
    finally:
        os.close(holder)
        run("fusermount", "-uzq", mnt, status=None)
