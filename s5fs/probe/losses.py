"""What a rescue gave up or doubts. The checker finds these, and the commands that read say them."""

from __future__ import annotations

from typing import NamedTuple


class Loss(NamedTuple):
    reason: str  # Follows a file's name in a message.
    start: int = 0  # The bytes of the file that are in doubt. An empty range names none.
    end: int = 0
