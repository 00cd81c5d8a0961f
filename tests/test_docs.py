"""The examples in the README and docs/ do what they show, and links lead somewhere.

A page's `console` and `pycon` blocks run in order in one directory, which starts with a copy of
`images/`. They share one shell and one Python namespace, and `...` stands for any output.
"""

import doctest
import os
import re
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.commands import run
from tests.support.host import ENV, ROOT, require_fuse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# A command goes on after a backslash, and on lines that begin with `> `.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*\n(?:>(?: .*)?\n)*)((?:(?!\$ ).*\n)*)", re.MULTILINE)
END = "end of the example, with status"


def examples(text):
    return [block for block in FENCED.finditer(text) if block[1] in ("console", "pycon")]


@contextmanager
def bash(directory):
    """Yields a function from a command to its output and exit status."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    environment = {**ENV, "LC_ALL": "C.UTF-8"}
    with subprocess.Popen(
        ["bash"], cwd=directory, env=environment, text=True, start_new_session=True, **pipes
    ) as shell:

        def enter(command):
            shell.stdin.write(f"(exit ${{last:-0}}); {{ {command}\n}} </dev/null\n")
            shell.stdin.write(f"last=$?; echo '{END}' $last\n")
            shell.stdin.flush()
            output = ""
            while END not in output:
                line = shell.stdout.readline()
                assert line, f"the shell ended at: {command}{output}"
                output += line
            output, _, status = output.partition(END)
            return output, int(status)

        try:
            yield enter
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)


def trimmed(output):
    return "".join(f"{line.rstrip()}\n" for line in output.expandtabs().rstrip().splitlines())


def check_console(block, enter):
    assert block.startswith("$ "), f"a console block starts with a command:\n{block}"
    for command, shown in COMMAND.findall(block):
        output, status = enter(re.sub(r"(?m)^> ?", "", command))
        wanted, got = trimmed(shown), trimmed(output)
        alike = doctest.OutputChecker().check_output(wanted, got, doctest.ELLIPSIS)
        assert alike, f"$ {command}-- the page shows:\n{wanted}-- it printed:\n{got}"
        assert wanted or not status or "$ echo $?" in block, f"$ {command}fails in silence"


def check_pycon(block, runner, namespace, page, line):
    test = doctest.DocTestParser().get_doctest(block, {}, page.name, str(page), line)
    test.globs = namespace
    report = []
    assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(report)


def unmount_beneath(directory):
    table = Path("/proc/mounts")
    for line in reversed(table.read_text().splitlines() if table.exists() else []):
        if line.split()[1].startswith(f"{directory}/"):
            run("fusermount", "-uzq", line.split()[1], status=None)


def check_page(page, directory):
    text = page.read_text(encoding="utf-8")
    blocks = examples(text)
    if any("s5fs mount" in block[2] for block in blocks):
        require_fuse()
    if (ROOT / "images").is_dir():
        shutil.copytree(ROOT / "images", directory / "images")
    namespace = {"__name__": "__main__"}
    # One runner has one `sys.stdout`, which an example may keep for later blocks.
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    try:
        with bash(directory) as enter, pytest.MonkeyPatch.context() as patch:
            patch.chdir(directory)
            for block in blocks:
                if block[1] == "console":
                    check_console(block[2], enter)
                else:
                    line = text.count("\n", 0, block.start(2))
                    check_pycon(block[2], runner, namespace, page, line)
    finally:
        unmount_beneath(directory)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_do_what_they_show(page, tmp_path):
    check_page(page, tmp_path)


@pytest.mark.parametrize(
    "example",
    [
        "```console\n$ echo one\ntwo\n```",
        "```console\n$ echo one\n```",
        "```console\n$ false\n```",
        "```pycon\n>>> 1 + 1\n3\n```",
    ],
)
def test_a_wrong_example_is_caught(example, tmp_path):
    (tmp_path / "page.md").write_text(example)
    with pytest.raises(AssertionError):
        check_page(tmp_path / "page.md", tmp_path)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    broken = []
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)', text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not re.match(r"\w+:", link) and (
            not target.exists() or (anchor and anchor not in anchors(target))
        ):
            broken.append(link)
    assert not broken


def test_the_map_of_the_books_algorithms_names_real_functions():
    page = (ROOT / "docs/algorithms.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)\| `([\w/]+\.py)` \| (.*) \|$", page)
    assert len(rows) > 20
    for file, names in rows:
        source = (ROOT / "s5fs" / file).read_text(encoding="utf-8")
        assert set(re.findall(r"\w+", names)) <= set(re.findall(r"(?:def|class) (\w+)", source))
