"""Images, commands and real mounts for the tests."""

import csv
import hashlib
import io
import lzma
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from s5fs.disk.hostfile import StreamDevice
from s5fs.format.byteorder import LITTLE
from s5fs.format.codec import Format
from s5fs.format.dialects import SVR4
from s5fs.making.empty import VolumeShape, write_empty

ROOT = Path(__file__).parent.parent
BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}:/usr/sbin:/sbin", "TZ": "UTC"}
DEFAULT_FORMAT = Format(SVR4, LITTLE, 1024)
SOME_TIME = 700_000_000


def empty_image(fmt=DEFAULT_FORMAT, blocks=400, inodes=64):
    """A new volume in memory."""
    image = io.BytesIO(bytes(blocks * fmt.block_size))
    write_empty(StreamDevice(image), VolumeShape(fmt, blocks, inodes), SOME_TIME)
    return image


def run(*command, status=0, timeout=60, **options):
    """Run a command, ours or the host's. `status=None` accepts any exit status."""
    options = {"env": ENV, "text": True, "errors": "surrogateescape", **options}
    if not options["text"]:
        del options["errors"]
    if "input" not in options:
        options.setdefault("stdin", subprocess.DEVNULL)
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=timeout, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    assert status in (None, done.returncode), (done.returncode, done.stdout[-2000:], done.stderr)
    return done


def shell(script, cwd, **options):
    """What a bash script prints. Any command that fails, fails the test."""
    return run("bash", "-euo", "pipefail", "-c", script, cwd=cwd, **options).stdout


def refusal(*command, **options):
    """The one line with which a command fails."""
    done = run(*command, status=None, **options)
    assert done.returncode > 0, done
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def require(available, what):
    """Skip on a developer's machine that lacks something, but never in CI."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def require_fuse():
    require(os.access("/dev/fuse", os.R_OK | os.W_OK), "/dev/fuse")


@contextmanager
def mounted(image, directory, *arguments):
    """A real mount, unmounted whatever happens."""
    require_fuse()
    directory.mkdir(exist_ok=True)
    try:
        run("s5fs", "mount", *arguments, image, directory)
        yield directory
        run("s5fs", "umount", directory)
    finally:
        run("fusermount", "-uzq", directory, status=None)


def linux(image, commands, *options, status=0):
    """What `commands` print in the image's root under Linux's own sysv driver."""
    require(shutil.which("linux.uml"), "user-mode-linux")
    script = ROOT / "tests" / "linux-sysv"
    return run(script, *options, image, commands, status=status, timeout=150).stdout


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def media_folder():
    if not os.environ.get("S5FS_MEDIA"):
        pytest.skip("S5FS_MEDIA does not name the historical disks")
    return Path(os.environ["S5FS_MEDIA"])


def unpack_media(name, directory):
    """A private copy of a historical disk, such as `zeus-s8000-tmp.img`."""
    path = directory / Path(name).name
    path.write_bytes(lzma.decompress((media_folder() / f"{name}.xz").read_bytes()))
    return path


def manifest(disk):
    """{volume offset: {path: (inode, mode, links, size, sha256 or "-")}} of a historical disk."""
    volumes = {}
    with open(media_folder() / f"{disk}.tsv", newline="", errors="surrogateescape") as table:
        for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE):
            numbers = int(row["inode"]), int(row["mode"], 8), int(row["nlink"]), int(row["size"])
            volumes.setdefault(int(row["fs_offset"]), {})[row["path"]] = (*numbers, row["sha256"])
    return volumes
