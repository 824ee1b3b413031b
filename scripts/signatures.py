"""Show the reference the arguments of designs, estimators and problems.

They become dataclasses when they are defined, which reading their source does not reveal.
"""

import dataclasses
import importlib
from typing import Any

import griffe

from jaxate.core.constants import Constants, fields_of


class Signatures(griffe.Extension):
    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        kind = getattr(importlib.import_module(cls.module.path), cls.name, None)
        if isinstance(kind, type) and issubclass(kind, Constants) and kind is not Constants:
            fields = sorted(fields_of(kind), key=lambda field: field.kw_only is True)
            parameters = griffe.Parameters(griffe.Parameter("self"), *map(_parameter, fields))
            cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(field: dataclasses.Field[Any]) -> griffe.Parameter:
    kinds = griffe.ParameterKind
    return griffe.Parameter(
        field.name,
        kind=kinds.keyword_only if field.kw_only else kinds.positional_or_keyword,
        default=None if field.default is dataclasses.MISSING else repr(field.default),
    )
