"""Write the man pages and the bash and zsh completions, from the commands' own parsers."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from pathlib import Path

import shtab
from argparse_manpage.manpage import Manpage

import fsck.cli
import mkfs.cli
from s5fs import __version__
from s5fs.cli import main, mount_helper

# Each program's parser, manual section and one-line summary.
PROGRAMS: list[tuple[Callable[[], argparse.ArgumentParser], int, str]] = [
    (main.build_parser, 1, "mount, read and edit System V disk images"),
    (mount_helper.build_parser, 8, "mount a System V filesystem"),
    (mkfs.cli.build_parser, 8, "make a System V filesystem"),
    (fsck.cli.build_parser, 8, "check and repair a System V filesystem"),
]
MANUALS = {1: "User Commands", 8: "System Administration"}
# The other operands are not files of the host.
HOST_FILES = {"IMAGE", "FILE", "OUT", "DEST", "SOURCE", "DIR|TAR"}


def subcommands(parser: argparse.ArgumentParser) -> list[argparse.ArgumentParser]:
    groups = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return [command for group in groups for command in group.choices.values()]


def man_page(parser: argparse.ArgumentParser, section: int, summary: str) -> str:
    for command in subcommands(parser):  # The generator leaves out their epilogs.
        command.description = as_roff(
            f"{command.description}\n\n{command.epilog or ''}", ".PP\n{}:"
        )
        for action in command._actions:
            if action.dest == "help":
                action.help = argparse.SUPPRESS
    parser.description = as_roff(parser.description or "", ".PP\n{}:")
    parser.epilog = as_roff(parser.epilog or "", ".SH {}", str.upper)
    page = Manpage(parser, format="single-commands-section")
    page.section, page.manual, page.description = section, MANUALS[section], summary
    page.source = f"s5fs {__version__}"
    others = [f".BR {build().prog} ({number})" for build, number, _ in PROGRAMS]
    others.remove(f".BR {parser.prog} ({section})")
    page.add_section("see also", "=", ",\n".join(others))
    text = str(page).replace(".SH COMMENTS\n.SH", ".SH").replace(".SH COMMENTS", ".SH NOTES")
    # Hyphenation and justification would mangle the options, and a leading quote is a request.
    text = text.replace(".SH NAME", ".nh\n.ad l\n.SH NAME")
    return re.sub(r"(?m)^'", r"\\&'", text)


def as_roff(text: str, heading: str, case: Callable[[str], str] = str.capitalize) -> str:
    """Paragraphs are filled, and the indented lines under a `title:` are kept as they are."""
    parts = []
    for paragraph in text.strip().split("\n\n"):
        if table := re.fullmatch(r"(\S.*):\n((?: .*\n?)+)", paragraph):
            parts.append(f"{heading.format(case(table[1]))}\n.nf\n{table[2]}\n.fi")
        else:
            parts.append(f".PP\n{paragraph}")
    return "\n".join(parts)


def completion(parser: argparse.ArgumentParser, shell: str) -> str:
    for command in (parser, *subcommands(parser)):
        for action in command._actions:
            if action.metavar in (*HOST_FILES, "DIR"):
                vars(action)["complete"] = (
                    shtab.DIRECTORY if action.metavar == "DIR" else shtab.FILE
                )
    return str(shtab.complete(parser, shell))


def write_all(destination: Path) -> None:
    for build, section, summary in PROGRAMS:
        name = build().prog
        for path, text in {
            f"man/man{section}/{name}.{section}": man_page(build(), section, summary),
            f"bash-completion/completions/{name}": completion(build(), "bash"),
            f"zsh/site-functions/_{name}": completion(build(), "zsh"),
        }.items():
            file = destination / "share" / path
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    command_line = argparse.ArgumentParser(description=__doc__)
    command_line.add_argument(
        "destination", metavar="DESTDIR", type=Path, help="such as /usr/local"
    )
    write_all(command_line.parse_args().destination)
