"""Sample images and trees, and ways to run `s5fs` on them."""

import io
import os
import pty
import re
import stat
import subprocess
import sys
import tarfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

import s5fs
from s5fs.cli.main import main
from tests.check.disk import Disk, text
from tests.support import ENV, SOME_TIME, empty_image, run

NOBODY = 65534
_CLOSING = re.compile(r": there is damage: |^s5fs: \d+ files? whole, ")
# The interpreter may live where nobody else can read, so everything is imported first.
_AS_NOBODY = f"""
import encodings.latin_1, importlib, locale, os, pkgutil, shutil, sys
sys.modules["fuse"] = sys.modules["fusepy"] = None
import s5fs
for module in pkgutil.walk_packages(s5fs.__path__, "s5fs."):
    if not module.name.startswith("s5fs.mount."):
        importlib.import_module(module.name)
if not os.getuid():
    os.chown(".", {NOBODY}, {NOBODY})
    os.environ["XDG_STATE_HOME"] = "/proc/self/cwd/state"  # The folders above are root's alone.
    os.setgroups([])
    os.setgid({NOBODY})
    os.setuid({NOBODY})
sys.exit(s5fs.cli.main.main())
"""


def saved(disk=None, name="disk.img"):
    """A `Disk` as a file in the working directory."""
    with open(name, "wb") as file:
        file.write((disk or Disk()).image.getvalue())
    return name


@contextmanager
def building(**geometry):
    """A process on a new `disk.img` in the working directory."""
    with open("disk.img", "wb") as file:
        file.write(empty_image(**geometry).getvalue())
    with s5fs.System("disk.img", True, barriers=False, time=SOME_TIME) as system:
        yield system.process(umask=0)


def write(sh, path, data, mode=0o644, at=0):
    fd = sh.open(path, os.O_WRONLY | os.O_CREAT, mode)
    sh.pwrite(fd, data, at)
    sh.close(fd)


def unprivileged(*arguments, **options):
    return run(sys.executable, "-c", _AS_NOBODY, *arguments, **options)


def on_terminal(*command, **environment):
    """The exit status, and all that a command shows on a terminal of 80 columns."""
    screen, terminal = pty.openpty()
    environment = {**ENV, "TERM": "xterm", "COLUMNS": "80", "NO_COLOR": "", **environment}
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the other end is closed.
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    return process.returncode, shown.decode().replace("\r\n", "\n")


def inside(*arguments, status=0):
    """What `s5fs` writes, as bytes, and what it says. Far quicker than a new process."""
    output, errors = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        assert status in (main([*map(str, arguments)]), None), errors.getvalue()
    return output.buffer.getvalue(), errors.getvalue()


def archive(*arguments, status=0):
    output, errors = inside("tar", *arguments, status=status)
    return tarfile.open(fileobj=io.BytesIO(output)), errors


def named(stderr):
    """The subjects of the error lines, without the advice and the counts that end them."""
    lines = [line for line in stderr.splitlines() if not _CLOSING.search(line)]
    return [line.split(": ")[1] for line in lines]


def make_tree(top):
    """Every type of file that this user can make."""
    (top / "dir/deep").mkdir(parents=True)
    (top / "dir/deep/file").write_bytes(text("file", 300_000))
    (top / "empty").touch()
    (top / os.fsdecode(b"caf\xe9 \n")).write_bytes(b"not UTF-8")
    (top / "setuid").write_bytes(b"#!/bin/sh\n")
    os.link(top / "dir/deep/file", top / "hard")
    os.symlink("dir/deep/file", top / "soft")
    os.symlink("/nowhere" * 20, top / "dangling")
    os.mkfifo(top / "fifo")
    with open(top / "holes", "wb") as file:
        for place in range(1, 40):
            file.seek(place << 16)
            file.write(text(place, 4096))
        file.truncate(5 << 20)
    if not os.getuid():
        os.mknod(top / "tty", stat.S_IFCHR | 0o620, os.makedev(4, 1))
        os.mknod(top / "hd", stat.S_IFBLK | 0o600, os.makedev(300, 70000))
        os.chown(top / "setuid", 12, 34)
        os.lchown(top / "soft", 56, 78)
    os.chmod(top / "setuid", 0o6755)
    os.chmod(top / "dir/deep", 0o1555)
    for place, path in enumerate(sorted(top.rglob("*"))):
        os.utime(path, (SOME_TIME, SOME_TIME + place), follow_symlinks=False)


def snapshot(top):
    """All that a faithful copy keeps of a host's tree."""
    found, first_names = {}, {}
    for path in sorted(top.rglob("*")):
        name, status = str(path.relative_to(top)), path.lstat()
        if name == "lost+found":
            continue
        contents = None
        if stat.S_ISREG(status.st_mode):
            contents = path.read_bytes(), status.st_blocks * 512 < status.st_size // 2
        elif stat.S_ISLNK(status.st_mode):
            contents = os.readlink(path)
        facts = status.st_mode, status.st_uid, status.st_gid, status.st_mtime, status.st_rdev
        found[name] = (*facts, first_names.setdefault(status.st_ino, name), contents)
    return found
