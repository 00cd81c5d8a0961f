"""Random reads, writes, truncations and mappings of one file on a mount, against a model.

python -m tests.mount.fsx [OPERATIONS [SEED]]
"""

import mmap
import os
import random
import sys
import tempfile
from pathlib import Path

from s5fs.mount.options import ADAPTERS
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.mounts import mounted

# Past the direct and the single indirect blocks at every block size.
MAX_SIZE = 1_200_000
KINDS = ["read", "write", "truncate", "map read", "map write", "append", "uncache", "reopen"]


def exercise(path, operations, seed):
    """The contents that the file must have at the end."""
    chance = random.Random(seed)
    model = bytearray()
    fd = os.open(path, os.O_RDWR | os.O_CREAT)
    try:
        for step in range(operations):
            (kind,) = chance.choices(KINDS, weights=[8, 8, 3, 4, 4, 1, 2, 1])
            where = f"step {step} ({kind}) of seed {seed}"
            start = chance.randrange(chance.choice([12_000, MAX_SIZE, len(model) + 1]))
            end = min(start + chance.randrange(1, chance.choice([100, 5000, 70_000])), MAX_SIZE)
            data = chance.randbytes(max(end - start, 0))
            if kind == "read":
                assert os.pread(fd, len(data), start) == model[start:end], where
            elif kind == "write" and data:
                assert os.pwrite(fd, data, start) == len(data), where
                model += bytes(max(start - len(model), 0))
                model[start:end] = data
            elif kind == "truncate":
                os.ftruncate(fd, start)
                model = model[:start].ljust(start, b"\0")
            elif kind.startswith("map") and start < len(model):
                end = min(end, len(model))
                with mmap.mmap(fd, 0) as pages:
                    assert pages[start:end] == model[start:end], where
                    if kind == "map write":
                        pages[start:end] = model[start:end] = data[: max(end - start, 0)]
                        pages.flush()
            elif kind == "append":
                with open(path, "ab") as file:
                    file.write(data)
                model += data
            elif kind == "uncache":
                os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
            elif kind == "reopen":
                previous, fd = fd, os.open(path, os.O_RDWR)
                os.close(previous)
            assert os.fstat(fd).st_size == len(model), where
    finally:
        os.close(fd)
    return model


def campaign(folder, operations, seed, adapter):
    image = folder / f"{adapter}.img"
    run("mkfs.s5fs", image, "8M")
    with mounted(image, folder / "mnt", "-o", f"adapter={adapter}") as mnt:
        model = exercise(mnt / "file", operations, seed)
    assert_clean(image)
    assert run("s5fs", "cat", image, "/file", text=False).stdout == model


if __name__ == "__main__":
    count, seed = [*map(int, sys.argv[1:]), *(100_000, 1)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        for name in ADAPTERS:
            campaign(Path(scratch), count, seed, name)
            print(f"{name}: {count} operations with seed {seed}: no difference")
