"""The rules of docs/architecture.md, checked on the source."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

from streamgauge.engine.kinds import KINDS

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "workers" / "streamgauge"
MODULES = {
    path.relative_to(SOURCE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in SOURCE.rglob("*.py")
}
ENTRY_POINTS = ("__init__.py", "__main__.py")
PURE = {
    *("abc", "collections", "dataclasses", "datetime", "decimal", "enum", "fractions", "functools"),
    *("hashlib", "heapq", "itertools", "math", "operator", "re", "typing", "weakref", "zlib"),
    *("contextlib", "msgspec", "numpy", "streamgauge"),
}


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def imports(tree):
    """Dotted names, from imports at any depth."""
    plain = [alias.name for node in nodes(tree, ast.Import) for alias in node.names]
    froms = nodes(tree, ast.ImportFrom)
    assert not any(node.level for node in froms), "imports are absolute"
    return plain + [f"{node.module}.{alias.name}" for node in froms for alias in node.names]


def package_of(module):
    return module.partition("/")[0].removesuffix(".py")


def documented_layers():
    """Each package's row in the manual's table, from the top."""
    section = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("## Packages")[2]
    rows = re.findall(r"^\| (`[^|]+) \|", section.partition("\n## ")[0], re.MULTILINE)
    return {name: row for row, cell in enumerate(rows) for name in re.findall(r"`(\w+)`", cell)}


def upward_imports(modules, layers):
    return [
        (module, name)
        for module, tree in modules.items()
        for name in imports(tree)
        if name.startswith("streamgauge.")
        and (target := name.split(".")[1]) != package_of(module)
        and layers[target] <= layers[package_of(module)]
    ]


def test_a_package_imports_only_from_those_below_it_in_the_manual():
    layers = documented_layers()
    modules = {name: tree for name, tree in MODULES.items() if name not in ENTRY_POINTS}
    assert set(map(package_of, modules)) == set(layers)
    assert upward_imports(modules, layers) == []


@pytest.mark.parametrize("line", ["import streamgauge.store", "from streamgauge import results"])
def test_an_import_from_above_is_noticed_inside_a_function_too(line):
    module = {"engine/x.py": ast.parse(f"def f():\n    {line}")}
    assert len(upward_imports(module, documented_layers())) == 1


@pytest.mark.parametrize("package", ["results", "engine"])
def test_results_and_the_engine_have_no_way_to_do_io_or_tell_the_time(package):
    trees = [tree for name, tree in MODULES.items() if package_of(name) == package]
    imported = {name for tree in trees for name in imports(tree)}
    assert {name.partition(".")[0] for name in imported} <= PURE
    assert not [name for name in imported if name.startswith("streamgauge.wall_clock")]
    calls = {ast.unparse(call.func) for tree in trees for call in nodes(tree, ast.Call)}
    assert not calls & {"open", "print", "datetime.now", "datetime.today", "datetime.utcnow"}


def test_no_module_outside_the_kinds_names_one():
    tags = {kind.tag() for kind in KINDS}
    homes = tuple(f"{kind.__module__}." for kind in KINDS)
    for name, tree in MODULES.items():
        # A sketch may have a column such as "count".
        if not name.startswith(("engine/kinds/", "sketches/")):
            assert not tags & {node.value for node in nodes(tree, ast.Constant)}, name
            assert not [found for found in imports(tree) if f"{found}.".startswith(homes)], name
    for script in SOURCE.rglob("*.js"):
        assert not tags & set(re.findall(r'"(\w+)"', script.read_text("utf-8"))), script.name


def test_no_class_name_stands_for_two_things():
    classes = (node for tree in MODULES.values() for node in nodes(tree, ast.ClassDef))
    names = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_class_says_what_it_is():
    classes = (node for tree in MODULES.values() for node in nodes(tree, ast.ClassDef))
    assert [c.name for c in classes if c.name[0] != "_" and not ast.get_docstring(c)] == []


def test_one_module_touches_the_private_attributes_of_faust():
    def touches(tree):
        on_others = (
            node for node in nodes(tree, ast.Attribute) if ast.unparse(node.value) != "self"
        )
        return any(re.match("_[a-z]", node.attr) and node.attr != "_exit" for node in on_others)

    users = [
        name
        for name, tree in MODULES.items()
        if any(found.startswith(("faust", "mode.")) or "Faust" in found for found in imports(tree))
    ]
    assert [name for name in users if touches(MODULES[name])] == ["publisher/faust_client.py"]


def test_only_an_agent_changes_its_attributes():
    for name, tree in MODULES.items():
        stored = (node for node in nodes(tree, ast.Attribute) if isinstance(node.ctx, ast.Store))
        assert not [node.attr for node in stored if "agent" in ast.unparse(node.value)], name
