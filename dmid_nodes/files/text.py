"""Bytes to text, however the file was saved."""

from __future__ import annotations

import codecs
import unicodedata
from pathlib import Path

from dmid_nodes.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
LEGACY = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949", "latin-1")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a file.")
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path}: {size:,} bytes is past the limit of {limit:,}.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def decode_unicode(path: Path, data: bytes) -> str | None:
    """The text, or None if the file is in some legacy code page, which it cannot declare."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{path}: this is a workbook or an archive. Save it as text or, for a table, .xlsx."
        )
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return None
        raise InputError(f"{path}: byte {error.start} is not valid {encoding}.") from None
    # Some tools add a second mark, and some old ones end with Ctrl-Z or padding.
    return text.lstrip("\ufeff").rstrip("\x1a\x00")


def fold(name: str) -> str:
    """A name as people mean it: without regard to letter case, spacing or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
