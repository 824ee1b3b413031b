"""Imports, layers and the public surface."""

import ast
from pathlib import Path

import jaxate as jx
from common import python

LAYERS = [
    "version",
    "core",
    "problems",
    "estimators",
    "designs",
    "results",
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


def test_imports_run_one_way():
    for path in SOURCE.glob("*/**/*.py"):
        allowed = LAYERS[: LAYERS.index(path.relative_to(SOURCE).parts[0]) + 1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxate."):
                assert node.module.split(".")[1] in allowed, f"{path.name} imports {node.module}"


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
