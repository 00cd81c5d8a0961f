"""Run and time commands and mounts. Everything inherits this process's one CPU."""

from __future__ import annotations

import compileall
import configparser
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

_FUSERMOUNT = shutil.which("fusermount3") or "fusermount"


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
    """Time a command. GNU time starts it, as a child of ours would inherit our own peak."""
    start = time.perf_counter()
    done = subprocess.run(["time", "-f", "%M", *command], capture_output=True, timeout=600)
    seconds = time.perf_counter() - start
    if done.returncode or expect not in (None, done.stdout):
        raise SystemExit(f"{command} failed: {done.stderr.decode()}")
    return Sample(seconds, int(done.stderr.split()[-1]) / 1024)


class Driver(NamedTuple):
    """Three commands, with `{image}`, `{size}`, `{inodes}` and `{directory}` to fill in."""

    mkfs: str
    mount: str
    fsck: str

    def run(self, step: str, **values: object) -> Sample:
        return timed_command(*_words(step, values))

    @contextmanager
    def mounted(self, image: Path, directory: Path) -> Iterator[int]:
        """Mount the image, and yield the daemon's process id."""
        command = _words(self.mount, {"image": image, "directory": directory})
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as daemon:
            try:
                deadline = time.monotonic() + 60
                while not os.path.ismount(directory):
                    if daemon.poll() is not None or time.monotonic() > deadline:
                        raise SystemExit(f"{command} did not mount")
                    time.sleep(0.01)
                yield daemon.pid
                subprocess.run([_FUSERMOUNT, "-u", directory], check=True)
                daemon.wait(timeout=120)
            finally:
                subprocess.run([_FUSERMOUNT, "-uzq", directory], check=False)
                daemon.kill()


def driver_of_commit(commit: str, folder: Path) -> Driver:
    """`S5` as an earlier commit of this repository has it, unpacked in a new folder."""
    archive = subprocess.run(
        ["git", "archive", commit], cwd=Path(__file__).parent.parent, capture_output=True
    )
    if archive.returncode:
        raise SystemExit(f"cannot unpack {commit}: {archive.stderr.decode().strip()}")
    (folder / "bin").mkdir(parents=True)
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    compileall.compile_dir(folder / "s5fs", quiet=1)
    setup = configparser.ConfigParser()
    setup.read(folder / "setup.cfg")
    scripts = setup["options.entry_points"]["console_scripts"]
    for name, module in re.findall(r"(\S+) = (\S+):main", scripts):
        script = folder / "bin" / name
        script.write_text(
            f"#!{sys.executable}\nimport sys\nsys.path[0] = {str(folder)!r}\n"
            f"from {module} import main\nsys.exit(main())\n"
        )
        script.chmod(0o755)
    return Driver(*(f"{folder}/bin/{command}" for command in S5))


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


def s5_with(adapter: str, option: str = "nobarrier") -> Driver:
    """`S5` with this adapter and mount option."""
    return S5._replace(mount=S5.mount.replace("nobarrier", f"{option},adapter={adapter}"))
