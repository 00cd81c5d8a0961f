"""The table of public names. `tests/test_project.py` checks their types, once installed."""

import ast
import pkgutil
import re

import s5fs
from tests.library import whole_api
from tests.support.host import ROOT


def test_the_program_that_is_type_checked_runs_and_uses_every_name():
    whole_api.main()
    source = (ROOT / "tests/library/whole_api.py").read_text()
    assert set(s5fs.__all__) <= set(re.findall(r"s5fs\.(\w+)", source))


def test_type_checkers_see_the_names_that_are_loaded():
    tree = ast.parse((ROOT / "s5fs/__init__.py").read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    declared = {a.asname: node.module for node in imports for a in node.names if a.asname}
    assert declared == {name: getattr(s5fs, name).__module__ for name in s5fs.__all__}
    assert set(s5fs.__all__) <= set(dir(s5fs))


def test_no_module_has_a_public_name():
    """Importing it would put the module in the name's place."""
    assert not {module.name for module in pkgutil.iter_modules(s5fs.__path__)} & {*s5fs.__all__}
