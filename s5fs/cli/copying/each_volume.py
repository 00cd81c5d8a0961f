"""Helpers for the commands that go through several volumes or images in one run."""

from __future__ import annotations

import argparse
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.reader.tree import Report


def with_options(arguments: argparse.Namespace, **changes: object) -> argparse.Namespace:
    """A copy of the arguments, with some changed."""
    return argparse.Namespace(**vars(arguments) | changes)


def reported_within(place: str, image: str, report: Report) -> Report:
    """Wrap `report`, so that each line starts with `place`, which says more than `image` does."""

    def within(path: bytes, problem: OSError) -> None:
        subject = os.fsdecode(path)
        report(os.fsencode(place if subject == image else f"{place}: {subject}"), problem)

    return within
