"""A block map as SVG. Files are named where they are wide enough, and all of them on hover."""

from __future__ import annotations

import posixpath
from collections.abc import Iterator
from html import escape
from itertools import groupby

from s5fs.messages import printable
from s5fs.reader.tree import Tree
from s5fs.show.blockmap import COLUMNS, LOOKS, BlockMap, Cell, Section, Use

_DATA_ROWS = 32
_CELL, _ROW, _GAP = 13, 19, 2
_LEFT, _MARGIN = 84, 28
_GRID = COLUMNS * _CELL
_WIDTH = _LEFT + _GRID + _MARGIN
_LETTER = 6.1  # The width of a character in a file's name.
_LEGEND_COLUMNS = 4
_LONGEST_NAME = 72
_OTHER_DATA_FILL = "#b9d7f5"  # Neighbouring files alternate.
_STYLE = """\
text { font: 12px 'DejaVu Sans', Verdana, sans-serif; fill: #22262b; pointer-events: none }
.title { font-size: 18px; font-weight: bold }
.faint { fill: #667079 }
.name, .number { font: 10px 'DejaVu Sans Mono', Menlo, Consolas, monospace }
.number { fill: #667079; text-anchor: end }"""


def draw_svg(blocks: BlockMap, title: str) -> str:
    """The whole picture, as the text of an SVG file."""
    sections = blocks.sections(_DATA_ROWS)
    drawing = _Drawing(_paths(blocks, sections))
    drawing.text(_LEFT, 38, _shortened(title), "title")
    drawing.text(_LEFT, 58, blocks.summary(), "faint")
    drawing.legend(blocks.totals())
    for section in sections:
        drawing.section(section)
    size = f'width="{_WIDTH}" height="{drawing.y + _MARGIN}"'
    return "\n".join(
        [
            '<?xml version="1.0" encoding="UTF-8"?>',
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} '
            f'viewBox="0 0 {_WIDTH} {drawing.y + _MARGIN}">',
            f"<title>Blocks of {escape(title)}</title>",
            f"<style>\n{_STYLE}\n</style>",
            f'<rect {size} fill="#fff"/>',
            *drawing.elements,
            "</svg>\n",
        ]
    )


class _Drawing:
    """The picture's elements so far. `y` is where the next part goes."""

    def __init__(self, paths: dict[int, str]) -> None:
        self.elements: list[str] = []
        self.y = 74
        self._paths = paths
        self._last_file = 0
        self._alternate = False

    def text(self, x: float, y: float, words: str, style: str = "") -> None:
        self.elements.append(f'<text x="{x:g}" y="{y:g}" class="{style}">{escape(words)}</text>')

    def box(self, x: float, y: float, width: float, height: float, fill: str, tip: str) -> None:
        self.elements.append(
            f'<rect x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" rx="2" '
            f'fill="{fill}"><title>{escape(tip)}</title></rect>'
        )

    def legend(self, totals: dict[Use, int]) -> None:
        total = sum(totals.values())
        for place, (use, count) in enumerate(totals.items()):
            row, column = divmod(place, _LEGEND_COLUMNS)
            x, y = _LEFT + column * _GRID // _LEGEND_COLUMNS, self.y + row * 20
            look = LOOKS[use]
            self.box(x, y, 12, 12, look.fill, f"{count / total:.1%}")
            self.text(x + 18, y + 10.5, f"{look.title}: {count}")
        self.y += -(-len(totals) // _LEGEND_COLUMNS) * 20

    def section(self, section: Section) -> None:
        self.text(_LEFT, self.y + 20, section.title, "faint")
        self.y += 28
        for row in section.rows:
            self.text(_LEFT - 8, self.y + 12, str(row[0].first), "number")
            x = _LEFT
            for run in _runs(row):
                self._run(x, run)
                x += len(run) * _CELL
            self.y += _ROW

    def _run(self, x: int, run: list[Cell]) -> None:
        """Draw one bar, with its file's name if that fits."""
        start, _, use, owner = run[0]
        last = run[-1].last
        tip = f"block {start}" if last == start else f"blocks {start}-{last}"
        tip += f": {LOOKS[use].title}"
        path = self._paths.get(owner, "")
        if owner:
            tip += f", inode {owner} {path}".rstrip()
        fill = LOOKS[use].fill
        if use is Use.DATA:
            self._alternate ^= owner != self._last_file
            self._last_file = owner
            fill = _OTHER_DATA_FILL if self._alternate else fill
        width = len(run) * _CELL - 1
        self.box(x, self.y, width, _ROW - _GAP, fill, tip)
        fitting = [n for n in (path, posixpath.basename(path)) if 0 < len(n) * _LETTER <= width - 5]
        if fitting and use is Use.DATA:
            self.text(x + 3, self.y + 12, fitting[0], "name")


def _runs(row: list[Cell]) -> Iterator[list[Cell]]:
    """Group a file's neighbouring cells into one bar. Others stand alone, to show the scale."""
    for _, run in groupby(row, lambda cell: (cell.use, cell.owner or -cell.first)):
        yield list(run)


def _paths(blocks: BlockMap, sections: list[Section]) -> dict[int, str]:
    """A name for each inode in the picture that has one."""
    wanted = {cell.owner for section in sections for row in section.rows for cell in row}
    paths: dict[int, str] = {}
    for node in Tree(blocks.volume).walk(blocks.volume.root, b"/"):
        if node.inode.number in wanted and node.inode.number not in paths:
            paths[node.inode.number] = _shortened(printable(node.path))
    return paths


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"...{name[3 - _LONGEST_NAME :]}"
