"""`s5fs info`: the volumes in an image. It takes no lock, so it works on a mounted one."""

from __future__ import annotations

import argparse

from s5fs.cli.access import with_archive_advice
from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.messages import printable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.library.inventory import ImageInfo, VolumeInfo


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "info",
        description=(
            "Show each volume's number, offset, format, label, date and state, and how much of it\n"
            "is in use. Use is counted from the inodes, not taken from the superblock."
        ),
        epilog="examples:\n  s5fs info disk.img\n  s5fs info --json --volume 2 disk.img.xz",
    )
    parser.add_argument("image", metavar="IMAGE", help="a disk image or block device")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_volume_options(parser)
    parser.set_defaults(run=info)


def info(arguments: argparse.Namespace) -> int:
    from dataclasses import asdict

    from s5fs.disk.device import ImageError
    from s5fs.library.inventory import describe_image

    try:
        facts, refusal = describe_image(arguments.image, selection_of(arguments))
    except ImageError as error:  # Not even its container can be read.
        facts, refusal = None, error
    if arguments.json:
        import json

        fields = asdict(facts) if facts else {"volumes": []}
        problem = {"problem": refusal.strerror} if refusal else {}
        print(json.dumps({"image": arguments.image, **fields, **problem}, indent=2))
    elif facts and (facts.volumes or facts.containers):
        print(*map(printable, _lines(arguments.image, facts)), sep="\n", flush=True)
    if refusal:
        with with_archive_advice(arguments):
            raise refusal
    return 0


def _lines(image: str, facts: ImageInfo) -> list[str]:
    wrapping = [*facts.containers, *filter(None, [facts.partition_table])]
    lines = [f"{image}: {', '.join([_amount(facts.size), *wrapping])}"]
    lines += [f"  {detail}" for detail in facts.details]
    if facts.dump_date:
        lines.append(f"  dumped on {facts.dump_date.replace('T', ' ')}")
    lines += [f"  comment: {line}" for line in (facts.comment or "").splitlines() if line.strip()]
    if facts.sector_order:
        lines.append(f"  read as with --order {facts.sector_order}")
    for volume in facts.volumes:
        lines += ["", f"volume {volume.number}" if volume.number else "volume"]
        lines += [f"  {name:<12}{value}" for name, value in _rows(volume).items() if value]
    if facts.empty_partitions:
        lines += ["", "partitions with no volume"]
    for place in facts.empty_partitions:
        lines.append(f"  {_amount(place.size)} at offset {place.offset}")
    if facts.other_contents:
        lines += ["", "other contents"]
    for other in facts.other_contents:
        lines.append(f"  {other.description} at offset {other.offset}")
    return lines


def _rows(volume: VolumeInfo) -> dict[str, str | None]:
    """The table of one volume, by the name of each row. An empty row is not shown."""
    rows: dict[str, str | None] = {
        "offset": str(volume.offset),
        "dialect": f"{volume.dialect}: {volume.system}",
        "byte order": volume.byte_order,
        "block size": str(volume.block_size),
    }
    has_superblock = not volume.guess and volume.state != "unfinished"
    if has_superblock:
        rows |= {
            "label": volume.label or "(none)",
            "pack name": volume.pack_name,
            "date": volume.date.replace("T", " ").replace("Z", " UTC"),
            "state": volume.state.replace("unknown", "unknown (its system keeps none)"),
            "size": f"{_amount(volume.size)} ({volume.blocks} blocks)",
            "data blocks": _use(volume.used_blocks, volume.data_blocks, volume.free_blocks),
            "inodes": _use(volume.used_inodes, volume.inodes, volume.free_inodes),
        }
    return rows | {"guess": volume.guess, "problem": volume.problem}


def _use(used: int | None, total: int | None, free: int | None) -> str:
    return "cannot be counted" if used is None else f"{used} of {total} used, {free} free"


def _amount(size: int) -> str:
    for shift, unit in ((30, "GiB"), (20, "MiB")):
        if size >= 10 << shift:
            return f"{size / (1 << shift):.1f} {unit}"
    return f"{size / 1024:g} KiB"
