"""`s5fs resize`."""

from __future__ import annotations

import argparse

from s5fs.cli.access import editing
from s5fs.cli.common import Parser
from s5fs.cli.editing import add_editor
from s5fs.messages import errors_about, printable
from s5fs.probe.selection import parse_size


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = add_editor(
        commands,
        "resize",
        "Grow a volume. A bare image grows with it; on a partitioned disk it can reach the\n"
        "end of its partition. The inode list cannot grow, and a volume cannot shrink. For\n"
        "those, it prints the command that copies the volume into a new image.",
        "disk.img 40M",
        "--volume 2 disk.img max",
    )
    parser.add_argument(
        "size",
        metavar="SIZE",
        type=lambda text: None if text == "max" else parse_size(text),
        help="the volume's new size, such as 40M; or max, for all the room that there is",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from s5fs.library.process import user_of
    from s5fs.making.rebuild import rebuild_for_inodes
    from s5fs.making.resize import kib, resize

    with editing(arguments) as process, errors_about(arguments.image):
        volume = user_of(process).root.volume
        before = kib(volume, volume.superblock.fsize)
        resize(process, arguments.size)
        free, rebuild = volume.statvfs(), rebuild_for_inodes(volume)
    after = kib(volume, volume.superblock.fsize)
    change = f"has {after} already" if after == before else f"grew from {before} to {after}"
    print(f"{printable(arguments.image)}: {change}, with {kib(volume, free.f_bfree)} free")
    if rebuild:
        print(f"The inode list cannot grow: {free.f_ffree} of its {free.f_files} inodes are free.")
        print(f"For more, rebuild: {printable(rebuild)}")
    return 0
