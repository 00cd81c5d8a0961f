"""What every command shares: parsing, options that pick a volume and exit statuses.

`--help` loads this file, so it imports nothing slow.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterable
from itertools import islice
from types import ModuleType

from s5fs import __version__, messages
from s5fs.clock import parse_time
from s5fs.format.dialects import DIALECTS
from s5fs.messages import MisreadWarning, check_host, describe, printable, warn
from s5fs.probe.selection import (
    Selection,
    parse_dialect,
    parse_size,
    parse_volume_number,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, NoReturn

EVERY_VOLUME = "all"
_OBJECTS_PER_COLLECTION = 50_000


class Parser(argparse.ArgumentParser):
    """A parser that reports bad usage in one line, and keeps the layout of its examples."""

    usage_status = 2
    # Options added since a release. An abbreviation that they made ambiguous keeps its old meaning.
    newer_options: tuple[str, ...] = ("--order", "--time", "--deleted", "--as-is", "--no-undo")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        kwargs.setdefault("formatter_class", argparse.RawDescriptionHelpFormatter)
        super().__init__(*args, **kwargs)

    def error(self, message: str) -> NoReturn:
        self.exit(self.usage_status, f"{self.prog}: {message}; see '{self.prog} --help'\n")

    def _get_option_tuples(self, option_string: str) -> Any:
        matches = super()._get_option_tuples(option_string)
        return [match for match in matches if match[1] not in self.newer_options] or matches

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"%(prog)s {__version__}")


class Command(Parser):
    """A parser that takes options anywhere among the operands, as GNU's commands do."""

    operand_pattern = "-"  # Matches the words that begin with a dash and yet are operands.

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        # `parse_intermixed_args` does not work under a subcommand, and loses a leading `--`.
        options: list[str] = []
        operands: list[str] = []
        words = iter(sys.argv[1:] if args is None else args)
        for word in words:
            if word == "--":
                operands += words
            elif (
                not word.startswith("-") or word == "-" or re.fullmatch(self.operand_pattern, word)
            ):
                operands.append(word)
            else:
                options += [word, *islice(words, self._takes_next_word(word))]
        parsed, unknown = super().parse_known_args(
            [*options, "--", *operands] if operands else options, namespace
        )
        if unknown:
            self.error(f"unrecognized arguments: {printable(' '.join(unknown))}")
        return parsed, []

    def _takes_next_word(self, option: str) -> bool:
        """Whether the option's value is the word after it, as in `-t v7` and not in `-tv7`."""
        with_value = [name for name, a in self._option_string_actions.items() if a.nargs != 0]
        if option.startswith("--"):  # It may be abbreviated.
            return any(name.startswith(option) for name in with_value)
        places = [at for at in range(1, len(option)) if f"-{option[at]}" in with_value]
        return places[:1] == [len(option) - 1]


def add_volume_options(parser: argparse.ArgumentParser, every_volume: bool = False) -> None:
    """Add the options that pick a volume. `every_volume` allows `--volume all`."""

    def volume(text: str) -> int | str:
        return text if every_volume and text == EVERY_VOLUME else parse_volume_number(text)

    group = parser.add_argument_group("choosing a volume")
    meaning = "its number in 's5fs info'" + (f", or '{EVERY_VOLUME}'" if every_volume else "")
    group.add_argument("--volume", type=volume, metavar="N", help=meaning)
    group.add_argument(
        "--offset", type=parse_size, metavar="BYTES", help="where it starts in the image"
    )
    group.add_argument(
        "--dialect", type=parse_dialect, metavar="NAME", help=f"read it as {', '.join(DIALECTS)}"
    )
    group.add_argument("--order", metavar="NAME", help="the order of the sectors in a raw dump")
    group.add_argument("--member", metavar="NAME", help="the image to take from a zip archive")
    group.add_argument(
        "--as-is",
        action="store_true",
        help="take the sectors as they lie, and go on even if the disk seems to be misread",
    )


def add_time_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--time",
        type=parse_time,
        metavar="DATE",
        help="date every change DATE, such as 1995-06-01; 'disk' runs on from the volume's date",
    )


def add_undo_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--no-undo", action="store_true", help="save nothing for 's5fs undo'")


def selection_of(arguments: argparse.Namespace) -> Selection:
    """Gather the options that pick a volume."""
    return Selection(**{k: v for k, v in vars(arguments).items() if k in Selection._fields})


def start_quickly() -> None:
    """Cut the cost of imports, which are most of a short run. The process must be all our own."""
    # Imports leave no garbage to search for.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    # construct's aids to debugging load pdb and inspect, which takes a tenth of `s5fs cat`.
    sys.modules.setdefault("construct.debug", ModuleType("construct.debug"))


def run(program: str, work: Callable[[], int], failure: int = 1, interrupted: int = 130) -> int:
    """Do a command's work, and turn whatever stops it into one line and an exit status.

    SIGTERM and SIGHUP unwind like Ctrl-C, so that volumes are closed and temporary files removed.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Idle threads only slow numpy's import.
    warnings.simplefilter("ignore", MisreadWarning)
    _fill_closed_streams()
    try:
        messages.in_command, messages.program = True, program
        check_host()
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, signal.default_int_handler)
        status = work()
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        _discard_output()
        return 128 + signal.SIGPIPE
    except OSError as error:
        warn(program, describe(error))
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return failure
    except KeyboardInterrupt:
        warn(program, "interrupted")
        return interrupted
    finally:
        messages.in_command = False


def _fill_closed_streams() -> None:
    """Put the null device on any standard descriptor that is closed. Output still fails.

    An image that was opened as descriptor 1 or 2 would receive our messages.
    """
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY if fd == 2 else os.O_RDONLY), fd)
            setattr(sys, name, os.fdopen(fd, "w" if fd else "r"))


def _discard_output() -> None:
    """Point stdout at the null device, so that Python's last flush cannot fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
