"""A tree on the host, and all that a copy of it must keep."""

import os
import stat

from tests.support.contents import text
from tests.support.volumes import SOME_TIME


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
