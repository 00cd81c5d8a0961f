"""A file or directory of the host, as a source. Symlinks in it are never followed."""

from __future__ import annotations

import errno
import os
from stat import S_IRUSR, S_ISBLK, S_ISCHR, S_ISLNK, S_ISREG

from s5fs.disk.device import SECTOR
from s5fs.importing.source import Node, Source, Span
from s5fs.messages import printable

_USER = os.geteuid()


def read_tree(path: str, image: os.stat_result | None) -> Source:
    """Leaves out `image`, the file that is being written, if the tree holds it."""
    status = os.lstat(path)
    refuse_image(path, status, image)
    top = os.fsencode(path)
    source = Source(path, host_node(top, status))
    linked: dict[tuple[int, int], Node] = {}
    pending = [(top, source.root)]

    def node_at(host: bytes) -> Node | None:
        status = os.lstat(host)
        identity = status.st_dev, status.st_ino
        if image and identity == (image.st_dev, image.st_ino):
            source.warnings.append(f"{printable(host)}: is the image itself; leaving it out")
            return None
        node = linked.get(identity) or host_node(host, status)
        if node.children is not None:
            pending.append((host, node))
        elif status.st_nlink > 1:
            linked[identity] = node
        return node

    def unreadable(host: bytes, error: OSError) -> None:
        source.problems.append(f"{printable(host)}: cannot be read: {error.strerror}")

    while pending:
        folder, parent = pending.pop()
        if parent.children is None:
            break
        prefix = os.path.join(folder, b"")
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            unreadable(folder, error)
            continue
        for name in names:
            try:
                if node := node_at(prefix + name):
                    parent.children[name] = node
            except OSError as error:
                unreadable(prefix + name, error)
    return source


def refuse_image(path: str, status: os.stat_result, image: os.stat_result | None) -> None:
    if image and os.path.samestat(status, image):
        raise OSError(errno.EINVAL, "is the image itself; choose another source", path)


def host_node(path: bytes, status: os.stat_result) -> Node:
    """Raises if the file's contents could not be copied."""
    mode = status.st_mode
    node = Node(mode, status.st_uid, status.st_gid, status[7], status[8])  # Whole seconds.
    if S_ISREG(mode):
        node.origin, node.size = path, status.st_size
        if status.st_blocks * SECTOR < node.size:
            node.spans = _data_spans(path, node.size)
        elif node.size and not (node.uid == _USER and mode & S_IRUSR):
            os.close(os.open(path, os.O_RDONLY))
    elif S_ISLNK(mode):
        node.target = os.readlink(path)
    elif S_ISCHR(mode) or S_ISBLK(mode):
        node.device = os.major(status.st_rdev), os.minor(status.st_rdev)
    return node


def _data_spans(path: bytes, size: int) -> list[Span] | None:
    """None if there is no hole after all, or the host cannot tell."""
    spans = []
    fd = os.open(path, os.O_RDONLY)
    try:
        end = 0
        while (start := os.lseek(fd, end, os.SEEK_DATA)) < size:
            end = min(os.lseek(fd, start, os.SEEK_HOLE), size)
            spans.append((start, end - start))
            if end == size:
                break
    except OSError as error:
        if error.errno != errno.ENXIO:  # Only a hole is left.
            return None
    finally:
        os.close(fd)
    return None if spans == [(0, size)] else spans
