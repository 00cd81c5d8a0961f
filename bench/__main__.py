"""Runs the benchmark, and exits with 1 if a target is missed.

python -m bench [--rounds N] [--adapter NAME] [--rival COMMIT] [PART...]
"""

from __future__ import annotations

import argparse
import os
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench.measure import (
    EXT2,
    S5,
    Driver,
    Sample,
    driver_of_commit,
    peak_megabytes,
    s5_with,
    summarise,
    timed_command,
)
from bench.workloads import LARGE_FILE, SCALED, SMALL_FILES, WORKLOADS, run_all, settle, write_file

FIRST_RELEASE = "656946a"


class SpeedTarget(NamedTuple):
    """The most time that an adapter may take with `nobarrier`, over that of fuse2fs."""

    mean: float
    each: float


TARGETS = {"inode": SpeedTarget(mean=0.65, each=1.0), "fusepy": SpeedTarget(mean=0.8, each=1.5)}


class Bench:
    """Each public method is a part, and its docstring is the heading that is printed."""

    def __init__(self, scratch: Path, rounds: int, adapters: Sequence[str], rival: str) -> None:
        self.scratch = scratch
        self.rounds = rounds
        self.adapters = adapters
        self.rival = rival
        self.missed = 0

    def mount(self) -> None:
        """On a mount with nobarrier: time over that of fuse2fs"""
        ratios = self._ratio_table("nobarrier")
        for adapter, by_workload in ratios.items():
            target, slowest = TARGETS[adapter], max(by_workload, key=by_workload.__getitem__)
            mean = statistics.geometric_mean(by_workload.values())
            self._hold(f"{adapter}, geometric mean", mean, target.mean)
            self._hold(f"{adapter}, at its worst ({slowest})", by_workload[slowest], target.each)

    def barriers(self) -> None:
        """On a mount with barriers: time over that of fuse2fs, which never syncs"""
        self._ratio_table("barrier")

    def commit(self) -> None:
        """Small files with nobarrier and the default adapter, against an earlier commit"""
        rival = driver_of_commit(self.rival, self.scratch / "rival")
        theirs, ours = self._workloads(SMALL_FILES, (rival, 1), (S5, 1))
        for name in SMALL_FILES:
            self._compare(f"{name}, to {self.rival}", ours[name], theirs[name], limit=None)
        mean = statistics.geometric_mean(ours[name].seconds / theirs[name].seconds for name in ours)
        self._hold("geometric mean", mean, 0.8 if self.rival == FIRST_RELEASE else None)

    def large(self) -> None:
        """A file of 640 MiB, against ten of 64 MiB. What slows fuse2fs too is the host's doing"""
        drivers = {"fuse2fs": EXT2} | {name: s5_with(name) for name in self.adapters}
        sizes = [(driver, scale) for driver in drivers.values() for scale in (1, 10)]
        tables = self._workloads(LARGE_FILE, *sizes)
        for title, small, large in zip(drivers, tables[0::2], tables[1::2], strict=True):
            for name in LARGE_FILE:
                self._compare(f"{title}, 10 x {name}", large[name], _tenfold(small[name]), None)
                if title != "fuse2fs":
                    self._compare("  against fuse2fs", large[name], tables[1][name], limit=1.5)

    def scale(self) -> None:
        """Ten times as many files, against ten small runs"""
        names = [name for name in SCALED if name not in LARGE_FILE]
        for adapter in self.adapters:
            small, large = self._workloads(names, (s5_with(adapter), 1), (s5_with(adapter), 10))
            for name in names:
                self._compare(f"{adapter}, 10 x {name}", large[name], _tenfold(small[name]), 1.3)
            peak = max(sample.megabytes for sample in large.values())
            self._hold(f"{adapter}, the daemon's memory", peak, 150, " MB")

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
            settle()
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
        """Time each driver at its scale. They take turns, so that a slow spell falls on all."""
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

    def _ratio_table(self, option: str) -> dict[str, dict[str, float]]:
        """Run the seven workloads, and print the table that docs/performance.md has.

        Returns the ratios by adapter and workload.
        """
        rivals = [EXT2, *(s5_with(adapter, option) for adapter in self.adapters)]
        peer, *ours = tables = self._workloads(WORKLOADS, *((driver, 1) for driver in rivals))
        ratios = [
            {name: table[name].seconds / peer[name].seconds for name in peer} for table in ours
        ]
        _print_row("Workload", "fuse2fs", *self.adapters)
        print("|---" * (len(rivals) + 1) + "|")
        for name in WORKLOADS:
            _print_row(name, f"{peer[name].seconds:.3f} s", *(f"{r[name]:.2f}" for r in ratios))
        means = (statistics.geometric_mean(by_workload.values()) for by_workload in ratios)
        _print_row("Geometric mean", "", *(f"{mean:.2f}" for mean in means))
        peaks = (max(sample.megabytes for sample in table.values()) for table in tables)
        _print_row("The daemon's memory", *(f"{peak:.0f} MB" for peak in peaks))
        return dict(zip(self.adapters, ratios, strict=True))

    def _hold(self, title: str, value: float, limit: float | None, unit: str = "x") -> None:
        verdict = self._verdict(value, limit, unit) if limit else ""
        print(f"  {title:<56}{value:6.2f}{unit} {verdict}", flush=True)

    def _compare(self, title: str, ours: Sample, peer: Sample, limit: float | None) -> None:
        ratio = ours.seconds / peer.seconds
        verdict = self._verdict(ratio, limit, "x") if limit else ""
        print(f"  {title:<44}{_show(ours)} / {_show(peer)} ={ratio:5.2f}x {verdict}", flush=True)

    def _bound(self, title: str, sample: Sample, seconds: float) -> None:
        verdicts = (
            self._verdict(sample.seconds, seconds, " s"),
            self._verdict(sample.megabytes, 1000, " MB"),
        )
        print(f"  {title:<44}{_show(sample)}", *verdicts, flush=True)

    def _verdict(self, value: float, limit: float, unit: str) -> str:
        self.missed += value > limit
        return f"[{'MISSES' if value > limit else 'within'} {limit:g}{unit}]"


def _tenfold(sample: Sample) -> Sample:
    return sample._replace(seconds=sample.seconds * 10)


def _print_row(title: str, *cells: str) -> None:
    print(f"| {title:<35} |", *(f"{cell:>7} |" for cell in cells), flush=True)


def _show(sample: Sample) -> str:
    return f"{sample.seconds:7.3f} s {sample.megabytes:5.0f} MB"


def main() -> int:
    parts = [Bench.mount, Bench.barriers, Bench.commit, Bench.large, Bench.scale]
    parts += [Bench.tools, Bench.undo, Bench.largest]
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(prog="python -m bench")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--adapter", choices=list(TARGETS), help="measure only this one")
    parser.add_argument("--rival", default=FIRST_RELEASE, metavar="COMMIT", help="for 'commit'")
    parser.add_argument("parts", nargs="*", default=names, metavar="PART", help=", ".join(names))
    arguments = parser.parse_args()
    if arguments.rounds < 1 or set(arguments.parts) - set(names):
        parser.error(f"give at least one round, and parts from: {', '.join(names)}")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch  # For undo files.
        adapters = [arguments.adapter] if arguments.adapter else list(TARGETS)
        bench = Bench(Path(scratch), arguments.rounds, adapters, arguments.rival)
        for part in parts:
            if part.__name__ in arguments.parts:
                print(part.__doc__, flush=True)
                part(bench)
    return 1 if bench.missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
