"""Trees on the host, and ways to compare them with what a volume holds."""

import os
import stat
from pathlib import Path

import s5fs
from tests.support.calls import get
from tests.support.contents import noise, sha256
from tests.support.host import IS_ROOT
from tests.support.volumes import SOME_TIME


def write_files(root, files):
    """From {path: bytes}. None makes a directory."""
    root.mkdir(exist_ok=True)
    for name, data in files.items():
        path = root / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.mkdir() if data is None else path.write_bytes(data)
    return root


def write_sparse(path, size, pieces):
    with open(path, "wb") as file:
        for offset, data in pieces.items():
            file.seek(offset)
            file.write(data)
        file.truncate(size)


def varied_tree(root, symlinks=True, fifos=True):
    """Every kind of file, with sizes on each side of the direct and single indirect blocks."""
    sizes = (0, 1, 512, 4096, 4097, 5121, 10240, 10241, 20481, 70657, 272384, 272385)
    write_files(root, {f"sizes/{size}": noise(size, size) for size in sizes})
    write_files(root, {f"many/f{number}": b"%d" % number for number in range(140)})
    write_files(root, {"a/b/c/fourteen-bytes": b"deep", "empty": None, "zeros": bytes(9000)})
    (root / os.fsdecode(b"caf\xe9")).write_bytes(b"not UTF-8")
    write_sparse(root / "holes", 3 << 20, {5000: b"x", 1 << 20: noise(3000)})
    write_sparse(root / "all-hole", 1 << 20, {})
    os.link(root / "sizes/4097", root / "a/linked")
    os.link(root / "many/f1", root / "many/f1-again")
    if symlinks:
        os.symlink("a/b/c/fourteen-bytes", root / "symlink")
        os.symlink("/nowhere" * 200, root / "dangling")
    if fifos:
        os.mkfifo(root / "fifo")
    if IS_ROOT:
        os.mknod(root / "tty", stat.S_IFCHR | 0o620, os.makedev(5, 3))
        os.mknod(root / "disk", stat.S_IFBLK | 0o640, os.makedev(1, 200))
        for number, name in enumerate(("sizes/1", "sizes/272385", "a")):
            os.chown(root / name, 100 + number, 65535)
    modes = {"sizes/1": 0o6755, "sizes/272385": 0o4711, "a": 0o2750, "empty": 0o1777, ".": 0o751}
    for name, mode in modes.items():
        os.chmod(root / name, mode)
    for number, path in enumerate([root, *sorted(root.rglob("*"))]):
        os.utime(path, (SOME_TIME + 5, SOME_TIME - number), follow_symlinks=False)
    return root


def snapshot(system, read, top):
    """{path: all that a copy must keep}. `system` is `os`, or a process on a volume."""
    found, first_names = {}, {}
    pending = ["."]
    while pending:
        name = pending.pop()
        path = os.path.join(top, name)
        status = system.lstat(path)
        kind = stat.S_IFMT(status.st_mode)
        detail = status.st_rdev
        if kind == stat.S_IFDIR:
            names = sorted(set(system.listdir(path)) - {"lost+found"})
            pending += (os.path.normpath(os.path.join(name, each)) for each in names)
        elif kind == stat.S_IFREG:
            detail = sha256(read(path)), status.st_nlink
        elif kind == stat.S_IFLNK:
            detail = system.readlink(path)
        same_as = first_names.setdefault(status.st_ino, name)
        owner = status.st_uid, status.st_gid
        found[name] = status.st_mode, owner, int(status.st_mtime), detail, same_as
    return found


def host_snapshot(root):
    return snapshot(os, lambda path: Path(path).read_bytes(), str(root))


def image_snapshot(image, top="/"):
    with s5fs.System(image) as system:
        process = system.process()
        return snapshot(process, lambda path: get(process, path), top)
