"""Seeded images of each kind that a verdict has to tell apart, with the files that they hold."""

import errno
import io
import random
import tarfile
from functools import lru_cache
from itertools import count
from stat import S_IFDIR, S_IFREG

import s5fs
from s5fs.format.byteorder import BIG, LITTLE
from s5fs.format.codec import all_formats
from tests.support import scramblers
from tests.support.scramblers import SECTOR
from tests.support.volumes import SOME_TIME, edited, empty_image, place, superblock_of

FORMATS = all_formats()
FILLS = (b"\0", b"\xe5", b"\xf6", b"-=[BAD SECTOR]=-", None)  # None is noise.
TRACKS = {360: 9, 720: 9, 1440: 18}  # Sectors, by the floppy's KiB.
HISTORIES = 97  # Many seeds share one, as ageing a volume takes longer than judging it.


def text(rng, size):
    return b"".join(b"line %d\n" % rng.randrange(10**9) for _ in range(size // 9 + 1))[:size]


def tar(rng, size):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        member = tarfile.TarInfo("f")
        member.size = size
        archive.addfile(member, io.BytesIO(text(rng, size)))
    return out.getvalue()


class History:
    """A volume aged by an owner with odd habits: archives, stored images, holes, deleted copies."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.format, self.kib = rng.choice(FORMATS), rng.choice([360, 360, 720, 1440])
        self.files, self.folders, self.names = {}, [""], count()
        self.twin, self.cut_off, self.closed = b"", [], []
        self.steps = rng.sample(range(9), rng.randrange(2, 9))
        folders = [f"/d{n}" for n in range(rng.choice([0, 1, 3, 8]))]
        for size in 60, self.kib:  # The first is a smaller twin, to store as a file.
            self.image = empty_image(self.format, size * 1024 // self.format.block_size, 128)
            self.files, self.folders = {}, ["", *folders]
            for turn in range(3 if self.twin else 1):
                self.work(folders if turn == 0 else [], rng.choice([3, 8, 20]) if self.twin else 2)
            self.twin = self.twin or self.image.getvalue()

    def work(self, folders, steps):
        with s5fs.System(self.image, writable=True, time=SOME_TIME) as system:
            sh = system.process()
            for name in folders:
                sh.mkdir(name)
            for _ in range(steps):
                try:
                    self.step(sh, self.rng.choice(self.steps) if self.files else 0)
                except OSError as error:
                    assert error.errno in (errno.ENOSPC, errno.ENOTEMPTY), error
            sh.sync()
            self.cut_off.append(self.image.getvalue())
        self.closed.append(self.image.getvalue())

    def name(self):
        return f"{self.rng.choice(self.folders)}/n{next(self.names)}"

    def write(self, sh, data):
        fd = sh.creat(name := self.name(), 0o644)
        self.files[name] = b""
        try:
            self.files[name] = data[: sh.write(fd, data)]
        finally:
            sh.close(fd)
        return name

    def remove(self, sh, name):
        sh.unlink(name)
        del self.files[name]

    def step(self, sh, kind):
        rng, files = self.rng, self.files
        size = rng.randrange(1, rng.choice([2000, 9000, 40000]))
        if kind < 4:
            self.write(sh, (text(rng, size), rng.randbytes(size), tar(rng, size), self.twin)[kind])
        elif kind == 4:
            sh.truncate(name := rng.choice(sorted(files)), size)
            files[name] = files[name][:size].ljust(size, b"\0")
        elif kind == 5:
            self.remove(sh, rng.choice(sorted(files)))
        elif kind == 6:
            sh.mkdir(name := self.name())
            self.folders.append(name)
        elif kind == 7 and self.folders[1:]:
            sh.rmdir(name := rng.choice(self.folders[1:]))
            self.folders.remove(name)
        else:
            for name in [self.write(sh, files[name]) for name in sorted(files)[:8]]:
                self.remove(sh, name)


@lru_cache(HISTORIES)
def history(seed):
    return History(seed)


def sound(seed):
    """Closed, cut off by a crash of ours or of an old kernel, or with leaks and stale totals."""
    rng, past = random.Random(seed), history(seed % HISTORIES)
    fmt, image = past.format, bytearray(past.closed[-1])
    superblock = superblock_of(image, fmt)
    kind = rng.choice(["closed", "cut off", "old superblock", "leaks"])
    if kind == "cut off":
        image = past.cut_off[-1]
    elif kind == "old superblock":
        superblock = superblock_of(past.closed[-2], fmt)
        superblock.stamp(SOME_TIME, False)
        place(image, fmt.dialect.superblock_offset, superblock.raw)
    elif kind == "leaks":
        leaked = min(rng.randrange(4), max(superblock["nfree"] - 1, 0))
        edited(image, fmt, nfree=superblock["nfree"] - leaked, tinode=rng.randrange(1, 100))
    return kind, bytes(image), past.files


def damaged(seed):
    """With sectors, a track or a cylinder lost, bits flipped, or some writes never made."""
    rng, past = random.Random(seed), history(seed % HISTORIES)
    fmt, image, track = past.format, bytearray(past.closed[-1]), TRACKS[past.kib] * SECTOR
    inodes = [fmt.unpack_inode(image, fmt.inode_offset(n)) for n in range(2, 128)]
    blocks = [
        inode.addr[0 if inode.mode & S_IFDIR else fmt.direct] for inode in inodes if inode.mode
    ]
    places = [block * fmt.block_size for block in blocks if block]
    places += [link * fmt.block_size for link in superblock_of(image, fmt).batch[:1]]
    places += [fmt.inode_offset(n) for n, inode in enumerate(inodes, 2) if inode.mode][::4]
    kind = rng.choice(["sectors", "track", "cylinder", "bits", "old sectors"])
    if kind == "bits":
        for _ in range(rng.randint(1, 3)):
            image[rng.choice(places) + rng.randrange(48)] ^= 1 << rng.randrange(8)
    elif kind == "old sectors":
        for at in range(0, len(image), SECTOR):
            if rng.random() < 0.1:
                place(image, at, past.closed[-2][at : at + SECTOR])
    else:
        size, fill = {"sectors": SECTOR, "track": track}.get(kind, 2 * track), rng.choice(FILLS)
        later = [at for at in places if at // size * size >= fmt.inode_offset(1)] or [size]
        for at in rng.choices(later, k=rng.randint(1, 3) if size == SECTOR else 1):
            place(image, at // size * size, (fill * size)[:size] if fill else rng.randbytes(size))
    return kind, bytes(image), past.files


def scrambled(seed):
    """In a form that no tool writes."""
    past = history(seed % HISTORIES)
    return f"form {seed % 10}", scramblers.at_random(past.closed[-1], seed), past.files


def reordered(seed):
    """In an order that s5fs knows."""
    rng, past = random.Random(seed), history(seed % HISTORIES)
    raw, sectors = past.closed[-1], TRACKS[past.kib]
    step, skew = rng.randrange(2, 6), rng.randrange(sectors)
    kind, scramble = rng.choice(
        [
            ("sides", lambda: scramblers.sides_in_turn(raw, sectors, back=step > 3)),
            ("interleave", lambda: scramblers.interleaved(raw, sectors, step, skew)),
            ("swapped", lambda: scramblers.swapped_bytes(raw)),
        ]
    )
    return kind, scramble(), past.files


LAYOUTS = [
    *({"entry": size} for size in (8, 12, 20, 24, 32, 64, 256)),
    *({"number": 4, "entry": size} for size in (16, 32)),
    *({"inode": size} for size in (96, 128, 256, 512)),
    {"inode": 32, "address": 2, "direct": 5},
    {"inode": 128, "address": 4},
    {"inode": 128, "mode": 4},
    {"owner": 4},
    {"address": 2},
    {"address": 2, "indirect": 2},
    {"address": 4, "direct": 7},
    {"address": 2, "direct": 17},
    *({"swapped": field} for field in ("number", "size", "address", "indirect")),
    {"indirect": 2},
    {"indirect": 8},
    *({"direct": direct} for direct in (3, 6, 8, 9, 11, 12)),
]


def relative(seed):
    """A sound volume of a system that never was. It has our superblock and free list."""
    rng, layout = random.Random(seed), LAYOUTS[seed % len(LAYOUTS)]
    sizes = [rng.randrange(1, 1500) for _ in range(rng.choice([0, 3, 30]))]
    fmt = rng.choice(FORMATS)
    sizes += [rng.randrange(14, 40) * fmt.block_size for _ in range(rng.choice([1, 2, 6]))]
    files = [rng.choice([rng.randbytes(size), text(rng, size)]) for size in sizes]
    image, paths = in_layout(fmt, files, rng.choice([0, 1, 5]), **layout)
    return " ".join(f"{key}={value}" for key, value in layout.items()), image, paths


def in_layout(fmt, files, folders, *, direct=None, swapped=None, **widths):
    """A 720K volume whose fields have these widths in bytes, and its files by path.

    The field `swapped` has another byte order than the rest.
    """
    ours = {"entry": 16, "number": 2, "inode": 64, "mode": 2, "owner": 2, "address": 3}
    width, size = ours | {"indirect": 4, "size": 4} | widths, fmt.block_size
    direct, blocks = direct or fmt.direct, 720 * 1024 // size
    image = bytearray(empty_image(fmt, blocks, max(256, width["inode"])).getvalue())
    isize = superblock_of(image, fmt).isize
    image[2 * size :] = bytes(len(image) - 2 * size)
    free = iter(range(isize, blocks))

    def number(value, length):
        order = fmt.order
        if length in width:
            order = (LITTLE if order is BIG else BIG) if length == swapped else order
            length = width[length]
        if length in (3, 4):
            return bytes((order.pack_addresses if length == 3 else order.pack_words)([value]))
        return value.to_bytes(length, "big" if order is BIG else "little")

    def store(data):
        place(image, (block := next(free)) * size, data)
        return block

    def put_inode(ino, mode, links, data):
        addr = [store(piece) for piece in scramblers.pieces(data, size)]
        if rest := addr[direct:]:
            addr[direct:] = [store(b"".join(number(block, "indirect") for block in rest))]
        head = number(mode, "mode") + number(links, 2) + number(3, "owner") * 2
        fields = head + number(len(data), "size") + b"".join(number(a, "address") for a in addr)
        times = number(SOME_TIME, 4) * min(3, (width["inode"] - 24) // 8)
        at = 2 * size + (ino - 1) * width["inode"]
        place(image, at + width["inode"] - len(times), times)
        place(image, at, fields[: width["inode"]])

    def listing(ino, names):
        rows = [(ino, "."), (2, ".."), *names]
        entries = (number(n, "number") + name.encode() for n, name in rows)
        return b"".join(entry.ljust(width["entry"], b"\0") for entry in entries)

    homes = {2 + n: [] for n in range(folders + 1)}
    homes[2] += [(ino, f"d{ino}") for ino in homes if ino != 2]
    first, paths = 3 + folders, {}
    for ino, data in enumerate(files, first):
        homes[home := 2 + ino % len(homes)].append((ino, f"f{ino}"))
        paths[f"/f{ino}" if home == 2 else f"/d{home}/f{ino}"] = data
    put_inode(1, S_IFREG, 0, b"")
    for ino, names in homes.items():
        links = 2 + (folders + fmt.dialect.extra_root_links if ino == 2 else 0)
        put_inode(ino, S_IFDIR | 0o755, links, listing(ino, names))
    for ino, data in enumerate(files, first):
        put_inode(ino, S_IFREG | 0o644, 1, data)
    spare, batch = list(free), [] if fmt.dialect.chain_ends_in_empty_batch else [0]
    for block in reversed(spare):
        if len(batch) in (0, fmt.dialect.batch_length):
            place(image, block * size, fmt.pack_batch(batch))
            batch = []
        batch.append(block)
    superblock = superblock_of(image, fmt)
    superblock.set_free_space(batch, len(spare), fmt.inode_count(isize) - first + 1 - len(files))
    return bytes(place(image, fmt.dialect.superblock_offset, superblock.raw)), paths
