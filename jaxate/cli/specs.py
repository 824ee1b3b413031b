"""Designs, estimators and outcomes written as in Python. The text is parsed, never run."""

import ast
import contextlib
from pathlib import Path
from typing import Any, TypeVar

import jaxate
from jaxate.core.constants import Constants, fields_of
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Bernoulli, Distribution

T = TypeVar("T", bound=Constants)


def design(text: str) -> Design:
    named = _named(text.partition("(")[0], Design)
    if named or not (Path(text).suffix == ".json" or Path(text).is_file()):
        return _parse(text, Design, "design")
    stored = jaxate.load(text)
    found: Design = stored if isinstance(stored, Design) else stored.design
    return found


def estimator(text: str) -> Estimator:
    return _parse(text, Estimator, "estimator")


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


def _parse(text: str, base: type[T], flag: str) -> T:
    try:
        built: T = _build(ast.parse(text.strip(), mode="eval").body, base)
    except SyntaxError:
        raise ValueError(f"`{flag}` {text!r} is not of the form Name(constant=value)") from None
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise ValueError(f"`{flag}` {text!r}: {error}") from None
    return built


def _build(node: ast.expr, *bases: type) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    if (kind := _named(ast.unparse(call.func), *bases)) is None:
        choices = (name for name in sorted(jaxate.__all__) if _named(name, *bases))
        raise ValueError(f"choose among {', '.join(choices)}")
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    arguments = [_value(argument) for argument in call.args]
    if issubclass(kind, Design):
        own = {f.name: keywords.pop(f.name) for f in fields_of(kind) if f.name in keywords}
        return kind(*arguments, **own).replace(**keywords)
    return kind(*arguments, **keywords)


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call | ast.Name):
        return _build(node, Estimator, Design)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _value(node.left) / _value(node.right)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} is not a number") from None
