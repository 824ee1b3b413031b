"""Imports, layers and the public surface."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

import jaxate as jx
from common import python

LAYERS = [
    "version",
    "core",
    "estimators",
    "problems",
    "designs",
    "results",
    "experiment",
    "simulation",
    "stopping",
    "episodes",
    "engine",
    "storage",
    "research",
    "tables",
    "logs",
    "field",
    "plot",
    "cli",
]
SOURCE = Path(jx.__file__).parent
TREES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in SOURCE.rglob("*.py")
}


def imported(tree):
    """The package's modules that it imports anywhere, also in a function or only for types."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from ({name if name in TREES else node.module for name in names} & TREES.keys())
        elif isinstance(node, ast.Import):
            yield from ({alias.name for alias in node.names} & TREES.keys())


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index(module.split(".")[1])

    graph = {module: set(imported(tree)) - {"jaxate"} for module, tree in TREES.items()}
    graphlib.TopologicalSorter(graph).prepare()  # It raises at a cycle.
    for module in graph.keys() - {"jaxate", "jaxate.__main__"}:
        assert [other for other in graph[module] if layer(other) > layer(module)] == [], module


def private_names(tree):
    """Those that a module defines, and those that it imports or reads from some object."""
    defined, used = set(), set()
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                defined.add(name)
            case ast.Name(id=name, ctx=ast.Store()) | ast.Attribute(attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name):
                used.add(name)
            case ast.ImportFrom(module=module, names=names):
                used |= {*module.split("."), *(alias.name for alias in names)}
    return ({name for name in names if re.fullmatch(r"_[^_].*", name)} for names in (defined, used))


def test_no_module_uses_anothers_private_name():
    found = {module: tuple(private_names(tree)) for module, tree in TREES.items()}
    ours = set().union(*(defined for defined, _ in found.values()))
    ours |= {module.rpartition(".")[2] for module in TREES}
    assert "_arm_bits" in ours
    for module, (defined, used) in found.items():
        assert not used & ours - defined, module


def test_no_class_name_means_two_things():
    classes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(n.name for n in classes if isinstance(n, ast.ClassDef) and n.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []


def test_every_public_name_is_documented():
    reference = (SOURCE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    for module in jx, jx.plot:
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert f"`{name}" in reference


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import jax, matplotlib
before = dict(jax.config.values), dict(dict.items(matplotlib.rcParams))
from jaxate import *
assert before[0].items() <= jax.config.values.items()
assert before[1] == dict(dict.items(matplotlib.rcParams))
OPTrack(), Arms(Bernoulli(0.1), Normal(0, 1))
use_cpu_cores(3)
print(jax.device_count("cpu"))
"""
    assert python(code) == "3\n"


def test_help_and_version_import_no_numerics():
    code = """
import runpy, sys
try:
    runpy.run_module("jaxate", run_name="__main__")
except SystemExit:
    print({"jax", "numpy", "pandas"} & set(sys.modules))
"""
    assert python(code, "--version") == f"jaxate {jx.__version__}\nset()\n"
