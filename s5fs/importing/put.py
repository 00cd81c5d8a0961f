"""The steps of `s5fs put` before the copy: reading its sources, and planning."""

from __future__ import annotations

import errno
import os

from s5fs.clock import source_date_epoch
from s5fs.importing.host import Linked, read_tree
from s5fs.importing.ownership import Ownership
from s5fs.importing.placing import place
from s5fs.importing.plan import CopyPlan
from s5fs.importing.source import SourceTree
from s5fs.importing.streams import Stream, names_a_stream
from s5fs.importing.unpacking import place_archives
from s5fs.library.process import Process, user_of
from s5fs.messages import describe
from s5fs.shell.patterns import destination


def read_sources(
    paths: list[str], image: os.stat_result, unpack: bool, skip_damaged: bool
) -> tuple[list[SourceTree], list[str]]:
    """Read the files, archives or stream at `paths`. Also gives a line for each that fails."""
    if unpack:
        from s5fs.importing.archives.reader import read_archives

        return read_archives(paths, image, skip_damaged), []
    if stream := next(filter(names_a_stream, paths), None):
        if len(paths) > 1:
            raise OSError(errno.EINVAL, "is a stream, so it must be the only source", stream)
        return [Stream(stream, image)], []
    sources, unread = [], []
    linked: Linked = {}
    for path in paths:
        try:
            sources.append(read_tree(path, image, linked))
        except OSError as problem:
            unread.append(describe(problem))
    return sources, unread


def plan_put(
    process: Process,
    sources: list[SourceTree],
    word: str,
    unpack: bool,
    owner: tuple[int, int] | None,
    ownership: Ownership,
) -> CopyPlan:
    """Settle the sources' owners and times, and plan their copy to the path or pattern `word`."""
    path = os.fsencode(destination(process, word))
    clock = user_of(process).root.volume.clock
    for source in sources:
        if isinstance(source, Stream):
            source.adopt_attributes(process, path)
        for directory in source.implied:
            directory.atime = directory.mtime = clock.now()
        source.override(owner, source_date_epoch(), clock.latest())
    return (place_archives if unpack else place)(process, sources, path, ownership)
