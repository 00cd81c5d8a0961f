"""The commands that `fsck.s5fs` tells its user to run next. Each must work as it is printed."""

from __future__ import annotations

import os
import stat

from fsck import PROGRAM
from s5fs.disk.aliases import is_write_protected
from s5fs.library.checking import FsckReport
from s5fs.messages import printable, shell_word
from s5fs.probe.opening import OpenVolume


def after_a_check(volume: OpenVolume, report: FsckReport) -> str:
    """Say how to repair the damage, and first how to save the files unless a crash explains it."""
    if volume.misreading:  # Such a disk needs no repair.
        return volume.misreading
    arguments = volume.repair_arguments if report.mode == "no" else volume.fsck_arguments
    if arguments is None:
        return f"it cannot be repaired; {_rescue(volume)}"
    repair = f"to repair, run: {PROGRAM} -y {printable(arguments)}"
    if _is_read_only(volume):
        repair = f"it is read-only, so to repair it, first run: {_convert(volume)}"
    elif arguments != volume.fsck_arguments:
        repair = f"if it is {report.dialect}, then {repair}"
    if all(finding.preen for finding in report.findings):
        return repair
    return f"{_rescue(volume)}; {repair}"


def after_an_unreadable_sector(volume: OpenVolume) -> str:
    """Say how to save the files, and how to get an image that can be checked."""
    return f"{_rescue(volume)}; to make a raw image that can be checked, run: {_convert(volume)}"


def after_a_repair(volume: OpenVolume, undo_file: str) -> str:
    """Say how to take the repairs back."""
    command = f"{PROGRAM} --undo {shell_word(undo_file)} {volume.fsck_arguments}"
    return f"to take the repairs back, run: {printable(command)}"


def _rescue(volume: OpenVolume) -> str:
    return f"to copy the files out, run: s5fs get --rescue {printable(volume.fsck_arguments)} / DIR"


def _convert(volume: OpenVolume) -> str:
    return f"s5fs convert {printable(volume.fsck_arguments)} OUT"


def _is_read_only(volume: OpenVolume) -> bool:
    if any(layer.read_only for layer in volume.device.layers()):
        return True
    status = os.stat(volume.device.name)
    if stat.S_ISBLK(status.st_mode) and is_write_protected(status):
        return True
    return not (status.st_mode & 0o222 and os.access(volume.device.name, os.W_OK))
