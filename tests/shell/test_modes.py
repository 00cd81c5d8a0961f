"""The modes of `chmod`, with the host's GNU chmod as the judge."""

import os
import random
import stat

import pytest

from s5fs.shell.modes import changed_mode, is_mode
from tests.support.commands import shell


def some_mode(chance):
    def action():
        letters = "".join(chance.sample("rwxXst", chance.randrange(4)))
        return chance.choice("+-=") + chance.choice([letters, letters, chance.choice("ugo")])

    def clause():
        who = "".join(chance.sample("ugoa", chance.randrange(3)))
        return who + "".join(action() for _ in range(chance.randint(1, 2)))

    if chance.random() < 0.2:
        return chance.choice(["", "", "00", "+", "-", "="]) + f"{chance.randrange(0o10000):o}"
    return ",".join(clause() for _ in range(chance.randint(1, 2)))


def test_modes_mean_what_they_do_to_gnu_chmod(tmp_path):
    chance, wanted, script = random.Random(1), {}, "umask 022\n"
    for number in range(200):
        text = some_mode(chance)
        assert is_mode(text)
        for name, make in ((f"f{number}", "touch"), (f"d{number}", "mkdir")):
            getattr(tmp_path / name, make)()
            os.chmod(tmp_path / name, chance.randrange(0o10000) & chance.choice([0o7777, 0o7666]))
            wanted[name] = text, changed_mode(text, os.stat(tmp_path / name).st_mode)
        script += f"chmod -- {text} f{number} d{number}\n"
    shell(script, tmp_path)
    for name, (text, mode) in wanted.items():
        assert stat.S_IMODE(os.stat(tmp_path / name).st_mode) == mode, (name, text)
        os.chmod(tmp_path / name, 0o700)


@pytest.mark.parametrize("text", ["", "8", "17777", "u", "u+q", "u+x,", "u+gw", "u=7", "\u0667"])
def test_what_is_no_mode(text):
    assert not is_mode(text)
