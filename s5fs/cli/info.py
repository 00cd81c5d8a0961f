"""`s5fs info`: the volumes in an image. It takes no lock, so it works on a mounted one."""

from __future__ import annotations

import argparse
import time
from contextlib import closing

from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.messages import printable

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from s5fs.probe.find.survey import FoundVolume, Survey
    from s5fs.probe.opening import Disk
    from s5fs.probe.reading import Reading
    from s5fs.probe.selection import Selection

    Facts = dict[str, Any]

_LARGEST_FLOPPY = 8 << 20
_COUNTS = ("data_blocks", "used_blocks", "free_blocks", "inodes", "used_inodes", "free_inodes")


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "info",
        help="list the volumes in an image",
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
    from s5fs.disk.device import ImageError

    try:
        facts = image_facts(arguments.image, selection_of(arguments))
    except ImageError as refusal:
        if arguments.json:
            _print_json({"image": arguments.image, "volumes": [], "problem": refusal.strerror})
        raise
    if arguments.json:
        _print_json(facts)
    else:
        print(*map(printable, _lines(facts)), sep="\n")
    return 0


def image_facts(image: str, selection: Selection) -> Facts:
    from s5fs.check.opening import find_volumes
    from s5fs.probe.selection import Purpose

    disk, survey, volumes, misreadings = find_volumes(image, Purpose.READ, selection)
    with closing(disk.device):
        listed = []
        for number, volume in volumes.items():
            choice = selection._replace(volume=number) if len(volumes) > 1 else selection
            facts = _volume_facts(survey, volume, choice, misreadings.get(number))
            listed.append({"number": number, **facts})
        schemes = (volume.scheme for volume in volumes.values() if volume.scheme)
        return {
            "image": image,
            **_disk_facts(disk, selection),
            "partition_table": next(schemes, None),
            "volumes": listed,
            "empty_partitions": [
                {"offset": survey.offset_of(start), "size": end - start}
                for start, end in (survey.empty_places() if selection.offset is None else ())
            ],
            "other_contents": [
                {"offset": survey.offset_of(start), "description": thing.name}
                for start, thing in sorted(survey.foreign.items())
            ],
        }


def _print_json(facts: Facts) -> None:
    import json

    print(json.dumps(facts, indent=2))


def _disk_facts(disk: Disk, selection: Selection) -> Facts:
    from s5fs.disk.remap import Remap

    layers = list(disk.device.layers())[::-1]
    remaps = [layer for layer in layers if isinstance(layer, Remap)]
    return {
        "size": disk.raw.size,
        "containers": disk.containers,
        "sector_order": disk.order,
        "remapped_sectors": sum(len(remap.replacements) for remap in remaps),
        "unreadable_sectors": _count_unreadable(disk, selection),
        "details": [
            fact for layer in layers for fact in (layer.description, layer.left_out) if fact
        ],
        "read_only": next((layer.read_only for layer in layers if layer.read_only), None),
    }


def _count_unreadable(disk: Disk, selection: Selection) -> int:
    """Those that a floppy dump or a mapfile lists. A failing drive is not read through."""
    raw = disk.raw
    if not (selection.mapfile or (disk.containers and raw.size <= _LARGEST_FLOPPY)):
        return 0
    starts = range(0, raw.size, _LARGEST_FLOPPY)
    return sum(len(raw.salvage(at, min(_LARGEST_FLOPPY, raw.size - at))[1]) for at in starts)


def _volume_facts(
    survey: Survey, volume: FoundVolume, selection: Selection, misreading: str | None
) -> Facts:
    from s5fs.probe import refusals
    from s5fs.probe.selection import Purpose, fsck_arguments

    reading = volume.reading
    fmt, superblock = reading.format, reading.superblock
    arguments = fsck_arguments(survey.disk.name, selection)
    problem = refusals.problem(volume, selection.dialect, arguments, Purpose.WRITE)
    sco = "SCO EAFS or ES51K" if reading.has_long_names else "SCO AFS" if reading.is_afs else None
    return {
        "offset": survey.offset_of(volume.start),
        "dialect": fmt.dialect.name,
        "system": sco or fmt.dialect.title,
        "byte_order": fmt.order.name,
        "block_size": fmt.block_size,
        "label": printable(superblock.label),
        "date": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(superblock["time"])),
        "state": "unknown" if reading.guess else superblock.state.value,
        "size": reading.fsize * fmt.block_size,
        "blocks": reading.fsize,
        **dict.fromkeys(_COUNTS),
        **(_counted_use(reading) if reading.sizes_possible else {}),
        "guess": reading.guess,
        "misreading": misreading,
        "problem": misreading or problem,
    }


def _counted_use(reading: Reading) -> dict[str, int]:
    from s5fs.kernel.storage.usage import take_census

    blocks, inodes = reading.fsize - reading.isize, reading.format.inode_count(reading.isize)
    census = take_census(reading.device, reading.settled_format(), reading.superblock)
    return {
        "data_blocks": blocks,
        "inodes": inodes,
        "used_blocks": census.used_blocks,
        "free_blocks": blocks - census.used_blocks,
        "used_inodes": census.used_inodes,
        "free_inodes": inodes - census.used_inodes,
    }


def _lines(facts: Facts) -> list[str]:
    wrapping = [*facts["containers"], *filter(None, [facts["partition_table"]])]
    lines = [f"{facts['image']}: {', '.join([_amount(facts['size']), *wrapping])}"]
    lines += [f"  {detail}" for detail in facts["details"]]
    if facts["sector_order"]:
        lines.append(f"  read as with --order {facts['sector_order']}")
    for volume in facts["volumes"]:
        lines += ["", f"volume {volume['number'] or ''}".rstrip()]
        lines += [f"  {name:<12}{value}" for name, value in _rows(volume).items() if value]
    if facts["empty_partitions"]:
        lines += ["", "partitions with no volume"]
    for place in facts["empty_partitions"]:
        lines.append(f"  {_amount(place['size'])} at offset {place['offset']}")
    if facts["other_contents"]:
        lines += ["", "other contents"]
    for other in facts["other_contents"]:
        lines.append(f"  {other['description']} at offset {other['offset']}")
    return lines


def _rows(volume: Facts) -> dict[str, str | None]:
    def use(total: str, what: str) -> str:
        if volume[f"used_{what}"] is None:
            return "cannot be counted"
        return f"{volume[f'used_{what}']} of {volume[total]} used, {volume[f'free_{what}']} free"

    state = volume["state"]
    rows = {
        "offset": str(volume["offset"]),
        "dialect": f"{volume['dialect']}: {volume['system']}",
        "byte order": volume["byte_order"],
        "block size": str(volume["block_size"]),
        "label": volume["label"] or "(none)",
        "date": volume["date"].replace("T", " ").replace("Z", " UTC"),
        "state": "unknown (its system keeps none)" if state == "unknown" else state,
        "size": f"{_amount(volume['size'])} ({volume['blocks']} blocks)",
        "data blocks": use("data_blocks", "blocks"),
        "inodes": use("inodes", "inodes"),
    }
    if volume["guess"]:  # The rest would come from the superblock.
        rows = {name: rows[name] for name in ("offset", "dialect", "byte order", "block size")}
    return rows | {"guess": volume["guess"], "problem": volume["problem"]}


def _amount(size: int) -> str:
    for shift, unit in ((30, "GiB"), (20, "MiB")):
        if size >= 10 << shift:
            return f"{size / (1 << shift):.1f} {unit}"
    return f"{size / 1024:g} KiB"
