"""The base of designs, estimators and outcomes: frozen pytrees whose numbers are leaves."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np

from jaxate.maths import checks


def constant(
    default: Any = dataclasses.MISSING,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    at_least: float | None = None,
    at_most: float | None = None,
    gradient: bool = True,
) -> Any:
    """Declare a design's constant with its range, which construction checks and `tune` keeps to.

    Pass `gradient=False` for a constant that acts through a threshold on a count.
    Fields annotated `int` are taken to be such constants.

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
    return dataclasses.field(default=default, metadata={"range": allowed, "gradient": gradient})


def range_of(field: dataclasses.Field[Any]) -> checks.Range:
    return field.metadata.get("range", checks.REAL)


def has_gradient(field: dataclasses.Field[Any]) -> bool:
    return _kind(field) != "int" and field.metadata.get("gradient", True)


def _kind(field: dataclasses.Field[Any]) -> str:
    return field.type if isinstance(field.type, str) else getattr(field.type, "__name__", "")


def _checked(field: dataclasses.Field[Any], value: Any) -> Any:
    kind = _kind(field)
    if kind == "bool":
        return checks.instance(field.name, value, bool, "True or False")
    if kind == "str":
        return checks.instance(field.name, value, str, "a string")
    if kind == "int" and not checks.is_traced(value):
        checks.whole(field.name, value, least=0)
    if kind in ("float", "int"):
        # Counts are held as floats too, because jax.grad refuses a tree with an integer leaf.
        return checks.number(field.name, value, range_of(field))
    return value


@dataclass_transform(frozen_default=True, eq_default=False)
class Constants:
    """Subclasses become frozen dataclasses and pytrees. Flags and strings are static."""

    keyword_only: ClassVar[bool] = False
    static: ClassVar[tuple[str, ...]] = ()
    registry: ClassVar[dict[str, type["Constants"]]] = {}

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, eq=False, repr=False, kw_only=cls.keyword_only)
        fields = cls.fields()
        static = [f.name for f in fields if _kind(f) in ("bool", "str") or f.name in cls.static]
        leaves = [f.name for f in fields if f.name not in static]

        def flatten(node: Constants) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in leaves]
            return children, tuple(getattr(node, name) for name in static)

        def unflatten(flags: tuple[Any, ...], children: Iterable[Any]) -> Constants:
            # Without __init__: gradients and axis specifications are trees too, and out of range.
            node = object.__new__(cls)
            vars(node).update(zip(static + leaves, (*flags, *children), strict=True))
            return node

        # With register_dataclass, JAX 0.10 can run the code of another class with the same fields.
        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
        Constants.registry[cls.stored_name()] = cls

    def __post_init__(self) -> None:
        for field in self.fields():
            vars(self)[field.name] = _checked(field, getattr(self, field.name))

    @classmethod
    @functools.cache
    def fields(cls) -> tuple[dataclasses.Field[Any], ...]:
        """The fields as they are printed: the class's own constants, then its estimator."""
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return tuple(sorted(fields, key=lambda field: field.name == "estimator"))

    @classmethod
    def stored_name(cls) -> str:
        built_in = cls.__module__.startswith("jaxate.") and cls.__module__.count(".") > 1
        return cls.__name__ if built_in else f"{cls.__module__}.{cls.__qualname__}"

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in self.fields())
        return all(np.array_equal(mine, theirs) for mine, theirs in pairs)

    def __hash__(self) -> int:
        return hash((type(self), *(x for x in jax.tree.leaves(self) if isinstance(x, float))))

    def __repr__(self) -> str:
        shown = ((field, _show(getattr(self, field.name))) for field in self.fields())
        changed = [f"{f.name}={text}" for f, text in shown if text != _show(f.default)]
        return f"{type(self).__name__}({', '.join(changed)})"


def _show(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))})"
    if isinstance(value, np.ndarray) and value.ndim:
        return f"<{value.size:,} values>"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.12g}"
    return repr(value)
