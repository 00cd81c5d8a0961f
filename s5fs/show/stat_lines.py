"""What `stat` prints: the facts about an inode, a block or the superblock, as lines of text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator

from s5fs.check.raw.fields import date_text, value_text
from s5fs.format.layouts import Layout
from s5fs.messages import printable
from s5fs.show.facts import LEVELS, UNACCOUNTED, Facts
from s5fs.show.listing import mode_letters

_LABEL_WIDTH = 10
_LINE_WIDTH = 100
_MOST_LISTED = 100


def describe_inode(facts: Facts, with_addresses: bool = False) -> Iterator[str]:
    """The fields, the tree of blocks, and a directory's slots."""
    for name in facts["names"] or ["(none)"]:
        yield _line("path", name)
    yield _line("type", facts["type"])
    if facts.get("target"):
        yield _line("target", facts["target"])
    if "device" in facts:
        yield _line("device", "{}, {}".format(*facts["device"]))
    yield _line("inode", f"{facts['inode']}, at byte {facts['offset']} of block {facts['block']}")
    yield _line("mode", f"{facts['mode']:06o} ({mode_letters(facts['mode'])})")
    yield _line("links", facts["nlink"])
    yield _line("owner", f"{facts['uid']}:{facts['gid']}")
    yield _line("size", facts["size"])
    for label, field in (("accessed", "atime"), ("modified", "mtime"), ("changed", "ctime")):
        yield _line(label, date_text(facts[field]))
    if with_addresses:
        yield _line("gen", facts["gen"])
        yield _line("addr", " ".join(map(str, facts["addr"])))
    yield _line("blocks", f"{facts['blocks']} of {facts['block_size']} bytes")
    yield from _block_tree(facts["tree"])
    if "slots" in facts:
        yield from _slots(facts["slots"])


def describe_block(facts: Facts) -> Iterator[str]:
    """What the block is, then each file that has it, with all the file's names."""
    yield _line("block", f"{facts['block']}, at byte {facts['offset']} of the volume")
    remarks = [facts["use"]]
    if facts["owners"] and facts["on_free_list"]:
        remarks.append("yet on the free list")
    if len(facts["owners"]) > 1:
        remarks.append("claimed more than once")
    if facts["use"] == UNACCOUNTED:
        remarks.append("as neither a file nor the free list names it")
    if not facts["in_image"]:
        remarks.append("past the end of the image")
    yield _line("use", ", ".join(remarks))
    for owner in facts["owners"]:
        what = f"its block {owner['place']}"
        if owner["use"].endswith("indirect"):
            what = f"its {owner['use']} block"
        extent = (
            "past its end" if owner["past_end"] else f"bytes {owner['start']}-{owner['end'] - 1}"
        )
        yield _line("inode", f"{owner['inode']}, as {what} ({extent})")
        yield from (_line("path", name) for name in owner["names"] or ["(none)"])
    if facts["more_owners"]:
        yield "and more"
    for inode in facts.get("inodes", ()):
        yield _line("inode", ", ".join([str(inode["inode"]), inode["type"], *inode["names"]]))
    if "batch" in facts:
        batch = facts["batch"]
        yield _line("chain", "it holds a batch of the free list, whose first block holds the next")
        yield from _wrapped("batch", ["(its count is impossible)"] if batch is None else batch)


def describe_superblock(facts: Facts, layout: Layout) -> Iterator[str]:
    """Each field under its own name, then the free lists."""
    order, size = facts["byte_order"], facts["block_size"]
    yield _line("dialect", f"{facts['dialect']}, {order} byte order, blocks of {size} bytes")
    for name in layout.fields:
        value = facts[name]
        if isinstance(value, list):
            yield from _wrapped(name, _without_trailing_zeros(value))
        else:
            meaning = f" ({facts['marked']})" if name in ("state", "clean") else ""
            yield _line(name, value_text(name, value) + meaning)
    blocks, inodes = facts["free_blocks"], facts["free_inodes"]
    if blocks is None:
        return
    yield from ("", f"{blocks['count']} blocks are on the free list")
    yield from _wrapped("blocks", _first_few([_span(*pair) for pair in blocks["ranges"]]))
    yield from _wrapped("chain", _first_few(blocks["chain"]))
    if blocks["fault"]:
        yield _line("fault", f"the free list {blocks['fault']}")
    yield f"{inodes['count']} inodes are free"
    yield from _wrapped("inodes", _first_few([_span(*pair) for pair in inodes["ranges"]]))


def _line(label: str, value: object) -> str:
    return f"{label:<{_LABEL_WIDTH}}{printable(str(value))}"


def _wrapped(label: str, words: Iterable[object]) -> list[str]:
    line = _line(label, " ".join(map(str, words)) or "(none)")
    indent = " " * _LABEL_WIDTH
    return textwrap.wrap(line, _LINE_WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _first_few(words: list[str]) -> list[str]:
    more = len(words) - _MOST_LISTED
    return [*words[:_MOST_LISTED], f"and {more} more (--json has all)"] if more > 0 else words


def _without_trailing_zeros(numbers: list[int]) -> list[object]:
    end = max((at + 1 for at, number in enumerate(numbers) if number), default=0)
    zeros = len(numbers) - end
    return [*numbers[:end], f"({zeros} zeros)"] if zeros > 4 else [*numbers]


def _span(first: int, last: int) -> str:
    return f"{first}-{last}" if last > first else str(first)


def _block_tree(tables: list[Facts]) -> Iterator[str]:
    """Each table under its parent, and under it `blocks of the file -> blocks of the volume`."""
    levels: list[int] = []  # Of the tables that lead to this one.
    for table in tables:
        levels = [level for level in levels if level > table["level"]] + [table["level"]]
        indent = "  " * len(levels)
        if table["block"]:
            title = f"{LEVELS[table['level'] - 1]} indirect block {table['block']}"
            yield f"{indent}{title}{_bracketed(table['remark'])}"
        elif table["runs"]:
            yield f"{indent}direct"
        for run in table["runs"]:
            places = _span(run["place"], run["place"] + run["count"] - 1)
            if run["block"]:
                blocks = _span(run["block"], run["block"] + run["count"] - 1)
                yield f"{indent}  {places} -> {blocks}{_bracketed(run['remark'])}"
            else:
                yield f"{indent}  {places} hole"


def _bracketed(remark: str | None) -> str:
    return f" ({remark})" if remark else ""


def _slots(slots: list[Facts]) -> Iterator[str]:
    empty = sum(not slot["ino"] for slot in slots)
    yield _line("slots", f"{len(slots)}, {empty} empty")
    yield "   slot    ino  name"
    for slot in slots:
        name = printable(slot["name"])
        if not slot["ino"]:
            name = f"(empty; was {name})" if name else "(empty)"
        yield f"  {slot['slot']:>5}  {slot['ino']:>5}  {name}"
