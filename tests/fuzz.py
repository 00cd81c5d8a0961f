"""Put damaged images through every parser we have: `python -m tests.fuzz --count 10000`.

Each image comes from a seed, and `--seed N --count 1` repeats one. Some are also truncated,
rearranged, placed inside a larger image, or packed in a container that is itself damaged. Each goes
through the driver's reads and writes, a rescue, one of the reading commands in turn (with and
without `--rescue`), and `fsck.s5fs -n` and `-y`. One repair in four is undone. An image gets 20 s
of CPU time and 1 GiB of address space. These are faults:

- a traceback, or a broken limit;
- a write by a command that only reads, or an undo that does not restore every byte;
- a volume that is not clean after `-y`, or an I/O error from the driver on a repaired volume;
- a rescue that refuses what fsck repairs, cannot list a directory, or reports a loss on a sound
  volume;
- a file harmed by the repair or rescue of one superblock field.

Every third seed also gives a damaged tar or cpio archive to `catalog`, `ls`, `put --unpack` and
`mkfs.s5fs -d`. What they accept must make a clean volume, whose files have the catalogue's
checksums; what they refuse must change nothing.
"""

import argparse
import errno
import io
import itertools
import json
import logging
import os
import re
import resource
import shutil
import signal
import stat
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import closing, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each thread would count against the cap.

import s5fs
from fsck.cli import main as fsck_main
from mkfs.cli import main as mkfs_main
from s5fs.check.rescue import open_rescued
from s5fs.cli.main import main as s5fs_main
from s5fs.probe.selection import Selection
from tests.support.archive_mutations import archive_mutant
from tests.support.checking import assert_clean
from tests.support.mutations import mutant
from tests.support.reading import files
from tests.support.volumes import empty_image

CPU_SECONDS = 20  # For one image.
WALL_SECONDS = 120
MEMORY_BYTES = 1 << 30
COMMANDS = "info IMAGE", "ls -lR IMAGE", "tar IMAGE", "get IMAGE / OUT", "map IMAGE -o OUT"
COMMANDS += ("catalog IMAGE",)
COMMANDS += tuple(f"{line} --rescue" for line in COMMANDS[1:])

_MAX_PATHS = 300
_READ_BYTES = 1 << 16


class Overtime(BaseException):
    """Not an `Exception`, so that nothing under test catches it."""


def command(main, *arguments, output=os.devnull):
    """The exit status and the errors of a command, run in this process with its output dropped."""
    errors, stdout = io.StringIO(), os.dup(1)
    try:
        with open(output, "w") as sink, redirect_stdout(sink), redirect_stderr(errors):
            os.dup2(sink.fileno(), 1)
            return main(list(map(str, arguments))), errors.getvalue()
    finally:
        os.dup2(stdout, 1)
        os.close(stdout)


def read_everything(sh, tolerated):
    """Both ends of every file. Returns the paths and their modes."""
    modes, pending, seen = {}, [b""], set()
    while pending and len(modes) < _MAX_PATHS:
        path = pending.pop()
        with suppress(*tolerated):
            status = sh.lstat(path or b"/")
            modes[path] = status.st_mode
            if stat.S_ISDIR(status.st_mode) and status.st_ino not in seen:
                seen.add(status.st_ino)
                pending += [path + b"/" + name for name in sh.listdir(path or b"/")]
            elif stat.S_ISREG(status.st_mode):
                fd = sh.open(path, os.O_RDONLY)
                for offset in (0, max(status.st_size - _READ_BYTES, 0)):
                    sh.pread(fd, _READ_BYTES, offset)
                sh.close(fd)
            elif stat.S_ISLNK(status.st_mode):
                with suppress(OSError):  # A damaged target is the file's contents, and stays.
                    sh.readlink(path)
    return modes


def change_everything(sh, modes):
    """Yields the error of each call that fails."""
    names = (b"/new%d" % count for count in itertools.count())
    for path, mode in reversed(modes.items()):
        if stat.S_ISDIR(mode):
            calls = [(sh.mkdir, path + next(names)), (sh.rename, path, next(names))][
                : 1 + bool(path)
            ]
        elif stat.S_ISREG(mode):
            calls = [(_scribble, sh, path), (sh.truncate, path, 700), (sh.unlink, path)]
        else:
            calls = [(sh.rename, path, next(names))]
        for call, *arguments in calls:
            try:
                call(*arguments)
            except OSError as error:
                yield error


def _scribble(sh, path):
    fd = sh.open(path, os.O_WRONLY)
    try:
        sh.pwrite(fd, b"x" * 3000, 9000)
    finally:
        sh.close(fd)


def use_damaged(data):
    for writable in (False, True):
        with suppress(OSError), s5fs.System(io.BytesIO(data), writable=writable) as system:
            sh = system.process()
            modes = read_everything(sh, [OSError])
            if writable:
                list(change_everything(sh, modes))


def use_rescued(data, dialect):
    """Whether it reports a loss, and the volume that it shows. Both are None if it refuses."""
    image = io.BytesIO(data)
    try:
        volume = open_rescued(image, Selection(dialect=dialect))
    except OSError:
        return None, None
    with closing(volume.device):
        shown = io.BytesIO(volume.device.salvage(0, min(volume.device.size, 1 << 24))[0])
    with s5fs.System(image, dialect=dialect, rescue=True) as system:
        sh = system.process()
        for path, mode in read_everything(sh, [OSError]).items():
            if stat.S_ISDIR(mode):
                assert all(sh.lstat(path + b"/" + name) for name in sh.listdir(path or b"/"))
    assert image.getvalue() == data, "a rescue changed the image"
    return bool(volume.losses or volume.nameless), shown


def use_repaired(data):
    image = io.BytesIO(data)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        modes = read_everything(sh, [])
        errors = [e for e in change_everything(sh, modes) if e.errno == errno.EIO]
    assert not errors, errors


def try_one(seed, folder):
    """Returns what became of the image."""
    data, _, intact = mutant(seed)
    image, out = folder / "image", folder / "out"
    image.write_bytes(data)
    use_damaged(data)
    line = COMMANDS[seed % len(COMMANDS)]
    words = [{"IMAGE": image, "OUT": out}.get(word, word) for word in line.split()]
    status, errors = command(s5fs_main, *words)
    assert status == 0 or errors, f"{line} failed without a word"
    _remove(out)
    assert set(folder.iterdir()) == {image}, "a command wrote outside its destination"
    foreseen, errors = command(fsck_main, "-n", image)
    advised = re.findall(r"fsck.s5fs --dialect (?!NAME)(\w+)", errors)[:1]
    options = [f"--dialect={name}" for name in advised]
    if options:
        foreseen, _ = command(fsck_main, "-n", *options, image)
    assert image.read_bytes() == data, "a command that only reads changed the image"
    has_losses, rescued = use_rescued(data, next(iter(advised), None))

    undo = folder / "undo"
    saving = ["--no-undo"] if seed % 4 else ["--undo-file", undo]
    status, errors = command(fsck_main, "-y", *saving, *options, image)
    if status == 8:
        assert errors.count("\n") == 1, errors
        assert image.read_bytes() == data, "fsck refused the image, yet changed it"
        return "refused"
    assert (foreseen, status) in ((0, 0), (4, 1)), (foreseen, status)
    assert_clean(image)
    repaired = image.read_bytes()
    assert intact is None or files(io.BytesIO(repaired)) == intact, "the repair harmed files"
    assert rescued, "the rescue refused a volume that fsck takes"
    assert status or not has_losses, "the rescue doubts a sound volume"
    assert intact is None or files(rescued) == intact, "the rescue harmed files"
    use_repaired(repaired)
    if undo.exists():
        assert command(fsck_main, "--undo", undo, image) == (0, "")
        assert image.read_bytes() == data, "the undo left a change"
    return "repaired" if status else "sound"


def try_archive(seed, folder):
    archive, made, disk, listing = (folder / name for name in ("archive", "made", "disk", "list"))
    archive.write_bytes(archive_mutant(seed))
    disk.write_bytes(blank := empty_image(inodes=128).getvalue())
    assert command(s5fs_main, "ls", archive)[0] == 1
    status, errors = command(s5fs_main, "put", "--no-undo", "--unpack", disk, archive, "/")
    assert status == 0 or (errors and disk.read_bytes() == blank), "a refused put made a change"
    assert_clean(disk)
    status, errors = command(s5fs_main, "catalog", "--json", archive, output=listing)
    assert status == 0 or errors, "catalog failed without a word"
    rows = map(json.loads, listing.read_text().splitlines())
    skips = ["--skip-damaged"] if seed % 2 else []
    status, errors = command(mkfs_main, *skips, "-d", archive, made)
    assert made.exists() == (status == 0) and (status == 0 or errors)
    if status == 0:
        assert_clean(made)
        listed = {(row["path"], row["sha256"]) for row in rows}
        assert command(s5fs_main, "catalog", "--json", made, output=listing)[0] == 0
        for row in map(json.loads, listing.read_text().splitlines()):
            assert row["type"] != "file" or (row["path"], row["sha256"]) in listed, row


def _remove(path):
    if path.is_dir():
        path.chmod(0o700)
        for parent, directories, _ in os.walk(path):
            for directory in (Path(parent, name) for name in directories):
                if not directory.is_symlink():
                    directory.chmod(0o700)
        shutil.rmtree(path)
    path.unlink(missing_ok=True)


def _overtime(number, frame):
    raise Overtime


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="how many images")
    parser.add_argument("--seed", type=int, default=0, help="of the first image")
    arguments = parser.parse_args(argv)
    resource.setrlimit(
        resource.RLIMIT_AS, (MEMORY_BYTES, resource.getrlimit(resource.RLIMIT_AS)[1])
    )
    warnings.simplefilter("ignore", s5fs.DamageWarning)  # Nearly every image has damage.
    signal.signal(signal.SIGPROF, _overtime)
    signal.signal(signal.SIGALRM, _overtime)
    outcomes = Counter()
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        with tempfile.TemporaryDirectory(prefix="s5fs-fuzz-") as folder:
            signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
            signal.alarm(WALL_SECONDS)
            try:
                outcomes[try_one(seed, Path(folder))] += 1
                if seed % 3 == 0:
                    try_archive(seed, Path(folder))
            except (Exception, Overtime):
                outcomes["faults"] += 1
                print(
                    f"seed {seed} ({mutant(seed).description}): {traceback.format_exc(-6)}",
                    flush=True,
                )
    signal.setitimer(signal.ITIMER_PROF, 0)
    signal.alarm(0)
    counts = (f"{outcomes[name]} {name}" for name in ("sound", "repaired", "refused", "faults"))
    print(f"{arguments.count} images: {', '.join(counts)}")
    return int(outcomes["faults"] > 0)


if __name__ == "__main__":
    logging.disable()  # Each guessed order or truncated image would get a line.
    sys.exit(main())
