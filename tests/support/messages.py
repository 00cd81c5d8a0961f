"""What commands say about files."""

import re

_CLOSING = re.compile(r": there is damage: |^s5fs: \d+ files? whole, ")


def named(stderr):
    """The subjects of the error lines, without the advice and the counts that end them."""
    lines = [line for line in stderr.splitlines() if not _CLOSING.search(line)]
    return [line.split(": ")[1] for line in lines]


def assert_lines(lines, *expected):
    """Each phrase is on a line of its own, and a last line counts them."""
    for phrase in expected:
        assert sum(phrase in line for line in lines) == 1, (phrase, lines)
    assert len(lines) == len(expected) + 1, lines
    assert f"{len(expected)} problems; nothing was written" in lines[-1]
