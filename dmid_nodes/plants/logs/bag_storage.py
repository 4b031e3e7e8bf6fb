"""Reads one storage file of a bag from its start, for as far as it is whole.

The readers of `rosbags` need a file that was closed, and sort its messages by time, which shuffles
the two stretches of a clock that started again. These keep the order of writing.
"""

from __future__ import annotations

import os
import shutil
import sqlite3
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO, NamedTuple

# From the MCAP specification.
MCAP_MAGIC = b"\x89MCAP0\r\n"
FOOTER, SCHEMA, CHANNEL, MESSAGE, CHUNK = 2, 3, 4, 5, 6
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
BLOCK = 2**20


class Topic(NamedTuple):
    name: str
    type: str
    serialization: str
    language: str = ""
    definition: str = ""
    """Empty in bags from before ROS 2 Iron."""


Record = tuple[Topic, int, bytes]
"""With the time of recording in ns."""
Wanted = Callable[[str], bool]
"""Is asked about every topic."""


class CutError(Exception):
    """The rest of the file is missing or damaged."""


def read_storage(path: Path, is_wanted: Wanted) -> Iterator[Record]:
    """Raises CutError after the last whole message of a file that does not end as it should."""
    with ExitStack() as stack:
        if path.suffix == ".zstd":
            path = _unpacked(path, Path(stack.enter_context(TemporaryDirectory())))
        read = _read_mcap if path.suffix.lower() == ".mcap" else _read_sqlite
        for topic, received, data in read(path, is_wanted):
            yield topic, received, _zstd().decompress(data) if data[:4] == ZSTD_MAGIC else data


def _zstd() -> Any:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd


def _unpacked(path: Path, folder: Path) -> Path:
    decompressor, plain = _zstd().ZstdDecompressor(), folder / path.stem
    with path.open("rb") as source, plain.open("wb") as target:
        while block := source.read(BLOCK):
            while block:
                if decompressor.eof:
                    decompressor = _zstd().ZstdDecompressor()
                target.write(decompressor.decompress(block))
                block = decompressor.unused_data
    return plain


def _require_magic(start: bytes, magic: bytes, kind: str) -> None:
    if magic.startswith(start.rstrip(b"\0")) and start != magic:
        raise CutError
    if start != magic:
        raise ValueError(f"it is no {kind} file")


def _read_mcap(path: Path, is_wanted: Wanted) -> Iterator[Record]:
    schemas = {0: ("", "", "")}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        _require_magic(file.read(len(MCAP_MAGIC)), MCAP_MAGIC, "MCAP")
        for kind, body in _mcap_records(file, _written_size(path)):
            if kind == MESSAGE:
                channel, _, received, _ = struct.unpack_from("<HIQQ", body)
                if channel in topics:
                    yield topics[channel], received, body[22:]
            elif kind == SCHEMA:
                name, language, definition = _strings(body[2:], 3)
                schemas[int.from_bytes(body[:2], "little")] = name, language, definition
            elif kind == CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                name, serialization = _strings(body[4:], 2)
                if is_wanted(name):
                    type_name, language, definition = schemas[schema]
                    topics[channel] = Topic(name, type_name, serialization, language, definition)
            elif kind == FOOTER:
                return
    raise CutError


def _written_size(path: Path) -> int:
    """After a power cut a file may end in zeros, which would pass for a message's values."""
    with path.open("rb") as file:
        for start in reversed(range(0, path.stat().st_size, BLOCK)):
            file.seek(start)
            if written := file.read(BLOCK).rstrip(b"\0"):
                return start + len(written)
    return 0


def _mcap_records(stream: BinaryIO, size: int) -> Iterator[tuple[int, bytes]]:
    """With those inside chunks, also inside the chunk that holds the cut."""
    while len(head := stream.read(9)) == 9:
        kind, length = struct.unpack("<BQ", head)
        body = stream.read(max(min(length, size - stream.tell()), 0))
        if kind == CHUNK:
            inside = _chunk_content(body, is_whole=len(body) == length)
            yield from _mcap_records(BytesIO(inside), len(inside))
        if not kind or len(body) < length:
            raise CutError
        yield kind, body


def _chunk_content(body: bytes, *, is_whole: bool) -> bytes:
    try:
        size, checksum = struct.unpack_from("<QI", body, 16)
        (compression,) = _strings(body[28:], 1)
    except struct.error:
        raise CutError from None
    content = body[40 + len(compression) :]
    if compression:
        decompressor = _decompressor(compression)
        try:
            content = decompressor.decompress(content)
        except Exception:  # Each library has errors of its own.
            raise CutError from None
    if is_whole and (len(content) != size or checksum not in (0, zlib.crc32(content))):
        raise CutError
    return content


def _decompressor(compression: str) -> Any:
    if compression == "zstd":
        return _zstd().ZstdDecompressor()
    if compression == "lz4":
        from lz4.frame import LZ4FrameDecompressor

        return LZ4FrameDecompressor()
    raise ValueError(f"its compression '{compression}' is unknown")


def _strings(data: bytes, count: int) -> list[str]:
    texts, end = [], 0
    for _ in range(count):
        start = end + 4
        end = start + struct.unpack_from("<I", data, end)[0]
        if end > len(data):
            raise CutError
        texts.append(data[start:end].decode(errors="replace"))
    return texts


def _read_sqlite(path: Path, is_wanted: Wanted) -> Iterator[Record]:
    with path.open("rb") as file:
        head = file.read(len(SQLITE_MAGIC) + 2)
    _require_magic(head[: len(SQLITE_MAGIC)], SQLITE_MAGIC, "SQLite")
    page = int.from_bytes(head[len(SQLITE_MAGIC) :])
    torn_bytes = path.stat().st_size % (page if page > 1 else 2**16)
    journals = [it for end in ("-wal", "-journal") if (it := Path(f"{path}{end}")).exists()]
    with ExitStack() as stack:
        address = f"{path.resolve().as_uri()}?immutable=1"
        if journals or torn_bytes:
            # Recovery writes, so it is done on a copy. SQLite would fill a torn page with zeros.
            folder = Path(stack.enter_context(TemporaryDirectory()))
            for it in (path, *journals):
                shutil.copyfile(it, folder / it.name)
            os.truncate(folder / path.name, path.stat().st_size - torn_bytes)
            address = (folder / path.name).as_uri()
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        try:
            # Otherwise a file that is shorter than its header says is refused as a whole.
            database.execute("PRAGMA writable_schema = ON")
            topics = {key: it for key, it in _sqlite_topics(database).items() if is_wanted(it.name)}
            query = "SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({})"
            query = query.format(",".join("?" * len(topics))) + " ORDER BY id"
            for key, received, data in database.execute(query, list(topics)):
                yield topics[key], received, data
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname.startswith("SQLITE_CORRUPT") or not _tables(database):
                raise CutError from None
            raise
    if torn_bytes:
        raise CutError


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


def _sqlite_topics(database: sqlite3.Connection) -> dict[int, Topic]:
    definitions = {}
    if "message_definitions" in _tables(database):
        query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
        definitions = {kind: rest for kind, *rest in database.execute(query)}
    return {
        key: Topic(name, kind, serialization, *definitions.get(kind, ()))
        for key, name, kind, serialization in database.execute(
            "SELECT id, name, type, serialization_format FROM topics"
        )
    }
