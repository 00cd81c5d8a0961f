"""`s5fs.fsck`: check a volume, and repair it if asked. It never loads the kernel."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import Literal

from s5fs.advice import in_python_terms
from s5fs.check.checker import check
from s5fs.check.commit import planned_events
from s5fs.check.opening import open_volume
from s5fs.check.report import CheckResult, Finding, Mode, Usage
from s5fs.clock import Clock, TimeSetting
from s5fs.disk.hostfile import Image
from s5fs.messages import errors_about, printable
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Purpose, Selection
from s5fs.progress import progress
from s5fs.undo.saving import UndoSaver


@dataclass(frozen=True)
class FsckFinding:
    """One fault. `preen` says whether a crash explains it, so that mode "preen" may repair it."""

    code: str
    message: str
    inode: int | None
    path: str | None
    repair: str
    preen: bool
    repaired: bool


@dataclass(frozen=True)
class FsckReport:
    """What `fsck` found and did. `status` has 1 for damage repaired, and 4 for damage left."""

    image: str
    offset: int
    dialect: str
    mode: str
    checked: bool
    changed: bool
    status: int
    usage: Usage | None
    findings: list[FsckFinding]
    undo_file: str | None


@in_python_terms
def fsck(
    image: Image,
    mode: Literal["no", "preen", "yes"] = "no",
    *,
    force: bool = False,
    undo: bool = True,
    undo_file: str | os.PathLike[str] | None = None,
    time: TimeSetting = None,
    volume: int | None = None,
    offset: int | None = None,
    dialect: str | None = None,
    order: str | None = None,
    member: str | None = None,
    as_is: bool = False,
) -> FsckReport:
    """Check a volume in an image: a path, or a seekable binary file object.

    Mode "no" writes nothing, and "yes" repairs everything. "preen" repairs what a crash leaves, and
    skips a volume that is marked clean unless `force` is set. A repair of a path is saved for
    `s5fs undo`, unless `undo` is false or `undo_file` names a new file to save it in. `time` dates
    the repairs. The rest pick a volume, as for `System`. If no check can be made, raises `OSError`.
    """
    if mode not in ("no", "preen", "yes"):
        raise ValueError(f"mode must be 'no', 'preen' or 'yes', not {mode!r}")
    if undo_file is not None and (mode == "no" or not undo):
        raise ValueError("undo_file goes with a repair, and not with mode='no' or undo=False")
    Clock(time, 0)  # It refuses a bad value before anything is opened.
    selection = Selection(volume, offset, dialect, order, member, as_is=as_is)
    with repair_saver(image, Mode(mode), undo, undo_file) as saver:
        opened = open_volume(image, Purpose.CHECK if mode == "no" else Purpose.REPAIR, selection)
        return check_and_close(opened, Mode(mode), saver, force, time)


def repair_saver(
    image: Image, mode: Mode, undo: bool, undo_file: str | os.PathLike[str] | None
) -> UndoSaver:
    """Prepare to save a repair. Raises at once if `undo_file` cannot be a new file."""
    path = None if undo_file is None else os.fsdecode(undo_file)
    if path is not None:
        if os.path.lexists(path):
            reason = "the file exists, and is not overwritten; name a new undo file"
            raise FileExistsError(errno.EEXIST, reason, path)
        if not path or not os.path.isdir(os.path.dirname(path) or "."):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    command = {Mode.PREEN: "fsck.s5fs -p", Mode.YES: "fsck.s5fs -y"}.get(mode, "fsck.s5fs")
    return UndoSaver(image if undo else None, command, path)


def check_and_close(
    volume: OpenVolume,
    mode: Mode,
    saver: UndoSaver,
    force: bool,
    time: TimeSetting,
    ask: Callable[[Finding], bool] | None = None,
) -> FsckReport:
    """Do the work of `fsck` and of `fsck.s5fs`. `ask` answers for `Mode.ASK`."""
    device = volume.device
    blocks = volume.superblock.fsize or device.size // volume.format.block_size
    title = printable(device.name)
    bar = nullcontext(lambda done: None) if mode is Mode.ASK else progress(title, blocks)
    with errors_about(device.name), closing(device), bar as advance:
        report = check(
            volume,
            mode,
            force,
            ask=ask,
            time=time,
            before_writing=lambda size, steps: saver.save_ahead(
                device, planned_events(device, size, steps)
            ),
            advance=advance,
        )
    return _described(volume, mode, report, saver.path)


def _described(
    volume: OpenVolume, mode: Mode, report: CheckResult, undo_file: str | None
) -> FsckReport:
    return FsckReport(
        image=volume.device.name,
        offset=volume.offset,
        dialect=volume.format.dialect.name,
        mode=mode.value,
        checked=report.usage is not None,
        changed=report.changed,
        status=report.status,
        usage=report.usage,
        findings=[
            FsckFinding(
                code=finding.code,
                message=finding.message,
                inode=None if finding.inode is None else int(finding.inode),
                path=None if finding.path is None else os.fsdecode(finding.path),
                repair=finding.problem.repair,
                preen=finding.preen,
                repaired=finding.repaired,
            )
            for finding in report.findings
        ],
        undo_file=undo_file,
    )
