"""What `fsck.s5fs` does once its arguments are read: open, ask, and print."""

from __future__ import annotations

import argparse
import errno
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from fsck import PROGRAM
from fsck.undoing import WayBack, refuse_existing, undo
from s5fs.check.checker import check
from s5fs.check.opening import open_volume
from s5fs.check.report import UNCORRECTED, Finding, Mode, Report
from s5fs.cli.common import selection_of
from s5fs.disk.device import ReadOnlyImage, UnreadableSector
from s5fs.messages import printable, warn
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Purpose, Selection
from s5fs.progress import progress


def perform(arguments: argparse.Namespace) -> int:
    try:
        return _check(arguments) if arguments.undo is None else undo(arguments)
    except MemoryError:
        raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM), arguments.image) from None


@contextmanager
def _in_use(volume: OpenVolume, way_back: WayBack) -> Iterator[None]:
    """Closes the volume, and says what to do if the work is cut short."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or volume.device.name  # A failed write does not say.
        if way_back.path:
            error.strerror = f"{error.strerror}; {way_back.advice}"
        elif isinstance(error, UnreadableSector):
            check_a_copy = "check a raw image made with 's5fs convert'"
            error.strerror = f"{error.strerror}; {_rescue_advice(volume)}; or {check_a_copy}"
        raise
    except KeyboardInterrupt:
        if way_back.path:
            warn(PROGRAM, way_back.advice)
        raise
    finally:
        volume.device.close()


def _check(arguments: argparse.Namespace) -> int:
    if arguments.undo_file is not None:
        refuse_existing(arguments.undo_file)
    selection = selection_of(arguments)
    mode, volume = _open(arguments, selection)
    title = printable(arguments.image)
    blocks = volume.superblock.fsize or volume.device.size // volume.format.block_size
    bar = nullcontext(lambda done: None) if mode is Mode.ASK else progress(title, blocks)
    questions, way_back = _Questions(), WayBack(arguments, volume, selection)
    with _in_use(volume, way_back), bar as advance:
        report = check(
            volume,
            mode,
            arguments.force,
            ask=questions.ask,
            time=arguments.time,
            before_writing=way_back.save,
            advance=advance,
        )
    advice = _advice(volume, report)
    if arguments.json:
        described = _as_json(arguments.image, volume, mode, report)
        print(json.dumps(described | {"undo_file": way_back.path}, indent=2))
    else:
        for finding in report.findings:
            if id(finding) not in questions.asked or report.status & UNCORRECTED:
                print(_line(finding))
        if way_back.path:
            print(way_back.advice)
        advise = mode is Mode.NO and report.findings
        print(f"{title}: {_summary(report)}" + (f"; {advice}" if advise else ""))
    sys.stdout.flush()
    if mode is Mode.PREEN and report.status & UNCORRECTED:
        warn(
            PROGRAM, f"{title}: this is more than a crash leaves, so nothing was changed; {advice}"
        )
    elif arguments.undo_file is not None and not report.changed:
        warn(PROGRAM, f"{printable(arguments.undo_file)}: not written, as nothing was changed")
    return report.status


def _advice(volume: OpenVolume, report: Report) -> str:
    """What a crash leaves keeps no file from being read. A misread disk needs no repair."""
    if volume.misreading:
        return volume.misreading
    repair = f"to repair, run: {PROGRAM} -y {printable(volume.fsck_arguments)}"
    if all(finding.preen for finding in report.findings):
        return repair
    return f"{_rescue_advice(volume)}; {repair}"


def _rescue_advice(volume: OpenVolume) -> str:
    return f"to copy the files out, run: s5fs get --rescue {printable(volume.fsck_arguments)} / DIR"


def _open(arguments: argparse.Namespace, selection: Selection) -> tuple[Mode, OpenVolume]:
    def opened(mode: Mode) -> tuple[Mode, OpenVolume]:
        purpose = Purpose.CHECK if mode is Mode.NO else Purpose.REPAIR
        return mode, open_volume(arguments.image, purpose, selection)

    if arguments.mode:
        return opened(Mode(arguments.mode))
    if arguments.json or not (os.isatty(0) and sys.stdout.isatty()):
        return opened(Mode.NO)
    try:
        return opened(Mode.ASK)
    except (ReadOnlyImage, PermissionError):
        fallback = opened(Mode.NO)
        warn(PROGRAM, f"{printable(arguments.image)}: cannot be written, so it is only checked")
        return fallback


class _Questions:
    def __init__(self) -> None:
        self.asked: set[int] = set()
        self._yes_to_all = False

    def ask(self, finding: Finding) -> bool:
        """Nothing is written until the last answer, so quitting leaves the volume as it was."""
        if self._yes_to_all:
            return True
        self.asked.add(id(finding))
        print(f"{finding.message} [{finding.code}]")
        while True:
            try:
                answer = input(f"  {finding.problem.repair.capitalize()}? [yes/no/all/quit] ")
            except EOFError:
                answer = "quit"
            answer = answer.strip().lower()
            word = next((w for w in ("yes", "no", "all", "quit") if w.startswith(answer)), None)
            if answer and word:
                break
        if word == "quit":
            raise KeyboardInterrupt
        if word == "no" and not finding.problem.optional:
            print("  Other repairs depend on this one, so no more are made.")
        self._yes_to_all = word == "all"
        return word != "no"


def _line(finding: Finding) -> str:
    outcome = "repaired" if finding.repaired else "to repair"
    return f"{finding.message}; {outcome}: {finding.problem.repair} [{finding.code}]"


def _summary(report: Report) -> str:
    if report.usage is None:
        return "marked clean, so not checked (-f checks it anyway)"
    repaired = sum(finding.repaired for finding in report.findings)
    left = len(report.findings) - repaired
    if left:
        counted = f"{_problems(left)} left"
        return f"{_problems(repaired)} repaired, {left} left" if repaired else counted
    inodes, free_inodes, blocks, free_blocks = report.usage
    state = f"{_problems(repaired)} repaired, now clean" if repaired else "clean"
    return (
        f"{state}, {inodes - free_inodes}/{inodes} inodes, {blocks - free_blocks}/{blocks} blocks"
    )


def _problems(count: int) -> str:
    return f"{count} problem{'s' * (count != 1)}"


def _as_json(image: str, volume: OpenVolume, mode: Mode, report: Report) -> dict[str, Any]:
    return {
        "image": image,
        "offset": volume.offset,
        "dialect": volume.format.dialect.name,
        "mode": mode.value,
        "checked": report.usage is not None,
        "changed": report.changed,
        "status": report.status,
        "usage": report.usage and report.usage._asdict(),
        "findings": [
            {
                "code": finding.code,
                "message": finding.message,
                "inode": finding.inode,
                "path": finding.path and os.fsdecode(finding.path),
                "repair": finding.problem.repair,
                "preen": finding.preen,
                "repaired": finding.repaired,
            }
            for finding in report.findings
        ],
    }
