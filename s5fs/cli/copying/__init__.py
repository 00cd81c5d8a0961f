"""The commands that read whole trees: `get`, `tar` and `catalog`."""

from __future__ import annotations

import argparse

from s5fs.cli.common import Parser
from s5fs.cli.copying import catalog, get_and_tar


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    get_and_tar.register(commands)
    catalog.register(commands)
