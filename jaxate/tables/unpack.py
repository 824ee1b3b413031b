"""The bytes of a table: from a file or standard input, out of any compression, within limits."""

import importlib
import io
import re
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from jaxate.core.atomic import PathLike
from jaxate.tables import base, cells, workbook
from jaxate.tables.base import Options, blamed_on

_COMPRESSIONS = {  # Each signature's name, and the module that opens it.
    rb"\x1f\x8b": ("a gzip file", "gzip"),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("a bz2 file", "bz2"),
    rb"\xfd7zXZ\x00": ("an xz file", "lzma"),
}
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_PAPERWORK = re.compile(r"^(read.?me|licen[cs]e|codebook)|\.(md|pdf|docx?|html?|png|do|r|py)$")
_LAYERS = 3  # Such as a gzipped file in a zip archive. An archive can also hold itself.
_BLOCK = 2**20
_KEPT = 2**28  # The most that is held in memory before its size is known to be within the limits.


def unpacked(path: PathLike, options: Options) -> tuple[bytes, Options]:
    """The content, and the options that are left: `sheet` may have chosen a file in an archive."""
    content = _stored(path)
    for _ in range(_LAYERS + 1):
        if content.startswith(_ZIP) and not workbook.matches(content):
            content, options = _unzipped(content, options)
        elif kinds := [kind for start, kind in _COMPRESSIONS.items() if re.match(start, content)]:
            content = _decompressed(content, *kinds[0])
        else:
            return content, options
    raise ValueError(f"this is packed more than {_LAYERS} times over; unpack it first")


def _stored(path: PathLike) -> bytes:
    if path == "-":
        if sys.stdin is None:
            raise ValueError("it is closed; pipe a table into the command, or name a file")
        return _drained(sys.stdin.buffer)
    source = Path(path).expanduser()
    with source.open("rb") as file:
        base.check_bytes(source.stat().st_size)
        return _drained(file)


def _decompressed(content: bytes, kind: str, module: str) -> bytes:
    with blamed_on(kind), importlib.import_module(module).open(io.BytesIO(content)) as stream:
        return _drained(stream)


def _unzipped(content: bytes, options: Options) -> tuple[bytes, Options]:
    with blamed_on("a workbook or zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = [name for name in archive.namelist() if not re.search(r"(^|/)\.[^/]*$|/$", name)]
    if chosen := [name for name in names if _is_called(name, options.sheet)]:
        names, options = chosen, replace(options, sheet=None)
    names = [n for n in names if not _PAPERWORK.search(PurePosixPath(n).name.lower())] or names
    if not names:
        return b"", options
    if len(names) > 1:
        choices = ", ".join(map(repr, names[:20]))
        raise ValueError(f"this archive has {len(names):,} files; choose a `sheet` among {choices}")
    member = archive.getinfo(names[0])
    if member.flag_bits & 1:
        raise ValueError("this archive has a password; unpack it first")
    base.check_bytes(member.file_size)
    with blamed_on("a zip archive"), archive.open(member) as stream:
        return _drained(stream), options


def _is_called(name: str, sheet: str | None) -> bool:
    spellings = name, PurePosixPath(name).name
    return sheet is not None and cells.plain(sheet) in map(cells.plain, spellings)


def _drained(stream: IO[bytes]) -> bytes:
    """All of the stream. A long one is read twice, so that one too long never fills the memory."""
    if not stream.seekable():
        with tempfile.SpooledTemporaryFile(_KEPT) as spool:
            for block in _blocks(stream):
                spool.write(block)
            spool.seek(0)
            return spool.read()
    start, size, kept = stream.tell(), 0, io.BytesIO()
    for block in _blocks(stream):
        size += len(block)
        if size <= _KEPT:
            kept.write(block)
    if size <= _KEPT:
        return kept.getvalue()
    kept.close()
    stream.seek(start)
    return stream.read(size)


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    size = lines = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        lines += 0 if 0 in block else block.count(b"\n")  # Only text has lines.
        base.check_bytes(size)
        base.check_shape(rows=lines - 1)
        yield block
