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
from s5fs.check.checker import check
from s5fs.check.report import UNCORRECTED, Finding, Mode, Report
from s5fs.check.undo import load_undo, restore
from s5fs.cli.common import selection_of
from s5fs.disk.device import ReadOnlyImage, UnreadableSector
from s5fs.messages import printable, warn
from s5fs.probe.opening import OpenVolume, open_volume
from s5fs.progress import progress


def perform(arguments: argparse.Namespace) -> int:
    try:
        return _check(arguments) if arguments.undo is None else _undo(arguments)
    except MemoryError:
        raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM), arguments.image) from None


@contextmanager
def _in_use(volume: OpenVolume) -> Iterator[None]:
    """Closes the volume. A failed read or write does not say which file it was on."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or volume.device.name
        if isinstance(error, UnreadableSector):
            error.strerror = f"{error.strerror}; check a raw image made with 's5fs convert'"
        raise
    finally:
        volume.device.close()


def _check(arguments: argparse.Namespace) -> int:
    if arguments.undo_file is not None:
        _refuse_existing(arguments.undo_file)
    mode, volume = _open(arguments)
    title = printable(arguments.image)
    blocks = volume.superblock.fsize
    bar = nullcontext(lambda done: None) if mode is Mode.ASK else progress(title, blocks)
    questions = _Questions()
    with _in_use(volume), bar as advance:
        report = check(
            volume,
            mode,
            arguments.force,
            ask=questions.ask,
            undo_file=arguments.undo_file,
            advance=advance,
        )
    advice = f"to repair, run: {PROGRAM} -y {printable(volume.fsck_arguments)}"
    if arguments.json:
        print(json.dumps(_as_json(arguments.image, volume, mode, report), indent=2))
    else:
        for finding in report.findings:
            if id(finding) not in questions.asked or report.status & UNCORRECTED:
                print(_line(finding))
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


def _undo(arguments: argparse.Namespace) -> int:
    saved = load_undo(arguments.undo)
    volume = open_volume(arguments.image, True, selection_of(arguments), damaged_ok=True)
    with _in_use(volume):
        restore(volume, saved, arguments.undo)
    print(f"{printable(arguments.image)}: restored to what it was before the repairs")
    return 0


def _refuse_existing(path: str) -> None:
    if os.path.lexists(path):
        reason = "the file exists, and is not overwritten; name a new undo file"
        raise FileExistsError(errno.EEXIST, reason, path)
    if not path or not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)


def _open(arguments: argparse.Namespace) -> tuple[Mode, OpenVolume]:
    def opened(mode: Mode) -> tuple[Mode, OpenVolume]:
        writable = mode is not Mode.NO
        return mode, open_volume(arguments.image, writable, selection_of(arguments), True)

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
                "preen": finding.problem.preen,
                "repaired": finding.repaired,
            }
            for finding in report.findings
        ],
    }
