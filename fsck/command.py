"""What `fsck.s5fs` does once its arguments are read: choose a mode, run the check, and print."""

from __future__ import annotations

import argparse
import dataclasses
import errno
import json
import os
import sys

from fsck import PROGRAM, advice
from fsck.questions import Questions
from s5fs.check.opening import open_volume
from s5fs.check.report import UNCORRECTED, Mode
from s5fs.cli.common import selection_of
from s5fs.disk.device import ReadOnlyImage, UnreadableSector
from s5fs.library.checking import FsckFinding, FsckReport, check_and_close, repair_saver
from s5fs.messages import printable, warn
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Purpose


def perform(arguments: argparse.Namespace) -> int:
    """Check, repair or undo, and give the exit status."""
    try:
        return _check(arguments) if arguments.undo is None else _undo(arguments)
    except MemoryError:
        raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM), arguments.image) from None


def _undo(arguments: argparse.Namespace) -> int:
    from s5fs.undo.history import undo_named

    undo_named(arguments.undo, arguments.image, selection_of(arguments))
    print(f"{printable(arguments.image)}: restored to what it was before the repairs")
    return 0


def _check(arguments: argparse.Namespace) -> int:
    """Check the volume, print the report, and give the exit status."""
    mode, questions = _mode(arguments), Questions()
    with repair_saver(arguments.image, mode, not arguments.no_undo, arguments.undo_file) as saver:
        mode, volume = _open(arguments, mode)
        try:
            report = check_and_close(
                volume, mode, saver, arguments.force, arguments.time, questions.ask
            )
        except OSError as error:
            if saver.path:
                error.strerror = f"{error.strerror}; {advice.after_a_repair(volume, saver.path)}"
            elif isinstance(error, UnreadableSector):
                error.strerror = f"{error.strerror}; {advice.after_an_unreadable_sector(volume)}"
            raise
        except KeyboardInterrupt:
            if saver.path:
                warn(PROGRAM, advice.after_a_repair(volume, saver.path))
            raise
    if arguments.json:
        usage = report.usage and report.usage._asdict()
        print(json.dumps(dataclasses.asdict(report) | {"usage": usage}, indent=2))
    else:
        _print_report(volume, report, questions)
    sys.stdout.flush()
    if mode is Mode.PREEN and report.status & UNCORRECTED:
        outcome = "this is more than a crash leaves, so nothing was changed"
        warn(
            PROGRAM, f"{printable(report.image)}: {outcome}; {advice.after_a_check(volume, report)}"
        )
    elif arguments.undo_file is not None and not report.changed:
        warn(PROGRAM, f"{printable(arguments.undo_file)}: not written, as nothing was changed")
    return report.status


def _mode(arguments: argparse.Namespace) -> Mode:
    if arguments.mode:
        return Mode(arguments.mode)
    is_on_a_terminal = os.isatty(0) and sys.stdout.isatty()
    return Mode.ASK if is_on_a_terminal and not arguments.json else Mode.NO


def _open(arguments: argparse.Namespace, mode: Mode) -> tuple[Mode, OpenVolume]:
    """Open the volume. With no flag, one that cannot be written is only checked."""
    image, selection = arguments.image, selection_of(arguments)
    if mode is Mode.NO:
        return mode, open_volume(image, Purpose.CHECK, selection)
    try:
        return mode, open_volume(image, Purpose.REPAIR, selection)
    except (ReadOnlyImage, PermissionError):
        if mode is not Mode.ASK:
            raise
    fallback = _open(arguments, Mode.NO)
    warn(PROGRAM, f"{printable(image)}: cannot be written, so it is only checked")
    return fallback


def _print_report(volume: OpenVolume, report: FsckReport, questions: Questions) -> None:
    for finding in report.findings:
        if (finding.code, finding.message) not in questions.asked or report.status & UNCORRECTED:
            print(_line(finding))
    if report.undo_file:
        print(advice.after_a_repair(volume, report.undo_file))
    summary = f"{printable(report.image)}: {_summary(report)}"
    if report.mode == Mode.NO.value and report.findings:
        summary += f"; {advice.after_a_check(volume, report)}"
    print(summary)


def _line(finding: FsckFinding) -> str:
    outcome = "repaired" if finding.repaired else "to repair"
    return f"{finding.message}; {outcome}: {finding.repair} [{finding.code}]"


def _summary(report: FsckReport) -> str:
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
    return "1 problem" if count == 1 else f"{count} problems"
