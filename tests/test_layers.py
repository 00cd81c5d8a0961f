"""The import order that docs/development.md draws, and other rules for the source's shape."""

import ast
import re
from collections import Counter, defaultdict
from graphlib import TopologicalSorter

from tests.support.host import ROOT

# A module imports from its own package and from earlier rows, never from a neighbour in its row.
LAYERS = [
    ["s5fs.messages", "s5fs.interrupts"],
    ["s5fs.advice", "s5fs.progress"],
    ["s5fs.disk"],
    ["s5fs.format"],
    ["s5fs.clock"],
    ["s5fs.probe"],
    ["s5fs.kernel", "s5fs.check"],
    ["s5fs.reader", "s5fs.undo"],
    ["s5fs.library"],
    ["s5fs.shell"],
    ["s5fs.importing", "s5fs.exporting", "s5fs.show"],
    ["s5fs.catalog", "s5fs.making", "s5fs.mount"],
    ["s5fs.cli"],
    ["mkfs", "fsck"],
]
NEVER = [
    ("s5fs.kernel.storage", "s5fs.kernel.calls"),
    ("s5fs.check.model", "s5fs.check.passes"),
    ("fsck", "s5fs.kernel"),
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("s5fs", "mkfs", "fsck")
    for path in (ROOT / package).rglob("*.py")
}


def imported(node, annotations):
    """Our modules that are imported at or below `node`, late imports included."""
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.dump(node.test) and not annotations:
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name in MODULES)
    elif isinstance(node, ast.ImportFrom):
        assert node.level == 0
        if node.module in MODULES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
    for child in ast.iter_child_nodes(node):
        yield from imported(child, annotations)


def graph(annotations):
    """Without `s5fs` itself, which holds the version and hands out the library's names."""
    return {
        module: set(imported(ast.parse(path.read_text()), annotations)) - {"s5fs"}
        for module, path in MODULES.items()
        if module != "s5fs"
    }


def within(module, package):
    return f"{module}.".startswith(f"{package}.")


def place(module):
    (found,) = [(n, p) for n, row in enumerate(LAYERS) for p in row if within(module, p)]
    return found


def test_imports_point_one_way():
    pairs = [(module, other) for module, others in graph(True).items() for other in others]
    assert len(pairs) > 100
    for module, other in pairs:
        assert place(other) == place(module) or place(other)[0] < place(module)[0], (module, other)
        assert not any(within(module, a) and within(other, b) for a, b in NEVER), (module, other)


def test_no_files_import_each_other_at_run_time():
    assert len(list(TopologicalSorter(graph(False)).static_order())) == len(MODULES) - 1


def type_names(tree):
    """A module's classes, nested ones too, and its aliases such as `Span = tuple[int, int]`."""
    yield from (node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    for node in tree.body:
        if isinstance(node, ast.Assign) and not isinstance(node.value, ast.Call):  # No TypeVar.
            yield from re.findall(r"^_?[A-Z][a-z]\w*$", ast.unparse(node.targets[0]))


def test_no_class_or_type_name_is_defined_twice():
    homes = defaultdict(list)
    for module, path in MODULES.items():
        for name in type_names(ast.parse(path.read_text())):
            homes[name].append(module)
    assert len(homes) > 100
    assert {name: modules for name, modules in homes.items() if modules[1:]} == {}


def test_each_package_is_small_and_says_what_it_holds():
    sizes = Counter(path.parent for path in MODULES.values() if path.stem != "__init__")
    assert max(sizes.values()) <= 16
    for path in MODULES.values():
        assert ast.get_docstring(ast.parse(path.read_text())), path
