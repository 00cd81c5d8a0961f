"""Run and time commands and mounts. Everything inherits this process's one CPU."""

from __future__ import annotations

import os
import re
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Sample(NamedTuple):
    seconds: float
    megabytes: float  # Peak resident memory.


def summarise(samples: Sequence[Sample]) -> Sample:
    """The median time, and the highest peak."""
    return Sample(
        statistics.median(sample.seconds for sample in samples),
        max(sample.megabytes for sample in samples),
    )


def timed_command(*command: str | Path, expect: bytes | None = None) -> Sample:
    """A whole process. GNU time starts it, as a child of ours would inherit our own peak."""
    start = time.perf_counter()
    done = subprocess.run(["time", "-f", "%M", *command], capture_output=True, timeout=600)
    seconds = time.perf_counter() - start
    if done.returncode or expect not in (None, done.stdout):
        raise SystemExit(f"{command} failed: {done.stderr.decode()}")
    return Sample(seconds, int(done.stderr.split()[-1]) / 1024)


class Driver(NamedTuple):
    """Commands with `{image}`, `{size}`, `{inodes}` and `{directory}` to fill in."""

    mkfs: str
    mount: str
    fsck: str

    def run(self, step: str, **values: object) -> Sample:
        return timed_command(*_words(step, values))

    @contextmanager
    def mounted(self, image: Path, directory: Path) -> Iterator[int]:
        """Yields the daemon's process id."""
        command = _words(self.mount, {"image": image, "directory": directory})
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as daemon:
            try:
                deadline = time.monotonic() + 60
                while not os.path.ismount(directory):
                    if daemon.poll() is not None or time.monotonic() > deadline:
                        raise SystemExit(f"{command} did not mount")
                    time.sleep(0.01)
                yield daemon.pid
                subprocess.run(["fusermount", "-u", directory], check=True)
                daemon.wait(timeout=120)
            finally:
                subprocess.run(["fusermount", "-uzq", directory], check=False)
                daemon.kill()


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


def _words(template: str, values: dict[str, object]) -> list[str]:
    return [word.format(**values) for word in template.split()]


EXT2 = Driver(
    "mke2fs -q -F -t ext2 -b 1024 -N {inodes} {image} {size}",
    "fuse2fs {image} {directory} -f -o fakeroot",
    "e2fsck -fn {image}",
)
S5 = Driver(
    "mkfs.s5fs -F -b 1024 -N {inodes} {image} {size}",
    "s5fs mount -f -o nobarrier {image} {directory}",
    "fsck.s5fs -n -f {image}",
)
S5_WITH_BARRIERS = S5._replace(mount="s5fs mount -f {image} {directory}")
