"""Taking back the change in one undo file, of either format."""

from __future__ import annotations

import errno
from collections.abc import Generator
from contextlib import closing

from s5fs.check.opening import open_volume
from s5fs.disk.device import Device, ImageError, Window
from s5fs.disk.remap import Remap
from s5fs.messages import errors_about
from s5fs.probe.selection import Purpose, Selection
from s5fs.undo.format1 import GzippedUndoFile
from s5fs.undo.format2 import SIGNATURE, UndoFile
from s5fs.undo.place import open_place
from s5fs.undo.playback import Match, Playback


def is_format_2(path: str) -> bool:
    with open(path, "rb") as file:
        return file.read(len(SIGNATURE)) == SIGNATURE


def play_back(path: str, image: str, selection: Selection) -> Match:
    """Take back the change saved in `path` if the image matches it, and say how it matched.

    The image may be a copy or in another container, so only its contents are compared.
    """
    saved = Playback(UndoFile(path)) if is_format_2(path) else GzippedUndoFile(path)
    with errors_about(image), closing(_candidates(saved, image, selection)) as devices:
        for device in devices:
            match = saved.compare(device)
            if match is not Match.NONE:
                if match is not Match.BEFORE:
                    saved.restore(device)
                return match
    return Match.NONE


def _candidates(
    saved: Playback | GzippedUndoFile, image: str, given: Selection
) -> Generator[Device, None, None]:
    """Open the volume where the change found it, and then wherever any command would."""
    selections = [given := given._replace(as_is=True)]
    if isinstance(saved, GzippedUndoFile):
        place = saved.selection if given.volume is None else saved.selection._replace(offset=None)
        chosen = {name: value for name, value in given._asdict().items() if value is not None}
        selections.insert(0, place._replace(**chosen))
    else:
        with closing(open_place(image, saved.file.header.place)) as device:
            yield device
    for selection in dict.fromkeys(selections):
        try:
            volume = open_volume(image, Purpose.REPAIR, selection)
        except ImageError as error:
            if error.errno != errno.EINVAL:
                raise
            continue
        with closing(volume.device):
            yield volume.device
            # The oldest files were made without following a PC's bad-sector table.
            for layer in volume.device.layers():
                if isinstance(layer, Remap):
                    yield Window(layer.disk, volume.offset, layer.disk.size)
