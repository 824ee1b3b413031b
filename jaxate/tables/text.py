"""Text in any encoding as UTF-8 with plain line ends, and what to call a file that is not text."""

import codecs
import re

import numpy as np

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_KINDS = {
    rb"%PDF-": "a PDF",
    rb"\(\xb5/\xfd": "compressed with zstd",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar[\x00 ]+0*\x00": "a tar archive",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"RD[AX][23]\n|X\n\x00\x00\x00": "R's own format",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
_START = 4096
_BLOCK = 2**18
_BINARY = "this is a binary file, not a text file or another kind of table that jaxate reads"


def as_utf8(content: bytes, encoding: str | None) -> bytes:
    """The text in UTF-8. It stays bytes, so that a file which needs no change is not copied."""
    for signature, kind in _OTHER_KINDS.items():
        if re.match(signature, content):
            raise ValueError(f"this is {kind}, which jaxate does not read; save the table as CSV")
    text = _recoded(content, encoding)
    start = text[:_START]
    if len(_CONTROLS.findall(start)) > max(len(start) / 50, 1):
        raise ValueError(_BINARY)
    if b"\r" in text:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := text.find(0)) >= 0:
        line = text.count(b"\n", 0, zero) + 1
        raise ValueError(f"line {line} has a zero byte, so this is a binary file or damaged text")
    return text.rstrip(b"\x1a")


def line_breaks(text: bytes, start: int = 0) -> int:
    """Return how many follow `start`. NumPy counts them several times as fast as `bytes.count`."""
    codes = np.frombuffer(text, np.uint8)
    blocks = (codes[at : at + _BLOCK] for at in range(start, len(codes), _BLOCK))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def opening(content: bytes) -> str:
    """The first characters, good enough to tell a format by."""
    start = content[:_START]
    return _decoded(start, _marked(start) or _unmarked(start) or "utf-8", "replace")


def _recoded(content: bytes, encoding: str | None) -> bytes:
    if encoding := encoding or _marked(content):
        try:
            return _decoded(content, encoding).encode()
        except UnicodeError:
            raise ValueError(
                f"this is not {encoding} text; say what it is with `encoding`"
            ) from None
    wide = _unmarked(content)
    if not wide and content.isascii():
        return content
    for attempt in [wide] if wide else ["utf-8", "cp1252", "latin-1"]:
        try:
            return _decoded(content, attempt).encode()
        except UnicodeError:
            continue
    raise ValueError(_BINARY)


def _decoded(content: bytes, encoding: str, errors: str = "strict") -> str:
    try:
        return content.decode(encoding, errors).lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"`encoding` is {encoding!r}, which Python does not know") from None


def _marked(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def _unmarked(content: bytes) -> str | None:
    """The kind of UTF-16, if a zero in every other byte shows it without a byte-order mark."""
    start = content[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 20:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
