"""Declaring a constant, and what follows from that: its range, and whether JAX traces it."""

import dataclasses
import inspect
import math
from typing import Any

import jax

from jaxate.core import checks

Field = dataclasses.Field[Any]


def constant(
    default: Any = dataclasses.MISSING,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    at_least: float | None = None,
    at_most: float | None = None,
    gradient: bool = True,
    static: bool = False,
) -> Any:
    """Declare a constant with its range, which construction checks and `tune` keeps to.

    Args:
        default: its value unless another is given.
        above: a limit that it must exceed.
        below: a limit that it must stay under.
        at_least: a lower limit that it may equal.
        at_most: an upper limit that it may equal.
        gradient: False for a constant that acts through a threshold, as `int` fields are taken to.
        static: True for one that Python must see, such as a shape. Each value is compiled anew.

    Examples:
        >>> import jaxate as jx
        >>> class Tilted(jx.Design):
        ...     tilt: float = jx.constant(0.1, above=0, below=0.5)
        ...     def allocation(self, stats):
        ...         return 0.5 + self.tilt
        >>> Tilted(tilt=0.7)
        Traceback (most recent call last):
        ValueError: tilt must be in (0, 0.5), got 0.7
    """
    allowed = checks.Range(
        above if at_least is None else at_least,
        below if at_most is None else at_most,
        includes_low=at_least is not None,
        includes_high=at_most is not None,
    )
    metadata = {"range": allowed, "gradient": gradient, "static": static}
    return dataclasses.field(default=default, metadata=metadata)


def added_later(field: Any, **metadata: Any) -> Any:
    """Mark a field that stored files leave out at its default, as those of format 1 lack it."""
    field.metadata = {**field.metadata, "added_later": True, **metadata}
    return field


def fields_of(kind: Any) -> list[Field]:
    """A class's fields as they are printed: those that all designs or problems have come last."""
    last = "estimator", "labels", "compare", "discount"
    return sorted(dataclasses.fields(kind), key=lambda field: field.name in last)


def range_of(field: Field) -> checks.Range:
    return field.metadata.get("range", checks.REAL)


def has_gradient(field: Field) -> bool:
    return _kind(field) != "int" and field.metadata.get("gradient", True) and not is_static(field)


def is_static(field: Field) -> bool:
    by_default = isinstance(field.default, bool | str) or callable(field.default)
    return bool(field.metadata.get("static")) or _kind(field) in ("bool", "str") or by_default


def checked(field: Field, value: Any) -> Any:
    kind, name = _kind(field), field.name
    if kind == "bool":
        return checks.instance(name, value, bool, "True or False")
    if kind == "str":
        return checks.instance(name, value, str, "a string")
    if kind == "int" and not checks.is_traced(value):
        checks.whole(name, value, least=0)
    if kind in ("float", "int"):
        # Counts are held as floats too, because jax.grad refuses a tree with an integer leaf.
        value = checks.number(name, value, range_of(field))
        return int(value) if kind == "int" and is_static(field) else value
    if range_of(field) != checks.REAL:
        for leaf in jax.tree.leaves(value):
            checks.numbers(name, leaf, range_of(field))
    return value


def inherit_defaults(cls: Any) -> None:
    """Let `name = value` change an inherited default, and keep that field's range."""
    annotations, inherited = inspect.get_annotations(cls), getattr(cls, "__dataclass_fields__", {})
    for name in annotations.keys() - inherited.keys():
        if not name.startswith("_") and any(hasattr(base, name) for base in cls.__bases__):
            raise TypeError(f"{cls.__name__} cannot have a field {name!r}: that name is taken")
    for name, old in inherited.items():
        value = vars(cls).get(name, old)
        if not isinstance(value, dataclasses.Field) and not name.startswith("_"):
            annotations.setdefault(name, old.type)
            field = dataclasses.field(default=value, metadata=old.metadata, kw_only=old.kw_only)
            setattr(cls, name, field)
    cls.__annotations__ = annotations


def _kind(field: Field) -> str:
    return field.type if isinstance(field.type, str) else getattr(field.type, "__name__", "")
