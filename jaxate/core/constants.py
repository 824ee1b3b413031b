"""The base of designs, estimators and problems: frozen pytrees whose numbers are leaves.

Each field is a *constant*. Its declaration gives its range, and says whether JAX traces it.
"""

import dataclasses
import inspect
import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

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
            value = tuple(value) if isinstance(value, list | np.ndarray) else value
            field = dataclasses.field(default=value, metadata=old.metadata, kw_only=old.kw_only)
            setattr(cls, name, field)
    cls.__annotations__ = annotations


def _kind(field: Field) -> str:
    return field.type if isinstance(field.type, str) else getattr(field.type, "__name__", "")


C = TypeVar("C", bound="Constants")

REGISTRY: dict[str, type["Constants"]] = {}  # Every subclass, by its stored name.


@dataclass_transform(frozen_default=True, eq_default=False)
class Constants:
    """Subclasses become frozen dataclasses and pytrees. Flags, text and functions are static."""

    takes_keywords_only: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        inherit_defaults(cls)
        dataclasses.dataclass(
            cls, frozen=True, eq=False, repr=False, kw_only=cls.takes_keywords_only
        )
        _register_pytree(cls)
        REGISTRY[stored_name(cls)] = cls

    def __post_init__(self) -> None:
        for field in fields_of(type(self)):
            vars(self)[field.name] = checked(field, getattr(self, field.name))

    def replace(self, **changes: Any) -> Self:
        """A copy with some constants changed, also those of its parts, such as an estimator."""
        own = {name: value for name, value in changes.items() if name in values_of(self)}
        changed = dataclasses.replace(self, **own)  # type: ignore[type-var]
        parts: dict[str, dict[str, Any]] = {}
        for name in [name for name in changes if name not in own]:
            part, _, rest = resolve(changed, name).partition(".")
            parts.setdefault(part, {})[rest] = changes[name]
        inner = {part: getattr(changed, part).replace(**values) for part, values in parts.items()}
        return changed.replace(**inner) if inner else changed

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return all(map(_equal, values_of(self).values(), values_of(other).values()))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return described(self)


def described(node: Constants, hidden: Collection[str] = ()) -> str:
    """As one would write it, without its defaults and without the `hidden` constants."""
    changed = []
    for field in (field for field in fields_of(node) if field.name not in hidden):
        value, prefix = getattr(node, field.name), f"{field.name}."
        inner = [name.removeprefix(prefix) for name in hidden if name.startswith(prefix)]
        if (text := described(value, inner) if inner else _show(value)) != _show(field.default):
            changed.append(f"{field.name}={text}")
    return f"{type(node).__name__}({', '.join(changed)})"


def values_of(node: Any) -> dict[str, Any]:
    return {field.name: getattr(node, field.name) for field in fields_of(node)}


def parts_of(value: Any) -> Iterator["Constants"]:
    """`value` and every design, estimator, problem or distribution inside it."""
    if isinstance(value, Constants):
        yield value
        value = tuple(values_of(value).values())
    for item in value if isinstance(value, tuple | list) else ():
        yield from parts_of(item)


def has_own_code(*values: Any) -> bool:
    """Whether a user's class or function is among these, or inside one."""
    parts = list(parts_of(values))
    functions = any(callable(value) for part in parts for value in values_of(part).values())
    return functions or not all(is_built_in(type(part)) for part in parts)


def in_range(node: Constants) -> Any:
    """Tell whether every number in it is finite and in its range, which a traced one may not be."""
    held: Any = True
    for part in parts_of(node):
        for field in (field for field in fields_of(part) if not is_static(field)):
            for leaf in jax.tree.leaves(getattr(part, field.name)):
                held &= jax.numpy.all(range_of(field).holds(jax.numpy.asarray(leaf, float)))
    return held


def name_of(function: Any) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def constant_names(node: "Constants") -> dict[str, Field]:
    """Its fields and, as in "estimator.prior_mean", those of its parts."""
    names = {field.name: field for field in fields_of(node)}
    for name, part in values_of(node).items():
        if isinstance(part, Constants):
            names |= {f"{name}.{inner}": field for inner, field in constant_names(part).items()}
    return names


def full_name(node: "Constants", name: str) -> str | None:
    """The name with its prefixes, which users may leave out."""
    return next((full for full in constant_names(node) if f".{full}".endswith(f".{name}")), None)


def resolve(node: "Constants", name: str) -> str:
    """Like `full_name`, for a constant that must exist."""
    if full := full_name(node, name):
        return full
    short = dict.fromkeys(full.rpartition(".")[2] for full in constant_names(node))
    choices = ", ".join(choice for choice in short if choice != "estimator")
    raise ValueError(f"{node!r} has no constant {name!r}; it has: {choices or 'none'}")


def definer(node: object, method: str) -> type:
    """The class from which `node` has this method."""
    return next(kind for kind in type(node).__mro__ if method in vars(kind))


def validated(node: C) -> C:
    """Built again with its checks, which arithmetic on pytrees (an optimiser's step) skips."""

    def again(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(again, value))
        return validated(value) if isinstance(value, Constants) else value

    return type(node)(**{name: again(value) for name, value in values_of(node).items()})


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("jaxate.")


def stored_name(kind: type) -> str:
    return kind.__name__ if is_built_in(kind) else f"{kind.__module__}.{kind.__qualname__}"


def _register_pytree(cls: type[Constants]) -> None:
    static = [field.name for field in fields_of(cls) if is_static(field)]
    leaves = [field.name for field in fields_of(cls) if field.name not in static]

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


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(_equal, a, b))
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_equal(a[key], b[key]) for key in a)
    return a == b if isinstance(a, Constants) else np.array_equal(a, b)


def _show(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key!r}: {_show(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    if isinstance(value, tuple):
        return f"({', '.join(map(_show, value))}{',' * (len(value) == 1)})"
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not checks.is_traced(value):
        return f"<{value.size:,} values>" if value.ndim else f"{float(value):.7g}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.12g}"
    return repr(value)
