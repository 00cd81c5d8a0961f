"""A block map for a terminal. The letters say everything; colour only helps."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

from s5fs.show.blockmap import LOOKS, BlockMap, Use

_DATA_ROWS = 24


def draw_text(blocks: BlockMap, title: str, colour: bool) -> Iterator[str]:
    """The lines of the map: a summary, a letter for each cell, and the legend."""

    def letters(use: Use, count: int = 1) -> str:
        look = LOOKS[use]
        text = look.letter * count
        return f"\x1b[{look.terminal_colour}m{text}\x1b[0m" if colour else text

    totals = blocks.totals()
    total = sum(totals.values())
    width = len(str(total))
    yield f"{title}: {blocks.summary()}"
    for section in blocks.sections(_DATA_ROWS):
        yield from ("", section.title)
        for row in section.rows:
            runs = groupby(cell.use for cell in row)
            cells = "".join(letters(use, len(list(run))) for use, run in runs)
            yield f"  {row[0].first:>{width}}  {cells}"
    yield ""
    for use, count in totals.items():
        yield f"  {letters(use)} {LOOKS[use].title:<20}{count:>{width}} {count / total:6.1%}"
