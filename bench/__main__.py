"""`python -m bench [--rounds N] [--rival COMMIT] [PART...]`. Exits 1 if a target is missed."""

from __future__ import annotations

import argparse
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from bench.measure import (
    EXT2,
    S5,
    S5_WITH_BARRIERS,
    Driver,
    Sample,
    driver_of_commit,
    peak_megabytes,
    summarise,
    timed_command,
)
from bench.workloads import LARGE_FILE, SMALL_FILES, WORKLOADS, run_all, write_file

FIRST_RELEASE = "656946a"


class Bench:
    def __init__(self, scratch: Path, rounds: int, rival: str) -> None:
        self.scratch = scratch
        self.rounds = rounds
        self.rival = rival
        self.missed = 0

    def mount(self) -> None:
        """On a mount, against fuse2fs"""
        peer, ours, synced = self._workloads(WORKLOADS, (EXT2, 1), (S5, 1), (S5_WITH_BARRIERS, 1))
        for name in WORKLOADS:
            self._compare(f"{name}, nobarrier", ours[name], peer[name], limit=1.5)
        self._mean(ours, peer, limit=1.0)
        for name in WORKLOADS:
            self._compare(f"{name}, barriers", synced[name], peer[name], limit=None)

    def commit(self) -> None:
        """Small files with nobarrier, against an earlier commit"""
        rival = driver_of_commit(self.rival, self.scratch / "rival")
        theirs, ours = self._workloads(SMALL_FILES, (rival, 1), (S5, 1))
        for name in SMALL_FILES:
            self._compare(f"{name}, to {self.rival}", ours[name], theirs[name], limit=None)
        self._mean(ours, theirs, limit=0.8 if self.rival == FIRST_RELEASE else None)

    def large(self) -> None:
        """A file of 640 MiB, against ten of 64 MiB. What slows fuse2fs too is the host's doing"""
        tables = self._workloads(LARGE_FILE, (EXT2, 1), (EXT2, 10), (S5, 1), (S5, 10))
        peer_small, peer_large, small, large = tables
        for name in LARGE_FILE:
            self._compare(
                f"10 x {name}, fuse2fs", peer_large[name], _tenfold(peer_small[name]), None
            )
            self._compare(f"10 x {name}, s5fs", large[name], _tenfold(small[name]), None)
            self._compare(f"10 x {name}, s5fs to fuse2fs", large[name], peer_large[name], limit=1.5)

    def scale(self) -> None:
        """Ten times as many files, against ten small runs"""
        names = [name for name in WORKLOADS if name not in LARGE_FILE]
        small, large = self._workloads(names, (S5, 1), (S5, 10))
        for name in names:
            self._compare(f"10 x {name}", large[name], _tenfold(small[name]), limit=1.3)
        peak = max(sample.megabytes for sample in large.values())
        print(f"  {'daemon memory':<46}{peak:5.0f} MB {self._verdict(peak, 150, ' MB')}")

    def tools(self) -> None:
        """50,000 files, 400 MB, in 1 GiB, against e2fsprogs"""
        tree, s5, ext2 = (self.scratch / name for name in ("tree", "s5.img", "ext2.img"))
        chance = random.Random(7)
        for number in range(50_000):
            folder = tree / f"d{number // 100}"
            folder.mkdir(parents=True, exist_ok=True)
            write_file(f"{folder}/f{number % 100}", chance.randbytes(chance.randrange(16_000)))

        def build(command: str, image: Path) -> Sample:
            image.unlink(missing_ok=True)
            os.sync()
            with_tree = command.replace("{image}", "-d {tree} {image}")
            return S5.run(with_tree, tree=tree, image=image, size="1G", inodes=65520)

        pair = self._medians(lambda: build(S5.mkfs, s5), lambda: build(EXT2.mkfs, ext2))
        self._compare("mkfs -d", *pair, limit=1.5)
        pair = self._medians(
            lambda: S5.run(S5.fsck, image=s5), lambda: S5.run(EXT2.fsck, image=ext2)
        )
        self._compare("fsck -n -f", *pair, limit=8)
        expected = (tree / "d499/f99").read_bytes()
        helps, cats = self._medians(
            lambda: timed_command("s5fs", "--help"),
            lambda: timed_command("s5fs", "cat", s5, "/d499/f99", expect=expected),
        )
        self._bound("s5fs --help", helps, seconds=0.1)
        self._bound("s5fs cat", cats, seconds=0.25)

    def undo(self) -> None:
        """`s5fs put` into 128 MiB, against the same with --no-undo"""
        image, source = self.scratch / "undo.img", self.scratch / "source"
        for number in range(2000):
            (source / f"tree/d{number // 100}").mkdir(parents=True, exist_ok=True)
            write_file(f"{source}/tree/d{number // 100}/f{number}", os.urandom(3000))
        write_file(f"{source}/small", os.urandom(3000))
        write_file(f"{source}/large", os.urandom(64 << 20))

        def put(name: str, over_old_data: bool, *flags: str) -> Sample:
            image.unlink(missing_ok=True)
            S5.run(S5.mkfs, image=image, size="128M", inodes=32768)
            if over_old_data:
                timed_command("s5fs", "put", "--no-undo", image, source / name, "/old")
                timed_command("s5fs", "rm", "--no-undo", image, "/old")
            os.sync()
            return timed_command("s5fs", "put", *flags, image, source / name, "/")

        for title, name, reused in (
            ("one small file", "small", False),
            ("2,000 small files", "tree", False),
            ("64 MiB", "large", False),
            ("64 MiB over old data", "large", True),
        ):
            run = partial(put, name, reused)
            self._compare(title, *self._medians(run, partial(run, "--no-undo")), limit=1.2)

    def largest(self) -> None:
        """The largest volume: 2^24 blocks, 65,520 inodes"""
        image, directory = self.scratch / "largest.img", self.scratch / "mnt"
        directory.mkdir(exist_ok=True)
        os.sync()
        self._bound("mkfs", S5.run(S5.mkfs, image=image, size="16G", inodes=65520), seconds=10)
        start = time.perf_counter()
        with S5.mounted(image, directory) as daemon:
            sample = Sample(time.perf_counter() - start, peak_megabytes(daemon))
            write_file(f"{directory}/f", b"written")
        self._bound("mount", sample, seconds=10)
        self._bound("fsck", S5.run(S5.fsck, image=image), seconds=10)
        rescue = timed_command("s5fs", "cat", "--rescue", image, "/f", expect=b"written")
        self._bound("cat --rescue", rescue, seconds=10)
        image.unlink()

    def _medians(
        self, first: Callable[[], Sample], second: Callable[[], Sample]
    ) -> tuple[Sample, Sample]:
        firsts, seconds = zip(*((first(), second()) for _ in range(self.rounds)), strict=True)
        return summarise(firsts), summarise(seconds)

    def _workloads(
        self, names: Collection[str], *rivals: tuple[Driver, int]
    ) -> list[dict[str, Sample]]:
        """Drivers and scales take turns at each workload, so that a slow spell falls on all."""
        tables: list[dict[str, list[Sample]]] = [defaultdict(list) for _ in rivals]
        for _ in range(self.rounds):
            runs = [
                run_all(driver, self.scratch / f"{place}.img", scale, names)
                for place, (driver, scale) in enumerate(rivals)
            ]
            for name, *samples in zip(names, *runs, strict=True):
                for table, sample in zip(tables, samples, strict=True):
                    table[name].append(sample)
        return [{name: summarise(table[name]) for name in names} for table in tables]

    def _mean(self, ours: dict[str, Sample], peer: dict[str, Sample], limit: float | None) -> None:
        mean = statistics.geometric_mean(ours[name].seconds / peer[name].seconds for name in ours)
        verdict = self._verdict(mean, limit, "x") if limit else ""
        print(f"  {'geometric mean':<76}{mean:5.2f}x {verdict}", flush=True)

    def _compare(self, title: str, ours: Sample, peer: Sample, limit: float | None) -> None:
        ratio = ours.seconds / peer.seconds
        verdict = self._verdict(ratio, limit, "x") if limit else ""
        print(f"  {title:<36}{_show(ours)} / {_show(peer)} ={ratio:5.2f}x {verdict}", flush=True)

    def _bound(self, title: str, sample: Sample, seconds: float) -> None:
        verdicts = (
            self._verdict(sample.seconds, seconds, " s"),
            self._verdict(sample.megabytes, 1000, " MB"),
        )
        print(f"  {title:<36}{_show(sample)}", *verdicts, flush=True)

    def _verdict(self, value: float, limit: float, unit: str) -> str:
        self.missed += value > limit
        return f"[{'MISSES' if value > limit else 'within'} {limit:g}{unit}]"


def _tenfold(sample: Sample) -> Sample:
    return sample._replace(seconds=sample.seconds * 10)


def _show(sample: Sample) -> str:
    return f"{sample.seconds:7.3f} s {sample.megabytes:5.0f} MB"


def main() -> int:
    parts = [Bench.mount, Bench.commit, Bench.large, Bench.scale, Bench.tools]
    parts += [Bench.undo, Bench.largest]
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(prog="python -m bench")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--rival", default=FIRST_RELEASE, metavar="COMMIT", help="for 'commit'")
    parser.add_argument("parts", nargs="*", default=names, metavar="PART", help=", ".join(names))
    arguments = parser.parse_args()
    if arguments.rounds < 1 or set(arguments.parts) - set(names):
        parser.error(f"give at least one round, and parts from: {', '.join(names)}")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch  # For undo files.
        bench = Bench(Path(scratch), arguments.rounds, arguments.rival)
        for part in parts:
            if part.__name__ in arguments.parts:
                print(part.__doc__, flush=True)
                part(bench)
    return 1 if bench.missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
