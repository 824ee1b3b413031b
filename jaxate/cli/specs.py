"""Designs, estimators and outcomes written as in Python. The text is parsed, never run.

A class of the user's own is written as `module:Name`, and that module is imported.
"""

import ast
import contextlib
import importlib
import re
import sys
from pathlib import Path
from typing import Any, TypeVar

import jaxate
from jaxate.core.constants import Constants, fields_of
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Bernoulli, Distribution
from jaxate.stopping import Stopping

T = TypeVar("T", bound=Constants)

_OWN = re.compile(r"""("[^"]*"|'[^']*')|([A-Za-z_][\w.]*):([A-Za-z_]\w*)""")  # Or text in quotes.


def design(text: str) -> Design:
    named = _named(text.partition("(")[0], Design)
    if named or not (Path(text).suffix == ".json" or Path(text).is_file()):
        return _parse(text, Design, "design")
    stored = jaxate.load(text)
    found: Design = stored if isinstance(stored, Design) else stored.design
    return found


def estimator(text: str) -> Estimator:
    return _parse(text, Estimator, "estimator")


def stopping(text: str | None) -> Stopping | None:
    return None if text is None else _parse(text, Stopping, "stop")


def outcomes(text: str, flag: str) -> Distribution:
    try:
        rate = float(text)
    except ValueError:
        return _parse(text, Distribution, flag)
    if not 0 <= rate <= 1:
        raise ValueError(f"`{flag}` must be a rate in [0, 1] or like 'Normal(120, 10)', got {text}")
    return Bernoulli(rate)


def items(text: str) -> list[str]:
    """The entries of a list such as "[0.1, Normal(0, 1)]", or else the text itself."""
    with contextlib.suppress(SyntaxError):
        node = ast.parse(text.strip(), mode="eval").body
        if isinstance(node, ast.List | ast.Tuple) and node.elts:
            return list(map(ast.unparse, node.elts))
    return [text]


def _named(name: str, *bases: type) -> Any:
    """Return the public subclass of these `bases` that has this name, in any case, or None."""
    alike = (getattr(jaxate, n) for n in jaxate.__all__ if n.lower() == name.strip().lower())
    classes = (kind for kind in alike if isinstance(kind, type) and kind not in bases)
    return next((kind for kind in classes if issubclass(kind, bases)), None)


def _own(module: str, name: str, bases: tuple[type, ...]) -> Any:
    """Return a user's class, from a module that is installed or in the working folder."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        found = getattr(importlib.import_module(module.removesuffix(".py")), name, None)
    except Exception as error:  # It is the user's code that is being run.
        raise ValueError(f"cannot import {module}: {type(error).__name__}: {error}") from None
    if not (isinstance(found, type) and issubclass(found, bases)):
        kinds = " or ".join(base.__name__ for base in bases)
        raise ValueError(f"{module} has no subclass of {kinds} that is named {name}")
    return found


def _parse(text: str, base: type[T], flag: str) -> T:
    try:
        python = _OWN.sub(lambda m: m[1] or f"own[{m[2]!r}, {m[3]!r}]", text.strip())
        built: T = _build(ast.parse(python, mode="eval").body, base)
    except SyntaxError:
        raise ValueError(f"`{flag}` {text!r} is not of the form Name(constant=value)") from None
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"`{flag}` {text!r}: {error}") from None
    return built


def _build(node: ast.expr, *bases: type) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if isinstance(call.func, ast.Subscript):
        module, name = ast.literal_eval(call.func.slice)
        kind = _own(module, name, bases)
    elif (kind := _named(ast.unparse(call.func), *bases)) is None:
        choices = (name for name in sorted(jaxate.__all__) if _named(name, *bases))
        raise ValueError(f"choose among {', '.join(choices)}, or give module:Name")
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    arguments = [_value(argument) for argument in call.args]
    if issubclass(kind, Design):
        own = {f.name: keywords.pop(f.name) for f in fields_of(kind) if f.name in keywords}
        return kind(*arguments, **own).replace(**keywords)
    return kind(*arguments, **keywords)


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call | ast.Name | ast.Subscript):
        return _build(node, Estimator, Design, Stopping)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _value(node.left) / _value(node.right)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} is not a number") from None
