"""The workloads on a mount. Each checks what it reads."""

from __future__ import annotations

import mmap
import os
import random
import resource
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from bench.measure import Driver, Sample, peak_megabytes

MEBIBYTE = 1 << 20
_NOISE = random.Random(5).randbytes(2 * MEBIBYTE)


def _chunk(number: int, length: int) -> bytes:
    return _NOISE[number : number + length]


def write_file(path: str, data: bytes) -> None:
    fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
    _check(not data or os.write(fd, data) == len(data))
    os.close(fd)


def _check(condition: bool) -> None:
    if not condition:
        raise SystemExit("a workload got the wrong result")


def _tree(root: str, scale: int) -> Iterator[tuple[str, bytes]]:
    for number in range(2000 * scale):
        yield f"{root}/tree/d{number // 100}/f{number % 100}", _chunk(number, 3000)


def write_large(root: str, scale: int) -> None:
    with open(f"{root}/large", "wb", buffering=0) as file:
        for number in range(64 * scale):
            _check(file.write(_chunk(number, MEBIBYTE)) == MEBIBYTE)


def read_large(root: str, scale: int) -> None:
    with open(f"{root}/large", "rb", buffering=0) as file:
        for number in range(64 * scale):
            _check(file.read(MEBIBYTE) == _chunk(number, MEBIBYTE))


def create_tree(root: str, scale: int) -> None:
    for path, data in _tree(root, scale):
        if path.endswith("/f0"):
            os.makedirs(os.path.dirname(path))
        write_file(path, data)


def list_tree(root: str, scale: int) -> None:
    listing = subprocess.run(["find", f"{root}/tree", "-ls"], capture_output=True, check=True)
    _check(listing.stdout.count(b"\n") == 2020 * scale + 1)


def read_tree(root: str, scale: int) -> None:
    for path, data in _tree(root, scale):
        fd = os.open(path, os.O_RDONLY)
        _check(os.read(fd, 4096) == data)
        os.close(fd)


def remove_tree(root: str, scale: int) -> None:
    subprocess.run(["rm", "-r", f"{root}/tree"], check=True)


def fill_directory(root: str, scale: int) -> None:
    os.mkdir(f"{root}/flat")
    for number in range(3000 * scale):
        write_file(f"{root}/flat/f{number}", b"")


def close_removed_files(root: str, scale: int) -> None:
    """Open and remove many files, and only then close them."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    free, descriptors = os.statvfs(root).f_ffree, []
    for _ in range(800 * scale):
        descriptors.append(os.open(f"{root}/removed", os.O_WRONLY | os.O_CREAT))
        os.unlink(f"{root}/removed")
    for fd in descriptors:
        os.close(fd)
    while os.statvfs(root).f_ffree < free:  # So many closes wait in a queue of their own.
        time.sleep(0.001)


# In this order, each leaves what the next one needs.
WORKLOADS: dict[str, Callable[[str, int], None]] = {
    "Write 64 MiB": write_large,
    "Read 64 MiB": read_large,
    "Create 2,000 files": create_tree,
    "`find -ls`": list_tree,
    "Read 2,000 files": read_tree,
    "`rm -r`": remove_tree,
    "3,000 in one directory": fill_directory,
}
LARGE_FILE, SMALL_FILES = list(WORKLOADS)[:2], list(WORKLOADS)[2:6]
SCALED = {"800 open and removed": close_removed_files} | WORKLOADS


def settle() -> None:
    """Keep the next run from paying for the writes of the last, or for memory that is cold.

    A virtual machine hands idle memory back to its host. Whoever touches it next waits, which can
    treble the time of a large write.
    """
    os.sync()
    mmap.mmap(-1, 256 * MEBIBYTE, mmap.MAP_PRIVATE | mmap.MAP_POPULATE).close()


def run_all(driver: Driver, image: Path, scale: int, names: Iterable[str]) -> Iterator[Sample]:
    """Time workloads on one new image, each on a fresh mount, and check the image at the end."""
    directory = image.with_name("mnt")
    directory.mkdir(exist_ok=True)
    driver.run(driver.mkfs, image=image, size=f"{128 * scale}M", inodes=32768)
    for name in names:
        with driver.mounted(image, directory) as daemon:
            settle()
            start = time.perf_counter()
            SCALED[name](str(directory), scale)
            os.statvfs(directory)  # `close` does not wait for the daemon, but this does.
            sample = Sample(time.perf_counter() - start, peak_megabytes(daemon))
        yield sample
    driver.run(driver.fsck, image=image)
    image.unlink()
