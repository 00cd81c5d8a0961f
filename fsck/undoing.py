"""The way back: saving an undo file before a repair, and `--undo`."""

from __future__ import annotations

import argparse
import errno
import os
from collections.abc import Iterable

from fsck import PROGRAM
from fsck.undo_folder import new_undo_path, prune
from s5fs.check.commit import Step
from s5fs.check.opening import open_volume
from s5fs.check.undo import Undo, belongs_to, load_undo, restore, save_undo
from s5fs.cli.common import selection_of
from s5fs.disk.device import ImageError, Window
from s5fs.disk.remap import Remap
from s5fs.messages import describe, printable, warn
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Purpose, Selection, shell_word


class WayBack:
    """The undo file of one run. `path` is None until it has been saved."""

    def __init__(
        self, arguments: argparse.Namespace, volume: OpenVolume, chosen: Selection
    ) -> None:
        self.path: str | None = None
        self._arguments = arguments
        self._volume = volume
        self._place = Selection(None, volume.offset, volume.format.dialect.name, chosen.order)

    @property
    def advice(self) -> str:
        command = f"{PROGRAM} --undo {shell_word(self.path or '')} {self._volume.fsck_arguments}"
        return f"to take the repairs back, run: {printable(command)}"

    def save(self, size: int, steps: Iterable[Step]) -> None:
        """A file that was asked for must be saved. Scripts rely on a repair without the other."""
        device, asked_for = self._volume.device, self._arguments.undo_file
        if asked_for is not None:
            save_undo(asked_for, device, size, steps, self._place)
            self.path = asked_for
        elif not self._arguments.no_undo:
            try:
                path = new_undo_path(self._arguments.image)
                save_undo(path, device, size, steps, self._place, private=True)
            except OSError as error:
                warn(PROGRAM, f"{describe(error)}; repairing with no undo file")
            else:
                self.path = path
                prune(os.path.dirname(path))


def refuse_existing(path: str) -> None:
    if os.path.lexists(path):
        reason = "the file exists, and is not overwritten; name a new undo file"
        raise FileExistsError(errno.EEXIST, reason, path)
    if not path or not os.path.isdir(os.path.dirname(path) or "."):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), path)


def undo(arguments: argparse.Namespace) -> int:
    """The volume is looked for where the repair found it, and then as any command would."""
    saved, given = load_undo(arguments.undo), selection_of(arguments)._replace(as_is=True)
    place = saved.place if given.volume is None else saved.place._replace(offset=None)
    as_repaired = place._replace(**{k: v for k, v in given._asdict().items() if v is not None})
    refusals: list[OSError] = []
    for selection in dict.fromkeys((as_repaired, given)):
        try:
            volume = open_volume(arguments.image, Purpose.REPAIR, selection)
        except ImageError as error:
            if error.errno != errno.EINVAL:
                raise
            refusals.append(error)
            continue
        if _restored(volume, saved):
            print(f"{printable(arguments.image)}: restored to what it was before the repairs")
            return 0
        reason = "is from another volume, or this one has changed since; nothing was undone"
        refusals.insert(0, ImageError(arguments.image, f"{printable(arguments.undo)} {reason}"))
    raise refusals[0]


def _restored(volume: OpenVolume, saved: Undo) -> bool:
    try:
        for view in (volume, *_without_spares(volume)):
            if belongs_to(view.device, saved):
                restore(view, saved)
                return True
        return False
    except OSError as error:
        error.filename = error.filename or volume.device.name
        raise
    finally:
        volume.device.close()


def _without_spares(volume: OpenVolume) -> list[OpenVolume]:
    """As the first release saw it, which followed no bad-sector table of a PC."""
    below = (layer.disk for layer in volume.device.layers() if isinstance(layer, Remap))
    return [volume._replace(device=Window(disk, volume.offset, disk.size)) for disk in below]
