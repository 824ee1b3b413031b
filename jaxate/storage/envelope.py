"""The versioned JSON object that every stored file is."""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxate.core import atomic
from jaxate.results.summary import FORMAT
from jaxate.version import library_versions

MAX_BYTES = 500 * 10**6  # About 25 million numbers.
MAX_DEPTH = 100  # Of lists and objects inside each other. Far more would exhaust Python's stack.

_BLOCK = 2**20
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?')
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)])
_NOT_BRACKETS = bytes(byte for byte in range(256) if not _STEPS[byte])

T = TypeVar("T")


def write(path: atomic.PathLike, kind: str, body: Any) -> None:
    stored = {"jaxate_format": FORMAT, "kind": kind, "written_by": library_versions(), "body": body}
    content = json.dumps(stored, allow_nan=False).encode() + b"\n"
    subject = f"cannot write {path}: the {kind}"  # What could not be opened again is not written.
    _check_size(subject, len(content))
    _check_depth(subject, content)
    atomic.write(path, content)


def read(path: atomic.PathLike, readers: Mapping[str, Callable[[Any], T]]) -> T:
    """The file's body, passed through the reader for its kind."""
    content = _content(path)
    if 0 not in content[:_BLOCK]:  # The brackets of a binary file mean nothing.
        _check_depth(str(path), content)
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} {_fault(content)}") from error
    if not isinstance(stored, dict) or not isinstance(stored.get("jaxate_format"), int):
        raise ValueError(f"{path} is not a jaxate file")
    if stored["jaxate_format"] > FORMAT:
        raise ValueError(
            f"{path} has format {stored['jaxate_format']}, which is newer than this version's "
            f"{FORMAT}; upgrade jaxate to open it"
        )
    if (kind := str(stored.get("kind"))) not in readers:
        raise ValueError(f"{path} holds a {kind}, not a {' or '.join(readers)}")
    try:
        return readers[kind](stored["body"])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from error


def _content(path: atomic.PathLike) -> bytes:
    source = Path(path).expanduser()
    _check_size(str(path), source.stat().st_size)
    content = bytearray()
    with source.open("rb") as file:
        while block := file.read(_BLOCK):  # A pipe does not tell its size.
            content += block
            _check_size(str(path), len(content))
    return bytes(content)


def _fault(content: bytes) -> str:
    """What is wrong with a file that is not JSON."""
    if not content.strip():
        return "is empty; it may have been truncated"
    if content[:16] == b'{"jaxate_format"'[: len(content)]:
        return "is truncated or damaged"
    return "is binary, so it is not a jaxate file" if 0 in content else "is not a jaxate file"


def _check_size(subject: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{subject} is too large: the limit for a stored file is {MAX_BYTES / 10**6:g} MB"
        )


def _check_depth(subject: str, content: bytes) -> None:
    brackets = np.frombuffer(_STRING.sub(b"", content).translate(None, _NOT_BRACKETS), np.uint8)
    depth = 0
    for start in range(0, len(brackets), _BLOCK):
        depths = depth + _STEPS[brackets[start : start + _BLOCK]].cumsum()
        if depths.max() > MAX_DEPTH:
            raise ValueError(
                f"{subject} is nested too deeply: the limit for a stored file is {MAX_DEPTH} levels"
            )
        depth = depths[-1]
