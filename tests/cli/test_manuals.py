"""Help, man pages and completions."""

import re
import shutil
import sys

import pytest

import mkfs.cli
from s5fs.cli.main import build_parser, main
from tests.support.commands import run
from tests.support.host import ROOT, require
from tools.manuals import PROGRAMS, subcommands

COMMANDS = subcommands(build_parser())


@pytest.fixture(scope="module")
def share(tmp_path_factory):
    destination = tmp_path_factory.mktemp("manuals")
    run(sys.executable, ROOT / "tools" / "manuals.py", destination)
    return destination / "share"


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.prog)
def test_help_has_an_example_and_so_have_the_docs(command):
    assert f"\n  {command.prog} " in command.format_help()
    name = command.prog.split()[1]
    pages = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert re.search(rf"(?m)^\| .*`{name}\b|^\$ s5fs {name}\b", pages)
    assert re.search(rf"(?m)^ +{name} +\w", build_parser().format_help())


@pytest.mark.parametrize("parser", [build_parser(), *COMMANDS], ids=lambda parser: parser.prog)
def test_a_command_that_loads_only_its_own_module_has_all_its_help(parser, capsys):
    with pytest.raises(SystemExit):
        main([*parser.prog.split()[1:], "--help"])
    assert capsys.readouterr().out == parser.format_help()


@pytest.mark.parametrize(("build", "section"), [program[:2] for program in PROGRAMS])
def test_a_man_page_has_every_option_and_example(share, build, section):
    require(shutil.which("groff"), "groff")
    parser = build()
    page = share / f"man/man{section}/{parser.prog}.{section}"
    done = run("groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=200n", page)
    assert not done.stderr
    for command in (parser, *subcommands(parser)):
        for option in set(re.findall(r"--[a-z-]+", command.format_help())) - {"--help"}:
            assert option in done.stdout
        for example in re.findall(r"(?m)^  (\S.*)", command.epilog):
            assert f"  {example}\n" in done.stdout


@pytest.mark.parametrize(
    ("line", "offer"),
    [
        ("s5fs mkd", "mkdir"),
        ("s5fs res", "resize"),
        ("s5fs cata", "catalog"),
        ("s5fs catalog --j", "--json"),
        ("s5fs catalog di", "disk.img"),
        ("s5fs und", "undo"),
        ("s5fs undo --l", "--list"),
        ("s5fs undo di", "disk.img"),
        ("s5fs se", "set"),
        ("s5fs set di", "disk.img"),
        ("s5fs set disk.img su", "super"),
        ("s5fs stat --bl", "--block"),
        ("s5fs get --res", "--rescue"),
        ("s5fs ls di", "disk.img"),
        ("s5fs rm --tr", "--trace"),
        ("mkfs.s5fs --byte-order p", "pdp"),
        ("fsck.s5fs di", "disk.img"),
        ("mount.s5fs di", "disk.img"),
    ],
)
def test_bash_completes(share, tmp_path, line, offer):
    (tmp_path / "disk.img").touch()
    words = line.split()
    script = f"""
        source {share}/bash-completion/completions/{words[0]}
        COMP_WORDS=({line}) COMP_CWORD={len(words) - 1}
        $(complete -p {words[0]} | sed 's/.*-F //; s/ .*//')
        echo "${{COMPREPLY[@]}}"
    """
    assert run("bash", "-c", script).stdout.split() == [offer]


def test_the_man_page_and_both_shells_know_every_command(share):
    names = {command.prog.split()[1] for command in COMMANDS}
    assert {"catalog", "set", "undo"} <= names
    for file, mention in (
        ("man/man1/s5fs.1", "s5fs {} "),
        ("bash-completion/completions/s5fs", "_s5fs_{}_"),
        ("zsh/site-functions/_s5fs", "_s5fs_{}_"),
    ):
        text = (share / file).read_text()
        assert [name for name in names if mention.format(name) not in text] == []


def test_zsh_has_a_function_for_each_program(share):
    for build, *_ in PROGRAMS:
        name = build().prog
        assert (share / f"zsh/site-functions/_{name}").read_text().startswith(f"#compdef {name}\n")


@pytest.mark.parametrize(
    ("build", "line", "option"),
    [
        (build_parser, "ls --o 512 image", "offset"),
        (build_parser, "ls --d v7 image", "dialect"),
        (build_parser, "rm --t file image path", "trace"),
        (build_parser, "ls --or plain image", "order"),
        (mkfs.cli.build_parser, "--o 3:3 image", "owner"),
    ],
)
def test_a_new_option_takes_no_abbreviation_from_an_old_one(build, line, option):
    assert getattr(build().parse_args(line.split()), option)
